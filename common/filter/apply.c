/* Lookups, adds and removes of hashes, across the tiers. */
#include "common/filter/internal.h"

void sf_filter_probe(const struct sf_filter *filter, const uint64_t *hashes, size_t n,
                     bool counting, uint64_t *counts)
{
    counting = counting && sf_section_kind(filter, 0)->counts_adds;
    (counting ? sf_section_get : sf_section_has)(filter, 0, hashes, n, counts);
    for (unsigned tier = 1; tier < filter->tiers; tier++) {
        if (sf_section_count(filter, tier) == 0)
            continue;
        uint64_t more[SF_CHUNK];
        (counting ? sf_section_get : sf_section_has)(filter, tier, hashes, n, more);
        for (size_t i = 0; i < n; i++)
            counts[i] = counting ? sf_count_sum(counts[i], more[i]) : counts[i] | more[i];
    }
}

static SF_NOINLINE unsigned open_later_tier(const struct sf_filter *filter, uint64_t *room)
{
    struct sf_plan plan = sf_filter_plan(filter);
    unsigned tier = 1;
    while (tier + 1 < filter->tiers && sf_section_count(filter, tier) >= plan.tiers[tier].limit)
        tier++;
    *room = tier + 1 < filter->tiers ? plan.tiers[tier].limit - sf_section_count(filter, tier)
                                     : UINT64_MAX;
    return tier;
}

/* The tier that takes new fingerprints, and how many more. The last one takes any number. */
static unsigned open_tier(const struct sf_filter *filter, uint64_t *room)
{
    *room = UINT64_MAX;
    if (filter->tiers == 1)
        return 0;
    uint64_t count = sf_section_count(filter, 0);
    if (count >= filter->first_limit)
        return open_later_tier(filter, room);
    *room = filter->first_limit - count;
    return 0;
}

static bool others_in_use(const struct sf_filter *filter, unsigned tier)
{
    for (unsigned other = 0; other < filter->tiers; other++)
        if (other != tier && sf_section_count(filter, other) > 0)
            return true;
    return false;
}

/* Choosing the widest tier keeps counts safe. If the match there is a collision, the two keywords
 * collide in every narrower tier too, so the other is still found where this one was counted. */
unsigned sf_filter_widest_tier(const struct sf_filter *filter, uint64_t hash, uint64_t *state)
{
    *state = 0;
    for (unsigned tier = filter->tiers; tier-- > 0;) {
        *state = sf_section_get_one(filter, tier, hash);
        if (*state > 0)
            return tier;
    }
    uint64_t room;
    return open_tier(filter, &room);
}

/* ---- Adds ---- */

enum { NO_TIER = SF_TIERS_MAX };

/* Finds the widest tier that has each hash, leaving out the tier `skipped`. */
static void find_homes(const struct sf_filter *filter, unsigned skipped, const uint64_t *hashes,
                       size_t n, uint8_t *homes)
{
    memset(homes, NO_TIER, n);
    for (unsigned tier = 0; tier < filter->tiers; tier++) {
        if (tier == skipped || sf_section_count(filter, tier) == 0)
            continue;
        uint64_t found[SF_CHUNK];
        sf_section_has(filter, tier, hashes, n, found);
        for (size_t i = 0; i < n; i++)
            homes[i] = found[i] ? (uint8_t)tier : homes[i];
    }
}

/* Adds the hashes whose home is `home` to the tier. */
static enum sf_status add_those_of(struct sf_filter *filter, unsigned home, unsigned tier,
                                   struct sf_deed deed, const uint8_t *homes,
                                   const uint64_t *hashes, size_t n, uint64_t *results,
                                   struct sf_journal *journal)
{
    uint64_t chosen[SF_CHUNK];
    uint16_t from[SF_CHUNK];
    size_t count = 0;
    /* Branch-free: each hash is written, but `count` moves on only past a chosen one. */
    for (size_t i = 0; i < n; count += homes[i++] == home) {
        chosen[count] = hashes[i];
        from[count] = (uint16_t)i;
    }
    if (count == 0)
        return SF_OK;
    bool added[SF_CHUNK];
    enum sf_status status = sf_tier_add(filter, tier, deed, chosen, count, added, journal);
    for (size_t i = 0; status == SF_OK && i < count; i++)
        results[from[i]] = added[i];
    return status;
}

