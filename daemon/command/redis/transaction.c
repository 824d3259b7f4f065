/* MULTI, EXEC and DISCARD. A session's transaction goes through these states:
 *
 *   NONE --MULTI--> QUEUING --EXEC--> RUNNING --the queue's end--> NONE
 *                      |
 *                      +--an error--> SPOILED --EXEC, which fails--> NONE
 *
 * DISCARD leads back to NONE. While it is RUNNING, the session takes its requests from the queue in
 * place of its input, and each may pause as any other does. */
#include "daemon/command/handlers.h"

enum { QUEUE_MAX = 64 << 20 };

static bool is_open(const struct sf_transaction *transaction)
{
    return transaction->state == SF_MULTI_QUEUING || transaction->state == SF_MULTI_SPOILED;
}

bool sf_transaction_captures(const struct sf_call *call, enum sf_status admission)
{
    return is_open(&sf_session_of(call)->transaction) &&
           (admission != SF_OK || (call->command->verb->traits & SF_NOT_QUEUED) == 0);
}

static enum sf_status queue_request(struct sf_call *call, struct sf_buffer *queue,
                                    struct sf_span bytes)
{
    if (!sf_style_is_resp(call->reply.style))
        return SF_REFUSE(call, INVALID, "a transaction takes requests in RESP only");
    if (queue->len + bytes.len > QUEUE_MAX)
        return SF_REFUSE(call, TOO_LONG, "a transaction is at most %d bytes", QUEUE_MAX);
    sf_buffer_add(queue, bytes.ptr, bytes.len);
    return queue->failed ? SF_NO_MEMORY : SF_OK;
}

enum sf_status sf_transaction_queue(struct sf_call *call, enum sf_status admission)
{
    struct sf_transaction *transaction = &sf_session_of(call)->transaction;
    enum sf_status status = admission;
    if (status == SF_OK && transaction->state == SF_MULTI_QUEUING)
        status = queue_request(call, &transaction->queue, sf_turn_of(call)->bytes);
    if (status != SF_OK) {
        sf_transaction_end(transaction);
        transaction->state = SF_MULTI_SPOILED;
        return status;
    }
    /* The request was only copied, so most of its cost goes back to the budget. */
    call->budget += SF_COST_COMMAND - 1;
    transaction->count++;
    transaction->writes |= call->command->verb->access == SF_ACCESS_WRITE;
    sf_reply_status(&call->reply, "QUEUED");
    return SF_OK;
}

void sf_transaction_end(struct sf_transaction *transaction)
{
    sf_buffer_free(&transaction->queue);
    *transaction = (struct sf_transaction){0};
}

enum sf_status sf_run_multi(struct sf_call *call)
{
    struct sf_transaction *transaction = &sf_session_of(call)->transaction;
    if (is_open(transaction))
        return SF_REFUSE(call, REDIS_ERROR, "ERR MULTI calls can not be nested");
    transaction->state = SF_MULTI_QUEUING;
    return sf_call_ok(call, SF_OK);
}

enum sf_status sf_run_exec(struct sf_call *call)
{
    struct sf_transaction *transaction = &sf_session_of(call)->transaction;
    if (!is_open(transaction))
        return SF_REFUSE(call, REDIS_ERROR, "ERR EXEC without MULTI");
    if (transaction->state == SF_MULTI_SPOILED) {
        sf_transaction_end(transaction);
        return SF_REFUSE(call, REDIS_ERROR,
                         "EXECABORT Transaction discarded because of previous errors.");
    }
    if (transaction->writes && sf_change_await_quiet(sf_persist_of(call)) == SF_LATER)
        return SF_LATER;
    sf_reply_array(&call->reply, transaction->count);
    SF_ASSERT(transaction->done == 0);
    transaction->state = SF_MULTI_RUNNING;
    transaction->began = sf_catalog_now(sf_catalog_of(call));
    return SF_OK;
}

enum sf_status sf_run_discard(struct sf_call *call)
{
    struct sf_transaction *transaction = &sf_session_of(call)->transaction;
    if (!is_open(transaction))
        return SF_REFUSE(call, REDIS_ERROR, "ERR DISCARD without MULTI");
    sf_transaction_end(transaction);
    return sf_call_ok(call, SF_OK);
}
