/* The commands. main.c has checked their flags and the number of their arguments. */
#ifndef SF_CLI_COMMANDS_H
#define SF_CLI_COMMANDS_H

#include "client/cli/cli.h"

typedef enum sf_status sf_cli_command(struct sf_cli *cli, struct sf_error *error);

/* keywords.c */
sf_cli_command sf_cli_keywords, sf_cli_add;
/* explain.c */
sf_cli_command sf_cli_explain;
/* grep_uniq.c */
sf_cli_command sf_cli_select;
/* find/find.c */
sf_cli_command sf_cli_find;
/* load.c */
sf_cli_command sf_cli_load, sf_cli_parse;
/* files.c */
sf_cli_command sf_cli_build, sf_cli_export, sf_cli_import;
/* backup.c */
sf_cli_command sf_cli_backup;
/* squid.c */
sf_cli_command sf_cli_squid_helper;
/* verbs.c */
sf_cli_command sf_cli_verb, sf_cli_verb_with_options, sf_cli_rename, sf_cli_which, sf_cli_list,
    sf_cli_info, sf_cli_stats;

#endif
