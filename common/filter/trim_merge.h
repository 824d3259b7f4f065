/* Makes filters out of others. The originals are only read, so lookups may go on meanwhile. */
#ifndef SF_FILTER_TRIM_MERGE_H
#define SF_FILTER_TRIM_MERGE_H

#include "common/base/error.h"
#include "common/filter/filter.h"

/* `watch` may be NULL. The first filter's edits carry over. SF_INVALID comes with the reason. */

/* A copy with `rate` as its `error`, and fingerprints as short as its present size allows. */
enum sf_status sf_filter_trimmed(struct sf_filter **result, const struct sf_filter *filter,
                                 double rate, const struct sf_watch *watch, struct sf_error *error);
/* The same in place, as if the first tier had `coming` more fingerprints. */
enum sf_status sf_filter_trim_ahead(struct sf_filter *filter, double rate, uint64_t coming,
                                    struct sf_error *error);
/* The union, with the target's options, except that a narrower source may lower `bits`. */
enum sf_status sf_filter_merged(struct sf_filter **result, const struct sf_filter *target,
                                const struct sf_filter *source, const struct sf_watch *watch,
                                struct sf_error *error);

#endif
