#include "common/match/text/tokens_kernel.h"

#include <immintrin.h>

typedef signed char half_stride __attribute__((vector_size(SF_STRIDE / 2)));

SF_INLINE uint64_t bits_of(half_stride truths)
{
    return (uint32_t)_mm256_movemask_epi8((__m256i)truths);
}

SF_INLINE struct sf_stride sort_with_avx2(const char *bytes, char *folded)
{
    struct sf_stride stride = {0};
#pragma GCC unroll 2
    for (unsigned at = 0; at < SF_STRIDE; at += sizeof(half_stride)) {
        half_stride half = (half_stride)_mm256_loadu_si256((const void *)(bytes + at));
        half_stride lower = half | 0x20, underscores = half == '_';
        half_stride letters = (lower > 'a' - 1) & (lower < 'z' + 1);
        stride.letters |= bits_of(letters | ((half > '0' - 1) & (half < '9' + 1))) << at;
        stride.gaps |= bits_of(underscores | (half == ' ') | (half == '\t') | (half == '-')) << at;
        stride.underscores |= bits_of(underscores) << at;
        stride.high |= bits_of(half) << at;
        if (folded != NULL)
            _mm256_storeu_si256((void *)(folded + at),
                                _mm256_blendv_epi8((__m256i)(half | (letters & 0x20)),
                                                   _mm256_set1_epi8(SF_BARRIER),
                                                   (__m256i)((half < ' ') | (half == 0x7f))));
    }
    return stride;
}

static void take_tokens_avx2(struct sf_token_row *tokens, struct sf_span text, size_t until)
{
    sf_stride_take_tokens(sort_with_avx2, tokens, text, until);
}

static size_t take_words_avx2(struct sf_word_cursor *cursor, struct sf_span text, size_t until,
                              struct sf_span *words)
{
    return sf_stride_take_words(sort_with_avx2, cursor, text, until, words);
}

const struct sf_stride_kernel sf_stride_avx2 = {take_tokens_avx2, take_words_avx2};
