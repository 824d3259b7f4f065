/* The filters by name: a hash table to find one, and a sorted array to list them. */
#ifndef SF_STORE_CATALOG_H
#define SF_STORE_CATALOG_H

#include "daemon/store/store.h"

#include <sys/queue.h>

/* How a filter came by its name. The numbers are stored in files. */
enum {
    SF_FED = 1,       /* lists may replace it, and it tracks its edits until then */
    SF_OVERRIDES = 2, /* a client gave it other options than are declared */
    SF_KNOWN_FLAGS = SF_FED | SF_OVERRIDES
};

/* A snapshot's file. */
struct sf_saved {
    uint64_t number; /* 0: there is none */
    uint64_t bytes;
};

/* One filter, for as long as a name, a checkpoint or an export needs it. */
struct sf_filter_ref {
    struct sf_filter *filter;
    unsigned references;
    unsigned flags;
    bool frozen;    /* a job is reading it: nothing may change, not even its time */
    bool in_series; /* only that series may change it */
    bool untidy;    /* changed since it was last tidied */
    bool expires;   /* it has a ttl */
    LIST_ENTRY(sf_filter_ref) upkeep;
    struct sf_saved saved;
    uint64_t changes, saved_changes; /* equal if the snapshot is up to date */
    size_t sources_length;
    char sources[]; /* eight bytes of hash for each list that gave it keywords */
};

/* A name. A checkpoint may keep one after it has left the catalog. */
struct sf_slot {
    struct sf_entry entry;
    struct sf_filter_ref *ref;
    struct sf_slot *next;
    uint64_t hash;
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

/* Start with {0} and a secret seed. */
struct sf_catalog {
    uint64_t seed;
    struct sf_slot **sorted;
    size_t count, capacity;
    struct sf_slot **chains;
    size_t chain_count; /* 0, or a power of two */
};

/* Of a catalog that is empty. */
void sf_catalog_free(struct sf_catalog *catalog);
struct sf_slot *sf_catalog_find(const struct sf_catalog *catalog, struct sf_span name);

/* The place in `sorted` of the first name that is not before this one. */
size_t sf_catalog_seek(const struct sf_catalog *catalog, struct sf_span name);

/* A slot with one reference, and room for it, so that inserting it next cannot fail; or NULL. */
struct sf_slot *sf_catalog_prepare(struct sf_catalog *catalog, struct sf_span name);
/* The catalog takes the caller's reference, and gives it back on removal. */
void sf_catalog_insert(struct sf_catalog *catalog, struct sf_slot *slot);
void sf_catalog_remove(struct sf_catalog *catalog, struct sf_slot *slot);
/* Leaves the slot's hold to the caller. */
void sf_slot_release(struct sf_slot *slot);

#endif
