/* How the daemon serves keywords. A request with many is served a slice at a time, over as many
 * turns as it takes, and answered at the end. A change is still kept whole or not at all. */
#include "daemon/command/handlers.h"

#include "common/filter/work.h"
#include "daemon/command/staging.h"
#include "proto/resp.h"

#include <stdlib.h>

/* A change is journalled whole, so its ranges may stand for no more keywords than one request. */
enum { PIECES_MAX = 2 << 20 };

/* The continuation's state. The answers so far are in its text. */
struct slices {
    const struct sf_command *command;
    const struct sf_form *form;
    enum sf_style style;
    struct sf_filter_options options;
    struct sf_terms terms;  /* if the request has any... */
    struct sf_buffer claim; /* ...and then what they borrow from */

    /* The request waits in the session's input, and its keywords are read again from there, which
     * costs no memory. These are offsets in it, since its bytes may move between turns. */
    size_t length, name_at, name_length;
    size_t taken, end; /* the ends of the last keyword served, and of the last of all */
    size_t served, count;
    size_t pieces; /* that its ranges have stood for */

    /* What has been changed so far. */
    struct sf_series *series;  /* in a filter of the store */
    struct sf_journal journal; /* in a staged filter */
    bool created;              /* the first slice created the filter */

    uint64_t sum;           /* of the results */
    enum sf_status verdict; /* on the keywords' validity, with `refusal` */
    struct sf_error refusal;
};

static sf_handler resume_slices;

static struct slices *slices_of(const struct sf_continuation *continuation)
{
    return continuation->resume == resume_slices ? continuation->state : NULL;
}

struct sf_portion sf_session_portion(struct sf_session *session, struct sf_span name)
{
    const struct sf_named_filter *named = sf_staging_find(session, name);
    if (named == NULL)
        named = sf_catalog_look_up(&session->service->store->catalog, name);
    struct sf_portion portion = {SF_MATCH_EXACT, SF_BATCH_MAX, SF_BATCHED_TEXT_BYTES};
    if (named == NULL)
        return portion;
    portion.match = sf_filter_options(named->filter)->match;
    size_t heft = sf_filter_heft(named->filter);
    if (SF_UNLIKELY(heft > 1)) {
        portion.keywords /= heft;
        portion.text_bytes /= heft;
    }
    return portion;
}

/* ---- Changes ---- */

static enum sf_status change_stored(struct sf_call *call, const struct sf_batch *batch,
                                    struct sf_named_filter *named, struct slices *slices)
{
    struct sf_persist *persist = sf_persist_of(call);
    enum sf_action action = batch->form->action;
    if (slices == NULL)
        return sf_change_keywords(persist, named, action, batch->terms, batch->keywords,
                                  batch->count, batch->results, call->error);
    if (slices->series == NULL) {
        enum sf_status status =
            sf_series_begin(persist, &slices->series, named, action, call->error);
        if (status != SF_OK)
            return status;
    }
    return sf_series_add(slices->series, batch->terms, batch->keywords, batch->count,
                         batch->results, call->error);
}

/* After a failure. An empty filter left behind would say NO where a missing one is an error. */
static void drop_created(struct sf_call *call, struct sf_span name)
{
    struct sf_named_filter *named = sf_catalog_look_up(sf_catalog_of(call), name);
    if (named != NULL && sf_filter_is_empty(named->filter))
        sf_call_audit(call, sf_change_drop(sf_persist_of(call), named, NULL), SF_EVENT_DROP, name);
}

enum sf_status sf_slices_change(struct sf_call *call, const struct sf_batch *batch,
                                struct sf_binding *binding)
{
    struct slices *slices = slices_of(call->continuation);
    if (binding->is_staged)
        return sf_staging_change(call, batch, binding->filter,
                                 slices != NULL ? &slices->journal : NULL);
    if (binding->filter != NULL)
        return change_stored(call, batch, sf_named_filter_of(binding), slices);

