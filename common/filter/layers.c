/* A filter over a base: making one, and what its layers hold between them. */
#include "common/filter/layers.h"

#include "common/base/error.h"
#include "common/filter/internal.h"

/* ---- Making ---- */

enum sf_status sf_filter_create_over(struct sf_filter **filter,
                                     const struct sf_filter_options *options)
{
    struct sf_plan plan = {1, {{64, sf_limit_over_base(options)}}};
    enum sf_status status =
        sf_filter_make(filter, options, &plan, sf_epoch_at(options, sf_wall_clock()));
    if (status != SF_OK || sf_filter_need_extra(*filter))
        return status;
    sf_filter_free(*filter);
    *filter = NULL;
    return SF_NO_MEMORY;
}

enum sf_status sf_filter_check_base(const struct sf_filter *filter, const struct sf_filter *base,
                                    struct sf_error *error)
{
    const struct sf_filter_options *upper = &filter->options, *lower = &base->options;
    if (upper->hash != lower->hash || upper->seed != lower->seed ||
        (upper->match != lower->match && !sf_match_covers(upper->match, lower->match)))
        return SF_FAIL(error, SF_INVALID, "its layers differ in hash, seed or match");
    return sf_layer_below(base) == NULL ? SF_OK : SF_FAIL(error, SF_INVALID, "it has three layers");
}

void sf_filter_count_repeats(struct sf_filter *filter)
{
    filter->keeps_repeats = true;
}

bool sf_filter_seal_base(struct sf_filter *base)
{
    while (sf_filter_tidy(base, true))
        continue;
    return sf_filter_need_extra(base);
}

struct sf_filter *sf_filter_share(struct sf_filter *base)
{
    if (base != NULL)
        base->extra->sharers++;
    return base;
}

struct sf_claim sf_base_claim_of(const struct sf_filter *base, uint32_t place)
{
    const struct sf_rules *rules = base != NULL ? sf_layer_rules(base) : NULL;
    for (uint32_t number = 0; rules != NULL && number < rules->end; number++) {
        const struct sf_rule *rule = sf_rules_at(rules, number);
        if (rule->count == 1 && rule->place == place && sf_rule_claim(rule).effect == SF_BLOCKS)
            return sf_rule_claim(rule);
    }
    return (struct sf_claim){0};
}

struct sf_filter *sf_filter_base(const struct sf_filter *filter)
{
    return filter->extra != NULL ? filter->extra->base : NULL;
}

bool sf_filter_prepare_base(struct sf_filter *filter, struct sf_filter *base)
{
    /* One that comes from a file does not know yet that its adds count. */
    if (filter->options.counted && !base->keeps_repeats)
        sf_filter_count_repeats(base);
    return sf_filter_need_extra(filter) && sf_filter_need_extra(base);
}

void sf_filter_set_base(struct sf_filter *filter, struct sf_filter *base)
{
    struct sf_filter *old = filter->extra->base;
    filter->extra->base = sf_filter_share(base);
    sf_filter_free(old);
}

enum sf_status sf_filter_lay_over(struct sf_filter *filter, struct sf_filter *base,
                                  struct sf_error *error)
{
    enum sf_status status = sf_filter_check_base(filter, base, error);
    if (status == SF_OK && !sf_filter_prepare_base(filter, base))
        status = sf_explain(error, SF_NO_MEMORY);
    if (status == SF_OK)
        sf_filter_set_base(filter, base);
    return status;
}

/* ---- One key ---- */

static uint64_t copies_in(const struct sf_filter *layer, unsigned section, uint64_t hash)
{
    uint64_t state = sf_section_get_one(layer, section, hash);
    if (state == 0 || sf_section_kind(layer, section)->counts_adds)
        return state;
    return sf_count_sum(
        1, sf_section_get_one(layer, SF_REPEATS, sf_repeats_key(layer, section, hash)));
}

uint64_t sf_layer_copies(const struct sf_filter *layer, uint64_t hash)
{
    uint64_t copies = copies_in(layer, SF_PUTS, hash);
    for (unsigned tier = 0; tier < layer->tiers; tier++)
        copies = sf_count_sum(copies, copies_in(layer, tier, hash));
    return copies;
}

void sf_layer_has(const struct sf_filter *layer, const uint64_t *hashes, size_t n, uint64_t *found)
{
    sf_filter_probe(layer, hashes, n, false, found);
    if (sf_section_count(layer, SF_PUTS) == 0)
        return;
    uint64_t put[SF_CHUNK];
    sf_section_has(layer, SF_PUTS, hashes, n, put);
    for (size_t i = 0; i < n; i++)
        found[i] |= put[i];
}

bool sf_layer_insists(const struct sf_filter *layer, uint64_t hash)
{
    const struct sf_rules *rules = sf_layer_rules(layer);
    for (unsigned tier = 0; rules != NULL && tier <= layer->tiers; tier++) {
        unsigned section = tier < layer->tiers ? tier : SF_PUTS;
        uint64_t state =
            sf_section_has_rules(layer, section) ? sf_section_get_one(layer, section, hash) : 0;
        const struct sf_rule *rule = sf_rules_at(rules, sf_state_rule(state));
        for (size_t i = 0; state > 0 && i < rule->count; i++)
            if (sf_rule_claim(sf_rule_member(rules, rule, i)).important)
                return true;
    }
    return false;
}

uint64_t sf_copies_below(const struct sf_filter *layer, uint64_t hash)
{
    uint64_t copies =
        sf_layer_below(layer) != NULL ? sf_layer_copies(sf_layer_below(layer), hash) : 0;
    uint64_t removed = copies > 0 ? sf_section_get_one(layer, SF_REMOVALS, hash) : 0;
    if (removed == 0 || (layer->options.counted && removed < copies))
        return copies - removed;
    return sf_layer_insists(sf_layer_below(layer), hash);
}

