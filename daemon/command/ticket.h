/* Commands that wait for a long task. The session leaves the request in its input, sleeps until the
 * task ends, and then collects the outcome in place of running the request again. */
#ifndef SF_COMMAND_TICKET_H
#define SF_COMMAND_TICKET_H

#include "daemon/command/call.h"

#include <stdatomic.h>

/* It outlives a session that closes first. */
struct sf_ticket {
    struct sf_session *session;
    atomic_bool abandoned;
    bool ended;
    enum sf_code code;
    struct sf_error error;
    /* Turns the outcome into the command's: sf_call_ok, unless another is put here. */
    enum sf_code (*reply)(struct sf_call *call, enum sf_code code);
};

/* Hands a task to the store, or a reload of everything to sf_reconfigure, setting
 * its `done` and `context`. SF_LATER if it was taken. */
enum sf_code sf_ticket_submit(struct sf_call *call, struct sf_task task);

/* For other work: a ticket for the session, or NULL, which sf_ticket_end must be given once. */
struct sf_ticket *sf_ticket_issue(struct sf_session *session);
void sf_ticket_end(void *ticket, enum sf_code code, const struct sf_error *error);

static inline bool sf_ticket_is_open(const struct sf_session *session)
{
    return session->ticket != NULL && !session->ticket->ended;
}

/* The outcome of the session's task, which has ended. */
enum sf_code sf_ticket_collect(struct sf_call *call);
/* Lets go of the session's task, if it has one. */
void sf_ticket_abandon(struct sf_session *session);

#endif
