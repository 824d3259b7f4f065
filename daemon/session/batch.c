#include "daemon/session/batch.h"

#include "daemon/command/find.h"

bool sf_batch_run(struct sf_batch *batch, struct sf_call *call, const char *start)
{
    struct sf_session *session = call->session;
    struct sf_service *service = call->service;
    struct sf_bundle bundle = {.form = batch->command->form,
                               .reply = {call->reply.out, batch->style},
                               .name = batch->name,
                               .keywords = service->keywords,
                               .count = batch->keywords,
                               .sizes = service->sizes,
                               .requests = batch->requests};
    bool writes = batch->command->verb->access == SF_ACCESS_WRITE;
    if (!writes && sf_held_has_change(&session->held) &&
        session->transaction.state == SF_MULTI_NONE)
        sf_held_guess(session, bundle.reply.out, start);
    size_t replied = bundle.reply.out->len;
    enum sf_status code =
        (bundle.form->shape == SF_SHAPE_MATCHES ? sf_find_in_bundle : sf_bundle_run)(call, &bundle);
    sf_call_clock(call, batch->command, batch->name);
    if (code == SF_LATER)
        return false;

    bool verbatim = call->verbatim;
    for (size_t i = 0; code != SF_OK && i < bundle.requests; i++) {
        call->verbatim = verbatim;
        sf_call_reply_error(call, &bundle.reply, code);
    }
    if (sf_reply_awaits_log(call, batch->command))
        sf_held_note(session, &bundle.reply, replied, bundle.requests);
    call->budget -= writes ? SF_COST_COMMAND : 0;
    service->counts.requests += bundle.requests;
    batch->requests = 0;
    return true;
}
