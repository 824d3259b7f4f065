/* One section of a filter: hashes and states on one side, and a table's codes and values on the
 * other. */
#include "common/filter/internal.h"

/* A search takes the sieve's word for a prefix, so a false one costs more than a probe. */
enum { SIEVE_BITS = 5, PREFIX_SIEVE_BITS = 16 };

struct sf_plan sf_filter_plan(const struct sf_filter *filter)
{
    struct sf_plan plan = {.count = filter->tiers};
    if (filter->extra == NULL)
        plan = sf_plan_from_options(&filter->options);
    for (unsigned tier = 0; tier < plan.count; tier++) {
        plan.tiers[tier].bits = filter->tier_bits[tier];
        if (filter->extra != NULL)
            plan.tiers[tier].limit = filter->extra->limits[tier];
    }
    return plan;
}

bool sf_filter_make_extra(struct sf_filter *filter, const struct sf_plan *plan)
{
    filter->extra = sf_metered_alloc(sf_filter_extra_bytes(filter));
    for (unsigned tier = 0; filter->extra != NULL && tier < plan->count; tier++)
        filter->extra->limits[tier] = plan->tiers[tier].limit;
    return filter->extra != NULL;
}

bool sf_filter_need_extra(struct sf_filter *filter)
{
    if (filter->extra != NULL)
        return true;
    struct sf_plan plan = sf_filter_plan(filter);
    return sf_filter_make_extra(filter, &plan);
}

unsigned sf_section_numbered(const struct sf_filter *filter, uint8_t number)
{
    if (number < filter->tiers)
        return number;
    unsigned section = SF_EXCEPTIONS;
    while (section < SF_SECTIONS && sf_section_number(section) != number)
        section++;
    return section;
}

/* ---- Its table ---- */

struct sf_table *sf_section_exchange(struct sf_filter *filter, unsigned section,
                                     struct sf_table *table)
{
    struct sf_table *old = sf_section_table(filter, section);
    if (table != old)
        *(section == 0 ? &filter->first : &filter->extra->sections[section - 1]) = table;
    return old;
}

static SF_NOINLINE enum sf_status make_table(struct sf_filter *filter, unsigned section)
{
    if (section > 0 && !sf_filter_need_extra(filter))
        return SF_NO_MEMORY;
    const struct sf_filter_options *options = &filter->options;
    unsigned value_bits = sf_section_kind(filter, section)->epoch_bits;
    struct sf_table *table;
    enum sf_status status = sf_table_new(&table, sf_section_bits(filter, section), value_bits,
                                         SF_KEYS_UNIFORM | options->layout |
                                             (options->half_policy ? SF_POLICY_HALF : 0));
    if (status != SF_OK)
        return status;
    if (value_bits > 0)
        sf_table_fix_values(table);
    if (section <= SF_PREFIXES && sf_match_kinds[options->match]->mostly_misses)
        sf_table_add_sieve(table, section == SF_PREFIXES ? PREFIX_SIEVE_BITS : SIEVE_BITS);
    sf_section_exchange(filter, section, table);
    return SF_OK;
}

static enum sf_status open_table(struct sf_filter *filter, unsigned section)
{
    return sf_section_table(filter, section) != NULL ? SF_OK : make_table(filter, section);
}

enum sf_status sf_section_expect(struct sf_filter *filter, unsigned section, uint64_t codes)
{
    enum sf_status status = open_table(filter, section);
    return status == SF_OK ? sf_table_expect(sf_section_table(filter, section), codes) : status;
}

enum sf_status sf_section_remake(struct sf_filter *filter, unsigned section, uint64_t codes)
{
    uint64_t left = sf_section_count(filter, section);
    struct sf_table *other = sf_section_exchange(filter, section, NULL);
    enum sf_status status = sf_section_expect(filter, section, codes);
    for (struct sf_cursor cursor = {0}; status == SF_OK && left > 0;) {
        uint64_t moved[SF_CHUNK], values[SF_CHUNK];
        size_t n = sf_codes_scan(other, &cursor, moved, values, SF_MIN(left, SF_CHUNK));
        status = sf_codes_load(sf_section_table(filter, section), moved, values, n);
        left -= n;
    }
    if (status != SF_OK)
        other = sf_section_exchange(filter, section, other);
    sf_table_free(other);
    return status;
}

/* ---- States and values ---- */

/* How a section's table keeps states, in the filter's present epoch. A value is the low bits of an
 * epoch, or else the whole state less 1, so that states of 1 take no room. */
struct coding {
    const struct sf_state_kind *kind;
    uint64_t less, mask, epoch;
};

