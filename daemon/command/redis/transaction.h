/* MULTI, EXEC and DISCARD. The session runs the queue that EXEC releases. */
#ifndef SF_REDIS_TRANSACTION_H
#define SF_REDIS_TRANSACTION_H

#include "daemon/command/call.h"

/* In both, `admission` is what sf_call_admit said of the call. */

/* Does an open transaction take this call? */
bool sf_transaction_captures(const struct sf_call *call, enum sf_code admission);
/* Queues the call's bytes. An error spoils the transaction. */
enum sf_code sf_transaction_queue(struct sf_call *call, enum sf_code admission);

void sf_transaction_end(struct sf_transaction *transaction);

#endif
