/* A command that waits for work on another thread. Its session sleeps until the work ends, and the
 * command then goes on with the outcome. */
#ifndef SF_COMMAND_WAIT_H
#define SF_COMMAND_WAIT_H

#include "daemon/command/turn.h"

#include <stdatomic.h>

/* The rest of a handler: it replies, fails, or waits again. sf_call_ok is one. */
typedef enum sf_status sf_outcome_handler(struct sf_call *call, enum sf_status outcome);

/* It is the continuation's state. The work may outlast the session, and the later to end frees it.
 */
struct sf_wait {
    struct sf_session *session;
    atomic_bool abandoned; /* the session has closed */
    bool ended;
    enum sf_status status;
    struct sf_error error;
    sf_outcome_handler *then;

    /* What to log if the work succeeds. */
    enum sf_event event;
    struct sf_peer peer;
    char name[SF_NAME_MAX + 1];
};

/* Submits a task of the store, and gives SF_LATER if it was accepted. It sets the task's `done` and
 * `context`. A reload of everything reads the configuration first. */
enum sf_status sf_wait_for_task(struct sf_call *call, struct sf_task task,
                                sf_outcome_handler *then);

/* For other work. NULL for lack of memory; else the handler returns SF_LATER, and the work calls
 * sf_wait_end once, on the loop. */
struct sf_wait *sf_wait_begin(struct sf_call *call, sf_outcome_handler *then);
void sf_wait_end(void *wait, enum sf_status status, const struct sf_error *error);

/* Is its work still running? */
bool sf_session_is_waiting(const struct sf_session *session);

#endif
