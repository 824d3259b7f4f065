/* Picks host names, IP addresses, URLs, mail addresses and digests out of logs and prose. It
 * unescapes a few KiB of the text, goes from one name to the next, and sees what each one starts.
 * It also goes through the inside of each URL, where others may hide.
 *
 * A name is a run of what host names are made of. Places are offsets in the unescaped text. */
#include "common/match/hostname.h"
#include "common/match/network.h"
#include "common/match/path.h"
#include "common/match/pick/pick.h"
#include "common/match/pick/unescaped.h"

enum {
    STEP_MAX = SF_UNESCAPED_MAX / 6, /* so that a URL is seen for 16 KiB at least */
    IPV6_TEXT_MAX = 64,
    ESCAPE_WIDTH_MAX = 18 /* of a %XX in the text, which bounds the rounds of decoding */
};

struct scan {
    sf_pick_consumer *consume;
    void *context;
    size_t count;
    struct sf_span written[SF_PICKS_MAX], keywords[SF_PICKS_MAX];
    size_t outer_end, nesting; /* of the outermost URL so far, and how many have begun within it */
    size_t stop;               /* nothing is picked that starts here or later */
    struct sf_unescaped unescaped;
};

enum {
    BYTE_ALPHANUMERIC = 1, /* in ASCII */
    BYTE_DOT = 2,
    BYTE_DASH = 4, /* or underscore */
    BYTE_HIGH = 8,
    BYTE_COLON = 16,
    BYTE_LOCAL = 32, /* it may join names before an @ */
    BYTE_ENDS_URL = 64,
    BYTE_MAY_END_URL = 128
};

struct name {
    size_t start, end;
    unsigned classes; /* of its bytes */
};

#define TEN(class) class, class, class, class, class, class, class, class, class, class
#define SIXTEEN(class) TEN(class), class, class, class, class, class, class
#define SIXTY_FOUR(class) SIXTEEN(class), SIXTEEN(class), SIXTEEN(class), SIXTEEN(class)
#define ALPHABET TEN(BYTE_ALPHANUMERIC), SIXTEEN(BYTE_ALPHANUMERIC)
#define ENDS BYTE_ENDS_URL
#define MAY BYTE_MAY_END_URL

/* clang-format off */
static const uint8_t byte_classes[256] = {
    SIXTEEN(ENDS), SIXTEEN(ENDS), [' '] = ENDS, [0x7f] = ENDS,
    ['"'] = ENDS, ['<'] = ENDS, ['>'] = ENDS, ['\\'] = ENDS, ['`'] = ENDS, ['|'] = ENDS,
    ['('] = MAY, [')'] = MAY, ['['] = MAY, [']'] = MAY, ['{'] = MAY, ['}'] = MAY,
    [','] = MAY, [';'] = MAY, ['&'] = MAY, ['?'] = MAY,
    ['\''] = MAY | BYTE_LOCAL, ['+'] = BYTE_LOCAL, ['='] = BYTE_LOCAL,
    ['.'] = BYTE_DOT, ['-'] = BYTE_DASH, ['_'] = BYTE_DASH, [':'] = BYTE_COLON,
    ['0'] = TEN(BYTE_ALPHANUMERIC), ['A'] = ALPHABET, ['a'] = ALPHABET,
    [0x80] = SIXTY_FOUR(BYTE_HIGH), SIXTY_FOUR(BYTE_HIGH)};
/* clang-format on */

SF_INLINE struct sf_span span_at(const struct scan *scan, size_t from, size_t to)
{
    return sf_unescaped_span(&scan->unescaped, from, to);
}

SF_INLINE unsigned class_at(const struct scan *scan, size_t at)
{
    return byte_classes[(unsigned char)scan->unescaped.bytes[at]];
}

SF_INLINE sf_eight eight_at(const struct scan *scan, size_t at)
{
    return sf_eight_load(scan->unescaped.bytes + at);
}

