/* Time goes to cache misses, so a batch is a pipeline: while one code is served, the block of a
 * later one is being fetched, and the bucket of one later still. */
#ifndef SF_TABLE_FETCH_H
#define SF_TABLE_FETCH_H

#include "common/table/parts.h"

enum { SF_BLOCKS_AHEAD = 24, SF_BUCKETS_AHEAD = 40 };

/* What a loop knows at compile time. */
struct sf_mode {
    bool indexed;
    bool settled; /* there is one level */
    bool valued;  /* there may be values */
};

SF_INLINE struct sf_place sf_mode_place(struct sf_mode mode, const struct sf_table *table,
                                        uint64_t code)
{
    return mode.settled ? sf_place_in(table, SF_COARSE, code) : sf_place_of(table, code);
}

SF_INLINE void sf_fetch_bucket(struct sf_mode mode, const struct sf_table *table, uint64_t code)
{
    struct sf_place place = sf_place_in(table, !mode.settled && code < table->boundary, code);
    __builtin_prefetch(place.bucket);
    if (mode.valued && place.level->value_handles != NULL)
        __builtin_prefetch(place.level->value_handles + sf_level_index(place.level, code));
}

/* Eight evenly spaced prefetches at a time: a loop over just the lines there are is mispredicted.
 */
SF_INLINE void sf_fetch_bytes(const uint8_t *at, size_t length)
{
    enum { STEPS = 7, CACHE_LINE = 64 };
    size_t rounds = length / (STEPS * CACHE_LINE) + 1;
    size_t step = SF_LIKELY(rounds == 1) ? length / STEPS + 1 : length / (STEPS * rounds) + 1;
    __builtin_prefetch(at);
    do {
#pragma GCC unroll 7
        for (size_t i = 0; i < STEPS; i++)
            __builtin_prefetch(at += step);
    } while (--rounds > 0);
}

/* All of it, since a change may move it. The values' width is on its way too, so it is taken to be
 * the one that they start with. */
SF_INLINE void sf_fetch_block(struct sf_mode mode, const struct sf_table *table, uint64_t code)
{
    struct sf_place place = sf_mode_place(mode, table, code);
    unsigned size = sf_bucket_size(place);
    sf_fetch_bytes(sf_bucket_keys(place), sf_level_key_bytes(place.level, size));
    if (mode.valued && place.level->has_values)
        sf_fetch_bytes(sf_bucket_values(place),
                       sf_value_bytes(size, place.level->shape.value_bits));
}

/* Fills the pipeline. */
SF_INLINE void sf_fetch_first(struct sf_mode mode, const struct sf_table *table,
                              const uint64_t *codes, size_t n)
{
    for (size_t i = 0; i < SF_MIN(n, SF_BUCKETS_AHEAD); i++)
        sf_fetch_bucket(mode, table, codes[i]);
    for (size_t i = 0; i < SF_MIN(n, SF_BLOCKS_AHEAD); i++)
        sf_fetch_block(mode, table, codes[i]);
}

/* Keeps it full while code number i is served. */
SF_INLINE void sf_fetch_next(struct sf_mode mode, const struct sf_table *table,
                             const uint64_t *codes, size_t n, size_t i)
{
    if (i + SF_BUCKETS_AHEAD < n)
        sf_fetch_bucket(mode, table, codes[i + SF_BUCKETS_AHEAD]);
    if (i + SF_BLOCKS_AHEAD < n)
        sf_fetch_block(mode, table, codes[i + SF_BLOCKS_AHEAD]);
}

#endif
