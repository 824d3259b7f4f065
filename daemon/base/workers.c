#include "daemon/base/workers.h"

#include "common/base/error.h"

#include <errno.h>

static const size_t most_threads[SF_LANES] = {[SF_LANE_TASKS] = 1,
                                              [SF_LANE_SYNCS] = 1,
                                              [SF_LANE_DOWNLOADS] = 1,
                                              [SF_LANE_CHORES] = 4,
                                              [SF_LANE_LISTS] = SF_LANE_THREADS_MAX};

/* A step for the loop, on the stack of the job that waits for it. */
struct sf_hop {
    bool (*step)(void *argument);
    void *argument;
    bool done;
    struct sf_hop *next;
};

static _Thread_local bool is_worker;

/* ---- Steps on the loop ---- */

static void run_steps(uv_async_t *wakeup)
{
    struct sf_workers *workers = wakeup->data;
    pthread_mutex_lock(&workers->lock);
    struct sf_hop *next = workers->hops;
    workers->hops = NULL;
    pthread_mutex_unlock(&workers->lock);

    for (struct sf_hop *hop = next; hop != NULL; hop = next) {
        next = hop->next;
        if (!hop->step(hop->argument)) {
            hop->next = workers->parked;
            workers->parked = hop;
            continue;
        }
        pthread_mutex_lock(&workers->lock);
        hop->done = true;
        pthread_mutex_unlock(&workers->lock);
        pthread_cond_broadcast(&workers->stepped);
    }
}

static void post(struct sf_workers *workers, struct sf_hop *hop)
{
    pthread_mutex_lock(&workers->lock);
    hop->next = workers->hops;
    workers->hops = hop;
    pthread_mutex_unlock(&workers->lock);
    uv_async_send(&workers->wakeup);
}

void sf_workers_nudge(struct sf_workers *workers)
{
    for (struct sf_hop *hop; (hop = workers->parked) != NULL;) {
        workers->parked = hop->next;
        post(workers, hop);
    }
}

/* Waits for a job's next step, even if the loop has nothing else to wait for. */
static void run_loop_once(struct sf_workers *workers)
{
    uv_ref((uv_handle_t *)&workers->wakeup);
    uv_run(workers->loop, UV_RUN_ONCE);
    uv_unref((uv_handle_t *)&workers->wakeup);
}

void sf_workers_await(struct sf_workers *workers, bool (*step)(void *argument), void *argument)
{
    if (!is_worker) {
        while (!step(argument)) {
            SF_ASSERT(workers->started); /* or nothing could change the answer */
            run_loop_once(workers);
        }
        return;
    }
    struct sf_hop hop = {.step = step, .argument = argument};
    post(workers, &hop);
    pthread_mutex_lock(&workers->lock);
    while (!hop.done)
        pthread_cond_wait(&workers->stepped, &workers->lock);
    pthread_mutex_unlock(&workers->lock);
}

struct plain_step {
    void (*step)(void *argument);
    void *argument;
};

static bool run_once(void *argument)
{
    const struct plain_step *plain = argument;
    plain->step(plain->argument);
    return true;
}

void sf_workers_hop(struct sf_workers *workers, void (*step)(void *argument), void *argument)
{
    sf_workers_await(workers, run_once, &(struct plain_step){step, argument});
}

/* ---- Jobs ---- */

/* NULL when it is time to quit. */
static struct sf_job *take_job(struct sf_lane_queue *lane)
{
    struct sf_workers *workers = lane->workers;
    pthread_mutex_lock(&workers->lock);
    while (lane->first == NULL && !workers->quit)
        pthread_cond_wait(&lane->wanted, &workers->lock);
    struct sf_job *job = lane->first;
    if (job != NULL)
        lane->first = job->next;
    pthread_mutex_unlock(&workers->lock);
    return job;
}

struct ending {
    struct sf_lane_queue *lane;
    struct sf_job *job;
};

static void end_job(void *argument)
{
    struct ending *ending = argument;
    ending->lane->jobs--;
    ending->job->end(ending->job);
}

