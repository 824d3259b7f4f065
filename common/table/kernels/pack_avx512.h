/* AVX-512 versions of sf_indexed_unpack and sf_indexed_pack, with a key in each lane. Eight
 * quotients take a whole number of bytes, so the shifts for a group's first eight suit all. */
#ifndef SF_TABLE_KERNELS_PACK_AVX512_H
#define SF_TABLE_KERNELS_PACK_AVX512_H

#include "common/table/kernels/probe_avx512.h"

#ifdef __AVX512F__

#define SF_LANE_NUMBERS (SF_WORD_PLACES / 64)
#define SF_BYTE_NUMBERS UINT64_C(0x0706050403020100)

SF_INLINE bool sf_has_long_group(const uint8_t counts[SF_GROUPS])
{
    /* Each byte minus the one before. Running totals never fall, so nothing borrows. */
    uint64_t sizes = sf_load64(counts) - (sf_load64(counts) << 8);
    return sf_wide_too_long((sf_vector)_mm512_cvtepu8_epi64(_mm_cvtsi64_si128((long long)sizes)));
}

SF_INLINE __mmask8 sf_first_lanes(unsigned n)
{
    return (__mmask8)_bzhi_u32(0xff, n);
}

SF_INLINE void sf_wide_unpack(struct sf_place place, uint64_t *restrict codes)
{
    if (SF_UNLIKELY(sf_has_long_group(place.bucket->counts))) {
        sf_indexed_unpack(place, codes);
        return;
    }
    const struct sf_level level = *place.level;
    const uint8_t *block = sf_bucket_keys(place);
    const __m512i byte_numbers = (__m512i)(SF_LANE_NUMBERS * 8 * SF_EACH_BYTE + SF_BYTE_NUMBERS);
    for (unsigned number = 0; number < SF_GROUPS; number++) {
        struct sf_group group = sf_indexed_group(place, number);
        uint64_t first_slot = sf_bucket_index(place) * SF_SLOTS + number * SF_GROUP_SLOTS;
        /* Compressing 0..63 by the unary string lists the marks' positions. Mark i's position minus
         * i is the zeros before it, which is its key's slot. */
        __m512i slots = _mm512_sub_epi8(
            _mm512_maskz_compress_epi8(sf_bits_window(block, group.at), byte_numbers),
            byte_numbers);

        size_t at = sf_indexed_quotient_at(&level, group, 0);
        sf_vector starts = sf_vector_times(SF_LANE_NUMBERS, sf_vector_of(level.width)) + at % 8;
        /* A byte shuffle that gives each lane the 8 bytes from the start of its quotient. */
        __m512i picks = (__m512i)(starts / 8 * SF_EACH_BYTE + SF_BYTE_NUMBERS);
        const uint8_t *bytes = block + at / 8;
        for (unsigned i = 0; i < group.size; i += SF_PROBE_LANES, bytes += level.width) {
            sf_vector quotients =
                (sf_vector)_mm512_permutexvar_epi8(picks, _mm512_loadu_si512(bytes));
            quotients = sf_vector_shr(quotients, starts % 8) << (64 - level.width) >> level.skipped;
            sf_vector slot = (sf_vector)_mm512_cvtepu8_epi64(_mm512_castsi512_si128(slots));
            _mm512_mask_storeu_epi64(
                codes + group.before + i, sf_first_lanes(group.size - i),
                (__m512i)((first_slot + slot) << (64 - level.skipped) | quotients));
            slots = _mm512_alignr_epi64(slots, slots, 1); /* on to the next eight */
        }
    }
}

/* The running counts of these codes: the sum of sf_indexed_count_step over them. */
SF_INLINE void sf_wide_count(const struct sf_level *level, const uint64_t *codes, unsigned size,
                             uint8_t counts[SF_GROUPS])
{
    sf_vector sums = {0};
    for (unsigned i = 0; i < size; i += SF_PROBE_LANES) {
        __mmask8 lanes = sf_first_lanes(size - i);
        sf_vector slots =
            (sf_vector)_mm512_maskz_loadu_epi64(lanes, codes + i) >> (64 - level->skipped);
        sf_vector steps =
            sf_vector_shl(sf_vector_of(SF_EACH_BYTE), slots % SF_SLOTS / SF_GROUP_SLOTS * 8);
        sums = sf_vector_where(lanes, sums + steps, sums);
    }
    /* _mm512_reduce_add_epi64 would add them as signed numbers, which may overflow. */
    uint64_t total = 0;
    for (size_t lane = 0; lane < sizeof sums / sizeof total; lane++)
        total += sums[lane];
    sf_store64(counts, total);
}

/* Writes a group's quotients, with zeros after them, and returns its unary string. Each lane builds
 * the bytes from its quotient's first up to the next one's first, taking in the top bits of the
 * quotient before. A compress then packs those bytes together. */
SF_INLINE uint64_t sf_wide_pack_group(const struct sf_level *level, const uint64_t *codes,
                                      struct sf_group group, uint8_t *block)
{
    size_t at = sf_indexed_quotient_at(level, group, 0);
    sf_vector starts = sf_vector_times(SF_LANE_NUMBERS, sf_vector_of(level->width)) + at % 8;
    sf_vector shifts = starts % 8;
    __mmask64 own_bytes = _mm512_movepi8_mask(
        (__m512i)~sf_vector_shl(sf_vector_of(UINT64_MAX), (shifts + level->width) / 8 * 8));

    sf_vector marks = {0};
    sf_vector previous = {0};
    uint8_t *bytes = block + at / 8;
    for (unsigned i = 0; i <= group.size; i += SF_PROBE_LANES, bytes += level->width) {
        __mmask8 lanes = sf_first_lanes(group.size - i);
        sf_vector code = (sf_vector)_mm512_maskz_loadu_epi64(lanes, codes + group.before + i);
        sf_vector mark =
            sf_vector_shl(sf_vector_of(1), sf_wide_slots(level, code) + SF_LANE_NUMBERS + i);
        marks = sf_vector_where(lanes, marks | mark, marks);

        sf_vector quotients = code << level->skipped >> (64 - level->width);
        sf_vector packed =
            sf_vector_shl(quotients, shifts) |
            sf_vector_shr(sf_vector_before(previous, quotients), level->width - shifts);
        _mm512_storeu_si512(bytes, _mm512_maskz_compress_epi8(own_bytes, (__m512i)packed));
        previous = quotients;
    }
    return (uint64_t)_mm512_reduce_or_epi64((__m512i)marks);
}

SF_INLINE void sf_wide_pack(struct sf_level *level, const uint64_t *codes, unsigned size,
                            uint8_t *restrict counts, uint8_t *restrict block)
{
    struct sf_bucket bucket;
    sf_wide_count(level, codes, size, bucket.counts);
    if (SF_UNLIKELY(level->width < 8 || sf_has_long_group(bucket.counts))) {
        sf_indexed_pack(level, codes, size, counts, block);
        return;
    }
    memcpy(counts, bucket.counts, SF_GROUPS);
    struct sf_place place = {level, &bucket};
    uint64_t marks[SF_GROUPS];
    for (unsigned number = 0; number < SF_GROUPS; number++)
        marks[number] = sf_wide_pack_group(level, codes, sf_indexed_group(place, number), block);
    for (unsigned number = 0; number < SF_GROUPS; number++)
        sf_bits_or(block, sf_indexed_group(place, number).at, marks[number]);
}

#define sf_indexed_unpack sf_wide_unpack
#define sf_indexed_pack sf_wide_pack

#endif
#endif
