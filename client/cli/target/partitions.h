/* One filter partitioned behind a Redis proxy, or over the slots of a cluster. docs/formats.md
 * gives the names and the hash.
 *
 * Only Redis's set commands pass a proxy, and to them a missing filter is an empty one. So each
 * partition holds a marker, a keyword that names its place and the filter's match, and an answer
 * counts only if the marker is found along with it. */
#ifndef SF_CLI_PARTITIONS_H
#define SF_CLI_PARTITIONS_H

#include "client/cli/link.h"
#include "client/cli/target/results.h"

enum { SF_PARTITIONS_MAX = 1024 };

#define SF_PARTITIONS_LACK_EXCEPTIONS "a filter in --partitions has no place for exceptions"

struct sf_partitions;

/* Looks for the markers. It succeeds if any partition has one, or if all are empty. Only with
 * `needs_all` does it then wait for those that are down. */
enum sf_status sf_partitions_open(struct sf_partitions **opened, struct sf_link *link,
                                  const char *name, unsigned count, bool needs_all,
                                  struct sf_error *error);
void sf_partitions_free(struct sf_partitions *parts);

/* Was a marker found? If so, gives the filter's match. */
bool sf_partitions_exist(const struct sf_partitions *parts, enum sf_match *match);
/* Fails unless every partition answered and had its marker. With `repairing`, one without a marker
 * gets a temporary one instead, so that this client can refill it while others take it for lost. */
enum sf_status sf_partitions_check(struct sf_partitions *parts, bool repairing,
                                   struct sf_error *error);
/* With options beyond `match`, makes the partitions that are missing, and checks the others. Each
 * gets its share of the capacity. Only the module can be told of such options. */
enum sf_status sf_partitions_create(struct sf_partitions *parts,
                                    const struct sf_filter_options *options,
                                    struct sf_error *error);
/* sf_remote_call for each partition. */
enum sf_status sf_partitions_call(struct sf_partitions *parts, const char *verb,
                                  const struct sf_filter_options *options, struct sf_error *error);
/* Gives every partition its marker, which creates the filter or ends its repair. */
enum sf_status sf_partitions_mark(struct sf_partitions *parts, enum sf_match match,
                                  struct sf_error *error);

/* SF_LOOKUP, SF_ADD or SF_REMOVE. A keyword whose partition is down or lost gets SF_RESULT_UNKNOWN,
 * and `error` the reason. A change is faster with NULL `results`; such a keyword then fails it. */
enum sf_status sf_partitions_run(struct sf_partitions *parts, enum sf_action action,
                                 const struct sf_span *keywords, size_t n, uint64_t *results,
                                 struct sf_totals *totals, struct sf_error *error);

#endif
