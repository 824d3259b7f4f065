/* The filters in memory: their names, their lifetimes, their time and their bytes. Nothing here is
 * logged, so change names and keywords only through daemon/persist/. Calls are made on the loop,
 * unless they say "any thread". */
#ifndef SF_CATALOG_CATALOG_H
#define SF_CATALOG_CATALOG_H

#include "common/base/error.h"
#include "daemon/base/workers.h"
#include "daemon/catalog/named.h"

#include <sys/queue.h>

/* The flags of a ref. Their values are stored in files. */
enum {
    SF_FED = 1,       /* a reload may replace it, so it tracks clients' edits to carry over */
    SF_OVERRIDES = 2, /* a client put it under a name that is declared with other options */
    SF_KNOWN_FLAGS = SF_FED | SF_OVERRIDES
};

/* The snapshot file that holds a filter. */
struct sf_saved {
    uint64_t number; /* 0: there is none */
    uint64_t bytes;
};

/* A ref: a reference-counted filter, kept while a name, a job, an undo or an export needs it. */
struct sf_filter_ref {
    struct sf_filter *filter;
    unsigned references;
    unsigned flags;
    bool frozen;    /* a job is reading it: nothing may change, not even its time */
    bool in_series; /* an open sf_series has the sole right to change it */
    bool untidy;    /* changed since it was last tidied */
    bool expires;   /* it has a ttl */
    uint32_t sources_length;
    LIST_ENTRY(sf_filter_ref) link; /* in one sf_ref_list at most, which it leaves when freed */
    struct sf_saved saved;
    uint64_t changes, saved_changes; /* equal if the snapshot is up to date */
    char sources[]; /* an 8-byte hash of the path of each list that gave it keywords */
};

LIST_HEAD(sf_ref_list, sf_filter_ref);

struct sf_catalog;

/* It starts empty, with random secrets. */
enum sf_status sf_catalog_new(struct sf_catalog **catalog, struct sf_workers *workers,
                              struct sf_error *error);
/* Frees its filters too. Call it once the workers have stopped. NULL is harmless. */
void sf_catalog_free(struct sf_catalog *catalog);

/* ---- Names. One that has expired stays until it is dropped ---- */

struct sf_named_filter *sf_catalog_find(const struct sf_catalog *catalog, struct sf_span name);
/* The same for a client: NULL if the name has expired, and the filter has been told the time. */
struct sf_named_filter *sf_catalog_look_up(struct sf_catalog *catalog, struct sf_span name);
size_t sf_catalog_count(const struct sf_catalog *catalog);
/* How many of them have an `expires_at`. */
size_t sf_catalog_expiring(const struct sf_catalog *catalog);
/* By place in the order of names, which must be below the count. */
struct sf_named_filter *sf_catalog_at(const struct sf_catalog *catalog, size_t place);
/* The place of the first name that is not before this one. */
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
/* Names expire as of that time, until a call with 0. */
void sf_catalog_hold_expiry(struct sf_catalog *catalog, uint64_t at);

/* ---- Refs ---- */

/* Wraps a filter, with one reference. It takes the filter, even on failure. */
enum sf_status sf_ref_new(struct sf_catalog *catalog, struct sf_filter_ref **ref,
                          struct sf_filter *filter, unsigned flags, struct sf_span sources,
                          struct sf_error *error);
/* Drops a reference. NULL is harmless. */
void sf_ref_drop(struct sf_catalog *catalog, struct sf_filter_ref *ref);
/* Has `freeing` told of each ref just before it is freed; NULL for no one. */
void sf_catalog_on_free(struct sf_catalog *catalog,
                        void (*freeing)(void *context, const struct sf_filter_ref *ref),
                        void *context);

void sf_ref_set_flags(struct sf_filter_ref *ref, unsigned flags);
/* Tells a filter with a ttl the time, unless it is frozen. */
void sf_ref_advance(struct sf_catalog *catalog, struct sf_filter_ref *ref);

static inline struct sf_span sf_ref_sources(const struct sf_filter_ref *ref)
{
    return (struct sf_span){ref->sources, ref->sources_length};
}

/* Does it hold anything that came from a list? */
static inline bool sf_ref_has_lists(const struct sf_filter_ref *ref)
{
    return (ref->flags & SF_FED) != 0 && ref->sources_length > 0;
}

/* Marks a filter that has changed as untidy, and queues it unless it was so already. */
void sf_ref_touch(struct sf_catalog *catalog, struct sf_filter_ref *ref);
/* Moves that queue to an empty list. */
void sf_catalog_take_untidy(struct sf_catalog *catalog, struct sf_ref_list *list);
/* Takes a ref off the list that it is in, if any. */
void sf_ref_unlist(struct sf_filter_ref *ref);

/* ---- Time, in milliseconds since 1970. It never goes back ---- */

uint64_t sf_catalog_now(struct sf_catalog *catalog);
/* What that last returned, without reading a clock. */
uint64_t sf_catalog_last_time(const struct sf_catalog *catalog);
/* At the start: time goes on from `time`, should the wall clock be behind that. */
void sf_catalog_resume_time(struct sf_catalog *catalog, uint64_t time);

/* ---- Secrets: the seeds of filters that are given none ---- */

/* Any thread. */
uint64_t sf_catalog_secret(const struct sf_catalog *catalog, enum sf_secret which);
/* Only at the start. */
void sf_catalog_set_secret(struct sf_catalog *catalog, enum sf_secret which, uint64_t secret);

/* ---- Memory. All but the last may be called on any thread ---- */

/* The bytes of all filters, less those that are about to be freed. */
uint64_t sf_catalog_memory(const struct sf_catalog *catalog);
/* Counts so many more bytes as about to be freed, or if negative, fewer. */
void sf_catalog_discount(struct sf_catalog *catalog, int64_t bytes);
/* --max-memory; 0 for none. */
uint64_t sf_catalog_limit(const struct sf_catalog *catalog);
void sf_catalog_set_limit(struct sf_catalog *catalog, uint64_t bytes);
/* SF_NO_MEMORY once the filters have reached it. */
enum sf_status sf_catalog_check_memory(const struct sf_catalog *catalog, struct sf_error *error);
/* Frees a filter that has no ref, without holding up the loop. NULL is harmless. */
void sf_catalog_discard(struct sf_catalog *catalog, struct sf_filter *filter);

#endif
