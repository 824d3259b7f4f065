/* The store joins the modules below it, and opens and closes them in order. For all else, callers
 * go to the one that knows: the catalog has the filters in memory, daemon/persist/ changes them and
 * keeps them on disk, and daemon/lists/ fills them from lists. All calls are made on the loop. */
#ifndef SF_STORE_STORE_H
#define SF_STORE_STORE_H

#include "daemon/lists/lists.h"

/* The texts are borrowed until the store closes. It takes a reference to the declarations. */
struct sf_store_settings {
    const char *data_dir; /* NULL: nothing is kept */
    const char *refusal;  /* if not NULL, clients may change nothing, and this is why */
    enum sf_fsync fsync;
    uint64_t max_memory;                  /* 0: no limit */
    struct sf_declarations *declarations; /* may be NULL */
};

enum { SF_WHEEL_TICKS = 256 };

/* upkeep.c's own. A filter with nothing to tidy or to expire is in no list, and costs nothing. */
struct sf_upkeep {
    uv_timer_t tick;
    uv_idle_t idle;
    struct sf_ref_list tidying;               /* those that had changed at some tick */
    struct sf_ref_list wheel[SF_WHEEL_TICKS]; /* a timer wheel, by each filter's next expiry */
    uint64_t wheel_tick;                      /* the first tick not yet dealt with */
    size_t unchecked;                         /* so many of the first names may have expired */
};

struct sf_store {
    struct sf_workers workers;
    struct sf_catalog catalog;
    struct sf_persist *persist;
    struct sf_lists lists;
    struct sf_upkeep upkeep;
};

/* Recovers the data directory and loads the lists. Then run the loop with sf_persist_turn. */
enum sf_status sf_store_open(struct sf_store **store, uv_loop_t *loop,
                             const struct sf_store_settings *settings,
                             const struct sf_store_listener *listener, struct sf_error *error);
/* Ends every task, makes all changes durable and closes the store's handles, running the loop as
 * it needs: call it after uv_run has returned. False, with a message, if something was not kept. */
bool sf_store_close(struct sf_store *store);

/* On SF_OK the task is queued, and `done` is called once: at the close at the latest. It takes the
 * task's filter whatever the outcome. */
enum sf_status sf_store_submit(struct sf_store *store, const struct sf_task *task,
                               struct sf_error *error);

/* For store.c. The stop is harmless without a start; the loop must turn after it. */
void sf_upkeep_start(struct sf_store *store);
void sf_upkeep_stop(struct sf_store *store);

#endif
