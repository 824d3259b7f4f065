/* Gathers the claims that match, strikes out those that are beaten, and sums up the rest. */
#include "common/filter/rules/judge.h"

#include "common/base/alloc.h"
#include "common/filter/hash/hash.h"
#include "common/filter/internal.h"
#include "common/filter/work.h"

struct sf_matching_claim {
    struct sf_claim claim;
    uint64_t hash;
    uint64_t copies; /* of the key, in the claim's layer */
    uint32_t key;    /* its place in the walk: the lower, the more specific */
    uint8_t reading, layer;
    bool is_clients_exception;
};

void sf_judge_free(struct sf_judge *judge)
{
    free(judge->matches);
}

/* ---- Gathering ---- */

/* One key, on its way down the layers. */
struct search {
    struct sf_matching_claim found; /* what each of its matches has in common */
    bool above, loose;
    bool only_important; /* a client has removed it */
    bool failed;
};

static void add_match(struct sf_judge *judge, struct search *search,
                      const struct sf_matching_claim *match)
{
    struct sf_matching_claim *matches =
        sf_grow(judge->matches, &judge->capacity, judge->count + 1, sizeof *matches);
    search->failed |= matches == NULL;
    if (matches != NULL)
        (judge->matches = matches)[judge->count++] = *match;
}

static void gather_rule(struct sf_judge *judge, struct search *search,
                        const struct sf_filter *layer, uint32_t number, bool blocks)
{
    const struct sf_rules *rules = sf_layer_rules(layer);
    const struct sf_rule *rule = sf_rules_at(rules, number);
    struct sf_matching_claim match = search->found;
    for (size_t i = 0; i < rule->count; i++) {
        const struct sf_rule *member = sf_rule_member(rules, rule, i);
        if (!(search->above ? member->covers_below : member->covers_name))
            continue;
        match.claim = sf_rule_claim(member);

        if ((match.claim.effect == SF_BLOCKS) == blocks &&
            (match.claim.important || !blocks || !search->only_important) &&
            (match.claim.until == 0 || match.claim.until > sf_filter_now(layer) / 1000))
            add_match(judge, search, &match);
    }
}

static void gather_entries(struct sf_judge *judge, struct search *search,
                           const struct sf_filter *layer)
{
    uint64_t hash = search->found.hash, state;
    for (unsigned tier = 0; tier < layer->tiers; tier++)
        if ((state = sf_section_get_one(layer, tier, hash)) > 0)
            gather_rule(judge, search, layer,
                        sf_tiers_have_rules(layer) ? sf_state_rule(state) : SF_RULES_MAX, true);
    if ((state = sf_section_get_one(layer, SF_PUTS, hash)) > 0)
        gather_rule(judge, search, layer, sf_state_rule(state), true);
}

static void gather_exceptions(struct sf_judge *judge, struct search *search,
                              const struct sf_filter *layer)
{
    struct sf_matching_claim own = search->found;
    own.claim.effect = SF_ALLOWS;
    own.is_clients_exception = true;
    if (sf_section_get_one(layer, SF_EXCEPTIONS, own.hash) > 0)
        add_match(judge, search, &own);
    uint64_t state = sf_section_get_one(layer, SF_PASSING, own.hash);
    if (state > 0)
        gather_rule(judge, search, layer, sf_state_rule(state), false);
}

static enum sf_status gather_key(struct sf_judge *judge, const struct sf_keys *keys, uint64_t hash)
{
    struct search search = {{.hash = hash, .key = judge->keys++}, false, false, false, false};
    if (keys != NULL) {
        search.found.reading = (uint8_t)keys->reading;
        search.above = keys->above;
        search.loose = keys->loose;
    }
    judge->readings |= UINT64_C(1) << search.found.reading;

