#define SF_MASKS_AVX2
#include "common/list/input/blocks_kernel.h"

enum sf_text_kind sf_check_utf8_avx2(struct sf_span text)
{
    return sf_check_utf8(text);
}

size_t sf_cut_lines_avx2(struct sf_span *text, struct sf_span *lines, size_t max)
{
    return sf_cut_lines(text, lines, max);
}