static void *work(void *lane)
{
    is_worker = true;
    struct ending ending = {.lane = lane};
    while ((ending.job = take_job(lane)) != NULL) {
        ending.job->run(ending.job);
        sf_workers_hop(ending.lane->workers, end_job, &ending);
    }
    return NULL;
}

/* Returns 0 or an errno value. */
static int add_thread(struct sf_lane_queue *lane)
{
    int cause = pthread_create(&lane->threads[lane->thread_count], NULL, work, lane);
    lane->thread_count += cause == 0;
    return cause;
}

void sf_workers_push(struct sf_workers *workers, enum sf_lane which, struct sf_job *job)
{
    struct sf_lane_queue *lane = &workers->lanes[which];
    if (lane->jobs >= lane->thread_count && lane->thread_count < most_threads[which])
        add_thread(lane); /* or the job waits for one of those that the lane has */
    job->next = NULL;
    lane->jobs++;

    pthread_mutex_lock(&workers->lock);
    *(lane->first != NULL ? &lane->last->next : &lane->first) = job;
    lane->last = job;
    pthread_mutex_unlock(&workers->lock);
    pthread_cond_signal(&lane->wanted);
}

enum sf_status sf_workers_proceed(void *context, struct sf_error *error)
{
    struct sf_workers *workers = context;
    if (!workers->serving && workers->starting != NULL && !workers->starting(workers->context))
        workers->stopping = true;
    return workers->stopping ? SF_FAIL(error, SF_IO, SF_STOPPING) : SF_OK;
}

void sf_workers_end_task(struct sf_workers *workers, sf_done *done, void *context,
                         enum sf_status status, struct sf_error *error)
{
    workers->tasks--;
    if (status != SF_OK && workers->stopping)
        status = SF_FAIL(error, SF_BUSY, SF_STOPPING);
    if (done != NULL)
        done(context, status, error);
}

/* ---- Start and stop ---- */

enum sf_status sf_workers_start(struct sf_workers *workers, struct sf_error *error)
{
    workers->lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    workers->stepped = (pthread_cond_t)PTHREAD_COND_INITIALIZER;
    for (size_t i = 0; i < SF_LANES; i++)
        workers->lanes[i] =
            (struct sf_lane_queue){.workers = workers, .wanted = PTHREAD_COND_INITIALIZER};
    workers->wakeup.data = workers;
    int cause = -uv_async_init(workers->loop, &workers->wakeup, run_steps);
    workers->started = cause == 0;
    if (workers->started)
        uv_unref((uv_handle_t *)&workers->wakeup);
    for (size_t i = 0; cause == 0 && i < SF_LANES; i++)
        cause = add_thread(&workers->lanes[i]);
    workers->serving = cause == 0;
    errno = cause;
    return workers->serving ? SF_OK : SF_FAIL_ERRNO(error, "cannot start a thread");
}

static bool has_jobs(const struct sf_workers *workers)
{
    size_t jobs = 0;
    for (size_t i = 0; i < SF_LANES; i++)
        jobs += workers->lanes[i].jobs;
    return jobs > 0;
}

void sf_workers_stop(struct sf_workers *workers)
{
    if (!workers->started)
        return;
    while (has_jobs(workers))
        run_loop_once(workers);

    pthread_mutex_lock(&workers->lock);
    workers->quit = true;
    pthread_mutex_unlock(&workers->lock);
    for (struct sf_lane_queue *lane = workers->lanes; lane < workers->lanes + SF_LANES; lane++) {
        pthread_cond_broadcast(&lane->wanted);
        while (lane->thread_count > 0)
            pthread_join(lane->threads[--lane->thread_count], NULL);
        pthread_cond_destroy(&lane->wanted);
    }
    pthread_cond_destroy(&workers->stepped);
    pthread_mutex_destroy(&workers->lock);
    uv_close((uv_handle_t *)&workers->wakeup, NULL);
    workers->started = false;
}
