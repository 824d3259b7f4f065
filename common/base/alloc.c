#include "common/base/alloc.h"

#include "common/base/util.h"

bool (*sf_alloc_gate)(void);

void *sf_grow(void *items, size_t *capacity, size_t needed, size_t item_size)
{
    if (items != NULL && needed <= *capacity)
        return items;
    if (needed > SIZE_MAX / 4 / item_size)
        return NULL;

    size_t wanted = SF_MAX(needed, *capacity + *capacity / 2 + 4);
    void *grown = sf_realloc(items, wanted * item_size);
    if (grown != NULL)
        *capacity = wanted;
    return grown;
}