const uint64_t *sf_layers_shapes(const struct sf_filter *filter, uint64_t room[SF_SHAPE_WORDS_MAX])
{
    if (sf_layer_below(filter) == NULL || filter->shapes == NULL)
        return filter->shapes;
    memset(room, 0, SF_SHAPE_WORDS_MAX * sizeof *room);
    for (const struct sf_filter *layer = filter; layer != NULL; layer = sf_layer_below(layer))
        sf_shapes_gather(layer, room);
    return room;
}

/* ---- Totals. No section knows which of its keys another has too, so that is looked up. ---- */

enum { SAMPLE = 16 << 10 };

/* What a key of a section adds to a total, or takes from it. Its hash has the bits in `mask`. */
typedef uint64_t measure(const struct sf_filter *layer, uint64_t hash, uint64_t mask);

/* The sum for all its live keys. Hashes are in no order, so the first are a fair sample of more. */
static uint64_t sum_over(const struct sf_filter *layer, unsigned section, measure *each)
{
    uint64_t count = sf_section_count(layer, section), seen = 0, sum = 0;
    if (count == 0)
        return 0;
    struct sf_state_range expired = sf_section_expired(layer, section);
    for (struct sf_cursor cursor = {0}; !cursor.done && seen < SAMPLE;) {
        uint64_t hashes[SF_CHUNK], states[SF_CHUNK];
        size_t n = sf_section_scan(layer, section, &cursor, hashes, states, SF_CHUNK);
        for (size_t i = 0; i < n; i++)
            if (!sf_state_is_in(expired, states[i]))
                sum = sf_count_sum(sum, each(layer, hashes[i], sf_section_mask(layer, section)));
        seen += n;
    }
    return seen >= count
               ? sum
               : (uint64_t)SF_MIN((double)sum * (double)count / (double)seen + 0.5, 0x1p62);
}

/* A code of the section that starts as this one does; or else this one. */
static uint64_t lengthened(const struct sf_filter *layer, unsigned section, uint64_t code,
                           uint64_t mask)
{
    uint64_t next, state;
    struct sf_cursor cursor = {code & mask, false};
    bool has_one =
        mask != UINT64_MAX && sf_section_scan(layer, section, &cursor, &next, &state, 1) > 0;
    return has_one && ((next ^ code) & mask) == 0 ? next : code;
}

static uint64_t is_also_below(const struct sf_filter *layer, uint64_t hash, uint64_t mask)
{
    const struct sf_filter *base = sf_layer_below(layer);
    for (unsigned tier = 0; tier < base->tiers; tier++)
        hash = lengthened(base, tier, hash, mask);
    hash = lengthened(layer, SF_REMOVALS, lengthened(base, SF_PUTS, hash, mask), mask);
    return sf_copies_below(layer, hash) > 0;
}

static uint64_t is_only_put(const struct sf_filter *layer, uint64_t hash, uint64_t mask)
{
    (void)mask;
    uint64_t found;
    sf_filter_probe(layer, &hash, 1, false, &found);
    return found == 0 && sf_copies_below(layer, hash) == 0;
}

static uint64_t copies_removed(const struct sf_filter *layer, uint64_t hash, uint64_t mask)
{
    (void)mask;
    return sf_layer_copies(sf_layer_below(layer), hash) - sf_copies_below(layer, hash);
}

static uint64_t is_all_removed(const struct sf_filter *layer, uint64_t hash, uint64_t mask)
{
    return copies_removed(layer, hash, mask) > 0 && sf_copies_below(layer, hash) == 0;
}

static uint64_t is_exception_below(const struct sf_filter *layer, uint64_t hash, uint64_t mask)
{
    (void)mask;
    const struct sf_filter *base = sf_layer_below(layer);
    return sf_section_get_one(base, SF_PASSING, hash) > 0 ||
           sf_section_get_one(base, SF_EXCEPTIONS, hash) > 0;
}

uint64_t sf_filter_keywords(const struct sf_filter *filter)
{
    uint64_t count = 0, less = 0;
    for (const struct sf_filter *layer = filter; layer != NULL; layer = sf_layer_below(layer)) {
        count += sf_tiers_count(layer) + sum_over(layer, SF_PUTS, is_only_put);
        if (sf_layer_below(layer) == NULL)
            break;
        less += sum_over(layer, SF_REMOVALS, is_all_removed);
        for (unsigned tier = 0; tier < layer->tiers; tier++)
            less += sum_over(layer, tier, is_also_below);
    }
    return count - SF_MIN(count, less);
}

uint64_t sf_filter_copies(const struct sf_filter *filter)
{
    if (!filter->options.counted)
        return sf_filter_keywords(filter);
    uint64_t count = 0, less = 0;
    for (const struct sf_filter *layer = filter; layer != NULL; layer = sf_layer_below(layer)) {
        count += (layer->scheme != SF_COUNTED ? sf_tiers_count(layer) : 0) +
                 sf_section_count(layer, SF_PUTS) + layer->extra->copies;
        less += sf_layer_below(layer) != NULL ? sum_over(layer, SF_REMOVALS, copies_removed) : 0;
    }
    return count - SF_MIN(count, less);
}

uint64_t sf_filter_exceptions(const struct sf_filter *filter)
{
    uint64_t count = sf_layers_count(filter, SF_EXCEPTIONS) + sf_layers_count(filter, SF_PASSING);
    uint64_t less = sf_layer_below(filter) == NULL
                        ? 0
                        : sum_over(filter, SF_EXCEPTIONS, is_exception_below) +
                              sum_over(filter, SF_UNALLOWED, is_exception_below);
    return count - SF_MIN(count, less);
}
