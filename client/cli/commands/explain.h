/* Tells the user when a change will not show in lookups. */
#ifndef SF_CLI_EXPLAIN_H
#define SF_CLI_EXPLAIN_H

#include "client/cli/target/target.h"

/* After SF_ADD or SF_REMOVE of n keywords: names the first that an exception hides, or that another
 * entry still covers. True if it did. It overwrites `results`, and a failure only loses the hint.
 */
bool sf_hint_at_surprise(struct sf_target *target, enum sf_action action,
                         const struct sf_span *keywords, size_t n, uint64_t *results);

#endif
