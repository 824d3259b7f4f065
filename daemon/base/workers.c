#include "daemon/base/workers.h"

#include "common/base/alloc.h"
#include "common/base/error.h"

#include <errno.h>

static const size_t most_threads[SF_LANES] = {[SF_LANE_TASKS] = 1,
                                              [SF_LANE_SYNCS] = 1,
                                              [SF_LANE_CHORES] = 4,
                                              [SF_LANE_LISTS] = SF_LANE_THREADS_MAX};

/* A step for the loop, on the stack of the job that waits for it. */
struct hop {
    bool (*step)(void *argument);
    void *argument;
    bool done;
    struct hop *next;
};

struct lane {
    struct sf_pool *pool;
    size_t jobs; /* pushed and not ended; only the loop touches this and the threads */
    size_t thread_count;
    pthread_t threads[SF_LANE_THREADS_MAX];
    pthread_cond_t wanted;
    struct sf_job *first, *last;
};

struct sf_pool {
    uv_async_t wakeup;
    struct hop *parked; /* steps that wait for sf_workers_nudge; the loop's own */

    pthread_mutex_t lock; /* guards the fields below, and the lanes' queues */
    pthread_cond_t stepped;
    struct hop *hops; /* steps that jobs have posted to the loop */
    bool quit;
    struct lane lanes[SF_LANES];
};

static _Thread_local bool is_worker;

/* ---- Steps on the loop ---- */

static void run_steps(uv_async_t *wakeup)
{
    struct sf_pool *pool = wakeup->data;
    pthread_mutex_lock(&pool->lock);
    struct hop *next = pool->hops;
    pool->hops = NULL;
    pthread_mutex_unlock(&pool->lock);

    for (struct hop *hop = next; hop != NULL; hop = next) {
        next = hop->next;
        if (!hop->step(hop->argument)) {
            hop->next = pool->parked;
            pool->parked = hop;
            continue;
        }
        pthread_mutex_lock(&pool->lock);
        hop->done = true;
        pthread_mutex_unlock(&pool->lock);
        pthread_cond_broadcast(&pool->stepped);
    }
}

static void post(struct sf_pool *pool, struct hop *hop)
{
    pthread_mutex_lock(&pool->lock);
    hop->next = pool->hops;
    pool->hops = hop;
    pthread_mutex_unlock(&pool->lock);
    uv_async_send(&pool->wakeup);
}

static void post_and_wait(struct sf_pool *pool, bool (*step)(void *argument), void *argument)
{
    struct hop hop = {.step = step, .argument = argument};
    post(pool, &hop);
    pthread_mutex_lock(&pool->lock);
    while (!hop.done)
        pthread_cond_wait(&pool->stepped, &pool->lock);
    pthread_mutex_unlock(&pool->lock);
}

void sf_workers_nudge(struct sf_workers *workers)
{
    struct sf_pool *pool = workers->pool;
    for (struct hop *hop; pool != NULL && (hop = pool->parked) != NULL;) {
        pool->parked = hop->next;
        post(pool, hop);
    }
}

/* Waits for a job's next step, even if the loop has nothing else to wait for. */
static void run_loop_once(struct sf_pool *pool)
{
    uv_ref((uv_handle_t *)&pool->wakeup);
    uv_run(pool->wakeup.loop, UV_RUN_ONCE);
    uv_unref((uv_handle_t *)&pool->wakeup);
}

