/* Fills filters from the lists that are declared for them. */
#ifndef SF_STORE_RELOAD_H
#define SF_STORE_RELOAD_H

#include "daemon/lists/feeds.h"

struct sf_reload {
    struct sf_store *store;
    const struct sf_declaration *declaration;
    struct sf_feeds *feeds; /* NULL if it has no lists */
    enum sf_occasion occasion;
    uint64_t now;       /* from sf_store_now */
    bool revert;        /* what clients put in the filter is discarded */
    bool on_tasks_lane; /* it occupies the checkpoints' thread, so it must yield to them */

    /* Shared with the loop. */
    atomic_bool cancelled;
    _Atomic uint64_t keywords_read;
};

/* In a job. A failure leaves the old filter serving, if there is one, and shows in its entry and in
 * the daemon's messages. A filter that has no lists is only made if it is missing. */
enum sf_status sf_reload_run(struct sf_reload *order, struct sf_error *error);
/* Did one of the declaration's lists give this filter keywords? */
bool sf_reload_has_fed(const struct sf_declaration *declaration, const struct sf_filter_ref *ref);

/* ---- loads.c ---- */

/* Queues a load for each filter of an SF_TASK_RELOAD or SF_TASK_REVERT. Only memory can fail. */
enum sf_status sf_loads_submit(struct sf_store *store, const struct sf_task *task);
/* After a load of a declared filter: sets the times of its next refresh, and of a retry. */
void sf_loads_plan(struct sf_store *store, struct sf_declared *declared, enum sf_occasion occasion);
/* Queues the timed loads that are due. */
void sf_loads_queue_due(struct sf_store *store);
/* Starts the queued loads that may start; once the store is closing, it fails them all. */
void sf_loads_schedule(struct sf_store *store);
/* Cancels the loads whose lists are no longer the ones declared. */
void sf_loads_reconsider(struct sf_store *store);

#endif
