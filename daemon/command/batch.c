#include "daemon/command/batch.h"

#include "daemon/command/keywords.h"

bool sf_batch_run(struct sf_batch *batch, struct sf_call *call)
{
    struct sf_service *service = call->service;
    struct sf_job job = {.form = batch->command->form,
                         .reply = {call->reply.out, batch->style},
                         .name = batch->name,
                         .keywords = service->keywords,
                         .count = batch->keywords,
                         .sizes = service->sizes,
                         .requests = batch->requests};
    size_t start = job.reply.out->len;
    enum sf_code code = sf_job_run(call, &job);
    if (code == SF_LATER)
        return false;

    bool verbatim = call->verbatim;
    for (size_t i = 0; code != SF_DONE && i < job.requests; i++) {
        call->verbatim = verbatim;
        sf_call_reply_error(call, &job.reply, code);
    }
    if (code == SF_DONE && batch->command->verb->access == SF_ACCESS_WRITE) {
        call->budget -= SF_COST_COMMAND;
        sf_held_note(&call->session->held, service, &job.reply, start, job.requests);
    }
    service->counts.requests += job.requests;
    batch->requests = 0;
    return true;
}
