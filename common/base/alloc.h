/* malloc and its kin, with a hook that lets tests make them fail. Release with free(). */
#ifndef SF_BASE_ALLOC_H
#define SF_BASE_ALLOC_H

#include <stdbool.h>
#include <stdlib.h>

/* If set, this is called before every allocation, and fails that allocation by returning false. */
extern bool (*sf_alloc_gate)(void);

static inline bool sf_alloc_allowed(void)
{
    return sf_alloc_gate == NULL || sf_alloc_gate();
}

static inline void *sf_malloc(size_t size)
{
    return sf_alloc_allowed() ? malloc(size) : NULL;
}

static inline void *sf_calloc(size_t count, size_t size)
{
    return sf_alloc_allowed() ? calloc(count, size) : NULL;
}

static inline void *sf_realloc(void *old, size_t size)
{
    return sf_alloc_allowed() ? realloc(old, size) : NULL;
}

/* Returns `items`, or the array that replaces it, with room for `needed` items and at least one;
 * updates *capacity. On NULL, the old array and its capacity stand. */
void *sf_grow(void *items, size_t *capacity, size_t needed, size_t item_size);

#endif
