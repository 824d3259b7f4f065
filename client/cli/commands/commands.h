/* The commands of sepfilter-cli. Every verb of SF_VERBS is one, with no code here; commands.c has a
 * row only for those that do more than send one request and print its reply. */
#ifndef SF_CLI_COMMANDS_H
#define SF_CLI_COMMANDS_H

#include "client/cli/cli.h"

/* Runs a command, whose flags and number of arguments have been checked. */
typedef enum sf_status sf_cli_handler(struct sf_cli *cli, struct sf_error *error);

struct sf_cli_command {
    const char *name;
    sf_cli_handler *run;
    enum sf_action action;          /* for the commands that share a handler */
    unsigned flags[SF_FLAG_GROUPS]; /* a bit for each row that it takes */
    int least, most;                /* arguments; `most` may be SF_ANY */
    const char *arguments, *summary;
};

/* Ignores case. */
enum sf_status sf_cli_look_up(struct sf_cli_command *command, const char *word,
                              struct sf_error *error);

static inline bool sf_cli_takes_find_flags(const struct sf_cli_command *command)
{
    return command->flags[SF_FIND_FLAGS] != 0;
}

/* Explains the command that the first argument names, or all. */
sf_cli_handler sf_cli_help;

/* These have files of their own names. */
sf_cli_handler sf_cli_backup, sf_cli_explain, sf_cli_find, sf_cli_grep, sf_cli_load, sf_cli_parse,
    sf_cli_squid_helper, sf_cli_uniq;
/* keywords.c; the second creates a missing filter. */
sf_cli_handler sf_cli_keywords, sf_cli_add;
/* files.c */
sf_cli_handler sf_cli_build, sf_cli_export, sf_cli_import;
/* reports.c */
sf_cli_handler sf_cli_which, sf_cli_list, sf_cli_info, sf_cli_stats;
/* verb.c; the second also takes filter options as flags. */
sf_cli_handler sf_cli_verb, sf_cli_verb_with_options;

#endif
