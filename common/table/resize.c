/* Doubling and halving, a bucket at a time, and reserving buckets ahead. */
#include "common/table/internal.h"

enum {
    CHANGES_PER_STEP = 16,
    TIDY_STEPS = 64,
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
    while (depth < SF_DEPTH_MAX && depth + SF_SLOT_BITS < table->shape.key_bits &&
           keys > (uint64_t)(220 - 2 * depth) << depth)
        depth++;
    return depth;
}

static void set_halving_point(struct sf_table *table)
{
    unsigned depth = table->levels[SF_COARSE].depth;
    bool may_halve = depth > depth_for(table, table->expected);
    table->halve_below = may_halve ? (uint64_t)HALVE_LOAD << depth : 0;
}

/* ---- One bucket ---- */

/* Moves the keys of a coarse bucket to its two fine ones. */
static bool split(struct sf_table *table, uint64_t code)
{
    struct sf_place whole = sf_place_in(table, SF_COARSE, code);
    struct sf_level *fine = &table->levels[SF_FINE];
    struct sf_place low = {fine, fine->buckets + 2 * sf_bucket_index(whole)};
    struct sf_place high = {fine, low.bucket + 1};
    if (!table->engine->split(whole, low, high)) {
        sf_bucket_empty(low);
        sf_bucket_empty(high);
        return false;
    }
    sf_bucket_empty(whole);
    return true;
}

/* The reverse. SF_CROWDED if the two hold too many keys for one bucket. */
static enum sf_status join(struct sf_table *table, uint64_t code)
{
    struct sf_place whole = sf_place_in(table, SF_COARSE, code);
    struct sf_level *fine = &table->levels[SF_FINE];
    struct sf_place low = {fine, fine->buckets + 2 * sf_bucket_index(whole)};
    struct sf_place high = {fine, low.bucket + 1};
    unsigned lows = sf_bucket_size(low);
    unsigned size = lows + sf_bucket_size(high);
    if (size > SF_BUCKET_MAX)
        return SF_CROWDED;

    uint64_t codes[SF_BUCKET_MAX], room[SF_BUCKET_MAX];
    uint64_t *values = whole.level->has_values || fine->has_values ? room : NULL;
    table->engine->unpack(low, codes, values);
    table->engine->unpack(high, codes + lows, SF_FROM(values, lows));
    if (!table->engine->pack(whole, codes, values, size)) {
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
    sf_level_free(&table->levels[!survivor]);
    if (survivor == SF_FINE)
        SF_SWAP(struct sf_level, table->levels[SF_COARSE], table->levels[SF_FINE]);
    sf_region_prefer_huge(&table->levels[SF_COARSE].directory);
    table->boundary = 0;
    table->motion = SF_SETTLED;
    set_halving_point(table);
    /* Keys that doubled a table this empty, or stopped its halving, are not uniform. Halving would
     * fail again, until many of them have gone. */
    if (survivor == SF_FINE && table->count < table->halve_below)
        table->halve_below = table->count / 2;
}

static bool step_up(struct sf_table *table)
{
    struct sf_place place = sf_place_in(table, SF_COARSE, table->boundary);
    if (place.bucket->handle == SF_MOVED)
        place.bucket->handle = 0;
    else if (!split(table, table->boundary))
        return false;

    size_t next = sf_bucket_index(place) + 1;
    uint64_t low = table->boundary;
    uint64_t high = sf_level_start(&table->levels[SF_FINE], 2 * next - 1);
    table->boundary = sf_level_start(place.level, next);
    if (table->boundary == 0)
        settle_on(table, SF_FINE);
    else if (next % DISCARD_EVERY == 0)
        sf_level_discard(place.level, next - DISCARD_EVERY, next);
    if (table->overflow.count > 0) {
        sf_crowded_refill(table, low);
        sf_crowded_refill(table, high);
    }
    return true;
}

/* In the first step, the boundary of 0 stands for 2^64. */
static enum sf_status step_down(struct sf_table *table)
{
    enum sf_status status = join(table, table->boundary - 1);
    if (status != SF_OK)
        return status;

