/* Lookups, adds and removes of hashes, across the tiers. */
#include "common/filter/internal.h"

void sf_filter_probe(const struct sf_filter *filter, const uint64_t *hashes, size_t n,
                     bool counting, uint64_t *counts)
{
    sf_part_get(filter, 0, hashes, n, counts);
    bool only_bits = sf_part_is_plain(filter, 0);
    for (unsigned tier = 1; tier < filter->plan.count; tier++) {
        if (sf_part_count(filter, tier) == 0)
            continue;
        uint64_t states[SF_CHUNK];
        sf_part_get(filter, tier, hashes, n, states);
        for (size_t i = 0; i < n; i++)
            counts[i] = sf_count_sum(counts[i], states[i]);
        only_bits = false;
    }
    if (!only_bits && !(counting && filter->options.counted))
        for (size_t i = 0; i < n; i++)
            counts[i] = counts[i] > 0;
}

/* The tier that takes new fingerprints, and how many more. */
static unsigned open_tier(const struct sf_filter *filter, uint64_t *room)
{
    unsigned tier = 0;
    for (; tier + 1 < filter->plan.count; tier++) {
        uint64_t count = sf_part_count(filter, tier);
        if (count < filter->plan.tiers[tier].limit) {
            *room = filter->plan.tiers[tier].limit - count;
            return tier;
        }
    }
    *room = UINT64_MAX;
    return tier;
}

static bool others_in_use(const struct sf_filter *filter, unsigned tier)
{
    for (unsigned other = 0; other < filter->plan.count; other++)
        if (other != tier && sf_part_count(filter, other) > 0)
            return true;
    return false;
}

/* ---- A plain filter, a batch at a time ---- */

/* Hashes that the other tiers do not have go to the open one, until that is full. */
static enum sf_status add_across_tiers(struct sf_filter *filter, const uint64_t *hashes, size_t n,
                                       uint64_t *results, struct sf_journal *journal)
{
    for (size_t done = 0; done < n;) {
        uint64_t room;
        unsigned tier = open_tier(filter, &room);
        uint64_t known[SF_CHUNK];
        sf_filter_probe(filter, hashes + done, n - done, false, known + done);

        uint64_t fresh[SF_CHUNK];
        uint16_t from[SF_CHUNK];
        size_t count = 0;
        /* Branch-free: each hash is written, but `count` moves on only past an unknown one. */
        for (; done < n && count < room; count += !known[done++]) {
            results[done] = 0;
            fresh[count] = hashes[done];
            from[count] = (uint16_t)done;
        }

        bool added[SF_CHUNK];
        enum sf_status status = sf_part_set_many(filter, tier, fresh, count, true, added, journal);
        if (status != SF_OK)
            return status;
        for (size_t i = 0; i < count; i++)
            results[from[i]] = added[i];
    }
    return SF_OK;
}

static enum sf_status add_plain(struct sf_filter *filter, const uint64_t *hashes, size_t n,
                                uint64_t *results, struct sf_journal *journal)
{
    uint64_t room;
    unsigned tier = open_tier(filter, &room);
    if (room < n || others_in_use(filter, tier))
        return add_across_tiers(filter, hashes, n, results, journal);

    bool added[SF_CHUNK];
    enum sf_status status = sf_part_set_many(filter, tier, hashes, n, true, added, journal);
    for (size_t i = 0; status == SF_OK && i < n; i++)
        results[i] = added[i];
    return status;
}

static enum sf_status remove_plain(struct sf_filter *filter, const uint64_t *hashes, size_t n,
                                   uint64_t *results, struct sf_journal *journal)
{
    memset(results, 0, n * sizeof *results);
    for (unsigned tier = 0; tier < filter->plan.count; tier++) {
        bool removed[SF_CHUNK];
        enum sf_status status = sf_part_set_many(filter, tier, hashes, n, false, removed, journal);
        if (status != SF_OK)
            return status;
        for (size_t i = 0; i < n; i++)
            results[i] |= removed[i];
    }
    return SF_OK;
}

/* ---- A filter with counts or epochs, a hash at a time ---- */

/* Choosing the widest tier keeps counts safe. If the match there is a collision, the two keywords
 * collide in every narrower tier too, so the other is still found where this one was counted. */
unsigned sf_filter_widest_tier(const struct sf_filter *filter, uint64_t hash, uint64_t *state)
{
    *state = 0;
    for (unsigned tier = filter->plan.count; tier-- > 0;) {
        *state = sf_part_get_one(filter, tier, hash);
        if (*state > 0)
            return tier;
    }
    uint64_t room;
    return open_tier(filter, &room);
}

static enum sf_status change_hash(struct sf_filter *filter, enum sf_action action, uint64_t hash,
                                  uint64_t *result, struct sf_journal *journal)
{
    uint64_t state;
    unsigned tier = sf_filter_widest_tier(filter, hash, &state);
    *result = action == SF_REMOVE ? state > 0 : state == 0;

    if (filter->options.counted) {
        if (action == SF_ADD || *result)
            state = action == SF_REMOVE ? state - 1 : sf_count_sum(state, 1);
        return sf_part_set(filter, tier, hash, state, journal);
    }
    if (action != SF_REMOVE)
        return sf_part_set(filter, tier, hash, filter->epoch, journal);

    enum sf_status status = SF_OK;
    for (tier = 0; status == SF_OK && tier < filter->plan.count; tier++)
        status = sf_part_set(filter, tier, hash, 0, journal);
    return status;
}

/* ---- Any filter ---- */

static enum sf_status change_exceptions(struct sf_filter *filter, bool allow,
                                        const uint64_t *hashes, size_t n, uint64_t *results,
                                        struct sf_journal *journal)
{
    bool changed[SF_CHUNK];
    enum sf_status status =
        sf_part_set_many(filter, SF_EXCEPTIONS, hashes, n, allow, changed, journal);
    for (size_t i = 0; status == SF_OK && i < n; i++)
        results[i] = changed[i];
    return status;
}

enum sf_status sf_filter_apply(struct sf_filter *filter, enum sf_action action,
                               const uint64_t *hashes, size_t n, uint64_t *results,
                               struct sf_journal *journal)
{
    if (sf_action_is_on_exceptions(action))
        return change_exceptions(filter, action == SF_ALLOW, hashes, n, results, journal);
    if (sf_part_is_plain(filter, 0))
        return (action == SF_REMOVE ? remove_plain : add_plain)(filter, hashes, n, results,
                                                                journal);
    /* Only a prefetch: the batch's buckets come into the cache together. */
    sf_filter_probe(filter, hashes, n, true, results);
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < n; i++)
        status = change_hash(filter, action, hashes[i], &results[i], journal);
    return status;
}