SF_INLINE bool is_at(const struct scan *scan, size_t at, const char *choices)
{
    bool is = false;
#pragma GCC unroll 16
    for (size_t i = 0; i < strlen(choices); i++)
        is |= scan->unescaped.bytes[at] == choices[i];
    return is;
}

/* ---- Names ---- */

/* The bytes that a label may have in ASCII. */
SF_INLINE sf_eight in_label(sf_eight bytes)
{
    return sf_eight_alphanumeric(bytes, 'z', 0x20) | sf_eight_is(bytes, '-') |
           sf_eight_is(bytes, '_');
}

/* The length of the character at `at` if a name may hold it, or else 0. *abuts tells if its script
 * sets no blank between itself and a Latin word. */
static size_t measure_letter(const struct scan *scan, size_t at, bool *abuts)
{
    struct sf_span rest = span_at(scan, at, scan->unescaped.length);
    utf8proc_int32_t code = sf_character_take(&rest);
    enum sf_character character = sf_character_of(code);
    *abuts = character == SF_UNSPACED || sf_is_hangul(code);
    return sf_character_is_of_word(character) ? scan->unescaped.length - rest.len - at : 0;
}

/* It ends before two dots, and where Chinese or the like meets ASCII. */
static struct name read_name(const struct scan *scan, size_t start)
{
    struct name name = {start, start, 0};
    for (bool abuts = false;;) {
        for (size_t ascii = 8; ascii == 8; name.end += ascii) {
            sf_eight bytes = eight_at(scan, name.end);
            sf_eight dots =
                sf_eight_is(bytes, '.') & ~sf_eight_is(eight_at(scan, name.end + 1), '.');
            sf_eight dashes = sf_eight_is(bytes, '-') | sf_eight_is(bytes, '_');
            uint64_t others = ~(uint64_t)(in_label(bytes) | dots), taken = (others - 1) & ~others;
            name.classes |= (((uint64_t)dots & taken) != 0 ? BYTE_DOT : 0U) |
                            (((uint64_t)dashes & taken) != 0 ? BYTE_DASH : 0U);
            ascii = sf_eight_before((sf_eight)others);
        }
        size_t length =
            class_at(scan, name.end) == BYTE_HIGH ? measure_letter(scan, name.end, &abuts) : 0;
        if (length == 0 ||
            (abuts && name.end > start && class_at(scan, name.end - 1) == BYTE_ALPHANUMERIC))
            return name;
        name.classes |= BYTE_HIGH;
        name.end += length;
        if (abuts && class_at(scan, name.end) == BYTE_ALPHANUMERIC)
            return name;
    }
}

/* Without a full stop or dashes after it, or the underscores of _emphasis_. */
static struct name trim_name(const struct scan *scan, struct name name)
{
    const char *bytes = scan->unescaped.bytes;
    while (name.end > name.start && (class_at(scan, name.end - 1) & (BYTE_DOT | BYTE_DASH)) != 0) {
        name.end--;
        if (bytes[name.end] == '_' && name.start < name.end && bytes[name.start] == '_')
            name.start++;
    }
    return name;
}

static bool is_ip_address(struct sf_span text)
{
    struct sf_network network;
    return sf_network_parse(text, &network);
}

/* ---- Picks ---- */

static void flush_picks(struct scan *scan)
{
    if (scan->count > 0)
        scan->consume(scan->context, scan->written, scan->keywords, scan->count);
    scan->count = 0;
}

static void add_pick_as(struct scan *scan, size_t start, size_t end, struct sf_span keyword)
{
    scan->written[scan->count] = sf_unescaped_written(&scan->unescaped, start, end);
    scan->keywords[scan->count++] = keyword;
    if (scan->count == SF_PICKS_MAX)
        flush_picks(scan);
}

static void add_pick(struct scan *scan, size_t start, size_t end)
{
    add_pick_as(scan, start, end, span_at(scan, start, end));
}

/* ---- URLs. A text does not say where one ends, so each likely end gives a pick. ---- */

