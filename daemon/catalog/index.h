/* The catalog's names: a hash table to find one, and a sorted array to list them. */
#ifndef SF_CATALOG_INDEX_H
#define SF_CATALOG_INDEX_H

#include "daemon/catalog/named.h"

/* Start with {0} and a secret seed. */
struct sf_index {
    uint64_t seed;
    struct sf_named_filter **sorted;
    size_t count, capacity;
    struct sf_named_filter **chains;
    size_t chain_count; /* 0, or a power of two */
};

/* The index must be empty. */
void sf_index_free(struct sf_index *index);
struct sf_named_filter *sf_index_find(const struct sf_index *index, struct sf_span name);
/* The place in `sorted` of the first name that is not before this one. */
size_t sf_index_seek(const struct sf_index *index, struct sf_span name);

/* Makes room for one more name than there are. False for lack of memory. Room is never given up. */
bool sf_index_reserve(struct sf_index *index);
void sf_index_insert(struct sf_index *index, struct sf_named_filter *named);
void sf_index_remove(struct sf_index *index, struct sf_named_filter *named);

#endif