    bool is_counted = judge->filter->options.counted, has_exceptions = !search.loose;
    uint64_t removed = 0;
    for (const struct sf_filter *layer = judge->filter; layer != NULL;
         layer = sf_layer_below(layer), search.found.layer++) {
        uint64_t copies = is_counted ? sf_layer_copies(layer, hash) : 1;
        search.only_important = removed >= copies;
        search.found.copies = search.only_important ? 1 : copies - removed;
        gather_entries(judge, &search, layer);
        if (has_exceptions)
            gather_exceptions(judge, &search, layer);
        removed = sf_section_get_one(layer, SF_REMOVALS, hash);
        has_exceptions &= sf_section_get_one(layer, SF_UNALLOWED, hash) == 0;
    }
    return search.failed ? SF_NO_MEMORY : SF_OK;
}

static enum sf_status gather_run(void *context, const struct sf_keys *keys)
{
    enum { STEPS_A_CLAIM = 4 };
    struct sf_judge *judge = context;
    uint64_t hashes[SF_KEYS_MAX];
    size_t before = judge->count;
    enum sf_status status = SF_OK;
    sf_hash_many(&judge->filter->options, keys->at, keys->count, keys->padded, hashes);
    for (size_t i = 0; status == SF_OK && i < keys->count; i++)
        status = gather_key(judge, keys, hashes[i]);
    struct sf_work *work = judge->meter != NULL ? judge->meter->work : NULL;
    sf_work_add(work, STEPS_A_CLAIM * (judge->count - before));
    return sf_work_add_keys(work, keys->at, keys->count) ? status : SF_OVERFLOW;
}

/* ---- Striking out ---- */

#define ORDER(a, b) (((a) > (b)) - ((a) < (b)))

static int by_reading_and_list(const void *one, const void *other)
{
    const struct sf_matching_claim *a = one, *b = other;
    if (a->reading != b->reading)
        return ORDER(a->reading, b->reading);
    return a->claim.list != b->claim.list ? ORDER(a->claim.list, b->claim.list)
                                          : ORDER(b->claim.effect, a->claim.effect);
}

static int by_key(const void *one, const void *other)
{
    return ORDER(((const struct sf_matching_claim *)one)->key,
                 ((const struct sf_matching_claim *)other)->key);
}

static int by_place(const void *one, const void *other)
{
    return ORDER(((const struct sf_matching_claim *)one)->claim.place,
                 ((const struct sf_matching_claim *)other)->claim.place);
}

static void sort_matches(struct sf_judge *judge, int (*compare)(const void *, const void *))
{
    if (judge->count > 1)
        qsort(judge->matches, judge->count, sizeof *judge->matches, compare);
}

static uint64_t strength(const struct sf_matching_claim *match)
{
    return (uint64_t)match->claim.rank << 40 | (uint64_t)(UINT32_MAX - match->key) << 1 |
           (match->claim.reach == SF_REACH_BELOW);
}

/* `list` is the first of the matches of the block's reading and list, where its exceptions are. */
static bool applies(uint32_t group, const struct sf_matching_claim *block,
                    const struct sf_matching_claim *list)
{
    if (group < SF_UNLESS_GROUP)
        return group == 0 || group == block->claim.group;
    while (list->claim.effect != SF_BLOCKS && list->claim.group != group - SF_UNLESS_GROUP)
        list++;
    return list->claim.effect == SF_BLOCKS;
}

static bool is_beaten(const struct sf_matching_claim *block, const struct sf_matching_claim *list)
{
    for (const struct sf_matching_claim *pass = list; pass->claim.effect != SF_BLOCKS; pass++)
        if (pass->claim.effect == SF_PASSES && strength(pass) > strength(block) &&
            applies(pass->claim.group, block, list))
            return true;
    return false;
}

/* Leaves the claims that make the keyword YES, or if there are none the allowlists' that make it
 * NO. Returns whether it is YES. */
