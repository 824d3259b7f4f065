/* Four keywords at once. AVX2 masks loads by 4-byte words, so the last few bytes are read apart. */
#include "common/base/bytes.h"
#include "common/filter/hash/hash_kernel.h"

enum {
    STEP = 2 * SF_MURMUR_BLOCK,
    SHORT_KEYWORD = 4,
    WORD = 8,
    /* All lanes wait for the longest keyword. From this length on, the library is faster. */
    LONG_KEYWORD = 64,
};

SF_INLINE bool any(sf_lengths truths)
{
    return _mm256_movemask_epi8((__m256i)truths) != 0;
}

/* The two blocks at `offset` of a keyword of at least 4 bytes, with zeros past its end. */
SF_INLINE __m256i two_blocks(struct sf_span keyword, size_t offset)
{
    const __m256i places = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    __m256i fours = _mm256_set1_epi32((int)(keyword.len / 4) - (int)(offset / 4));
    /* The last len % 4 bytes, shifted out of the last four; they follow the last whole word. */
    uint64_t few = (uint64_t)sf_load32(keyword.ptr + keyword.len - 4) << keyword.len % 4 * 8 >> 32;
    return _mm256_maskload_epi32((const void *)(keyword.ptr + offset),
                                 _mm256_cmpgt_epi32(fours, places)) |
           (_mm256_cmpeq_epi32(fours, places) & _mm256_set1_epi32((int)few));
}

SF_INLINE sf_hashes murmur_four(uint32_t seed, const struct sf_span *keywords, sf_lengths lengths)
{
    struct sf_halves state = sf_murmur_start(seed);
    sf_lengths left = lengths;
    for (size_t offset = 0; offset == 0 || any(left > 0); offset += STEP, left -= STEP) {
        __m256i a = two_blocks(keywords[0], offset), b = two_blocks(keywords[1], offset);
        __m256i c = two_blocks(keywords[2], offset), d = two_blocks(keywords[3], offset);
        /* A 4x4 transpose, from a keyword in each vector to a keyword in each lane. */
        __m256i ab_first = _mm256_unpacklo_epi64(a, b), ab_second = _mm256_unpackhi_epi64(a, b);
        __m256i cd_first = _mm256_unpacklo_epi64(c, d), cd_second = _mm256_unpackhi_epi64(c, d);
#define BLOCK(pick)                                                                     \
    ((struct sf_halves){(sf_hashes)_mm256_permute2x128_si256(ab_first, cd_first, pick), \
                        (sf_hashes)_mm256_permute2x128_si256(ab_second, cd_second, pick)})
        sf_murmur_absorb(&state, BLOCK(0x20), left);
        sf_murmur_absorb(&state, BLOCK(0x31), left - SF_MURMUR_BLOCK);
#undef BLOCK
    }
    return sf_murmur_finish(state, lengths);
}

/* Keys of one word, as IPv4 networks have, need a third of the steps. */
SF_INLINE sf_hashes murmur_four_words(uint32_t seed, const struct sf_span *keywords)
{
    sf_hashes words = {sf_load64(keywords[0].ptr), sf_load64(keywords[1].ptr),
                       sf_load64(keywords[2].ptr), sf_load64(keywords[3].ptr)};
    struct sf_halves state = sf_murmur_start(seed);
    sf_lengths lengths = (sf_lengths){0} + WORD;
    sf_murmur_absorb(&state, (struct sf_halves){.first = words}, lengths);
    return sf_murmur_finish(state, lengths);
}

void sf_murmur_many_avx2(uint32_t seed, const struct sf_span *keywords, size_t n, uint64_t *hashes)
{
    for (size_t done = 0; done < n; done += SF_HASH_LANES) {
        size_t i = SF_MIN(done, n - SF_HASH_LANES); /* the last step overlaps the one before */
        const __m256i *spans = (const void *)(keywords + i);
        /* The unpack picks the spans' lengths in the order 0 2 1 3, and 0xd8 sorts them. */
        sf_lengths lengths = (sf_lengths)_mm256_permute4x64_epi64(
            _mm256_unpackhi_epi64(_mm256_loadu_si256(spans), _mm256_loadu_si256(spans + 1)), 0xd8);
        if (!any(lengths != WORD))
            _mm256_storeu_si256((void *)(hashes + i),
                                (__m256i)murmur_four_words(seed, keywords + i));
        else if (any((lengths < SHORT_KEYWORD) | (lengths > LONG_KEYWORD - 1)))
            sf_murmur_many(seed, keywords + i, SF_HASH_LANES, hashes + i);
        else
            _mm256_storeu_si256((void *)(hashes + i),
                                (__m256i)murmur_four(seed, keywords + i, lengths));
    }
}
