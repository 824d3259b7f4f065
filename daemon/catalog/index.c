#include "daemon/catalog/index.h"

#include "common/base/alloc.h"

#include <xxhash.h>

enum { FIRST_CHAINS = 16, POINTER_BYTES = sizeof(void *) };

static uint32_t hash_name(const struct sf_catalog *catalog, struct sf_span name)
{
    return (uint32_t)XXH3_64bits_withSeed(name.ptr, name.len, catalog->seed);
}

static struct sf_slot **chain_of(const struct sf_catalog *catalog, uint32_t hash)
{
    return &catalog->chains[hash & (catalog->chain_count - 1)];
}

static void link_slot(struct sf_catalog *catalog, struct sf_slot *slot)
{
    struct sf_slot **chain = chain_of(catalog, slot->hash);
    slot->next = *chain;
    *chain = slot;
}

size_t sf_catalog_seek(const struct sf_catalog *catalog, struct sf_span name)
{
    size_t low = 0, high = catalog->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (sf_span_compare(catalog->sorted[middle]->entry.name, name) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static bool make_room(struct sf_catalog *catalog)
{
    struct sf_slot **sorted =
        sf_grow(catalog->sorted, &catalog->capacity, catalog->count + 1, POINTER_BYTES);
    if (sorted == NULL)
        return false;
    catalog->sorted = sorted;
    if (catalog->count < catalog->chain_count)
        return true;

    size_t chain_count = SF_MAX(catalog->chain_count * 2, FIRST_CHAINS);
    struct sf_slot **chains = sf_calloc(chain_count, POINTER_BYTES);
    if (chains == NULL)
        return false;
    free(catalog->chains);
    catalog->chains = chains;
    catalog->chain_count = chain_count;
    for (size_t i = 0; i < catalog->count; i++)
        link_slot(catalog, sorted[i]);
    return true;
}

void sf_catalog_free(struct sf_catalog *catalog)
{
    free(catalog->sorted);
    free(catalog->chains);
}

struct sf_slot *sf_catalog_find(const struct sf_catalog *catalog, struct sf_span name)
{
    if (catalog->count == 0)
        return NULL;
    uint32_t hash = hash_name(catalog, name);
    struct sf_slot *slot = *chain_of(catalog, hash);
    while (slot != NULL && (slot->hash != hash || !sf_span_equal(slot->entry.name, name)))
        slot = slot->next;
    return slot;
}

struct sf_slot *sf_catalog_prepare(struct sf_catalog *catalog, struct sf_span name)
{
    struct sf_slot *slot = make_room(catalog) ? sf_calloc(1, sizeof *slot + name.len + 1) : NULL;
    if (slot == NULL)
        return NULL;
    memcpy(slot->name, name.ptr, name.len);
    slot->entry.name = (struct sf_span){slot->name, name.len};
    slot->hash = hash_name(catalog, name);
    slot->references = 1;
    return slot;
}

/* At the most filters allowed, shifting the array takes some microseconds. */
void sf_catalog_insert(struct sf_catalog *catalog, struct sf_slot *slot)
{
    size_t place = sf_catalog_seek(catalog, slot->entry.name);
    struct sf_slot **at = catalog->sorted + place;
    memmove(at + 1, at, (catalog->count++ - place) * POINTER_BYTES);
    *at = slot;
    link_slot(catalog, slot);
    catalog->expiring += slot->entry.expires_at != 0;
}

void sf_catalog_remove(struct sf_catalog *catalog, struct sf_slot *slot)
{
    size_t place = sf_catalog_seek(catalog, slot->entry.name);
    struct sf_slot **at = catalog->sorted + place;
    memmove(at, at + 1, (--catalog->count - place) * POINTER_BYTES);

    struct sf_slot **link = chain_of(catalog, slot->hash);
    while (*link != slot)
        link = &(*link)->next;
    *link = slot->next;
    catalog->expiring -= slot->entry.expires_at != 0;
}

void sf_catalog_expire(struct sf_catalog *catalog, struct sf_slot *slot, uint64_t at)
{
    catalog->expiring -= slot->entry.expires_at != 0;
    slot->entry.expires_at = at;
    catalog->expiring += at != 0;
}

void sf_slot_release(struct sf_slot *slot)
{
    if (--slot->references > 0)
        return;
    free(slot->entry.reload_failure);
    free(slot);
}
