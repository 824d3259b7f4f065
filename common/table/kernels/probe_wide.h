/* The first step of a probe, with a code in each lane of a vector: what probe_avx2.h and
 * probe_avx512.h have in common. */
#ifndef SF_TABLE_KERNELS_PROBE_WIDE_H
#define SF_TABLE_KERNELS_PROBE_WIDE_H

#include "common/table/kernels/probe.h"

#ifdef __AVX2__

enum { SF_VECTOR_LANES = sizeof(sf_vector) / sizeof(uint64_t) };

#define sf_vector_times(a, b) SF_INTRINSIC(mul_epu32, a, b) /* of numbers below 2^32 */

/* 128 bits in each lane. */
struct sf_pairs {
    sf_vector low, high;
};

SF_INLINE sf_vector sf_load_every_other(const uint8_t *base, const volatile uint64_t *offsets)
{
#ifdef __AVX512F__
    __m512i four = _mm512_castsi128_si512(_mm_loadu_si128((const void *)(base + offsets[0])));
    four = _mm512_inserti32x4(four, _mm_loadu_si128((const void *)(base + offsets[2])), 1);
    four = _mm512_inserti32x4(four, _mm_loadu_si128((const void *)(base + offsets[4])), 2);
    return (sf_vector)_mm512_inserti32x4(four, _mm_loadu_si128((const void *)(base + offsets[6])),
                                         3);
#else
    return (sf_vector)_mm256_loadu2_m128i((const void *)(base + offsets[2]),
                                          (const void *)(base + offsets[0]));
#endif
}

/* Gathers 16 bytes for each lane. Interleaving the even lanes' loads with the odd lanes' puts the
 * low words in lane order in one vector, and the high words in another. */
SF_INLINE struct sf_pairs sf_pairs_load(const void *base, sf_vector offsets)
{
    /* Volatile, since reading the lanes from memory beats extracting them. */
    volatile union {
        sf_vector all;
        uint64_t each[SF_VECTOR_LANES];
    } lanes = {offsets};
    sf_vector even = sf_load_every_other(base, lanes.each);
    sf_vector odd = sf_load_every_other(base, lanes.each + 1);
    return (struct sf_pairs){SF_INTRINSIC(unpacklo_epi64, even, odd),
                             SF_INTRINSIC(unpackhi_epi64, even, odd)};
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

SF_INLINE void sf_wide_start(struct sf_level *level, const uint64_t *codes, struct sf_probe *probe)
{
#pragma GCC unroll 2
    for (size_t lane = 0; lane < SF_PROBE_LANES; lane += SF_VECTOR_LANES) {
        struct sf_groups groups = sf_wide_groups(level, sf_vector_load(codes + lane));
        sf_vector_store(probe->at + lane, groups.at);
        sf_vector_store(probe->size + lane, groups.size);

        sf_vector slot = sf_wide_slots(level, sf_vector_load(codes + lane));
        sf_vector likely = sf_vector_times(slot + 1, groups.size) / SF_GROUP_SLOTS;
        sf_vector run = groups.at + SF_GROUP_SLOTS + groups.size +
                        sf_vector_times(likely, sf_vector_of(level->width));
        sf_vector_store(probe->first + lane, groups.at / 8);
        sf_vector_store(probe->last + lane, run / 8 + 18);
    }
}

#define sf_probe_start sf_wide_start

#endif
#endif
