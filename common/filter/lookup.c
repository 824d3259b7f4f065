/* Lookups of keywords, a chunk at a time, in three steps of which most need only the first:
 *
 *     1. Their keys are hashed, and probed in each layer. That settles every miss.
 *     2. If there are exceptions, the keys of those that were found are probed among them.
 *     3. A keyword that either step has left in doubt goes to the judge (rules/judge.h). */
#include "common/filter/hash/hash.h"
#include "common/filter/internal.h"
#include "common/filter/rules/judge.h"
#include "common/filter/work.h"

_Static_assert((int)SF_KEYS_MAX <= SF_CHUNK, "a run of keys is served as one chunk");

struct lookup {
    struct sf_judge judge;
    enum sf_action action;
    const uint64_t *shapes;
    struct sf_work *work;
    bool weighs_hits; /* a key that is there does not settle it, or lists' hits are counted */
    bool excepts;

    /* By keyword of the chunk. The last two are set only with one of the two flags above. */
    const struct sf_span *keywords;
    uint64_t *results;
    bool in_doubt[SF_CHUNK];
    const struct sf_rule *listed_by[SF_CHUNK]; /* of the base, to credit; or NULL */
};

/* ---- Entries ---- */

/* The keys of a run that one layer has. */
struct hits {
    size_t count;
    uint16_t keys[SF_CHUNK];
    uint64_t hashes[SF_CHUNK];
};

static void doubt_if_removed(struct lookup *lookup, const struct hits *hits, const size_t *owners)
{
    uint64_t removed[SF_CHUNK];
    sf_section_get(lookup->judge.filter, SF_REMOVALS, hits->hashes, hits->count, removed);
    for (size_t i = 0; i < hits->count; i++)
        lookup->in_doubt[owners[hits->keys[i]]] |= removed[i] > 0;
}

/* A key that is the very keyword is no parent of it; of any other, only the judge can tell. */
static void weigh_rules(struct lookup *lookup, const struct sf_filter *layer, unsigned section,
                        const struct hits *hits, const struct sf_span *keys, const size_t *owners)
{
    const struct sf_rules *rules = sf_layer_rules(layer);
    bool is_narrow = rules->has_narrow_claim && lookup->shapes != NULL;
    bool credits = layer != lookup->judge.filter && lookup->judge.meter->hits != NULL;
    bool is_uniform = sf_state_is_set(sf_section_kind(layer, section)) && layer->tiers == 1;
    uint64_t states[SF_CHUNK];
    if ((!is_narrow && !credits) || sf_section_count(layer, section) == 0)
        return;
    if (!is_uniform)
        sf_section_get(layer, section, hits->hashes, hits->count, states);
    for (size_t i = 0; i < hits->count; i++) {
        size_t key = hits->keys[i], owner = owners[key];
        if (!is_uniform && states[i] == 0)
            continue;
        const struct sf_rule *rule = sf_rules_at(rules, is_uniform ? 0 : sf_state_rule(states[i]));
        if (is_narrow && !(rule->covers_name && rule->covers_below && section != SF_PUTS))
            lookup->in_doubt[owner] |= !rule->covers_name || section == SF_PUTS ||
                                       !sf_span_equal(keys[key], lookup->keywords[owner]);
        if (!credits)
            continue;
        lookup->in_doubt[owner] |=
            lookup->listed_by[owner] != NULL && lookup->listed_by[owner] != rule;
        lookup->listed_by[owner] = rule;
    }
}

static SF_NOINLINE void probe_layers(struct lookup *lookup, const struct sf_span *keys,
                                     const size_t *owners, const uint64_t *hashes, size_t n,
                                     uint64_t *by_key)
{
    const struct sf_filter *filter = lookup->judge.filter;
    memset(by_key, 0, n * sizeof *by_key);
    for (const struct sf_filter *layer = filter; layer != NULL; layer = sf_layer_below(layer)) {
        uint64_t found[SF_CHUNK];
        struct hits hits;
        size_t count = 0;
        if (sf_tiers_count(layer) + sf_section_count(layer, SF_PUTS) == 0)
            continue;
        sf_layer_has(layer, hashes, n, found);
        /* Branch-free: each place is written, but `count` moves on only past a hit. */
        for (size_t i = 0; i < n; count += found[i++])
            hits.keys[count] = (uint16_t)i;
        if ((hits.count = count) == 0)
            continue;
        for (size_t i = 0; i < count; i++) {
            hits.hashes[i] = hashes[hits.keys[i]];
            by_key[hits.keys[i]] = 1;
        }
        if (layer != filter && sf_section_count(filter, SF_REMOVALS) > 0)
            doubt_if_removed(lookup, &hits, owners);
        if (sf_layer_rules(layer) == NULL)
            continue;
        for (unsigned tier = 0; sf_tiers_have_rules(layer) && tier < layer->tiers; tier++)
            weigh_rules(lookup, layer, tier, &hits, keys, owners);
        weigh_rules(lookup, layer, SF_PUTS, &hits, keys, owners);
    }
}