SF_INLINE struct coding coding_of(const struct sf_filter *filter, unsigned section)
{
    const struct sf_state_kind *kind = sf_section_kind(filter, section);
    if (kind->epoch_bits == 0)
        return (struct coding){kind, .less = 1, .mask = UINT64_MAX};
    return (struct coding){kind, .mask = (UINT64_C(1) << kind->epoch_bits) - 1, filter->epoch};
}

SF_INLINE uint64_t value_of(struct coding coding, uint64_t state)
{
    return (state - coding.less) & coding.mask;
}

/* The latest epoch so far that has this value. For a whole state, that wraps to value + 1. */
SF_INLINE uint64_t state_of(struct coding coding, uint64_t value)
{
    return coding.epoch - ((coding.epoch - coding.less - value) & coding.mask);
}

SF_INLINE void account_one(struct sf_filter *filter, struct coding coding, uint64_t before,
                           uint64_t after)
{
    if (coding.kind->account != NULL)
        coding.kind->account(filter, &before, &after, 1);
}

static void to_codes(const struct sf_filter *filter, unsigned section, const uint64_t *hashes,
                     size_t n, uint64_t *codes)
{
    SF_ASSERT(n <= SF_CHUNK);
    uint64_t mask = sf_section_mask(filter, section);
#pragma GCC unroll 8
    for (size_t i = 0; i < n; i++)
        codes[i] = hashes[i] & mask;
}

/* ---- Reading ---- */

/* For a section that has a table. */
static SF_NOINLINE void find_states(const struct sf_filter *filter, unsigned section,
                                    const uint64_t *hashes, size_t n, uint64_t *states)
{
    uint64_t codes[SF_CHUNK];
    bool found[SF_CHUNK];
    to_codes(filter, section, hashes, n, codes);
    sf_codes_find(sf_section_table(filter, section), codes, n, found, states);
    struct coding coding = coding_of(filter, section);
    struct sf_state_range expired = sf_section_expired(filter, section);
    if (coding.kind->epoch_bits == 0 && expired.count == 0) {
#pragma GCC unroll 8
        for (size_t i = 0; i < n; i++)
            states[i] += found[i]; /* the value of what is absent is 0 */
        return;
    }
    for (size_t i = 0; i < n; i++) {
        uint64_t state = state_of(coding, states[i]);
        states[i] = state * (found[i] & !sf_state_is_in(expired, state)); /* no branch */
    }
}

void sf_section_has(const struct sf_filter *filter, unsigned section, const uint64_t *hashes,
                    size_t n, uint64_t *found)
{
    if (n == 0 || sf_section_count(filter, section) == 0) {
        memset(found, 0, n * sizeof *found);
        return;
    }
    /* States need reading only until the sweep has freed all that have expired. */
    if (sf_section_is_tier(section) ? sf_expiry_backlog(filter) > 0 : section == SF_PUTS) {
        find_states(filter, section, hashes, n, found);
        for (size_t i = 0; i < n; i++)
            found[i] = found[i] > 0;
        return;
    }
    uint64_t codes[SF_CHUNK];
    bool stored[SF_CHUNK];
    to_codes(filter, section, hashes, n, codes);
    sf_codes_find(sf_section_table(filter, section), codes, n, stored, NULL);
#pragma GCC unroll 8
    for (size_t i = 0; i < n; i++)
        found[i] = stored[i];
}

void sf_section_get(const struct sf_filter *filter, unsigned section, const uint64_t *hashes,
                    size_t n, uint64_t *states)
{
    if (n == 0 || sf_section_count(filter, section) == 0 ||
        sf_state_is_set(sf_section_kind(filter, section)))
        sf_section_has(filter, section, hashes, n, states);
    else
        find_states(filter, section, hashes, n, states);
}

SF_INLINE uint64_t unless_expired(const struct sf_filter *filter, unsigned section, uint64_t state)
{
    return sf_state_is_in(sf_section_expired(filter, section), state) ? 0 : state;
}

/* The code's state, even if it has expired. */
SF_INLINE uint64_t stored_state(const struct sf_filter *filter, unsigned section,
                                struct coding coding, uint64_t code)
{
    const struct sf_table *table = sf_section_table(filter, section);
    uint64_t value;
    return table != NULL && sf_codes_find_one(table, code, &value) ? state_of(coding, value) : 0;
}

