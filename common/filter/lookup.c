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

/* Until it is settled, a keyword's result may be a mark: one of these, or the state of the rule by
 * which the base has it. */
#define BY_CLIENT ((uint64_t)SF_RULES_MAX + 1)
#define IN_DOUBT (SF_RESULT_INVALID - 1)

struct lookup {
    struct sf_judge judge;
    enum sf_action action;
    const uint64_t *shapes;
    struct sf_work *work;
    const struct sf_filter *sole; /* see sf_sole_layer; without one there are marks */
    bool excepts;

    /* By keyword of the chunk. */
    const struct sf_span *keywords;
    uint64_t *results;
};

/* ---- Entries ---- */

/* A run of keys. With no `owners`, each is a keyword. */
struct run {
    _Alignas(SF_CACHE_LINE) uint64_t hashes[SF_CHUNK];
    const struct sf_span *keys;
    const size_t *owners;
    size_t count;
};

/* Those of its keys that one section has. */
struct hits {
    size_t count;
    uint16_t keys[SF_CHUNK];
    uint64_t marks[SF_CHUNK]; /* by key of the run */
};

static size_t owner_of(const struct run *run, size_t key)
{
    return run->owners != NULL ? run->owners[key] : key;
}

static bool counts_copies(const struct lookup *lookup)
{
    return lookup->action == SF_LOOKUP_COUNT && lookup->judge.filter->options.counted;
}

/* A key that is the very keyword is no parent of it; of any other, only the judge can tell. */
static void doubt_if_narrow(const struct lookup *lookup, const struct sf_rules *rules, bool may_end,
                            const struct run *run, struct hits *hits)
{
    for (size_t i = 0; i < hits->count; i++) {
        size_t key = hits->keys[i];
        const struct sf_rule *rule = sf_rules_at(rules, sf_state_rule(hits->marks[key]));
        if (may_end || !rule->covers_name ||
            (!rule->covers_below &&
             !sf_span_equal(run->keys[key], lookup->keywords[owner_of(run, key)])))
            hits->marks[key] = IN_DOUBT;
    }
}

static void doubt_if_removed(const struct lookup *lookup, const struct run *run, struct hits *hits)
{
    uint64_t hashes[SF_CHUNK], removed[SF_CHUNK];
    for (size_t i = 0; i < hits->count; i++)
        hashes[i] = run->hashes[hits->keys[i]];
    sf_section_get(lookup->judge.filter, SF_REMOVALS, hashes, hits->count, removed);
    for (size_t i = 0; i < hits->count; i++)
        hits->marks[hits->keys[i]] = removed[i] > 0 ? IN_DOUBT : hits->marks[hits->keys[i]];
}

static void mark_by_section(const struct lookup *lookup, const struct sf_filter *layer,
                            unsigned section, const struct run *run)
{
    const struct sf_rules *rules =
        sf_section_has_rules(layer, section) ? sf_layer_rules(layer) : NULL;
    bool is_narrow = rules != NULL && rules->has_narrow_claim && lookup->shapes != NULL;
    bool is_base = layer != lookup->judge.filter;
    bool credits = rules != NULL && is_base && lookup->judge.meter->hits != NULL;
    struct hits hits;
    (is_narrow || credits ? sf_section_get : sf_section_has)(layer, section, run->hashes,
                                                             run->count, hits.marks);
    size_t count = 0;
    /* Branch-free: each place is written, but `count` moves on only past a hit. */
#pragma GCC unroll 4
    for (size_t i = 0; i < run->count; i++) {
        hits.keys[count] = (uint16_t)i;
        count += hits.marks[i] != 0;
    }
    if ((hits.count = count) == 0)
        return;
    if (is_narrow)
        doubt_if_narrow(lookup, rules, section == SF_PUTS, run, &hits);
    if (is_base && sf_section_count(lookup->judge.filter, SF_REMOVALS) > 0)
        doubt_if_removed(lookup, run, &hits);

    /* A second mark leaves a doubt, as two keys may be on one list. */
    uint64_t other =
        counts_copies(lookup) || (credits && section == SF_PUTS) ? IN_DOUBT : BY_CLIENT;
    bool keeps_rule = credits && other == BY_CLIENT;
    for (size_t i = 0; i < count; i++) {
        uint64_t *result = &lookup->results[owner_of(run, hits.keys[i])];
        uint64_t mark = hits.marks[hits.keys[i]], earlier = *result;
        mark = keeps_rule || mark == IN_DOUBT ? mark : other;
        *result = SF_LIKELY(earlier == 0 || earlier == SF_RESULT_INVALID || earlier == BY_CLIENT)
                      ? mark
                  : earlier == mark || mark == BY_CLIENT ? earlier
                                                         : IN_DOUBT;
    }
}

