/* The normal form of a host name or an IP address, for every match that takes hosts. */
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

/* ---- International names (idn.c) ---- */

enum { SF_HOST_LABEL_MAX = 63, SF_IDN_ROOM = 256 };

enum sf_idn_flags {
    /* Leave a character that utf8proc does not know as it is, rather than refuse it. A later
     * release may map it, so this is not for names that are stored. */
    SF_IDN_UNASSIGNED = 1,
    /* Spell the capital sharp s as "ss", as UTS 46 did before Unicode 15.1. */
    SF_IDN_OLD_SHARP_S = 2
};

/* Points *label at its ASCII form in `room`, of SF_IDN_ROOM bytes, unless it is ASCII already.
 * False if it has none. The caller checks the length and the characters of the result. */
bool sf_idn_encode(struct sf_span *label, unsigned flags, char *room);

/* Could SF_IDN_OLD_SHARP_S change the spelling of this text? */
bool sf_idn_has_old_spelling(struct sf_span text);

#endif