void sf_workers_await(struct sf_workers *workers, bool (*step)(void *argument), void *argument)
{
    if (is_worker) {
        post_and_wait(workers->pool, step, argument);
        return;
    }
    while (!step(argument)) {
        SF_ASSERT(workers->pool != NULL); /* or nothing could change the answer */
        run_loop_once(workers->pool);
    }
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
static struct sf_job *take_job(struct lane *lane)
{
    struct sf_pool *pool = lane->pool;
    pthread_mutex_lock(&pool->lock);
    while (lane->first == NULL && !pool->quit)
        pthread_cond_wait(&lane->wanted, &pool->lock);
    struct sf_job *job = lane->first;
    if (job != NULL)
        lane->first = job->next;
    pthread_mutex_unlock(&pool->lock);
    return job;
}

struct ending {
    struct lane *lane;
    struct sf_job *job;
};

static bool end_job(void *argument)
{
    struct ending *ending = argument;
    ending->lane->jobs--;
    ending->job->end(ending->job);
    return true;
}

static void *work(void *lane)
{
    is_worker = true;
    struct ending ending = {.lane = lane};
    while ((ending.job = take_job(lane)) != NULL) {
        ending.job->run(ending.job);
        post_and_wait(ending.lane->pool, end_job, &ending);
    }
    return NULL;
}

/* Returns 0 or an errno value. */
static int add_thread(struct lane *lane)
{
    int cause = pthread_create(&lane->threads[lane->thread_count], NULL, work, lane);
    lane->thread_count += cause == 0;
    return cause;
}

void sf_workers_push(struct sf_workers *workers, enum sf_lane which, struct sf_job *job)
{
    struct sf_pool *pool = workers->pool;
    struct lane *lane = &pool->lanes[which];
    if (lane->jobs >= lane->thread_count && lane->thread_count < most_threads[which])
        add_thread(lane); /* or the job waits for one of those that the lane has */
    job->next = NULL;
    lane->jobs++;

    pthread_mutex_lock(&pool->lock);
    *(lane->first != NULL ? &lane->last->next : &lane->first) = job;
    lane->last = job;
    pthread_mutex_unlock(&pool->lock);
    pthread_cond_signal(&lane->wanted);
}

enum sf_status sf_workers_proceed(void *context, struct sf_error *error)
{
    struct sf_workers *workers = context;
    if (!workers->serving && workers->starting != NULL && !workers->starting(workers->context))
        workers->stopping = true;
    return workers->stopping ? SF_FAIL(error, SF_IO, SF_STOPPING) : SF_OK;
}

enum sf_status sf_workers_outcome(const struct sf_workers *workers, enum sf_status status,
                                  struct sf_error *error)
{
    return status != SF_OK && workers->stopping ? SF_FAIL(error, SF_BUSY, SF_STOPPING) : status;
}

/* ---- Start and stop ---- */

static enum sf_status no_thread(int cause, struct sf_error *error)
{
    errno = cause;
    return SF_FAIL_ERRNO(error, "cannot start a thread");
}

enum sf_status sf_workers_start(struct sf_workers *workers, struct sf_error *error)
{
    struct sf_pool *pool = sf_malloc(sizeof *pool);
    if (pool == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    *pool = (struct sf_pool){.wakeup.data = pool,
                             .lock = PTHREAD_MUTEX_INITIALIZER,
                             .stepped = PTHREAD_COND_INITIALIZER};
    for (size_t i = 0; i < SF_LANES; i++)
        pool->lanes[i] = (struct lane){.pool = pool, .wanted = PTHREAD_COND_INITIALIZER};
    int cause = -uv_async_init(workers->loop, &pool->wakeup, run_steps);
    if (cause != 0) {
        free(pool);
        return no_thread(cause, error);
    }
    uv_unref((uv_handle_t *)&pool->wakeup);
    workers->pool = pool;

    for (size_t i = 0; i < SF_LANES; i++)
        if ((cause = add_thread(&pool->lanes[i])) != 0)
            return no_thread(cause, error);
    workers->serving = true;
    return SF_OK;
}

static bool has_jobs(const struct sf_pool *pool)
{
    size_t jobs = 0;
    for (size_t i = 0; i < SF_LANES; i++)
        jobs += pool->lanes[i].jobs;
    return jobs > 0;
}

static void free_pool(uv_handle_t *wakeup)
{
    free(wakeup->data);
}

void sf_workers_stop(struct sf_workers *workers)
{
    struct sf_pool *pool = workers->pool;
    if (pool == NULL)
        return;
    while (has_jobs(pool))
        run_loop_once(pool);

    pthread_mutex_lock(&pool->lock);
    pool->quit = true;
    pthread_mutex_unlock(&pool->lock);
    for (struct lane *lane = pool->lanes; lane < pool->lanes + SF_LANES; lane++) {
        pthread_cond_broadcast(&lane->wanted);
        while (lane->thread_count > 0)
            pthread_join(lane->threads[--lane->thread_count], NULL);
        pthread_cond_destroy(&lane->wanted);
    }
    pthread_cond_destroy(&pool->stepped);
    pthread_mutex_destroy(&pool->lock);
    uv_close((uv_handle_t *)&pool->wakeup, free_pool);
    workers->pool = NULL;
}