    size_t index = sf_level_index(&table->levels[SF_COARSE], table->boundary - 1);
    table->boundary = sf_level_start(&table->levels[SF_COARSE], index);
    if (index == 0)
        settle_on(table, SF_COARSE);
    else if (index % DISCARD_EVERY == 0)
        sf_level_discard(&table->levels[SF_FINE], 2 * index, 2 * (index + DISCARD_EVERY));
    return SF_OK;
}

/* Makes the level that the keys of a settled table are to move to. */
static bool start_level(const struct sf_table *table, struct sf_level *level, unsigned depth)
{
    if (!sf_level_init(level, &table->shape, depth))
        return false;
    if (sf_level_bytes(&table->levels[SF_COARSE]) > SF_REGION_HUGE)
        sf_level_expect(level, table->count);
    return true;
}

static bool start_doubling(struct sf_table *table)
{
    if (table->motion == SF_SETTLED &&
        !start_level(table, &table->levels[SF_FINE], table->levels[SF_COARSE].depth + 1))
        return false;
    table->motion = SF_DOUBLING;
    return true;
}

static bool start_halving(struct sf_table *table)
{
    struct sf_level coarser;
    if (!start_level(table, &coarser, table->levels[SF_COARSE].depth - 1))
        return false;
    table->levels[SF_FINE] = table->levels[SF_COARSE];
    table->levels[SF_COARSE] = coarser;
    table->motion = SF_HALVING;
    if (step_down(table) == SF_OK)
        return true;
    settle_on(table, SF_FINE);
    return false;
}

/* False if there is nothing to do, or no memory to do it with. */
static bool step(struct sf_table *table)
{
    if (table->motion == SF_SETTLED)
        return table->count < table->halve_below && start_halving(table);
    if (table->motion == SF_DOUBLING)
        return step_up(table);
    enum sf_status status = step_down(table);
    return status == SF_CROWDED ? start_doubling(table) : status == SF_OK;
}

static bool finish_doubling(struct sf_table *table)
{
    if (!start_doubling(table))
        return false;
    while (table->motion == SF_DOUBLING)
        if (!step_up(table))
            return false;
    return true;
}

/* Uniform keys fill a bucket only in a table that is due to double. Skewed keys double it only once
 * their overflow costs more than the new buckets, so a few of them cannot blow up the directory. */
static bool is_worth_doubling(const struct sf_table *table, unsigned depth)
{
    return depth <= SF_DEPTH_MAX &&
           (SF_MAX(table->count, table->expected) >> depth >= DOUBLED_LOAD ||
            table->overflow.count >> depth >= OVERFLOW_LOAD);
}

enum sf_status sf_resize_split_full(struct sf_table *table, uint64_t code)
{
    struct sf_place place = sf_place_of(table, code);
    if (!is_worth_doubling(table, place.level->depth + 1))
        return SF_CROWDED;

    if (place.level == &table->levels[SF_FINE] && !finish_doubling(table))
        return SF_NO_MEMORY;
    if (!start_doubling(table) || !split(table, code))
        return SF_NO_MEMORY;
    sf_place_in(table, SF_COARSE, code).bucket->handle = SF_MOVED;
    return SF_OK;
}

void sf_resize_keep_pace(struct sf_table *table, size_t changes)
{
    for (table->unpaid += changes; table->unpaid >= CHANGES_PER_STEP;)
        table->unpaid = step(table) ? table->unpaid - CHANGES_PER_STEP : 0;
}

bool sf_table_tidy(struct sf_table *table)
{
    for (unsigned i = 0; i < TIDY_STEPS; i++)
        if (!step(table))
            return table->sieve != NULL && sf_sieve_step(table);
    return true;
}

static bool replace_levels(struct sf_table *table, unsigned depth)
{
    struct sf_level fresh;
    if (!sf_level_init(&fresh, &table->shape, depth))
        return false;
    sf_level_free(&table->levels[SF_COARSE]);
    table->levels[SF_COARSE] = fresh;
    settle_on(table, SF_COARSE);
    return true;
}

enum sf_status sf_table_expect(struct sf_table *table, uint64_t keys)
{
    unsigned depth = depth_for(table, keys);
    if (keys > 0 && table->count == 0 && !replace_levels(table, depth))
        return SF_NO_MEMORY;
    while (table->levels[SF_COARSE].depth < depth)
        if (!finish_doubling(table))
            return SF_NO_MEMORY;
    table->expected = keys;
    sf_level_expect(&table->levels[SF_COARSE], keys);
    set_halving_point(table);
    return SF_OK;
}
