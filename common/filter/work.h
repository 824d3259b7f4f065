/* A count of the work that one request takes, for a server that cannot serve it in turns. The unit
 * is a step: about the time to look one short key up. */
#ifndef SF_FILTER_WORK_H
#define SF_FILTER_WORK_H

#include "common/filter/filter.h"

struct sf_work {
    uint64_t steps, limit;
};

/* These return false once the limit has been passed. With NULL they count nothing. */

static inline bool sf_work_add(struct sf_work *work, uint64_t steps)
{
    return work == NULL || (work->steps += steps) <= work->limit;
}

/* For hashing n keys and looking them up. */
static inline bool sf_work_add_keys(struct sf_work *work, const struct sf_span *keys, size_t n)
{
    enum { BYTES_A_STEP = 64 };
    uint64_t steps = n;
    for (size_t i = 0; work != NULL && i < n; i++)
        steps += keys[i].len / BYTES_A_STEP;
    return sf_work_add(work, steps);
}

/* For turning n keywords into keys. A change takes no other work that could surprise, so it can be
 * refused before it begins. */
bool sf_work_add_keywords(struct sf_work *work, enum sf_match match, enum sf_action action,
                          const struct sf_span *keywords, size_t n);

/* A keyword with very many claims takes long. Work that is done in portions, to keep a loop
 * turning, makes them so many times smaller in this filter: nearly always 1. */
size_t sf_filter_heft(const struct sf_filter *filter);

/* sf_filter_query, but it counts on the meter, and gives up with SF_OVERFLOW past its limit. */
enum sf_status sf_filter_query_within(const struct sf_meter *meter, const struct sf_filter *filter,
                                      enum sf_action action, const struct sf_span *keywords,
                                      size_t n, uint64_t *results);

#endif