/* These bound how often a byte is read: so many URLs within one are read whole, and later ones so
 * far. */
enum { NESTING_MAX = 4, DEEP_URL_MAX = 128 };

struct url_ends {
    size_t last;   /* the farthest that it can go */
    size_t early;  /* the first place where a text may mean it to end, as at a comma; or 0 */
    bool is_field; /* of a row, as far as can be told, so that is the likelier end */
};

static bool starts_with_scheme(const struct scan *scan, size_t at)
{
    struct sf_span start = span_at(scan, at, at + 4);
    return sf_span_is(start, "http") || sf_span_is(start, "hxxp");
}

/* Does something that could be picked start here, perhaps after "KEY="? */
static bool starts_field(const struct scan *scan, size_t at)
{
    struct name name = read_name(scan, at);
    if (is_at(scan, name.end, "="))
        name = read_name(scan, name.end + 1);
    struct sf_span text = span_at(scan, name.start, name.end);
    if ((name.classes & BYTE_DOT) == 0)
        return sf_is_digest(text) || is_at(scan, name.end, ":@");
    return sf_is_letter(text.ptr[text.len - 1]) || is_ip_address(text);
}

/* As measure_letter, but a URL may also have an Asian full stop for the dot between two labels. */
static size_t measure_in_url(const struct scan *scan, size_t at, bool *may_end)
{
    size_t length = measure_letter(scan, at, may_end);
    if (length == 0 && class_at(scan, at + 3) == BYTE_ALPHANUMERIC &&
        sf_host_last_dot(span_at(scan, at, at + 3)) == 3) {
        *may_end = true;
        length = 3;
    }
    *may_end &= class_at(scan, at - 1) == BYTE_ALPHANUMERIC;
    return length;
}

/* The URL at `start` is known to reach `at`. One that is a parameter's value ends at the next
 * parameter. */
static struct url_ends find_url_ends(const struct scan *scan, size_t start, size_t at, size_t limit)
{
    struct url_ends ends = {.is_field = start > 0 && is_at(scan, start - 1, ",;")};
    bool is_value = start > 0 && is_at(scan, start - 1, "="), in_query = false;
    for (size_t brackets = 0; at < limit && class_at(scan, at) != BYTE_ENDS_URL;) {
        size_t length = 1;
        bool may_end = false;
        if (class_at(scan, at) == BYTE_HIGH) {
            length = measure_in_url(scan, at, &may_end);
        } else if ((class_at(scan, at) & BYTE_MAY_END_URL) == 0) {
            at++;
            continue;
        } else if (is_at(scan, at, "([{")) {
            brackets++;
        } else if (is_at(scan, at, ")]}")) {
            length = brackets-- > 0;
        } else if (is_at(scan, at, "?")) {
            in_query = true;
        } else if (is_at(scan, at, "&")) {
            length = in_query || !is_value;
            may_end = in_query == is_value;
        } else {
            length = !starts_with_scheme(scan, at + 1);
            may_end = true;
            ends.is_field = ends.is_field || starts_field(scan, at + 1);
        }
        if (length == 0)
            break;
        ends.early = ends.early == 0 && may_end ? at : ends.early;
        at += length;
    }
    ends.last = at;
    return ends;
}

static size_t before_punctuation(const struct scan *scan, size_t least, size_t end)
{
    while (end > least && is_at(scan, end - 1, ".,;:!?'*&"))
        end--;
    return end;
}

static bool has_defanged_path(struct sf_span text)
{
    const char *meant;
    for (size_t host = sf_span_before(text, '/').len; text.len > host; text.len--)
        if (sf_defanged_end(text, &meant) > 0)
            return true;
    return false;
}

/* The unescaped text has "/a/../b" for "/a/(.)(.)/b", but a browser goes by what is written. */
static void add_url_pick(struct scan *scan, size_t start, size_t known, size_t end)
{
    struct sf_span rest = sf_unescaped_written(&scan->unescaped, known, end);
    if (rest.len > end - known && has_defanged_path(rest))
        add_pick_as(scan, start, end, sf_unescaped_written(&scan->unescaped, start, end));
    add_pick(scan, start, end);
}

