/* Private to this folder: the store is the three modules below it, and the rules that join them. */
#ifndef SF_STORE_STATE_H
#define SF_STORE_STATE_H

#include "daemon/catalog/catalog.h"
#include "daemon/store/store.h"

enum { SF_WHEEL_TICKS = 256 };

/* upkeep.c's own. A filter that has nothing to tidy or to expire is in no list, and costs nothing.
 */
struct sf_upkeep {
    uv_timer_t tick;
    uv_idle_t idle;
    struct sf_ref_list tidying;               /* those that had changed at some tick */
    struct sf_ref_list wheel[SF_WHEEL_TICKS]; /* a timer wheel, by each filter's next expiry */
    uint64_t wheel_tick;                      /* the first tick not yet dealt with */
    size_t unchecked;                         /* so many of the first names may have expired */
};

struct sf_store {
    struct sf_catalog *catalog;
    struct sf_persist *persist;
    struct sf_lists *lists;
    struct sf_workers workers;
    const struct sf_span *claimed; /* sf_swap_claimed, for session_test.c alone */
    bool has_directory;
    const char *refusal; /* as in the settings */
    size_t tasks;        /* submitted and not yet done, but for reloads */
    struct sf_upkeep upkeep;
};

/* ---- declared.c ---- */

/* At the start: makes, checks or loads every filter that is declared. */
enum sf_status sf_declared_start(struct sf_store *store, const struct sf_store_settings *settings,
                                 struct sf_error *error);

/* ---- change.c ---- */

/* An error if the name is fed from lists. `harm` completes "its next reload would ...". */
enum sf_status sf_store_refuse_fed(const struct sf_store *store, struct sf_span name,
                                   const char *harm, struct sf_error *error);
/* The flags that a filter gets when a client puts it under this name. */
unsigned sf_store_flags_for(const struct sf_store *store, struct sf_span name,
                            const struct sf_filter *filter);

/* ---- upkeep.c ---- */

void sf_upkeep_start(struct sf_store *store);
/* Harmless without a start. The loop must turn before the store is freed. */
void sf_upkeep_stop(struct sf_store *store);

#endif