static SF_NOINLINE void mark_keywords(const struct lookup *lookup, const struct run *run)
{
    for (const struct sf_filter *layer = lookup->judge.filter; layer != NULL;
         layer = sf_layer_below(layer))
        for (unsigned tier = 0; tier <= layer->tiers; tier++) {
            unsigned section = tier < layer->tiers ? tier : SF_PUTS;
            if (sf_section_count(layer, section) > 0)
                mark_by_section(lookup, layer, section, run);
        }
}

/* With a sole layer it gives a result for each key. Otherwise it marks their keywords. */
static enum sf_status probe_keys(struct lookup *lookup, const struct sf_span *keys,
                                 const size_t *owners, size_t n, bool padded, uint64_t *by_key)
{
    if (!sf_work_add_keys(lookup->work, keys, n))
        return SF_OVERFLOW;
    struct run run; /* an initialiser would clear the hashes too */
    run.keys = keys;
    run.owners = owners;
    run.count = n;
    sf_hash_many(&lookup->judge.filter->options, keys, n, padded, run.hashes);
    if (lookup->sole != NULL) {
        sf_filter_probe(lookup->sole, run.hashes, n, counts_copies(lookup), by_key);
        return SF_OK;
    }
    if (owners == NULL)
        memset(lookup->results, 0, n * sizeof *lookup->results);
    mark_keywords(lookup, &run);
    return SF_OK;
}

static enum sf_status probe_run(void *context, const struct sf_keys *keys)
{
    struct lookup *lookup = context;
    uint64_t by_key[SF_KEYS_MAX];
    enum sf_status status =
        probe_keys(lookup, keys->at, keys->owners, keys->count, keys->padded, by_key);
    if (status == SF_OK && lookup->sole != NULL)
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
                if (found[i] == 0 || lookup->results[place] == 0)
                    continue;
                bool settles = layer == filter && section == SF_EXCEPTIONS &&
                               has_one_reading(lookup, lookup->keywords[place]);
                lookup->results[place] = settles ? 0 : IN_DOUBT;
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
        suspects.count += lookup->results[i] != 0 && lookup->results[i] < IN_DOUBT;
    }
    if (!sf_work_add_keywords(lookup->work, match, lookup->action, suspects.keywords,
                              suspects.count))
        return SF_OVERFLOW;
    return sf_keys_walk(match, sf_action_use(lookup->action), lookup->shapes, suspects.keywords,
                        suspects.count, NULL, probe_exceptions, &suspects);
}

/* ---- Settling ---- */

SF_INLINE void credit_list(const struct sf_meter *meter, const struct sf_rule *rule, uint64_t hits)
{
    if (rule->place - 1 < meter->lists)
        meter->hits[rule->place - 1] += hits;
}

SF_INLINE void credit_lists(const struct sf_meter *meter, const struct sf_rules *rules,
                            const struct sf_rule *rule, uint64_t hits)
{
    if (SF_LIKELY(rule->count == 1)) {
        credit_list(meter, rule, hits);
        return;
    }
    for (size_t i = 0; i < rule->count; i++)
        credit_list(meter, sf_rule_member(rules, rule, i), hits);
}

void sf_credit_sole_layer(const struct sf_meter *meter, const struct sf_filter *base, uint64_t hits)
{
    credit_lists(meter, sf_layer_rules(base), sf_rules_at(sf_layer_rules(base), 0), hits);
}

