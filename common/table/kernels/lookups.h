/* Lookups in a table that has levels. */
#ifndef SF_TABLE_KERNELS_LOOKUPS_H
#define SF_TABLE_KERNELS_LOOKUPS_H

#include "common/table/kernels/prefetch.h"
#include "common/table/kernels/probe_avx2.h"
#include "common/table/kernels/probe_avx512.h"
#include "common/table/kernels/scanned.h"

/* A batched lookup goes in rounds of probes. It prefetches a round's buckets, some rounds
 * later its groups, and some later again it narrows and then finishes their search. Short rounds
 * spread the prefetches, but AVX-512's long chains of steps need several probes to overlap. */
#ifdef __AVX512F__
enum { SF_ROUND_PROBES = 4, SF_ROUNDS_TO_START = 1, SF_ROUNDS_TO_FINISH = 2 };
#else
enum { SF_ROUND_PROBES = 1, SF_ROUNDS_TO_START = 2, SF_ROUNDS_TO_FINISH = 4 };
#endif
enum { SF_LEVELS_CHUNK = 512 };

SF_INLINE struct sf_spot sf_seek(bool indexed, struct sf_place place, uint64_t code)
{
    return indexed ? sf_indexed_seek(place, code) : sf_scanned_seek(place, code);
}

SF_INLINE bool sf_find_one(bool indexed, const struct sf_table *table, uint64_t code,
                           uint64_t *value)
{
    if (indexed && value == NULL && table->levels->phase == SF_SETTLED)
        return sf_indexed_has(sf_place_in(table, SF_COARSE, code), code);
    struct sf_place place = sf_place_of(table, code);
    struct sf_spot spot = sf_seek(indexed, place, code);
    if (value != NULL)
        *value = spot.found ? sf_spot_value(place, spot) : 0;
    return spot.found;
}

/* sf_find_one without the value, cut down for a settled indexed table. Successive calls overlap
 * their cache misses only as far as the reorder buffer reaches, so every instruction counts. */
SF_INLINE bool sf_has(const struct sf_table *table, uint64_t code)
{
    enum {
        LOADED = 57,      /* the bits that one load gives, wherever they start */
        LIKELY_BYTES = 56 /* of a group */
    };
    struct sf_level *level = table->levels->at[SF_COARSE];
    if (table->levels->phase != SF_SETTLED || level->width > LOADED / 3)
        return table->levels->kernels->indexed.find_one(table, code, NULL);

    uint64_t slot = code >> (-level->skipped & 63); /* 64 - skipped: the bucket and slot bits */
    struct sf_place place = {level, level->buckets + slot / SF_SLOTS};
    struct sf_group group = sf_indexed_group(place, slot / SF_GROUP_SLOTS % SF_GROUPS);
    if (SF_UNLIKELY(group.size >= LOADED - SF_GROUP_SLOTS))
        return table->levels->kernels->indexed.find_one(table, code, NULL);

    const uint8_t *block = sf_bucket_keys(place);
    size_t at = sf_indexed_quotient_at(level, group, 0);
    slot %= SF_GROUP_SLOTS;
    __builtin_prefetch(block + group.at / 8 + LIKELY_BYTES);

    /* sf_indexed_run and sf_indexed_compare, with one load each. */
    uint64_t ends = ~(sf_load64(block + group.at / 8) >> group.at % 8);
    unsigned start = sf_bits_select(ends << 1 | 1, (unsigned)slot);
    unsigned length = sf_lowest_bit(ends >> start) * level->width;
    at += (start - slot) * level->width;
    uint64_t word = SF_WITHOUT_VALUES(level, sf_load64(block + at / 8) >> at % 8);
    uint64_t wanted = sf_level_quotient(level, code) * level->lanes.lows;
    bool found =
        sf_bits_low(SF_LANES_EQUAL(level->lanes, word, wanted), SF_MIN(length, LOADED)) != 0;
    /* Not found, and the run goes on past the load: both tests in one branch. */
    if (SF_UNLIKELY((length > LOADED) > found))
        return table->levels->kernels->indexed.find_one(table, code, NULL);
    return found;
}

/* The first code of probe number i. The last probe overlaps the one before, to fill its lanes. */
SF_INLINE size_t sf_probe_offset(size_t i, size_t n)
{
    return SF_MIN(i * SF_PROBE_LANES, n - SF_PROBE_LANES);
}

