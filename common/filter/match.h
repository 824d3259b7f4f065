/* The `match` option: turns a keyword into the one spelling that is hashed.
 * Stored fingerprints depend on that spelling, so it may never change for a given input. */
#ifndef SF_FILTER_MATCH_H
#define SF_FILTER_MATCH_H

#include "common/base/span.h"
#include "common/sepfilter.h"

enum { SF_KEYWORD_MAX = 64 << 10 };

/* The numbers are stored in files. */
enum sf_match { SF_MATCH_EXACT, SF_MATCH_NOCASE, SF_MATCH_HOST, SF_MATCH_DOMAIN };
extern const char *const sf_match_names[]; /* ends with NULL */

/* A lookup may give a URL or a mail address in place of a host name; what is stored may not. */
enum sf_match_use { SF_MATCH_STORE, SF_MATCH_LOOKUP };

/* Room for one result. It needs no setting up or freeing. */
struct sf_match_scratch {
    char bytes[SF_KEYWORD_MAX];
};

/* *normal borrows from `keyword` or from `scratch`. Normalising it again changes nothing.
 * SF_INVALID: this match cannot take the keyword, or it or its normal form is over SF_KEYWORD_MAX.
 * An ASCII keyword allocates nothing. */
enum sf_status sf_match_normalise(enum sf_match match, enum sf_match_use use,
                                  struct sf_span keyword, struct sf_match_scratch *scratch,
                                  struct sf_span *normal);

/* Steps a normalised host name to its parent domain. False if it has none, as an address has not.
 */
bool sf_match_parent(struct sf_span *host);

/* What this match takes, to complete "the keyword is not ...": "a host name". */
const char *sf_match_expects(enum sf_match match);

#endif
