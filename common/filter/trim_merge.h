/* Filters made out of other filters. The originals are only read, so lookups may go on meanwhile.
 */
#ifndef SF_FILTER_TRIM_MERGE_H
#define SF_FILTER_TRIM_MERGE_H

#include "common/base/watch.h"
#include "common/filter/filter.h"

/* In each, `watch` may be NULL, the first filter's edits carry over, and SF_INVALID comes with the
 * reason. */

/* With fingerprints as short as the keywords now held allow, and `rate` as its `error`. */
enum sf_status sf_filter_trimmed(struct sf_filter **result, const struct sf_filter *filter,
                                 double rate, const struct sf_watch *watch, struct sf_error *error);
/* The union, with the target's options. */
enum sf_status sf_filter_merged(struct sf_filter **result, const struct sf_filter *target,
                                const struct sf_filter *source, const struct sf_watch *watch,
                                struct sf_error *error);

#endif
