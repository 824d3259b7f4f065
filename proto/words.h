/* A growing array of words, and a fast way to fill it from blank-separated text. */
#ifndef SF_PROTO_WORDS_H
#define SF_PROTO_WORDS_H

#include "common/base/masks.h"

/* Start with {0}. */
struct sf_words {
    struct sf_span *at;
    size_t capacity;
};

void sf_words_free(struct sf_words *words);
/* The slow path of sf_words_reserve. */
bool sf_words_grow(struct sf_words *words, size_t count);

/* Makes room for `count` words in all. False if memory ran out. */
static inline bool sf_words_reserve(struct sf_words *words, size_t count)
{
    return SF_LIKELY(count <= words->capacity) || sf_words_grow(words, count);
}

/* Sets the top bit of each of these eight bytes that is a space or a tab, and clears all else. */
SF_INLINE uint64_t sf_blank_bytes(uint64_t bytes)
{
    sf_eight eight = (sf_eight)bytes;
    return (uint64_t)((sf_eight_is(eight, ' ') | sf_eight_is(eight, '\t')) & 0x80);
}

/* Fills the array with the words of `text`, and sets *count. False if memory ran out. */
bool sf_words_split(struct sf_words *words, struct sf_span text, size_t *count);

#endif
