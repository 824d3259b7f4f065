#include "common/filter/internal.h"

/* A search takes the sieve's word for a prefix, so a false one costs more than a probe. */
enum { SIEVE_BITS = 5, PREFIX_SIEVE_BITS = 16 };

static uint64_t value_of(const struct sf_filter *filter, unsigned part, uint64_t state)
{
    return sf_part_is_stamped(filter, part) ? state % SF_STAMPS : state - 1;
}

/* Updates `stamped` or `copies` for one code's change of state. */
SF_INLINE void account(struct sf_filter *filter, unsigned part, uint64_t before, uint64_t after)
{
    if (sf_part_is_stamped(filter, part)) {
        filter->annex->stamped[before % SF_STAMPS] -= before > 0;
        filter->annex->stamped[after % SF_STAMPS] += after > 0;
    } else if (filter->options.counted && sf_part_is_tier(part)) {
        filter->annex->copies += after - before;
    }
}

struct sf_plan sf_filter_plan(const struct sf_filter *filter)
{
    struct sf_plan plan = {.count = filter->tiers};
    if (filter->annex == NULL)
        plan = sf_plan_from_options(&filter->options);
    for (unsigned tier = 0; tier < plan.count; tier++) {
        plan.tiers[tier].bits = filter->tier_bits[tier];
        if (filter->annex != NULL)
            plan.tiers[tier].limit = filter->annex->limits[tier];
    }
    return plan;
}

bool sf_annex_open(struct sf_filter *filter, const struct sf_plan *plan)
{
    filter->annex = sf_metered_alloc(sf_annex_bytes(filter));
    for (unsigned tier = 0; filter->annex != NULL && tier < plan->count; tier++)
        filter->annex->limits[tier] = plan->tiers[tier].limit;
    return filter->annex != NULL;
}

enum sf_status sf_part_open(struct sf_filter *filter, unsigned part)
{
    if (sf_part_table(filter, part) != NULL)
        return SF_OK;
    if (part > 0 && filter->annex == NULL) {
        struct sf_plan plan = sf_filter_plan(filter);
        if (!sf_annex_open(filter, &plan))
            return SF_NO_MEMORY;
    }
    const struct sf_filter_options *options = &filter->options;
    struct sf_table *table;
    enum sf_status status = sf_table_new(
        &table, sf_part_bits(filter, part), sf_part_is_stamped(filter, part) ? SF_STAMP_BITS : 0,
        SF_KEYS_UNIFORM | options->layout | (options->half_policy ? SF_POLICY_HALF : 0));
    if (status != SF_OK)
        return status;
    if (sf_part_is_stamped(filter, part))
        sf_table_fix_values(table);
    if (part <= SF_PREFIXES && sf_match_kinds[options->match]->mostly_misses)
        sf_table_add_sieve(table, part == SF_PREFIXES ? PREFIX_SIEVE_BITS : SIEVE_BITS);
    sf_part_exchange(filter, part, table);
    return SF_OK;
}

enum sf_status sf_part_remake(struct sf_filter *filter, unsigned part, uint64_t expected)
{
    uint64_t left = sf_part_count(filter, part);
    struct sf_table *other = sf_part_exchange(filter, part, NULL);
    enum sf_status status = sf_part_open(filter, part);
    if (status == SF_OK)
        status = sf_table_expect(sf_part_table(filter, part), expected);
    for (struct sf_cursor cursor = {0}; status == SF_OK && left > 0;) {
        uint64_t codes[SF_CHUNK], values[SF_CHUNK];
        size_t n = sf_codes_scan(other, &cursor, codes, values, SF_MIN(left, SF_CHUNK));
        status = sf_codes_load(sf_part_table(filter, part), codes, values, n);
        left -= n;
    }
    if (status != SF_OK)
        other = sf_part_exchange(filter, part, other);
    sf_table_free(other);
    return status;
}

static void to_codes(const struct sf_filter *filter, unsigned part, const uint64_t *hashes,
                     size_t n, uint64_t *codes)
{
    uint64_t mask = sf_part_mask(filter, part);
#pragma GCC unroll 8
    for (size_t i = 0; i < n; i++)
        codes[i] = hashes[i] & mask;
}