/* Gives a result for each of at most SF_CHUNK keys. With no `owners`, each is a keyword. */
static enum sf_status probe_keys(struct lookup *lookup, const struct sf_span *keys,
                                 const size_t *owners, size_t n, bool padded, uint64_t *by_key)
{
    const struct sf_filter *filter = lookup->judge.filter;
    if (!sf_work_add_keys(lookup->work, keys, n))
        return SF_OVERFLOW;
    uint64_t hashes[SF_CHUNK];
    sf_hash_many(&filter->options, keys, n, padded, hashes);
    if (!lookup->weighs_hits) {
        sf_filter_probe(filter, hashes, n, lookup->action == SF_LOOKUP_COUNT, by_key);
        return SF_OK;
    }
    size_t themselves[SF_CHUNK];
    for (size_t i = 0; owners == NULL && i < n; i++)
        themselves[i] = i;
    probe_layers(lookup, keys, owners != NULL ? owners : themselves, hashes, n, by_key);
    return SF_OK;
}

static enum sf_status probe_run(void *context, const struct sf_keys *keys)
{
    struct lookup *lookup = context;
    uint64_t by_key[SF_KEYS_MAX];
    enum sf_status status =
        probe_keys(lookup, keys->at, keys->owners, keys->count, keys->padded, by_key);
    if (status == SF_OK)
        sf_results_of_keys(keys, by_key, lookup->results);
    return status;
}

/* ---- Exceptions ---- */

struct suspects {
    struct lookup *lookup;
    size_t count;
    struct sf_span keywords[SF_CHUNK];
    uint16_t places[SF_CHUNK]; /* in the chunk */
};

/* "ads.example/?me@ok.example" is a URL or a mail address, and "/ok//../ad" is two paths. An
 * exception for one reading must not let another through. */
static bool has_one_reading(const struct lookup *lookup, struct sf_span keyword)
{
    return sf_span_before(keyword, '@').len < keyword.len
               ? lookup->action == SF_LOOKUP_MAIL
               : lookup->judge.filter->options.match != SF_MATCH_ADDRESS;
}

static enum sf_status probe_exceptions(void *context, const struct sf_keys *keys)
{
    const struct suspects *suspects = context;
    struct lookup *lookup = suspects->lookup;
    const struct sf_filter *filter = lookup->judge.filter;
    if (!sf_work_add_keys(lookup->work, keys->at, keys->count))
        return SF_OVERFLOW;
    uint64_t hashes[SF_KEYS_MAX], found[SF_KEYS_MAX];
    sf_hash_many(&filter->options, keys->at, keys->count, keys->padded, hashes);
    for (const struct sf_filter *layer = filter; layer != NULL; layer = sf_layer_below(layer)) {
        for (unsigned section = SF_EXCEPTIONS; section <= SF_PASSING; section++) {
            if (sf_section_count(layer, section) == 0)
                continue;
            sf_section_has(layer, section, hashes, keys->count, found);
            for (size_t i = 0; i < keys->count; i++) {
                size_t place = suspects->places[keys->owners[i]];
                if (found[i] && layer == filter && section == SF_EXCEPTIONS &&
                    has_one_reading(lookup, lookup->keywords[place]))
                    lookup->results[place] = 0;
                lookup->in_doubt[place] |= found[i] != 0;
            }
        }
    }
    return SF_OK;
}

static SF_NOINLINE enum sf_status doubt_if_excepted(struct lookup *lookup, size_t n)
{
    enum sf_match match = lookup->judge.filter->options.match;
    struct suspects suspects;
    suspects.lookup = lookup;
    suspects.count = 0;
    for (size_t i = 0; i < n; i++) {
        suspects.keywords[suspects.count] = lookup->keywords[i];
        suspects.places[suspects.count] = (uint16_t)i;
        suspects.count += lookup->results[i] != 0 && lookup->results[i] != SF_RESULT_INVALID &&
                          !lookup->in_doubt[i];
    }
    if (!sf_work_add_keywords(lookup->work, match, lookup->action, suspects.keywords,
                              suspects.count))
        return SF_OVERFLOW;
    return sf_keys_walk(match, sf_action_use(lookup->action), lookup->shapes, suspects.keywords,
                        suspects.count, NULL, probe_exceptions, &suspects);
}

