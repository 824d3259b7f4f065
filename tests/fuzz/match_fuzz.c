/* A lookup tries first what would be stored, and every key is its own normal form. Under
 * match=address, a filter finds what it stores, by the one shape that it then has. */
#include "common/filter/filter.h"
#include "tests/support/keys.h"

#include <stdlib.h>

static void check_normal_form(enum sf_match match, struct sf_span text, const struct sf_span *key)
{
    static struct sf_match_scratch scratch;
    struct sf_span normal;
    if (sf_match_normalise(match, text, &scratch, &normal) != SF_OK || !sf_span_equal(normal, *key))
        abort();
}

static void ignore_entry(void *context, bool is_exception, struct sf_span entry)
{
    (void)context, (void)is_exception, (void)entry;
}

static void check_address(struct sf_span keyword)
{
    static struct sf_match_scratch scratch;
    struct sf_filter *filter;
    struct sf_span normal;
    uint64_t count = 0;
    bool added = false;
    if (sf_filter_new(&filter, "match=address seed=1", NULL) != SF_OK)
        abort();
    if (sf_match_normalise(SF_MATCH_ADDRESS, keyword, &scratch, &normal) == SF_OK)
        check_normal_form(SF_MATCH_ADDRESS, normal, &normal);
    sf_filter_add(filter, keyword.ptr, keyword.len, &added);
    sf_filter_lookup(filter, keyword.ptr, keyword.len, &count);
    if (added != (count > 0))
        abort();
    sf_shapes_join(filter, NULL);
    if (sf_filter_explain(filter, keyword, ignore_entry, NULL) != SF_OK)
        abort();
    sf_filter_free(filter);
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
    check_address(keyword);
    return 0;
}