uint64_t sf_section_get_one(const struct sf_filter *filter, unsigned section, uint64_t hash)
{
    const struct sf_table *table = sf_section_table(filter, section);
    uint64_t value;
    if (table == NULL || !sf_codes_find_one(table, hash & sf_section_mask(filter, section), &value))
        return 0;
    return unless_expired(filter, section, state_of(coding_of(filter, section), value));
}

size_t sf_section_scan(const struct sf_filter *filter, unsigned section, struct sf_cursor *cursor,
                       uint64_t *codes, uint64_t *states, size_t max)
{
    if (sf_section_count(filter, section) == 0) {
        cursor->done = true;
        return 0;
    }
    struct coding coding = coding_of(filter, section);
    const struct sf_table *table = sf_section_table(filter, section);
    if (sf_state_is_set(coding.kind)) {
        size_t n = sf_codes_scan(table, cursor, codes, NULL, max);
        for (size_t i = 0; i < n; i++)
            states[i] = 1;
        return n;
    }
    size_t n = sf_codes_scan(table, cursor, codes, states, max);
    for (size_t i = 0; i < n; i++)
        states[i] = state_of(coding, states[i]);
    return n;
}

/* ---- Changing one code ---- */

SF_INLINE enum sf_status change_one(struct sf_filter *filter, unsigned section, uint64_t hash,
                                    uint64_t state, bool merges, struct sf_journal *journal)
{
    struct coding coding = coding_of(filter, section);
    uint64_t code = hash & sf_section_mask(filter, section);
    uint64_t before = stored_state(filter, section, coding, code);
    if (merges)
        state = coding.kind->merge(before, state);
    if (state > 0 && coding.kind->epoch_bits > 0) /* cut short, an old one might read as new */
        state = unless_expired(filter, section, state);
    if (state == before)
        return SF_OK;
    SF_ASSERT(state == 0 || state_of(coding, value_of(coding, state)) == state);

    struct sf_table_batch batch = {state > 0 ? SF_PUT : SF_ERASE, &code, 1,
                                   .operand = value_of(coding, state)};
    enum sf_status status = open_table(filter, section);
    if (status != SF_OK)
        return status;
    status = sf_codes_change(sf_section_table(filter, section), &batch);
    if (status != SF_OK)
        return status;
    account_one(filter, coding, before, state);
    sf_journal_add(journal, (struct sf_change){code, before, state, section});
    return SF_OK;
}

enum sf_status sf_section_set(struct sf_filter *filter, unsigned section, uint64_t hash,
                              uint64_t state, struct sf_journal *journal)
{
    return change_one(filter, section, hash, state, false, journal);
}

enum sf_status sf_section_merge(struct sf_filter *filter, unsigned section, uint64_t hash,
                                uint64_t state, struct sf_journal *journal)
{
    return change_one(filter, section, hash, state, true, journal);
}

enum sf_status sf_section_join(struct sf_filter *filter, unsigned section, uint64_t hash,
                               uint32_t rule, struct sf_journal *journal)
{
    uint64_t state = sf_section_get_one(filter, section, hash);
    const uint32_t both[] = {sf_state_rule(state), rule};
    enum sf_status status =
        state > 0 && both[0] != rule ? sf_rules_join(filter->extra->rules, both, 2, &rule) : SF_OK;
    return status == SF_OK
               ? sf_section_set(filter, section, hash, sf_state_of_rule(rule, 0), journal)
               : status;
}

void sf_section_set_in_node(struct sf_filter *filter, unsigned section, uint64_t code,
                            uint64_t state, struct sf_node *node, struct sf_node_pool *pool)
{
    if (sf_section_table(filter, section) == NULL) /* it has expired since, with all its tier */
        return;
    struct coding coding = coding_of(filter, section);
    account_one(filter, coding, stored_state(filter, section, coding, code), state);
    *node = (struct sf_node){code, value_of(coding, state), .pool = pool};
    pool->users++;
    sf_codes_put_node(sf_section_table(filter, section), node);
}

/* ---- Changing many ---- */

enum sf_status sf_section_set_many(struct sf_filter *filter, unsigned section,
                                   const uint64_t *hashes, size_t n, bool present, bool *changed,
                                   struct sf_journal *journal)
{
    SF_ASSERT(sf_state_is_set(sf_section_kind(filter, section)));
    if (n == 0 || (!present && sf_section_table(filter, section) == NULL)) {
        memset(changed, 0, n);
        return SF_OK;
    }
    enum sf_status status = open_table(filter, section);
    if (status != SF_OK)
        return status;

