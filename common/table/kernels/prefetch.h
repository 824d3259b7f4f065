/* Time goes to cache misses, so a batch is a pipeline: while one code is served, the blocks of
 * later ones are being prefetched, and the buckets of some later still. */
#ifndef SF_TABLE_KERNELS_PREFETCH_H
#define SF_TABLE_KERNELS_PREFETCH_H

#include "common/table/internal.h"
#include "common/table/kernels/indexed.h"

enum {
    SF_BURST = 16,
    SF_BLOCKS_AHEAD = 2 * SF_BURST,
    SF_BUCKETS_AHEAD = 4 * SF_BURST,
    SF_LINE_RUN = 12,
    SF_BLOCK_LINES = SF_BLOCK_ROOM / SF_CACHE_LINE + 4, /* of a bucket's quotients and values */
};

/* What a loop knows at compile time. */
struct sf_mode {
    bool indexed;
    bool settled; /* there is one level */
    bool valued;  /* there may be values */
    bool only_reads;
};

SF_INLINE struct sf_place sf_mode_place(struct sf_mode mode, const struct sf_table *table,
                                        uint64_t code)
{
    return mode.settled ? sf_place_in(table, SF_COARSE, code) : sf_place_of(table, code);
}

/* Some buckets lie across two cache lines, and vector code loads a little past each. */
SF_INLINE void sf_prefetch_bucket(const struct sf_bucket *bucket)
{
    sf_prefetch(bucket);
    sf_prefetch(bucket + 1);
}

SF_INLINE void sf_prefetch_buckets(struct sf_mode mode, const struct sf_table *table,
                                   const uint64_t *codes, size_t from, size_t to)
{
    for (size_t i = from; i < to; i++) {
        struct sf_place place =
            sf_place_in(table, !mode.settled && codes[i] < table->levels->boundary, codes[i]);
        sf_prefetch_bucket(place.bucket);
        if (mode.valued && place.level->values != NULL)
            sf_prefetch(place.level->values->handles + sf_level_index(place.level, codes[i]));
    }
}

/* ---- In bursts ----
 *
 * Blocks are prefetched from a list of their cache lines. Making the list takes no branch on a
 * block's length, which would be mispredicted, and the page walks of a burst overlap. */

/* Appends the cache lines of bits `from` to `to` of a block, and returns the list's new end. It
 * writes SF_LINE_RUN lines at a time, so the list needs that much spare room. */
SF_INLINE const uint8_t **sf_collect_lines(const uint8_t **list, const uint8_t *block, size_t from,
                                           size_t to)
{
    const uint8_t *first = block + from / 8;
    first -= (uintptr_t)first % SF_CACHE_LINE;
    size_t count = (size_t)(block + to / 8 - first) / SF_CACHE_LINE + 1;
    size_t done = 0;
    do {
        for (size_t i = 0; i < SF_LINE_RUN; i++)
            list[done + i] = first + done * SF_CACHE_LINE + i * SF_CACHE_LINE;
        done += SF_LINE_RUN;
    } while (done < count);
    return list + count;
}

/* A lookup needs only the code's group; a change needs the whole block, which may move. Reading the
 * values' width would itself miss the cache, so the table's initial width stands in for it. */
SF_INLINE const uint8_t **sf_collect_bucket_lines(const uint8_t **list, struct sf_mode mode,
                                                  struct sf_place place, uint64_t code)
{
    const struct sf_level *level = place.level;
    unsigned size = sf_bucket_size(place);
    size_t from = 0;
    size_t to = sf_level_key_bits(level, size + 1);
    if (mode.indexed && mode.only_reads) {
        struct sf_group group =
            sf_indexed_group(place, sf_indexed_slot(level, code) / SF_GROUP_SLOTS);
        from = group.at;
        to = sf_indexed_quotient_at(level, group, group.size + 1);
    }
    list = sf_collect_lines(list, sf_bucket_keys(place), from, to);
    if (mode.valued && level->has_values)
        list = sf_collect_lines(list, sf_bucket_values(place), 0,
                                8 * sf_value_bytes(size, level->spec.value_bits));
    return list;
}

SF_INLINE void sf_prefetch_blocks(struct sf_mode mode, const struct sf_table *table,
                                  const uint64_t *codes, size_t from, size_t to)
{
    const uint8_t *list[SF_BURST * SF_BLOCK_LINES + SF_LINE_RUN];
    const uint8_t **end = list;
    for (size_t i = from; i < to; i++)
        end = sf_collect_bucket_lines(end, mode, sf_mode_place(mode, table, codes[i]), codes[i]);
#pragma GCC unroll 4
    for (const uint8_t **line = list; line < end; line++)
        sf_prefetch(*line);
}

/* Fills the pipeline. */
SF_INLINE void sf_prefetch_first(struct sf_mode mode, const struct sf_table *table,
                                 const uint64_t *codes, size_t n)
{
    sf_prefetch_buckets(mode, table, codes, 0, SF_MIN(n, SF_BUCKETS_AHEAD));
    for (size_t from = 0; from < SF_MIN(n, SF_BLOCKS_AHEAD); from += SF_BURST)
        sf_prefetch_blocks(mode, table, codes, from, SF_MIN(n, from + SF_BURST));
}

/* Keeps the pipeline full while code number i is served. */
SF_INLINE void sf_prefetch_next(struct sf_mode mode, const struct sf_table *table,
                                const uint64_t *codes, size_t n, size_t i)
{
    if (i % SF_BURST != 0)
        return;
    size_t buckets = i + SF_BUCKETS_AHEAD;
    size_t blocks = i + SF_BLOCKS_AHEAD;
    sf_prefetch_buckets(mode, table, codes, buckets, SF_MIN(n, buckets + SF_BURST));
    sf_prefetch_blocks(mode, table, codes, blocks, SF_MIN(n, blocks + SF_BURST));
}

/* ---- A code at a time ----
 *
 * A burst of whole blocks is a hundred lines, and many of those are still missing when they are
 * needed. So the changes of an indexed table spread their prefetches. */

/* Prefetching a few lines too many costs less than a mispredicted branch; 8 cover most blocks. */
SF_INLINE void sf_prefetch_bytes(const uint8_t *block, size_t bytes)
{
    enum { RUN = 8 };
    size_t done = 0;
    do {
#pragma GCC unroll 8
        for (size_t i = 0; i < RUN; i++, done += SF_CACHE_LINE)
            sf_prefetch(block + done);
    } while (done < bytes);
}

/* sf_prefetch_next for a change, with an equal share of the work at every i. */
SF_INLINE void sf_prefetch_evenly(struct sf_mode mode, const struct sf_table *table,
                                  const uint64_t *codes, size_t n, size_t i)
{
    enum { BLOCKS_AHEAD = 16, BUCKETS_AHEAD = 32 };
    if (i + BUCKETS_AHEAD < n)
        sf_prefetch_buckets(mode, table, codes + i + BUCKETS_AHEAD, 0, 1);
    if (i + BLOCKS_AHEAD >= n)
        return;
    struct sf_place place = sf_mode_place(mode, table, codes[i + BLOCKS_AHEAD]);
    unsigned size = sf_bucket_size(place);
    sf_prefetch_bytes(sf_bucket_keys(place), sf_level_key_bytes(place.level, size));
    if (mode.valued && place.level->has_values) {
        const uint8_t *values = sf_bucket_values(place);
        size_t bytes = sf_value_bytes(size, place.level->spec.value_bits);
        for (size_t done = 0; done < bytes + SF_CACHE_LINE; done += SF_CACHE_LINE)
            sf_prefetch(values + done);
    }
}

#endif
