#include "common/match/network.h"

#include "common/base/bytes.h"
#include "common/match/ascii.h"

#include <arpa/inet.h>

enum { MAPPED_BITS = SF_IPV6_BITS - SF_IPV4_BITS };

/* ---- Reading ---- */

/* The octets' lengths cannot be predicted, so nothing branches on them. */
static bool parse_ipv4(struct sf_span text, bool padded, struct sf_network *address)
{
    if (text.len < strlen("0.0.0.0") || text.len > strlen("255.255.255.255") ||
        !sf_is_digit(text.ptr[0]))
        return false;
    /* A dot follows the last octet too. `low` has the next eight bytes, and `high` the rest. */
    uint64_t low = (uint64_t)sf_eight_at(text, 0, '.');
    uint64_t high = text.len > 8 ? (uint64_t)sf_eight_at(text, 8, '.') : '.';
    uint32_t octets = 0;
    size_t taken = 0;
    bool sound = true;
#pragma GCC unroll 4
    for (unsigned i = 0; i < 4; i++) {
        uint64_t others = ~(uint64_t)sf_eight_within((sf_eight)low, '0', '9') | 1 << 24;
        unsigned bits = (unsigned)__builtin_ctzll(others); /* eight for each digit */
        uint64_t digits = (low & 0x0f0f0f) << (24 - bits) & 0xffffff;
        unsigned number =
            (unsigned)((digits & 0xf) * 100 + (digits >> 8 & 0xf) * 10 + (digits >> 16));
        sound &= (bits > 0) & ((char)(low >> bits) == '.') & (number <= UINT8_MAX) &
                 (padded | (bits == 8) | ((char)low != '0'));
        octets |= number << 8 * i;
        taken += bits / 8 + 1;
        low = low >> (bits + 8) | high << (56 - bits);
        high >>= bits + 8;
    }
    *address = (struct sf_network){.bits = SF_IPV4_BITS, .length = SF_IPV4_BITS};
    sf_store32(address->bytes, octets);
    return sound && taken == text.len + 1;
}

static bool parse_ipv6(struct sf_span text, struct sf_network *address)
{
    if (text.len > 2 && text.ptr[0] == '[' && text.ptr[text.len - 1] == ']')
        text = (struct sf_span){text.ptr + 1, text.len - 2};
    char terminated[INET6_ADDRSTRLEN];
    address->bits = address->length = SF_IPV6_BITS;
    return sf_span_before(text, ':').len < text.len &&
           sf_span_terminate(text, terminated, sizeof terminated) &&
           inet_pton(AF_INET6, terminated, address->bytes) == 1;
}

/* Turns a network inside ::ffff:0:0/96 into IPv4. The whole of it stays as it is: lists of reserved
 * IPv6 networks have it, and do not mean every IPv4 address. */
static void unmap(struct sf_network *network)
{
    static const uint8_t prefix[MAPPED_BITS / 8] = {[10] = 0xff, 0xff};
    if (network->length <= MAPPED_BITS || memcmp(network->bytes, prefix, sizeof prefix) != 0)
        return;
    struct sf_network inner = {.bits = SF_IPV4_BITS, .length = network->length - MAPPED_BITS};
    memcpy(inner.bytes, network->bytes + sizeof prefix, SF_IPV4_BITS / 8);
    *network = inner;
}

bool sf_ip_parse(struct sf_span text, struct sf_network *address)
{
    if (!parse_ipv4(text, false, address) && !parse_ipv6(text, address))
        return false;
    unmap(address);
    return true;
}

static bool parse_any_spelling(struct sf_span text, struct sf_network *address)
{
    return parse_ipv4(text, text.len == strlen("192.000.002.001"), address) ||
           parse_ipv6(sf_span_before(text, '%'), address);
}

static bool parse_length(struct sf_span text, unsigned bits, unsigned *length)
{
    uint64_t number;
    if (sf_parse_u64(text, &number)) {
        *length = (unsigned)number;
        return number <= bits;
    }
    struct sf_network mask;
    if (bits != SF_IPV4_BITS || !parse_any_spelling(text, &mask) || mask.bits != bits)
        return false;
    uint32_t host = ~__builtin_bswap32(sf_load32(mask.bytes));
    *length = bits - sf_bit_width(host);
    return host == sf_low_bits(bits - *length);
}

