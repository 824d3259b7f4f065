/* Cuts ASCII into tokens, built for each instruction set (masks.h). */
#ifndef SF_TEXT_TOKENS_KERNEL_H
#define SF_TEXT_TOKENS_KERNEL_H

#include "common/match/ascii.h"
#include "common/match/text/tokens.h"

void sf_take_ascii_tokens_avx2(struct sf_token_row *tokens, struct sf_span text, size_t until);

/* Is there room for a mask's bytes, or for a character and the cluster before it? */
static inline bool sf_token_row_has_room(const struct sf_token_row *tokens)
{
    return tokens->count <= SF_WINDOW_TOKENS - SF_MASK_BYTES &&
           tokens->spelled <= SF_WINDOW_BYTES - 4 * (SF_CLUSTER_MAX + SF_MASK_BYTES);
}

SF_INLINE sf_bytes sf_bytes_gap(sf_bytes bytes)
{
    return (bytes == ' ') | (bytes == '\t') | (bytes == '-') | (bytes == '_');
}

/* Lower case, with SF_BARRIER for each byte that is not printable. */
SF_INLINE void sf_fold_ascii(const char input[SF_MASK_BYTES], char *folded)
{
#pragma GCC unroll 4
    for (unsigned at = 0; at < SF_MASK_BYTES; at += SF_BYTES_WIDTH) {
        sf_bytes bytes = sf_bytes_load(input + at), printable = sf_bytes_within(bytes, ' ', '~');
        bytes = ((bytes | (sf_bytes_letter(bytes) & 0x20)) & printable) | (SF_BARRIER & ~printable);
        memcpy(folded + at, &bytes, sizeof bytes);
    }
}

/* Appends the tokens in the first `length` bytes of the input. `alphanumeric` and `gaps` are its
 * masks, and `folded` is its spelling. */
SF_INLINE void sf_spell_ascii(struct sf_token_row *tokens, uint64_t alphanumeric, uint64_t gaps,
                              const char *folded, unsigned length)
{
    enum { MOVE = 16 }; /* most tokens take one move of this size, which may overshoot */
    uint64_t taken = sf_low_bits(length), letters = alphanumeric & taken;
    uint64_t signs = taken & ~letters & ~gaps;
    uint64_t after_gap = gaps << 1 | tokens->in_gap;
    uint64_t after_letter = letters << 1 | (!tokens->in_gap && tokens->written == SF_LETTER);
    uint64_t starts = signs | (letters & ~(letters << 1)),
             lasts = signs | (letters & ~letters >> 1);
    uint64_t no_end = letters & ~after_gap;

    struct sf_text_token *token = tokens->at + tokens->count;
    size_t base = tokens->read, spelled = tokens->spelled;
    if (starts != 0)
        tokens->folded = tokens->written = letters > signs ? SF_LETTER : SF_SIGN;
    for (; starts != 0; starts &= starts - 1, lasts &= lasts - 1) {
        size_t start = sf_lowest_bit(starts), end = sf_lowest_bit(lasts) + 1;
        tokens->spelling[spelled] = ' ';
        size_t from = spelled + (after_gap >> start & 1);
        spelled = from + end - start;
        memcpy(tokens->spelling + from, folded + start, MOVE);
        if (SF_UNLIKELY(end - start > MOVE))
            memcpy(tokens->spelling + from, folded + start, SF_MASK_BYTES);
        *token++ =
            (struct sf_text_token){base + start, base + end, (uint32_t)from, (uint32_t)spelled,
                                   (unsigned)((after_letter >> start & 1) * SF_NO_START +
                                              (no_end >> start & 1) * SF_NO_END)};
    }
    tokens->count = (size_t)(token - tokens->at);
    tokens->spelled = (uint32_t)spelled;
    tokens->read += length;
    tokens->in_gap = (gaps >> (length - 1) & 1) != 0;
    if (folded[length - 1] == SF_BARRIER && !tokens->in_gap)
        tokens->folded = tokens->written = SF_BREAK;
}

/* As sf_token_row_fill, from the edge of a token. It stops short of any character but ASCII. */
static inline void sf_take_ascii_tokens(struct sf_token_row *tokens, struct sf_span text,
                                        size_t until)
{
    char padded[SF_MASK_BYTES], folded[2 * SF_MASK_BYTES];
    for (uint64_t high = 0; high == 0 && tokens->read < until && sf_token_row_has_room(tokens);) {
        const char *input = sf_mask_input(text, tokens->read, padded);
        uint64_t alphanumeric = sf_mask_of(input, sf_bytes_alphanumeric);
        high = sf_mask_of(input, sf_bytes_high);
        /* What follows the ASCII may lengthen a word, or be a mark on a sign. So the tokens are
         * taken up to the last byte that is no part of a word. */
        uint64_t edges = ~alphanumeric & (high - 1) & ~high;
        if (edges <= 1)
            return;
        size_t length = SF_MIN(sf_bit_width(edges) - 1, text.len - tokens->read);
        uint64_t gaps = sf_mask_of(input, sf_bytes_gap);
        sf_fold_ascii(input, folded);
        sf_spell_ascii(tokens, alphanumeric, gaps, folded, (unsigned)length);
    }
}

#endif
