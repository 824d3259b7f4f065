/* Threads for long jobs, which run as straight-line code. A job hops onto the loop for each step
 * that touches what the loop owns, so the filters need no lock.
 *
 * Before the workers start and after they stop, the loop's own thread may run the code of a job,
 * and a hop is then a plain call. "In a job" means either way.
 *
 * libuv's own pool is not used: it starts its threads late, and aborts if it cannot. */
#ifndef SF_BASE_WORKERS_H
#define SF_BASE_WORKERS_H

#include "common/sepfilter.h"

#include <pthread.h>
#include <stdatomic.h>
#include <uv.h>

/* A job never waits behind those of another lane. Each lane has one thread from the start. The last
 * two get more as they need them, so far as the system allows. */
enum sf_lane {
    SF_LANE_TASKS,     /* checkpoints, and all that replaces a filter */
    SF_LANE_SYNCS,     /* of the log */
    SF_LANE_DOWNLOADS, /* all of them, side by side */
    SF_LANE_CHORES,    /* short work that touches no filter of the store */
    SF_LANE_LISTS,     /* reading lists, which may take any time */
    SF_LANES
};

enum { SF_LANE_THREADS_MAX = 16 };

struct sf_job {
    void (*run)(struct sf_job *job); /* on a thread */
    void (*end)(struct sf_job *job); /* afterwards, on the loop; may free or push the job */
    struct sf_job *next;
};

/* Tells whoever asked for some jobs how they ended, on the loop. */
typedef void sf_done(void *context, enum sf_status status, const struct sf_error *error);

/* Private: the threads and the queue of one lane. */
struct sf_lane_queue {
    struct sf_workers *workers;
    size_t jobs; /* pushed and not ended; only the loop touches this and the threads */
    size_t thread_count;
    pthread_t threads[SF_LANE_THREADS_MAX];
    pthread_cond_t wanted;
    struct sf_job *first, *last;
};

/* Start with the first three fields. */
struct sf_workers {
    uv_loop_t *loop;
    bool (*starting)(void *context); /* optional; false abandons the daemon's start */
    void *context;

    bool serving;         /* sf_workers_start has succeeded; it stays set after the stop */
    atomic_bool stopping; /* set it to have long jobs give up */
    size_t tasks;         /* add one for each request for jobs that sf_workers_end_task will end */

    /* Private. */
    bool started;
    uv_async_t wakeup;
    struct sf_hop *parked; /* steps that wait for sf_workers_nudge; the loop's own */

    pthread_mutex_t lock; /* guards the fields below, and the lanes' queues */
    pthread_cond_t stepped;
    struct sf_hop *hops; /* steps that jobs have posted to the loop */
    bool quit;
    struct sf_lane_queue lanes[SF_LANES];
};

/* Call sf_workers_stop whatever the outcome. */
enum sf_status sf_workers_start(struct sf_workers *workers, struct sf_error *error);
/* Runs the loop until every job has ended. *workers must last until the loop's next turn. */
void sf_workers_stop(struct sf_workers *workers);

/* Is the daemon past its start, and not yet stopping? */
static inline bool sf_workers_in_service(const struct sf_workers *workers)
{
    return workers->serving && !workers->stopping;
}

void sf_workers_push(struct sf_workers *workers, enum sf_lane which, struct sf_job *job);

/* In a job: has the loop run `step`, and waits for it. */
void sf_workers_hop(struct sf_workers *workers, void (*step)(void *argument), void *argument);
/* The same, but while `step` returns false it runs again after each sf_workers_nudge. */
void sf_workers_await(struct sf_workers *workers, bool (*step)(void *argument), void *argument);
void sf_workers_nudge(struct sf_workers *workers);

#define SF_STOPPING "the daemon is stopping"

/* An sf_watch for long jobs, whose context is the workers. It fails once the daemon is stopping,
 * or `starting` says to. */
enum sf_status sf_workers_proceed(void *context, struct sf_error *error);
/* Calls `done`, which may be NULL. During the stop, that is told of any failure as SF_BUSY. */
void sf_workers_end_task(struct sf_workers *workers, sf_done *done, void *context,
                         enum sf_status status, struct sf_error *error);

#endif
