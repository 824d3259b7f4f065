#include "common/match/hostname.h"

#include "common/match/network.h"
#include "common/match/plain_host.h"

/* ---- Addresses ---- */

/* No top-level domain is a number, so such a name can only be an IPv4 address. */
static bool ends_in_number(struct sf_span name)
{
    size_t start = name.len;
    while (start > 0 && sf_is_digit(name.ptr[start - 1]))
        start--;
    return start < name.len && (start == 0 || name.ptr[start - 1] == '.');
}

bool sf_host_is_address(struct sf_span host)
{
    return ends_in_number(host) || memchr(host.ptr, ':', host.len) != NULL;
}

unsigned sf_host_labels(struct sf_span host)
{
    sf_eight dots = {0}, colons = {0};
    for (size_t at = 0; at < host.len; at += 8) {
        sf_eight bytes = sf_eight_at(host, at, 0);
        dots += sf_eight_is(bytes, '.') & 1;
        colons |= sf_eight_is(bytes, ':');
    }
    if ((uint64_t)colons != 0 || ends_in_number(host))
        return 0;
    return 1 + (unsigned)((uint64_t)dots * UINT64_C(0x0101010101010101) >> 56); /* the bytes' sum */
}

static bool is_ip(struct sf_span name)
{
    struct sf_network address;
    return sf_ip_parse(name, &address);
}

/* ---- Names ---- */

/* Each step takes a label at least, so none is over SF_HOST_LABEL_MAX. */
SF_INLINE bool normalise_ascii(struct sf_span name, char *room, struct sf_span *normal)
{
    if (name.len > 0 && name.ptr[name.len - 1] == '.')
        name.len--;
    if (name.len == 0 || name.len > SF_HOST_MAX)
        return false;

    char lowered[SF_HOST_MAX + SF_PLAIN_HOST_ROOM];
    struct sf_plain_host read = sf_plain_host_at(name, lowered);
    while (SF_UNLIKELY(read.len < name.len)) {
        size_t at = read.len + 1;
        if (name.ptr[read.len] != '.' || read.len == 0)
            return false;
        struct sf_plain_host next =
            sf_plain_host_at((struct sf_span){name.ptr + at, name.len - at}, lowered + at);
        if (next.len == 0)
            return false;
        read.len = at + next.len;
        read.has_capitals |= next.has_capitals;
    }
    if (ends_in_number(name) && !is_ip(name))
        return false;
    *normal =
        (struct sf_span){read.has_capitals ? memcpy(room, lowered, name.len) : name.ptr, name.len};
    return true;
}

bool sf_host_normalise_ascii(struct sf_span name, char *room, struct sf_span *normal)
{
    return normalise_ascii(name, room, normal);
}

size_t sf_host_last_dot(struct sf_span text)
{
    static const char stops[][4] = {"\u3002", "\uff0e", "\uff61"};
    if (text.ptr[text.len - 1] == '.')
        return 1;
    for (size_t i = 0; text.len >= 3 && i < SF_COUNT(stops); i++)
        if (memcmp(text.ptr + text.len - 3, stops[i], 3) == 0)
            return 3;
    return 0;
}

/* The labels of a name, from right to left. Start with {name, flags}. */
struct labels {
    struct sf_span rest;
    unsigned flags; /* of sf_idn_encode */
    bool started, done;
};

/* Gives the next label in ASCII, perhaps in `room` of SF_IDN_ROOM bytes. False if the label is
 * empty or has no ASCII form. One dot at the end of the name is skipped. */
static bool next_label(struct labels *labels, char *room, struct sf_span *label)
{
    bool may_be_empty = false;
    do {
        struct sf_span head = labels->rest;
        size_t dot = 0;
        while (head.len > 0 && (dot = sf_host_last_dot(head)) == 0)
            head.len--;
        *label = (struct sf_span){head.ptr + head.len, labels->rest.len - head.len};
        labels->rest.len = head.len - dot;
        labels->done = dot == 0;
        may_be_empty = !labels->started;
        labels->started = true;
        if (!sf_idn_encode(label, labels->flags, room))
            return false;
    } while (label->len == 0 && may_be_empty);
    return label->len > 0;
}

