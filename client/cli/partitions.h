/* One filter spread over parts behind a Redis proxy. docs/cli.md gives the names and the hash.
 *
 * Only Redis's set commands pass a proxy, and to them a missing filter is an empty one. So each
 * part holds a mark, a keyword that names its place and the filter's match, and an answer counts
 * only if the mark is found along with it. */
#ifndef SF_CLI_PARTITIONS_H
#define SF_CLI_PARTITIONS_H

#include "client/cli/link.h"
#include "client/cli/results.h"

enum { SF_PARTS_MAX = 1024 };

struct sf_parts;

/* Looks for the marks. It succeeds if any part has one, or if all are empty. */
enum sf_status sf_parts_open(struct sf_parts **opened, struct sf_link *link, const char *name,
                             unsigned count, struct sf_error *error);
void sf_parts_free(struct sf_parts *parts);

/* Was a mark found? If so, gives the filter's match. */
bool sf_parts_exist(const struct sf_parts *parts, enum sf_match *match);
/* Fails unless every part answered, and had its mark. With `repairing`, a part that lacks it takes
 * a passing mark, which only this object accepts. */
enum sf_status sf_parts_check(struct sf_parts *parts, bool repairing, struct sf_error *error);
/* Marks every part, which creates the filter or ends its repair. */
enum sf_status sf_parts_mark(struct sf_parts *parts, enum sf_match match, struct sf_error *error);

/* SF_LOOKUP, SF_ADD or SF_REMOVE. A keyword whose part is down or lost gets SF_RESULT_UNKNOWN,
 * and `error` the reason. Without `results`, which is faster, that is a failure. */
enum sf_status sf_parts_run(struct sf_parts *parts, enum sf_action action,
                            const struct sf_span *keywords, size_t n, uint64_t *results,
                            struct sf_tally *tally, struct sf_error *error);

#endif
