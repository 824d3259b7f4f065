/* The `match` option: turns a keyword into the one spelling that is hashed.
 * Stored fingerprints depend on that spelling, so it may never change for a given input. */
#ifndef SF_MATCH_MATCH_H
#define SF_MATCH_MATCH_H

#include "common/match/hostname.h"

enum {
    SF_KEYWORD_MAX = 64 << 10,
    /* A lookup has up to two readings, each with two spellings, each with a key for every label. */
    SF_MATCH_HOSTS_MAX = 4,
    SF_KEYS_MAX = SF_MATCH_HOSTS_MAX * (SF_HOST_MAX + 1) / 2
};

/* The numbers are stored in files. */
enum sf_match { SF_MATCH_EXACT, SF_MATCH_NOCASE, SF_MATCH_HOST, SF_MATCH_DOMAIN };
extern const char *const sf_match_names[]; /* ends with NULL */

static inline bool sf_match_takes_hosts(enum sf_match match)
{
    return match == SF_MATCH_HOST || match == SF_MATCH_DOMAIN;
}

/* A lookup may give a URL or a mail address in place of a host name; what is stored may not. */
enum sf_match_use { SF_MATCH_STORE, SF_MATCH_LOOKUP };

/* Room for one keyword's results. It needs no setting up or freeing. */
struct sf_match_scratch {
    char bytes[SF_KEYWORD_MAX];
    char hosts[SF_MATCH_HOSTS_MAX][SF_HOST_MAX];
};

/* The spelling to store. *normal borrows from `keyword` or from `scratch`, and normalising it again
 * changes nothing. Only `nocase` allocates, and never for ASCII.
 * SF_INVALID: this match cannot take the keyword, or it or its normal form is over SF_KEYWORD_MAX.
 */
enum sf_status sf_match_normalise(enum sf_match match, struct sf_span keyword,
                                  struct sf_match_scratch *scratch, struct sf_span *normal);

/* The keys of a keyword, SF_KEYS_MAX at most, borrowed in the same way. One to store has its normal
 * form alone. A lookup tries its keys in order, and the first that is stored gives the answer: each
 * host that the keyword can be read as, in each spelling, and under `domain` their parents too.
 * A lookup that is SF_INVALID may still have parents to try. The cost is linear in its length. */
enum sf_status sf_match_keys(enum sf_match match, enum sf_match_use use, struct sf_span keyword,
                             struct sf_match_scratch *scratch, struct sf_span *keys, size_t *count);

/* What this match takes, to complete "the keyword is not ...": "a host name". */
const char *sf_match_expects(enum sf_match match);

#endif
