/* AVX-512 versions (sf_wide_*) of the routines in probe.h, with a code in each lane. The macros at
 * the end substitute them for the portable ones. */
#ifndef SF_TABLE_KERNELS_PROBE_AVX512_H
#define SF_TABLE_KERNELS_PROBE_AVX512_H

#include "common/table/kernels/probe_wide.h"

#ifdef __AVX512F__

#define sf_vector_popcount(words) ((sf_vector)_mm512_popcnt_epi64((__m512i)(words)))
#define sf_vector_test(a, b) _mm512_test_epi64_mask((__m512i)(a), (__m512i)(b))
#define sf_vector_greater(a, b) _mm512_cmpgt_epu64_mask((__m512i)(a), (__m512i)(b))
#define sf_vector_where(mask, a, b) \
    ((sf_vector)_mm512_mask_blend_epi64(mask, (__m512i)(b), (__m512i)(a)))

/* The 64 bits from `at` on, for `at` below 64. */
SF_INLINE sf_vector sf_pairs_window(struct sf_pairs pairs, sf_vector at)
{
    return (sf_vector)_mm512_shrdv_epi64((__m512i)pairs.low, (__m512i)pairs.high, (__m512i)at);
}

/* sf_bits_select in each lane: a binary search for the largest left shift that keeps more than
 * `rank` set bits. That shift brings the wanted bit to position 63. */
SF_INLINE sf_vector sf_vector_select(sf_vector words, sf_vector rank)
{
    sf_vector above = {0};
#pragma GCC unroll 6
    for (uint64_t step = 32; step > 0; step /= 2) {
        sf_vector left = sf_vector_popcount(sf_vector_shl(words, above | step));
        above = sf_vector_where(sf_vector_greater(left, rank), above | step, above);
    }
    return 63 - above;
}

SF_INLINE bool sf_wide_too_long(sf_vector sizes)
{
    return sf_vector_greater(sizes, sf_vector_of(SF_GROUP_IN_A_WORD)) != 0;
}

struct sf_runs {
    sf_vector first, at; /* the run's start: in keys of the group, and in bits of the arena */
    sf_vector length;    /* in bits */
    sf_vector below;     /* the quotients that are less than the code's */
    __mmask8 found;
};

SF_INLINE void sf_wide_compare(struct sf_lanes lanes, sf_vector fields, sf_vector wanted,
                               sf_vector length, struct sf_runs *runs)
{
    sf_vector inside = ~sf_vector_shl(sf_vector_of(UINT64_MAX), length);
    runs->found |= sf_vector_test(SF_LANES_EQUAL(lanes, fields, wanted), inside);
    runs->below += sf_vector_popcount(SF_LANES_LESS(lanes, fields, wanted) & inside);
}

/* sf_indexed_run in each lane, for groups at `at` with `size` keys. */
SF_INLINE struct sf_runs sf_wide_runs(const struct sf_level *level, sf_vector codes, sf_vector at,
                                      sf_vector size)
{
    sf_vector slot = sf_wide_slots(level, codes);
    sf_vector ends = ~sf_pairs_window(sf_pairs_load(level->keys.base, at / 8), at % 8);
    sf_vector start = sf_vector_select(ends << 1 | 1, slot);
    ends = sf_vector_shr(ends, start);
    sf_vector width = sf_vector_of(level->width);
    /* (x - 1) & ~x has a 1 for each trailing zero of x: here, for each key of the run. */
    sf_vector length = sf_vector_times(sf_vector_popcount((ends - 1) & ~ends), width);
    at += SF_GROUP_SLOTS + size + sf_vector_times(start - slot, width);
    return (struct sf_runs){.first = start - slot, .at = at, .length = length};
}

