/* What the commands that read lists share: load, parse, build and find -f. */
#ifndef SF_CLI_LISTS_H
#define SF_CLI_LISTS_H

#include "client/cli/cli.h"
#include "common/list/build/build.h"

/* A command calls one of these two, once. It gives the reader the command line's options, a
 * listener that tells the user, and its paths: `lists` and then those of --allow, which are kept in
 * cli->all_lists. */
enum sf_status sf_lists_prepare_set(struct sf_list_set *set, struct sf_cli *cli,
                                    struct sf_paths lists, struct sf_error *error);
/* The build also gets a random seed. */
enum sf_status sf_lists_prepare_build(struct sf_build *build, struct sf_cli *cli,
                                      struct sf_paths lists, struct sf_error *error);

/* Refuses a .sepf file among other paths. */
enum sf_status sf_lists_check_alone(const struct sf_list_set *set, const struct sf_list *list,
                                    struct sf_error *error);

/* A list with no keywords is far more often a failed download than a decision. This warns of one;
 * or refuses it, if there is a `refusal` to end the message with. */
enum sf_status sf_lists_report_empty(const char *path, const char *refusal, struct sf_error *error);
/* Warns of a list that seems cut short, or refuses it if it `replaces` something. */
enum sf_status sf_lists_check_end(const struct sf_cli *cli, const char *path, struct sf_tally tally,
                                  bool replaces, struct sf_error *error);

/* Is what these lists make held to min-size? So it is if one is a download, or that was given. */
bool sf_lists_have_min_size(const struct sf_cli *cli, struct sf_paths lists);
/* sf_list_check_size, for all the lists together and the filter that they are to replace. */
enum sf_status sf_lists_check_size(const struct sf_cli *cli, uint64_t entries, uint64_t before,
                                   struct sf_error *error);

#endif
