#include "common/filter/find/step.h"

void sf_search_start(struct sf_search *search)
{
    memset(search, 0, offsetof(struct sf_search, tokens));
    sf_token_row_start(&search->tokens);
}

enum sf_status sf_search_step(struct sf_search *search, const struct sf_filter *filter,
                              struct sf_span text, size_t most, sf_find_callback *callback,
                              void *context)
{
    struct sf_step step = {search, filter, text, most, callback, context, SF_OK, NULL};
    if (sf_match_kinds[sf_filter_options(filter)->match]->picker != NULL)
        sf_step_through_picks(&step);
    else
        sf_step_through_phrases(&step);
    return sf_work_add(search->work, 0) ? step.status : SF_OVERFLOW;
}

enum sf_status sf_filter_find(const struct sf_filter *filter, const void *text, size_t length,
                              sf_find_callback *callback, void *context)
{
    struct sf_search search;
    enum sf_status status = SF_OK;
    for (sf_search_start(&search); status == SF_OK && !search.done;)
        status = sf_search_step(&search, filter, (struct sf_span){length > 0 ? text : "", length},
                                SF_SEARCH_STEP, callback, context);
    return status;
}
