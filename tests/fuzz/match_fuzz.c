/* A normal form is its own normal form, and whatever can be stored is looked up as the same. */
#include "common/filter/match.h"

#include <stdlib.h>

static void check_stable(enum sf_match match, enum sf_match_use use, struct sf_span text,
                         struct sf_span expected)
{
    static struct sf_match_scratch scratch;
    struct sf_span normal;
    if (sf_match_normalise(match, use, text, &scratch, &normal) != SF_OK ||
        !sf_span_equal(normal, expected))
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct sf_match_scratch scratch;
    struct sf_span keyword = {(const char *)data, size}, normal;

    for (enum sf_match match = SF_MATCH_NOCASE; match <= SF_MATCH_DOMAIN; match++) {
        if (sf_match_normalise(match, SF_MATCH_STORE, keyword, &scratch, &normal) == SF_OK)
            check_stable(match, SF_MATCH_LOOKUP, keyword, normal);
        if (sf_match_normalise(match, SF_MATCH_LOOKUP, keyword, &scratch, &normal) != SF_OK)
            continue;
        do
            check_stable(match, SF_MATCH_STORE, normal, normal);
        while (match == SF_MATCH_DOMAIN && sf_match_parent(&normal));
    }
    return 0;
}
