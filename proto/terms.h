/* The terms of an add, as `put` and `mput` state them: [ttl=DURATION] [label=L] [claim=HEX] -- */
#ifndef SF_PROTO_TERMS_H
#define SF_PROTO_TERMS_H

#include "proto/verbs.h"

#define SF_END_OF_TERMS "--"
enum { SF_TERMS_WORDS = 4 }; /* at most, with their end */

/* `terms` borrows from the request, and from `claim`. */
struct sf_stated_terms {
    struct sf_terms terms;
    bool has_claim;
    char claim[SF_CLAIM_BYTES];
};

/* Reads the arguments after the filter's name, and gives the index of the first keyword, of which
 * there is at least one. In a line, a value may stand in quotes. */
enum sf_status sf_terms_parse(struct sf_stated_terms *stated, const struct sf_request *request,
                              size_t *first, struct sf_error *error);

/* Gives the words that state these terms in RESP, with their end, and returns how many; 0 for lack
 * of memory. It empties `room`, and keeps their text there. */
size_t sf_terms_spell(const struct sf_terms *terms, struct sf_buffer *room,
                      struct sf_span words[SF_TERMS_WORDS]);

#endif
