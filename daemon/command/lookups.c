/* The lookups that only the daemon has: `which`, and Postfix's. */
#include "common/filter/rules/labels.h"
#include "daemon/command/handlers.h"
#include "proto/socketmap.h"

#define DEFAULT_POSTFIX_ACTION "REJECT"

enum { COST_WHICH = 8 };

static void name_if_holding(struct sf_call *call, struct sf_named_filter *named)
{
    uint64_t result = 0;
    struct sf_binding binding = sf_binding_of(named);
    struct sf_meter meter = sf_call_meter(call, &binding);
    if (sf_filter_query_within(&meter, named->filter, SF_LOOKUP, call->request.args, 1, &result) !=
        SF_OK)
        call->continuation->text.failed = true;
    named->counts.lookups++;
    if (result != 1)
        return;
    named->counts.hits++;
    struct sf_reply reply = sf_call_element(call);
    if (sf_style_is_resp(reply.style)) {
        sf_reply_string(&reply, named->name);
        return;
    }
    sf_buffer_text(reply.out, "filter ");
    sf_buffer_printable(reply.out, named->name);
    sf_reply_text(&reply, "");
}

enum sf_status sf_run_which(struct sf_call *call)
{
    const struct sf_span *keyword = call->request.args;
    if (sf_keywords_check(keyword, 1, call->error) != SF_OK)
        return SF_TOO_LONG;
    /* To leave a filter out would be to say NO for it. */
    enum sf_status status = sf_lists_check_all_loaded(&sf_store_of(call)->lists, call->error);
    if (status != SF_OK)
        return status;
    return sf_call_reply_elements(
        call, sf_call_walk(call, name_if_holding, COST_WHICH + (long)keyword->len / 8));
}

static struct sf_span action_for(const struct sf_labels *labels,
                                 const struct sf_declaration *declaration)
{
    if (labels->reply.len > 0)
        return labels->reply;
    if (declaration != NULL && declaration->reply != NULL)
        return sf_span_of(declaration->reply);
    return labels->action.len > 0 ? labels->action : sf_span_of(DEFAULT_POSTFIX_ACTION);
}

static enum sf_status answer_postfix(struct sf_call *call, const struct sf_batch *batch)
{
    const struct sf_declaration *declaration =
        sf_declarations_find(sf_catalog_of(call)->declarations, batch->name);
    /* Where others need a token, Postfix sees only the filters that are declared public. */
    if (sf_service_of(call)->settings->auth_file != NULL &&
        (declaration == NULL || !declaration->public))
        return sf_call_missing(call, batch->name);
    struct sf_binding binding;
    enum sf_status status = sf_batch_apply(call, batch, &binding);
    if (status != SF_OK)
        return status;

    /* Only a hit is looked up again, for its action. The batch has counted it. */
    struct sf_buffer *out = batch->reply.out;
    size_t replied = out->len;
    struct sf_labels labels = {0};
    for (size_t i = 0; status == SF_OK && i < batch->count; i++) {
        if (batch->results[i] == 0 || batch->results[i] == SF_RESULT_INVALID)
            sf_socketmap_reply(out, "NOTFOUND", sf_span_of(""));
        else if ((status = sf_filter_label(NULL, binding.filter, batch->form->action,
                                           batch->keywords[i], &labels)) == SF_OK)
            sf_socketmap_reply(out, "OK", action_for(&labels, declaration));
    }
    sf_labels_free(&labels);
    if (status != SF_OK)
        out->len = replied;
    return status;
}

const struct sf_form sf_form_socketmap = {SF_LOOKUP_MAIL, SF_ONE_ANSWER, .run = answer_postfix};
