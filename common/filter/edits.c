#include "common/filter/edits.h"

#include "common/base/error.h"
#include "common/filter/internal.h"

static uint64_t state_of_sum(int64_t sum)
{
    return sum < 0 ? 2 * (uint64_t)-sum - 1 : 2 * (uint64_t)sum;
}

static int64_t sum_of_state(uint64_t state)
{
    return state % 2 == 1 ? -(int64_t)(state / 2) - 1 : (int64_t)(state / 2);
}

void sf_edits_track(struct sf_filter *filter, bool on)
{
    filter->tracks_edits = on;
    struct sf_edits edits = {0};
    if (!on)
        sf_edits_exchange(filter, &edits);
    sf_edits_free(&edits);
}

void sf_edits_exchange(struct sf_filter *filter, struct sf_edits *edits)
{
    edits->of_keywords = sf_part_exchange(filter, SF_EDITS, edits->of_keywords);
    edits->of_exceptions = sf_part_exchange(filter, SF_EXCEPTION_EDITS, edits->of_exceptions);
    edits->of_prefixes = sf_part_exchange(filter, SF_PREFIX_EDITS, edits->of_prefixes);
}

void sf_edits_free(struct sf_edits *edits)
{
    sf_table_free(edits->of_keywords);
    sf_table_free(edits->of_exceptions);
    sf_table_free(edits->of_prefixes);
    *edits = (struct sf_edits){0};
}

uint64_t sf_edits_count(const struct sf_filter *filter)
{
    return sf_part_count(filter, SF_EDITS) + sf_part_count(filter, SF_EXCEPTION_EDITS);
}

/* ---- Noting them ---- */

static enum sf_status note_exceptions(struct sf_filter *filter, bool allowed,
                                      const uint64_t *hashes, size_t n, const uint64_t *results,
                                      struct sf_journal *journal)
{
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < n; i++)
        if (allowed || results[i] > 0)
            status = sf_part_set(filter, SF_EXCEPTION_EDITS, hashes[i], SF_EDIT_REMOVED + allowed,
                                 journal);
    return status;
}

/* Is an add or remove with the result 0 still an edit? `earlier` is the hash's edit so far. */
static bool is_edit_anyway(const struct sf_filter *filter, enum sf_action action, uint64_t earlier)
{
    if (filter->options.counted)
        return action == SF_ADD;
    /* An add that found its keyword counts, since the next list may lack it. So does a remove of a
     * keyword that was lost to a collision, or a reload would apply its earlier add again. */
    return action != SF_REMOVE ||
           (earlier > SF_EDIT_REMOVED && !sf_edit_has_expired(filter, earlier));
}

enum sf_status sf_edits_note(struct sf_filter *filter, enum sf_action action,
                             const uint64_t *hashes, size_t n, const uint64_t *results,
                             struct sf_journal *journal)
{
    if (sf_action_is_on_exceptions(action))
        return note_exceptions(filter, action == SF_ALLOW, hashes, n, results, journal);
    bool counted = filter->options.counted;
    uint64_t earlier[SF_CHUNK];
    sf_part_get(filter, SF_EDITS, hashes, n, earlier); /* also prefetches the buckets */

    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < n; i++) {
        if (results[i] == 0 && !is_edit_anyway(filter, action, earlier[i]))
            continue;
        uint64_t state = action == SF_REMOVE ? SF_EDIT_REMOVED : 1 + SF_MAX(filter->epoch, 1);
        if (counted)
            state = state_of_sum(sum_of_state(sf_part_get_one(filter, SF_EDITS, hashes[i])) +
                                 (action == SF_REMOVE ? -1 : 1));
        status = sf_part_set(filter, SF_EDITS, hashes[i], state, journal);
    }
    return status;
}

/* ---- Carrying them over ---- */

/* The first tier with room for all the edits. They come in ascending order, so a tier that filled
 * up midway would get only the lowest of them, crowded into a few buckets. */
static unsigned tier_for(const struct sf_filter *filter, uint64_t edits)
{
    struct sf_plan plan = sf_filter_plan(filter);
    unsigned tier = 0;
    while (tier + 1 < plan.count && sf_part_count(filter, tier) + edits > plan.tiers[tier].limit)
        tier++;
    return tier;
}

/* Takes up to `most` from a hash's count, and tells how much there was to take. */
static enum sf_status take_counts(struct sf_filter *filter, uint64_t hash, uint64_t most,
                                  uint64_t *taken)
{
    enum sf_status status = SF_OK;
    for (*taken = 0; status == SF_OK && *taken < most;) {
        uint64_t count;
        unsigned tier = sf_filter_widest_tier(filter, hash, &count);
        if (count == 0)
            break;
        uint64_t share = SF_MIN(count, most - *taken);
        status = sf_part_set(filter, tier, hash, count - share, NULL);
        *taken += share;
    }
    return status;
}

/* Applies an edit, and leaves in *state what to keep of it. New codes go to the tier `home`. */
static enum sf_status redo(struct sf_filter *filter, unsigned home, uint64_t hash, uint64_t *state)
{
    bool counted = filter->options.counted;
    uint64_t present;
    if (counted && sum_of_state(*state) < 0) {
        /* A remove that finds no add to cancel is dropped, or it would cancel the next add. */
        enum sf_status status =
            take_counts(filter, hash, -(uint64_t)sum_of_state(*state), &present);
        *state = state_of_sum(-(int64_t)present);
        return status;
    }
    if (*state == SF_EDIT_REMOVED)
        return sf_filter_apply(filter, SF_REMOVE, &hash, 1, &present, NULL);

