/* The parts of match=host that other kinds build on. */
#ifndef SF_KINDS_HOST_H
#define SF_KINDS_HOST_H

#include "common/match/keys.h"
#include "common/match/url.h"

/* `name` is in normal form. Unless `whole`, it is only the valid parent of an invalid name. */
typedef void sf_host_visitor(void *context, struct sf_span name, bool whole);

/* Visits each spelling of the reading's host. True if one is valid. */
bool sf_host_visit_reading(struct sf_reading reading, char *scratch, sf_host_visitor *visit,
                           void *context);
/* The same for each reading of a keyword, with `keys` as the context. SF_INVALID: none is valid. */
enum sf_status sf_host_visit(struct sf_span keyword, char *scratch, sf_host_visitor *visit,
                             struct sf_keys *keys);

/* A visitor that writes a line to a buffer: the name if it is whole, and otherwise "$." and the
 * name, which is as invalid and has the same parents. */
void sf_host_write_line(void *lines, struct sf_span name, bool whole);
/* A kind's `abridge`. */
void sf_host_abridge(struct sf_span keyword, char *scratch, struct sf_buffer *lines);

/* Adds a host, as a visitor gets it, each of its parents, and SF_ROOT. */
void sf_host_add_parents(struct sf_keys *keys, struct sf_span name, bool whole);
/* The shape of one of those. */
unsigned sf_host_shape(struct sf_span key);
/* A kind's `list_aliases`: SF_ROOT has no normal form, but can be taken away. */
void sf_host_add_if_root(struct sf_span keyword, char *scratch, struct sf_keys *keys);
/* A shortcut for the usual name, in ASCII and under 64 bytes, alone or in a plain URL. False, with
 * no key added, for any other keyword. A filter that has shapes must want the parents. */
bool sf_host_add_plainly(struct sf_keys *keys, struct sf_span keyword, bool with_parents);

#endif