    uint64_t codes[SF_CHUNK];
    to_codes(filter, section, hashes, n, codes);
    struct sf_table_batch batch = {present ? SF_INSERT : SF_ERASE, codes, n, .changed = changed};
    status = (present ? sf_codes_add : sf_codes_change)(sf_section_table(filter, section), &batch);
    if (journal != NULL) {
        SF_ASSERT(journal->count + n <= journal->capacity);
        struct sf_change *next = journal->changes + journal->count;
        /* Branch-free: each is written, but `next` moves on only past a real change. */
        for (size_t i = 0; i < batch.done; next += changed[i++])
            *next = (struct sf_change){codes[i], !present, present, section};
        journal->count = (size_t)(next - journal->changes);
    }
    return status;
}

static enum sf_status add_with_rule(struct sf_filter *filter, unsigned tier, uint32_t rule,
                                    const uint64_t *hashes, size_t n, bool *added,
                                    struct sf_journal *journal)
{
    uint64_t codes[SF_CHUNK], rules[SF_CHUNK];
    to_codes(filter, tier, hashes, n, codes);
    struct sf_table_batch batch = {SF_INSERT, codes, n, .operand = rule, added, rules};
    enum sf_status status = sf_codes_change(sf_section_table(filter, tier), &batch);
    for (size_t i = 0; i < batch.done; i++)
        if (added[i])
            sf_journal_add(journal,
                           (struct sf_change){codes[i], 0, sf_state_of_rule(rule, 0), tier});
    for (size_t i = 0; status == SF_OK && i < n; i++)
        if (rules[i] != rule)
            status = sf_section_join(filter, tier, codes[i], rule, journal);
    return status;
}

enum sf_status sf_tier_add(struct sf_filter *filter, unsigned tier, struct sf_deed deed,
                           const uint64_t *hashes, size_t n, bool *added,
                           struct sf_journal *journal)
{
    if (sf_state_is_set(sf_section_kind(filter, tier)))
        return sf_section_set_many(filter, tier, hashes, n, true, added, journal);
    enum sf_status status = open_table(filter, tier);
    if (status != SF_OK)
        return status;

    if (filter->scheme == SF_RULED)
        return add_with_rule(filter, tier, deed.rule, hashes, n, added, journal);

    struct coding coding = coding_of(filter, tier);
    const struct sf_state_kind *kind = coding.kind;
    uint64_t codes[SF_CHUNK], before[SF_CHUNK], after[SF_CHUNK]; /* values, and then states */
    to_codes(filter, tier, hashes, n, codes);
    enum sf_operation operation = deed.action == SF_ADD ? kind->add : kind->add_if_absent;
    uint64_t operand =
        value_of(coding, operation == SF_TALLY ? kind->max : sf_state_added(kind, filter->epoch));
    struct sf_table_batch batch = {operation, codes, n, .operand = operand, added, after, before};
    status = sf_codes_change(sf_section_table(filter, tier), &batch);

    struct sf_state_range expired = sf_states_expired(kind, filter->epoch);
    SF_ASSERT(journal == NULL || journal->count + n <= journal->capacity);
    struct sf_change *next = journal != NULL ? journal->changes + journal->count : NULL;
    for (size_t i = 0, done = batch.done; i < done; i++) {
        uint64_t old = before[i] = added[i] ? 0 : state_of(coding, before[i]);
        uint64_t state = after[i] = state_of(coding, after[i]);
        added[i] |= sf_state_is_in(expired, old);
        if (journal != NULL) {
            *next = (struct sf_change){codes[i], old, state, tier};
            next += old != state;
        }
    }
    if (journal != NULL)
        journal->count = (size_t)(next - journal->changes);
    if (kind->account != NULL)
        kind->account(filter, before, after, batch.done);
    return status;
}

enum sf_status sf_section_load(struct sf_filter *filter, unsigned section, uint64_t *codes,
                               uint64_t *states, size_t n)
{
    struct coding coding = coding_of(filter, section);
    struct sf_table *table = sf_section_table(filter, section);
    if (sf_state_is_set(coding.kind))
        return sf_codes_load(table, codes, NULL, n);

    struct sf_state_range expired = sf_section_expired(filter, section);
    size_t kept = 0;
    for (size_t i = 0; i < n; i++) {
        if (sf_state_is_in(expired, states[i]))
            continue;
        codes[kept] = codes[i];
        states[kept++] = value_of(coding, states[i]);
    }
    uint64_t before = sf_table_count(table);
    enum sf_status status = sf_codes_load(table, codes, states, kept);
    for (size_t i = 0, loaded = sf_table_count(table) - before;
         coding.kind->account != NULL && i < loaded; i++)
        account_one(filter, coding, 0, state_of(coding, states[i]));
    return status;
}
