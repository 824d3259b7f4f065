/* The commands of sepfilter-cli. Every verb of SF_VERBS is one, with no code here; commands.c has a
 * row only for those that do more than send one request and print its reply. A process runs one
 * command, so what is too large for the stack is static. */
#ifndef SF_CLI_COMMANDS_H
#define SF_CLI_COMMANDS_H

#include "client/cli/cli.h"

#define SF_ALL_FLAGS (~0U) /* of a group */

/* Ignores case. */
enum sf_status sf_cli_look_up(struct sf_cli_command *command, const char *word,
                              struct sf_error *error);
/* Explains the command that the first argument names, or all. */
sf_cli_handler sf_cli_help;

/* These have files of their own names. */
sf_cli_handler sf_cli_backup, sf_cli_explain, sf_cli_find, sf_cli_grep, sf_cli_keywords,
    sf_cli_labels, sf_cli_squid_helper, sf_cli_uniq;
/* load.c */
sf_cli_handler sf_cli_load, sf_cli_parse;
/* files.c */
sf_cli_handler sf_cli_build, sf_cli_export, sf_cli_import;
/* verbs.c. The first serves any verb, and the second also takes filter options as flags. */
sf_cli_handler sf_cli_verb, sf_cli_verb_with_options, sf_cli_which, sf_cli_list, sf_cli_info,
    sf_cli_stats;

/* ---- For those that read lists: load, parse, build and find -f (lists.c) ---- */

/* Starts cli->build on these lists and those of --allow, with the command line's options, a random
 * seed, and a listener that tells the user. Call it once. */
enum sf_status sf_cli_gather_lists(struct sf_cli *cli, struct sf_paths lists,
                                   struct sf_error *error);
void sf_cli_close_lists(struct sf_cli *cli);

/* A list with no keywords is far more often a failed download than a decision. This warns of one
 * that has been read, or refuses it if there is a `refusal` to end the message with. It also warns
 * of a list that seems cut short, or refuses that if it `replaces` something. */
enum sf_status sf_cli_judge_list(const struct sf_source *source, const char *refusal, bool replaces,
                                 struct sf_error *error);

/* Is what the lists make held to min-size? So it is if one is a download, or that was given. */
bool sf_cli_has_min_size(const struct sf_cli *cli);
/* sf_list_check_size, for all the lists together and the filter that they are to replace. */
enum sf_status sf_cli_check_size(const struct sf_cli *cli, uint64_t entries, uint64_t before,
                                 struct sf_error *error);

#endif
