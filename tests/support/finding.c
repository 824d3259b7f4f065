#include "tests/support/finding.h"

#include "tests/support/suite.h"

void give(struct sf_filter *filter, const char *keywords)
{
    for (struct sf_span rest = sf_span_of(keywords); rest.len > 0;) {
        struct sf_span keyword = sf_span_before(rest, '|');
        sf_span_take(&rest, SF_MIN(keyword.len + 1, rest.len));
        bool allows = keyword.ptr[0] == '~';
        require((allows ? sf_filter_allow : sf_filter_add)(filter, keyword.ptr + allows,
                                                           keyword.len - allows, NULL) == SF_OK);
    }
}

void check_found(int line, const struct sf_filter *filter, const char *text, const char *expected)
{
    char *found = found_in_steps(filter, sf_span_of(text), SIZE_MAX, SIZE_MAX, false);
    ck_assert_msg(strcmp(found, expected) == 0, "line %d: in \"%.300s\": \"%.300s\"", line, text,
                  found);
    free(found);
}

void repeat(struct sf_buffer *out, const char *text, size_t times)
{
    while (times-- > 0)
        sf_buffer_text(out, text);
}
