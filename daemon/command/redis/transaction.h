/* MULTI, EXEC and DISCARD. A session's transaction goes through these states:
 *
 *   NONE --MULTI--> QUEUING --EXEC--> RUNNING --the queue's end--> NONE
 *                      |
 *                      +--an error--> SPOILED --EXEC, which fails--> NONE
 *
 * DISCARD leads back to NONE. While it is RUNNING, the session takes its requests from the queue in
 * place of its input, and each may pause as any other does. */
#ifndef SF_REDIS_TRANSACTION_H
#define SF_REDIS_TRANSACTION_H

#include "daemon/command/turn.h"

/* In these two, `admission` is what sf_turn_admit returned for the call. */

/* Is the call to be queued in an open MULTI, rather than run? */
bool sf_transaction_captures(const struct sf_call *call, enum sf_status admission);
/* Queues the call's bytes. After an error, EXEC aborts the transaction. */
enum sf_status sf_transaction_queue(struct sf_call *call, enum sf_status admission);

void sf_transaction_end(struct sf_transaction *transaction);

#endif