bool sf_network_parse(struct sf_span text, struct sf_network *network)
{
    if (SF_LIKELY(parse_ipv4(text, false, network)))
        return true;
    /* Most other texts fail here: IPv6 has an early colon, and IPv4 an early dot. */
    sf_eight start = sf_eight_at(text, 0, 0);
    if ((uint64_t)sf_eight_is(start, ':') == 0 &&
        !(sf_is_digit((char)(uint64_t)start) && sf_eight_before(sf_eight_is(start, '.')) < 4))
        return false;
    struct sf_span suffix;
    bool has_suffix = sf_span_cut(text, '/', &text, &suffix);
    if (!parse_any_spelling(text, network))
        return false;
    unsigned length = network->bits;
    if (has_suffix && !parse_length(suffix, network->bits, &length))
        return false;
    sf_network_widen(network, length);
    unmap(network);
    return true;
}

void sf_network_widen(struct sf_network *network, unsigned length)
{
    network->length = length;
    for (unsigned byte = length / 8; byte < sizeof network->bytes; byte++)
        network->bytes[byte] &= (uint8_t)(byte == length / 8 ? 0xff00 >> length % 8 : 0);
}

/* ---- Writing ---- */

static char *write_octet(char *at, unsigned number)
{
    if (number >= 100)
        *at++ = (char)('0' + number / 100);
    if (number >= 10)
        *at++ = (char)('0' + number / 10 % 10);
    *at = (char)('0' + number % 10);
    return at + 1;
}

static char *write_ipv4(const uint8_t *bytes, char *at)
{
    for (size_t i = 0; i < 4; i++) {
        *at = '.';
        at = write_octet(at + (i > 0), bytes[i]);
    }
    return at;
}

/* RFC 5952. C libraries disagree on some addresses, so inet_ntop cannot define a stored form. */
static char *write_ipv6(const uint8_t *bytes, char *at)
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

    for (size_t i = 0; i < SF_COUNT(groups); i++) {
        if (i == gap) {
            at = mempcpy(at, "::", 2);
            i += gap_length - 1;
            continue;
        }
        if (i > 0 && i != gap + gap_length)
            *at++ = ':';
        for (unsigned digit = (sf_bit_width(groups[i] | 1) + 3) / 4; digit-- > 0;)
            *at++ = "0123456789abcdef"[groups[i] >> 4 * digit & 0xf];
    }
    return at;
}

size_t sf_network_write(const struct sf_network *network, char *room)
{
    char *at = (network->bits == SF_IPV4_BITS ? write_ipv4 : write_ipv6)(network->bytes, room);
    if (network->length < network->bits) {
        *at = '/';
        at = write_octet(at + 1, network->length);
    }
    return (size_t)(at - room);
}

/* ---- Ranges ---- */

__extension__ typedef unsigned __int128 uint128;

static uint128 number_of(const struct sf_network *address)
{
    uint128 high = __builtin_bswap64(sf_load64(address->bytes));
    return (high << 64 | __builtin_bswap64(sf_load64(address->bytes + 8))) >>
           (SF_IPV6_BITS - address->bits);
}

static unsigned width_of(uint128 number)
{
    return number >> 64 != 0 ? 64 + sf_bit_width((uint64_t)(number >> 64))
                             : sf_bit_width((uint64_t)number);
}

bool sf_range_parse(struct sf_span text, struct sf_range *range)
{
    struct sf_span first, last;
    if (!sf_span_cut(text, '-', &first, &last) ||
        !parse_any_spelling(sf_span_trim(first), &range->first))
        return false;
    last = sf_span_trim(last);
    uint64_t octet;
    range->last = range->first;
    if (range->first.bits == SF_IPV4_BITS && sf_parse_u64(last, &octet) && octet <= UINT8_MAX)
        range->last.bytes[3] = (uint8_t)octet;
    else if (!parse_any_spelling(last, &range->last) || range->last.bits != range->first.bits)
        return false;
    range->done = number_of(&range->first) > number_of(&range->last);
    return true;
}

bool sf_range_next(struct sf_range *range, struct sf_network *network)
{
    if (range->done)
        return false;
    /* Its host bits are the zeros that end `first`, as far as the highest bit in which `last`
     * differs; and one fewer, if it would then pass `last`. */
    uint128 first = number_of(&range->first), last = number_of(&range->last);
    unsigned differing = width_of(first ^ last);
    uint128 host =
        differing > 0 ? (first - 1) & ~first & ~(uint128)0 >> (SF_IPV6_BITS - differing) : 0;
    host >>= (first | host) > last;
    *network = range->first;
    network->length -= width_of(host);

    range->done = (first | host) == last;
    uint128 next = ((first | host) + 1) << (SF_IPV6_BITS - network->bits);
    sf_store64(range->first.bytes, __builtin_bswap64((uint64_t)(next >> 64)));
    sf_store64(range->first.bytes + 8, __builtin_bswap64((uint64_t)next));
    unmap(network);
    return true;
}
