#include "daemon/command/wait.h"

#include <stdlib.h>

static void release_wait(void *state)
{
    struct sf_wait *wait = state;
    if (wait->ended)
        free(wait);
    else
        wait->abandoned = true;
}

static enum sf_status take_outcome(struct sf_call *call)
{
    const struct sf_wait *wait = call->continuation->state;
    SF_ASSERT(wait->ended);
    sf_outcome_handler *then = wait->then;
    enum sf_status outcome = wait->status;
    *call->error = wait->error;
    sf_continuation_drop_state(call->continuation);
    sf_turn_of(call)->is_unlogged = true; /* a task ends only once its change is on disk */
    return then(call, outcome);
}

struct sf_wait *sf_wait_begin(struct sf_call *call, sf_outcome_handler *then)
{
    struct sf_wait *wait = sf_call_keep(call, sizeof *wait, take_outcome, release_wait);
    if (wait != NULL)
        *wait = (struct sf_wait){.session = sf_session_of(call), .then = then};
    return wait;
}

void sf_wait_end(void *wait, enum sf_status status, const struct sf_error *error)
{
    struct sf_wait *own = wait;
    SF_ASSERT(!own->ended && status != SF_LATER);
    if (status == SF_OK)
        sf_audit(own->event, &own->peer, sf_span_of(own->name), sf_span_of(""));
    if (own->abandoned) {
        free(own);
        return;
    }
    own->ended = true;
    own->status = status;
    if (status != SF_OK)
        own->error = *error;
    own->session->wake(own->session);
}

bool sf_session_is_waiting(const struct sf_session *session)
{
    const struct sf_continuation *continuation = &session->continuation;
    return continuation->resume == take_outcome &&
           !((const struct sf_wait *)continuation->state)->ended;
}

enum sf_status sf_wait_for_task(struct sf_call *call, struct sf_task task, sf_outcome_handler *then)
{
    static const enum sf_event events[] = {[SF_TASK_RELOAD] = SF_EVENT_RELOAD,
                                           [SF_TASK_REVERT] = SF_EVENT_REVERT,
                                           [SF_TASK_TRIM] = SF_EVENT_TRIM,
                                           [SF_TASK_MERGE] = SF_EVENT_MERGE,
                                           [SF_TASK_INSTALL] = SF_EVENT_REPLACE};
    struct sf_wait *wait = sf_wait_begin(call, then);
    if (wait == NULL) {
        sf_catalog_discard(sf_catalog_of(call), task.filter);
        return SF_NO_MEMORY;
    }
    wait->event = events[task.kind];
    wait->peer = wait->session->peer;
    sf_span_terminate(task.name, wait->name, sizeof wait->name);
    task.done = sf_wait_end;
    task.context = wait;
    enum sf_status status = task.kind == SF_TASK_RELOAD && task.name.len == 0
                                ? sf_reconfigure(sf_service_of(call), &task, call->error)
                                : sf_store_submit(sf_store_of(call), &task, call->error);
    if (status == SF_OK)
        return SF_LATER;
    wait->ended = true;
    return status;
}
