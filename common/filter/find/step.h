/* One step of a search, and the rule that chooses among its matches. */
#ifndef SF_FIND_STEP_H
#define SF_FIND_STEP_H

#include "common/filter/find/search.h"
#include "common/filter/internal.h"
#include "common/filter/rules/judge.h"

struct sf_step {
    struct sf_search *search;
    const struct sf_filter *filter;
    struct sf_span text;
    size_t most;
    sf_find_callback *callback;
    void *context;
    enum sf_status status;
    const char *last_start; /* of the latest pick */
    bool needs_judge;       /* to tell whether an entry that is there makes a match */
    struct sf_judge judge;  /* counts no hits, and gives no labels */
};

/* Entries and exceptions come to the next three in the order of their starts. At one start, the
 * exception comes first, and then the best entry. */

static inline void sf_step_allow(const struct sf_step *step, enum sf_allowance allowance,
                                 size_t end)
{
    struct sf_search *search = step->search;
    if (allowance == SF_ALLOWED_BY_CLIENT)
        search->allowed_until = SF_MAX(search->allowed_until, end);
    if (allowance != SF_NOT_ALLOWED)
        search->allowlisted_until = SF_MAX(search->allowlisted_until, end);
}

static inline bool sf_step_wants(const struct sf_step *step, bool is_important, size_t start,
                                 size_t end)
{
    const struct sf_search *search = step->search;
    return !search->done && start >= search->found_until &&
           end > (is_important ? search->allowed_until : search->allowlisted_until);
}

static inline void sf_step_tell(const struct sf_step *step, size_t start, size_t end,
                                struct sf_span keyword)
{
    struct sf_found found = {start, end - start, keyword.ptr, keyword.len};
    step->search->found_until = end;
    step->search->done = !step->callback(step->context, &found);
}

static inline struct sf_work *sf_step_work(const struct sf_step *step)
{
    return step->search->meter != NULL ? step->search->meter->work : NULL;
}

/* For a match that is to be told: counts its list's hit if that is plain. Returns whether it still
 * needs judging, for its labels or for its lists' hits. */
static inline bool sf_step_asks_why(const struct sf_step *step)
{
    const struct sf_meter *meter = step->search->meter;
    if (step->search->labels != NULL || meter == NULL || meter->hits == NULL)
        return step->search->labels != NULL;
    const struct sf_filter *sole = step->needs_judge ? NULL : sf_sole_layer(step->filter);
    if (sole != NULL && sole != step->filter)
        sf_credit_sole_layer(meter, sole, 1);
    return sole == NULL;
}

/* Gives those, for a picked keyword, or else for the key that has this hash. */
static inline void sf_step_find_why(struct sf_step *step, const struct sf_span *keyword,
                                    uint64_t hash)
{
    struct sf_judge *judge = &step->judge;
    struct sf_judgement judgement;
    judge->meter = step->search->meter;
    if ((judge->labels = step->search->labels) != NULL)
        sf_labels_clear(judge->labels);
    step->status = keyword != NULL ? sf_judge_keyword(judge, SF_LOOKUP, *keyword, &judgement)
                                   : sf_judge_key(judge, hash, &judgement);
    if (judge->labels != NULL)
        sf_labels_sort(judge->labels);
    judge->meter = NULL;
    judge->labels = NULL;
}

/* phrases.c: for match=text. */
void sf_step_through_phrases(struct sf_step *step);

#endif
