/* The parts of match=host that other kinds build on. */
#ifndef SF_KINDS_HOST_H
#define SF_KINDS_HOST_H

#include "common/match/keys.h"
#include "common/match/url.h"

/* `name` is in normal form. Unless `whole`, it is only the valid parent of an invalid name. */
typedef void sf_host_visitor(void *context, struct sf_span name, bool whole);

/* As sf_url_read, for the readings that the keys' use calls for. */
size_t sf_host_readings(const struct sf_keys *keys, struct sf_span keyword,
                        struct sf_reading *readings);
/* Visits each spelling of the reading's host. True if one is valid. */
bool sf_host_visit_reading(struct sf_reading reading, char *scratch, sf_host_visitor *visit,
                           void *context);
/* The same for each reading of a keyword, with `keys` as the context. SF_INVALID: none is valid. */
enum sf_status sf_host_visit(struct sf_span keyword, char *scratch, sf_host_visitor *visit,
                             struct sf_keys *keys);

/* Adds a host and each of its parents. The shape of each is sf_host_labels. */
void sf_host_add_parents(struct sf_keys *keys, struct sf_span name);
/* A shortcut for a plain name (plain_host.h), alone or in a plain URL. False, with no key added,
 * for any other keyword. A filter that has shapes must want the parents. */
bool sf_host_add_plainly(struct sf_keys *keys, struct sf_span keyword, bool with_parents);

#endif
