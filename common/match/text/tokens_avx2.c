#define SF_MASKS_AVX2
#include "common/match/text/tokens_kernel.h"

void sf_take_ascii_tokens_avx2(struct sf_token_row *tokens, struct sf_span text, size_t until)
{
    sf_take_ascii_tokens(tokens, text, until);
}
