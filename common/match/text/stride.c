/* The portable kernel: eight bytes at a time. */
#include "common/match/text/tokens_kernel.h"

#include "common/base/bytes.h"
#include "common/base/simd.h"
#include "common/match/ascii.h"

SF_INLINE struct sf_stride sort_portably(const char *bytes, char *folded)
{
    struct sf_stride stride = {0};
    for (unsigned at = 0; at < SF_STRIDE; at += 8) {
        sf_eight eight = sf_eight_load(bytes + at), underscores = sf_eight_is(eight, '_');
        sf_eight printable = sf_eight_within(eight, ' ', '~');
        stride.letters |= sf_eight_bits(sf_eight_alphanumeric(eight, 'z', 0x20)) << at;
        stride.gaps |= sf_eight_bits(underscores | sf_eight_is(eight, ' ') |
                                     sf_eight_is(eight, '\t') | sf_eight_is(eight, '-'))
                       << at;
        stride.underscores |= sf_eight_bits(underscores) << at;
        stride.high |= sf_eight_bits(sf_eight_within(eight, 0x80, 0xff)) << at;
        if (folded != NULL)
            sf_store64(folded + at,
                       (uint64_t)((sf_eight_lower(eight) & printable) | (SF_BARRIER & ~printable)));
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