/* A round is up to SF_ROUND_PROBES probes, starting with probe number `from`. */

SF_INLINE void sf_round_prefetch_buckets(struct sf_level *level, const uint64_t *codes, size_t n,
                                         size_t from)
{
    for (size_t i = from; i < from + SF_ROUND_PROBES && i * SF_PROBE_LANES < n; i++)
#pragma GCC unroll 8
        for (size_t lane = 0; lane < SF_PROBE_LANES; lane++)
            sf_prefetch_bucket(sf_level_place(level, codes[sf_probe_offset(i, n) + lane]).bucket);
}

SF_INLINE void sf_round_start(struct sf_level *level, const uint64_t *codes, size_t n, size_t from,
                              struct sf_probe *probes)
{
    size_t count = 0;
    for (; count < SF_ROUND_PROBES && (from + count) * SF_PROBE_LANES < n; count++)
        sf_probe_start(level, codes + sf_probe_offset(from + count, n), &probes[count]);
    for (size_t i = 0; i < count; i++)
#pragma GCC unroll 8
        for (size_t lane = 0; lane < SF_PROBE_LANES; lane++)
            sf_prefetch(level->keys.base + probes[i].first[lane]);
    for (size_t i = 0; i < count; i++)
#pragma GCC unroll 8
        for (size_t lane = 0; lane < SF_PROBE_LANES; lane++)
            sf_prefetch(level->keys.base + probes[i].last[lane]);
}

SF_INLINE void sf_round_narrow(struct sf_level *level, const uint64_t *codes, size_t n, size_t from,
                               struct sf_probe *probes)
{
    for (size_t i = 0; i < SF_ROUND_PROBES && (from + i) * SF_PROBE_LANES < n; i++)
        sf_probe_narrow(level, codes + sf_probe_offset(from + i, n), &probes[i]);
}

SF_INLINE void sf_round_finish(struct sf_level *level, const uint64_t *codes, size_t n, size_t from,
                               const struct sf_probe *probes, bool *found)
{
    for (size_t i = 0; i < SF_ROUND_PROBES && (from + i) * SF_PROBE_LANES < n; i++) {
        size_t at = sf_probe_offset(from + i, n);
        sf_probe_finish(level, codes + at, &probes[i], found + at);
    }
}

/* Batched membership, the hottest path; n is at least SF_PROBE_LANES. */
static void sf_find_in_level(const struct sf_level *shared, const uint64_t *codes, size_t n,
                             bool *found)
{
    enum { RING = SF_ROUNDS_TO_FINISH + 1, LAG = SF_ROUNDS_TO_START + SF_ROUNDS_TO_FINISH };
    struct sf_level level = *shared; /* a copy that no store can alias stays in registers */
    struct sf_probe ring[RING][SF_ROUND_PROBES] = {0};
    size_t rounds = (n - 1) / (SF_ROUND_PROBES * SF_PROBE_LANES) + 1;
    for (size_t step = 0; step < rounds + LAG; step++) {
        /* At first these wrap around. */
        size_t starting = step - SF_ROUNDS_TO_START, finishing = step - LAG;
        size_t narrowing = finishing + 1;
        sf_round_prefetch_buckets(&level, codes, n, step * SF_ROUND_PROBES);
        if (starting < rounds)
            sf_round_start(&level, codes, n, starting * SF_ROUND_PROBES, ring[starting % RING]);
        if (narrowing < rounds)
            sf_round_narrow(&level, codes, n, narrowing * SF_ROUND_PROBES, ring[narrowing % RING]);
        if (finishing < rounds)
            sf_round_finish(&level, codes, n, finishing * SF_ROUND_PROBES, ring[finishing % RING],
                            found);
    }
}

