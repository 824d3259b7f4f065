/* Background work: filters are tidied, they and their keywords expire, and loads and checkpoints
 * start. */
#include "daemon/lists/reload.h"

#include "daemon/base/audit.h"

#include <malloc.h>

enum { TICK_MS = 250, NAMES_A_STEP = 256, SLICE_NS = 200000, NOTABLE_SNAPSHOT_BYTES = 1 << 20 };

/* Expiry leaves no trace in the log, so nothing else would shrink the snapshot. */
static void retire_outsized_snapshot(struct sf_store *store, struct sf_filter_ref *ref)
{
    if (ref->saved.bytes > NOTABLE_SNAPSHOT_BYTES &&
        ref->saved.bytes / 2 > sf_filter_bytes(ref->filter)) {
        store->checkpoints.stale_bytes += ref->saved.bytes;
        ref->saved = (struct sf_saved){0};
    }
}

/* Puts the filter on the timer wheel. An expiry beyond the wheel's reach takes its last tick. */
static void await_expiry(struct sf_store *store, struct sf_filter_ref *ref)
{
    struct sf_upkeep *upkeep = &store->upkeep;
    uint64_t expiry = sf_filter_next_expiry(ref->filter);
    if (expiry == 0)
        return;
    uint64_t tick =
        SF_MIN(SF_MAX(expiry, store->now) / TICK_MS, upkeep->wheel_tick + SF_WHEEL_TICKS - 1);
    LIST_INSERT_HEAD(&upkeep->wheel[tick % SF_WHEEL_TICKS], ref, upkeep);
}

/* Does one step of tidying, and leaves the filter in its list if there is more to do. */
static void tidy(struct sf_store *store, struct sf_filter_ref *ref)
{
    sf_ref_advance(store, ref);
    if (!ref->frozen && sf_filter_tidy(ref->filter))
        return;
    sf_ref_unlist(ref);
    ref->untidy = false;
    if (ref->frozen) {
        sf_ref_touch(store, ref);
        return;
    }
    retire_outsized_snapshot(store, ref);
    await_expiry(store, ref);
}

static struct sf_filter_ref *next_to_tidy(struct sf_store *store)
{
    struct sf_upkeep *upkeep = &store->upkeep;
    uint64_t now = store->now / TICK_MS;
    if (now - upkeep->wheel_tick >= SF_WHEEL_TICKS)
        upkeep->wheel_tick = now - SF_MIN(now, SF_WHEEL_TICKS - 1);
    struct sf_filter_ref *ref = LIST_FIRST(&upkeep->untidy[!upkeep->filling]);
    while (ref == NULL && upkeep->wheel_tick < now) {
        ref = LIST_FIRST(&upkeep->wheel[upkeep->wheel_tick % SF_WHEEL_TICKS]);
        upkeep->wheel_tick += ref == NULL;
    }
    return ref;
}

/* Looks at some more names, from the last, and drops one filter at most. False if none is left. */
static bool drop_expired(struct sf_store *store)
{
    size_t *unchecked = &store->upkeep.unchecked;
    *unchecked = SF_MIN(*unchecked, store->catalog.count);
    for (size_t left = SF_MIN(*unchecked, NAMES_A_STEP); left > 0; left--) {
        struct sf_entry *entry = &store->catalog.sorted[--*unchecked]->entry;
        if (entry->expires_at <= store->now && sf_store_has_expired(store, entry)) {
            struct sf_slot *slot = sf_slot_of(entry);
            slot->references++;                             /* for its name */
            if (sf_store_drop(store, entry, NULL) == SF_OK) /* or a later pass comes to it */
                sf_audit(SF_EVENT_EXPIRY, NULL, entry->name, sf_span_of(""));
            sf_slot_release(slot);
            break;
        }
    }
    return *unchecked > 0;
}

static void tidy_slice(uv_idle_t *idle)
{
    struct sf_store *store = idle->data;
    for (uint64_t end = uv_hrtime() + SLICE_NS; uv_hrtime() < end;) {
        bool more_names = drop_expired(store);
        struct sf_filter_ref *ref = next_to_tidy(store);
        if (ref != NULL) {
            tidy(store, ref);
        } else if (!more_names) {
            uv_idle_stop(idle);
            return;
        }
    }
}

/* Tries a write, to find out that the disk has room again even if no client tries. */
static void probe_disk(struct sf_store *store)
{
    const struct sf_log *log = &store->log;
    if (log->settled < log->appended || store->checkpoints.wanted)
        return;
    /* A request that waited to free disk space has had its turn by now, or has gone. */
    store->freeing_waits = false;
    sf_store_resume(store);
    sf_pending_note(store, SF_RECORD_SEAL, NULL);
}

static void tick(uv_timer_t *timer)
{
    struct sf_store *store = timer->data;
    struct sf_upkeep *upkeep = &store->upkeep;
    sf_store_now(store);
    if (store->log.refusing && !store->stopping)
        probe_disk(store);
    sf_loads_queue_due(store);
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
    /* On a full disk, a drop that is tried at every tick would keep clients' changes waiting. */
    if (upkeep->unchecked == 0 && store->catalog.expiring > 0 && !store->log.refusing)
        upkeep->unchecked = store->catalog.count;
    if (next_to_tidy(store) != NULL || upkeep->unchecked > 0)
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