/* Puts a label in front of *name, which ends where `room` does. */
static bool prepend_label(struct sf_span label, char *room, struct sf_span *name)
{
    size_t length = label.len + (name->len > 0) + name->len;
    if (label.len > SF_HOST_LABEL_MAX || length > SF_HOST_MAX)
        return false;
    char *start = room + SF_HOST_MAX - length;
    for (size_t i = 0; i < label.len; i++) {
        char c = label.ptr[i];
        /* Wider than RFC 1123, as the DNS is: `_` may stand anywhere, and so may `-`. */
        if (!sf_is_letter(c) && !sf_is_digit(c) && c != '-' && c != '_')
            return false;
        start[i] = (char)(sf_is_letter(c) ? c | 0x20 : c);
    }
    if (name->len > 0)
        start[label.len] = '.';
    *name = (struct sf_span){start, length};
    return true;
}

/* Going from the right, each label is encoded once, and the work ends at the first bad one. */
bool sf_host_normalise_tail(struct sf_span host, unsigned flags, char *room, struct sf_span *tail)
{
    *tail = (struct sf_span){room, 0};
    struct sf_network address;
    if (sf_ip_parse(host, &address)) {
        tail->len = sf_network_write(&address, room);
        return true;
    }

    struct labels labels = {.rest = host, .flags = flags};
    bool whole = true;
    while (whole && !labels.done) {
        char ascii[SF_IDN_ROOM];
        struct sf_span label;
        whole = next_label(&labels, ascii, &label) && prepend_label(label, room, tail);
    }
    if (ends_in_number(*tail) && !(whole && is_ip(*tail)))
        tail->len = 0;
    return whole && tail->len > 0;
}

enum sf_status sf_host_normalise(struct sf_span host, char *room, struct sf_span *normal)
{
    if (SF_LIKELY(normalise_ascii(host, room, normal)))
        return SF_OK;
    return sf_host_normalise_tail(host, 0, room, normal) ? SF_OK : SF_INVALID;
}

/* ---- IPv4 in a URL ---- */

/* Decimal, or octal after 0, or hexadecimal after 0x, and at most 32 bits. */
static bool parse_number(struct sf_span text, uint64_t *number)
{
    unsigned base = text.ptr[0] == '0' ? 8 : 10;
    if (base == 8 && text.len >= 2 && (text.ptr[1] | 0x20) == 'x') {
        base = 16;
        sf_span_take(&text, 2);
    }
    *number = 0;
    for (size_t i = 0; i < text.len; i++) {
        unsigned digit = (unsigned)sf_hex_value(text.ptr[i]);
        *number = *number * base + digit;
        if (digit >= base || *number > UINT32_MAX)
            return false;
    }
    return true;
}

bool sf_host_normalise_number(struct sf_span host, char *room, struct sf_span *normal)
{
    if (host.len == 0 || sf_is_letter(host.ptr[0]))
        return false;
    struct labels labels = {.rest = host};
    uint64_t numbers[4];
    size_t count = 0;
    while (!labels.done) {
        char ascii[SF_IDN_ROOM];
        struct sf_span label;
        if (count == SF_COUNT(numbers) || !next_label(&labels, ascii, &label) ||
            !parse_number(label, &numbers[count++]))
            return false;
    }

    /* Each number is a byte, but the last, numbers[0], fills all the bytes that are left. */
    struct sf_network address = {.bits = SF_IPV4_BITS, .length = SF_IPV4_BITS};
    for (size_t i = SF_COUNT(numbers); i-- > 0;) {
        uint64_t *number = &numbers[i < count ? count - 1 - i : 0];
        if (*number > UINT8_MAX && i < count)
            return false;
        address.bytes[i] = (uint8_t)*number;
        *number >>= 8;
    }
    *normal = (struct sf_span){room, sf_network_write(&address, room)};
    return true;
}