/* A hash stays in the tier that has it. The others go to the open tier, until that is full. */
static enum sf_status add_across_tiers(struct sf_filter *filter, struct sf_deed deed,
                                       const uint64_t *hashes, size_t n, uint64_t *results,
                                       struct sf_journal *journal)
{
    /* In a set, an add changes nothing in the tier that has the hash. */
    bool is_set = sf_state_is_set(sf_section_kind(filter, 0));
    enum sf_status status = SF_OK;
    memset(results, 0, n * sizeof *results);
    for (size_t take; status == SF_OK && n > 0; n -= take, hashes += take, results += take) {
        uint64_t room;
        unsigned open = open_tier(filter, &room);
        uint8_t homes[SF_CHUNK];
        /* Unless it is nearly full, the open one may as well learn by the add what it has. */
        find_homes(filter, is_set && room >= n ? open : NO_TIER, hashes, n, homes);
        for (take = 0; take < n && room > 0; take++)
            room -= homes[take] == NO_TIER;

        status = add_those_of(filter, NO_TIER, open, deed, homes, hashes, take, results, journal);
        for (unsigned tier = 0; !is_set && status == SF_OK && tier < filter->tiers; tier++)
            status = add_those_of(filter, tier, tier, deed, homes, hashes, take, results, journal);
    }
    return status;
}

static enum sf_status add_hashes(struct sf_filter *filter, struct sf_deed deed,
                                 const uint64_t *hashes, size_t n, uint64_t *results,
                                 struct sf_journal *journal)
{
    uint64_t room;
    unsigned tier = open_tier(filter, &room);
    if (room < n || others_in_use(filter, tier))
        return add_across_tiers(filter, deed, hashes, n, results, journal);

    bool added[SF_CHUNK];
    enum sf_status status = sf_tier_add(filter, tier, deed, hashes, n, added, journal);
    if (status != SF_OK)
        return status;
#pragma GCC unroll 4
    for (size_t i = 0; i < n; i++)
        results[i] = added[i];
    return SF_OK;
}

/* ---- Removes ---- */

static enum sf_status remove_from_sets(struct sf_filter *filter, const uint64_t *hashes, size_t n,
                                       uint64_t *results, struct sf_journal *journal)
{
    memset(results, 0, n * sizeof *results);
    for (unsigned tier = 0; tier < filter->tiers; tier++) {
        bool removed[SF_CHUNK];
        enum sf_status status =
            sf_section_set_many(filter, tier, hashes, n, false, removed, journal);
        if (status != SF_OK)
            return status;
        for (size_t i = 0; i < n; i++)
            results[i] |= removed[i];
    }
    return SF_OK;
}

static enum sf_status remove_one(struct sf_filter *filter, uint64_t hash, uint64_t *result,
                                 struct sf_journal *journal)
{
    uint64_t state;
    unsigned widest = sf_filter_widest_tier(filter, hash, &state);
    *result = state > 0;
    if (sf_section_kind(filter, 0)->counts_adds)
        return state > 0 ? sf_section_set(filter, widest, hash, state - 1, journal) : SF_OK;
    enum sf_status status = SF_OK;
    for (unsigned tier = 0; status == SF_OK && tier < filter->tiers; tier++)
        status = sf_section_set(filter, tier, hash, 0, journal);
    return status;
}

/* ---- Any change ---- */

enum sf_status sf_filter_apply(struct sf_filter *filter, struct sf_deed deed,
                               const uint64_t *hashes, size_t n, uint64_t *results,
                               struct sf_journal *journal)
{
    if (sf_action_adds(deed.action))
        return add_hashes(filter, deed, hashes, n, results, journal);
    if (sf_action_is_on_exceptions(deed.action)) {
        bool changed[SF_CHUNK];
        enum sf_status status = sf_section_set_many(filter, SF_EXCEPTIONS, hashes, n,
                                                    deed.action == SF_ALLOW, changed, journal);
        for (size_t i = 0; status == SF_OK && i < n; i++)
            results[i] = changed[i];
        return status;
    }
    if (sf_state_is_set(sf_section_kind(filter, 0)))
        return remove_from_sets(filter, hashes, n, results, journal);

    /* Only a prefetch: the batch's buckets come into the cache together. */
    sf_filter_probe(filter, hashes, n, true, results);
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < n; i++)
        status = remove_one(filter, hashes[i], &results[i], journal);
    return status;
}