void sf_part_has(const struct sf_filter *filter, unsigned part, const uint64_t *hashes, size_t n,
                 uint64_t *found)
{
    if (n == 0 || sf_part_count(filter, part) == 0) {
        memset(found, 0, n * sizeof *found);
        return;
    }
    uint64_t codes[SF_CHUNK];
    bool stored[SF_CHUNK];
    to_codes(filter, part, hashes, n, codes);
    /* Stamps need reading only until the sweep has freed all that have expired. */
    bool may_be_over = sf_part_is_stamped(filter, part) && sf_expiry_backlog(filter) > 0;
    sf_codes_find(sf_part_table(filter, part), codes, n, stored, may_be_over ? found : NULL);
    for (size_t i = 0; may_be_over && i < n; i++)
        stored[i] &= !sf_epoch_is_over(filter, sf_part_state(filter, part, found[i]));
#pragma GCC unroll 8
    for (size_t i = 0; i < n; i++)
        found[i] = stored[i];
}

void sf_part_get(const struct sf_filter *filter, unsigned part, const uint64_t *hashes, size_t n,
                 uint64_t *states)
{
    if (n == 0 || sf_part_count(filter, part) == 0 || sf_part_is_plain(filter, part)) {
        sf_part_has(filter, part, hashes, n, states);
        return;
    }
    uint64_t codes[SF_CHUNK];
    bool found[SF_CHUNK];
    to_codes(filter, part, hashes, n, codes);
    sf_codes_find(sf_part_table(filter, part), codes, n, found, states);
    uint64_t least = sf_part_is_stamped(filter, part) ? filter->epoch - SF_TTL_EPOCHS : 0;
    for (size_t i = 0; i < n; i++) {
        uint64_t state = sf_part_state(filter, part, states[i]);
        states[i] = state * (found[i] & (state >= least)); /* 0 if absent or expired */
    }
}

/* The hash's state, even if it has expired. */
static uint64_t stored_state(const struct sf_filter *filter, unsigned part, uint64_t hash)
{
    uint64_t value;
    bool found =
        sf_part_table(filter, part) != NULL &&
        sf_codes_find_one(sf_part_table(filter, part), hash & sf_part_mask(filter, part), &value);
    return found ? sf_part_state(filter, part, value) : 0;
}

static uint64_t unless_expired(const struct sf_filter *filter, unsigned part, uint64_t state)
{
    return sf_part_is_stamped(filter, part) && sf_epoch_is_over(filter, state) ? 0 : state;
}

bool sf_part_has_expired(const struct sf_filter *filter, unsigned part, uint64_t state)
{
    if (sf_part_is_of_prefixes(part))
        return filter->options.ttl > 0 && sf_epoch_is_over(filter, state);
    return part == SF_EDITS ? sf_edit_has_expired(filter, state)
                            : unless_expired(filter, part, state) == 0;
}

uint64_t sf_part_get_one(const struct sf_filter *filter, unsigned part, uint64_t hash)
{
    return unless_expired(filter, part, stored_state(filter, part, hash));
}

enum sf_status sf_part_set(struct sf_filter *filter, unsigned part, uint64_t hash, uint64_t state,
                           struct sf_journal *journal)
{
    uint64_t code = hash & sf_part_mask(filter, part);
    uint64_t before = stored_state(filter, part, hash);
    state = unless_expired(filter, part, state);
    if (state == before)
        return SF_OK;

    struct sf_table_batch batch = {state > 0 ? SF_PUT : SF_ERASE, &code, 1,
                                   .operand = value_of(filter, part, state)};
    enum sf_status status = sf_part_open(filter, part);
    if (status == SF_OK)
        status = sf_codes_change(sf_part_table(filter, part), &batch);
    if (status != SF_OK)
        return status;
    account(filter, part, before, state);
    if (journal != NULL)
        journal->changes[journal->count++] = (struct sf_change){code, before, state, part};
    return SF_OK;
}

void sf_part_set_in_node(struct sf_filter *filter, unsigned part, uint64_t code, uint64_t state,
                         struct sf_node *room, struct sf_node_pool *pool)
{
    if (sf_part_table(filter, part) == NULL) /* edits that have been discarded since */
        return;
    account(filter, part, stored_state(filter, part, code), state);
    *room = (struct sf_node){code, value_of(filter, part, state), .pool = pool};
    pool->users++;
    sf_codes_put_node(sf_part_table(filter, part), room);
}

