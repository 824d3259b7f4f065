#include "common/match/url.h"

#include "common/match/ascii.h"

/* Browsers drop these wherever they stand in a URL. */
static bool is_dropped(char c)
{
    return c == '\t' || c == '\n' || c == '\r';
}

static bool has(struct sf_span text, char c)
{
    return memchr(text.ptr, c, text.len) != NULL;
}

static bool take_prefix(struct sf_span *text, const char *prefix)
{
    size_t length = strlen(prefix);
    if (text->len < length || !sf_span_is((struct sf_span){text->ptr, length}, prefix))
        return false;
    sf_span_take(text, length);
    return true;
}

/* Without the spaces and control characters around it. */
static struct sf_span trim(struct sf_span text)
{
    while (text.len > 0 && (unsigned char)text.ptr[text.len - 1] <= ' ')
        text.len--;
    while (text.len > 0 && (unsigned char)text.ptr[0] <= ' ')
        sf_span_take(&text, 1);
    return text;
}

/* ---- The parts of a URL ---- */

/* Browsers end the authority at a backslash too. */
static struct sf_span authority_of(struct sf_span url)
{
    url = sf_span_before(sf_span_before(url, '/'), '\\');
    return sf_span_before(sf_span_before(url, '?'), '#');
}

static struct sf_span before_last_digits(struct sf_span text)
{
    while (text.len > 0 &&
           (sf_is_digit(text.ptr[text.len - 1]) || is_dropped(text.ptr[text.len - 1])))
        text.len--;
    return text;
}

/* The HOST of [USER[:PASSWORD]@]HOST[:PORT]. */
static struct sf_span host_of(struct sf_span authority)
{
    struct sf_span host = sf_span_after_last(authority, '@');
    struct sf_span bare = sf_span_before(host, ':');
    const char *bracket = bare.len < host.len ? memrchr(host.ptr, ']', host.len) : NULL;
    if (bracket != NULL && bracket > bare.ptr + bare.len) {
        bare.len = (size_t)(bracket - host.ptr);
        bare.len += sf_span_before((struct sf_span){bracket, host.len - bare.len}, ':').len;
    }
    return bare.len < host.len && before_last_digits(host).len == bare.len + 1 ? bare : host;
}

/* Takes up to `most` slashes of either kind, and returns how many. */
static size_t take_slashes(struct sf_span *url, size_t most)
{
    size_t slashes = 0, at = 0;
    for (; at < url->len && slashes < most; at++) {
        if (url->ptr[at] == '/' || url->ptr[at] == '\\')
            slashes++;
        else if (!is_dropped(url->ptr[at]))
            break;
    }
    sf_span_take(url, at);
    return slashes;
}

static bool is_port(struct sf_span text)
{
    return text.len <= strlen("65535") && before_last_digits(text).len == 0;
}

/* Takes "SCHEME://". After the web's own schemes, any number of slashes will do. */
static bool take_scheme(struct sf_span *url)
{
    static const char *const web_schemes[] = {"https", "http", "wss", "ws", "ftp", NULL};
    struct sf_span scheme, rest;
    if (!sf_span_cut(*url, ':', &scheme, &rest))
        return false;
    char start[sizeof "https"];
    size_t length = 0;
    for (size_t i = 0; i < scheme.len; i++) {
        char c = scheme.ptr[i];
        if (is_dropped(c))
            continue;
        if (!sf_is_letter(c) && !sf_is_digit(c) && c != '+' && c != '-' && c != '.')
            return false;
        if (length < sizeof start)
            start[length++] = c;
    }

    if (sf_parse_choice((struct sf_span){start, length}, web_schemes) >= 0) {
        /* ftp:21 is a host and its port. */
        if (take_slashes(&rest, SIZE_MAX) == 0 && is_port(authority_of(rest)))
            return false;
    } else if (take_slashes(&rest, 2) < 2) {
        return false;
    }
    *url = rest;
    return true;
}

/* ---- Readings ---- */

