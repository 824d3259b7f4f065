#include "common/filter/host.h"

#include "common/base/alloc.h"
#include "common/base/util.h"

#include <arpa/inet.h>
#include <idn2.h>
#include <stdio.h>

enum {
    LABEL_MAX = 63,
    /* A name as typed: four bytes of UTF-8 for each character that may remain. */
    TYPED_MAX = 4 * (SF_HOST_MAX + 1)
};

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static bool is_letter(char c)
{
    return (c | 0x20) >= 'a' && (c | 0x20) <= 'z';
}

static int hex_value(char c)
{
    if (is_digit(c))
        return c - '0';
    return (c | 0x20) >= 'a' && (c | 0x20) <= 'f' ? (c | 0x20) - 'a' + 10 : -1;
}

static bool is_ascii(struct sf_span text)
{
    for (size_t i = 0; i < text.len; i++)
        if ((unsigned char)text.ptr[i] >= 0x80)
            return false;
    return true;
}

static bool terminate(struct sf_span text, char *out, size_t size)
{
    if (text.len == 0 || text.len >= size || memchr(text.ptr, '\0', text.len) != NULL)
        return false;
    *(char *)mempcpy(out, text.ptr, text.len) = '\0';
    return true;
}

/* ---- Addresses ---- */

/* No top-level domain is a number, so such a name can only be an IPv4 address. */
static bool ends_in_number(struct sf_span name)
{
    size_t start = name.len;
    while (start > 0 && is_digit(name.ptr[start - 1]))
        start--;
    return start < name.len && (start == 0 || name.ptr[start - 1] == '.');
}

bool sf_host_is_address(struct sf_span host)
{
    return ends_in_number(host) || memchr(host.ptr, ':', host.len) != NULL;
}

static size_t write_ipv4(const uint8_t *bytes, char *room)
{
    return (size_t)sprintf(room, "%u.%u.%u.%u", bytes[0], bytes[1], bytes[2], bytes[3]);
}

/* RFC 5952. C libraries disagree on some addresses, so inet_ntop cannot define a stored form. */
static size_t write_ipv6(const uint8_t *bytes, char *room)
{
    unsigned groups[8];
    size_t gap = SF_COUNT(groups), gap_length = 1, zeros = 0;
    for (size_t i = 0; i < SF_COUNT(groups); i++) {
        groups[i] = (unsigned)bytes[2 * i] << 8 | bytes[2 * i + 1];
        zeros = groups[i] == 0 ? zeros + 1 : 0;
        if (zeros > gap_length) {
            gap_length = zeros;
            gap = i + 1 - zeros;
        }
    }

    char *out = room;
    for (size_t i = 0; i < SF_COUNT(groups); i++) {
        if (i == gap) {
            out = stpcpy(out, "::");
            i += gap_length - 1;
        } else {
            out += sprintf(out, "%s%x", i == 0 || i == gap + gap_length ? "" : ":", groups[i]);
        }
    }
    return (size_t)(out - room);
}

static enum sf_status normalise_ipv6(struct sf_span host, char *room, struct sf_span *normal)
{
    if (host.ptr[0] == '[' && host.ptr[host.len - 1] == ']')
        host = (struct sf_span){host.ptr + 1, host.len - 2};
    char text[INET6_ADDRSTRLEN];
    struct in6_addr address;
    if (!terminate(host, text, sizeof text) || inet_pton(AF_INET6, text, &address) != 1)
        return SF_INVALID;
    size_t length = IN6_IS_ADDR_V4MAPPED(&address) ? write_ipv4(address.s6_addr + 12, room)
                                                   : write_ipv6(address.s6_addr, room);
    *normal = (struct sf_span){room, length};
    return SF_OK;
}

/* Four decimal numbers with no leading zeros, which some programs read as octal. */
static bool is_plain_ipv4(struct sf_span name)
{
    char text[INET_ADDRSTRLEN];
    struct in_addr address;
    return terminate(name, text, sizeof text) && inet_pton(AF_INET, text, &address) == 1;
}

/* ---- Names ---- */

