/* A borrowed run of bytes, and the ways to read one as text. */
#ifndef SF_BASE_SPAN_H
#define SF_BASE_SPAN_H

#include "common/base/util.h"

#include <stdbool.h>
#include <string.h>

struct sf_span {
    const char *ptr;
    size_t len;
};

static inline struct sf_span sf_span_of(const char *text)
{
    return (struct sf_span){text, strlen(text)};
}

/* As strcmp. */
static inline int sf_span_compare(struct sf_span a, struct sf_span b)
{
    size_t shared = a.len < b.len ? a.len : b.len;
    int order = shared > 0 ? memcmp(a.ptr, b.ptr, shared) : 0;
    return order != 0 ? order : (a.len > b.len) - (a.len < b.len);
}

static inline bool sf_span_equal(struct sf_span a, struct sf_span b)
{
    return a.len == b.len && (a.len == 0 || memcmp(a.ptr, b.ptr, a.len) == 0);
}

static inline bool sf_is_blank(char c)
{
    return c == ' ' || c == '\t';
}

static inline bool sf_is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static inline char sf_to_lower(char c)
{
    return (char)(c >= 'A' && c <= 'Z' ? c | 0x20 : c);
}

/* Removes the first n bytes from *span and returns them. n must not exceed the length. */
static inline struct sf_span sf_span_take(struct sf_span *span, size_t n)
{
    struct sf_span head = {span->ptr, n};
    span->ptr += n;
    span->len -= n;
    return head;
}

/* What comes before the first `mark`: all of the span if it has none. */
static inline struct sf_span sf_span_before(struct sf_span span, char mark)
{
    const char *at = span.len > 0 ? memchr(span.ptr, mark, span.len) : NULL;
    return (struct sf_span){span.ptr, at != NULL ? (size_t)(at - span.ptr) : span.len};
}

/* What comes after the last `mark`, likewise. */
static inline struct sf_span sf_span_after_last(struct sf_span span, char mark)
{
    const char *at = span.len > 0 ? memrchr(span.ptr, mark, span.len) : NULL;
    if (at != NULL)
        sf_span_take(&span, (size_t)(at - span.ptr) + 1);
    return span;
}

/* Does the span equal `word`, ignoring ASCII case? */
bool sf_span_is(struct sf_span span, const char *word);
/* Without the spaces and tabs around it. */
struct sf_span sf_span_trim(struct sf_span span);
/* Takes the next blank-separated word off *rest; the word is empty when none is left. */
struct sf_span sf_span_word(struct sf_span *rest);
/* Splits at the first `separator`; without one, returns false and sets nothing. */
bool sf_span_cut(struct sf_span span, char separator, struct sf_span *head, struct sf_span *tail);
/* Copies the span into `size` bytes as a C string. False if it is empty, too long or has a NUL. */
bool sf_span_terminate(struct sf_span span, char *out, size_t size);
/* A NUL-terminated copy to free(), or NULL if memory is short. */
char *sf_span_copy(struct sf_span span);

/* Each accepts the whole span or nothing, whatever the locale. */
bool sf_parse_u64(struct sf_span text, uint64_t *number);
bool sf_parse_i64(struct sf_span text, int64_t *number);
bool sf_parse_double(struct sf_span text, double *number);
bool sf_parse_size(struct sf_span text, uint64_t *bytes); /* 4096, 64k, 512MB, 2GiB: all binary */
bool sf_parse_duration(struct sf_span text, uint64_t *seconds); /* 90s, 15m, 12h, 7d */
bool sf_parse_yes_no(struct sf_span text, bool *yes);
/* The index of `text` in `names`, which ends with NULL, ignoring ASCII case; -1 if absent. */
int sf_parse_choice(struct sf_span text, const char *const *names);

/* The length in bytes of the span's first character, or 0 if that is invalid UTF-8, a control or
 * format character, or a separator other than the ASCII space. */
size_t sf_printable_length(struct sf_span span);

/* A short string returned by value. Use it in place: printf("no %s", sf_quote(name).text). */
struct sf_text {
    char text[256];
};

/* What does not fit is cut off. */
struct sf_text sf_sprintf(const char *format, ...) SF_PRINTF(1, 2);
/* Untrusted text made safe for one line of a reply or a log: in double quotes, cut short with "..."
 * if long, with quotes, backslashes and all that is not printable escaped. */
struct sf_text sf_quote(struct sf_span span);

#endif
