/* Makes filters out of others. The originals are only read, so lookups may go on meanwhile. */
#ifndef SF_REMAKE_TRIM_MERGE_H
#define SF_REMAKE_TRIM_MERGE_H

#include "common/base/error.h"
#include "common/filter/filter.h"

/* `watch` may be NULL. SF_INVALID comes with the reason. */

/* A copy with `rate` as its `error`, and fingerprints as short as its present size allows. Of a
 * filter that has a base, it is that which is shortened. */
enum sf_status sf_filter_trimmed(struct sf_filter **result, const struct sf_filter *filter,
                                 double rate, const struct sf_watch *watch, struct sf_error *error);
/* The same in place, as if the first tier had `coming` more fingerprints. */
enum sf_status sf_filter_trim_ahead(struct sf_filter *filter, double rate, uint64_t coming,
                                    const struct sf_watch *watch, struct sf_error *error);

/* A copy of the top layer, with options that may differ in width, layout, or by a broader match.
 * It keeps whole hashes of what is added later. */
enum sf_status sf_filter_copy_over(struct sf_filter **result, const struct sf_filter *filter,
                                   const struct sf_filter_options *options,
                                   const struct sf_watch *watch, struct sf_error *error);

/* The union, with the target's options, except that a narrower source may lower `bits`. */
enum sf_status sf_filter_merged(struct sf_filter **result, const struct sf_filter *target,
                                const struct sf_filter *source, const struct sf_watch *watch,
                                struct sf_error *error);
/* Refuses two filters whose fingerprints or states cannot be combined. */
enum sf_status sf_filters_check_alike(const struct sf_filter *target,
                                      const struct sf_filter *source, bool match_may_differ,
                                      struct sf_error *error);

struct sf_part {
    const struct sf_filter *filter;
    const struct sf_stamp *stamp; /* makes it one list; NULL leaves its claims as they are */
};

/* The union of n parts, in time linear in their size, with the options of `model` likewise. They
 * have its hash and seed, and its match or one that this covers. If it is counted or has a ttl,
 * they are so too; otherwise their counts are kept only if it counts repeats, and never times. */
enum sf_status sf_filter_union(struct sf_filter **result, const struct sf_filter *model,
                               const struct sf_part *parts, size_t n, const struct sf_watch *watch,
                               struct sf_error *error);
/* Makes a filter one list in place, if that is quicker than a union of it alone. */
enum sf_status sf_filter_stamp(struct sf_filter *filter, const struct sf_stamp *stamp, bool *done);

/* Gives the filter what `result` has, and frees that. */
enum sf_status sf_filter_become(struct sf_filter *filter, struct sf_filter *result);

#endif
