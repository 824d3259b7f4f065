/* Doubling and halving, a bucket at a time, and reserving buckets ahead. The phases are
 *
 *     SF_SETTLED   There is one level, the coarse one, and the boundary is 0.
 *     SF_DOUBLING  There is also a fine level, with twice the buckets. It has the codes below the
 *                  boundary. A step splits the coarse bucket at the boundary, which so moves up.
 *     SF_HALVING   The same, but a step joins two fine buckets, and the boundary moves down.
 *
 * A table grows like this:
 *
 * 1. An insert finds its bucket full, and starts a doubling. That bucket is split at once, ahead of
 *    the boundary, and marked SF_MOVED. So is any other that fills before its turn.
 * 2. There is a step for every CHANGES_PER_STEP changes, and more when the table is tidied.
 * 3. After the last bucket, the coarse level is freed, and the table settles on the fine one.
 *
 * When the count falls below `halve_below`, the level becomes the fine one beside a new coarse one,
 * and the same steps lead down to 0. A halving turns into a doubling from where it is if a bucket
 * fills, or two are too full to join. A step that lacks memory changes nothing, and is tried again
 * later. */
#include "common/table/internal.h"

enum {
    CHANGES_PER_STEP = 16,
    STEPWISE_DEPTH = 6,   /* fewer buckets double at once, in some tens of microseconds */
    DISCARD_EVERY = 2048, /* buckets */
    /* Mean keys per bucket. A table halves below the first, and doubles only if that leaves the
     * second, so neither brings on the other. */
    HALVE_LOAD = 70,
    DOUBLED_LOAD = 80,
    /* This many keys in the overflow take more memory than a bucket does. */
    OVERFLOW_LOAD = 4,
};

/* The least depth at which a full bucket is unlikely. The allowed mean falls with depth, since the
 * fullest of more buckets lies further above it. */
static unsigned depth_for(const struct sf_table *table, uint64_t keys)
{
    unsigned depth = 0;
    while (depth < SF_DEPTH_MAX && depth + SF_SLOT_BITS < table->spec.key_bits &&
           keys > (uint64_t)(220 - 2 * depth) << depth)
        depth++;
    return depth;
}

static bool is_consistent(const struct sf_levels *levels)
{
    const struct sf_level *coarse = levels->at[SF_COARSE], *fine = levels->at[SF_FINE];
    if (levels->phase == SF_SETTLED)
        return fine == NULL && levels->boundary == 0;
    return fine != NULL && fine->depth == coarse->depth + 1 &&
           levels->boundary == sf_level_start(coarse, sf_level_index(coarse, levels->boundary));
}

static void set_halving_point(struct sf_table *table)
{
    struct sf_levels *levels = table->levels;
    unsigned depth = levels->at[SF_COARSE]->depth;
    bool may_halve = depth > depth_for(table, levels->expected);
    levels->halve_below = may_halve ? (uint64_t)HALVE_LOAD << depth : 0;
}

/* ---- One bucket ---- */

/* Moves the keys of a coarse bucket to its two fine ones. */
static bool split(struct sf_table *table, uint64_t code)
{
    struct sf_place whole = sf_place_in(table, SF_COARSE, code);
    struct sf_level *fine = table->levels->at[SF_FINE];
    struct sf_place low = {fine, fine->buckets + 2 * sf_bucket_index(whole)};
    struct sf_place high = {fine, low.bucket + 1};
    SF_ASSERT(whole.bucket->handle != SF_MOVED && sf_bucket_size(low) + sf_bucket_size(high) == 0);
    if (!table->levels->kernels->split(whole, low, high)) {
        sf_bucket_empty(low);
        sf_bucket_empty(high);
        return false;
    }
    SF_ASSERT(sf_bucket_size(low) + sf_bucket_size(high) == sf_bucket_size(whole));
    sf_bucket_empty(whole);
    return true;
}

/* The reverse. SF_CROWDED if the two hold too many keys for one bucket. */
static enum sf_status join(struct sf_table *table, uint64_t code)
{
    struct sf_levels *levels = table->levels;
    struct sf_place whole = sf_place_in(table, SF_COARSE, code);
    struct sf_level *fine = levels->at[SF_FINE];
    struct sf_place low = {fine, fine->buckets + 2 * sf_bucket_index(whole)};
    struct sf_place high = {fine, low.bucket + 1};
    SF_ASSERT(whole.bucket->handle == 0);
    unsigned lows = sf_bucket_size(low);
    unsigned size = lows + sf_bucket_size(high);
    if (size > SF_BUCKET_MAX)
        return SF_CROWDED;

