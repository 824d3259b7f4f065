/* One thread for long jobs, which run in turn as straight-line code. A job hops onto the loop for
 * each step that touches what the loop owns, so the filters need no lock. */
#ifndef SF_STORE_WORKER_H
#define SF_STORE_WORKER_H

#include "common/sepfilter.h"

#include <pthread.h>
#include <uv.h>

struct sf_job {
    void (*run)(struct sf_job *job); /* on the worker */
    void (*end)(void *job);          /* then on the loop; it may free the job, or push it again */
    struct sf_job *next;
};

struct sf_worker {
    bool started;
    size_t pending; /* jobs pushed and not yet ended; the loop's own */
    pthread_t thread, loop_thread;
    uv_async_t wakeup;

    pthread_mutex_t lock; /* over the rest */
    pthread_cond_t changed;
    struct sf_job *first, *last;
    void (*step)(void *argument);
    void *argument;
    bool quit;
};

enum sf_status sf_worker_start(struct sf_worker *worker, uv_loop_t *loop, struct sf_error *error);
/* Runs the loop until every job has ended. The memory is needed until the loop's next turn. */
void sf_worker_stop(struct sf_worker *worker);
void sf_worker_push(struct sf_worker *worker, struct sf_job *job);

/* Has the loop run `step`, and waits for it. On the loop's own thread it is a plain call, so the
 * code of a job also serves before the worker starts and after it stops. */
void sf_worker_hop(struct sf_worker *worker, void (*step)(void *argument), void *argument);

#endif
