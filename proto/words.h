/* A growing array of words, and a fast way to fill it from blank-separated text. */
#ifndef SF_PROTO_WORDS_H
#define SF_PROTO_WORDS_H

#include "common/base/span.h"
#include "common/base/util.h"

/* Start with {0}. */
struct sf_words {
    struct sf_span *at;
    size_t capacity;
};

void sf_words_free(struct sf_words *words);
bool sf_words_grow(struct sf_words *words, size_t count);

static inline bool sf_words_reserve(struct sf_words *words, size_t count)
{
    return SF_LIKELY(count <= words->capacity) || sf_words_grow(words, count);
}

/* Sets the top bit of each of these eight bytes that is a space or a tab, and clears all else. */
SF_INLINE uint64_t sf_blank_bytes(uint64_t bytes)
{
    const uint64_t each = UINT64_C(0x0101010101010101);
    const uint64_t low = 0x7f * each;
    /* The XOR zeroes a matching byte, and adding 0x7f carries into the top bit of any other. */
    uint64_t not_space = ((bytes & low) ^ ' ' * each) + low;
    uint64_t not_tab = ((bytes & low) ^ '\t' * each) + low;
    return ~((not_space & not_tab) | bytes | low);
}

/* Fills the array with the words of `text`, and sets *count. False if memory ran out. */
bool sf_words_split(struct sf_words *words, struct sf_span text, size_t *count);

#endif
