#include "daemon/catalog/index.h"

#include "common/base/alloc.h"

#include <xxhash.h>

enum { FIRST_CHAINS = 16, POINTER_BYTES = sizeof(void *) };

static uint32_t hash_name(const struct sf_index *index, struct sf_span name)
{
    return (uint32_t)XXH3_64bits_withSeed(name.ptr, name.len, index->seed);
}

static struct sf_named_filter **chain_of(const struct sf_index *index, uint32_t hash)
{
    return &index->chains[hash & (index->chain_count - 1)];
}

static void add_to_chain(struct sf_index *index, struct sf_named_filter *named)
{
    struct sf_named_filter **chain = chain_of(index, named->hash);
    named->next = *chain;
    *chain = named;
}

void sf_index_free(struct sf_index *index)
{
    SF_ASSERT(index->count == 0);
    free(index->sorted);
    free(index->chains);
}

struct sf_named_filter *sf_index_find(const struct sf_index *index, struct sf_span name)
{
    if (index->count == 0)
        return NULL;
    uint32_t hash = hash_name(index, name);
    struct sf_named_filter *named = *chain_of(index, hash);
    while (named != NULL && (named->hash != hash || !sf_span_equal(named->name, name)))
        named = named->next;
    return named;
}

size_t sf_index_seek(const struct sf_index *index, struct sf_span name)
{
    size_t low = 0, high = index->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (sf_span_compare(index->sorted[middle]->name, name) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool sf_index_reserve(struct sf_index *index)
{
    struct sf_named_filter **sorted =
        sf_grow(index->sorted, &index->capacity, index->count + 1, POINTER_BYTES);
    if (sorted == NULL)
        return false;
    index->sorted = sorted;
    if (index->count < index->chain_count)
        return true;

    size_t chain_count = SF_MAX(index->chain_count * 2, FIRST_CHAINS);
    struct sf_named_filter **chains = sf_calloc(chain_count, POINTER_BYTES);
    if (chains == NULL)
        return false;
    free(index->chains);
    index->chains = chains;
    index->chain_count = chain_count;
    for (size_t i = 0; i < index->count; i++)
        add_to_chain(index, sorted[i]);
    return true;
}

/* At the most filters allowed, shifting the array takes some microseconds. */
void sf_index_insert(struct sf_index *index, struct sf_named_filter *named)
{
    SF_ASSERT(index->count < index->capacity && sf_index_find(index, named->name) == NULL);
    size_t place = sf_index_seek(index, named->name);
    struct sf_named_filter **at = index->sorted + place;
    memmove(at + 1, at, (index->count++ - place) * POINTER_BYTES);
    *at = named;
    named->hash = hash_name(index, named->name);
    add_to_chain(index, named);
}

void sf_index_remove(struct sf_index *index, struct sf_named_filter *named)
{
    size_t place = sf_index_seek(index, named->name);
    struct sf_named_filter **at = index->sorted + place;
    SF_ASSERT(place < index->count && *at == named);
    memmove(at, at + 1, (--index->count - place) * POINTER_BYTES);

    struct sf_named_filter **link = chain_of(index, named->hash);
    while (*link != named)
        link = &(*link)->next;
    *link = named->next;
}
