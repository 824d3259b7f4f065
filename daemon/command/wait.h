/* A ticket lets a command wait for a long task. The session leaves the request in its input, sleeps
 * until the task ends, and then collects the outcome instead of running the request again. */
#ifndef SF_COMMAND_TICKET_H
#define SF_COMMAND_TICKET_H

#include "daemon/command/turn.h"

#include <stdatomic.h>

/* Writes a command's reply from the outcome of its task, or takes a new ticket for another. */
typedef enum sf_status sf_ticket_reply(struct sf_call *call, enum sf_status code);

/* If its session closes first, the ticket is abandoned, and sf_ticket_end frees it. */
struct sf_ticket {
    struct sf_session *session;
    atomic_bool abandoned;
    bool ended;
    enum sf_status code;
    struct sf_error error;
    sf_ticket_reply *reply; /* the default is sf_call_ok */

    /* What to log if the task succeeds, which it may after its session has closed. */
    enum sf_event event;
    struct sf_peer peer;
    char name[SF_NAME_MAX + 1];
};

/* Submits a task under a new ticket, setting its `done` and `context`. A reload of everything goes
 * to sf_reconfigure, and the rest to the store. SF_LATER if the task was accepted. */
enum sf_status sf_ticket_submit(struct sf_call *call, struct sf_task task);
/* Passes on the code of a call that gives SF_LATER for a ticket, and sets that ticket's reply. */
enum sf_status sf_ticket_reply_with(struct sf_call *call, enum sf_status code,
                                    sf_ticket_reply *reply);

/* For other work: a ticket, or NULL for lack of memory. Pass it to sf_ticket_end exactly once. */
struct sf_ticket *sf_ticket_issue(struct sf_session *session);
void sf_ticket_end(void *ticket, enum sf_status code, const struct sf_error *error);

static inline bool sf_ticket_is_open(const struct sf_session *session)
{
    return session->ticket != NULL && !session->ticket->ended;
}

/* Once the session's ticket has ended: frees it, replies as it says, and returns the code. */
enum sf_status sf_ticket_collect(struct sf_call *call);
/* Gives up the session's ticket, if it has one, without waiting for the task. */
void sf_ticket_abandon(struct sf_session *session);

#endif
