/* The body of sf_words_split, built for each instruction set (masks.h). */
#ifndef SF_PROTO_WORDS_KERNEL_H
#define SF_PROTO_WORDS_KERNEL_H

#include "proto/words.h"

bool sf_split_at_blanks_avx2(struct sf_words *words, struct sf_span text, size_t *count);

/* Clears the lowest set bit of *mask, and returns its index, or the highest if there is none. A
 * test for that would be compiled to a branch. */
SF_INLINE size_t sf_take_edge(uint64_t *mask)
{
    size_t place = (size_t)__builtin_ctzll(*mask | UINT64_C(1) << (SF_MASK_BYTES - 1));
    *mask &= *mask - 1;
    return place;
}

SF_INLINE sf_bytes sf_bytes_blank(sf_bytes bytes)
{
    return (bytes == ' ') | (bytes == '\t');
}

static inline bool sf_split_at_blanks(struct sf_words *words, struct sf_span text, size_t *count)
{
    enum { EDGE_RUN = 3 };
    /* A word's `len` holds the offset of its end, until the last loop. */
    size_t started = 0, ended = 0;
    uint64_t carry = 1; /* was the byte before `offset` a blank? */
    for (size_t offset = 0; offset <= text.len; offset += SF_MASK_BYTES) {
        if (!sf_words_reserve(words, started + SF_MASK_BYTES))
            return false;
        char padded[SF_MASK_BYTES];
        uint64_t blanks = sf_mask_of(sf_mask_input(text, offset, padded), sf_bytes_blank);
        uint64_t after_blank = blanks << 1 | carry; /* the bytes that follow one */
        carry = blanks >> (SF_MASK_BYTES - 1);
        uint64_t starts = ~blanks & after_blank;
        uint64_t ends = blanks & ~after_blank;

        struct sf_span *starting = words->at + started;
        struct sf_span *ending = words->at + ended;
        started += (size_t)__builtin_popcountll(starts);
        ended += (size_t)__builtin_popcountll(ends);
        /* Fixed runs avoid a branch per edge. What they write past the last edge is never used. */
        do {
#pragma GCC unroll 8
            for (int i = 0; i < EDGE_RUN; i++) {
                (starting++)->ptr = text.ptr + offset + sf_take_edge(&starts);
                (ending++)->len = offset + sf_take_edge(&ends);
            }
        } while ((starts | ends) != 0);
    }
    for (struct sf_span *word = words->at; word < words->at + started; word++)
        word->len -= (size_t)(word->ptr - text.ptr);
    *count = started;
    return true;
}

#endif
