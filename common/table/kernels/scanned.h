/* The paper's four layouts. In each a block is an array of quotients in order of arrival, and a
 * lookup scans it. They differ in a quotient's width, in the scan, and in where the values are:
 *
 *     cht     bit-packed, compared a word at a time
 *     single  the same, with the values in the same block
 *     avx     8, 16, 32 or 64 bits, compared a vector at a time
 *     plain   whole keys, compared one by one */
#ifndef SF_TABLE_KERNELS_SCANNED_H
#define SF_TABLE_KERNELS_SCANNED_H

#include "common/table/kernels/gap.h"
#include "common/table/level.h"

/* Each scan returns the bit where the quotient first occurs: `end` or more if it is absent. */

SF_INLINE size_t sf_scan_words(const struct sf_level *level, const uint8_t *block, size_t end,
                               uint64_t quotient)
{
    struct sf_lanes lanes = level->lanes;
    uint64_t wanted = quotient * lanes.lows;
    for (size_t at = 0; at < end; at += lanes.span) {
        uint64_t word = sf_bits_window(block, at);
        uint64_t equal = SF_LANES_EQUAL(lanes, word, wanted);
        if (equal != 0)
            return at + sf_lowest_bit(equal) + 1 - level->width;
    }
    return end;
}

SF_INLINE size_t sf_scan_keys(const struct sf_level *level, const uint8_t *block, size_t end,
                              uint64_t quotient)
{
    uint64_t mask = sf_low_bits(level->width);
    size_t byte = 0;
    while (byte < end / 8 && (sf_load64(block + byte) & mask) != quotient)
        byte += level->width / 8;
    return byte * 8;
}

#ifdef __AVX2__
SF_INLINE size_t sf_scan_vectors(const struct sf_level *level, const uint8_t *block, size_t end,
                                 uint64_t quotient)
{
    uint64_t repeated = quotient * level->lanes.lows; /* a copy in each field */
    __m256i wanted = _mm256_set1_epi64x((long long)repeated);
    for (size_t at = 0; at < end; at += 256) {
        __m256i stored = _mm256_loadu_si256((const void *)(block + at / 8));
        __m256i equal = level->width == 8    ? _mm256_cmpeq_epi8(stored, wanted)
                        : level->width == 16 ? _mm256_cmpeq_epi16(stored, wanted)
                        : level->width == 32 ? _mm256_cmpeq_epi32(stored, wanted)
                                             : _mm256_cmpeq_epi64(stored, wanted);
        uint32_t bytes = (uint32_t)_mm256_movemask_epi8(equal);
        if (bytes != 0)
            return at + 8 * sf_lowest_bit(bytes);
    }
    return end;
}
#else
#define sf_scan_vectors sf_scan_keys
#endif

SF_INLINE struct sf_spot sf_scanned_seek(struct sf_place place, uint64_t code)
{
    const struct sf_level *level = place.level;
    const uint8_t *block = sf_bucket_keys(place);
    size_t end = sf_level_key_bits(level, sf_bucket_size(place));
    uint64_t quotient = sf_level_quotient(level, code);

    size_t at = level->spec.layout == SF_LAYOUT_AVX ? sf_scan_vectors(level, block, end, quotient)
                : level->spec.layout == SF_LAYOUT_PLAIN
                    ? sf_scan_keys(level, block, end, quotient)
                    : sf_scan_words(level, block, end, quotient);
    if (at >= end)
        return (struct sf_spot){.rank = sf_bucket_size(place), .at = end};
    return (struct sf_spot){.found = true, .rank = (unsigned)at / level->width, .at = at};
}

/* Sets the size. Values that share the block move with the end of the quotients. */
SF_INLINE void sf_scanned_resize(struct sf_place place, unsigned size)
{
    if (place.level->spec.layout == SF_LAYOUT_SINGLE) {
        const uint8_t *values = sf_bucket_values(place);
        memmove(sf_bucket_keys(place) + sf_level_key_bytes(place.level, size), values,
                sf_value_bytes(SF_MIN(size, sf_bucket_size(place)), values[0]));
    }
    place.bucket->counts[SF_GROUPS - 1] = (uint8_t)size;
}

SF_INLINE void sf_scanned_insert(struct sf_place place, struct sf_spot spot, uint64_t code)
{
    sf_scanned_resize(place, sf_bucket_size(place) + 1);
    sf_bits_put(sf_bucket_keys(place), spot.at, place.level->width,
                sf_level_quotient(place.level, code));
}

SF_INLINE void sf_scanned_erase(struct sf_place place, struct sf_spot spot)
{
    size_t end = sf_level_key_bits(place.level, sf_bucket_size(place));
    sf_gap_close(sf_bucket_keys(place), (struct sf_gap){spot.at, end, .width = place.level->width});
    sf_scanned_resize(place, sf_bucket_size(place) - 1);
}

SF_INLINE void sf_scanned_unpack(struct sf_place place, uint64_t *restrict codes)
{
    const struct sf_level *level = place.level;
    const uint8_t *block = sf_bucket_keys(place);
    uint64_t start = sf_level_start(level, sf_bucket_index(place));
    for (size_t i = 0; i < sf_bucket_size(place); i++)
        codes[i] =
            start | sf_level_code_bits(level, sf_bits_get(block, i * level->width, level->width));
}

/* `counts` and `block` are zeros. */
SF_INLINE void sf_scanned_pack(const struct sf_level *level, const uint64_t *codes, unsigned size,
                               uint8_t *restrict counts, uint8_t *restrict block)
{
    counts[SF_GROUPS - 1] = (uint8_t)size;
    for (size_t i = 0; i < size; i++)
        sf_bits_or(block, i * level->width, sf_level_quotient(level, codes[i]));
}

#endif