/* Wider than RFC 1123, as the DNS is: `_` may stand anywhere, and so may `-`. */
static bool normalise_ascii(struct sf_span name, char *room, struct sf_span *normal)
{
    if (name.len > 0 && name.ptr[name.len - 1] == '.')
        name.len--;
    if (name.len > SF_HOST_MAX)
        return false;

    size_t label = 0;
    for (size_t i = 0; i < name.len; i++) {
        char c = name.ptr[i];
        if (SF_LIKELY(is_letter(c))) {
            c |= 0x20;
        } else if (c == '.') {
            if (i == label || i - label > LABEL_MAX)
                return false;
            label = i + 1;
        } else if (!is_digit(c) && c != '-' && c != '_') {
            return false;
        }
        room[i] = c;
    }
    if (name.len == label || name.len - label > LABEL_MAX)
        return false;
    name.ptr = room;
    if (ends_in_number(name) && !is_plain_ipv4(name))
        return false;
    *normal = name;
    return true;
}

/* The characters that transitional processing would change: both sharp s, final sigma, joiners. */
static bool has_deviation(const char *label)
{
    static const char *const deviations[] = {"\u00df", "\u1e9e", "\u03c2", "\u200c", "\u200d"};
    for (size_t i = 0; i < SF_COUNT(deviations); i++)
        if (strstr(label, deviations[i]) != NULL)
            return true;
    return false;
}

/* UTS 46, non-transitional. *ascii is for idn2_free. */
static enum sf_status encode_label(struct sf_span label, char **ascii)
{
    char text[TYPED_MAX + 1];
    if (!terminate(label, text, sizeof text))
        return SF_INVALID;
    if (!sf_alloc_allowed())
        return SF_NO_MEMORY;

    int result = idn2_to_ascii_8z(text, ascii, IDN2_NONTRANSITIONAL);
    /* Browsers take symbols and emoji, which libidn2 allows in transitional mode only. */
    if (result == IDN2_DISALLOWED && !has_deviation(text))
        result = idn2_to_ascii_8z(text, ascii, IDN2_TRANSITIONAL);
    if (result == IDN2_OK)
        return SF_OK;
    return result == IDN2_MALLOC ? SF_NO_MEMORY : SF_INVALID;
}

/* A label at a time, so that an ASCII label obeys the same rules whatever stands beside it. */
static enum sf_status normalise_unicode(struct sf_span name, char *room, struct sf_span *normal)
{
    char encoded[SF_HOST_MAX + 2];
    size_t length = 0;
    for (bool more = true; more;) {
        struct sf_span label = name;
        more = sf_span_cut(name, '.', &label, &name);
        char *ascii = NULL;
        if (!is_ascii(label)) {
            enum sf_status status = encode_label(label, &ascii);
            if (status != SF_OK)
                return status;
            label = sf_span_of(ascii);
        }
        bool fits = label.len < sizeof encoded - length;
        if (fits) {
            *(char *)mempcpy(encoded + length, label.ptr, label.len) = '.';
            length += label.len + 1;
        }
        idn2_free(ascii);
        if (!fits)
            return SF_INVALID;
    }
    return normalise_ascii((struct sf_span){encoded, length - 1}, room, normal) ? SF_OK
                                                                                : SF_INVALID;
}

enum sf_status sf_host_normalise(struct sf_span host, char *room, struct sf_span *normal)
{
    if (SF_LIKELY(normalise_ascii(host, room, normal)))
        return SF_OK;
    if (host.len == 0 || host.len > TYPED_MAX)
        return SF_INVALID;
    if (memchr(host.ptr, ':', host.len) != NULL)
        return normalise_ipv6(host, room, normal);
    return is_ascii(host) ? SF_INVALID : normalise_unicode(host, room, normal);
}

/* ---- URLs and mail addresses ---- */

static struct sf_span before_any(struct sf_span text, const char *stops)
{
    size_t length = 0;
    while (length < text.len && (text.ptr[length] == '\0' || !strchr(stops, text.ptr[length])))
        length++;
    return (struct sf_span){text.ptr, length};
}

/* All of `text` if it has no `mark`. */
static struct sf_span after_last(struct sf_span text, char mark)
{
    const char *at = text.len > 0 ? memrchr(text.ptr, mark, text.len) : NULL;
    if (at != NULL)
        sf_span_take(&text, (size_t)(at - text.ptr) + 1);
    return text;
}

