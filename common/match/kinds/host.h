/* The parts of match=host that other kinds build on. */
#ifndef SF_KINDS_HOST_H
#define SF_KINDS_HOST_H

#include "common/match/keys.h"

/* `name` is in normal form. Unless `whole`, it is only the valid parent of an invalid name. */
typedef void sf_host_visitor(struct sf_keys *keys, struct sf_span name, bool whole);

/* Visits each spelling of each host that the keyword can be read as. SF_INVALID: none is valid. */
enum sf_status sf_host_visit(struct sf_span keyword, char *scratch, sf_host_visitor *visit,
                             struct sf_keys *keys);

#endif
