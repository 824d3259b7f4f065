#include "daemon/store/worker.h"

#include "common/base/error.h"
#include "common/base/util.h"

#include <errno.h>

static void run_step(uv_async_t *wakeup)
{
    struct sf_worker *worker = wakeup->data;
    pthread_mutex_lock(&worker->lock);
    void (*step)(void *argument) = worker->step;
    pthread_mutex_unlock(&worker->lock);
    if (step == NULL)
        return;

    step(worker->argument);
    pthread_mutex_lock(&worker->lock);
    worker->step = NULL;
    pthread_mutex_unlock(&worker->lock);
    pthread_cond_signal(&worker->changed);
}

void sf_worker_hop(struct sf_worker *worker, void (*step)(void *argument), void *argument)
{
    if (!worker->started || pthread_equal(pthread_self(), worker->loop_thread)) {
        step(argument);
        return;
    }
    pthread_mutex_lock(&worker->lock);
    worker->step = step;
    worker->argument = argument;
    pthread_mutex_unlock(&worker->lock);
    uv_async_send(&worker->wakeup);

    pthread_mutex_lock(&worker->lock);
    while (worker->step != NULL)
        pthread_cond_wait(&worker->changed, &worker->lock);
    pthread_mutex_unlock(&worker->lock);
}

/* NULL when it is time to quit. */
static struct sf_job *take_job(struct sf_worker *worker)
{
    pthread_mutex_lock(&worker->lock);
    while (worker->first == NULL && !worker->quit)
        pthread_cond_wait(&worker->changed, &worker->lock);
    struct sf_job *job = worker->first;
    if (job != NULL)
        worker->first = job->next;
    pthread_mutex_unlock(&worker->lock);
    return job;
}

struct ending {
    struct sf_worker *worker;
    struct sf_job *job;
};

static void end_job(void *argument)
{
    struct ending *ending = argument;
    ending->worker->pending--;
    ending->job->end(ending->job);
}

static void *work(void *argument)
{
    struct ending ending = {.worker = argument};
    while ((ending.job = take_job(ending.worker)) != NULL) {
        ending.job->run(ending.job);
        sf_worker_hop(ending.worker, end_job, &ending);
    }
    return NULL;
}

void sf_worker_push(struct sf_worker *worker, struct sf_job *job)
{
    job->next = NULL;
    worker->pending++;
    pthread_mutex_lock(&worker->lock);
    *(worker->first != NULL ? &worker->last->next : &worker->first) = job;
    worker->last = job;
    pthread_mutex_unlock(&worker->lock);
    pthread_cond_signal(&worker->changed);
}

enum sf_status sf_worker_start(struct sf_worker *worker, uv_loop_t *loop, struct sf_error *error)
{
    *worker = (struct sf_worker){.loop_thread = pthread_self(),
                                 .lock = PTHREAD_MUTEX_INITIALIZER,
                                 .changed = PTHREAD_COND_INITIALIZER};
    int cause = -uv_async_init(loop, &worker->wakeup, run_step);
    if (cause == 0) {
        worker->wakeup.data = worker;
        uv_unref((uv_handle_t *)&worker->wakeup);
        cause = pthread_create(&worker->thread, NULL, work, worker);
        if (cause != 0)
            uv_close((uv_handle_t *)&worker->wakeup, NULL);
    }
    worker->started = cause == 0;
    errno = cause;
    return worker->started ? SF_OK : SF_FAIL_ERRNO(error, "cannot start a thread");
}

void sf_worker_stop(struct sf_worker *worker)
{
    if (!worker->started)
        return;
    uv_ref((uv_handle_t *)&worker->wakeup);
    while (worker->pending > 0)
        uv_run(worker->wakeup.loop, UV_RUN_ONCE);

    pthread_mutex_lock(&worker->lock);
    worker->quit = true;
    pthread_mutex_unlock(&worker->lock);
    pthread_cond_signal(&worker->changed);
    pthread_join(worker->thread, NULL);
    pthread_cond_destroy(&worker->changed);
    pthread_mutex_destroy(&worker->lock);
    uv_close((uv_handle_t *)&worker->wakeup, NULL);
    worker->started = false;
}
