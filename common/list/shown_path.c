#include "common/list/shown_path.h"

#include "common/base/util.h"
#include "common/list/text.h"

#include <ctype.h>
#include <stdio.h>

enum { SHOWN_MAX = 240 };

bool sf_is_url(struct sf_span path)
{
    static const char *const schemes[] = {"http://", "https://", NULL};
    return sf_text_starts_any(path, schemes);
}

/* Of all that follows "://". */
struct url_parts {
    struct sf_span host, path; /* the path has its first slash, and no query */
    bool has_query;
};

static struct url_parts cut_url(struct sf_span rest)
{
    /* A password may hold a slash that should have been escaped, but a path may hold an @ too. */
    struct sf_span authority = sf_span_before(rest, '/');
    const char *at = memrchr(rest.ptr, '@', sf_text_has(authority, ":") ? rest.len : authority.len);
    struct sf_span open = sf_span_before(rest, '?');
    bool has_query = open.len < rest.len;
    /* Either side of an @ past the first slash or the question mark may be a secret. */
    if (at != NULL && at > rest.ptr + SF_MIN(authority.len, open.len))
        open.len = 0;
    else if (at != NULL)
        sf_span_take(&open, (size_t)(at - open.ptr) + 1);
    open = sf_span_before(open, '#');
    struct sf_span host = sf_span_take(&open, sf_span_before(open, '/').len);
    return (struct url_parts){host, open, has_query};
}

static struct sf_span last_segment(struct sf_span path)
{
    const char *slash = memrchr(path.ptr, '/', path.len);
    sf_span_take(&path, slash != NULL ? (size_t)(slash - path.ptr) + 1 : 0);
    return path;
}

struct sf_span sf_url_file_name(struct sf_span url)
{
    return last_segment(sf_span_before(sf_span_before(url, '?'), '#'));
}

/* Does it have 16 letters and digits in a row, or a UUID? */
static bool may_be_secret(struct sf_span name)
{
    enum { KEY_LENGTH = 16, UUID_LENGTH = 36 };
    size_t run = 0, hex_run = 0;
    for (size_t i = 0; i < name.len && run < KEY_LENGTH && hex_run < UUID_LENGTH; i++) {
        unsigned char c = (unsigned char)name.ptr[i];
        run = isalnum(c) ? run + 1 : 0;
        hex_run = isxdigit(c) || c == '-' ? hex_run + 1 : 0;
    }
    return run == KEY_LENGTH || hex_run == UUID_LENGTH;
}

/* Writes the text with each URL in it stripped. A URL ends at one of `enders`. */
static void write_stripped(struct sf_span text, const char *enders, char *out, size_t size)
{
    size_t used = 0;
    for (const char *mark; used < size && (mark = memmem(text.ptr, text.len, "://", 3)) != NULL;) {
        struct sf_span before = sf_span_take(&text, (size_t)(mark - text.ptr) + 3);
        struct url_parts url = cut_url(sf_span_take(&text, strcspn(text.ptr, enders)));
        struct sf_span name = sf_span_before(last_segment(url.path), ';');
        name.len = may_be_secret(name) ? 0 : name.len;
        const char *gap = url.path.len == 0              ? ""
                          : url.path.len == name.len + 1 ? "/"
                          : name.len > 0                 ? "/.../"
                                                         : "/...";
        used += (size_t)snprintf(out + used, size - used, "%.*s%.*s%s%.*s%s", (int)before.len,
                                 before.ptr, (int)url.host.len, url.host.ptr, gap, (int)name.len,
                                 name.ptr, url.has_query ? "?..." : "");
    }
    if (used < size)
        snprintf(out + used, size - used, "%s", text.ptr);
}

void sf_hide_quoted(struct sf_error *error)
{
    struct sf_error whole = *error;
    size_t used = 0;
    for (const char *at = whole.message; *at != '\0' && used < sizeof error->message;) {
        int plain = (int)strcspn(at, "\"");
        used += (size_t)snprintf(error->message + used, sizeof error->message - used, "%.*s%s",
                                 plain, at, at[plain] != '\0' ? "\"...\"" : "");
        at += plain + (at[plain] != '\0');
        while (*at != '\0' && *at++ != '"')
            at += at[-1] == '\\' && *at != '\0';
    }
}

void sf_hide_credentials(struct sf_error *error)
{
    struct sf_error shown = *error;
    write_stripped(sf_span_of(shown.message), " \"", error->message, sizeof error->message);
}

struct sf_text sf_path_shown(const char *path)
{
    struct sf_text shown;
    char stripped[SHOWN_MAX + 1];
    struct sf_span text = sf_span_of(strcmp(path, "-") == 0 ? "standard input" : path);
    if (sf_text_has(text, "://")) {
        write_stripped(text, "", stripped, sizeof stripped);
        text = sf_span_of(stripped);
    }
    bool cut = text.len > SHOWN_MAX;
    if (cut)
        sf_span_take(&text, text.len - SHOWN_MAX);
    /* A bare quote would turn sf_hide_quoted inside out. */
    for (struct sf_span rest = text; rest.len > 0;)
        if (rest.ptr[0] == '"' || sf_span_take(&rest, sf_printable_length(rest)).len == 0)
            return sf_quote(text);
    snprintf(shown.text, sizeof shown.text, "%s%.*s", cut ? "..." : "", SHOWN_MAX, text.ptr);
    return shown;
}
