/* Slow work on a staged filter. Only its session can see such a filter, so the work runs on a
 * worker thread, with no lock, while the session waits. */
#ifndef SF_COMMAND_STAGED_WORK_H
#define SF_COMMAND_STAGED_WORK_H

#include "daemon/command/wait.h"

/* Must be the first member of a heap allocation. The caller sets `run` and `end`. */
struct sf_staged_work {
    /* Runs on the worker thread. It may give up once the wait is abandoned. */
    enum sf_status (*run)(struct sf_staged_work *work);
    /* Runs on the loop after `run`, or without it if the work is pruned. `session` is NULL if it
     * has closed, and all that it staged is gone. */
    void (*end)(struct sf_staged_work *work, struct sf_session *session);

    struct sf_service *service;
    struct sf_wait *wait;
    enum sf_status status;
    struct sf_error error;
    struct sf_staged_work *next;
    struct sf_job job;
};

/* Queues the work, and frees it after `end`; the command must then return SF_LATER. False for lack
 * of memory: the work is freed at once, and neither function runs. */
bool sf_staged_work_start(struct sf_call *call, struct sf_staged_work *work,
                          sf_outcome_handler *then);
/* Ends the queued work of closed sessions, since no limit counts its memory any more. */
void sf_staged_work_prune(struct sf_service *service);

#endif
