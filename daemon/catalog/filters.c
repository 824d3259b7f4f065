/* What the catalog's filters need apart from their names: references, time and memory. */
#include "daemon/catalog/catalog.h"

#include "common/base/alloc.h"
#include "common/base/system.h"
#include "common/filter/layers.h"

#include <inttypes.h>

enum { FREE_IN_PLACE_BYTES = 256 << 10 };

/* ---- Refs ---- */

static bool keep_origin(struct sf_filter_ref *ref, const struct sf_origin *origin)
{
    if (origin == NULL || origin->lists.len == 0)
        return true;
    struct sf_span numbers = origin->lists;
    struct sf_ref_lists *lists = ref->lists = sf_calloc(1, sizeof *lists + 2 * numbers.len);
    if (lists == NULL)
        return false;
    lists->count = numbers.len / sizeof *lists->hits;
    numbers.ptr = memcpy(lists->hits + lists->count, numbers.ptr, numbers.len);
    lists->origin = (struct sf_origin){numbers, origin->digest};
    return true;
}

struct sf_filter_ref *sf_ref_new_base(struct sf_catalog *catalog, struct sf_filter *base,
                                      const struct sf_origin *origin, struct sf_saved saved)
{
    struct sf_filter_ref *made = sf_calloc(1, sizeof *made);
    if (made == NULL || !keep_origin(made, origin)) {
        free(made);
        sf_catalog_discard(catalog, base);
        return NULL;
    }
    made->filter = base;
    made->references = 1;
    made->saved = saved;
    return made;
}

struct sf_filter_ref *sf_ref_new(struct sf_catalog *catalog, struct sf_filter *filter,
                                 unsigned flags, const struct sf_origin *origin,
                                 struct sf_saved saved)
{
    struct sf_filter *base = sf_filter_base(filter);
    struct sf_filter_ref *made =
        sf_ref_new_base(catalog, filter, base == NULL ? origin : NULL, saved);
    if (made == NULL)
        return NULL;
    if (base != NULL && (made->base = sf_ref_new_base(catalog, sf_filter_share(base), origin,
                                                      (struct sf_saved){0})) == NULL) {
        made->saved = (struct sf_saved){0};
        sf_ref_release(catalog, made);
        return NULL;
    }
    made->flags = flags;
    sf_ref_touch(catalog, made);
    return made;
}

struct sf_filter_ref *sf_ref_exchange_base(struct sf_filter_ref *ref, struct sf_filter_ref *base)
{
    sf_filter_set_base(ref->filter, base != NULL ? base->filter : NULL);
    SF_SWAP(struct sf_filter_ref *, ref->base, base);
    return base;
}

void sf_ref_inherit_hits(struct sf_filter_ref *base, const struct sf_filter_ref *old)
{
    if (base == NULL || old == NULL || base->lists == NULL || old->lists == NULL)
        return;
    const struct sf_ref_lists *from = old->lists;
    /* Lists seldom move, so each search starts where the last one ended. */
    for (size_t i = 0, at = 0; i < base->lists->count; i++) {
        uint64_t number = sf_origin_list(&base->lists->origin, i);
        for (size_t tried = 0; tried < from->count && sf_origin_list(&from->origin, at) != number;
             tried++)
            at = (at + 1) % from->count;
        if (sf_origin_list(&from->origin, at) == number)
            base->lists->hits[i] = from->hits[at];
    }
}

struct sf_filter_ref *sf_ref_take(struct sf_named_filter *named)
{
    named->ref->references++;
    return named->ref;
}

void sf_ref_release(struct sf_catalog *catalog, struct sf_filter_ref *ref)
{
    while (ref != NULL && --ref->references == 0) {
        SF_ASSERT(!ref->frozen && !ref->in_series);
        struct sf_filter_ref *base = ref->base != NULL ? sf_ref_exchange_base(ref, NULL) : NULL;
        sf_ref_unlist(ref);
        if (catalog->freeing != NULL)
            catalog->freeing(catalog->context, ref);
        sf_catalog_discard(catalog, ref->filter);
        free(ref->lists);
        free(ref);
        ref = base;
    }
}

void sf_ref_advance(struct sf_catalog *catalog, struct sf_filter_ref *ref)
{
    if (ref->expires && !ref->frozen)
        sf_filter_advance(ref->filter, sf_catalog_now(catalog));
}

void sf_ref_touch(struct sf_catalog *catalog, struct sf_filter_ref *ref)
{
    ref->expires = sf_filter_is_timed(ref->filter);
    if (ref->untidy)
        return;
    ref->untidy = true;
    sf_ref_unlist(ref);
    LIST_INSERT_HEAD(&catalog->untidy, ref, link);
}

void sf_ref_unlist(struct sf_filter_ref *ref)
{
    if (ref->link.le_prev != NULL)
        LIST_REMOVE(ref, link);
    ref->link.le_prev = NULL;
}

/* ---- Time ---- */

/* When the wall clock is set back, the steady one carries the time on until it has caught up. */
uint64_t sf_catalog_now(struct sf_catalog *catalog)
{
    uint64_t steady = sf_steady_clock(), wall = sf_wall_clock();
    uint64_t carried = catalog->now + (steady - catalog->now_steady);
    catalog->now_steady = steady;
    catalog->now = SF_MAX(wall, carried);
    return catalog->now;
}

void sf_catalog_resume_time(struct sf_catalog *catalog, uint64_t time)
{
    catalog->now = SF_MAX(catalog->now, time);
    catalog->now_steady = sf_steady_clock();
}

uint64_t sf_catalog_lead(struct sf_catalog *catalog)
{
    uint64_t now = sf_catalog_now(catalog), wall = sf_wall_clock();
    return now >= wall + 1000 ? now - wall : 0;
}

/* ---- Memory ---- */

uint64_t sf_catalog_memory(const struct sf_catalog *catalog)
{
    uint64_t total = sf_filter_total_bytes(), doomed = catalog->doomed_bytes;
    return total - SF_MIN(total, doomed);
}

enum sf_status sf_catalog_check_memory(const struct sf_catalog *catalog, struct sf_error *error)
{
    uint64_t limit = catalog->max_memory;
    if (limit == 0 || sf_catalog_memory(catalog) < limit)
        return SF_OK;
    return SF_FAIL(error, SF_NO_MEMORY, "the filters have reached --max-memory, %" PRIu64 " bytes",
                   limit);
}

struct discard {
    struct sf_job job;
    struct sf_catalog *catalog;
    struct sf_filter *filter;
    size_t bytes;
};

static void run_discard(struct sf_job *job)
{
    struct discard *discard = SF_CONTAINER(job, struct discard, job);
    sf_filter_free(discard->filter);
    discard->catalog->doomed_bytes -= discard->bytes;
}

static void end_discard(struct sf_job *job)
{
    free(SF_CONTAINER(job, struct discard, job));
}

void sf_catalog_discard(struct sf_catalog *catalog, struct sf_filter *filter)
{
    if (filter == NULL)
        return;
    size_t bytes = sf_filter_bytes(filter);
    bool aside = sf_workers_in_service(catalog->workers) && bytes > FREE_IN_PLACE_BYTES;
    struct discard *discard = aside ? sf_malloc(sizeof *discard) : NULL;
    if (discard == NULL) {
        sf_filter_free(filter);
        return;
    }
    *discard = (struct discard){{.run = run_discard, .end = end_discard}, catalog, filter, bytes};
    catalog->doomed_bytes += bytes;
    sf_workers_push(catalog->workers, SF_LANE_CHORES, &discard->job);
}
