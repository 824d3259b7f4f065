/* The normal form of a host name or an IP address, for match=host and match=domain. */
#ifndef SF_MATCH_HOSTNAME_H
#define SF_MATCH_HOSTNAME_H

#include "common/base/span.h"
#include "common/sepfilter.h"

enum { SF_HOST_MAX = 253 };

/* The normal form, which borrows from `host` or from `room`, of SF_HOST_MAX bytes. Fails only with
 * SF_INVALID. The next three functions take the same `room`, and fail with false. */
enum sf_status sf_host_normalise(struct sf_span host, char *room, struct sf_span *normal);
/* Its fast path, which takes only names in ASCII and IPv4 addresses. */
bool sf_host_normalise_ascii(struct sf_span name, char *room, struct sf_span *normal);
/* Its slow path, which takes any host. `flags` are enum sf_idn_flags. On failure *tail is the
 * longest valid parent of the name, or empty. */
bool sf_host_normalise_tail(struct sf_span host, unsigned flags, char *room, struct sf_span *tail);
/* Takes only IPv4, but in every form that browsers do in a URL, such as 0xc0.0.513. */
bool sf_host_normalise_number(struct sf_span host, char *room, struct sf_span *normal);

/* Is this normalised host an IP address? */
bool sf_host_is_address(struct sf_span host);
/* How many labels it has; 0 for an address. */
unsigned sf_host_labels(struct sf_span host);

/* The length of the dot that ends `text`, which is not empty, or 0. UTS 46 counts three Asian full
 * stops as dots. */
size_t sf_host_last_dot(struct sf_span text);

/* Takes the "*." or "." off a name that stands for a whole domain. */
static inline void sf_strip_wildcard(struct sf_span *name)
{
    size_t dot = name->len > 2 && name->ptr[0] == '*';
    if (name->len > 2 && name->ptr[dot] == '.')
        sf_span_take(name, dot + 1);
}

#endif
