/* Threads for long jobs, which run as straight-line code. A job hops onto the loop for each step
 * that touches what the loop owns, so the filters need no lock.
 *
 * libuv's own pool is not used: it starts its threads late, and aborts if it cannot. */
#ifndef SF_BASE_WORKERS_H
#define SF_BASE_WORKERS_H

#include "common/sepfilter.h"

#include <pthread.h>
#include <uv.h>

/* A job never waits behind those of another lane. The first two lanes have one thread each. The
 * others get theirs as they need them, and borrow the first lane's if the system refuses. */
enum sf_lane {
    SF_LANE_TASKS,  /* checkpoints, and all that replaces a filter */
    SF_LANE_SYNCS,  /* of the log */
    SF_LANE_CHORES, /* short work that touches no filter of the store */
    SF_LANE_LISTS,  /* reading lists, which may take any time */
    SF_LANES
};

enum { SF_LANE_THREADS_MAX = 16 };

struct sf_job {
    void (*run)(struct sf_job *job); /* on a thread */
    void (*end)(struct sf_job *job); /* afterwards, on the loop; may free or push the job */
    enum sf_lane lane;               /* set by sf_workers_push: the lane that it got */
    struct sf_job *next;
};

struct sf_crew { /* the threads and the queue of one lane */
    struct sf_workers *workers;
    size_t pending; /* jobs pushed and not ended; only the loop touches this and the threads */
    size_t thread_count;
    pthread_t threads[SF_LANE_THREADS_MAX];
    pthread_cond_t wanted;
    struct sf_job *first, *last;
};

struct sf_workers {
    uv_loop_t *loop;
    bool started;
    uv_async_t wakeup;
    struct sf_hop *parked; /* steps that wait for sf_workers_nudge; the loop's own */

    pthread_mutex_t lock; /* guards the fields below, and the crews' queues */
    pthread_cond_t stepped;
    struct sf_hop *hops; /* steps that jobs have posted to the loop */
    bool quit;
    struct sf_crew crews[SF_LANES];
};

/* Start with {0} and the loop. Call sf_workers_stop whatever the outcome. */
enum sf_status sf_workers_start(struct sf_workers *workers, bool with_syncs,
                                struct sf_error *error);
/* Runs the loop until every job has ended. *workers must last until the loop's next turn. */
void sf_workers_stop(struct sf_workers *workers);
void sf_workers_push(struct sf_workers *workers, enum sf_lane lane, struct sf_job *job);

/* Has the loop run `step`, and waits for it. Off the workers' threads it is a plain call, so the
 * code of a job also serves before they start and after they stop. */
void sf_workers_hop(struct sf_workers *workers, void (*step)(void *argument), void *argument);
/* The same, but while `step` returns false it runs again after each sf_workers_nudge. */
void sf_workers_await(struct sf_workers *workers, bool (*step)(void *argument), void *argument);
void sf_workers_nudge(struct sf_workers *workers);

#endif
