/* Inserting a field into a bit string, and removing one: a single pass, in as many words at a time
 * as the processor takes. It reads and writes whole aligned vectors, and changes no bit outside
 * the string. */
#ifndef SF_TABLE_KERNELS_GAP_H
#define SF_TABLE_KERNELS_GAP_H

#include "common/table/bits.h"

/* A field at `at` in a string that ends at `end`. Positions are in bits, from before the change. */
struct sf_gap {
    size_t at, end;
    unsigned width;
    bool marked; /* the key's 1 in the unary string, at `mark` before `at`, comes or goes with it */
    size_t mark;
};

/* ---- Vectors of words. A shift by 64 or more, or by a negative count, gives 0. ----
 *
 * SF_WORD_PLACES is the bit where each word starts. If the vector b follows a in memory,
 * sf_vector_before has the word before each of b's, and sf_vector_after that after each of a's. */

#if defined(__AVX512F__)
typedef uint64_t sf_vector __attribute__((vector_size(64)));
#define SF_WORD_PLACES ((sf_vector){0, 64, 128, 192, 256, 320, 384, 448})
#define SF_INTRINSIC(name, a, b) ((sf_vector)_mm512_##name((__m512i)(a), (__m512i)(b)))
#define sf_vector_before(a, b) ((sf_vector)_mm512_alignr_epi64((__m512i)(b), (__m512i)(a), 7))
#define sf_vector_after(a, b) ((sf_vector)_mm512_alignr_epi64((__m512i)(b), (__m512i)(a), 1))
#elif defined(__AVX2__)
typedef uint64_t sf_vector __attribute__((vector_size(32)));
#define SF_WORD_PLACES ((sf_vector){0, 64, 128, 192})
#define SF_INTRINSIC(name, a, b) ((sf_vector)_mm256_##name((__m256i)(a), (__m256i)(b)))
/* AVX2's alignr stays within 128-bit halves, so it is given a's high half and b's low one. */
#define SF_VECTOR_BETWEEN(a, b) _mm256_permute2x128_si256((__m256i)(a), (__m256i)(b), 0x21)
#define sf_vector_before(a, b) \
    ((sf_vector)_mm256_alignr_epi8((__m256i)(b), SF_VECTOR_BETWEEN(a, b), 8))
#define sf_vector_after(a, b) \
    ((sf_vector)_mm256_alignr_epi8(SF_VECTOR_BETWEEN(a, b), (__m256i)(a), 8))
#else
typedef uint64_t sf_vector;
#define SF_WORD_PLACES UINT64_C(0)
#define sf_vector_before(a, b) (a)
#define sf_vector_after(a, b) (b)
#endif

enum { SF_VECTOR_BITS = 8 * sizeof(sf_vector) };

SF_INLINE sf_vector sf_vector_of(uint64_t word)
{
    return (sf_vector){0} + word;
}

#ifdef __AVX2__
#define sf_vector_shl(words, counts) SF_INTRINSIC(sllv_epi64, words, counts)
#define sf_vector_shr(words, counts) SF_INTRINSIC(srlv_epi64, words, counts)
/* a - b, or 0 if that is negative, for numbers below 2^16. */
#define sf_vector_sub_sat(a, b) SF_INTRINSIC(subs_epu16, a, b)

SF_INLINE sf_vector sf_vector_load(const void *at)
{
    sf_vector words;
    memcpy(&words, at, sizeof words);
    return words;
}

SF_INLINE void sf_vector_store(void *at, sf_vector words)
{
    memcpy(at, &words, sizeof words);
}
#else
#define sf_vector_shl(words, counts) (((words) << (counts) % 64) & -(uint64_t)((counts) < 64))
#define sf_vector_shr(words, counts) (((words) >> (counts) % 64) & -(uint64_t)((counts) < 64))
#define sf_vector_sub_sat(a, b) ((a)-SF_MIN(a, b))
#define sf_vector_load sf_load64
#define sf_vector_store sf_store64
#endif

/* The bits of `low` before `place`, and those of `high` from there on. `places` is the bit where
 * each word starts: its mask is all ones, shifted up by how many of its bits precede `place`. */
SF_INLINE sf_vector sf_vector_splice(sf_vector places, sf_vector low, size_t place, sf_vector high)
{
    sf_vector from =
        sf_vector_shl(sf_vector_of(UINT64_MAX), sf_vector_sub_sat(sf_vector_of(place), places));
    return (low & ~from) | (high & from);
}