static bool strike_out(struct sf_judge *judge, struct sf_judgement *judgement)
{
    struct sf_matching_claim *all = judge->matches;
    uint64_t by_clients = 0, by_lists = 0; /* a bit for each reading that they allow */
    for (size_t i = 0; i < judge->count; i++)
        *(all[i].is_clients_exception ? &by_clients : &by_lists) |=
            (uint64_t)(all[i].claim.effect == SF_ALLOWS) << all[i].reading;
    if (judge->readings != 0 && (by_clients | by_lists) == judge->readings)
        judgement->allowance =
            by_clients == judge->readings ? SF_ALLOWED_BY_CLIENT : SF_ALLOWLISTED;

    sort_matches(judge, by_reading_and_list);
    bool found = false, was_let_through = false;
    for (size_t i = 0, list = 0; i < judge->count; i++) {
        if (all[i].reading != all[list].reading || all[i].claim.list != all[list].claim.list)
            list = i;
        if (all[i].claim.effect != SF_BLOCKS)
            continue;
        bool stands = (by_clients >> all[i].reading & 1) == 0 && !is_beaten(&all[i], &all[list]);
        bool wins = stands && (all[i].claim.important || (by_lists >> all[i].reading & 1) == 0);
        all[i].copies *= wins;
        found |= wins;
        was_let_through |= stands;
    }

    size_t kept = 0;
    for (size_t i = 0; i < judge->count; i++)
        if (found ? all[i].claim.effect == SF_BLOCKS && all[i].copies > 0
                  : was_let_through && all[i].claim.effect == SF_ALLOWS)
            all[kept++] = all[i];
    judge->count = kept;
    return found;
}

/* ---- Summing up ---- */

static void count_best_key(const struct sf_judge *judge, struct sf_judgement *judgement)
{
    uint64_t by_layer[SF_LAYERS_MAX] = {0};
    for (size_t i = 0; i < judge->count; i++) {
        if (judge->matches[i].key == judge->matches->key)
            by_layer[judge->matches[i].layer] = judge->matches[i].copies;
        judgement->is_important |= judge->matches[i].claim.important;
    }
    for (size_t layer = 0; layer < SF_LAYERS_MAX; layer++)
        judgement->count = sf_count_sum(judgement->count, by_layer[layer]);
    judgement->count = judge->filter->options.counted ? judgement->count : 1;
    judgement->hash = judge->matches->hash;
}

static bool add_label(struct sf_labels *labels, struct sf_span label)
{
    if (label.len == 0)
        return true;
    struct sf_span *at = sf_grow(labels->at, &labels->capacity, labels->count + 1, sizeof *at);
    if (at != NULL)
        (labels->at = at)[labels->count++] = label;
    return at != NULL;
}

/* The claims come most specific first, so a list's best stays. */
static void note_reply(struct sf_labels *labels, const struct sf_claim *claim)
{
    uint64_t place = (uint64_t)claim->place << 32 | claim->subplace;
    if (claim->list == 0 && claim->place == 0)
        return;
    if (place < labels->reply_place) {
        labels->reply_place = place;
        labels->reply = claim->reply;
    }
    if (place < labels->action_place && (claim->action.len > 0 || place == labels->reply_place)) {
        labels->action_place = place;
        labels->action = claim->action;
    }
}

static enum sf_status add_labels(const struct sf_judge *judge)
{
    struct sf_labels *labels = judge->labels;
    bool fits = true;
    for (size_t i = 0, before = labels->count; i < judge->count; i++) {
        const struct sf_matching_claim *match = &judge->matches[i];
        fits &= add_label(labels, match->claim.label) && add_label(labels, match->claim.cell);
        note_reply(labels, &match->claim);
        if (i + 1 < judge->count && match[1].key == match->key)
            continue;
        fits &= labels->count > before || add_label(labels, labels->name);
        before = labels->count;
    }
    return fits ? SF_OK : SF_NO_MEMORY;
}

static void count_hits(struct sf_judge *judge)
{
    const struct sf_meter *meter = judge->meter;
    sort_matches(judge, by_place);
    uint32_t last = 0;
    for (size_t i = 0; i < judge->count; i++) {
        uint32_t place = judge->matches[i].claim.place;
        if (judge->matches[i].layer > 0 && place != last && place <= meter->lists)
            meter->hits[(last = place) - 1]++;
    }
}

