#include "daemon/command/wait.h"

#include "common/base/alloc.h"
#include "daemon/command/reconfigure.h"

struct sf_ticket *sf_ticket_issue(struct sf_session *session)
{
    session->ticket = sf_malloc(sizeof *session->ticket);
    if (session->ticket != NULL)
        *session->ticket = (struct sf_ticket){.session = session, .reply = sf_call_ok};
    return session->ticket;
}

void sf_ticket_end(void *ticket, enum sf_status code, const struct sf_error *error)
{
    struct sf_ticket *own = ticket;
    if (code == SF_OK)
        sf_audit(own->event, &own->peer, sf_span_of(own->name), sf_span_of(""));
    if (own->abandoned) {
        free(own);
        return;
    }
    own->ended = true;
    own->code = code;
    if (code != SF_OK)
        own->error = *error;
    own->session->wake(own->session);
}

static void tear_up(struct sf_session *session)
{
    free(session->ticket);
    session->ticket = NULL;
}

enum sf_status sf_ticket_submit(struct sf_call *call, struct sf_task task)
{
    static const enum sf_event events[] = {[SF_TASK_RELOAD] = SF_EVENT_RELOAD,
                                           [SF_TASK_REVERT] = SF_EVENT_REVERT,
                                           [SF_TASK_TRIM] = SF_EVENT_TRIM,
                                           [SF_TASK_MERGE] = SF_EVENT_MERGE,
                                           [SF_TASK_INSTALL] = SF_EVENT_REPLACE};
    struct sf_ticket *ticket = task.context = sf_ticket_issue(call->session);
    task.done = sf_ticket_end;
    if (ticket == NULL) {
        sf_store_discard(call->service->store, task.filter);
        return sf_call_status(call, SF_NO_MEMORY);
    }
    ticket->event = events[task.kind];
    ticket->peer = call->session->peer;
    sf_span_terminate(task.name, ticket->name, sizeof ticket->name);
    enum sf_status code = task.kind == SF_TASK_RELOAD && task.name.len == 0
                              ? sf_reconfigure(call->service, &task, call->error)
                              : sf_store_submit(call->service->store, &task, call->error);
    if (code == SF_OK)
        return SF_LATER;
    tear_up(call->session);
    return code;
}

enum sf_status sf_ticket_reply_with(struct sf_call *call, enum sf_status code,
                                    sf_ticket_reply *reply)
{
    if (code == SF_LATER)
        call->session->ticket->reply = reply;
    return code;
}

enum sf_status sf_ticket_collect(struct sf_call *call)
{
    const struct sf_ticket *ticket = call->session->ticket;
    sf_ticket_reply *reply = ticket->reply;
    enum sf_status code = ticket->code;
    *call->error = ticket->error;
    tear_up(call->session);
    return reply(call, code);
}

void sf_ticket_abandon(struct sf_session *session)
{
    if (sf_ticket_is_open(session)) {
        session->ticket->abandoned = true;
        session->ticket = NULL;
    }
    tear_up(session);
}