/* Picks the URL that starts at `start`, if it goes on past `known`. */
static bool pick_url(struct scan *scan, size_t start, size_t known)
{
    scan->nesting = start < scan->outer_end ? scan->nesting + 1 : 0;
    size_t limit = scan->nesting > NESTING_MAX ? known + DEEP_URL_MAX : SIZE_MAX;
    struct url_ends ends = find_url_ends(scan, start, known, limit);
    size_t end = before_punctuation(scan, known, ends.last);
    size_t early = ends.early > known ? before_punctuation(scan, known, ends.early) : end;
    scan->outer_end = SF_MAX(scan->outer_end, ends.last);
    if (end == known)
        return false;
    add_url_pick(scan, start, known, ends.is_field ? early : end);
    if (early != end)
        add_url_pick(scan, start, known, ends.is_field ? end : early);
    if (end < ends.last && !is_at(scan, end, ",;:'"))
        add_url_pick(scan, start, known, end + 1);
    return true;
}

/* Returns where to go on from: after the URL's host, if that needs no picking of its own. */
static size_t pick_after_scheme(struct scan *scan, struct name scheme)
{
    size_t start = scheme.end, host = scheme.end + strlen("://");
    while (start > scheme.start && sf_is_letter(scan->unescaped.bytes[start - 1]))
        start--;
    if (!pick_url(scan, start < scheme.end ? start : scheme.start, host))
        return host;
    struct name name = read_name(scan, host);
    return (name.classes & BYTE_HIGH) == 0 && is_at(scan, name.end, "/") ? name.end : host;
}

/* Picks a host, with the path or prefix length that follows at `after`, if any. */
static void pick_host(struct scan *scan, size_t start, size_t end, size_t after, bool is_ip)
{
    if (is_at(scan, after, ":"))
        for (after++; sf_is_digit(scan->unescaped.bytes[after]);)
            after++;
    /* 192.0.2.1/22 may be an address and its port. */
    if (!is_at(scan, after, "/?") || !pick_url(scan, start, after) || is_ip)
        add_pick(scan, start, end);
}

/* ---- Other addresses ---- */

/* This and pick_mail return where to go on from, or 0 if there is none at their start. */
static size_t pick_ipv6(struct scan *scan, size_t start)
{
    const char *bytes = scan->unescaped.bytes;
    size_t end = start, colons = 0, last_colon = start;
    bool is_short = false;
    for (; end - start < IPV6_TEXT_MAX; end++) {
        if (bytes[end] == ':') {
            colons++;
            is_short |= bytes[end + 1] == ':';
            last_colon = end;
        } else if (sf_hex_value(bytes[end]) < 0 && bytes[end] != '.') {
            break;
        }
    }
    if (!is_short && colons < 6) /* a time of day, or a MAC address */
        return 0;
    if (class_at(scan, end) == BYTE_ALPHANUMERIC && bytes[end - 1] != '.')
        end = last_colon;
    while (bytes[end - 1] == '.' ||
           (bytes[end - 1] == ':' && end - start > 1 && bytes[end - 2] != ':'))
        end--;
    if (!is_ip_address(span_at(scan, start, end))) {
        while (end > start && sf_is_digit(bytes[end - 1])) /* a port */
            end--;
        if (end-- <= start || !is_at(scan, end, ":.") || !is_ip_address(span_at(scan, start, end)))
            return 0;
    }
    if (end - start <= strlen("::"))
        return 0;
    pick_host(scan, start, end, end, true);
    /* An IPv4 address at its end counts by itself, too. */
    return last_colon < end && memchr(bytes + last_colon, '.', end - last_colon) ? last_colon : end;
}

