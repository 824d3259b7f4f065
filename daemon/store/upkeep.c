/* Background work: filters are tidied, they and their keywords expire, and the other modules get
 * their ticks. */
#include "daemon/store/store.h"

#include "common/command/dump.h"
#include "daemon/base/audit.h"

#include <malloc.h>

enum { TICK_MS = 250, NAMES_A_STEP = 256, SLICE_NS = 200000, TRIM_AFTER_TICKS = 2 };

/* Puts the filter on the timer wheel. An expiry beyond the wheel's reach takes its last tick. */
static void await_expiry(struct sf_store *store, struct sf_filter_ref *ref)
{
    struct sf_upkeep *upkeep = &store->upkeep;
    uint64_t expiry = sf_filter_next_expiry(ref->filter);
    if (expiry == 0)
        return;
    uint64_t now = store->catalog.now;
    uint64_t tick = SF_MIN(SF_MAX(expiry, now) / TICK_MS, upkeep->wheel_tick + SF_WHEEL_TICKS - 1);
    LIST_INSERT_HEAD(&upkeep->wheel[tick % SF_WHEEL_TICKS], ref, link);
}

/* Does one step of tidying, and leaves the filter in its list if there is more to do. */
static void tidy(struct sf_store *store, struct sf_filter_ref *ref)
{
    bool is_unshared =
        ref->references == 1 && !ref->in_series && !sf_dump_is_under_way(ref->filter);
    sf_ref_advance(&store->catalog, ref);
    if (!ref->frozen && sf_filter_tidy(ref->filter, is_unshared))
        return;
    sf_ref_unlist(ref);
    ref->untidy = false;
    if (ref->frozen || !is_unshared) {
        sf_ref_touch(&store->catalog, ref);
        return;
    }
    sf_persist_retire_outsized(store->persist, ref);
    await_expiry(store, ref);
}

static struct sf_filter_ref *next_to_tidy(struct sf_store *store)
{
    struct sf_upkeep *upkeep = &store->upkeep;
    uint64_t now = store->catalog.now / TICK_MS;
    if (now - upkeep->wheel_tick >= SF_WHEEL_TICKS)
        upkeep->wheel_tick = now - SF_MIN(now, SF_WHEEL_TICKS - 1);
    struct sf_filter_ref *ref = LIST_FIRST(&upkeep->tidying);
    while (ref == NULL && upkeep->wheel_tick < now) {
        ref = LIST_FIRST(&upkeep->wheel[upkeep->wheel_tick % SF_WHEEL_TICKS]);
        upkeep->wheel_tick += ref == NULL;
    }
    return ref;
}

/* Looks at some more names, from the last, and drops one filter at most. */
static void drop_expired(struct sf_store *store)
{
    struct sf_catalog *catalog = &store->catalog;
    size_t *unchecked = &store->upkeep.unchecked;
    uint64_t now = catalog->now;
    *unchecked = SF_MIN(*unchecked, catalog->count);
    for (size_t left = SF_MIN(*unchecked, NAMES_A_STEP); left > 0; left--) {
        struct sf_named_filter *named = catalog->sorted[--*unchecked];
        if (named->expires_at > now || !sf_catalog_has_expired(catalog, named))
            continue;
        named->references++; /* for the audit, which needs the name */
        if (sf_change_drop(store->persist, named, NULL) == SF_OK) /* or a later pass tries again */
            sf_audit(SF_EVENT_EXPIRY, NULL, named->name, sf_span_of(""));
        sf_named_release(named);
        return;
    }
}

static void tidy_slice(uv_idle_t *idle)
{
    struct sf_store *store = idle->data;
    for (uint64_t end = uv_hrtime() + SLICE_NS; uv_hrtime() < end;) {
        drop_expired(store);
        struct sf_filter_ref *ref = next_to_tidy(store);
        if (ref != NULL) {
            tidy(store, ref);
        } else if (store->upkeep.unchecked == 0) {
            uv_idle_stop(idle);
            return;
        }
    }
}

static void tick(uv_timer_t *timer)
{
    struct sf_store *store = timer->data;
    struct sf_upkeep *upkeep = &store->upkeep;
    sf_catalog_now(&store->catalog);
    /* The buffers that a load has left behind are freed by now, but the heap keeps their pages. */
    if (sf_persist_tick(store->persist) == TRIM_AFTER_TICKS)
        malloc_trim(0);
    sf_lists_tick(&store->lists);

    if (LIST_EMPTY(&upkeep->tidying) && !LIST_EMPTY(&store->catalog.untidy)) {
        SF_SWAP(struct sf_ref_list, upkeep->tidying, store->catalog.untidy);
        LIST_FIRST(&upkeep->tidying)->link.le_prev = &LIST_FIRST(&upkeep->tidying);
    }
    /* On a full disk, a drop that is tried at every tick would keep clients' changes waiting. */
    if (upkeep->unchecked == 0 && store->catalog.expiring > 0 &&
        sf_persist_failure(store->persist) == NULL)
        upkeep->unchecked = store->catalog.count;
    if (next_to_tidy(store) != NULL || upkeep->unchecked > 0)
        uv_idle_start(&upkeep->idle, tidy_slice);
}

void sf_upkeep_start(struct sf_store *store)
{
    struct sf_upkeep *upkeep = &store->upkeep;
    uv_timer_init(store->workers.loop, &upkeep->tick);
    uv_idle_init(store->workers.loop, &upkeep->idle);
    uv_unref((uv_handle_t *)&upkeep->tick);
    uv_unref((uv_handle_t *)&upkeep->idle);
    upkeep->tick.data = upkeep->idle.data = store;
    uv_timer_start(&upkeep->tick, tick, TICK_MS, TICK_MS);
}

void sf_upkeep_stop(struct sf_store *store)
{
    if (store->upkeep.tick.data == NULL)
        return;
    uv_close((uv_handle_t *)&store->upkeep.tick, NULL);
    uv_close((uv_handle_t *)&store->upkeep.idle, NULL);
}
