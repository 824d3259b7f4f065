/* The handlers of keyword requests that are not batched, and of `explain` and `which`. */
#include "daemon/command/handlers.h"
#include "daemon/command/registry.h"
#include "daemon/command/slices.h"
#include "daemon/command/staging.h"

enum { COST_WHICH = 8 };

static enum sf_status check_lengths(struct sf_call *call, const struct sf_span *keywords, size_t n)
{
    return sf_keywords_fit(keywords, n, call->error) ? SF_OK : SF_TOO_LONG;
}

enum sf_status sf_serve_keywords(struct sf_call *call, const struct sf_form *form, size_t first,
                                 const struct sf_filter_options *options)
{
    const struct sf_request *request = &call->request;
    size_t count = request->count - first;
    struct sf_bundle bundle = {.form = form,
                               .reply = call->reply,
                               .name = request->args[0],
                               .keywords = request->args + first,
                               .count = count,
                               .sizes = &count,
                               .requests = 1,
                               .options = options};
    enum sf_status code = check_lengths(call, bundle.keywords, count);
    if (code != SF_OK)
        return sf_action_reads(form->action) ? code
                                             : sf_staging_note_failure(call, bundle.name, code);
    bool is_long = count > SF_BATCH_MAX ||
                   (count > 1 && (call->bytes.len > SF_SLICE_BYTES ||
                                  sf_keywords_find_range(sf_bundle_match(call, bundle.name),
                                                         bundle.keywords, count) < count));
    return (is_long ? sf_slices_begin : sf_bundle_run)(call, &bundle);
}

enum sf_status sf_run_keywords(struct sf_call *call)
{
    return sf_serve_keywords(call, call->command->form, 1, NULL);
}

static void note_match(void *context, bool is_exception, struct sf_span entry)
{
    struct sf_call *call = context;
    struct sf_progress *progress = &call->session->progress;
    progress->count++;
    sf_reply_explained(&(struct sf_reply){&progress->text, call->reply.style}, is_exception, entry);
}

enum sf_status sf_run_explain(struct sf_call *call)
{
    const struct sf_span *args = call->request.args;
    struct sf_entry *entry = NULL;
    enum sf_status code = check_lengths(call, &args[1], 1);
    if (code == SF_OK)
        code = sf_staging_or_stored(call, args[0], &entry);
    if (code == SF_OK)
        code = sf_call_status(call, sf_filter_explain(entry->filter, args[1], note_match, call));
    if (code == SF_OK && call->session->progress.text.failed)
        code = sf_call_status(call, SF_NO_MEMORY);
    return sf_call_reply_walked(call, code);
}

static bool name_if_holding(struct sf_call *call, struct sf_entry *entry,
                            const struct sf_reply *text)
{
    uint64_t result = 0;
    if (sf_filter_query(entry->filter, SF_LOOKUP, call->request.args, 1, &result) != SF_OK)
        text->out->failed = true;
    sf_usage_note(&entry->counts, SF_LOOKUP, &result, 1);
    if (result != 1)
        return false;
    if (sf_style_is_resp(text->style)) {
        sf_reply_string(text, entry->name);
        return true;
    }
    sf_buffer_text(text->out, "filter ");
    sf_buffer_printable(text->out, entry->name);
    sf_reply_text(text, "");
    return true;
}

enum sf_status sf_run_which(struct sf_call *call)
{
    const struct sf_span *keyword = call->request.args;
    enum sf_status code = check_lengths(call, keyword, 1);
    if (code == SF_OK) /* to leave a filter out would be to say NO for it */
        code = sf_store_check_all_loaded(call->service->store, call->error);
    if (code == SF_OK)
        code = sf_call_walk(call, name_if_holding, COST_WHICH + (long)keyword->len / 8);
    return sf_call_reply_walked(call, code);
}
