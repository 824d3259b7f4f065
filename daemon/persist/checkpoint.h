/* A checkpoint saves the filters that have changed and a new manifest, so that older logs can go.
 */
#ifndef SF_PERSIST_CHECKPOINT_H
#define SF_PERSIST_CHECKPOINT_H

#include "daemon/persist/state.h"

/* NULL for lack of memory. Free it with free(), once the workers have stopped. */
struct sf_checkpoints *sf_checkpoints_new(struct sf_persist *persist);

/* Queues a checkpoint if one is due. */
void sf_checkpoint_consider(struct sf_persist *persist);
/* Queues one, due or not. Neither does anything unless the daemon is in service, with a log. */
void sf_checkpoint_want(struct sf_persist *persist);

/* In a job that has the job lock, or while no worker runs: runs one. */
enum sf_status sf_checkpoint_run(struct sf_persist *persist, struct sf_error *error);
/* The same, but only if one is waiting for that lock. */
void sf_checkpoint_yield(struct sf_persist *persist);

/* Is one waiting or running? */
bool sf_checkpoint_is_wanted(const struct sf_persist *persist);
/* Is its job still with the workers? Another job may have done the work meanwhile. */
bool sf_checkpoint_is_queued(const struct sf_persist *persist);
/* Backpressure: has the log run so far ahead of it that writers must wait? */
bool sf_checkpoint_is_overdue(const struct sf_persist *persist);
/* Their fields of `stats`. */
void sf_checkpoint_report(const struct sf_persist *persist, const struct sf_report *report);

#endif
