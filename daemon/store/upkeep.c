/* What happens with no request: time passes, filters are tidied, and dropped ones are freed. */
#include "daemon/store/reload.h"

#include "common/base/alloc.h"
#include "common/base/clock.h"
#include "daemon/store/snapshot.h"

#include <inttypes.h>
#include <malloc.h>

enum {
    TICK_MS = 250,
    SLICE_NS = 200000,
    FREE_IN_PLACE_BYTES = 256 << 10,
    NOTABLE_SNAPSHOT_BYTES = 1 << 20
};

/* ---- Time ---- */

/* When the wall clock is set back, the steady one carries the time on until it has caught up. */
uint64_t sf_store_now(struct sf_store *store)
{
    uint64_t steady = sf_steady_clock(), wall = sf_wall_clock();
    uint64_t carried = store->now + (steady - store->now_steady);
    store->now_steady = steady;
    store->now = SF_MAX(wall, carried);
    return store->now;
}

void sf_upkeep_advance(struct sf_store *store, struct sf_hold *hold)
{
    if (hold->expires && !hold->frozen)
        sf_filter_advance(hold->filter, sf_store_now(store));
}

/* ---- Memory ---- */

uint64_t sf_store_memory(const struct sf_store *store)
{
    uint64_t total = sf_filter_total_bytes(), discarded = store->upkeep.discarded_bytes;
    return total - SF_MIN(total, discarded);
}

enum sf_code sf_store_check_memory(const struct sf_store *store, struct sf_error *error)
{
    uint64_t limit = store->max_memory;
    if (limit == 0 || sf_store_memory(store) < limit)
        return SF_DONE;
    return SF_FAIL(error, SF_ERR_NO_MEMORY,
                   "the filters have reached --max-memory, %" PRIu64 " bytes", limit);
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

struct sf_hold *sf_store_hold(struct sf_store *store, struct sf_entry *entry)
{
    (void)store;
    struct sf_hold *hold = sf_slot_of(entry)->hold;
    hold->references++;
    return hold;
}

static void unlist(struct sf_hold *hold)
{
    if (hold->upkeep.le_prev != NULL)
        LIST_REMOVE(hold, upkeep);
    hold->upkeep.le_prev = NULL;
}

void sf_store_release(struct sf_store *store, struct sf_hold *hold)
{
    if (hold == NULL || --hold->references > 0)
        return;
    unlist(hold);
    sf_snapshot_supersede(store, hold);
    sf_store_discard(store, hold->filter);
    free(hold);
}

/* ---- Tidying ---- */

/* Expiry leaves no trace in the log, so nothing else would shrink the snapshot. */
static void retire_outsized_snapshot(struct sf_store *store, struct sf_hold *hold)
{
    if (hold->saved.bytes > NOTABLE_SNAPSHOT_BYTES &&
        hold->saved.bytes / 2 > sf_filter_bytes(hold->filter)) {
        store->checkpoints.stale_bytes += hold->saved.bytes;
        hold->saved = (struct sf_saved){0};
    }
}

void sf_upkeep_touch(struct sf_store *store, struct sf_hold *hold)
{
    if (hold->untidy)
        return;
    hold->untidy = true;
    unlist(hold);
    LIST_INSERT_HEAD(&store->upkeep.untidy[store->upkeep.filling], hold, upkeep);
}

/* One that is due after the wheel has come round is merely put back then. */
static void await_expiry(struct sf_store *store, struct sf_hold *hold)
{
    struct sf_upkeep *upkeep = &store->upkeep;
    uint64_t expiry = sf_filter_next_expiry(hold->filter);
    if (expiry == 0)
        return;
    uint64_t tick =
        SF_MIN(SF_MAX(expiry, store->now) / TICK_MS, upkeep->wheel_tick + SF_WHEEL_TICKS - 1);
    LIST_INSERT_HEAD(&upkeep->wheel[tick % SF_WHEEL_TICKS], hold, upkeep);
}

/* Does a little, and leaves the filter where it is if there is more to do. */
static void tidy(struct sf_store *store, struct sf_hold *hold)
{
    sf_upkeep_advance(store, hold);
    if (!hold->frozen && sf_filter_tidy(hold->filter))
        return;
    unlist(hold);
    hold->untidy = false;
    if (hold->frozen) {
        sf_upkeep_touch(store, hold);
        return;
    }
    retire_outsized_snapshot(store, hold);
    await_expiry(store, hold);
}

static struct sf_hold *next_to_tidy(struct sf_store *store)
{
    struct sf_upkeep *upkeep = &store->upkeep;
    uint64_t now = store->now / TICK_MS;
    if (now - upkeep->wheel_tick >= SF_WHEEL_TICKS)
        upkeep->wheel_tick = now - SF_MIN(now, SF_WHEEL_TICKS - 1);
    struct sf_hold *hold = LIST_FIRST(&upkeep->untidy[!upkeep->filling]);
    while (hold == NULL && upkeep->wheel_tick < now) {
        hold = LIST_FIRST(&upkeep->wheel[upkeep->wheel_tick % SF_WHEEL_TICKS]);
        upkeep->wheel_tick += hold == NULL;
    }
    return hold;
}

static void tidy_slice(uv_idle_t *idle)
{
    struct sf_store *store = idle->data;
    for (uint64_t end = uv_hrtime() + SLICE_NS; uv_hrtime() < end;) {
        struct sf_hold *hold = next_to_tidy(store);
        if (hold == NULL) {
            uv_idle_stop(idle);
            return;
        }
        tidy(store, hold);
    }
}

/* Finds out that there is room again, even if no client tries. */
static void probe_disk(struct sf_store *store)
{
    const struct sf_log *log = &store->log;
    if (log->settled < log->appended || store->checkpoints.wanted)
        return;
    /* Whoever wanted to free some has had a turn by now, or has gone. */
    store->freeing_waits = false;
    sf_store_resume(store);
    sf_store_note(store, SF_RECORD_SEAL, NULL);
}

static void tick(uv_timer_t *timer)
{
    struct sf_store *store = timer->data;
    struct sf_upkeep *upkeep = &store->upkeep;
    sf_store_now(store);
    if (store->log.refusing && !store->stopping)
        probe_disk(store);
    sf_loads_schedule(store);
#ifdef __GLIBC__
    /* The buffers that a load has left behind are freed by now, but the heap keeps their pages. */
    if (upkeep->quiet_ticks == 1)
        malloc_trim(0);
#endif
    upkeep->quiet_ticks++;
    sf_checkpoint_consider(store, false);

    if (LIST_EMPTY(&upkeep->untidy[!upkeep->filling]))
        upkeep->filling = !upkeep->filling;
    if (next_to_tidy(store) != NULL)
        uv_idle_start(&upkeep->idle, tidy_slice);
}

void sf_upkeep_init(struct sf_store *store)
{
    struct sf_upkeep *upkeep = &store->upkeep;
    uv_timer_init(store->loop, &upkeep->tick);
    uv_idle_init(store->loop, &upkeep->idle);
    uv_unref((uv_handle_t *)&upkeep->tick);
    uv_unref((uv_handle_t *)&upkeep->idle);
    upkeep->tick.data = upkeep->idle.data = store;
}

void sf_upkeep_start(struct sf_store *store)
{
    uv_timer_start(&store->upkeep.tick, tick, TICK_MS, TICK_MS);
}

void sf_upkeep_close(struct sf_store *store)
{
    uv_close((uv_handle_t *)&store->upkeep.tick, NULL);
    uv_close((uv_handle_t *)&store->upkeep.idle, NULL);
}
