/* What happens with no request: time passes, filters are tidied, and dropped ones are freed. */
#include "daemon/store/state.h"

#include "common/base/alloc.h"
#include "common/base/clock.h"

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
    uint64_t limit = store->settings.max_memory;
    if (limit == 0 || sf_store_memory(store) < limit)
        return SF_DONE;
    return SF_FAIL(error, SF_ERR_NO_MEMORY,
                   "the filters have reached --max-memory, %" PRIu64 " bytes", limit);
}

struct discard {
    uv_work_t request;
    struct sf_upkeep *upkeep;
    struct sf_filter *filter;
    size_t bytes;
};

static void free_in_pool(uv_work_t *request)
{
    struct discard *discard = request->data;
    sf_filter_free(discard->filter);
    discard->upkeep->discarded_bytes -= discard->bytes;
}

static void end_discard(uv_work_t *request, int cancelled)
{
    (void)cancelled;
    struct discard *discard = request->data;
    discard->upkeep->discards--;
    free(discard);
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
    *discard = (struct discard){{.data = discard}, &store->upkeep, filter, bytes};
    store->upkeep.discards++;
    store->upkeep.discarded_bytes += bytes;
    uv_queue_work(store->loop, &discard->request, free_in_pool, end_discard);
}

struct sf_hold *sf_store_hold(struct sf_store *store, struct sf_entry *entry)
{
    (void)store;
    struct sf_hold *hold = sf_slot_of(entry)->hold;
    hold->references++;
    return hold;
}

void sf_store_release(struct sf_store *store, struct sf_hold *hold)
{
    if (hold == NULL || --hold->references > 0)
        return;
    store->checkpoints.stale_bytes += hold->saved.bytes;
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

/* True if this filter has more to do now. */
static bool tidy(struct sf_store *store, struct sf_hold *hold)
{
    if (!hold->frozen && (hold->untidy || hold->expires)) {
        sf_upkeep_advance(store, hold);
        if (sf_filter_tidy(hold->filter))
            return true;
        hold->untidy = false;
        retire_outsized_snapshot(store, hold);
    }
    store->upkeep.wanted |= hold->untidy || hold->expires;
    return false;
}

static void tidy_slice(uv_idle_t *idle)
{
    struct sf_store *store = idle->data;
    struct sf_upkeep *upkeep = &store->upkeep;
    /* Downwards, so that a name dropped meanwhile makes it repeat a filter and not miss one. */
    upkeep->next = SF_MIN(upkeep->next, store->catalog.count);
    for (uint64_t end = uv_hrtime() + SLICE_NS; upkeep->next > 0 && uv_hrtime() < end;)
        if (!tidy(store, store->catalog.sorted[upkeep->next - 1]->hold))
            upkeep->next--;
    if (upkeep->next == 0)
        uv_idle_stop(idle);
}

static void tick(uv_timer_t *timer)
{
    struct sf_store *store = timer->data;
    struct sf_upkeep *upkeep = &store->upkeep;
    sf_store_now(store);
    /* Finds out that there is room again, even if no client tries. */
    if (store->log.refusing)
        sf_log_note(&store->log, SF_RECORD_SEAL, store->now, NULL);
#ifdef __GLIBC__
    /* The buffers that a load has left behind are freed by now, but the heap keeps their pages. */
    if (upkeep->quiet_ticks == 1)
        malloc_trim(0);
#endif
    upkeep->quiet_ticks++;
    sf_checkpoint_consider(store, false);

    if (upkeep->wanted && upkeep->next == 0) {
        upkeep->wanted = false;
        upkeep->next = store->catalog.count;
        uv_idle_start(&upkeep->idle, tidy_slice);
    }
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
    while (store->upkeep.discards > 0)
        uv_run(store->loop, UV_RUN_ONCE);
}
