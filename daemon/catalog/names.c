/* The catalog's names: a hash table to find one, and a sorted array to list them. */
#include "daemon/catalog/catalog.h"

#include "common/base/alloc.h"
#include "common/base/system.h"

#include <xxhash.h>

enum { FIRST_CHAINS = 16, POINTER_BYTES = sizeof(void *) };

enum sf_status sf_catalog_init(struct sf_catalog *catalog, struct sf_workers *workers,
                               struct sf_error *error)
{
    *catalog = (struct sf_catalog){.workers = workers, .now_steady = sf_steady_clock()};
    if (!sf_random(&catalog->secrets[SF_SECRET_UNKEYED]) ||
        !sf_random(&catalog->secrets[SF_SECRET_KEYED]) || !sf_random(&catalog->seed))
        return SF_FAIL_ERRNO(error, "cannot get random bytes");
    return SF_OK;
}

void sf_catalog_free(struct sf_catalog *catalog)
{
    for (size_t i = 0; i < catalog->count; i++)
        sf_catalog_release(catalog, catalog->sorted[i]);
    free(catalog->sorted);
    free(catalog->chains);
}

/* ---- Finding ---- */

static uint32_t hash_name(const struct sf_catalog *catalog, struct sf_span name)
{
    return (uint32_t)XXH3_64bits_withSeed(name.ptr, name.len, catalog->seed);
}

static struct sf_named_filter **chain_of(const struct sf_catalog *catalog, uint32_t hash)
{
    return &catalog->chains[hash & (catalog->chain_count - 1)];
}

struct sf_named_filter *sf_catalog_find(const struct sf_catalog *catalog, struct sf_span name)
{
    if (catalog->count == 0)
        return NULL;
    uint32_t hash = hash_name(catalog, name);
    struct sf_named_filter *named = *chain_of(catalog, hash);
    while (named != NULL && (named->hash != hash || !sf_span_equal(named->name, name)))
        named = named->next;
    return named;
}

static SF_NOINLINE struct sf_named_filter *as_of_now(struct sf_catalog *catalog,
                                                     struct sf_named_filter *named)
{
    sf_ref_advance(catalog, named->ref);
    return sf_catalog_has_expired(catalog, named) ? NULL : named;
}

struct sf_named_filter *sf_catalog_look_up(struct sf_catalog *catalog, struct sf_span name)
{
    struct sf_named_filter *named = sf_catalog_find(catalog, name);
    bool is_timed = named != NULL && (named->ref->expires || named->expires_at != 0);
    return is_timed ? as_of_now(catalog, named) : named;
}

size_t sf_catalog_seek(const struct sf_catalog *catalog, struct sf_span name)
{
    size_t low = 0, high = catalog->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (sf_span_compare(catalog->sorted[middle]->name, name) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* ---- Adding and removing ---- */

static void add_to_chain(struct sf_catalog *catalog, struct sf_named_filter *named)
{
    struct sf_named_filter **chain = chain_of(catalog, named->hash);
    named->next = *chain;
    *chain = named;
}

/* For one more name than there are. Room is never given up, so a rollback needs none. */
static bool make_room(struct sf_catalog *catalog)
{
    struct sf_named_filter **sorted =
        sf_grow(catalog->sorted, &catalog->capacity, catalog->count + 1, POINTER_BYTES);
    if (sorted == NULL)
        return false;
    catalog->sorted = sorted;
    if (catalog->count < catalog->chain_count)
        return true;

    size_t chain_count = SF_MAX(catalog->chain_count * 2, FIRST_CHAINS);
    struct sf_named_filter **chains = sf_calloc(chain_count, POINTER_BYTES);
    if (chains == NULL)
        return false;
    free(catalog->chains);
    catalog->chains = chains;
    catalog->chain_count = chain_count;
    for (size_t i = 0; i < catalog->count; i++)
        add_to_chain(catalog, sorted[i]);
    return true;
}

struct sf_named_filter *sf_catalog_prepare(struct sf_catalog *catalog, struct sf_span name)
{
    struct sf_named_filter *named =
        make_room(catalog) ? sf_calloc(1, sizeof *named + name.len + 1) : NULL;
    if (named == NULL)
        return NULL;
    named->name = (struct sf_span){memcpy(named + 1, name.ptr, name.len), name.len};
    named->references = 1;
    return named;
}

/* At the most filters allowed, shifting the array takes some microseconds. */
void sf_catalog_insert(struct sf_catalog *catalog, struct sf_named_filter *named)
{
    SF_ASSERT(catalog->count < catalog->capacity && sf_catalog_find(catalog, named->name) == NULL);
    SF_ASSERT(named->filter == named->ref->filter);
    size_t place = sf_catalog_seek(catalog, named->name);
    struct sf_named_filter **at = catalog->sorted + place;
    memmove(at + 1, at, (catalog->count++ - place) * POINTER_BYTES);
    *at = named;
    named->hash = hash_name(catalog, named->name);
    add_to_chain(catalog, named);
    catalog->expiring += named->expires_at != 0;
}

void sf_catalog_remove(struct sf_catalog *catalog, struct sf_named_filter *named)
{
    size_t place = sf_catalog_seek(catalog, named->name);
    struct sf_named_filter **at = catalog->sorted + place;
    SF_ASSERT(place < catalog->count && *at == named);
    memmove(at, at + 1, (--catalog->count - place) * POINTER_BYTES);

    struct sf_named_filter **link = chain_of(catalog, named->hash);
    while (*link != named)
        link = &(*link)->next;
    *link = named->next;
    catalog->expiring -= named->expires_at != 0;
}

void sf_catalog_release(struct sf_catalog *catalog, struct sf_named_filter *named)
{
    sf_ref_release(catalog, named->ref);
    sf_named_release(named);
}

void sf_named_release(struct sf_named_filter *named)
{
    if (--named->references > 0)
        return;
    free(named->reload_failure);
    free(named);
}

/* ---- Expiry ---- */

void sf_catalog_set_expiry(struct sf_catalog *catalog, struct sf_named_filter *named, uint64_t at)
{
    catalog->expiring -= named->expires_at != 0;
    named->expires_at = at;
    catalog->expiring += at != 0;
}

/* A series has begun in time, and looks its filter up again for each slice. */
bool sf_catalog_has_expired(struct sf_catalog *catalog, const struct sf_named_filter *named)
{
    if (named->expires_at == 0 || named->ref->in_series)
        return false;
    uint64_t held_at = catalog->expiry_held_at;
    return named->expires_at <= (held_at != 0 ? held_at : sf_catalog_now(catalog));
}
