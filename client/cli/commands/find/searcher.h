/* What `find` searches with: lists, a .sepf file, or a daemon's filter. */
#ifndef SF_FIND_SEARCHER_H
#define SF_FIND_SEARCHER_H

#include "client/cli/commands/find/block.h"
#include "client/cli/target/target.h"

/* What is wanted of a line's matches. */
enum sf_detail { SF_FIRST_MATCH, SF_EVERY_MATCH, SF_EVERY_KEYWORD };

/* sf_target_open for the first argument, or a filter of the lists of -f. It warns of what the
 * filter cannot find. */
enum sf_status sf_searcher_open(struct sf_target *target, struct sf_cli *cli,
                                struct sf_error *error);

/* Gives the block its matches. Many threads may call it at once, unless a daemon searches. */
enum sf_status sf_searcher_run(const struct sf_target *target, struct sf_block *block,
                               enum sf_detail detail, struct sf_error *error);

#endif
