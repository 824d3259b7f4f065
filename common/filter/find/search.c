/* A search, a step at a time. Under match=text, phrases.c takes the steps. Any other match picks
 * words or addresses out of the text, and those are looked up in batches. */
#include "common/filter/find/step.h"
#include "common/filter/hash/hash.h"
#include "common/filter/internal.h"

/* ---- Picks ---- */

struct hit {
    struct sf_step *step;
    size_t start, end;
    struct sf_judgement judgement; /* its count is 0 if the entries tell which key it is */
};

static void find_in_layers(const struct sf_filter *filter, const uint64_t *hashes, size_t n,
                           uint64_t *listed)
{
    uint64_t below[SF_KEYS_MAX];
    sf_layer_has(filter, hashes, n, listed);
    if (sf_layer_below(filter) == NULL)
        return;
    sf_layer_has(sf_layer_below(filter), hashes, n, below);
    for (size_t i = 0; i < n; i++)
        listed[i] |= below[i];
}

/* Tells of the hit under the most specific of its keys that makes it one. */
static enum sf_status name_hit(void *context, const struct sf_keys *keys)
{
    const struct hit *hit = context;
    const struct sf_filter *filter = hit->step->filter;
    uint64_t hashes[SF_KEYS_MAX], listed[SF_KEYS_MAX];
    sf_hash_many(&filter->options, keys->at, keys->count, keys->padded, hashes);
    if (hit->judgement.count == 0)
        find_in_layers(filter, hashes, keys->count, listed);
    for (size_t i = 0; i < keys->count; i++) {
        char room[SF_UNPACKED_MAX];
        if ((hit->judgement.count > 0 ? hashes[i] == hit->judgement.hash : listed[i] > 0) &&
            sf_step_wants(hit->step, true, hit->start, hit->end))
            sf_step_tell(hit->step, hit->start, hit->end,
                         sf_key_unpack(filter->options.match, keys->at[i], room));
    }
    return SF_OK;
}

static size_t start_in_text(const struct sf_step *step, struct sf_span written)
{
    return (size_t)(written.ptr - step->text.ptr);
}

static void take_hit(struct sf_step *step, struct sf_span written, struct sf_span keyword)
{
    const struct sf_filter *filter = step->filter;
    struct hit hit = {
        step, start_in_text(step, written), start_in_text(step, written) + written.len, {0}};
    step->last_start = written.ptr;
    if (!sf_step_wants(step, true, hit.start, hit.end))
        return;
    if (step->needs_judge)

        step->status = sf_judge_keyword(&step->judge, SF_LOOKUP, keyword, &hit.judgement);
    if (step->status != SF_OK ||
        !sf_step_wants(step, hit.judgement.is_important, hit.start, hit.end))
        return;
    if (sf_step_asks_why(step))
        sf_step_find_why(step, &keyword, 0);
    uint64_t room[SF_SHAPE_WORDS_MAX];
    if (step->status != SF_OK)
        return;
    if (filter->options.match == SF_MATCH_EXACT)
        sf_step_tell(step, hit.start, hit.end, keyword);
    else
        step->status =
            sf_keys_walk(filter->options.match, SF_MATCH_LOOKUP, sf_layers_shapes(filter, room),
                         &keyword, 1, NULL, name_hit, &hit);
}

/* A lookup has let an allowed pick through. That matters here only if it holds a later hit, whose
 * start is `next` or beyond; and only its likeliest reading may hide one. */
static void take_miss(struct sf_step *step, struct sf_span written, struct sf_span keyword,
                      const char *next)
{
    struct sf_judgement judgement = {0};
    bool is_likeliest = written.ptr != step->last_start;
    step->last_start = written.ptr;
    if (is_likeliest && next < written.ptr + written.len)
        step->status = sf_judge_keyword(&step->judge, SF_LOOKUP, keyword, &judgement);
    sf_step_allow(step, judgement.allowance, start_in_text(step, written) + written.len);
}

static void look_up_picks(void *context, const struct sf_span *written,
                          const struct sf_span *keywords, size_t n)
{
    struct sf_step *step = context;
    uint64_t results[SF_PICKS_MAX];
    if (step->status == SF_OK)
        step->status = sf_filter_query_within(&(struct sf_meter){.work = sf_step_work(step)},
                                              step->filter, SF_LOOKUP, keywords, n, results);
    bool may_nest = written != keywords && sf_filter_has_exceptions(step->filter);
    for (size_t from = 0, hit; step->status == SF_OK && from < n; from = hit + 1) {
        for (hit = from; hit < n && results[hit] != 1;)
            hit++;
        for (size_t miss = from; may_nest && step->status == SF_OK && miss < hit; miss++)
            take_miss(step, written[miss], keywords[miss], written[SF_MIN(hit, n - 1)].ptr);
        if (step->status == SF_OK && hit < n)
            take_hit(step, written[hit], keywords[hit]);
    }
}

static void step_through_picks(struct sf_step *step)
{
    enum { REREAD_BYTES_A_STEP = 8 };
    struct sf_search *search = step->search;
    search->cursor.reread = 0;
    sf_match_kinds[step->filter->options.match]->picker->pick(&search->cursor, step->text,
                                                              step->most, look_up_picks, step);
    sf_work_add(sf_step_work(step), search->cursor.reread / REREAD_BYTES_A_STEP);
    search->done |= search->cursor.read == step->text.len;
}

/* ---- The search ---- */

void sf_search_start(struct sf_search *search)
{
    memset(search, 0, offsetof(struct sf_search, tokens));
    sf_token_row_start(&search->tokens);
}

/* Can anything but a client's exception keep an entry from making a match? */
static bool needs_judge(const struct sf_filter *filter)
{
    bool needs = sf_layers_count(filter, SF_PASSING) + sf_section_count(filter, SF_REMOVALS) +
                     sf_layers_count(sf_layer_below(filter), SF_EXCEPTIONS) >
                 0;
    for (const struct sf_filter *layer = filter; layer != NULL; layer = sf_layer_below(layer))
        needs |= sf_layer_rules(layer) != NULL && sf_layer_rules(layer)->has_narrow_claim &&
                 filter->shapes != NULL;
    return needs;
}

enum sf_status sf_search_step(struct sf_search *search, const struct sf_filter *filter,
                              struct sf_span text, size_t most, sf_find_callback *callback,
                              void *context)
{
    struct sf_step step = {search,
                           filter,
                           text,
                           most,
                           callback,
                           context,
                           SF_OK,
                           NULL,
                           needs_judge(filter),
                           {.filter = filter}};
    if (sf_match_kinds[sf_filter_options(filter)->match]->picker != NULL)
        step_through_picks(&step);
    else
        sf_step_through_phrases(&step);
    sf_judge_free(&step.judge);
    return sf_work_add(sf_step_work(&step), 0) ? step.status : SF_OVERFLOW;
}

enum sf_status sf_search_all(const struct sf_meter *meter, struct sf_labels *labels,
                             const struct sf_filter *filter, struct sf_span text,
                             sf_find_callback *callback, void *context)
{
    struct sf_search search;
    enum sf_status status = SF_OK;
    sf_search_start(&search);
    search.meter = meter;
    search.labels = labels;
    while (status == SF_OK && !search.done)
        status = sf_search_step(&search, filter, text, SF_SEARCH_STEP, callback, context);
    return status;
}

enum sf_status sf_filter_find(const struct sf_filter *filter, const void *text, size_t length,
                              sf_find_callback *callback, void *context)
{
    return sf_search_all(NULL, NULL, filter, (struct sf_span){length > 0 ? text : "", length},
                         callback, context);
}
