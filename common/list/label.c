#include "common/list/label.h"

#include "common/base/util.h"
#include "common/list/text.h"

#include <stdio.h>

enum { LABEL_MAX = 240 };

bool sf_is_url(struct sf_span path)
{
    static const char *const schemes[] = {"http://", "https://", NULL};
    return sf_text_starts_any(path, schemes);
}

/* Takes what is secret off the two ends of all that follows "://". True if a query went. */
static bool strip_secrets(struct sf_span *rest)
{
    /* A password may hold a slash that should have been escaped, but a path may hold an @ too. */
    struct sf_span authority = sf_span_before(*rest, '/');
    const char *at =
        memrchr(rest->ptr, '@', sf_text_has(authority, ":") ? rest->len : authority.len);
    struct sf_span open = sf_span_before(*rest, '?');
    if (at != NULL && at > open.ptr + open.len) { /* it may be in a password or in a query */
        *rest = (struct sf_span){at, 0};
        return true;
    }
    bool has_query = open.len < rest->len;
    *rest = open;
    if (at != NULL)
        sf_span_take(rest, (size_t)(at - rest->ptr) + 1);
    return has_query;
}

/* Writes the text with each URL in it stripped. A URL ends at one of `enders`. */
static void write_stripped(struct sf_span text, const char *enders, char *out, size_t size)
{
    size_t used = 0;
    for (const char *mark; used < size && (mark = memmem(text.ptr, text.len, "://", 3)) != NULL;) {
        struct sf_span before = sf_span_take(&text, (size_t)(mark - text.ptr) + 3);
        struct sf_span rest = sf_span_take(&text, strcspn(text.ptr, enders));
        bool had_query = strip_secrets(&rest);
        used += (size_t)snprintf(out + used, size - used, "%.*s%.*s%s", (int)before.len, before.ptr,
                                 (int)rest.len, rest.ptr, had_query ? "?..." : "");
    }
    if (used < size)
        snprintf(out + used, size - used, "%s", text.ptr);
}

void sf_hide_credentials(struct sf_error *error)
{
    struct sf_error shown = *error;
    write_stripped(sf_span_of(shown.message), " \"", error->message, sizeof error->message);
}

struct sf_text sf_path_label(const char *path)
{
    struct sf_text label;
    char stripped[LABEL_MAX + 1];
    struct sf_span text = sf_span_of(strcmp(path, "-") == 0 ? "standard input" : path);
    if (sf_text_has(text, "://")) {
        write_stripped(text, "", stripped, sizeof stripped);
        text = sf_span_of(stripped);
    }
    bool cut = text.len > LABEL_MAX;
    if (cut)
        sf_span_take(&text, text.len - LABEL_MAX);
    for (struct sf_span rest = text; rest.len > 0;)
        if (sf_span_take(&rest, sf_printable_length(rest)).len == 0)
            return sf_quote(text);
    snprintf(label.text, sizeof label.text, "%s%.*s", cut ? "..." : "", LABEL_MAX, text.ptr);
    return label;
}
