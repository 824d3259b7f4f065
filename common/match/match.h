/* The `match` option, which says what spellings count as one keyword. Each kind of match, in
 * kinds/, turns a keyword into its normal form, and lists the keys that a lookup of it tries.
 * Stored fingerprints are hashes of normal forms, so a normal form may never change. */
#ifndef SF_MATCH_MATCH_H
#define SF_MATCH_MATCH_H

#include "common/base/span.h"
#include "common/sepfilter.h"

/* Each row has a file, kinds/NAME.c. Files store a kind as its place here, so new rows go last. */
#define SF_MATCH_KINDS(X) \
    X(EXACT, exact)       \
    X(NOCASE, nocase)     \
    X(HOST, host)         \
    X(DOMAIN, domain)

#define SF_MATCH_ID(id, name) SF_MATCH_##id,
enum sf_match { SF_MATCH_KINDS(SF_MATCH_ID) SF_MATCH_COUNT };

enum { SF_KEYWORD_MAX = 64 << 10 };

/* Room for a kind to work on one keyword. It needs no setting up or freeing. */
struct sf_match_scratch {
    char bytes[SF_KEYWORD_MAX];
};

struct sf_keys;

/* Both functions get a keyword of at most SF_KEYWORD_MAX bytes, and as many bytes of `scratch`. */
struct sf_match_kind {
    const char *expects;  /* completes "the keyword is not ..." */
    bool takes_hosts;     /* its keywords are host names, which lists may write as "*.NAME" */
    enum sf_match covers; /* a kind whose every hit is also this one's; exact for none */

    /* As sf_match_normalise. */
    enum sf_status (*normalise)(struct sf_span keyword, char *scratch, struct sf_span *normal);
    /* Calls sf_keys_add for each key that a lookup tries, most specific first, in linear time. It
     * may add keys and still return SF_INVALID. NULL if the only key is the normal form. */
    enum sf_status (*list_keys)(struct sf_span keyword, char *scratch, struct sf_keys *keys);
};

#define SF_MATCH_DECLARE(id, name) extern const struct sf_match_kind sf_match_##name;
SF_MATCH_KINDS(SF_MATCH_DECLARE)

/* Both are indexed by enum sf_match. The names end with NULL. */
extern const struct sf_match_kind *const sf_match_kinds[];
extern const char *const sf_match_names[];

/* The normal form, which borrows from `keyword` or `scratch`; normalising it again changes nothing.
 * SF_INVALID: this kind cannot take the keyword, or either form is over SF_KEYWORD_MAX. */
static inline enum sf_status sf_match_normalise(enum sf_match match, struct sf_span keyword,
                                                struct sf_match_scratch *scratch,
                                                struct sf_span *normal)
{
    if (keyword.len > SF_KEYWORD_MAX)
        return SF_INVALID;
    return sf_match_kinds[match]->normalise(keyword, scratch->bytes, normal);
}

/* Does a filter with the match `held` find all that one with the match `wanted` would? */
static inline bool sf_match_serves(enum sf_match held, enum sf_match wanted)
{
    return wanted == SF_MATCH_EXACT || wanted == held || wanted == sf_match_kinds[held]->covers;
}

#endif