    unsigned tier = sf_filter_widest_tier(filter, hash, &present);
    uint64_t added = filter->options.ttl > 0 ? SF_MIN(*state - 1, filter->epoch) : 1;
    return sf_part_set(filter, present > 0 ? tier : home, hash,
                       counted ? sf_count_sum(present, (uint64_t)sum_of_state(*state))
                               : SF_MAX(present, added),
                       NULL);
}

static bool takes_away(const struct sf_filter *filter, uint64_t state)
{
    return filter->options.counted ? sum_of_state(state) < 0 : state == SF_EDIT_REMOVED;
}

static enum sf_status carry(struct sf_filter *fresh, unsigned home, const struct sf_filter *old,
                            bool removes)
{
    enum sf_status status = SF_OK;
    for (struct sf_cursor cursor = {0}; status == SF_OK && !cursor.done;) {
        uint64_t hashes[SF_CHUNK], states[SF_CHUNK];
        size_t n = sf_part_scan(old, SF_EDITS, &cursor, hashes, states, SF_CHUNK);
        for (size_t i = 0; status == SF_OK && i < n; i++) {
            if (takes_away(old, states[i]) != removes || sf_edit_has_expired(fresh, states[i]))
                continue;
            status = redo(fresh, home, hashes[i], &states[i]);
            if (status == SF_OK)
                status = sf_part_set(fresh, SF_EDITS, hashes[i], states[i], NULL);
        }
    }
    return status;
}

static enum sf_status carry_exceptions(struct sf_filter *fresh, const struct sf_filter *old)
{
    enum sf_status status = SF_OK;
    for (struct sf_cursor cursor = {0}; status == SF_OK && !cursor.done;) {
        uint64_t hashes[SF_CHUNK], states[SF_CHUNK];
        size_t n = sf_part_scan(old, SF_EXCEPTION_EDITS, &cursor, hashes, states, SF_CHUNK);
        for (size_t i = 0; status == SF_OK && i < n; i++) {
            status =
                sf_part_set(fresh, SF_EXCEPTIONS, hashes[i], states[i] > SF_EDIT_REMOVED, NULL);
            if (status == SF_OK)
                status = sf_part_set(fresh, SF_EXCEPTION_EDITS, hashes[i], states[i], NULL);
        }
    }
    return status;
}

static enum sf_status carry_prefixes(struct sf_filter *fresh, const struct sf_filter *old)
{
    enum sf_status status = SF_OK;
    for (struct sf_cursor cursor = {0}; status == SF_OK && !cursor.done;) {
        uint64_t hashes[SF_CHUNK], states[SF_CHUNK];
        size_t n = sf_part_scan(old, SF_PREFIX_EDITS, &cursor, hashes, states, SF_CHUNK);
        for (size_t i = 0; status == SF_OK && i < n; i++)
            if (!sf_part_has_expired(fresh, SF_PREFIXES, states[i]))
                status = sf_prefix_prolong(fresh, hashes[i], states[i], NULL);
    }
    return status;
}

/* The edits come in ascending order, so each table is sized first, and kept from shrinking. */
static enum sf_status expect_edits(struct sf_filter *filter, unsigned home,
                                   const struct sf_filter *old)
{
    uint64_t coming[SF_PARTS] = {0};
    coming[home] = coming[SF_EDITS] = sf_part_count(old, SF_EDITS);
    coming[SF_EXCEPTIONS] = coming[SF_EXCEPTION_EDITS] = sf_part_count(old, SF_EXCEPTION_EDITS);
    coming[SF_PREFIXES] = coming[SF_PREFIX_EDITS] = sf_part_count(old, SF_PREFIX_EDITS);
    enum sf_status status = SF_OK;
    for (unsigned part = 0; status == SF_OK && part < SF_PARTS; part++) {
        uint64_t total = sf_part_count(filter, part) + coming[part];
        if (total > 0 && (status = sf_part_open(filter, part)) == SF_OK)
            status = sf_table_expect(sf_part_table(filter, part), total);
    }
    return status;
}

enum sf_status sf_edits_carry(struct sf_filter *fresh, const struct sf_filter *old,
                              struct sf_error *error)
{
    fresh->tracks_edits = true;
    if (sf_edits_count(old) == 0)
        return SF_OK;
    enum sf_filter_option option = sf_filter_mismatch(fresh, old);
    if (option != SF_OPTION_COUNT)
        return SF_FAIL(error, SF_INVALID,
                       "the adds and removes made at run time cannot follow a change of %s",
                       sf_filter_option_table[option].name);
    if (fresh->options.ttl > 0)
        sf_expiry_advance(fresh, old->epoch);

    /* Removes go first, so that none takes out an added keyword that has the same fingerprint. */
    unsigned home = tier_for(fresh, sf_part_count(old, SF_EDITS));
    sf_shapes_join(fresh, old->shapes);
    enum sf_status status = expect_edits(fresh, home, old);
    if (status == SF_OK)
        status = carry_prefixes(fresh, old);
    if (status == SF_OK)
        status = carry_exceptions(fresh, old);
    if (status == SF_OK)
        status = carry(fresh, home, old, true);
    if (status == SF_OK)
        status = carry(fresh, home, old, false);
    sf_filter_end_load(fresh);
    return sf_explain(error, status);
}
