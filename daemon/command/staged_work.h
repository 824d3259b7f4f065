/* Work on a staged filter. No one else can see that, so it runs on another thread while its
 * session waits. */
#ifndef SF_COMMAND_STAGED_WORK_H
#define SF_COMMAND_STAGED_WORK_H

#include "daemon/command/ticket.h"

/* The first member of an allocation. Set the two functions. */
struct sf_staged_work {
    /* On that thread. It may give up once the ticket is abandoned. */
    enum sf_status (*run)(struct sf_staged_work *work);
    /* Then, or in its place, on the loop. `session` is NULL if it has closed, and all that it
     * staged is gone. */
    void (*end)(struct sf_staged_work *work, struct sf_session *session);

    struct sf_service *service;
    struct sf_ticket *ticket;
    enum sf_status status;
    struct sf_error error;
    struct sf_staged_work *next;
    struct sf_job job;
};

/* Takes the allocation, and frees it after `end`, or at once if it returns false for lack of
 * memory. Otherwise the command is to return SF_LATER. */
bool sf_staged_work_start(struct sf_call *call, struct sf_staged_work *work);
/* Ends the waiting work of sessions that have closed, whose memory no limit counts any more. */
void sf_staged_work_prune(struct sf_service *service);

#endif
