/* Bit strings, lowest bit first. These routines may read and write back bytes just past the bits
 * that they are given, so the memory needs a margin, as an arena has (SF_ARENA_MARGIN). */
#ifndef SF_TABLE_BITS_H
#define SF_TABLE_BITS_H

#include "common/base/bytes.h"

#include <stdbool.h>

#ifdef __AVX2__
#include <immintrin.h>
#endif

#define SF_EACH_BYTE UINT64_C(0x0101010101010101)

/* The lowest n bits of a word; all of it for n from 64 to 255. */
SF_INLINE uint64_t sf_bits_low(uint64_t word, unsigned n)
{
#ifdef __BMI2__
    return _bzhi_u64(word, n);
#else
    return word & sf_low_bits(n);
#endif
}

/* The position of set bit number `rank`, counting from 0. There must be one. */
SF_INLINE unsigned sf_bits_select(uint64_t word, unsigned rank)
{
#ifdef __BMI2__
    /* pdep deposits bit number `rank` of its source at the mask's set bit of that rank. */
    return sf_lowest_bit(_pdep_u64(UINT64_C(1) << rank, word));
#else
    const uint64_t ones = SF_EACH_BYTE;
    const uint64_t tops = ones << 7;
    uint64_t sums = sf_running_bit_counts(word);
    /* Subtracting rank + 1 from each byte leaves its top bit set where the total exceeds `rank`. */
    unsigned skipped = sf_lowest_bit(((sums | tops) - (rank + 1) * ones) & tops) - 7;
    rank -= (uint8_t)(sums << 8 >> skipped);

    /* The same within the first such byte: its bit i goes to byte i, and becomes a 0 or 1 there. */
    sums = (uint8_t)(word >> skipped) * ones & 0x8040201008040201;
    sums = ((sums + 0x7f * ones) >> 7 & ones) * ones;
    return skipped + sf_lowest_bit(((sums | tops) - (rank + 1) * ones) & tops) / 8;
#endif
}

/* The 64 bits from `at` on. The two loads agree where they overlap. */
SF_INLINE uint64_t sf_bits_window(const uint8_t *bits, size_t at)
{
    return sf_load64(bits + at / 8) >> at % 8 | sf_load64(bits + at / 8 + 1) << (8 - at % 8);
}

SF_INLINE uint64_t sf_bits_get(const uint8_t *bits, size_t at, unsigned width)
{
    return sf_bits_low(sf_bits_window(bits, at), width);
}

SF_INLINE void sf_bits_put(uint8_t *bits, size_t at, unsigned width, uint64_t value)
{
    uint8_t *byte = bits + at / 8;
    unsigned shift = at % 8;
    uint64_t mask = sf_bits_low(UINT64_MAX, width);
    sf_store64(byte, (sf_load64(byte) & ~(mask << shift)) | value << shift);
    if (SF_UNLIKELY(shift + width > 64))
        byte[8] = (uint8_t)((byte[8] & ~(mask >> (64 - shift))) | value >> (64 - shift));
}

/* As sf_bits_put, where the bits are still zero. Keeping to whole words lets each call's loads be
 * forwarded from the last call's stores. */
SF_INLINE void sf_bits_or(uint8_t *bits, size_t at, uint64_t value)
{
    uint8_t *word = bits + at / 64 * 8;
    sf_store64(word, sf_load64(word) | value << at % 64);
    sf_store64(word + 8, sf_load64(word + 8) | value >> 1 >> (63 - at % 64));
}

/* ---- Writing a string from start to end, with no branch ---- */

enum { SF_WRITER_BITS = 56 };

/* Initialise only `next`. The writer overwrites up to 8 bytes past the end of the string. */
struct sf_writer {
    uint8_t *next;
    uint64_t pending; /* the bits of an unfinished byte */
    unsigned count;
};

/* `value` has no bit beyond its width, which is at most SF_WRITER_BITS. */
SF_INLINE void sf_writer_put(struct sf_writer *writer, uint64_t value, unsigned width)
{
    writer->pending |= value << writer->count;
    sf_store64(writer->next, writer->pending);
    writer->count += width;
    writer->next += writer->count / 8;
    writer->pending >>= writer->count / 8 * 8;
    writer->count %= 8;
}

/* The same for a width of up to 64. */
SF_INLINE void sf_writer_put_long(struct sf_writer *writer, uint64_t value, unsigned width)
{
    if (SF_UNLIKELY(width > SF_WRITER_BITS)) {
        sf_writer_put(writer, (uint32_t)value, 32);
        value >>= 32;
        width -= 32;
    }
    sf_writer_put(writer, value, width);
}

/* ---- SWAR: comparing all the fields of a word at once ---- */

struct sf_lanes {
    uint64_t lows, highs; /* the lowest bit of each whole field, and the highest */
    unsigned span;        /* the bits that they cover */
};

SF_INLINE struct sf_lanes sf_lanes_of(unsigned width)
{
    struct sf_lanes lanes = {0};
    for (; lanes.span + width <= 64; lanes.span += width)
        lanes.lows |= UINT64_C(1) << lanes.span;
    lanes.highs = lanes.lows << (width - 1);
    return lanes;
}

/* Both macros take words or vectors, and answer in the highest bit of each field.
 *
 * EQUAL: an equal field is 0 in a ^ b, and subtracting 1 sets its clear high bit. The borrow may
 * falsely flag later fields, so only the first flag is exact.
 * LESS: a's high bit is 0 and b's is 1, or they agree and subtracting the lower bits borrows.
 * Setting a's high bits and clearing b's keeps each borrow within its field. */
#define SF_LANES_EQUAL(lanes, a, b) ((((a) ^ (b)) - (lanes).lows) & ~((a) ^ (b)) & (lanes).highs)
#define SF_LANES_LESS(lanes, a, b)                                                        \
    (((~(a) & (b)) | ~(((a) ^ (b)) | (((a) | (lanes).highs) - ((b) & ~(lanes).highs)))) & \
     (lanes).highs)

#endif
