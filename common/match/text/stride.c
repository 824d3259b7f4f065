/* The portable kernel: eight bytes at a time, in a word. */
#include "common/match/text/stride.h"

#include "common/base/bytes.h"
#include "common/base/simd.h"
#include "common/match/ascii.h"

/* The top bit of each byte, gathered into the lowest eight bits. */
static uint64_t gather_tops(uint64_t tops)
{
    return (tops >> 7) * UINT64_C(0x0102040810204080) >> 56;
}

SF_INLINE struct sf_stride sort_portably(const char *bytes, char *folded)
{
    struct sf_stride stride = {0};
    for (unsigned at = 0; at < SF_STRIDE; at += 8) {
        uint64_t word = sf_load64(bytes + at), high = word & SF_EACH_BYTE(0x80);
        word = (word ^ high) | (high - (high >> 7)); /* 0x7f for each byte that is not ASCII */
        word = sf_lower_eight(word);
        uint64_t underscores = sf_bytes_within(word, '_', '_');
        uint64_t letters = sf_bytes_within(word, 'a', 'z') | sf_bytes_within(word, '0', '9');
        uint64_t gaps = underscores | sf_bytes_within(word, ' ', ' ') |
                        sf_bytes_within(word, '\t', '\t') | sf_bytes_within(word, '-', '-');
        stride.letters |= gather_tops(letters) << at;
        stride.gaps |= gather_tops(gaps) << at;
        stride.underscores |= gather_tops(underscores) << at;
        stride.high |= gather_tops(high) << at;
        uint64_t printable = (sf_bytes_within(word, ' ', '~') >> 7) * 0xff;
        if (folded != NULL)
            sf_store64(folded + at, (word & printable) | (SF_EACH_BYTE(SF_BARRIER) & ~printable));
    }
    return stride;
}

static void take_tokens_portably(struct sf_token_row *tokens, struct sf_span text, size_t until)
{
    sf_stride_take_tokens(sort_portably, tokens, text, until);
}

static size_t take_words_portably(struct sf_word_cursor *cursor, struct sf_span text, size_t until,
                                  struct sf_span *words)
{
    return sf_stride_take_words(sort_portably, cursor, text, until, words);
}

const struct sf_stride_kernel sf_stride_portable = {take_tokens_portably, take_words_portably};

const struct sf_stride_kernel *sf_stride_kernel(void)
{
#ifdef __x86_64__
    if (sf_simd_level() >= SF_SIMD_AVX2)
        return &sf_stride_avx2;
#endif
    return &sf_stride_portable;
}
