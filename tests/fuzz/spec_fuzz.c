/* The input names a list with its options. What is taken is within its limits, and what is said of
 * the rest is one line. */
#include "common/list/spec.h"

#include <stdlib.h>

static bool is_label_or_empty(const char *text)
{
    return text[0] == '\0' || sf_label_is_valid(sf_span_of(text));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const struct sf_list_options defaults = {.field = "a.b", .label_from = "c"};
    struct sf_span text = {size > 0 ? (const char *)data : "", size};
    struct sf_list_spec spec;
    struct sf_error error = {""};
    if (sf_list_spec_parse(&spec, text, sf_span_of(size % 2 == 0 ? "" : "lists/"), &defaults,
                           &error) != SF_OK) {
        if (error.message[0] == '\0' || strpbrk(error.message, "\r\n\x1b") != NULL)
            abort();
        return 0;
    }
    if (spec.path[0] == '\0' || !is_label_or_empty(spec.options.label) ||
        !is_label_or_empty(sf_list_default_label(spec.path).text) ||
        strchr(spec.options.fetch.headers, '\r') != NULL || strpbrk(spec.reply, "\r\n") != NULL)
        abort();
    sf_list_spec_free(&spec);
    return 0;
}
