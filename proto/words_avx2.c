#include "proto/words_kernel.h"

#include <immintrin.h>

SF_INLINE uint64_t blanks_of_half(const char *half)
{
    __m256i bytes = _mm256_loadu_si256((const void *)half);
    __m256i spaces = _mm256_cmpeq_epi8(bytes, _mm256_set1_epi8(' '));
    __m256i tabs = _mm256_cmpeq_epi8(bytes, _mm256_set1_epi8('\t'));
    return (uint32_t)_mm256_movemask_epi8(_mm256_or_si256(spaces, tabs));
}

SF_INLINE uint64_t blanks_of_avx2(const char *block)
{
    return blanks_of_half(block) | blanks_of_half(block + SF_BLOCK / 2) << (SF_BLOCK / 2);
}

bool sf_words_split_avx2(struct sf_words *words, struct sf_span text, size_t *count)
{
    return sf_split_with(blanks_of_avx2, words, text, count);
}
