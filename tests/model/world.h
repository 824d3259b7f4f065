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
enum { LEAP_SECONDS = 7 * 3600, LEAPS_TO_LIVE = 2, FOREVER = INT8_MAX };

enum width {
    WHOLE,  /* 64 bits */
    CUT,    /* no `error`, and perhaps fewer bits */
    FINE,   /* FINE_ERROR */
    COARSE, /* a higher `error` */
};

/* The initials of a `hash` and a `match`; 0 for the default. */
struct hashing {
    char hash, match;
};

struct kind {
    const char *options;
    enum width width;
    bool counted, expires;
    struct hashing hashing;
};

/* The named ones come first in `kinds`. */
enum { PLAIN, COUNTED, EXPIRING, SIZED, BLOOM, CUCKOO, DOMAIN, KINDS = 16 };
extern const struct kind kinds[KINDS];

/* What clients can say of a keyword. All but the first are puts. */
enum claim { ADDED, UNLABELLED, RED, BLUE, CLAIMS };

/* The first are those of a plain add. */
struct terms {
    const char *words;
    enum claim claim;
    int leaps; /* to live; 0 for as many as any add */
};
enum { TERMS = 7 };
extern const struct terms terms[TERMS];

struct name {
    const char *text;
    enum { FREE, DECLARED, FED } origin;
    int kind; /* what it starts as */
};

enum { ANT, BEE, CAT, DECLARED_TTL, FED_PLAIN, FED_COUNTED, FED_RULES, FED_SIZED, FED_TTL, NAMES };
extern const struct name names[NAMES];

enum { CLIENTS = 4, LISTS = 10 };

/* The lists as they are on disk. They change only while no request is under way. */
struct list {
    int name;
    const char *path, *options, *label;
    enum role { ORDINARY, IMPORTANT, ALLOWLIST } role;
    bool has_rules; /* it is an Adblock list, so it may have exceptions of its own */

    bool missing; /* then the next two are what it last had */
    int copies[GROUPS];
    bool passes[GROUPS];
};
extern struct list lists[LISTS];

/* Does the daemon keep a copy of it? It does if its filter has other lists. */
bool list_is_copied(const struct list *list);

/* Worlds are compared byte for byte, so these have no padding, and what is missing is all zeros. */
struct holding {
    int64_t adds;         /* by clients, if it is counted */
    int8_t lives[CLAIMS]; /* the leaps that each has left, or FOREVER */
    int32_t removals;     /* of copies in the lists */
    int64_t copies;       /* in the lists; at most 1 unless it is counted */
    uint16_t blocks;      /* a bit for each list that has it as an entry... */
    uint16_t passes;      /* ...or as an exception */
    int16_t allowed;      /* by a client */
    int16_t unallowed;    /* a client has taken the lists' exceptions away */
};

struct filter {
    int16_t exists, kind, width;
    struct hashing hashing;
    int8_t reshaped;   /* its other options may not be those of its kind */
    int8_t labelled;   /* it has had labels */
    int8_t overcounts; /* a merge may have left two fingerprints of one keyword */
    int8_t spoiled;    /* it is staged, and a change to it was refused */
    int8_t lapsed;     /* some of its adds have expired */
    int8_t listed;     /* it is fed, and has what its lists once gave */
    int8_t cut_edits;  /* a client's own options have cut fingerprints that lie over lists */
    int8_t flat;       /* a merge has made the lists' entries its own */
    struct holding entries[GROUPS];
};

struct world {
    struct filter filters[NAMES];
    struct filter staged[CLIENTS + 1]; /* by client, which stages only the name of its own choice */
    struct filter exported;
    struct filter backup[NAMES];    /* only until it is restored, after its round */
    struct hashing defaults[NAMES]; /* of a filter that a client makes with no options */
    int8_t unloaded[NAMES];      /* fed, and the start found it neither listed nor able to load */
    char copy_hashes[LISTS + 3]; /* under which each list was last read; the rest fills a word */
};

struct filter filter_of_kind(int kind);
/* An empty one with the same options. */
struct filter filter_like(const struct filter *model);
bool filter_is_whole(const struct filter *filter);
/* Can one take the keywords of the other? */
bool filters_agree(const struct filter *a, const struct filter *b);

/* Whichever wins. */
bool filter_has_entry(const struct filter *filter, int group);
bool filter_has_exception(const struct filter *filter, int group);
/* As a lookup gives it: 0 for NO. */
int64_t filter_count(const struct filter *filter, int group);
/* Sorted. Returns how many there are, which is 0 for an entry that has none. */
enum { LABELS_MAX = CLAIMS + LISTS };
int filter_labels(const struct filter *filter, int group, const char *labels[LABELS_MAX]);
int64_t filter_keywords(const struct filter *filter);
int64_t filter_copies(const struct filter *filter);
bool filter_has_edits(const struct filter *filter);

/* Each tells whether the entry is new, or a copy was taken. */
bool filter_add(struct filter *filter, int group, const struct terms *given);
bool filter_remove(struct filter *filter, int group);
/* The same for an exception. */
bool filter_allow(struct filter *filter, int group);
bool filter_unallow(struct filter *filter, int group);
void filter_merge(struct filter *target, const struct filter *source);

/* Gives the name a copy of the filter. */
void world_bind(struct world *world, int name, const struct filter *filter);
/* Builds a fed filter anew, from its lists and, unless `revert`, its edits. */
void world_reload(struct world *world, int name, struct hashing hashing, bool revert);
void world_leap(struct world *world);

#endif
