#define SF_MASKS_AVX2
#include "common/match/pick/words_kernel.h"

size_t sf_take_words_avx2(struct sf_pick_cursor *cursor, struct sf_span text, size_t until,
                          struct sf_span *words)
{
    return sf_take_words(cursor, text, until, words);
}
