#include "proto/words.h"

#include "common/base/alloc.h"
#include "common/base/simd.h"
#include "proto/words_kernel.h"

void sf_words_free(struct sf_words *words)
{
    free(words->at);
    *words = (struct sf_words){0};
}

bool sf_words_grow(struct sf_words *words, size_t count)
{
    struct sf_span *at = sf_grow(words->at, &words->capacity, count, sizeof *at);
    if (at != NULL)
        words->at = at;
    return at != NULL;
}

bool sf_words_split(struct sf_words *words, struct sf_span text, size_t *count)
{
    return SF_SIMD_CHOOSE(sf_split_at_blanks)(words, text, count);
}
