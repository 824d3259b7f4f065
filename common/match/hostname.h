/* The one spelling of a host name or an IP address, behind match=host and match=domain. */
#ifndef SF_MATCH_HOSTNAME_H
#define SF_MATCH_HOSTNAME_H

#include "common/base/span.h"
#include "common/sepfilter.h"

enum { SF_HOST_MAX = 253 };

/* Writes the result into `room`, which holds SF_HOST_MAX bytes, and points *normal at it. Fails
 * only with SF_INVALID. The three after it take `room` likewise, and return false instead. */
enum sf_status sf_host_normalise(struct sf_span host, char *room, struct sf_span *normal);
/* Its fast path, which takes only ASCII names and IPv4 addresses. */
bool sf_host_normalise_plain(struct sf_span name, char *room, struct sf_span *normal);
/* Its slow path, with sf_idn_flags. On failure *tail is the longest valid parent, or empty. */
bool sf_host_normalise_tail(struct sf_span host, unsigned flags, char *room, struct sf_span *tail);
/* Takes only IPv4, but in every form that browsers do in a URL, such as 0xc0.0.513. */
bool sf_host_normalise_number(struct sf_span host, char *room, struct sf_span *normal);

/* Is this normalised host an IP address? */
bool sf_host_is_address(struct sf_span host);

#endif