/* These shift the whole string by 1 to 64 bits: each word takes in bits from its neighbour. */
SF_INLINE sf_vector sf_vector_raised(sf_vector words, sf_vector before, uint64_t by)
{
    return sf_vector_shl(words, sf_vector_of(by)) | sf_vector_shr(before, sf_vector_of(64 - by));
}

SF_INLINE sf_vector sf_vector_lowered(sf_vector words, sf_vector after, uint64_t by)
{
    return sf_vector_shr(words, sf_vector_of(by)) | sf_vector_shl(after, sf_vector_of(64 - by));
}

/* ---- Gaps ---- */

/* Returns the aligned vector where the change starts, and makes the gap's positions relative to it.
 * That vector may start before `bits`, in which case `skipped` wraps to a negative number. */
SF_INLINE uint8_t *sf_gap_align(uint8_t *bits, struct sf_gap *gap)
{
    size_t first = gap->marked ? gap->mark : gap->at;
    size_t skipped = first - ((uintptr_t)bits * 8 + first) % SF_VECTOR_BITS;
    gap->at -= skipped;
    gap->end -= skipped;
    gap->mark -= skipped;
    return bits + (ptrdiff_t)skipped / 8;
}

/* Bits before the mark stay, those between it and the field move up by 1, and the rest by `by`. */
SF_INLINE void sf_gap_open(uint8_t *bits, struct sf_gap gap, uint64_t value)
{
    uint8_t *start = bits = sf_gap_align(bits, &gap);
    unsigned by = gap.width + gap.marked;
    const uint8_t *last = bits + (gap.end + by - 1) / SF_VECTOR_BITS * sizeof(sf_vector);
    sf_vector words = {0}, result, places = SF_WORD_PLACES;
    for (size_t done = 0;; places += SF_VECTOR_BITS, bits += sizeof words) {
        sf_vector before = sf_vector_before(words, sf_vector_load(bits));
        sf_vector head = words = sf_vector_load(bits);
        if (gap.marked)
            head = sf_vector_splice(places, words, gap.mark, sf_vector_raised(words, before, 1));
        result = sf_vector_splice(places, head, gap.at + by, sf_vector_raised(words, before, by));
        if ((done += SF_VECTOR_BITS) >= gap.at + by)
            break;
        sf_vector_store(bits, result);
    }
    while (bits < last) {
        sf_vector_store(bits, result);
        bits += sizeof words;
        sf_vector before = sf_vector_before(words, sf_vector_load(bits));
        words = sf_vector_load(bits);
        result = sf_vector_raised(words, before, by);
    }
    sf_vector_store(bits, sf_vector_splice(SF_WORD_PLACES, result,
                                           (gap.end + by - 1) % SF_VECTOR_BITS + 1, words));
    sf_bits_put(start, gap.at + gap.marked, gap.width, value);
    if (gap.marked)
        start[gap.mark / 8] |= (uint8_t)(1U << gap.mark % 8);
}

SF_INLINE void sf_gap_close(uint8_t *bits, struct sf_gap gap)
{
    bits = sf_gap_align(bits, &gap);
    unsigned by = gap.width + gap.marked;
    const uint8_t *last = bits + (gap.end - 1) / SF_VECTOR_BITS * sizeof(sf_vector);
    sf_vector words = sf_vector_load(bits);
    sf_vector result;
    sf_vector places = SF_WORD_PLACES;
    for (size_t done = 0;; done += SF_VECTOR_BITS, places += SF_VECTOR_BITS) {
        sf_vector next = sf_vector_load(SF_MIN(bits + sizeof words, last));
        sf_vector after = sf_vector_after(words, next);
        result = sf_vector_lowered(words, after, by);
        if (done < gap.at) {
            sf_vector head = words;
            if (gap.marked)
                head =
                    sf_vector_splice(places, words, gap.mark, sf_vector_lowered(words, after, 1));
            result = sf_vector_splice(places, head, gap.at - gap.marked, result);
        }
        if (done + SF_VECTOR_BITS >= gap.end - by)
            break;
        sf_vector_store(bits, result);
        bits += sizeof words;
        words = next;
    }
    sf_vector_store(bits, sf_vector_splice(places, result, gap.end - by, words));
}

#endif
