/* match=exact: a keyword is its bytes. */
#include "common/match/pick/pick.h"

static enum sf_status keep_bytes(struct sf_span keyword, char *scratch, struct sf_span *normal)
{
    (void)scratch;
    *normal = keyword;
    return SF_OK;
}

const struct sf_match_kind sf_match_exact = {
    .expects = "at most 64 KiB long", .normalise = keep_bytes, .picker = &sf_picker_words};
