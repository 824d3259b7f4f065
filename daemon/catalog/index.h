/* The filters by name: a hash table to find one, and a sorted array to list them. */
#ifndef SF_STORE_CATALOG_H
#define SF_STORE_CATALOG_H

#include "daemon/store/store.h"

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
    LIST_ENTRY(sf_filter_ref) upkeep; /* in one of the lists of struct sf_upkeep */
    struct sf_saved saved;
    uint64_t changes, saved_changes; /* equal if the snapshot is up to date */
    char sources[]; /* an 8-byte hash of the path of each list that gave it keywords */
};

/* A name and its ref. It is reference-counted too: a checkpoint may keep it after its removal. */
struct sf_slot {
    struct sf_entry entry;
    struct sf_filter_ref *ref;
    struct sf_slot *next;
    uint32_t hash;
    unsigned references;
    char name[];
};

static inline struct sf_slot *sf_slot_of(struct sf_entry *entry)
{
    return SF_CONTAINER(entry, struct sf_slot, entry);
}

static inline struct sf_span sf_ref_sources(const struct sf_filter_ref *ref)
{
    return (struct sf_span){ref->sources, ref->sources_length};
}

/* Does it hold anything that came from a list? */
static inline bool sf_ref_has_lists(const struct sf_filter_ref *ref)
{
    return (ref->flags & SF_FED) != 0 && ref->sources_length > 0;
}

/* Start with {0} and a secret seed. */
struct sf_catalog {
    uint64_t seed;
    struct sf_slot **sorted;
    size_t count, capacity;
    size_t expiring; /* the slots that have an `expires_at` */
    struct sf_slot **chains;
    size_t chain_count; /* 0, or a power of two */
};

/* The catalog must be empty. */
void sf_catalog_free(struct sf_catalog *catalog);
struct sf_slot *sf_catalog_find(const struct sf_catalog *catalog, struct sf_span name);

/* The lower bound of `name`: the index in `sorted` of the first name that is not before it. */
size_t sf_catalog_seek(const struct sf_catalog *catalog, struct sf_span name);

/* A new slot with one reference, or NULL. It reserves room, so that the next insert cannot fail. */
struct sf_slot *sf_catalog_prepare(struct sf_catalog *catalog, struct sf_span name);
/* The catalog takes the caller's reference, and gives it back on removal. */
void sf_catalog_insert(struct sf_catalog *catalog, struct sf_slot *slot);
void sf_catalog_remove(struct sf_catalog *catalog, struct sf_slot *slot);
/* Sets the `expires_at` of a slot that is in the catalog. */
void sf_catalog_expire(struct sf_catalog *catalog, struct sf_slot *slot, uint64_t at);
/* Drops a reference to the slot. Releasing slot->ref is left to the caller. */
void sf_slot_release(struct sf_slot *slot);

#endif