/* Takes "//", and any prefix of it that ends in a colon, such as "view-source:https:". */
static bool take_opening(struct sf_span *url, struct sf_span authority)
{
    if (authority.len > 0 && (authority.ptr[authority.len - 1] != ':' || has(authority, '@')))
        return false;
    struct sf_span rest = {url->ptr + authority.len, url->len - authority.len};
    if (take_slashes(&rest, authority.len == 0 ? SIZE_MAX : 2) < 2)
        return false;
    *url = rest;
    return true;
}

static struct sf_span local_part_of(struct sf_span address)
{
    size_t host = sf_span_after_last(address, '@').len;
    return (struct sf_span){address.ptr, address.len - host - (host < address.len)};
}

static struct sf_reading read_as_mail(struct sf_span address)
{
    return (struct sf_reading){host_of(address), local_part_of(address), {"", 0}, false};
}

/* Without a scheme or a path, what stands before an @ is not a user but a mailbox. */
static struct sf_reading read_as_url(struct sf_span url, bool is_url)
{
    struct sf_span authority = sf_span_take(&url, authority_of(url).len);
    if (!is_url && url.len == 0)
        return read_as_mail(authority);
    return (struct sf_reading){host_of(authority), {"", 0}, url, is_url};
}

/* The ADDRESS of NAME <ADDRESS>, or else all of the text. */
static struct sf_span unbracketed(struct sf_span text)
{
    bool is_bracketed = text.len > 0 && text.ptr[text.len - 1] == '>' && has(text, '<');
    return is_bracketed ? sf_span_after_last((struct sf_span){text.ptr, text.len - 1}, '<') : text;
}

static size_t read_without_scheme(struct sf_span text, struct sf_reading *readings)
{
    struct sf_span url = text, address = unbracketed(text);
    bool is_url = take_opening(&url, authority_of(text));
    const char *path = url.ptr + authority_of(url).len;

    /* A slash inside the brackets starts no path. */
    struct sf_reading as_mail = read_as_mail(address);
    if (address.len < text.len && !is_url && address.ptr <= path) {
        readings[0] = as_mail;
        return 1;
    }

    readings[0] = read_as_url(url, is_url);
    /* The readings differ only if an @ follows the authority, and no path follows that. */
    if (as_mail.host.ptr <= path || authority_of(as_mail.host).len < as_mail.host.len)
        return 1;
    readings[1] = as_mail;
    return 2;
}

size_t sf_url_read(struct sf_span keyword, bool as_mail, struct sf_reading *readings)
{
    if (keyword.len == 0)
        return 0;
    struct sf_span text = trim(keyword);
    if (as_mail && has(text, '@')) {
        struct sf_span address = unbracketed(text), domain = sf_span_after_last(address, '@');
        domain.len -= domain.len > 0 && domain.ptr[domain.len - 1] == '>';
        readings[0] = read_as_mail(address);
        readings[0].host = host_of(authority_of(domain));
    } else if (take_scheme(&text)) {
        readings[0] = read_as_url(text, true);
    } else if (take_prefix(&text, "mailto:")) {
        readings[0] = read_as_mail(sf_span_before(text, '?'));
    } else {
        return read_without_scheme(text, readings);
    }
    return 1;
}

/* ---- The host's text ---- */

struct sf_span sf_url_unescape(struct sf_span text, char *room)
{
    size_t length = 0;
    for (; text.len > 0; length++)
        if (!sf_take_escape(&text, &room[length]))
            room[length] = *sf_span_take(&text, 1).ptr;
    return (struct sf_span){room, length};
}

struct sf_span sf_url_strip(struct sf_span text, char *room)
{
    size_t length = 0;
    for (size_t i = 0; i < text.len; i++)
        if (!is_dropped(text.ptr[i]))
            room[length++] = text.ptr[i];
    return (struct sf_span){room, length};
}

struct sf_span sf_url_host(struct sf_reading reading, char *room)
{
    struct sf_span host = sf_url_strip(reading.host, room);
    /* [192.0.2.1] or [IPv6:2001:db8::1] */
    if (!reading.is_url && host.len > 2 && room[0] == '[' && room[host.len - 1] == ']') {
        host = (struct sf_span){room + 1, host.len - 2};
        take_prefix(&host, "IPv6:");
    }
    /* In an IPv6 address, % starts a zone. */
    return has(host, '%') && !has(host, ':') ? sf_url_unescape(host, room) : host;
}
