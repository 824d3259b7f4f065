/* One step of a search, and the rule that chooses among its matches. */
#ifndef SF_FIND_STEP_H
#define SF_FIND_STEP_H

#include "common/filter/find/search.h"

struct sf_step {
    struct sf_search *search;
    const struct sf_filter *filter;
    struct sf_span text;
    size_t most;
    sf_find_callback *callback;
    void *context;
    enum sf_status status;
    const char *last_start; /* of the latest pick */
};

/* Entries and exceptions come to the next three in the order of their starts. At one start, the
 * exception comes first, and then the best entry. */

static inline void sf_step_allow(const struct sf_step *step, size_t end)
{
    step->search->allowed_until = SF_MAX(step->search->allowed_until, end);
}

static inline bool sf_step_wants(const struct sf_step *step, size_t start, size_t end)
{
    const struct sf_search *search = step->search;
    return !search->done && start >= search->found_until && end > search->allowed_until;
}

static inline void sf_step_tell(const struct sf_step *step, size_t start, size_t end,
                                struct sf_span keyword)
{
    struct sf_found found = {start, end - start, keyword.ptr, keyword.len};
    step->search->found_until = end;
    step->search->done = !step->callback(step->context, &found);
}

/* phrases.c: for match=text. */
void sf_step_through_phrases(struct sf_step *step);

#endif
