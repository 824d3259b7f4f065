#include "proto/words.h"

#include "common/base/alloc.h"
#include "common/base/bytes.h"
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

SF_INLINE uint64_t blanks_of(const char *block)
{
    /* A movemask: the product gathers the eight top bits in its highest byte. */
    const uint64_t gather_top_bits = UINT64_C(0x0002040810204081);
    uint64_t mask = 0;
    for (unsigned i = 0; i < SF_BLOCK; i += 8)
        mask |= (sf_blank_bytes(sf_load64(block + i)) * gather_top_bits >> 56) << i;
    return mask;
}

bool sf_words_split(struct sf_words *words, struct sf_span text, size_t *count)
{
#ifdef __x86_64__
    if (sf_simd_level() >= SF_SIMD_AVX2)
        return sf_words_split_avx2(words, text, count);
#endif
    return sf_split_with(blanks_of, words, text, count);
}
