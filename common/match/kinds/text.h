/* The shapes of match=text, which tell a search how many tokens are worth trying. */
#ifndef SF_KINDS_TEXT_H
#define SF_KINDS_TEXT_H

#include "common/match/text/tokens.h"

/* A key's shape is 64 times its lead, which is the class of its first byte, plus its tokens less
 * one. */
enum {
    SF_LEAD_BARRIER = 33, /* no key has it, so any shape there means that prefixes may be lost */
    SF_TEXT_SHAPE_WORDS
};

/* By a key's first byte: above 0 only for ASCII's signs. Texts are full of those, and few keys
 * start with one. */
extern const uint8_t sf_text_leads[256];

/* Bit n is set if some key that starts with this byte has n + 1 tokens. */
static inline uint64_t sf_text_lengths(const uint64_t *shapes, char first)
{
    return shapes[sf_text_leads[(unsigned char)first]];
}

/* A phrase's prefixes are its first 1, 2, 4, 8, 16 and 32 tokens: a trie with its long paths cut
 * short, which costs little to keep, and little to follow where a text almost matches. */
static inline bool sf_text_keeps_prefix(size_t tokens)
{
    return (tokens & (tokens - 1)) == 0;
}

#endif