    struct sf_filter_options options = sf_batch_options(batch);
    enum sf_status status = call->keyspace->create(call, batch->name, &options);
    if (status != SF_OK)
        return status;
    struct sf_named_filter *named = sf_catalog_look_up(sf_catalog_of(call), batch->name);
    *binding = (struct sf_binding){.filter = named->filter, .usage = &named->counts};
    status = change_stored(call, batch, named, slices);
    if (slices != NULL)
        slices->created = status != SF_LATER;
    else if (status != SF_OK && status != SF_LATER)
        drop_created(call, batch->name);
    return status;
}

/* ---- Slices ---- */

static size_t end_of(struct sf_span request, struct sf_span word)
{
    return (size_t)(word.ptr + word.len - request.ptr);
}

/* Puts the next slice in service->keywords: from `parsed`, or if that is NULL from the bytes. */
static size_t take_slice(struct sf_turn *turn, struct slices *slices, struct sf_span name,
                         const struct sf_span *parsed)
{
    struct sf_span *keywords = turn->session->service->keywords;
    struct sf_span rest = {turn->bytes.ptr + slices->taken, slices->end - slices->taken};
    bool resp = turn->bytes.ptr[0] == SF_RESP_START;
    struct sf_portion portion = sf_session_portion(turn->session, name);
    size_t most = SF_MIN(slices->count - slices->served, portion.keywords), n = 0;
    for (size_t bytes = 0; n < most && bytes < SF_SLICE_BYTES; bytes += keywords[n++].len) {
        if (parsed != NULL)
            keywords[n] = parsed[slices->served + n];
        else
            keywords[n] = resp ? sf_resp_next_string(&rest) : sf_span_word(&rest);
    }
    /* A range ends its slice, so that the clock is read before the next. */
    size_t range = sf_keywords_find_range(portion.match, keywords, n);
    struct sf_pieces pieces;
    slices->pieces +=
        range < n ? sf_match_kinds[portion.match]->split(keywords[range], &pieces) : 0;
    return SF_MIN(range + 1, n);
}

static void gather_answers(struct slices *slices, const struct sf_batch *slice,
                           const struct sf_filter *filter)
{
    if (slices->verdict == SF_OK)
        slices->verdict =
            sf_batch_check_results(slice, filter, 0, slice->count, false, &slices->refusal);
    if (slice->form->answers == NULL) {
        slices->sum += sf_results_sum(slice->results, slice->count);
        return;
    }
    if (slices->served > 0)
        sf_reply_reopen(&slice->reply);
    sf_reply_answers(&slice->reply, slice->form->answers, slice->results, slice->count);
}

static enum sf_status apply_slices(struct sf_call *call, struct slices *slices,
                                   struct sf_batch *slice, const struct sf_span *parsed)
{
    struct sf_turn *turn = sf_turn_of(call);
    while (slices->served < slices->count) {
        if (sf_turn_is_late(turn))
            return sf_call_yield(call);
        slice->count = take_slice(turn, slices, slice->name, parsed);
        if (slices->pieces > PIECES_MAX && !sf_action_reads(slice->form->action))
            return SF_REFUSE(call, TOO_LONG,
                             "the ranges of one request may stand for at most %d networks",
                             PIECES_MAX);
        struct sf_binding binding;
        enum sf_status status = sf_batch_apply(call, slice, &binding);
        sf_turn_clock(turn, slices->command, slice->name);
        if (status != SF_OK)
            return status;
        gather_answers(slices, slice, binding.filter);
        slices->taken = end_of(turn->bytes, slice->keywords[slice->count - 1]);
        slices->served += slice->count;
    }
    SF_ASSERT(slices->taken == slices->end);
    if (slice->reply.out->failed)
        return SF_NO_MEMORY;
    return slices->series != NULL ? sf_series_commit(slices->series, call->error) : SF_OK;
}

static enum sf_status reply(struct sf_call *call, const struct slices *slices)
{
    const struct sf_buffer *answers = &call->continuation->text;
    if (slices->verdict != SF_OK)
        return SF_FAIL(call->error, slices->verdict, "%s", slices->refusal.message);
    if (slices->form->answers != NULL) {
        sf_reply_array(&call->reply, slices->count);
        sf_buffer_add(call->reply.out, answers->data, answers->len);
    } else {
        sf_reply_number(&call->reply, slices->sum);
    }
    return SF_OK;
}

