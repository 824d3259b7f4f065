/* Private to this folder: how its files reach one another. The log, the undo log and the
 * checkpoints each keep their state in their own file. */
#ifndef SF_PERSIST_STATE_H
#define SF_PERSIST_STATE_H

#include "daemon/catalog/catalog.h"
#include "daemon/persist/log.h"
#include "daemon/persist/snapshot.h"

/* The requests that got SF_LATER, and await the listener's `resume`. */
struct sf_deferred {
    bool any;
    bool by_log;  /* one of them waits for the log's next write */
    bool to_free; /* one of them would free space on a full disk, so it goes first */
};

struct sf_persist {
    /* These never change. */
    struct sf_persist_settings settings;
    struct sf_workers *workers;
    struct sf_catalog *catalog;
    struct sf_log *log;
    struct sf_undo_log *undo;
    struct sf_checkpoints *checkpoints;

    struct sf_snapshots snapshots;
    struct sf_reserve reserve; /* its `fd` holds the directory's lock */
    pthread_mutex_t job_lock;  /* held by a job that makes or removes files, or claims names */

    /* The loop's own. */
    struct sf_deferred deferred;
    struct sf_span claimed[2]; /* names whose filters a swap reads or replaces */
    uint64_t quiet_ticks;      /* since the last change was logged */
    bool needs_checkpoint;     /* at the start, for what recovery found */
    bool backing_up;
};

/* Lets the deferred requests run again. */
static inline void sf_persist_resume(struct sf_persist *persist)
{
    const struct sf_store_listener *listener = &persist->settings.listener;
    bool wanted = persist->deferred.any && !persist->workers->stopping;
    persist->deferred.any = persist->deferred.by_log = false;
    if (wanted && listener->resume != NULL)
        listener->resume(listener->context);
}

#endif