static enum sf_status sum_up(struct sf_judge *judge, struct sf_judgement *judgement)
{
    enum sf_status status = SF_OK;
    if (strike_out(judge, judgement)) {
        sort_matches(judge, by_key);
        count_best_key(judge, judgement);
        status = judge->labels != NULL ? add_labels(judge) : SF_OK;
    }
    if (judge->meter != NULL && judge->meter->hits != NULL)
        count_hits(judge);
    return status;
}

/* ---- The calls ---- */

static void start(struct sf_judge *judge)
{
    judge->count = judge->keys = 0;
    judge->readings = 0;
}

enum sf_status sf_judge_keyword(struct sf_judge *judge, enum sf_action action,
                                struct sf_span keyword, struct sf_judgement *judgement)
{
    uint64_t room[SF_SHAPE_WORDS_MAX];
    *judgement = (struct sf_judgement){0};
    start(judge);
    enum sf_status status =
        sf_keys_walk(judge->filter->options.match,
                     action == SF_LOOKUP_MAIL ? SF_MATCH_LOOKUP_MAIL_APART : SF_MATCH_LOOKUP_APART,
                     sf_layers_shapes(judge->filter, room), &keyword, 1, NULL, gather_run, judge);
    return status == SF_OK ? sum_up(judge, judgement) : status;
}

enum sf_status sf_judge_key(struct sf_judge *judge, uint64_t hash, struct sf_judgement *judgement)
{
    *judgement = (struct sf_judgement){0};
    start(judge);
    enum sf_status status = gather_key(judge, NULL, hash);
    return status == SF_OK ? sum_up(judge, judgement) : status;
}

enum sf_status sf_judge_matches(struct sf_judge *judge, const struct sf_keys *keys, uint64_t hash,
                                bool *has_entry, bool *has_exception)
{
    start(judge);
    enum sf_status status = gather_key(judge, keys, hash);
    *has_entry = *has_exception = false;
    for (size_t i = 0; i < judge->count; i++)
        *(judge->matches[i].claim.effect == SF_BLOCKS ? has_entry : has_exception) = true;
    return status;
}

/* ---- Labels ---- */

void sf_labels_free(struct sf_labels *labels)
{
    free(labels->at);
    *labels = (struct sf_labels){.name = labels->name};
}

void sf_labels_clear(struct sf_labels *labels)
{
    labels->found = false;
    labels->count = 0;
    labels->reply = labels->action = sf_span_of("");
    labels->reply_place = labels->action_place = UINT64_MAX;
}

static int compare_labels(const void *one, const void *other)
{
    return sf_span_compare(*(const struct sf_span *)one, *(const struct sf_span *)other);
}

void sf_labels_sort(struct sf_labels *labels)
{
    size_t total = labels->count;
    if (total > 1)
        qsort(labels->at, total, sizeof *labels->at, compare_labels);
    labels->count = 0;
    for (size_t i = 0; i < total; i++)
        if (labels->count == 0 || !sf_span_equal(labels->at[i], labels->at[labels->count - 1]))
            labels->at[labels->count++] = labels->at[i];
    labels->found = true;
}

struct labelling {
    struct sf_judge judge;
    enum sf_action action;
};

static enum sf_status label_each(void *context, const struct sf_span *keywords, size_t n,
                                 uint64_t *results)
{
    struct labelling *labelling = context;
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < n; i++) {
        struct sf_judgement judgement;
        status = sf_judge_keyword(&labelling->judge, labelling->action, keywords[i], &judgement);
        results[i] = judgement.count;
    }
    return status;
}

enum sf_status sf_filter_label(const struct sf_meter *meter, const struct sf_filter *filter,
                               enum sf_action action, struct sf_span keyword,
                               struct sf_labels *labels)
{
    struct labelling labelling = {{.filter = filter, .meter = meter, .labels = labels}, action};
    uint64_t count = 0;
    sf_labels_clear(labels);
    enum sf_status status = sf_keywords_split(filter->options.match, SF_MATCH_LOOKUP, &keyword, 1,
                                              &count, label_each, &labelling);
    sf_judge_free(&labelling.judge);
    if (status == SF_OK && count > 0)
        sf_labels_sort(labels);
    else
        sf_labels_clear(labels);
    return status;
}
