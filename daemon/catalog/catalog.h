/* The filters in memory: their names, their lifetimes, their time and their bytes. Nothing here is
 * logged, so change names and keywords only through daemon/persist/change.h. Calls are made on the
 * loop, unless they say "any thread". */
#ifndef SF_CATALOG_CATALOG_H
#define SF_CATALOG_CATALOG_H

#include "common/base/bytes.h"
#include "common/base/error.h"
#include "common/filter/report.h"
#include "daemon/base/workers.h"
#include "daemon/catalog/declarations.h"

#include <sys/queue.h>

enum { SF_FILTERS_MAX = 100000 };

/* The flags of a ref. Their values are stored in files. */
enum {
    SF_FED_AS_ONE = 1, /* by release 1; recovery makes it SF_FED */
    SF_OVERRIDES = 2,  /* a client put it under a name that is declared with other options */
    SF_FED = 4, /* all but its base is what clients have changed, so a load may give it one */
    SF_KNOWN_FLAGS = SF_FED_AS_ONE | SF_OVERRIDES | SF_FED
};

/* What a base was made from. */
struct sf_origin {
    struct sf_span lists; /* 8 bytes for each, in the order of their places: see daemon/lists/ */
    uint64_t digest;      /* of all that went into it; 0 if it has been altered since */
};

/* The snapshot file that holds a filter. */
struct sf_saved {
    uint64_t number; /* 0: there is none */
    uint64_t bytes;
};

static inline uint64_t sf_origin_list(const struct sf_origin *origin, size_t index)
{
    return sf_load64(origin->lists.ptr + index * sizeof(uint64_t));
}

struct sf_ref_lists {
    struct sf_origin origin;
    size_t count;
    uint64_t hits[]; /* of each, since the start */
};

/* A ref: a reference-counted filter, kept while a name, a job, an undo or an export needs it. */
struct sf_filter_ref {
    struct sf_filter *filter;
    unsigned references;
    unsigned flags;
    bool frozen;                    /* a job is reading it: nothing may change, not even its time */
    bool in_series;                 /* an open sf_series has the sole right to change it */
    bool untidy;                    /* changed since it was last tidied */
    bool expires;                   /* it needs to be told the time */
    LIST_ENTRY(sf_filter_ref) link; /* in one sf_ref_list at most, which it leaves when freed */
    struct sf_saved saved;
    uint64_t changes, saved_changes; /* equal if the snapshot is up to date */

    /* The filter's base has a ref and a snapshot of its own, since the two change apart. */
    struct sf_filter_ref *base;
    struct sf_ref_lists *lists; /* of a base; NULL if it has none */
};

LIST_HEAD(sf_ref_list, sf_filter_ref);

/* Valid until the loop's next turn, or the next drop, clear or rename of any filter. */
struct sf_named_filter {
    struct sf_span name;      /* also NUL-terminated */
    struct sf_filter *filter; /* only to read */
    struct sf_usage counts;   /* the caller updates them */
    uint64_t expires_at;      /* by sf_catalog_now, or 0 for never */
    uint64_t reloaded_at;     /* seconds since 1970 of the last good load, or 0 */
    char *reload_failure;     /* why the last load failed, or NULL */

    /* Unset in a filter that is being staged. */
    struct sf_filter_ref *ref;    /* the owner of `filter` */
    struct sf_named_filter *next; /* in its chain of the hash table */
    uint32_t hash;
    unsigned references; /* to this struct, which a checkpoint may keep after the name has gone */
};

/* Times are in milliseconds since 1970. */
struct sf_catalog {
    /* For others to set. */
    struct sf_declarations *declarations; /* those in force; daemon/lists/ holds the reference */
    uint64_t secrets[SF_SECRETS];         /* fixed once the daemon serves; see sf_catalog_secret */
    uint64_t expiry_held_at;              /* if not 0, names expire as of this time, not of now */
    _Atomic uint64_t max_memory;          /* 0: no limit */
    _Atomic uint64_t doomed_bytes;        /* of filters that are about to be freed */
    struct sf_ref_list untidy;            /* see sf_ref_touch */
    void (*freeing)(void *context, const struct sf_filter_ref *ref); /* optional: a ref is going */
    void *context;

    /* For others to read. A name that has expired stays until it is dropped, within a second. */
    struct sf_named_filter **sorted; /* by name */
    size_t count;
    size_t expiring; /* how many of them have an `expires_at` */
    uint64_t now;    /* what sf_catalog_now last returned */

    /* Private. */
    struct sf_workers *workers;
    uint64_t now_steady; /* the steady clock at `now` */
    struct sf_named_filter **chains;
    size_t capacity, chain_count; /* the second is 0, or a power of two */
    uint64_t seed;
};

/* ---- Names (names.c) ---- */

/* It starts empty, with random secrets. A failure leaves nothing to free. */
enum sf_status sf_catalog_init(struct sf_catalog *catalog, struct sf_workers *workers,
                               struct sf_error *error);
/* Frees its filters too. Call it once the workers have stopped. */
void sf_catalog_free(struct sf_catalog *catalog);