enum sf_status sf_part_set_many(struct sf_filter *filter, unsigned part, const uint64_t *hashes,
                                size_t n, bool present, bool *changed, struct sf_journal *journal)
{
    if (n == 0 || (!present && sf_part_table(filter, part) == NULL)) {
        memset(changed, 0, n);
        return SF_OK;
    }
    enum sf_status status = sf_part_open(filter, part);
    if (status != SF_OK)
        return status;

    uint64_t codes[SF_CHUNK];
    to_codes(filter, part, hashes, n, codes);
    struct sf_table_batch batch = {present ? SF_INSERT : SF_ERASE, codes, n, .changed = changed};
    status = (present ? sf_codes_add : sf_codes_change)(sf_part_table(filter, part), &batch);
    if (journal != NULL) {
        struct sf_change *next = journal->changes + journal->count;
        /* Branch-free: each entry is written, but `next` moves on only past a real change. */
        for (size_t i = 0; i < batch.done; next += changed[i++])
            *next = (struct sf_change){codes[i], !present, present, part};
        journal->count = (size_t)(next - journal->changes);
    }
    return status;
}

enum sf_status sf_tier_add_many(struct sf_filter *filter, unsigned tier, enum sf_action action,
                                const uint64_t *hashes, size_t n, bool *added,
                                struct sf_journal *journal)
{
    enum sf_status status = sf_part_open(filter, tier);
    if (status != SF_OK)
        return status;

    uint64_t codes[SF_CHUNK], olds[SF_CHUNK], values[SF_CHUNK];
    to_codes(filter, tier, hashes, n, codes);
    struct sf_table_batch batch = {SF_INSERT, codes, n, .changed = added, values, olds};
    if (!filter->options.counted || action == SF_ADD) {
        batch.operation = filter->options.counted ? SF_TALLY : SF_PUT;
        batch.operand =
            value_of(filter, tier, filter->options.counted ? SF_COUNT_MAX : filter->epoch);
    }
    status = sf_codes_change(sf_part_table(filter, tier), &batch);
    for (size_t i = 0; i < batch.done; i++) {
        uint64_t before = added[i] ? 0 : sf_part_state(filter, tier, olds[i]);
        uint64_t after = sf_part_state(filter, tier, values[i]);
        added[i] = unless_expired(filter, tier, before) == 0;
        account(filter, tier, before, after);
        if (journal != NULL) {
            journal->changes[journal->count] = (struct sf_change){codes[i], before, after, tier};
            journal->count += before != after;
        }
    }
    return status;
}

size_t sf_part_scan(const struct sf_filter *filter, unsigned part, struct sf_cursor *cursor,
                    uint64_t *codes, uint64_t *states, size_t max)
{
    if (sf_part_count(filter, part) == 0) {
        cursor->done = true;
        return 0;
    }
    bool plain = sf_part_is_plain(filter, part);
    size_t n =
        sf_codes_scan(sf_part_table(filter, part), cursor, codes, plain ? NULL : states, max);
    for (size_t i = 0; i < n; i++)
        states[i] = plain ? 1 : sf_part_state(filter, part, states[i]);
    return n;
}

enum sf_status sf_part_load(struct sf_filter *filter, unsigned part, uint64_t *codes,
                            uint64_t *states, size_t n)
{
    if (sf_part_is_plain(filter, part))
        return sf_codes_load(sf_part_table(filter, part), codes, NULL, n);

    size_t kept = 0;
    for (size_t i = 0; i < n; i++) {
        if (sf_part_has_expired(filter, part, states[i]))
            continue;
        codes[kept] = codes[i];
        states[kept++] = value_of(filter, part, states[i]);
    }
    uint64_t before = sf_part_count(filter, part);
    enum sf_status status = sf_codes_load(sf_part_table(filter, part), codes, states, kept);
    for (size_t i = 0, loaded = sf_part_count(filter, part) - before; i < loaded; i++)
        account(filter, part, 0, sf_part_state(filter, part, states[i]));
    return status;
}
