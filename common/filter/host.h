/* The one spelling of a host name or an IP address, behind match=host and match=domain. */
#ifndef SF_FILTER_HOST_H
#define SF_FILTER_HOST_H

#include "common/base/span.h"
#include "common/sepfilter.h"

enum { SF_HOST_MAX = 253 };

/* Both write the result to `room`, which holds SF_HOST_MAX bytes, and point *normal at it.
 * They fail with SF_INVALID, or with SF_NO_MEMORY for a name that is not ASCII. */
enum sf_status sf_host_normalise(struct sf_span host, char *room, struct sf_span *normal);
/* Also takes a URL, HOST:PORT or a mail address, and gives the host in it. */
enum sf_status sf_host_extract(struct sf_span text, char *room, struct sf_span *normal);

/* Is this normalised host an IP address? */
bool sf_host_is_address(struct sf_span host);

#endif
