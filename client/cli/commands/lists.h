/* What the commands that read lists share: load, parse, build and find -f. */
#ifndef SF_CLI_LISTS_H
#define SF_CLI_LISTS_H

#include "client/cli/cli.h"
#include "common/list/build/build.h"

/* Adds the arguments from `first` on to cli->lists, and then those of --allow. Returns a set of
 * them all, with the command line's options and a listener that tells the user. Call it once. */
struct sf_list_set sf_cli_gather_lists(struct sf_cli *cli, size_t first);
/* The same, and then sf_build_filter on them, with a random seed. Its callbacks get `cli`. */
enum sf_status sf_cli_build_lists(struct sf_cli *cli, size_t first, struct sf_build *build,
                                  struct sf_filter **filter, struct sf_error *error);

/* A list with no keywords is far more often a failed download than a decision. This warns of one,
 * or refuses it if there is a `refusal` to end the message with. It also warns of a list that seems
 * cut short, or refuses that if it `replaces` something. */
enum sf_status sf_cli_judge_list(const struct sf_cli *cli, size_t index, struct sf_tally tally,
                                 const char *refusal, bool replaces, struct sf_error *error);

/* Is what these lists make held to min-size? So it is if one is a download, or that was given. */
bool sf_cli_has_min_size(const struct sf_cli *cli, struct sf_paths lists);
/* sf_list_check_size, for all the lists together and the filter that they are to replace. */
enum sf_status sf_cli_check_size(const struct sf_cli *cli, uint64_t entries, uint64_t before,
                                 struct sf_error *error);

#endif
