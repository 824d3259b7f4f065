/* What the catalog's filters need apart from their names: references, time and memory. */
#include "daemon/catalog/catalog.h"

#include "common/base/alloc.h"
#include "common/base/system.h"
#include "common/filter/edits.h"

#include <inttypes.h>

enum { FREE_IN_PLACE_BYTES = 256 << 10 };

/* ---- Refs ---- */

struct sf_filter_ref *sf_ref_new(struct sf_catalog *catalog, struct sf_filter *filter,
                                 unsigned flags, struct sf_span sources, struct sf_saved saved)
{
    struct sf_filter_ref *made = sf_calloc(1, sizeof *made + sources.len);
    if (made == NULL) {
        sf_catalog_discard(catalog, filter);
        return NULL;
    }
    made->filter = filter;
    made->references = 1;
    made->saved = saved;
    made->expires = sf_filter_options(filter)->ttl != 0;
    made->sources_length = (uint32_t)sources.len;
    if (sources.len > 0)
        memcpy(made->sources, sources.ptr, sources.len);
    sf_ref_set_flags(made, flags);
    sf_ref_touch(catalog, made);
    return made;
}

struct sf_filter_ref *sf_ref_take(struct sf_named_filter *named)
{
    named->ref->references++;
    return named->ref;
}

void sf_ref_release(struct sf_catalog *catalog, struct sf_filter_ref *ref)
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
