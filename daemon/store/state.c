/* The lowest layer of the store: its time, its memory, and whether it is still running. */
#include "daemon/store/state.h"

#include "common/base/alloc.h"
#include "common/base/clock.h"

#include <inttypes.h>

enum { FREE_IN_PLACE_BYTES = 256 << 10 };

enum sf_status sf_store_proceed(void *context, struct sf_error *error)
{
    struct sf_store *store = context;
    const struct sf_store_listener *listener = &store->listener;
    if (!store->serving && listener->starting != NULL && !listener->starting(listener->context))
        store->stopping = true;
    return store->stopping ? SF_FAIL(error, SF_IO, SF_STOPPING) : SF_OK;
}

void sf_store_resume(struct sf_store *store)
{
    bool wanted = store->deferred && !store->stopping && store->listener.resume != NULL;
    store->deferred = store->deferred_by_log = false;
    if (wanted)
        store->listener.resume(store->listener.context);
}

/* When the wall clock is set back, the steady one carries the time on until it has caught up. */
uint64_t sf_store_now(struct sf_store *store)
{
    uint64_t steady = sf_steady_clock(), wall = sf_wall_clock();
    uint64_t carried = store->now + (steady - store->now_steady);
    store->now_steady = steady;
    store->now = SF_MAX(wall, carried);
    return store->now;
}

uint64_t sf_store_lead(struct sf_store *store)
{
    uint64_t now = sf_store_now(store), wall = sf_wall_clock();
    return now >= wall + 1000 ? now - wall : 0;
}

uint64_t sf_store_secret(const struct sf_store *store, const struct sf_filter_options *options)
{
    return store->secrets[sf_options_secret(options)];
}

void sf_task_finish(struct sf_store *store, const struct sf_task *task, enum sf_status code,
                    struct sf_error *error)
{
    store->tasks--;
    if (code != SF_OK && store->stopping)
        code = SF_FAIL(error, SF_BUSY, SF_STOPPING);
    if (task->done != NULL)
        task->done(task->context, code, error);
}

void sf_store_push_chore(struct sf_store *store, struct sf_job *job)
{
    sf_workers_push(&store->workers, SF_LANE_CHORES, job);
}

/* ---- Memory ---- */

uint64_t sf_store_memory(const struct sf_store *store)
{
    uint64_t total = sf_filter_total_bytes(), discarded = store->upkeep.discarded_bytes;
    return total - SF_MIN(total, discarded);
}

enum sf_status sf_store_check_memory(const struct sf_store *store, struct sf_error *error)
{
    uint64_t limit = store->max_memory;
    if (limit == 0 || sf_store_memory(store) < limit)
        return SF_OK;
    return SF_FAIL(error, SF_NO_MEMORY, "the filters have reached --max-memory, %" PRIu64 " bytes",
                   limit);
}

struct discard {
    struct sf_job job;
    struct sf_upkeep *upkeep;
    struct sf_filter *filter;
    size_t bytes;
};

static void run_discard(struct sf_job *job)
{
    struct discard *discard = SF_CONTAINER(job, struct discard, job);
    sf_filter_free(discard->filter);
    discard->upkeep->discarded_bytes -= discard->bytes;
}

static void end_discard(struct sf_job *job)
{
    free(SF_CONTAINER(job, struct discard, job));
}

void sf_store_discard(struct sf_store *store, struct sf_filter *filter)
{
    if (filter == NULL)
        return;
    size_t bytes = sf_filter_bytes(filter);
    bool aside = store->serving && !store->stopping && bytes > FREE_IN_PLACE_BYTES;
    struct discard *discard = aside ? sf_malloc(sizeof *discard) : NULL;
    if (discard == NULL) {
        sf_filter_free(filter);
        return;
    }
    *discard =
        (struct discard){{.run = run_discard, .end = end_discard}, &store->upkeep, filter, bytes};
    store->upkeep.discarded_bytes += bytes;
    sf_store_push_chore(store, &discard->job);
}
