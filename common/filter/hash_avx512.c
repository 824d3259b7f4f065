/* MurmurHash3 x64_128 of eight keywords at once. One at a time, most of its cost is branches on a
 * keyword's length, and masked loads need none. */
#include "common/filter/hash.h"

#include <immintrin.h>

typedef uint64_t lanes __attribute__((vector_size(64)));

enum {
    BLOCK = 16,
    /* All lanes wait for the longest keyword. From this length on, the library is faster. */
    LONG_KEYWORD = 256,
};

#define ROTATE(words, bits) ((lanes)_mm512_rol_epi64((__m512i)(words), bits))

SF_INLINE lanes where(__mmask8 mask, lanes chosen, lanes others)
{
    return (lanes)_mm512_mask_blend_epi64(mask, (__m512i)others, (__m512i)chosen);
}

SF_INLINE __mmask8 reach(lanes lengths, size_t length)
{
    return _mm512_cmpge_epu64_mask((__m512i)lengths, _mm512_set1_epi64((long long)length));
}

/* The blocks at `offset` of keywords 0, 2, 4 and 6, with zeros past their ends. */
SF_INLINE __m512i every_other_block(const struct sf_span *keywords, size_t offset,
                                    const volatile uint16_t *present)
{
#define LOAD(i) _mm_maskz_loadu_epi8(present[i], keywords[i].ptr + offset)
    __m512i blocks = _mm512_inserti32x4(_mm512_castsi128_si512(LOAD(0)), LOAD(2), 1);
    return _mm512_inserti32x4(_mm512_inserti32x4(blocks, LOAD(4), 2), LOAD(6), 3);
#undef LOAD
}

SF_INLINE lanes avalanche(lanes h)
{
    h = (h ^ h >> 33) * 0xff51afd7ed558ccd;
    h = (h ^ h >> 33) * 0xc4ceb9fe1a85ec53;
    return h ^ h >> 33;
}

SF_INLINE lanes murmur(uint32_t seed, const struct sf_span *keywords, lanes lengths)
{
    const uint64_t c1 = 0x87c37b91114253d5;
    const uint64_t c2 = 0x4cf5ad432745937f;
    lanes h1 = (lanes){0} + seed;
    lanes h2 = h1;
    __m128i left = _mm512_cvtepi64_epi16((__m512i)lengths);
    for (size_t offset = 0;; offset += BLOCK) {
        /* A bit for each byte. Volatile, since reading them from memory beats extracting them. */
        volatile union {
            __m128i all;
            uint16_t each[SF_MURMUR_LANES];
        } present = {~_mm_sllv_epi16(_mm_set1_epi16(-1), left)};
        left = _mm_subs_epu16(left, _mm_set1_epi16(BLOCK));
        __m512i even = every_other_block(keywords, offset, present.each);
        __m512i odd = every_other_block(keywords + 1, offset, present.each + 1);

        /* A keyword's tail takes these two steps and no others, and zeros change nothing. */
        lanes k1 = ROTATE((lanes)_mm512_unpacklo_epi64(even, odd) * c1, 31) * c2;
        lanes k2 = ROTATE((lanes)_mm512_unpackhi_epi64(even, odd) * c2, 33) * c1;
        __mmask8 whole = reach(lengths, offset + BLOCK);
        h1 = where(whole, (ROTATE(h1 ^ k1, 27) + h2) * 5 + 0x52dce729, h1 ^ k1);
        h2 = where(whole, (ROTATE(h2 ^ k2, 31) + h1) * 5 + 0x38495ab5, h2 ^ k2);

        /* Two blocks are read in any case: whether the second is needed cannot be predicted. */
        if (offset > 0 && whole == 0)
            break;
    }
    h1 = (h1 ^ lengths) + (h2 ^ lengths);
    h2 = (h2 ^ lengths) + h1;
    return avalanche(h1) + avalanche(h2);
}

void sf_murmur_many_avx512(uint32_t seed, const struct sf_span *keywords, size_t n,
                           uint64_t *hashes)
{
    _Static_assert(sizeof *keywords == 16 && offsetof(struct sf_span, len) == 8,
                   "the lengths are the odd words of an array of spans");
    const __m512i odd_words = _mm512_setr_epi64(1, 3, 5, 7, 9, 11, 13, 15);
    for (size_t done = 0; done < n; done += SF_MURMUR_LANES) {
        size_t i = SF_MIN(done, n - SF_MURMUR_LANES); /* the last step overlaps the one before */
        lanes lengths = (lanes)_mm512_permutex2var_epi64(
            _mm512_loadu_si512(keywords + i), odd_words, _mm512_loadu_si512(keywords + i + 4));
        if (reach(lengths, LONG_KEYWORD) != 0)
            sf_murmur_many(seed, keywords + i, SF_MURMUR_LANES, hashes + i);
        else
            _mm512_storeu_si512(hashes + i, (__m512i)murmur(seed, keywords + i, lengths));
    }
}
