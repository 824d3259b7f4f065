/* Time goes to cache misses, so a batch is a pipeline: while one code is served, the block of a
 * later one is being fetched, and the bucket of one later still.
 *
 * A prefetch does not retire until its address is translated, so one among other work stalls the
 * processor for a whole page walk. The first touch of each block therefore comes in a burst, whose
 * walks overlap. */
#ifndef SF_TABLE_FETCH_H
#define SF_TABLE_FETCH_H

#include "common/table/indexed.h"
#include "common/table/parts.h"

enum { SF_BURST = 16, SF_BLOCKS_AHEAD = 24 };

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

/* From the code's group on, or all of it if an insert will move it. The values' width is on its way
 * too, so it is taken to be the one that they start with. */
SF_INLINE void sf_fetch_block(struct sf_mode mode, const struct sf_table *table, uint64_t code)
{
    struct sf_place place = sf_mode_place(mode, table, code);
    const struct sf_level *level = place.level;
    unsigned size = sf_bucket_size(place);
    size_t end = sf_level_key_bytes(level, size + 1);
    size_t start = 0;
    if (mode.indexed) {
        start = sf_indexed_group(place, sf_indexed_slot(level, code) / SF_GROUP_SLOTS).at / 8;
        start &= -(size_t)(end <= sf_arena_capacity(&level->keys, place.bucket->handle));
    }
    sf_fetch_bytes(sf_bucket_keys(place) + start, end - start);
    if (mode.valued && place.level->has_values)
        sf_fetch_bytes(sf_bucket_values(place),
                       sf_value_bytes(size, place.level->shape.value_bits));
}

/* Touches the blocks of a burst of codes, and fetches the buckets of the next. */
SF_INLINE void sf_fetch_burst(struct sf_mode mode, const struct sf_table *table,
                              const uint64_t *codes, size_t n, size_t from)
{
    for (size_t i = from + SF_BURST; i < SF_MIN(n, from + 2 * SF_BURST); i++)
        sf_fetch_bucket(mode, table, codes[i]);

    const uint8_t *blocks[2 * SF_BURST];
    size_t count = 0;
    for (size_t i = from; i < SF_MIN(n, from + SF_BURST); i++) {
        struct sf_place place = sf_mode_place(mode, table, codes[i]);
        blocks[count++] =
            sf_bucket_keys(place) + sf_level_key_bytes(place.level, sf_bucket_size(place));
        if (mode.valued && place.level->value_handles != NULL)
            blocks[count++] = sf_bucket_values(place);
    }
    for (size_t i = 0; i < count; i++)
        __builtin_prefetch(blocks[i]);
}

/* Fills the pipeline. */
SF_INLINE void sf_fetch_first(struct sf_mode mode, const struct sf_table *table,
                              const uint64_t *codes, size_t n)
{
    for (size_t i = 0; i < SF_MIN(n, SF_BURST); i++)
        sf_fetch_bucket(mode, table, codes[i]);
    for (size_t from = 0; from < SF_MIN(n, SF_BLOCKS_AHEAD); from += SF_BURST)
        sf_fetch_burst(mode, table, codes, n, from);
    for (size_t i = 0; i < SF_MIN(n, SF_BLOCKS_AHEAD); i++)
        sf_fetch_block(mode, table, codes[i]);
}

/* Keeps it full while code number i is served. */
SF_INLINE void sf_fetch_next(struct sf_mode mode, const struct sf_table *table,
                             const uint64_t *codes, size_t n, size_t i)
{
    size_t ahead = i + SF_BLOCKS_AHEAD;
    if (ahead < n) {
        if (ahead % SF_BURST == 0)
            sf_fetch_burst(mode, table, codes, n, ahead);
        sf_fetch_block(mode, table, codes[ahead]);
    }
}

#endif
