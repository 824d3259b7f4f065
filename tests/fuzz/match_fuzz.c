/* A lookup tries first what would be stored, and every key is its own normal form. */
#include "tests/support/keys.h"

#include <stdlib.h>

static void check_normal_form(enum sf_match match, struct sf_span text, const struct sf_span *key)
{
    static struct sf_match_scratch scratch;
    struct sf_span normal;
    if (sf_match_normalise(match, text, &scratch, &normal) != SF_OK || !sf_span_equal(normal, *key))
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct sf_match_scratch scratch;
    struct sf_span keyword = {(const char *)data, size}, keys[KEYS_MAX];

    for (enum sf_match match = SF_MATCH_NOCASE; match <= SF_MATCH_DOMAIN; match++) {
        bool can_be_stored = sf_match_normalise(match, keyword, &scratch, keys) == SF_OK;
        size_t count = 0;
        bool valid = keys_of(match, SF_MATCH_LOOKUP, keyword, keys, &count) == SF_OK;
        if (valid ? count == 0 : can_be_stored)
            abort();
        if (can_be_stored)
            check_normal_form(match, keyword, &keys[0]);
        for (size_t i = 0; i < count; i++)
            check_normal_form(match, keys[i], &keys[i]);
    }
    return 0;
}