/* ---- Settling ---- */

static void credit_lists(const struct lookup *lookup, const struct sf_rule *rule)
{
    const struct sf_meter *meter = lookup->judge.meter;
    if (SF_LIKELY(rule->count == 1)) {
        if (rule->place - 1 < meter->lists)
            meter->hits[rule->place - 1]++;
        return;
    }
    const struct sf_rules *rules = sf_layer_rules(sf_layer_below(lookup->judge.filter));
    for (size_t i = 0; i < rule->count; i++) {
        uint32_t place = sf_rule_member(rules, rule, i)->place;
        if (place - 1 < meter->lists)
            meter->hits[place - 1]++;
    }
}

static enum sf_status settle(struct lookup *lookup, size_t n)
{
    const struct sf_filter *filter = lookup->judge.filter;
    bool counts =
        lookup->weighs_hits && lookup->action == SF_LOOKUP_COUNT && filter->options.counted;
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < n; i++) {
        const struct sf_rule *rule = lookup->listed_by[i];
        uint64_t *result = &lookup->results[i];
        if (SF_LIKELY(!lookup->in_doubt[i] && !counts && (rule == NULL || rule->is_simple))) {
            if (rule != NULL)
                credit_lists(lookup, rule);
        } else if (*result != 0 && *result != SF_RESULT_INVALID) {
            struct sf_judgement judgement;
            status =
                sf_judge_keyword(&lookup->judge, lookup->action, lookup->keywords[i], &judgement);
            *result = lookup->action == SF_LOOKUP_COUNT ? judgement.count : judgement.count > 0;
        }
    }
    return status;
}

static enum sf_status look_up_chunk(struct lookup *lookup, const struct sf_span *keywords, size_t n,
                                    uint64_t *results)
{
    enum sf_match match = lookup->judge.filter->options.match;
    bool may_doubt = lookup->weighs_hits || lookup->excepts;
    lookup->keywords = keywords;
    lookup->results = results;
    for (size_t i = 0; may_doubt && i < n; i++) {
        lookup->in_doubt[i] = false;
        lookup->listed_by[i] = NULL;
    }
    enum sf_status status = sf_are_own_keys(match, keywords, n)
                                ? probe_keys(lookup, keywords, NULL, n, false, results)
                                : sf_keys_walk(match, sf_action_use(lookup->action), lookup->shapes,
                                               keywords, n, results, probe_run, lookup);
    if (status == SF_OK && lookup->excepts)
        status = doubt_if_excepted(lookup, n);
    return status == SF_OK && may_doubt ? settle(lookup, n) : status;
}

static enum sf_status look_up_entries(void *lookup, const struct sf_span *keywords, size_t n,
                                      uint64_t *results)
{
    enum sf_status status = SF_OK;
    for (size_t at = 0; at < n && status == SF_OK; at += SF_CHUNK)
        status = look_up_chunk(lookup, keywords + at, SF_MIN(n - at, SF_CHUNK), results + at);
    return status;
}

enum sf_status sf_filter_query_within(const struct sf_meter *meter, const struct sf_filter *filter,
                                      enum sf_action action, const struct sf_span *keywords,
                                      size_t n, uint64_t *results)
{
    static const struct sf_meter none;
    meter = meter != NULL ? meter : &none;
    if (!sf_work_add_keywords(meter->work, filter->options.match, action, keywords, n))
        return SF_OVERFLOW;
    uint64_t room[SF_SHAPE_WORDS_MAX];
    struct lookup lookup; /* an initialiser would clear its arrays too */
    lookup.judge = (struct sf_judge){.filter = filter, .meter = meter};
    lookup.action = action;
    lookup.shapes = sf_layers_shapes(filter, room);
    lookup.work = meter->work;
    lookup.weighs_hits = !sf_tiers_tell_all(filter);
    lookup.excepts = sf_filter_has_exceptions(filter);
    enum sf_status status = sf_keywords_split(filter->options.match, sf_action_use(action),
                                              keywords, n, results, look_up_entries, &lookup);
    sf_judge_free(&lookup.judge);
    return status;
}

enum sf_status sf_filter_query(const struct sf_filter *filter, enum sf_action action,
                               const struct sf_span *keywords, size_t n, uint64_t *results)
{
    return sf_filter_query_within(NULL, filter, action, keywords, n, results);
}