    uint64_t codes[SF_BUCKET_MAX], room[SF_BUCKET_MAX];
    bool valued = whole.level->has_values || fine->has_values || table->spec.inline_values;
    uint64_t *values = valued ? room : NULL;
    levels->kernels->unpack(low, codes, values);
    levels->kernels->unpack(high, codes + lows, SF_FROM(values, lows));
    if (!levels->kernels->pack(whole, codes, values, size)) {
        sf_bucket_empty(whole);
        return SF_NO_MEMORY;
    }
    sf_bucket_empty(low);
    sf_bucket_empty(high);
    return SF_OK;
}

/* ---- The boundary ---- */

/* Ends a doubling or halving, and keeps only the level `survivor`. */
static void settle_on(struct sf_table *table, size_t survivor)
{
    struct sf_levels *levels = table->levels;
    sf_level_free(levels->at[!survivor]);
    levels->at[SF_COARSE] = levels->at[survivor];
    levels->at[SF_FINE] = NULL;
    sf_region_prefer_huge(&levels->at[SF_COARSE]->directory);
    levels->boundary = 0;
    levels->phase = SF_SETTLED;
    set_halving_point(table);
    /* Keys that doubled a table this empty, or stopped its halving, are not uniform. Halving would
     * fail again, until many of them have gone. */
    if (survivor == SF_FINE && table->count < levels->halve_below)
        levels->halve_below = table->count / 2;
}

static bool step_up(struct sf_table *table)
{
    struct sf_levels *levels = table->levels;
    SF_ASSERT(levels->phase == SF_DOUBLING && is_consistent(levels));
    struct sf_place place = sf_place_in(table, SF_COARSE, levels->boundary);
    if (place.bucket->handle == SF_MOVED)
        place.bucket->handle = 0;
    else if (!split(table, levels->boundary))
        return false;

    size_t next = sf_bucket_index(place) + 1;
    uint64_t low = levels->boundary;
    uint64_t high = sf_level_start(levels->at[SF_FINE], 2 * next - 1);
    levels->boundary = sf_level_start(place.level, next);
    if (levels->boundary == 0)
        settle_on(table, SF_FINE);
    else if (next % DISCARD_EVERY == 0)
        sf_level_discard(place.level, next - DISCARD_EVERY, next);
    if (table->overflow != NULL) {
        sf_overflow_refill(table, low);
        sf_overflow_refill(table, high);
    }
    return true;
}

/* In the first step, the boundary of 0 stands for 2^64. */
static enum sf_status step_down(struct sf_table *table)
{
    struct sf_levels *levels = table->levels;
    SF_ASSERT(levels->phase == SF_HALVING && is_consistent(levels));
    enum sf_status status = join(table, levels->boundary - 1);
    if (status != SF_OK)
        return status;

    size_t index = sf_level_index(levels->at[SF_COARSE], levels->boundary - 1);
    levels->boundary = sf_level_start(levels->at[SF_COARSE], index);
    if (index == 0)
        settle_on(table, SF_COARSE);
    else if (index % DISCARD_EVERY == 0)
        sf_level_discard(levels->at[SF_FINE], 2 * index, 2 * (index + DISCARD_EVERY));
    return SF_OK;
}

/* Makes the level that the keys of a settled table are to move to. */
static struct sf_level *start_level(const struct sf_table *table, unsigned depth)
{
    SF_ASSERT(table->levels->phase == SF_SETTLED && is_consistent(table->levels));
    struct sf_level *level = sf_level_new(&table->spec, depth);
    if (level != NULL && sf_level_bytes(table->levels->at[SF_COARSE]) > SF_REGION_HUGE)
        sf_level_expect(level, table->count);
    return level;
}

static bool start_doubling(struct sf_table *table)
{
    struct sf_levels *levels = table->levels;
    if (levels->phase == SF_SETTLED)
        levels->at[SF_FINE] = start_level(table, levels->at[SF_COARSE]->depth + 1);
    if (levels->at[SF_FINE] == NULL)
        return false;
    levels->phase = SF_DOUBLING;
    return true;
}

