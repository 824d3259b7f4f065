#include "common/base/span.h"

#include "common/base/alloc.h"

#include <locale.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <utf8proc.h>

bool sf_span_is(struct sf_span span, const char *word)
{
    for (size_t i = 0; i < span.len; i++)
        if (word[i] == '\0' || sf_to_lower(span.ptr[i]) != sf_to_lower(word[i]))
            return false;
    return word[span.len] == '\0';
}

struct sf_span sf_span_trim(struct sf_span span)
{
    while (span.len > 0 && sf_is_blank(span.ptr[0]))
        sf_span_take(&span, 1);
    while (span.len > 0 && sf_is_blank(span.ptr[span.len - 1]))
        span.len--;
    return span;
}

struct sf_span sf_span_word(struct sf_span *rest)
{
    while (rest->len > 0 && sf_is_blank(rest->ptr[0]))
        sf_span_take(rest, 1);
    size_t length = 0;
    while (length < rest->len && !sf_is_blank(rest->ptr[length]))
        length++;
    return length > 0 ? sf_span_take(rest, length) : *rest;
}

bool sf_span_cut(struct sf_span span, char separator, struct sf_span *head, struct sf_span *tail)
{
    const char *at = span.len > 0 ? memchr(span.ptr, separator, span.len) : NULL;
    if (at == NULL)
        return false;
    *head = (struct sf_span){span.ptr, (size_t)(at - span.ptr)};
    *tail = (struct sf_span){at + 1, span.len - head->len - 1};
    return true;
}

bool sf_span_terminate(struct sf_span span, char *out, size_t size)
{
    if (span.len == 0 || span.len >= size || memchr(span.ptr, '\0', span.len) != NULL)
        return false;
    *(char *)mempcpy(out, span.ptr, span.len) = '\0';
    return true;
}

char *sf_span_copy(struct sf_span span)
{
    char *copy = sf_calloc(span.len + 1, 1);
    if (copy != NULL && span.len > 0)
        memcpy(copy, span.ptr, span.len);
    return copy;
}

bool sf_parse_u64(struct sf_span text, uint64_t *number)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < text.len; i++) {
        unsigned digit = (unsigned)(text.ptr[i] - '0');
        if (digit > 9 || __builtin_mul_overflow(sum, 10U, &sum) ||
            __builtin_add_overflow(sum, digit, &sum))
            return false;
    }
    if (text.len > 0)
        *number = sum;
    return text.len > 0;
}

bool sf_parse_i64(struct sf_span text, int64_t *number)
{
    bool negative = text.len > 0 && text.ptr[0] == '-';
    sf_span_take(&text, negative);
    uint64_t size = 0;
    if (!sf_parse_u64(text, &size) || size > INT64_MAX)
        return false;
    *number = negative ? -(int64_t)size : (int64_t)size;
    return true;
}

bool sf_parse_double(struct sf_span text, double *number)
{
    char digits[64];
    if (!sf_span_terminate(text, digits, sizeof digits) ||
        strspn(digits, "0123456789.eE+-") != text.len)
        return false;

    /* The program that uses the library may have chosen a decimal comma. */
    locale_t c_locale = newlocale(LC_ALL_MASK, "C", (locale_t)0);
    if (c_locale == (locale_t)0)
        return false;
    char *end = NULL;
    double value = strtod_l(digits, &end, c_locale);
    freelocale(c_locale);
    if (*end != '\0' || !isfinite(value))
        return false;
    *number = value;
    return true;
}

struct unit {
    const char *suffix;
    uint64_t factor;
};

static bool parse_with_unit(struct sf_span text, const struct unit *units, size_t count,
                            uint64_t *result)
{
    size_t digits = 0;
    while (digits < text.len && sf_is_digit(text.ptr[digits]))
        digits++;
    uint64_t number = 0;
    if (!sf_parse_u64(sf_span_take(&text, digits), &number))
        return false;
    for (size_t i = 0; i < count; i++)
        if (sf_span_is(text, units[i].suffix))
            return !__builtin_mul_overflow(number, units[i].factor, result);
    return false;
}

bool sf_parse_size(struct sf_span text, uint64_t *bytes)
{
    const uint64_t k = 1 << 10, m = k * k, g = m * k, t = g * k;
    const struct unit units[] = {{"", 1},    {"b", 1},  {"k", k},   {"kb", k}, {"kib", k},
                                 {"m", m},   {"mb", m}, {"mib", m}, {"g", g},  {"gb", g},
                                 {"gib", g}, {"t", t},  {"tb", t},  {"tib", t}};
    return parse_with_unit(text, units, SF_COUNT(units), bytes);
}

bool sf_parse_duration(struct sf_span text, uint64_t *seconds)
{
    static const struct unit units[] = {{"s", 1}, {"m", 60}, {"h", 3600}, {"d", 86400}};
    return parse_with_unit(text, units, SF_COUNT(units), seconds);
}

bool sf_parse_yes_no(struct sf_span text, bool *yes)
{
    static const char *const words[] = {"no", "yes", "false", "true", NULL};
    int choice = sf_parse_choice(text, words);
    if (choice >= 0)
        *yes = choice % 2 == 1;
    return choice >= 0;
}

int sf_parse_choice(struct sf_span text, const char *const *names)
{
    for (int i = 0; names[i] != NULL; i++)
        if (sf_span_is(text, names[i]))
            return i;
    return -1;
}

size_t sf_printable_length(struct sf_span span)
{
    utf8proc_int32_t code = 0;
    utf8proc_ssize_t length =
        utf8proc_iterate((const utf8proc_uint8_t *)span.ptr, (utf8proc_ssize_t)span.len, &code);
    if (length <= 0)
        return 0;
    utf8proc_category_t kind = utf8proc_category(code);
    bool hidden = kind == UTF8PROC_CATEGORY_CC || kind == UTF8PROC_CATEGORY_CF ||
                  kind == UTF8PROC_CATEGORY_ZL || kind == UTF8PROC_CATEGORY_ZP ||
                  (kind == UTF8PROC_CATEGORY_ZS && code != ' ');
    return hidden ? 0 : (size_t)length;
}

struct sf_text sf_sprintf(const char *format, ...)
{
    struct sf_text out;
    va_list args;
    va_start(args, format);
    vsnprintf(out.text, sizeof out.text, format, args);
    va_end(args);
    return out;
}

struct sf_text sf_quote(struct sf_span span)
{
    struct sf_text quoted = {"\""};
    char *out = quoted.text + 1;
    const char *last = quoted.text + sizeof quoted.text - sizeof "\\xff\"...";

    while (span.len > 0 && out <= last) {
        size_t length = sf_printable_length(span);
        if (length == 0) {
            out += sprintf(out, "\\x%02x", (unsigned char)*sf_span_take(&span, 1).ptr);
            continue;
        }
        if (span.ptr[0] == '"' || span.ptr[0] == '\\')
            *out++ = '\\';
        out = mempcpy(out, sf_span_take(&span, length).ptr, length);
    }
    strcpy(out, span.len > 0 ? "\"..." : "\"");
    return quoted;
}
