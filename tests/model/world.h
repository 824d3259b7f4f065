/* A plain model of all that the daemon holds, and of what changes it between requests. */
#ifndef SF_TESTS_MODEL_WORLD_H
#define SF_TESTS_MODEL_WORLD_H

#include <stdbool.h>
#include <stdint.h>

/* Keywords come in groups that are always sent whole, so the model takes a group for one keyword,
 * however many thousands it has. The first SINGLES have one each. */
enum { GROUPS = 32, SINGLES = 12 };
extern const int group_sizes[GROUPS];
#define KEYWORD_FORMAT "k%dx%d.example" /* the group, and the place in it */

/* No filter has shorter fingerprints than this error rate needs. So if no two keywords collide at
 * that width, there are no false positives to allow for. */
#define FINE_ERROR "error=1e-9"
#define LEAST_BITS "bits=30"

/* A keyword outlives one leap of the clock, and not two. */
#define TTL "ttl=10h"
enum { LEAP_SECONDS = 7 * 3600, LEAPS_TO_LIVE = 2 };

enum width {
    WHOLE,  /* 64 bits */
    CUT,    /* no `error`, and perhaps fewer bits */
    FINE,   /* FINE_ERROR */
    COARSE, /* a higher `error` */
};

struct kind {
    const char *options;
    enum width width;
    bool counted, expires;
    char hashing; /* the same for kinds with the same `hash` and `match` */
};

/* The named ones come first in `kinds`. */
enum { PLAIN, COUNTED, EXPIRING, SIZED, BLOOM, CUCKOO, KINDS = 16 };
extern const struct kind kinds[KINDS];

struct name {
    const char *text;
    enum { FREE, DECLARED, FED } origin; /* a fed filter's list is the file of its name */
    int kind;                            /* what it starts as */
};

enum { NAMES = 8, CLIENTS = 4 };
extern const struct name names[NAMES];

/* Worlds are compared byte for byte, so these have no padding, and what is missing is all zeros. */
struct filter {
    int32_t exists, kind, width;
    int32_t reshaped;      /* its other options may not be those of its kind */
    int16_t overcounts;    /* a merge may have left two fingerprints of one keyword */
    int16_t spoiled;       /* it is staged, and a change to it was refused */
    int16_t lapsed;        /* some of its edits have expired */
    int16_t listed;        /* it has what its list once gave */
    int64_t held[GROUPS];  /* the count, or with a ttl the leaps left to live */
    int64_t edits[GROUPS]; /* counted: the sum of adds and removes; else -1, or as `held` */
    int8_t allowed[GROUPS];
    int8_t allow_edits[GROUPS]; /* 1 for an allow, and -1 for an unallow */
};

struct world {
    struct filter filters[NAMES];
    struct filter staged[CLIENTS + 1]; /* by client, which stages only the name of its own choice */
    struct filter exported;
    int8_t unloaded[NAMES];      /* fed, and the start found it neither listed nor able to load */
    struct filter backup[NAMES]; /* only until it is restored, after its round */
};

/* The lists as they are on disk. They change only while no request is under way. */
struct list {
    bool missing;
    int copies[GROUPS];
};
extern struct list lists[NAMES];

struct filter filter_of_kind(int kind);
/* Can one take the keywords of the other? */
bool filters_agree(const struct filter *a, const struct filter *b);
int64_t filter_count(const struct filter *filter, int group);
int64_t filter_keywords(const struct filter *filter);
bool filter_has_edits(const struct filter *filter);

/* Each tells whether the answer changed from NO to YES, or a copy was taken. With `edit`, the
 * change carries over reloads. */
bool filter_add(struct filter *filter, int group, bool edit);
bool filter_remove(struct filter *filter, int group, bool edit);
/* The same for an exception, which it makes or takes away. */
bool filter_allow(struct filter *filter, int group, bool allow, bool edit);

/* Gives the name a copy of the filter, without its edits. */
void world_bind(struct world *world, int name, const struct filter *filter);
/* Builds a fed filter anew, from its list and, unless `revert`, its edits. */
void world_reload(struct world *world, int name, bool revert);
void world_leap(struct world *world);

#endif
