/* Fills a new filter from the layers of others, once trim_merge.c has planned its tiers. */
#ifndef SF_REMAKE_REBUILD_H
#define SF_REMAKE_REBUILD_H

#include "common/base/error.h"
#include "common/filter/remake/streams.h"

/* Start with the fields above the gap. */
struct sf_rebuild {
    struct sf_remake_source *sources; /* at least one; borrowed, but it frees what they hold */
    size_t count;
    bool keeps_removals; /* the new filter is to lie over the same base as its only source */
    const struct sf_watch *watch;
    struct sf_error *error;

    uint64_t counts[SF_WIDTHS]; /* of the sources' fingerprints of each width */
    struct sf_streams *streams;
};

/* Counts the sources. End it whatever the outcome. */
enum sf_status sf_rebuild_begin(struct sf_rebuild *rebuild);
void sf_rebuild_end(struct sf_rebuild *rebuild);

/* The sources' tiers, cut to at most `clamp` bits, each with its fingerprints as its limit. */
struct sf_plan sf_rebuild_survey(const struct sf_rebuild *rebuild, unsigned clamp);
/* The same, counting once a fingerprint that several sources have; by a sample, unless `exactly`.
 */
enum sf_status sf_rebuild_survey_union(struct sf_rebuild *rebuild, unsigned clamp, bool exactly,
                                       struct sf_plan *sizes);

/* Fills an empty filter whose first tiers have the widths of `sizes`, which is such a survey. */
enum sf_status sf_rebuild_fill(struct sf_rebuild *rebuild, struct sf_filter *filter,
                               const struct sf_plan *sizes);

/* removals.c: takes from a copy of a base the entries and exceptions that `upper` hides. */
enum sf_status sf_removals_carry_out(struct sf_filter *base, const struct sf_filter *upper);

#endif
