#include "common/base/option.h"

#include "common/base/error.h"

#include <stdio.h>

enum { HELP_COLUMN = 30 };

struct sf_text sf_option_expects(const struct sf_option *option)
{
    const char *text = option->expects != NULL ? option->expects : option->hint;
    struct sf_span rest = sf_span_of(text != NULL ? text : "yes|no"), choice;
    struct sf_text out = {""};
    for (bool more = true; more;) {
        size_t used = strlen(out.text);
        choice = rest;
        more = sf_span_cut(rest, '|', &choice, &rest);
        snprintf(out.text + used, sizeof out.text - used, "%s%.*s",
                 used == 0 ? ""
                 : more    ? ", "
                           : " or ",
                 (int)choice.len, choice.ptr);
    }
    return out;
}

const struct sf_option *sf_option_find(const struct sf_option *table, struct sf_span name)
{
    for (; table->name != NULL; table++)
        if (sf_span_is(name, table->name))
            return table;
    return NULL;
}

enum sf_status sf_option_set(const struct sf_option *option, void *target, struct sf_span value,
                             struct sf_error *error)
{
    enum sf_status status = option->set(target, value);
    if (status == SF_INVALID)
        return SF_FAIL(error, status, "%s must be %s, not %s", option->name,
                       sf_option_expects(option).text, sf_quote(value).text);
    return sf_explain(error, status);
}

void sf_option_help(const struct sf_option *table, struct sf_buffer *out)
{
    for (; table->name != NULL; table++) {
        size_t start = out->len;
        sf_buffer_printf(out, "  %s=%s", table->name, table->hint);
        size_t width = out->len - start;
        int padding = width + 2 > HELP_COLUMN ? 2 : (int)(HELP_COLUMN - width);
        sf_buffer_printf(out, "%*s%s\n", padding, "", table->help);
    }
}
