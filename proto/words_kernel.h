/* The word splitter, built for each instruction set. Word lengths are unpredictable, so rather than
 * branch on them it makes a bit mask of each block's blanks, and reads the edges off that. */
#ifndef SF_PROTO_WORDS_KERNEL_H
#define SF_PROTO_WORDS_KERNEL_H

#include "proto/words.h"

enum { SF_BLOCK = 64, SF_EDGE_RUN = 3 };

bool sf_words_split_avx2(struct sf_words *words, struct sf_span text, size_t *count);

/* Clears the lowest set bit of *mask, and returns its index, or SF_BLOCK - 1 if there is none. A
 * test for that would be compiled to a branch. */
SF_INLINE size_t sf_take_edge(uint64_t *mask)
{
    size_t place = (size_t)__builtin_ctzll(*mask | UINT64_C(1) << (SF_BLOCK - 1));
    *mask &= *mask - 1;
    return place;
}

/* Bit i of blanks_of(block) tells whether block[i] is a blank. */
SF_INLINE bool sf_split_with(uint64_t (*blanks_of)(const char *), struct sf_words *words,
                             struct sf_span text, size_t *count)
{
    /* A word's `len` holds the offset of its end, until the last loop. */
    size_t started = 0, ended = 0;
    uint64_t carry = 1; /* was the byte before this block a blank? */
    for (size_t offset = 0; offset <= text.len; offset += SF_BLOCK) {
        if (!sf_words_reserve(words, started + SF_BLOCK))
            return false;
        const char *block = text.ptr + offset;
        char padded[SF_BLOCK];
        if (text.len - offset < SF_BLOCK) {
            memset(padded, ' ', sizeof padded);
            block = memcpy(padded, block, text.len - offset);
        }
        uint64_t blanks = blanks_of(block);
        uint64_t after_blank = blanks << 1 | carry; /* bit i: the byte before block[i] is a blank */
        carry = blanks >> (SF_BLOCK - 1);
        uint64_t starts = ~blanks & after_blank;
        uint64_t ends = blanks & ~after_blank;

        struct sf_span *starting = words->at + started;
        struct sf_span *ending = words->at + ended;
        started += (size_t)__builtin_popcountll(starts);
        ended += (size_t)__builtin_popcountll(ends);
        /* Fixed runs avoid a branch per edge. What they write past the last edge is never used. */
        do {
#pragma GCC unroll 8
            for (int i = 0; i < SF_EDGE_RUN; i++) {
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
