#include "daemon/base/workers.h"

#include "common/base/error.h"
#include "common/base/util.h"

#include <errno.h>

static const size_t most_threads[SF_LANES] = {[SF_LANE_TASKS] = 1,
                                              [SF_LANE_SYNCS] = 1,
                                              [SF_LANE_CHORES] = 4,
                                              [SF_LANE_LISTS] = SF_LANE_THREADS_MAX};

static _Thread_local bool is_worker;

/* ---- Steps on the loop ---- */

/* On the stack of the job that waits for it. */
struct sf_hop {
    bool (*step)(void *argument);
    void *argument;
    bool done;
    struct sf_hop *next;
};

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
        while (!step(argument))
            run_loop_once(workers);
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
static struct sf_job *take_job(struct sf_crew *crew)
{
    struct sf_workers *workers = crew->workers;
    pthread_mutex_lock(&workers->lock);
    while (crew->first == NULL && !workers->quit)
        pthread_cond_wait(&crew->wanted, &workers->lock);
    struct sf_job *job = crew->first;
    if (job != NULL)
        crew->first = job->next;
    pthread_mutex_unlock(&workers->lock);
    return job;
}

struct ending {
    struct sf_crew *crew;
    struct sf_job *job;
};

static void end_job(void *argument)
{
    struct ending *ending = argument;
    ending->crew->pending--;
    ending->job->end(ending->job);
}

static void *work(void *crew)
{
    is_worker = true;
    struct ending ending = {.crew = crew};
    while ((ending.job = take_job(crew)) != NULL) {
        ending.job->run(ending.job);
        sf_workers_hop(ending.crew->workers, end_job, &ending);
    }
    return NULL;
}

/* Returns 0 or an errno value. */
static int add_thread(struct sf_crew *crew)
{
    int cause = pthread_create(&crew->threads[crew->thread_count], NULL, work, crew);
    crew->thread_count += cause == 0;
    return cause;
}

void sf_workers_push(struct sf_workers *workers, enum sf_lane lane, struct sf_job *job)
{
    struct sf_crew *crew = &workers->crews[lane];
    if (crew->pending >= crew->thread_count && crew->thread_count < most_threads[lane])
        add_thread(crew);
    job->lane = crew->thread_count > 0 ? lane : SF_LANE_TASKS;
    job->next = NULL;
    crew = &workers->crews[job->lane];
    crew->pending++;

    pthread_mutex_lock(&workers->lock);
    *(crew->first != NULL ? &crew->last->next : &crew->first) = job;
    crew->last = job;
    pthread_mutex_unlock(&workers->lock);
    pthread_cond_signal(&crew->wanted);
}

/* ---- Start and stop ---- */

enum sf_status sf_workers_start(struct sf_workers *workers, bool with_syncs, struct sf_error *error)
{
    *workers = (struct sf_workers){.loop = workers->loop,
                                   .wakeup.data = workers,
                                   .lock = PTHREAD_MUTEX_INITIALIZER,
                                   .stepped = PTHREAD_COND_INITIALIZER};
    for (size_t lane = 0; lane < SF_LANES; lane++)
        workers->crews[lane] =
            (struct sf_crew){.workers = workers, .wanted = PTHREAD_COND_INITIALIZER};

    int cause = -uv_async_init(workers->loop, &workers->wakeup, run_steps);
    workers->started = cause == 0;
    if (cause == 0) {
        uv_unref((uv_handle_t *)&workers->wakeup);
        cause = add_thread(&workers->crews[SF_LANE_TASKS]);
    }
    if (cause == 0 && with_syncs)
        cause = add_thread(&workers->crews[SF_LANE_SYNCS]);
    errno = cause;
    return cause == 0 ? SF_OK : SF_FAIL_ERRNO(error, "cannot start a thread");
}

static bool has_jobs(const struct sf_workers *workers)
{
    size_t pending = 0;
    for (size_t lane = 0; lane < SF_LANES; lane++)
        pending += workers->crews[lane].pending;
    return pending > 0;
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
    for (struct sf_crew *crew = workers->crews; crew < workers->crews + SF_LANES; crew++) {
        pthread_cond_broadcast(&crew->wanted);
        while (crew->thread_count > 0)
            pthread_join(crew->threads[--crew->thread_count], NULL);
        pthread_cond_destroy(&crew->wanted);
    }
    pthread_cond_destroy(&workers->stepped);
    pthread_mutex_destroy(&workers->lock);
    uv_close((uv_handle_t *)&workers->wakeup, NULL);
    workers->started = false;
}