struct sf_named_filter *sf_catalog_find(const struct sf_catalog *catalog, struct sf_span name);
/* The same for a client: NULL if the name has expired, and the filter has been told the time. */
struct sf_named_filter *sf_catalog_look_up(struct sf_catalog *catalog, struct sf_span name);
/* The place in `sorted` of the first name that is not before this one. */
size_t sf_catalog_seek(const struct sf_catalog *catalog, struct sf_span name);

/* A name with one reference and no filter yet, or NULL. The next insert has room for it. */
struct sf_named_filter *sf_catalog_prepare(struct sf_catalog *catalog, struct sf_span name);
/* The catalog takes the caller's references to the name and its ref, and gives them back on
 * removal. */
void sf_catalog_insert(struct sf_catalog *catalog, struct sf_named_filter *named);
void sf_catalog_remove(struct sf_catalog *catalog, struct sf_named_filter *named);
/* Releases both of those. */
void sf_catalog_release(struct sf_catalog *catalog, struct sf_named_filter *named);
/* Releases a reference to the name alone. */
void sf_named_release(struct sf_named_filter *named);

/* Sets the `expires_at` of a name that is in the catalog. */
void sf_catalog_set_expiry(struct sf_catalog *catalog, struct sf_named_filter *named, uint64_t at);
bool sf_catalog_has_expired(struct sf_catalog *catalog, const struct sf_named_filter *named);

/* ---- Refs (filters.c) ---- */

/* Wraps a filter, and its base if it has one, with one reference. For lack of memory these two free
 * the filter, and return NULL. `origin` may be NULL. */
struct sf_filter_ref *sf_ref_new(struct sf_catalog *catalog, struct sf_filter *filter,
                                 unsigned flags, const struct sf_origin *origin,
                                 struct sf_saved saved);
/* Wraps a filter that is to be a base. */
struct sf_filter_ref *sf_ref_new_base(struct sf_catalog *catalog, struct sf_filter *base,
                                      const struct sf_origin *origin, struct sf_saved saved);
/* Gives a ref another base, or none, whose reference it takes. Returns the old one's. */
struct sf_filter_ref *sf_ref_exchange_base(struct sf_filter_ref *ref, struct sf_filter_ref *base);
/* Lets the lists of one base go on from their hits in another. Either may be NULL. */
void sf_ref_inherit_hits(struct sf_filter_ref *base, const struct sf_filter_ref *old);
/* Keeps the filter in memory, even if it is dropped or replaced, until the ref is released. */
struct sf_filter_ref *sf_ref_take(struct sf_named_filter *named);
/* NULL is harmless. */
void sf_ref_release(struct sf_catalog *catalog, struct sf_filter_ref *ref);

/* Tells a filter with a ttl the time, unless it is frozen. */
void sf_ref_advance(struct sf_catalog *catalog, struct sf_filter_ref *ref);

/* Of its base; or while it is SF_FED_AS_ONE, its own. */
static inline struct sf_origin sf_ref_origin(const struct sf_filter_ref *ref)
{
    const struct sf_ref_lists *lists = (ref->base != NULL ? ref->base : ref)->lists;
    return lists != NULL ? lists->origin : (struct sf_origin){{"", 0}, 0};
}

/* Does it hold anything that came from a list? */
static inline bool sf_ref_has_lists(const struct sf_filter_ref *ref)
{
    return (ref->flags & SF_FED) != 0 && sf_ref_origin(ref).lists.len > 0;
}

/* Marks a filter that has changed as untidy, and puts it in that list unless it was so already. */
void sf_ref_touch(struct sf_catalog *catalog, struct sf_filter_ref *ref);
/* Takes a ref off the list that it is in, if any. */
void sf_ref_unlist(struct sf_filter_ref *ref);

/* ---- What all filters share, staged ones too (filters.c) ---- */

/* The filters' time. It never goes back. */
uint64_t sf_catalog_now(struct sf_catalog *catalog);
/* At the start: time goes on from `time`, should the wall clock be behind that. */
void sf_catalog_resume_time(struct sf_catalog *catalog, uint64_t time);
/* How far it is ahead of a wall clock that was set back; 0 if by less than a second. Clients give
 * and get dates by the wall clock. */
uint64_t sf_catalog_lead(struct sf_catalog *catalog);

/* The seed of a filter with these options, if they give none. Any thread. */
static inline uint64_t sf_catalog_secret(const struct sf_catalog *catalog,
                                         const struct sf_filter_options *options)
{
    return catalog->secrets[sf_options_secret(options)];
}

/* The bytes of all filters, less `doomed_bytes`. Any thread. */
uint64_t sf_catalog_memory(const struct sf_catalog *catalog);
/* SF_NO_MEMORY once that has reached `max_memory`. Any thread. */
enum sf_status sf_catalog_check_memory(const struct sf_catalog *catalog, struct sf_error *error);
/* Frees a filter that has no ref, without holding up the loop. NULL is harmless. */
void sf_catalog_discard(struct sf_catalog *catalog, struct sf_filter *filter);

#endif