static size_t pick_mail(struct scan *scan, struct name local)
{
    size_t at = local.end;
    bool in_tag = false;
    while (at - local.start < SF_LOCAL_PART_BYTES &&
           (is_at(scan, at, "+'") || (in_tag && is_at(scan, at, "=")))) {
        in_tag |= is_at(scan, at, "+");
        at = read_name(scan, at + 1).end;
    }
    scan->unescaped.reread += at - local.end;
    if (!is_at(scan, at, "@"))
        return 0;
    struct name host = trim_name(scan, read_name(scan, at + 1));
    if (memchr(scan->unescaped.bytes + host.start, '.', host.end - host.start) == NULL)
        return 0;
    add_pick(scan, local.start, host.end);
    return at + 1;
}

/* Picks the IPv4 addresses between a name's dashes, and the digests between those or its dots. */
static void pick_within(struct scan *scan, struct name name)
{
    for (size_t start = name.start, end; start < name.end; start = end + 1) {
        for (end = start; end < name.end && class_at(scan, end) != BYTE_DASH;)
            end++;
        if (end - start < name.end - name.start && sf_is_digit(scan->unescaped.bytes[start]) &&
            is_ip_address(span_at(scan, start, end)))
            add_pick(scan, start, end);
        for (size_t label = start, length; label + SF_DIGEST_MIN <= end; label += length + 1) {
            length = sf_span_before(span_at(scan, label, end), '.').len;
            if (sf_is_digest(span_at(scan, label, label + length)))
                add_pick(scan, label, label + length);
        }
    }
}

static void pick_name(struct scan *scan, struct name whole)
{
    struct name name = trim_name(scan, whole);
    struct sf_span text = span_at(scan, name.start, name.end);
    if ((name.classes & BYTE_DOT) != 0 &&
        (name.end == whole.end || memchr(text.ptr, '.', text.len) != NULL)) {
        bool is_number = sf_is_digit(text.ptr[text.len - 1]) && sf_host_is_address(text);
        if (!is_number || is_ip_address(text))
            pick_host(scan, name.start, name.end, whole.end, is_number);
    }
    if ((name.classes & (BYTE_DOT | BYTE_DASH)) == (BYTE_DOT | BYTE_DASH) ||
        text.len >= SF_DIGEST_MIN)
        pick_within(scan, name);
}

/* ---- The scan ---- */

static bool has_escape_at(const struct scan *scan, size_t at)
{
    const struct sf_unescaped *unescaped = &scan->unescaped;
    struct sf_span rest = sf_unescaped_span(unescaped, at, unescaped->length);
    char byte;
    return sf_take_escape(&rest, &byte) &&
           sf_unescaped_written(unescaped, at, at + 3).len <= ESCAPE_WIDTH_MAX;
}

/* Where the text was cut in a word, only what starts early is sure to be seen whole. */
static void place_stop(struct scan *scan, size_t least)
{
    const struct sf_unescaped *unescaped = &scan->unescaped;
    scan->stop = unescaped->cut ? SF_MAX(scan->stop, least) : unescaped->length;
    while (scan->stop < unescaped->length && unescaped->origins[scan->stop] < STEP_MAX)
        scan->stop++;
}

/* Decodes from `start` to the end of a URL's parameter, and returns where that now starts. */
static size_t decode_value(struct scan *scan, size_t start)
{
    char *bytes = scan->unescaped.bytes;
    flush_picks(scan); /* they point into what will change */
    size_t end = start;
    while (class_at(scan, end) != BYTE_ENDS_URL && bytes[end] != '&')
        end++;
    if (bytes[end] == '&') /* to tell it from one that was escaped */
        bytes[end] = ' ';
    size_t moved = sf_unescaped_decode(&scan->unescaped, start, end);
    bytes[moved - 1] = start > 0 ? bytes[start - 1] : ' ';
    place_stop(scan, moved);
    return moved;
}

