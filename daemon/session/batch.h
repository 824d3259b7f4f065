/* Batches consecutive requests of one command for one filter, so that the table can overlap their
 * cache misses and the log takes them in one write. */
#ifndef SF_SESSION_BATCH_H
#define SF_SESSION_BATCH_H

#include "daemon/command/bundle.h"
#include "daemon/command/registry.h"

/* Start with {0}. The keywords gather in the service's arrays. */
struct sf_batch {
    const struct sf_command *command;
    enum sf_style style;
    struct sf_span name;
    enum sf_match match; /* the filter's */
    size_t keywords, requests;
};

/* Can the call be batched? An unusual request runs alone, so that it gets its own error. */
SF_INLINE bool sf_batch_suits(const struct sf_call *call)
{
    const struct sf_command *command = call->command;
    const struct sf_session *session = call->session;
    const struct sf_request *request = &call->request;
    if (command == NULL || command->form == NULL || !sf_verb_takes(command->verb, request->count))
        return false;
    const struct sf_span *last = &request->args[request->count - 1];
    size_t extent = (size_t)(last->ptr + last->len - request->args[1].ptr);
    return request->count <= SF_BATCH_MAX && extent <= SF_SLICE_BYTES && !session->wrong_database &&
           session->access >= command->verb->access && !call->cut_short && !call->quoted &&
           (session->transaction.state == SF_MULTI_NONE ||
            session->transaction.state == SF_MULTI_RUNNING);
}

/* False if the batch is full or of another kind, or if the call has a range or a long text, and so
 * runs alone. */
SF_INLINE bool sf_batch_add(struct sf_batch *batch, const struct sf_call *call)
{
    const struct sf_request *request = &call->request;
    size_t count = request->count - 1;
    if (batch->requests == 0)
        *batch = (struct sf_batch){call->command,
                                   request->style,
                                   request->args[0],
                                   sf_bundle_match(call, request->args[0]),
                                   0,
                                   0};
    else if (batch->command != call->command || batch->style != request->style ||
             batch->keywords + count > SF_BATCH_MAX ||
             request->args[0].ptr - batch->name.ptr > SF_SLICE_BYTES ||
             !sf_span_equal(batch->name, request->args[0]))
        return false;
    if (SF_UNLIKELY(call->command->form->shape == SF_SHAPE_MATCHES) &&
        SF_MAX((size_t)(request->args[1].ptr - batch->name.ptr), request->args[1].len) >
            SF_BATCHED_TEXT_BYTES)
        return false;
    if (SF_UNLIKELY(batch->match == SF_MATCH_ADDRESS) &&
        sf_keywords_find_range(batch->match, request->args + 1, count) < count)
        return false;

    struct sf_span *keywords = call->service->keywords + batch->keywords;
    if (count == 1)
        *keywords = request->args[1];
    else
        memcpy(keywords, request->args + 1, count * sizeof *keywords);
    batch->keywords += count;
    call->service->sizes[batch->requests++] = count;
    return true;
}

/* After the command has run: must its reply wait for the log? A change's must, unless it is staged.
 * So must a read's behind a change in the same EXEC, since that read cannot be run again. */
static inline bool sf_reply_awaits_log(const struct sf_call *call, const struct sf_command *command)
{
    const struct sf_session *session = call->session;
    enum sf_access access = command->verb->access;
    return !call->staged && (access == SF_ACCESS_WRITE ||
                             (access == SF_ACCESS_READ && sf_held_has_change(&session->held) &&
                              session->transaction.state == SF_MULTI_RUNNING &&
                              (command->dialects & SF_NOT_QUEUED) == 0));
}

/* Answers each request and empties the batch. False if they must all be run again later. `start`
 * points to the first request in the input. */
bool sf_batch_run(struct sf_batch *batch, struct sf_call *call, const char *start);

#endif
