#include "daemon/command/staged_work.h"

#include <stdlib.h>

/* So that the other chores always find a thread. */
enum { RUNNING_MAX = 2 };

static void start_waiting(struct sf_service *service);

static void run_job(struct sf_job *job)
{
    struct sf_aside *aside = SF_CONTAINER(job, struct sf_aside, job);
    aside->status = aside->run(aside);
}

static void conclude(struct sf_aside *aside)
{
    aside->end(aside, aside->ticket->abandoned ? NULL : aside->ticket->session);
    struct sf_call call = {.error = &aside->error};
    sf_task_end(aside->ticket, sf_call_status(&call, aside->status), &aside->error);
    free(aside);
}

static void end_job(struct sf_job *job)
{
    struct sf_aside *aside = SF_CONTAINER(job, struct sf_aside, job);
    struct sf_service *service = aside->service;
    conclude(aside);
    service->asides.running--;
    start_waiting(service);
}

static void start_waiting(struct sf_service *service)
{
    struct sf_asides *asides = &service->asides;
    struct sf_aside *aside = asides->first;
    if (aside == NULL || asides->running == RUNNING_MAX)
        return;
    asides->first = aside->next;
    asides->running++;
    sf_store_push_chore(service->store, &aside->job);
}

bool sf_aside_start(struct sf_call *call, struct sf_aside *aside)
{
    aside->ticket = sf_task_begin(call->session);
    if (aside->ticket == NULL) {
        free(aside);
        return false;
    }
    struct sf_asides *asides = &call->service->asides;
    aside->service = call->service;
    aside->job = (struct sf_job){.run = run_job, .end = end_job};
    *(asides->first != NULL ? &asides->last->next : &asides->first) = aside;
    asides->last = aside;
    start_waiting(call->service);
    return true;
}

void sf_aside_prune(struct sf_service *service)
{
    for (struct sf_aside **link = &service->asides.first, *aside; (aside = *link) != NULL;) {
        if (aside->ticket->abandoned) {
            *link = aside->next;
            aside->status = SF_INVALID;
            conclude(aside);
        } else {
            service->asides.last = aside;
            link = &aside->next;
        }
    }
}
