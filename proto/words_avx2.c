#define SF_MASKS_AVX2
#include "proto/words_kernel.h"

bool sf_split_at_blanks_avx2(struct sf_words *words, struct sf_span text, size_t *count)
{
    return sf_split_at_blanks(words, text, count);
}