static enum sf_status serve_slices(struct sf_call *call, const struct sf_span *parsed)
{
    struct sf_turn *turn = sf_turn_of(call);
    struct slices *slices = call->continuation->state;
    struct sf_batch slice = {.command = slices->command,
                             .form = slices->form,
                             .reply = {&call->continuation->text, slices->style},
                             .name = {turn->bytes.ptr + slices->name_at, slices->name_length},
                             .options = &slices->options,
                             .terms = slices->claim.len > 0 ? &slices->terms : NULL,
                             .keywords = sf_service_of(call)->keywords,
                             .results = sf_service_of(call)->results};
    enum sf_status status = apply_slices(call, slices, &slice, parsed);
    if (status == SF_OK || status == SF_LATER)
        return status == SF_OK ? reply(call, slices) : status;

    if (slices->journal.count > 0)
        sf_journal_undo(&slices->journal, sf_staging_find(turn->session, slice.name)->filter);
    sf_staging_note(turn->session, &slice, status);
    bool created = slices->created;
    sf_continuation_drop_state(call->continuation);
    if (created)
        drop_created(call, slice.name);
    return status;
}

static enum sf_status resume_slices(struct sf_call *call)
{
    return serve_slices(call, NULL);
}

/* Freeing a series that was not committed undoes it. */
static void release_slices(void *state)
{
    struct slices *slices = state;
    sf_series_free(slices->series);
    sf_journal_free(&slices->journal);
    sf_buffer_free(&slices->claim);
    free(slices);
}

static bool keep_terms(struct slices *slices, const struct sf_terms *terms)
{
    sf_claim_encode(&terms->claim, &slices->claim);
    struct sf_span bytes = sf_buffer_span(&slices->claim);
    slices->terms.ttl = terms->ttl;
    return !slices->claim.failed && sf_claim_decode(&bytes, &slices->terms.claim);
}

static bool needs_slices(struct sf_turn *turn, const struct sf_batch *batch)
{
    size_t count = batch->count;
    if (count <= 1)
        return false;
    struct sf_portion portion = sf_session_portion(turn->session, batch->name);
    return count > portion.keywords || turn->bytes.len > SF_SLICE_BYTES ||
           sf_keywords_find_range(portion.match, batch->keywords, count) < count;
}

enum sf_status sf_slices_serve(struct sf_call *call, struct sf_batch *batch)
{
    struct sf_turn *turn = sf_turn_of(call);
    if (sf_keywords_check(batch->keywords, batch->count, call->error) != SF_OK)
        return sf_staging_note(turn->session, batch, SF_TOO_LONG);
    batch->results = sf_service_of(call)->results;
    if (!needs_slices(turn, batch))
        return sf_staging_note(turn->session, batch, batch->form->run(call, batch));

    struct slices *slices = sf_call_keep(call, sizeof *slices, resume_slices, release_slices);
    if (slices == NULL)
        return sf_staging_note(turn->session, batch, SF_NO_MEMORY);
    *slices = (struct slices){.command = batch->command,
                              .form = batch->form,
                              .style = batch->reply.style,
                              .options = sf_batch_options(batch),
                              .length = turn->bytes.len,
                              .name_at = (size_t)(batch->name.ptr - turn->bytes.ptr),
                              .name_length = batch->name.len,
                              .taken = end_of(turn->bytes, batch->keywords[-1]),
                              .end = end_of(turn->bytes, batch->keywords[batch->count - 1]),
                              .count = batch->count};
    if (batch->terms != NULL && !keep_terms(slices, batch->terms))
        return sf_staging_note(turn->session, batch, SF_NO_MEMORY);
    return serve_slices(call, batch->keywords);
}

bool sf_slices_skip_request(struct sf_call *call, struct sf_span *in)
{
    const struct slices *slices = slices_of(call->continuation);
    if (slices == NULL)
        return false;
    SF_ASSERT(slices->length <= in->len);
    call->command = slices->command;
    call->request = (struct sf_request){.style = slices->style,
                                        .verb = sf_span_of(slices->command->verb->name)};
    sf_span_take(in, slices->length);
    return true;
}

bool sf_session_blocks_writers(const struct sf_session *session)
{
    const struct slices *slices = slices_of(&session->continuation);
    return slices != NULL && slices->series != NULL;
}