/* The same during a resize, for up to SF_LEVELS_CHUNK codes, which are first sorted by level. */
SF_INLINE void sf_find_in_levels(const struct sf_table *table, const uint64_t *codes, size_t n,
                                 bool *found)
{
    const struct sf_mode mode = {.indexed = true, .only_reads = true};
    uint64_t shares[2][SF_LEVELS_CHUNK];
    uint16_t origins[2][SF_LEVELS_CHUNK];
    size_t sizes[2] = {0};
    sf_prefetch_buckets(mode, table, codes, 0, n);
    for (size_t i = 0; i < n; i++) {
        size_t which = sf_place_of(table, codes[i]).level == table->levels->at[SF_FINE];
        shares[which][sizes[which]] = codes[i];
        origins[which][sizes[which]++] = (uint16_t)i;
    }
    for (size_t which = 0; which < 2; which++) {
        if (sizes[which] == 0)
            continue;
        for (size_t i = sizes[which]; i < SF_PROBE_LANES; i++)
            shares[which][i] = shares[which][0];
        bool answers[SF_LEVELS_CHUNK];
        sf_find_in_level(table->levels->at[which], shares[which],
                         SF_MAX(sizes[which], SF_PROBE_LANES), answers);
        for (size_t i = 0; i < sizes[which]; i++)
            found[origins[which][i]] = answers[i];
    }
}

/* Batched lookups with values, for SF_PROBE_LANES to SF_LEVELS_CHUNK codes. Only those that are
 * there are sought, in groups that the test of membership has just brought into the cache. */
static void sf_find_values_in_level(const struct sf_level *shared, const uint64_t *codes, size_t n,
                                    bool *found, uint64_t *values)
{
    struct sf_level level = *shared; /* a copy that no store can alias stays in registers */
    uint64_t present[SF_LEVELS_CHUNK + SF_PROBE_LANES];
    uint16_t origins[SF_LEVELS_CHUNK];
    size_t count = 0;
    sf_find_in_level(shared, codes, n, found);
    memset(values, 0, n * sizeof *values);
#pragma GCC unroll 4
    for (size_t i = 0; i < n; count += found[i++])
        origins[count] = (uint16_t)i;
    for (size_t i = 0; i < count; i++) {
        present[i] = codes[origins[i]];
        if (level.values != NULL)
            sf_prefetch(level.values->handles + sf_level_index(&level, present[i]));
    }
    memset(present + count, 0, SF_PROBE_LANES * sizeof *present);

    /* Each probe's values are prefetched before its search, and read after it. */
    for (size_t from = 0; from < count; from += SF_PROBE_LANES) {
        struct sf_place places[SF_PROBE_LANES];
        struct sf_spots spots;
#pragma GCC unroll 8
        for (size_t lane = 0; lane < SF_PROBE_LANES; lane++) {
            places[lane] = sf_level_place(&level, present[from + lane]);
            const uint8_t *block =
                level.has_values ? sf_bucket_values(places[lane]) : level.keys.base;
            __builtin_prefetch(block);
            __builtin_prefetch(block + SF_CACHE_LINE);
        }
        sf_probe_seek(&level, present + from, &spots);
        for (size_t lane = 0; lane < SF_MIN(count - from, SF_PROBE_LANES); lane++)
            values[origins[from + lane]] = sf_spot_value(places[lane], sf_spots_get(&spots, lane));
    }
}

SF_INLINE void sf_find_many(bool indexed, const struct sf_table *table, const uint64_t *codes,
                            size_t n, bool *found, uint64_t *values)
{
    if (indexed && values == NULL && n >= SF_PROBE_LANES) {
        if (table->levels->phase == SF_SETTLED)
            sf_find_in_level(table->levels->at[SF_COARSE], codes, n, found);
        else
            for (size_t i = 0; i < n; i += SF_LEVELS_CHUNK)
                sf_find_in_levels(table, codes + i, SF_MIN(n - i, SF_LEVELS_CHUNK), found + i);
        return;
    }
    while (indexed && table->levels->phase == SF_SETTLED && n >= SF_PROBE_LANES) {
        size_t taken = SF_MIN(n, SF_LEVELS_CHUNK);
        sf_find_values_in_level(table->levels->at[SF_COARSE], codes, taken, found, values);
        codes += taken;
        found += taken;
        values += taken;
        n -= taken;
    }
    const struct sf_mode mode = {indexed, .valued = values != NULL, .only_reads = true};
    if (n > 1)
        sf_prefetch_first(mode, table, codes, n);
    for (size_t i = 0; i < n; i++) {
        sf_prefetch_next(mode, table, codes, n, i);
        found[i] = sf_find_one(indexed, table, codes[i], SF_FROM(values, i));
    }
}

#endif
