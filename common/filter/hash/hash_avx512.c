/* Eight keywords at once. */
#include "common/filter/hash/hash_kernel.h"

/* All lanes wait for the longest keyword. From this length on, the library is faster. */
enum { LONG_KEYWORD = 256 };

SF_INLINE bool any_reaches(sf_lengths lengths, long long length)
{
    return _mm512_cmpge_epi64_mask((__m512i)lengths, _mm512_set1_epi64(length)) != 0;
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

SF_INLINE sf_hashes murmur_eight(struct sf_murmur murmur, const struct sf_span *keywords,
                                 sf_lengths lengths)
{
    struct sf_halves state = sf_murmur_start(murmur);
    sf_lengths left = lengths;
    __m128i unread = _mm512_cvtepi64_epi16((__m512i)lengths);
    /* Two blocks are read in any case: whether the second is needed cannot be predicted. A keyed
     * hash takes a last block even if that has no byte of the keyword. */
    for (size_t offset = 0; offset <= SF_MURMUR_BLOCK || any_reaches(left, !murmur.keyed);
         offset += SF_MURMUR_BLOCK, left -= SF_MURMUR_BLOCK) {
        /* ~(-1 << unread) has a bit for each byte left. Volatile: a load beats an extract. */
        volatile union {
            __m128i all;
            uint16_t each[SF_HASH_LANES];
        } present = {~_mm_sllv_epi16(_mm_set1_epi16(-1), unread)};
        unread = _mm_subs_epu16(unread, _mm_set1_epi16(SF_MURMUR_BLOCK));
        __m512i even = every_other_block(keywords, offset, present.each);
        __m512i odd = every_other_block(keywords + 1, offset, present.each + 1);
        struct sf_halves block = {(sf_hashes)_mm512_unpacklo_epi64(even, odd),
                                  (sf_hashes)_mm512_unpackhi_epi64(even, odd)};
        sf_murmur_absorb(murmur, &state, block, left, false);
    }
    return sf_murmur_finish(murmur, state, lengths);
}

void sf_murmur_many_avx512(const struct sf_murmur *murmur, const struct sf_span *keywords, size_t n,
                           uint64_t *hashes)
{
    const __m512i odd_words = _mm512_setr_epi64(1, 3, 5, 7, 9, 11, 13, 15);
    for (size_t done = 0; done < n; done += SF_HASH_LANES) {
        size_t i = SF_MIN(done, n - SF_HASH_LANES); /* the last step overlaps the one before */
        sf_lengths lengths = (sf_lengths)_mm512_permutex2var_epi64(
            _mm512_loadu_si512(keywords + i), odd_words, _mm512_loadu_si512(keywords + i + 4));
        if (any_reaches(lengths, LONG_KEYWORD))
            sf_murmur_many(murmur, keywords + i, SF_HASH_LANES, hashes + i);
        else
            _mm512_storeu_si512(
                hashes + i,
                (__m512i)(murmur->keyed
                              ? murmur_eight(sf_murmur_as(murmur, true), keywords + i, lengths)
                              : murmur_eight(sf_murmur_as(murmur, false), keywords + i, lengths)));
    }
}