/* sf_indexed_compare in each lane. */
SF_INLINE struct sf_runs sf_wide_search(const struct sf_level *level, sf_vector codes,
                                        struct sf_runs runs)
{
    sf_vector at = runs.at, length = runs.length;
    struct sf_lanes lanes = {sf_bits_low(level->lanes.lows, level->half_span),
                             sf_bits_low(level->lanes.highs, level->half_span), level->half_span};
    sf_vector span = sf_vector_of(lanes.span);
    sf_vector wanted = (codes << level->skipped >> (64 - level->stored)) * lanes.lows;
    /* A pass compares two spans of quotients. A lane stays open until a match or its run's end. */
    for (__mmask8 open = 1; open != 0; at = sf_vector_where(open, at + 2 * span, at)) {
        struct sf_pairs pairs = sf_pairs_load(level->keys.base, at / 8);
        pairs =
            (struct sf_pairs){sf_pairs_window(pairs, at % 8), sf_vector_shr(pairs.high, at % 8)};
        sf_wide_compare(lanes, SF_WITHOUT_VALUES(level, pairs.low), wanted, length, &runs);
        length = sf_vector_sub_sat(length, span);
        sf_wide_compare(lanes, SF_WITHOUT_VALUES(level, sf_pairs_window(pairs, span)), wanted,
                        length, &runs);
        length = sf_vector_where(runs.found, sf_vector_of(0), sf_vector_sub_sat(length, span));
        open = sf_vector_test(length, length);
    }
    return runs;
}

/* pdep spreads the mask's eight bits over eight bools. */
SF_INLINE void sf_wide_store_flags(bool *flags, __mmask8 mask)
{
    sf_store64(flags, _pdep_u64(mask, SF_EACH_BYTE));
}

SF_INLINE void sf_wide_narrow(const struct sf_level *level, const uint64_t *codes,
                              struct sf_probe *restrict probe)
{
    sf_vector size = sf_vector_load(probe->size);
    if (SF_UNLIKELY(sf_wide_too_long(size)))
        return;
    struct sf_runs runs =
        sf_wide_runs(level, sf_vector_load(codes), sf_vector_load(probe->at), size);
    sf_vector_store(probe->run_at, runs.at);
    sf_vector_store(probe->run_bits, runs.length);
    /* Volatile, as in sf_pairs_load. The prefetch is of the end of sf_wide_search's first load. */
    const volatile uint64_t *run_at = probe->run_at;
#pragma GCC unroll 8
    for (size_t lane = 0; lane < SF_PROBE_LANES; lane++)
        __builtin_prefetch(level->keys.base + run_at[lane] / 8 + 15);
}

SF_INLINE void sf_wide_finish(struct sf_level *level, const uint64_t *codes,
                              const struct sf_probe *probe, bool *found)
{
    if (SF_UNLIKELY(sf_wide_too_long(sf_vector_load(probe->size)))) {
        sf_probe_finish(level, codes, probe, found);
        return;
    }
    struct sf_runs runs = {.at = sf_vector_load(probe->run_at),
                           .length = sf_vector_load(probe->run_bits)};
    sf_wide_store_flags(found, sf_wide_search(level, sf_vector_load(codes), runs).found);
}

SF_INLINE void sf_wide_seek(struct sf_level *level, const uint64_t *codes, struct sf_spots *spots)
{
    struct sf_groups groups = sf_wide_groups(level, sf_vector_load(codes));
    if (SF_UNLIKELY(sf_wide_too_long(groups.size))) {
        sf_probe_seek(level, codes, spots);
        return;
    }
    struct sf_runs runs = sf_wide_runs(level, sf_vector_load(codes), groups.at, groups.size);
    runs = sf_wide_search(level, sf_vector_load(codes), runs);
    sf_vector slot = sf_wide_slots(level, sf_vector_load(codes));
    sf_vector_store(spots->counts, groups.counts);
    sf_vector_store(spots->rank, groups.before + runs.first + runs.below);
    sf_vector_store(spots->at, runs.at - groups.block +
                                   sf_vector_times(runs.below, sf_vector_of(level->width)));
    sf_vector_store(spots->mark, groups.at - groups.block + slot + runs.first + runs.below);
    sf_wide_store_flags(spots->found, runs.found);
}

#undef sf_probe_narrow
#define sf_probe_narrow sf_wide_narrow
#define sf_probe_finish sf_wide_finish
#define sf_probe_seek sf_wide_seek

#endif
#endif