/* Picks what starts at `start`, and returns where to go on from. */
static size_t pick_from(struct scan *scan, size_t start)
{
    const char *bytes = scan->unescaped.bytes;
    struct name name = read_name(scan, start);
    size_t next = 0, length = name.end - start;
    if (bytes[name.end] == '%' && has_escape_at(scan, name.end))
        return decode_value(scan, start);
    if (bytes[name.end] == ':') {
        if (length > 0 && bytes[name.end + 1] == '/' && bytes[name.end + 2] == '/')
            return pick_after_scheme(scan, name);
        if (length > 0 ? length <= 4
                       : bytes[start + 1] == ':' &&
                             (start == 0 || class_at(scan, start - 1) != BYTE_ALPHANUMERIC))
            next = pick_ipv6(scan, start);
    } else if (length > 0 && is_at(scan, name.end, "@+'")) {
        next = pick_mail(scan, name);
    }
    if (next > 0)
        return next;
    if ((name.classes & BYTE_DOT) != 0 || length >= SF_DIGEST_MIN)
        pick_name(scan, name);
    return SF_MAX(name.end, start + 1);
}

/* Most words start nothing. Whatever is picked has a dot, an @, a %, "::" or ":/", or else enough
 * hexadecimal digits and colons to fill any eight bytes. Returns the place of the first of those,
 * or `stop`. */
static size_t skip_plain_words(const struct scan *scan, size_t at, size_t stop)
{
    for (; at < stop; at += 8) {
        sf_eight bytes = eight_at(scan, at), next = eight_at(scan, at + 1),
                 colons = sf_eight_is(bytes, ':');
        sf_eight signs = sf_eight_is(bytes, '.') | sf_eight_is(bytes, '@') |
                         sf_eight_is(bytes, '%') |
                         (colons & (sf_eight_is(next, ':') | sf_eight_is(next, '/')));
        if ((uint64_t)signs != 0 ||
            (uint64_t)(sf_eight_alphanumeric(bytes, 'f', 0x20) | colons) == UINT64_MAX)
            return SF_MIN(at + sf_eight_before(signs), stop);
    }
    return stop;
}

/* Picks all that starts before the stop, and returns where the next thing may start. */
static size_t pick_before_stop(struct scan *scan)
{
    size_t at = 0;
    while (at < scan->stop) {
        size_t passed = at, sign = skip_plain_words(scan, at, scan->stop);
        for (at = sign;
             at > passed && (class_at(scan, at - 1) & (BYTE_ALPHANUMERIC | BYTE_DASH | BYTE_HIGH |
                                                       BYTE_COLON | BYTE_LOCAL)) != 0;)
            at--;
        while (at <= sign && at < scan->stop) {
            bool starts =
                (class_at(scan, at) & (BYTE_ALPHANUMERIC | BYTE_HIGH | BYTE_COLON)) != 0 ||
                is_at(scan, at, "_%");
            at = starts ? pick_from(scan, at) : at + 1;
        }
    }
    return at;
}

static void pick_addresses(struct sf_pick_cursor *cursor, struct sf_span text, size_t most,
                           sf_pick_consumer *consume, void *context)
{
    struct scan scan; /* an initialiser would clear its arrays too */
    struct sf_unescaped *unescaped = &scan.unescaped;
    scan.consume = consume;
    scan.context = context;
    scan.count = scan.outer_end = scan.nesting = scan.stop = 0;
    sf_unescaped_read(unescaped, text, cursor->read, SF_MIN(most, STEP_MAX));
    place_stop(&scan, 0);
    size_t next = pick_before_stop(&scan);
    flush_picks(&scan);
    cursor->reread += unescaped->reread;
    /* What is left of a name that runs up to the cut must still be too long to pass for one. */
    cursor->read += unescaped->cut && next == unescaped->length ? SF_UNESCAPED_MAX - 2 * SF_HOST_MAX
                                                                : unescaped->origins[next];
}

static bool is_address(struct sf_span normal)
{
    return sf_is_digest(normal) || sf_has_either(normal, '.', ':');
}

const struct sf_picker sf_picker_addresses = {
    pick_addresses, is_address,
    "host names with a dot, addresses, URLs and digests; words need match=text"};
