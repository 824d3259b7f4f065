#include "daemon/command/slices.h"

#include "common/base/alloc.h"
#include "daemon/command/registry.h"
#include "daemon/command/staging.h"
#include "proto/resp.h"

/* A change is journalled whole, so its ranges may stand for no more keywords than a request holds.
 */
enum { PIECES_MAX = 2 << 20 };

struct sf_slices {
    const struct sf_command *command;
    struct sf_form form; /* a copy: some commands make theirs on the stack */
    enum sf_style style;
    struct sf_filter_options options;
    struct sf_partial change;

    /* Offsets in the request, whose bytes may move between turns. */
    size_t length, name_at, name_length;
    size_t taken, end; /* the ends of the last keyword served, and of the last of all */
    size_t served, count;
    size_t pieces; /* that its ranges have stood for */

    uint64_t sum; /* of the results; the answers gather in the session's progress */
    bool refused; /* for an invalid keyword */
    struct sf_error refusal;
};

static size_t offset_of(const struct sf_call *call, const char *at)
{
    return (size_t)(at - call->bytes.ptr);
}

static size_t end_of(const struct sf_call *call, struct sf_span word)
{
    return offset_of(call, word.ptr + word.len);
}

/* Puts the next slice in service->keywords: from `parsed`, or if that is NULL from the bytes. */
static size_t take_slice(struct sf_call *call, struct sf_slices *slices, struct sf_span name,
                         const struct sf_span *parsed)
{
    struct sf_span *keywords = call->service->keywords;
    struct sf_span rest = {call->bytes.ptr + slices->taken, slices->end - slices->taken};
    bool resp = call->bytes.ptr[0] == SF_RESP_START;
    size_t most = SF_MIN(slices->count - slices->served, SF_BATCH_MAX), n = 0;
    for (size_t bytes = 0; n < most && bytes < SF_SLICE_BYTES; bytes += keywords[n++].len) {
        if (parsed != NULL)
            keywords[n] = parsed[slices->served + n];
        else
            keywords[n] = resp ? sf_resp_next_string(&rest) : sf_span_word(&rest);
    }
    /* A range ends its slice, so that the clock is read before the next. */
    enum sf_match match = sf_bundle_match(call, name);
    size_t range = sf_keywords_find_range(match, keywords, n);
    struct sf_pieces pieces;
    slices->pieces += range < n ? sf_match_kinds[match]->split(keywords[range], &pieces) : 0;
    return SF_MIN(range + 1, n);
}

static void gather_answers(struct sf_call *call, struct sf_slices *slices,
                           const struct sf_bundle *slice, const struct sf_entry *entry)
{
    const uint64_t *results = call->service->results;
    if (entry != NULL && sf_form_is_strict(slice->form) && !slices->refused)
        slices->refused = !sf_results_are_valid(entry->filter, slice->keywords, results,
                                                slice->count, false, &slices->refusal);
    if (slice->form->answers == NULL) {
        slices->sum += sf_results_sum(results, slice->count);
        return;
    }
    struct sf_reply text = {&call->session->progress.text, slices->style};
    if (slices->served > 0)
        sf_reply_reopen(&text);
    sf_reply_answers(&text, slice->form->answers, results, slice->count);
}

static enum sf_status serve_slices(struct sf_call *call, struct sf_slices *slices,
                                   struct sf_bundle *slice, const struct sf_span *parsed)
{
    while (slices->served < slices->count) {
        if (sf_call_is_late(call))
            return sf_call_yield(call);
        struct sf_entry *entry;
        slice->count = take_slice(call, slices, slice->name, parsed);
        if (slices->pieces > PIECES_MAX && !sf_action_reads(slice->form->action))
            return SF_FAIL(call->error, SF_TOO_LONG,
                           "the ranges of one request may stand for at most %d networks",
                           PIECES_MAX);
        enum sf_status code = sf_bundle_apply(call, slice, &entry, call->service->results);
        sf_call_clock(call, slices->command, slice->name);
        if (code != SF_OK)
            return code;
        gather_answers(call, slices, slice, entry);
        slices->taken = end_of(call, slice->keywords[slice->count - 1]);
        slices->served += slice->count;
    }
    if (call->session->progress.text.failed)
        return sf_call_status(call, SF_NO_MEMORY);
    struct sf_series *series = slices->change.series;
    return series != NULL ? sf_series_commit(call->service->store, series, call->error) : SF_OK;
}

static void reply(struct sf_call *call, const struct sf_slices *slices)
{
    const struct sf_buffer *answers = &call->session->progress.text;
    if (slices->refused) {
        sf_reply_error(&call->reply, SF_INVALID, slices->refusal.message);
    } else if (slices->form.answers != NULL) {
        sf_reply_array(&call->reply, slices->count);
        sf_buffer_add(call->reply.out, answers->data, answers->len);
    } else {
        sf_reply_number(&call->reply, slices->sum);
    }
}

static enum sf_status go_on(struct sf_call *call, const struct sf_span *parsed)
{
    struct sf_session *session = call->session;
    struct sf_slices *slices = session->slices;
    struct sf_bundle slice = {.form = &slices->form,
                              .name = {call->bytes.ptr + slices->name_at, slices->name_length},
                              .keywords = call->service->keywords,
                              .options = &slices->options,
                              .partial = &slices->change};
    enum sf_status code = serve_slices(call, slices, &slice, parsed);
    if (code == SF_LATER)
        return code;
    if (code == SF_OK)
        reply(call, slices);
    else if (slices->change.journal.count > 0)
        sf_journal_undo(&slices->change.journal, sf_staging_find(session, slice.name)->filter);
    bool created = slices->change.created;
    sf_slices_end(session);
    if (code != SF_OK && created)
        sf_bundle_uncreate(call, slice.name);
    return code;
}

enum sf_status sf_slices_begin(struct sf_call *call, const struct sf_bundle *bundle)
{
    struct sf_slices *slices = call->session->slices = sf_malloc(sizeof *slices);
    if (slices == NULL)
        return sf_call_status(call, SF_NO_MEMORY);
    *slices = (struct sf_slices){.command = call->command,
                                 .form = *bundle->form,
                                 .style = bundle->reply.style,
                                 .options = bundle->options != NULL
                                                ? *bundle->options
                                                : sf_family_options(bundle->form->family),
                                 .length = call->bytes.len,
                                 .name_at = offset_of(call, bundle->name.ptr),
                                 .name_length = bundle->name.len,
                                 .taken = end_of(call, bundle->keywords[-1]),
                                 .end = end_of(call, bundle->keywords[bundle->count - 1]),
                                 .count = bundle->count};
    return go_on(call, bundle->keywords);
}

void sf_slices_skip_request(struct sf_call *call, struct sf_span *in)
{
    const struct sf_slices *slices = call->session->slices;
    call->command = slices->command;
    call->request = (struct sf_request){.style = slices->style,
                                        .verb = sf_span_of(slices->command->verb->name)};
    sf_span_take(in, slices->length);
}

enum sf_status sf_slices_resume(struct sf_call *call)
{
    return go_on(call, NULL);
}

bool sf_slices_hold_filter(const struct sf_slices *slices)
{
    return slices != NULL && slices->change.series != NULL;
}

void sf_slices_end(struct sf_session *session)
{
    if (session->slices == NULL)
        return;
    sf_series_free(session->service->store, session->slices->change.series);
    sf_journal_free(&session->slices->change.journal);
    free(session->slices);
    session->slices = NULL;
}
