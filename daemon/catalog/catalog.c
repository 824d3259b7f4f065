#include "daemon/catalog/catalog.h"

#include "common/base/alloc.h"
#include "common/base/clock.h"
#include "common/base/random.h"
#include "common/filter/edits.h"
#include "daemon/catalog/index.h"

#include <inttypes.h>

enum { FREE_IN_PLACE_BYTES = 256 << 10 };

struct sf_catalog {
    struct sf_index index;
    struct sf_workers *workers;
    size_t expiring;
    uint64_t expiry_held_at;
    struct sf_ref_list untidy;
    void (*freeing)(void *context, const struct sf_filter_ref *ref);
    void *context;
    uint64_t now, now_steady; /* the time, and the steady clock's when it was read */
    uint64_t secrets[SF_SECRETS];
    _Atomic uint64_t limit, discounted;
};

enum sf_status sf_catalog_new(struct sf_catalog **catalog, struct sf_workers *workers,
                              struct sf_error *error)
{
    struct sf_catalog *made = sf_calloc(1, sizeof *made);
    if (made == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    made->workers = workers;
    made->now_steady = sf_steady_clock();
    if (!sf_random(&made->secrets[SF_SECRET_UNKEYED]) ||
        !sf_random(&made->secrets[SF_SECRET_KEYED]) || !sf_random(&made->index.seed)) {
        sf_error_set_errno(error, "cannot get random bytes");
        free(made);
        return SF_IO;
    }
    *catalog = made;
    return SF_OK;
}

void sf_catalog_free(struct sf_catalog *catalog)
{
    if (catalog == NULL)
        return;
    while (catalog->index.count > 0) {
        struct sf_named_filter *last = sf_catalog_at(catalog, catalog->index.count - 1);
        sf_catalog_remove(catalog, last);
        sf_catalog_release(catalog, last);
    }
    sf_index_free(&catalog->index);
    free(catalog);
}

/* ---- Names ---- */

struct sf_named_filter *sf_catalog_find(const struct sf_catalog *catalog, struct sf_span name)
{
    return sf_index_find(&catalog->index, name);
}

static SF_NOINLINE struct sf_named_filter *as_of_now(struct sf_catalog *catalog,
                                                     struct sf_named_filter *named)
{
    sf_ref_advance(catalog, named->ref);
    return sf_catalog_has_expired(catalog, named) ? NULL : named;
}

struct sf_named_filter *sf_catalog_look_up(struct sf_catalog *catalog, struct sf_span name)
{
    struct sf_named_filter *named = sf_index_find(&catalog->index, name);
    bool is_timed = named != NULL && (named->ref->expires || named->expires_at != 0);
    return is_timed ? as_of_now(catalog, named) : named;
}

size_t sf_catalog_count(const struct sf_catalog *catalog)
{
    return catalog->index.count;
}

size_t sf_catalog_expiring(const struct sf_catalog *catalog)
{
    return catalog->expiring;
}

struct sf_named_filter *sf_catalog_at(const struct sf_catalog *catalog, size_t place)
{
    SF_ASSERT(place < catalog->index.count);
    return catalog->index.sorted[place];
}

size_t sf_catalog_seek(const struct sf_catalog *catalog, struct sf_span name)
{
    return sf_index_seek(&catalog->index, name);
}

struct sf_named_filter *sf_catalog_prepare(struct sf_catalog *catalog, struct sf_span name)
{
    struct sf_named_filter *named =
        sf_index_reserve(&catalog->index) ? sf_calloc(1, sizeof *named + name.len + 1) : NULL;
    if (named == NULL)
        return NULL;
    named->name = (struct sf_span){memcpy(named + 1, name.ptr, name.len), name.len};
    named->references = 1;
    return named;
}

void sf_catalog_insert(struct sf_catalog *catalog, struct sf_named_filter *named)
{
    SF_ASSERT(named->filter == named->ref->filter);
    sf_index_insert(&catalog->index, named);
    catalog->expiring += named->expires_at != 0;
}

void sf_catalog_remove(struct sf_catalog *catalog, struct sf_named_filter *named)
{
    sf_index_remove(&catalog->index, named);
    catalog->expiring -= named->expires_at != 0;
}

void sf_catalog_release(struct sf_catalog *catalog, struct sf_named_filter *named)
{
    sf_ref_drop(catalog, named->ref);
    sf_named_release(named);
}

void sf_named_release(struct sf_named_filter *named)
{
    if (--named->references > 0)
        return;
    free(named->reload_failure);
    free(named);
}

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

void sf_catalog_hold_expiry(struct sf_catalog *catalog, uint64_t at)
{
    catalog->expiry_held_at = at;
}

/* ---- Refs ---- */

enum sf_status sf_ref_new(struct sf_catalog *catalog, struct sf_filter_ref **ref,
                          struct sf_filter *filter, unsigned flags, struct sf_span sources,
                          struct sf_error *error)
{
    struct sf_filter_ref *made = *ref = sf_calloc(1, sizeof *made + sources.len);
    if (made == NULL) {
        sf_catalog_discard(catalog, filter);
        return sf_explain(error, SF_NO_MEMORY);
    }
    made->filter = filter;
    made->references = 1;
    made->expires = sf_filter_options(filter)->ttl != 0;
    made->sources_length = (uint32_t)sources.len;
    if (sources.len > 0)
        memcpy(made->sources, sources.ptr, sources.len);
    sf_ref_set_flags(made, flags);
    sf_ref_touch(catalog, made);
    return SF_OK;
}

struct sf_filter_ref *sf_ref_take(struct sf_named_filter *named)
{
    named->ref->references++;
    return named->ref;
}

void sf_ref_drop(struct sf_catalog *catalog, struct sf_filter_ref *ref)
{
    if (ref == NULL || --ref->references > 0)
        return;
    SF_ASSERT(!ref->frozen && !ref->in_series);
    sf_ref_unlist(ref);
    if (catalog->freeing != NULL)
        catalog->freeing(catalog->context, ref);
    sf_catalog_discard(catalog, ref->filter);
    free(ref);
}

void sf_catalog_on_free(struct sf_catalog *catalog,
                        void (*freeing)(void *context, const struct sf_filter_ref *ref),
                        void *context)
{
    catalog->freeing = freeing;
    catalog->context = context;
}

void sf_ref_set_flags(struct sf_filter_ref *ref, unsigned flags)
{
    ref->flags = flags;
    sf_edits_track(ref->filter, (flags & SF_FED) != 0);
}

void sf_ref_advance(struct sf_catalog *catalog, struct sf_filter_ref *ref)
{
    if (ref->expires && !ref->frozen)
        sf_filter_advance(ref->filter, sf_catalog_now(catalog));
}

void sf_ref_touch(struct sf_catalog *catalog, struct sf_filter_ref *ref)
{
    if (ref->untidy)
        return;
    ref->untidy = true;
    sf_ref_unlist(ref);
    LIST_INSERT_HEAD(&catalog->untidy, ref, link);
}

void sf_catalog_take_untidy(struct sf_catalog *catalog, struct sf_ref_list *list)
{
    SF_ASSERT(LIST_EMPTY(list));
    SF_SWAP(struct sf_ref_list, *list, catalog->untidy);
    if (!LIST_EMPTY(list))
        LIST_FIRST(list)->link.le_prev = &LIST_FIRST(list);
}

void sf_ref_unlist(struct sf_filter_ref *ref)
{
    if (ref->link.le_prev != NULL)
        LIST_REMOVE(ref, link);
    ref->link.le_prev = NULL;
}

/* ---- Time and secrets ---- */

/* When the wall clock is set back, the steady one carries the time on until it has caught up. */
uint64_t sf_catalog_now(struct sf_catalog *catalog)
{
    uint64_t steady = sf_steady_clock(), wall = sf_wall_clock();
    uint64_t carried = catalog->now + (steady - catalog->now_steady);
    catalog->now_steady = steady;
    catalog->now = SF_MAX(wall, carried);
    return catalog->now;
}

uint64_t sf_catalog_last_time(const struct sf_catalog *catalog)
{
    return catalog->now;
}

void sf_catalog_resume_time(struct sf_catalog *catalog, uint64_t time)
{
    catalog->now = SF_MAX(catalog->now, time);
    catalog->now_steady = sf_steady_clock();
}

uint64_t sf_catalog_secret(const struct sf_catalog *catalog, enum sf_secret which)
{
    return catalog->secrets[which];
}

void sf_catalog_set_secret(struct sf_catalog *catalog, enum sf_secret which, uint64_t secret)
{
    SF_ASSERT(!catalog->workers->serving);
    catalog->secrets[which] = secret;
}

/* ---- Memory ---- */

uint64_t sf_catalog_memory(const struct sf_catalog *catalog)
{
    uint64_t total = sf_filter_total_bytes(), discounted = catalog->discounted;
    return total - SF_MIN(total, discounted);
}

void sf_catalog_discount(struct sf_catalog *catalog, int64_t bytes)
{
    catalog->discounted += (uint64_t)bytes;
}

uint64_t sf_catalog_limit(const struct sf_catalog *catalog)
{
    return catalog->limit;
}

void sf_catalog_set_limit(struct sf_catalog *catalog, uint64_t bytes)
{
    catalog->limit = bytes;
}

enum sf_status sf_catalog_check_memory(const struct sf_catalog *catalog, struct sf_error *error)
{
    uint64_t limit = catalog->limit;
    if (limit == 0 || sf_catalog_memory(catalog) < limit)
        return SF_OK;
    return SF_FAIL(error, SF_NO_MEMORY, "the filters have reached --max-memory, %" PRIu64 " bytes",
                   limit);
}

struct discard {
    struct sf_job job;
    struct sf_catalog *catalog;
    struct sf_filter *filter;
    int64_t bytes;
};

static void run_discard(struct sf_job *job)
{
    struct discard *discard = SF_CONTAINER(job, struct discard, job);
    sf_filter_free(discard->filter);
    sf_catalog_discount(discard->catalog, -discard->bytes);
}

static void end_discard(struct sf_job *job)
{
    free(SF_CONTAINER(job, struct discard, job));
}

void sf_catalog_discard(struct sf_catalog *catalog, struct sf_filter *filter)
{
    if (filter == NULL)
        return;
    int64_t bytes = (int64_t)sf_filter_bytes(filter);
    bool aside = sf_workers_in_service(catalog->workers) && bytes > FREE_IN_PLACE_BYTES;
    struct discard *discard = aside ? sf_malloc(sizeof *discard) : NULL;
    if (discard == NULL) {
        sf_filter_free(filter);
        return;
    }
    *discard = (struct discard){{.run = run_discard, .end = end_discard}, catalog, filter, bytes};
    sf_catalog_discount(catalog, bytes);
    sf_workers_push(catalog->workers, SF_LANE_CHORES, &discard->job);
}
