#include "common/list/text.h"

#include "common/match/hostname.h"
#include "common/match/network.h"

/* Is all of `text`, which is one to three bytes, one blank? */
static inline bool is_blank(const char *text, size_t length)
{
    const unsigned char *bytes = (const unsigned char *)text;
    if (length == 1)
        return bytes[0] == ' ' || (bytes[0] >= '\t' && bytes[0] <= '\r') || bytes[0] == 0x1a;
    if (length == 2)
        return bytes[0] == 0xc2 && bytes[1] == 0xa0;
    unsigned utf8 = (unsigned)bytes[0] << 16 | (unsigned)bytes[1] << 8 | bytes[2];
    return (utf8 >= 0xe28080 && utf8 <= 0xe2808b) || /* U+2000 to U+200B */
           utf8 == 0xe280af || utf8 == 0xe2819f || utf8 == 0xe38080 || utf8 == 0xefbbbf;
}

/* The length of the blank that starts `text`, or 0. */
static inline size_t leading_blank(struct sf_span text)
{
    if (text.len == 0)
        return 0;
    unsigned char first = (unsigned char)text.ptr[0];
    size_t length = first < 0x80 ? 1 : first < 0xe0 ? 2 : 3;
    return length <= text.len && is_blank(text.ptr, length) ? length : 0;
}

static size_t trailing_blank(struct sf_span text)
{
    for (size_t length = 1; length <= 3 && length <= text.len; length++)
        if (is_blank(text.ptr + text.len - length, length))
            return length;
    return 0;
}

static void skip_blanks(struct sf_span *text)
{
    for (size_t length; (length = leading_blank(*text)) > 0;)
        sf_span_take(text, length);
}

struct sf_span sf_text_trim(struct sf_span text)
{
    skip_blanks(&text);
    for (size_t length; (length = trailing_blank(text)) > 0;)
        text.len -= length;
    return text;
}

struct sf_span sf_text_word(struct sf_span *rest)
{
    skip_blanks(rest);
    struct sf_span after = *rest;
    while (after.len > 0 && leading_blank(after) == 0)
        sf_span_take(&after, 1);
    return sf_span_take(rest, rest->len - after.len);
}

bool sf_text_is_comment(struct sf_span line)
{
    if (line.len == 0 || line.ptr[0] != '#')
        return false;
    return sf_text_run(line, "#") == line.len || sf_is_blank(line.ptr[1]);
}

bool sf_text_has(struct sf_span text, const char *part)
{
    return memmem(text.ptr, text.len, part, strlen(part)) != NULL;
}

size_t sf_text_run(struct sf_span text, const char *set)
{
    bool member[256] = {false};
    for (; *set != '\0'; set++)
        member[(unsigned char)*set] = true;
    size_t length = 0;
    while (length < text.len && member[(unsigned char)text.ptr[length]])
        length++;
    return length;
}

bool sf_text_starts(struct sf_span text, const char *prefix)
{
    size_t length = strlen(prefix);
    return text.len >= length && memcmp(text.ptr, prefix, length) == 0;
}

bool sf_text_starts_any(struct sf_span text, const char *const *prefixes)
{
    for (; *prefixes != NULL; prefixes++) {
        size_t length = strlen(*prefixes);
        if (text.len >= length && sf_span_is((struct sf_span){text.ptr, length}, *prefixes))
            return true;
    }
    return false;
}

bool sf_text_ends(struct sf_span text, const char *suffix)
{
    size_t length = strlen(suffix);
    return text.len >= length &&
           sf_span_is((struct sf_span){text.ptr + text.len - length, length}, suffix);
}

bool sf_text_take_wildcard(struct sf_span *name)
{
    size_t dot = name->len > 2 && (name->ptr[0] == '*' || name->ptr[0] == '+');
    return name->len > 2 && name->ptr[dot] == '.' && sf_span_take(name, dot + 1).len > 0;
}

struct sf_span sf_text_printable(struct sf_span text, char *room, size_t size)
{
    size_t used = 0;
    for (bool gap = false; text.len > 0;) {
        size_t length = text.ptr[0] != ' ' ? sf_printable_length(text) : 0;
        if (length > 0 && used + gap + length > size)
            break;
        if (length > 0 && gap)
            room[used++] = ' ';
        memcpy(room + used, text.ptr, length);
        used += length;
        gap = length == 0 && used > 0;
        sf_span_take(&text, SF_MAX(length, 1));
    }
    return (struct sf_span){room, used};
}

bool sf_text_is_number(struct sf_span word)
{
    return word.len > 0 && sf_text_run(word, SF_DIGITS) == word.len;
}

bool sf_text_is_domain(struct sf_span text)
{
    char room[SF_HOST_MAX];
    struct sf_span host;
    /* Each byte outside ASCII counts as a letter: a guess need not pay for Punycode. */
    char ascii[SF_HOST_MAX];
    if (text.len > sizeof ascii)
        return false;
    for (size_t i = 0; i < text.len; i++)
        ascii[i] = (unsigned char)text.ptr[i] < 0x80 ? text.ptr[i] : 'x';
    return sf_host_normalise((struct sf_span){ascii, text.len}, room, &host) == SF_OK &&
           sf_text_has(host, ".") && !sf_host_is_address(host);
}

bool sf_text_is_address(struct sf_span word)
{
    struct sf_network address;
    /* A zone may follow: fe80::1%lo0. */
    return !sf_text_starts(word, "[") && sf_ip_parse(sf_span_before(word, '%'), &address);
}