static bool start_halving(struct sf_table *table)
{
    struct sf_levels *levels = table->levels;
    struct sf_level *coarser = start_level(table, levels->at[SF_COARSE]->depth - 1);
    if (coarser == NULL)
        return false;
    levels->at[SF_FINE] = levels->at[SF_COARSE];
    levels->at[SF_COARSE] = coarser;
    levels->phase = SF_HALVING;
    if (step_down(table) == SF_OK)
        return true;
    settle_on(table, SF_FINE);
    return false;
}

bool sf_resize_step(struct sf_table *table)
{
    struct sf_levels *levels = table->levels;
    if (levels->phase == SF_SETTLED)
        return table->count < levels->halve_below && start_halving(table);
    if (levels->phase == SF_DOUBLING)
        return step_up(table);
    enum sf_status status = step_down(table);
    return status == SF_CROWDED ? start_doubling(table) : status == SF_OK;
}

static bool finish_doubling(struct sf_table *table)
{
    if (!start_doubling(table))
        return false;
    while (table->levels->phase == SF_DOUBLING)
        if (!step_up(table))
            return false;
    return true;
}

/* Uniform keys fill a bucket only in a table that is due to double. Skewed keys double it only once
 * their overflow costs more than the new buckets, so a few of them cannot blow up the directory. */
static bool is_worth_doubling(const struct sf_table *table, unsigned depth)
{
    return depth <= SF_DEPTH_MAX &&
           (SF_MAX(table->count, table->levels->expected) >> depth >= DOUBLED_LOAD ||
            table->overflow_count >> depth >= OVERFLOW_LOAD);
}

enum sf_status sf_resize_split_full(struct sf_table *table, uint64_t code)
{
    struct sf_place place = sf_place_of(table, code);
    SF_ASSERT(sf_bucket_size(place) == SF_BUCKET_MAX);
    if (!is_worth_doubling(table, place.level->depth + 1))
        return SF_CROWDED;

    if (place.level->depth < STEPWISE_DEPTH)
        return finish_doubling(table) ? SF_OK : SF_NO_MEMORY;
    if (place.level == table->levels->at[SF_FINE] && !finish_doubling(table))
        return SF_NO_MEMORY;
    if (!start_doubling(table) || !split(table, code))
        return SF_NO_MEMORY;
    sf_place_in(table, SF_COARSE, code).bucket->handle = SF_MOVED;
    return SF_OK;
}

void sf_resize_keep_pace(struct sf_table *table, size_t changes)
{
    /* Changes are slower while there are two levels, and few buckets make no stall. */
    bool hurries = !sf_arena_is_paged(&table->levels->at[SF_COARSE]->keys);
    size_t unpaid = table->levels->unpaid + changes * (hurries ? 4 : 1);
    while (unpaid >= CHANGES_PER_STEP)
        unpaid = sf_resize_step(table) ? unpaid - CHANGES_PER_STEP : 0;
    table->levels->unpaid = (unsigned)unpaid;
}

static bool replace_levels(struct sf_table *table, unsigned depth)
{
    SF_ASSERT(table->count == 0);
    struct sf_level *fresh = sf_level_new(&table->spec, depth);
    if (fresh == NULL)
        return false;
    sf_level_free(table->levels->at[SF_COARSE]);
    table->levels->at[SF_COARSE] = fresh;
    settle_on(table, SF_COARSE);
    return true;
}

bool sf_resize_to_hold(struct sf_table *table, uint64_t keys)
{
    while (table->levels->at[SF_COARSE]->depth < depth_for(table, keys))
        if (!finish_doubling(table))
            return false;
    return true;
}

enum sf_status sf_resize_expect(struct sf_table *table, uint64_t keys)
{
    struct sf_levels *levels = table->levels;
    if ((keys > 0 && table->count == 0 && !replace_levels(table, depth_for(table, keys))) ||
        !sf_resize_to_hold(table, keys))
        return SF_NO_MEMORY;
    levels->expected = keys;
    sf_level_expect(levels->at[SF_COARSE], keys);
    set_halving_point(table);
    return SF_OK;
}
