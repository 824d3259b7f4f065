/* Finds the words of a text, built for each instruction set (masks.h). */
#ifndef SF_PICK_WORDS_KERNEL_H
#define SF_PICK_WORDS_KERNEL_H

#include "common/match/ascii.h"
#include "common/match/pick/pick.h"

size_t sf_take_words_avx2(struct sf_pick_cursor *cursor, struct sf_span text, size_t until,
                          struct sf_span *words);

SF_INLINE sf_bytes sf_bytes_of_word(sf_bytes bytes)
{
    return sf_bytes_alphanumeric(bytes) | (bytes == '_');
}

/* Adds the bytes of the letters and marks that are not ASCII to `*words`. Returns how many
 * bytes that mask covers: all, less any character that runs past its end. */
static inline unsigned sf_add_high_letters(struct sf_span text, uint64_t high, uint64_t *words)
{
    while (high != 0) {
        unsigned start = sf_lowest_bit(high);
        struct sf_span rest = {text.ptr + start, text.len - start};
        enum sf_character character = sf_character_of(sf_character_take(&rest));
        size_t end = text.len - rest.len;
        if (end > SF_MASK_BYTES)
            return start;
        if (sf_character_is_of_word(character))
            *words |= high & sf_low_bits((unsigned)end);
        high &= ~sf_low_bits((unsigned)end);
    }
    return SF_MASK_BYTES;
}

/* Gives up to SF_PICKS_MAX words, and returns how many. It may read up to 63 bytes past `until`. */
static inline size_t sf_take_words(struct sf_pick_cursor *cursor, struct sf_span text, size_t until,
                                   struct sf_span *words)
{
    struct sf_pick_cursor at = *cursor;
    struct sf_span *word = words;
    while (at.read < until && word - words < SF_PICKS_MAX - SF_MASK_BYTES / 2) {
        char padded[SF_MASK_BYTES];
        const char *bytes = text.ptr + at.read;
        const char *input = sf_mask_input(text, at.read, padded);
        uint64_t inside = sf_mask_of(input, sf_bytes_of_word);
        uint64_t high = sf_mask_of(input, sf_bytes_high);
        unsigned length = SF_MASK_BYTES;
        if (SF_UNLIKELY(high != 0))
            length =
                sf_add_high_letters((struct sf_span){bytes, text.len - at.read}, high, &inside);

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
