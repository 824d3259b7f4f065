/* The commands. Each finds as many arguments as its row in main.c allows, and only its flags. */
#ifndef SF_CLI_COMMANDS_H
#define SF_CLI_COMMANDS_H

#include "client/cli/cli.h"

typedef enum sf_status sf_command_function(struct sf_cli *cli, struct sf_error *error);

/* keywords.c */
sf_command_function sf_run_lookup, sf_run_add, sf_run_remove, sf_run_count;
/* sieve.c */
sf_command_function sf_run_grep, sf_run_uniq;
/* load.c */
sf_command_function sf_run_load, sf_run_parse;
/* files.c */
sf_command_function sf_run_build, sf_run_export, sf_run_import;
/* backup.c */
sf_command_function sf_run_backup;
/* squid.c */
sf_command_function sf_run_squid_helper;
/* verbs.c */
sf_command_function sf_run_verb, sf_run_verb_with_options, sf_run_which, sf_run_list, sf_run_info,
    sf_run_stats;

#endif
