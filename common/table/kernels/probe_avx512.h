/* AVX-512 versions (sf_wide_*) of the routines in probe.h, with a code in each lane. The macros at
 * the end substitute them for the portable ones. */
#ifndef SF_TABLE_KERNELS_PROBE_AVX512_H
#define SF_TABLE_KERNELS_PROBE_AVX512_H

#include "common/table/kernels/probe.h"

#ifdef __AVX512F__

#define sf_vector_times(a, b) SF_INTRINSIC(mul_epu32, a, b) /* of numbers below 2^32 */
#define sf_vector_popcount(words) ((sf_vector)_mm512_popcnt_epi64((__m512i)(words)))
#define sf_vector_test(a, b) _mm512_test_epi64_mask((__m512i)(a), (__m512i)(b))
#define sf_vector_greater(a, b) _mm512_cmpgt_epu64_mask((__m512i)(a), (__m512i)(b))
#define sf_vector_where(mask, a, b) \
    ((sf_vector)_mm512_mask_blend_epi64(mask, (__m512i)(b), (__m512i)(a)))

/* 128 bits in each lane. */
struct sf_pairs {
    sf_vector low, high;
};

SF_INLINE __m512i sf_load_every_other(const uint8_t *base, const volatile uint64_t *offsets)
{
    __m512i four = _mm512_castsi128_si512(_mm_loadu_si128((const void *)(base + offsets[0])));
    four = _mm512_inserti32x4(four, _mm_loadu_si128((const void *)(base + offsets[2])), 1);
    four = _mm512_inserti32x4(four, _mm_loadu_si128((const void *)(base + offsets[4])), 2);
    return _mm512_inserti32x4(four, _mm_loadu_si128((const void *)(base + offsets[6])), 3);
}

/* Gathers 16 bytes for each lane. Interleaving the even lanes' loads with the odd lanes' puts the
 * low words in lane order in one vector, and the high words in another. */
SF_INLINE struct sf_pairs sf_pairs_load(const void *base, sf_vector offsets)
{
    /* Volatile, since reading the lanes from memory beats extracting them. */
    volatile union {
        sf_vector all;
        uint64_t each[SF_PROBE_LANES];
    } lanes = {offsets};
    __m512i even = sf_load_every_other(base, lanes.each);
    __m512i odd = sf_load_every_other(base, lanes.each + 1);
    return (struct sf_pairs){SF_INTRINSIC(unpacklo_epi64, even, odd),
                             SF_INTRINSIC(unpackhi_epi64, even, odd)};
}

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

struct sf_groups {
    sf_vector counts, block; /* of the buckets; the block's first bit in the arena */
    sf_vector at, before, size;
};

SF_INLINE sf_vector sf_wide_slots(const struct sf_level *level, sf_vector codes)
{
    return (codes >> (64 - level->skipped)) % SF_GROUP_SLOTS;
}

SF_INLINE struct sf_groups sf_wide_groups(const struct sf_level *level, sf_vector codes)
{
    sf_vector slot = codes >> (64 - level->skipped);
    struct sf_pairs bucket =
        sf_pairs_load(level->buckets,
                      sf_vector_times(slot >> SF_SLOT_BITS, sf_vector_of(sizeof *level->buckets)));
    sf_vector first_slot = slot & (SF_SLOTS - SF_GROUP_SLOTS);
    sf_vector count_at = first_slot / SF_GROUP_SLOTS * 8;

    struct sf_groups groups = {
        .counts = bucket.low,
        .block = (bucket.high & UINT32_MAX) << (level->keys.unit_shift + 3),
        .before = sf_vector_shr(bucket.low << 8, count_at) & 0xff,
    };
    groups.size = (sf_vector_shr(bucket.low, count_at) & 0xff) - groups.before;
    groups.at =
        groups.block + first_slot + sf_vector_times(groups.before, sf_vector_of(level->per_key));
    return groups;
}

SF_INLINE bool sf_wide_too_long(sf_vector sizes)
{
    return sf_vector_greater(sizes, sf_vector_of(SF_GROUP_IN_A_WORD)) != 0;
}

struct sf_runs {
    sf_vector first, at; /* the run's start: in keys of the group, and in bits of the arena */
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

/* sf_indexed_run and sf_indexed_compare in each lane, for groups at `at` with `size` keys. */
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
    struct sf_runs runs = {.first = start - slot, .at = at};

    struct sf_lanes lanes = level->half_lanes;
    sf_vector span = sf_vector_of(lanes.span);
    sf_vector wanted = (codes << level->skipped >> (64 - level->stored)) * lanes.lows;
    /* A pass compares two spans of quotients. A lane stays open until a match or its run's end. */
    for (__mmask8 open = 1; open != 0; at = sf_vector_where(open, at + 2 * span, at)) {
        struct sf_pairs pairs = sf_pairs_load(level->keys.base, at / 8);
        pairs =
            (struct sf_pairs){sf_pairs_window(pairs, at % 8), sf_vector_shr(pairs.high, at % 8)};
        sf_wide_compare(lanes, pairs.low, wanted, length, &runs);
        length = sf_vector_sub_sat(length, span);
        sf_wide_compare(lanes, sf_pairs_window(pairs, span), wanted, length, &runs);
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

SF_INLINE void sf_wide_start(struct sf_level *level, const uint64_t *codes, struct sf_probe *probe)
{
    struct sf_groups groups = sf_wide_groups(level, sf_vector_load(codes));
    sf_vector_store(probe->at, groups.at);
    sf_vector_store(probe->size, groups.size);

    sf_vector slot = sf_wide_slots(level, sf_vector_load(codes));
    sf_vector likely = sf_vector_times(slot + 1, groups.size) / SF_GROUP_SLOTS;
    sf_vector run = groups.at + SF_GROUP_SLOTS + groups.size +
                    sf_vector_times(likely, sf_vector_of(level->width));
    sf_vector_store(probe->first, groups.at / 8);
    sf_vector_store(probe->last, run / 8 + 18);
}

SF_INLINE void sf_wide_finish(struct sf_level *level, const uint64_t *codes,
                              const struct sf_probe *probe, bool *found)
{
    sf_vector size = sf_vector_load(probe->size);
    if (SF_UNLIKELY(sf_wide_too_long(size)))
        sf_probe_finish(level, codes, probe, found);
    else
        sf_wide_store_flags(
            found,
            sf_wide_runs(level, sf_vector_load(codes), sf_vector_load(probe->at), size).found);
}

SF_INLINE void sf_wide_seek(struct sf_level *level, const uint64_t *codes, struct sf_spots *spots)
{
    struct sf_groups groups = sf_wide_groups(level, sf_vector_load(codes));
    if (SF_UNLIKELY(sf_wide_too_long(groups.size))) {
        sf_probe_seek(level, codes, spots);
        return;
    }
    struct sf_runs runs = sf_wide_runs(level, sf_vector_load(codes), groups.at, groups.size);
    sf_vector slot = sf_wide_slots(level, sf_vector_load(codes));
    sf_vector_store(spots->counts, groups.counts);
    sf_vector_store(spots->rank, groups.before + runs.first + runs.below);
    sf_vector_store(spots->at, runs.at - groups.block +
                                   sf_vector_times(runs.below, sf_vector_of(level->width)));
    sf_vector_store(spots->mark, groups.at - groups.block + slot + runs.first + runs.below);
    sf_wide_store_flags(spots->found, runs.found);
}

#define sf_probe_start sf_wide_start
#define sf_probe_finish sf_wide_finish
#define sf_probe_seek sf_wide_seek

#endif
#endif