static uint64_t count_found(const uint64_t *results, size_t n)
{
    uint64_t found = 0;
#pragma GCC unroll 8
    for (size_t i = 0; i < n; i++)
        found += results[i] == 1;
    return found;
}

/* Leaves no mark but IN_DOUBT. Returns whether there is one. */
static bool clear_marks(const struct lookup *lookup, size_t n)
{
    const struct sf_filter *base = sf_layer_below(lookup->judge.filter);
    const struct sf_rules *rules = base != NULL ? sf_layer_rules(base) : NULL;
    const struct sf_meter meter = *lookup->judge.meter; /* a copy that no store can alias */
    bool has_doubt = false;
    for (uint64_t *result = lookup->results, *end = result + n; result < end; result++) {
        if (*result - 1 < SF_RULES_MAX) {
            const struct sf_rule *rule = sf_rules_at(rules, sf_state_rule(*result));
            if (SF_LIKELY(rule->is_simple))
                credit_lists(&meter, rules, rule, 1);
            *result = rule->is_simple ? 1 : IN_DOUBT;
        } else if (*result == BY_CLIENT) {
            *result = 1;
        }
        has_doubt |= *result == IN_DOUBT;
    }
    return has_doubt;
}

static enum sf_status settle(struct lookup *lookup, size_t n)
{
    bool has_doubt = lookup->sole == NULL ? clear_marks(lookup, n) : lookup->excepts;
    if (lookup->sole != NULL && lookup->sole != lookup->judge.filter &&
        lookup->judge.meter->hits != NULL)
        sf_credit_sole_layer(lookup->judge.meter, lookup->sole, count_found(lookup->results, n));
    enum sf_status status = SF_OK;
    for (size_t i = 0; has_doubt && status == SF_OK && i < n; i++) {
        if (SF_LIKELY(lookup->results[i] != IN_DOUBT))
            continue;
        struct sf_judgement judgement;
        status = sf_judge_keyword(&lookup->judge, lookup->action, lookup->keywords[i], &judgement);
        lookup->results[i] =
            lookup->action == SF_LOOKUP_COUNT ? judgement.count : judgement.count > 0;
    }
    return status;
}

const struct sf_filter *sf_sole_layer(const struct sf_filter *filter)
{
    const struct sf_filter *base = sf_layer_below(filter);
    if (base == NULL)
        return sf_tiers_tell_all(filter) ? filter : NULL;
    bool is_bare = sf_tiers_count(filter) + sf_section_count(filter, SF_PUTS) +
                       sf_section_count(filter, SF_REMOVALS) ==
                   0;
    bool has_one_rule = base->scheme == SF_PLAIN && sf_rules_at(sf_layer_rules(base), 0)->is_simple;
    return is_bare && has_one_rule && base->options.match == filter->options.match &&
                   sf_tiers_tell_all(base)
               ? base
               : NULL;
}

static enum sf_status look_up_chunk(struct lookup *lookup, const struct sf_span *keywords, size_t n,
                                    uint64_t *results)
{
    enum sf_match match = lookup->judge.filter->options.match;
    lookup->keywords = keywords;
    lookup->results = results;
    enum sf_status status = sf_are_own_keys(match, keywords, n)
                                ? probe_keys(lookup, keywords, NULL, n, false, results)
                                : sf_keys_walk(match, sf_action_use(lookup->action), lookup->shapes,
                                               keywords, n, results, probe_run, lookup);
    if (status == SF_OK && lookup->excepts)
        status = doubt_if_excepted(lookup, n);
    return status == SF_OK ? settle(lookup, n) : status;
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
    struct lookup lookup = {{.filter = filter, .meter = meter},
                            action,
                            sf_layers_shapes(filter, room),
                            meter->work,
                            .excepts = sf_filter_has_exceptions(filter)};
    lookup.sole =
        counts_copies(&lookup) && sf_layer_below(filter) != NULL ? NULL : sf_sole_layer(filter);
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
