#include "daemon/command/staged_work.h"

#include <stdlib.h>

/* So that the other chores always find a thread. */
enum { RUNNING_MAX = 2 };

static void start_waiting(struct sf_service *service);

static void run_work(struct sf_job *job)
{
    struct sf_staged_work *work = SF_CONTAINER(job, struct sf_staged_work, job);
    work->status = work->run(work);
}

static void finish_work(struct sf_staged_work *work)
{
    work->end(work, work->wait->abandoned ? NULL : work->wait->session);
    sf_wait_end(work->wait, work->status, &work->error);
    free(work);
}

static void end_work(struct sf_job *job)
{
    struct sf_staged_work *work = SF_CONTAINER(job, struct sf_staged_work, job);
    struct sf_service *service = work->service;
    finish_work(work);
    service->staged_queue.running--;
    start_waiting(service);
}

static void start_waiting(struct sf_service *service)
{
    struct sf_staged_queue *queue = &service->staged_queue;
    struct sf_staged_work *work = queue->first;
    if (work == NULL || queue->running == RUNNING_MAX)
        return;
    queue->first = work->next;
    queue->running++;
    sf_store_push_chore(service->store, &work->job);
}

bool sf_staged_work_start(struct sf_call *call, struct sf_staged_work *work,
                          sf_outcome_handler *then)
{
    work->wait = sf_wait_begin(call, then);
    if (work->wait == NULL) {
        free(work);
        return false;
    }
    struct sf_staged_queue *queue = &sf_service_of(call)->staged_queue;
    work->service = sf_service_of(call);
    work->job = (struct sf_job){.run = run_work, .end = end_work};
    *(queue->first != NULL ? &queue->last->next : &queue->first) = work;
    queue->last = work;
    start_waiting(sf_service_of(call));
    return true;
}

void sf_staged_work_prune(struct sf_service *service)
{
    for (struct sf_staged_work **link = &service->staged_queue.first, *work;
         (work = *link) != NULL;) {
        if (work->wait->abandoned) {
            *link = work->next;
            work->status = SF_INVALID;
            finish_work(work);
        } else {
            service->staged_queue.last = work;
            link = &work->next;
        }
    }
}
