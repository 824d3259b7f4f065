#include "common/list/shown_path.h"

#include "common/base/error.h"
#include "common/list/text.h"

#include <ctype.h>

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

static struct sf_span name_to_show(struct sf_span path)
{
    struct sf_span name = sf_span_before(sf_span_after_last(path, '/'), ';');
    return (struct sf_span){name.ptr, may_be_secret(name) ? 0 : name.len};
}

struct sf_span sf_url_shown_name(struct sf_span url, struct sf_span *host)
{
    sf_span_take(&url, sf_span_before(url, ':').len + strlen("://"));
    struct url_parts parts = cut_url(url);
    *host = parts.host;
    if (sf_text_is_number(sf_span_after_last(*host, ':')) && sf_text_has(*host, ":"))
        host->len -= sf_span_after_last(*host, ':').len + 1;
    return name_to_show(parts.path);
}

/* The text with each URL in it stripped. A URL ends at one of `enders`. */
static struct sf_error strip_urls(struct sf_span text, const char *enders)
{
    struct sf_error out = {""};
    for (const char *mark; (mark = memmem(text.ptr, text.len, "://", 3)) != NULL;) {
        struct sf_span before = sf_span_take(&text, (size_t)(mark - text.ptr) + 3);
        struct url_parts url = cut_url(sf_span_take(&text, strcspn(text.ptr, enders)));
        struct sf_span name = name_to_show(url.path);
        const char *gap = url.path.len == 0              ? ""
                          : url.path.len == name.len + 1 ? "/"
                          : name.len > 0                 ? "/.../"
                                                         : "/...";
        sf_error_append(&out, "%.*s%.*s%s%.*s%s", (int)before.len, before.ptr, (int)url.host.len,
                        url.host.ptr, gap, (int)name.len, name.ptr, url.has_query ? "?..." : "");
    }
    sf_error_append(&out, "%s", text.ptr);
    return out;
}

void sf_hide_quoted(struct sf_error *error)
{
    struct sf_error hidden = {""};
    for (const char *at = error->message; *at != '\0';) {
        int plain = (int)strcspn(at, "\"");
        sf_error_append(&hidden, "%.*s%s", plain, at, at[plain] != '\0' ? "\"...\"" : "");
        at += plain + (at[plain] != '\0');
        while (*at != '\0' && *at++ != '"')
            at += at[-1] == '\\' && *at != '\0';
    }
    *error = hidden;
}

void sf_hide_credentials(struct sf_error *error)
{
    *error = strip_urls(sf_span_of(error->message), " \"");
}

struct sf_text sf_path_shown(const char *path)
{
    struct sf_span text = sf_span_of(strcmp(path, "-") == 0 ? "standard input" : path);
    struct sf_error stripped = strip_urls(text, "");
    if (sf_text_has(text, "://"))
        text = (struct sf_span){stripped.message, strnlen(stripped.message, SHOWN_MAX)};
    bool cut = text.len > SHOWN_MAX;
    if (cut)
        sf_span_take(&text, text.len - SHOWN_MAX);
    /* A bare quote would turn sf_hide_quoted inside out. */
    for (struct sf_span rest = text; rest.len > 0;)
        if (rest.ptr[0] == '"' || sf_span_take(&rest, sf_printable_length(rest)).len == 0)
            return sf_quote(text);
    return sf_sprintf("%s%.*s", cut ? "..." : "", (int)text.len, text.ptr);
}
