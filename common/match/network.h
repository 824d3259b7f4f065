/* IP addresses, networks and ranges: reading them, and their one spelling. */
#ifndef SF_MATCH_NETWORK_H
#define SF_MATCH_NETWORK_H

#include "common/base/span.h"

enum {
    SF_IPV4_BITS = 32,
    SF_IPV6_BITS = 128,
    SF_NETWORK_ROOM = sizeof "1111:2222:3333:4444:5555:6666:7777:8888/127"
};

/* An address is a network whose `length` is all of its `bits`. */
struct sf_network {
    uint8_t bytes[SF_IPV6_BITS / 8]; /* zeros after the first `length` bits */
    unsigned bits, length;
};

/* Four decimal numbers with no leading zeros, which some programs read as octal; or IPv6, in
 * brackets or not. An IPv4-mapped address is IPv4. */
bool sf_ip_parse(struct sf_span text, struct sf_network *address);
/* ADDRESS, ADDRESS/LENGTH or ADDRESS/NETMASK, with the host bits cleared. It also takes an IPv6
 * zone, and IPv4 that is padded to three digits throughout. */
bool sf_network_parse(struct sf_span text, struct sf_network *network);
/* Widens it to a prefix length that is no longer than its own. */
void sf_network_widen(struct sf_network *network, unsigned length);
/* Writes the normal form, in SF_NETWORK_ROOM bytes at most, and returns its length. */
size_t sf_network_write(const struct sf_network *network, char *room);

struct sf_range {
    struct sf_network first, last;
    bool done; /* from the start, if it runs backwards */
};

/* FIRST-LAST, where LAST may be only the last number of an IPv4 address. */
bool sf_range_parse(struct sf_span text, struct sf_range *range);
/* Takes the largest network off its front. False once none is left. */
bool sf_range_next(struct sf_range *range, struct sf_network *network);

#endif
