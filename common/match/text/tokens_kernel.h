/* The passes over every byte of a text. They sort 64 bytes at a time into bit masks, and read the
 * words off those. Each kernel is these bodies around its own way to make the masks. */
#ifndef SF_TEXT_STRIDE_H
#define SF_TEXT_STRIDE_H

#include "common/base/util.h"
#include "common/match/text/tokens.h"

enum { SF_STRIDE = 64, SF_WORDS_MAX = 512 };

/* A bit for each byte. */
struct sf_stride {
    uint64_t letters; /* and digits */
    uint64_t gaps, underscores;
    uint64_t high; /* not ASCII */
};

/* Unless `folded` is NULL, it receives the bytes in lower case, and SF_BARRIER for each control
 * character. */
typedef struct sf_stride sf_stride_sorter(const char *bytes, char *folded);

/* Where a reading of words stands. Start with {0}. */
struct sf_word_cursor {
    size_t read;
    bool in_word;
    size_t word_start;
    size_t reread; /* bytes that a picker has gone over again, to look ahead or back */
};

struct sf_stride_kernel {
    /* sf_token_row_fill for ASCII, from the edge of a token. It stops short of any other character.
     */
    void (*take_tokens)(struct sf_token_row *tokens, struct sf_span text, size_t until);
    /* Gives up to SF_WORDS_MAX runs of letters, digits, marks and underscores, and returns how
     * many. It stops in the stride that reaches `until`. */
    size_t (*take_words)(struct sf_word_cursor *cursor, struct sf_span text, size_t until,
                         struct sf_span *words);
};

extern const struct sf_stride_kernel sf_stride_portable, sf_stride_avx2;

/* The one for sf_simd_level(). */
const struct sf_stride_kernel *sf_stride_kernel(void);

/* Is there room for a stride, or for a character and the cluster before it? */
static inline bool sf_token_row_has_room(const struct sf_token_row *tokens)
{
    return tokens->count <= SF_WINDOW_TOKENS - SF_STRIDE &&
           tokens->spelled <= SF_WINDOW_BYTES - 4 * (SF_CLUSTER_MAX + SF_STRIDE);
}

/* ---- The bodies ---- */

/* The stride at `at`, in `padded` if the text ends within it. */
SF_INLINE const char *sf_stride_at(struct sf_span text, size_t at, char padded[SF_STRIDE])
{
    if (SF_LIKELY(text.len - at >= SF_STRIDE))
        return text.ptr + at;
    memset(padded, ' ', SF_STRIDE);
    return memcpy(padded, text.ptr + at, text.len - at);
}

SF_INLINE unsigned sf_lowest_bit(uint64_t bits)
{
    return (unsigned)__builtin_ctzll(bits);
}

/* Appends the tokens in the first `length` bytes of a stride. */
SF_INLINE void sf_stride_spell(struct sf_token_row *tokens, struct sf_stride stride,
                               const char *folded, unsigned length)
{
    enum { MOVE = 16 }; /* most tokens take one move of this size, which may overshoot */
    uint64_t taken = sf_low_bits(length), letters = stride.letters & taken;
    uint64_t signs = taken & ~letters & ~stride.gaps;
    uint64_t after_gap = stride.gaps << 1 | tokens->in_gap;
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
            memcpy(tokens->spelling + from, folded + start, SF_STRIDE);
        *token++ =
            (struct sf_text_token){base + start, base + end, (uint32_t)from, (uint32_t)spelled,
                                   (unsigned)((after_letter >> start & 1) * SF_NO_START +
                                              (no_end >> start & 1) * SF_NO_END)};
    }
    tokens->count = (size_t)(token - tokens->at);
    tokens->spelled = (uint32_t)spelled;
    tokens->read += length;
    tokens->in_gap = (stride.gaps >> (length - 1) & 1) != 0;
    if (folded[length - 1] == SF_BARRIER && !tokens->in_gap)
        tokens->folded = tokens->written = SF_BREAK;
}

SF_INLINE void sf_stride_take_tokens(sf_stride_sorter *sort, struct sf_token_row *tokens,
                                     struct sf_span text, size_t until)
{
    char padded[SF_STRIDE], folded[2 * SF_STRIDE];
    struct sf_stride stride = {0};
    while (stride.high == 0 && tokens->read < until && sf_token_row_has_room(tokens)) {
        stride = sort(sf_stride_at(text, tokens->read, padded), folded);
        /* What follows the ASCII may lengthen a word, or be a mark on a sign. So the tokens are
         * taken up to the last byte that is no part of a word. */
        uint64_t edges = ~stride.letters & (stride.high - 1) & ~stride.high;
        if (edges <= 1)
            return;
        size_t length = SF_MIN(sf_bit_width(edges) - 1, text.len - tokens->read);
        sf_stride_spell(tokens, stride, folded, (unsigned)length);
    }
}

/* Adds the bytes of the letters and marks that are not ASCII to `*words`. Returns the length of
 * the stride, less any character that runs past its end. */
static inline unsigned sf_stride_widen(struct sf_span text, uint64_t high, uint64_t *words)
{
    while (high != 0) {
        unsigned start = sf_lowest_bit(high);
        struct sf_span rest = {text.ptr + start, text.len - start};
        enum sf_character character = sf_character_of(sf_character_take(&rest));
        size_t end = text.len - rest.len;
        if (end > SF_STRIDE)
            return start;
        if (sf_character_is_of_word(character))
            *words |= high & sf_low_bits((unsigned)end);
        high &= ~sf_low_bits((unsigned)end);
    }
    return SF_STRIDE;
}

SF_INLINE size_t sf_stride_take_words(sf_stride_sorter *sort, struct sf_word_cursor *cursor,
                                      struct sf_span text, size_t until, struct sf_span *words)
{
    struct sf_word_cursor at = *cursor;
    struct sf_span *word = words;
    while (at.read < until && word - words < SF_WORDS_MAX - SF_STRIDE / 2) {
        char padded[SF_STRIDE];
        const char *bytes = text.ptr + at.read;
        struct sf_stride stride = sort(sf_stride_at(text, at.read, padded), NULL);
        uint64_t inside = stride.letters | stride.underscores;
        unsigned length = SF_STRIDE;
        if (SF_UNLIKELY(stride.high != 0))
            length =
                sf_stride_widen((struct sf_span){bytes, text.len - at.read}, stride.high, &inside);

        uint64_t follows = inside << 1 | at.in_word;
        uint64_t starts = inside & ~follows, ends = ~inside & follows & sf_low_bits(length);
        if (at.in_word && ends != 0) {
            size_t end = at.read + sf_lowest_bit(ends);
            *word++ = (struct sf_span){text.ptr + at.word_start, end - at.word_start};
            ends &= ends - 1;
        }
        for (; ends != 0; starts &= starts - 1, ends &= ends - 1) {
            unsigned start = sf_lowest_bit(starts);
            *word++ = (struct sf_span){bytes + start, sf_lowest_bit(ends) - start};
        }
        at.word_start = starts != 0 ? at.read + sf_lowest_bit(starts) : at.word_start;
        at.in_word = (inside >> (length - 1) & 1) != 0;
        at.read = SF_MIN(at.read + length, text.len);
    }
    if (at.in_word && at.read == text.len)
        *word++ = (struct sf_span){text.ptr + at.word_start, text.len - at.word_start};
    *cursor = at;
    return (size_t)(word - words);
}

#endif