static bool take_prefix(struct sf_span *text, const char *prefix)
{
    size_t length = strlen(prefix);
    if (text->len < length || !sf_span_is((struct sf_span){text->ptr, length}, prefix))
        return false;
    sf_span_take(text, length);
    return true;
}

/* Takes "SCHEME://" or "//". */
static bool take_scheme(struct sf_span *url)
{
    struct sf_span rest = *url;
    while (rest.len > 0 && (is_letter(*rest.ptr) || is_digit(*rest.ptr) || *rest.ptr == '+' ||
                            *rest.ptr == '-' || *rest.ptr == '.'))
        sf_span_take(&rest, 1);
    if (!take_prefix(&rest, rest.len < url->len ? "://" : "//"))
        return false;
    *url = rest;
    return true;
}

/* Browsers end the authority at a backslash too. */
static struct sf_span authority_of(struct sf_span url)
{
    return before_any(url, "/\\?#");
}

/* The HOST of [USER[:PASSWORD]@]HOST[:PORT]. */
static struct sf_span host_of(struct sf_span authority)
{
    struct sf_span host = after_last(authority, '@');
    size_t end = host.len;
    while (end > 0 && is_digit(host.ptr[end - 1]))
        end--;
    if (end < 2 || host.ptr[end - 1] != ':')
        return host;
    struct sf_span bare = {host.ptr, end - 1};
    return bare.ptr[bare.len - 1] == ']' || !memchr(bare.ptr, ':', bare.len) ? bare : host;
}

/* As a browser reads it: with %XX escapes, and with IPv4 in any form that inet_aton takes. */
static enum sf_status normalise_url_host(struct sf_span host, char *room, struct sf_span *normal)
{
    char text[TYPED_MAX + 1];
    size_t length = 0;
    bool numeric = true;
    while (host.len > 0) {
        char c = *sf_span_take(&host, 1).ptr;
        if (c == '%' && host.len >= 2 && hex_value(host.ptr[0]) >= 0 &&
            hex_value(host.ptr[1]) >= 0) {
            c = (char)(hex_value(host.ptr[0]) * 16 + hex_value(host.ptr[1]));
            sf_span_take(&host, 2);
        }
        if (length == TYPED_MAX)
            return SF_INVALID;
        numeric = numeric && (hex_value(c) >= 0 || c == '.' || (c | 0x20) == 'x');
        text[length++] = c;
    }
    text[length] = '\0';

    struct in_addr address;
    if (!numeric || inet_aton(text, &address) == 0)
        return sf_host_normalise((struct sf_span){text, length}, room, normal);
    *normal = (struct sf_span){room, write_ipv4((const uint8_t *)&address.s_addr, room)};
    return SF_OK;
}

/* What follows the last @, which may be an address literal: [192.0.2.1] or [IPv6:2001:db8::1]. */
static enum sf_status normalise_mail_host(struct sf_span mail, char *room, struct sf_span *normal)
{
    struct sf_span host = host_of(mail);
    if (host.len > 2 && host.ptr[0] == '[' && host.ptr[host.len - 1] == ']') {
        host = (struct sf_span){host.ptr + 1, host.len - 2};
        take_prefix(&host, "IPv6:");
    }
    return sf_host_normalise(host, room, normal);
}

enum sf_status sf_host_extract(struct sf_span text, char *room, struct sf_span *normal)
{
    enum sf_status status = sf_host_normalise(text, room, normal);
    if (status != SF_INVALID || text.len == 0)
        return status;

    if (take_scheme(&text))
        return normalise_url_host(host_of(authority_of(text)), room, normal);
    if (take_prefix(&text, "mailto:"))
        return normalise_mail_host(before_any(text, "?"), room, normal);
    if (text.ptr[text.len - 1] == '>' && memchr(text.ptr, '<', text.len) != NULL) {
        text.len--;
        return normalise_mail_host(after_last(text, '<'), room, normal);
    }

    /* a.example/@b is a URL without its scheme, but a/b@c.example is a mail address. */
    struct sf_span authority = authority_of(text);
    status = normalise_mail_host(authority, room, normal);
    bool at_follows = memchr(text.ptr + authority.len, '@', text.len - authority.len) != NULL;
    if (at_follows && (status == SF_INVALID || !memchr(authority.ptr, '.', authority.len)))
        return normalise_mail_host(text, room, normal);
    return status;
}
