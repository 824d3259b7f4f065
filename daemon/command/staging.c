#include "daemon/command/staging.h"

#include "common/base/alloc.h"
#include "common/filter/journal.h"
#include "common/filter/recast.h"
#include "common/filter/sepf.h"
#include "daemon/command/handlers.h"
#include "daemon/command/task.h"

enum { STAGED_MAX = 64 };

struct sf_staged {
    struct sf_staged *next;
    struct sf_entry entry;           /* it has a filter, */
    struct sf_sepf_decoder *decoder; /* or an import is under way */
    char name[SF_NAME_MAX + 1];
};

struct sf_export {
    struct sf_hold *hold;
    const struct sf_filter *filter;
    struct sf_sepf_encoder encoder;
    size_t name_length;
    char name[SF_NAME_MAX];
};

/* The link that points to what is staged under this name, or the NULL one at the end. */
static struct sf_staged **link_to(struct sf_session *session, struct sf_span name)
{
    struct sf_staged **link = &session->staged;
    while (*link != NULL && !sf_span_equal((*link)->entry.name, name))
        link = &(*link)->next;
    return link;
}

static void unstage(struct sf_service *service, struct sf_staged **link)
{
    struct sf_staged *staged = *link;
    if (staged == NULL)
        return;
    *link = staged->next;
    if (staged->entry.filter != NULL)
        sf_store_discard(service->store, staged->entry.filter);
    if (staged->decoder != NULL)
        sf_sepf_decoder_free(staged->decoder);
    free(staged);
    service->staged--;
}

/* Puts an empty place for `name` first among the session's, instead of any that it had. */
static enum sf_code make_place(struct sf_call *call, struct sf_span name)
{
    struct sf_session *session = call->session;
    struct sf_service *service = call->service;
    enum sf_code code = sf_call_check_name(call, name);
    if (code != SF_DONE)
        return code;
    unstage(service, link_to(session, name));

    size_t count = 0;
    for (const struct sf_staged *other = session->staged; other != NULL; other = other->next)
        count++;
    if (count >= STAGED_MAX)
        return SF_REFUSE(call, BUSY, "a connection may stage %d filters at a time", STAGED_MAX);
    bool replaces = sf_store_find(service->store, name) != NULL;
    if (service->staged + (replaces ? 0 : sf_store_count(service->store)) >= SF_FILTERS_MAX)
        return SF_REFUSE(call, NO_MEMORY, "there may be %d filters, staged ones included",
                         SF_FILTERS_MAX);
    code = sf_store_check_memory(service->store, call->error);
    if (code != SF_DONE)
        return code;

    struct sf_staged *staged = sf_calloc(1, sizeof *staged);
    if (staged == NULL)
        return sf_call_status(call, SF_NO_MEMORY);
    staged->entry.name = (struct sf_span){memcpy(staged->name, name.ptr, name.len), name.len};
    staged->next = session->staged;
    session->staged = staged;
    service->staged++;
    return SF_DONE;
}

struct sf_entry *sf_staging_find(struct sf_session *session, struct sf_span name)
{
    struct sf_staged *staged = *link_to(session, name);
    if (staged == NULL || staged->entry.filter == NULL)
        return NULL;
    sf_filter_advance(staged->entry.filter, sf_store_now(session->service->store));
    return &staged->entry;
}

enum sf_code sf_run_stage(struct sf_call *call)
{
    struct sf_store *store = call->service->store;
    struct sf_span name = call->request.args[0];
    struct sf_filter_options options;
    enum sf_code code = sf_call_options(call, &options);
    if (code != SF_DONE)
        return code;
    const struct sf_entry *existing = sf_store_find(store, name);
    if (existing != NULL)
        sf_options_inherit(&options, sf_filter_options(existing->filter));

    struct sf_filter *filter = NULL;
    code = sf_call_status(call,
                          sf_filter_create(&filter, &options, sf_store_secret(store), call->error));
    if (code != SF_DONE)
        return code;
    code = make_place(call, name);
    if (code == SF_DONE)
        call->session->staged->entry.filter = filter;
    else
        sf_filter_free(filter);
    return sf_call_ok(call, code);
}

enum sf_code sf_staging_change(struct sf_call *call, struct sf_entry *entry, enum sf_action action,
                               const struct sf_span *keywords, size_t n, uint64_t *results)
{
    enum sf_code code =
        action == SF_REMOVE ? SF_DONE : sf_store_check_memory(call->service->store, call->error);
    if (code != SF_DONE)
        return code;
    struct sf_journal journal = {0};
    enum sf_status status = sf_filter_change(entry->filter, action, keywords, n, results, &journal);
    if (status != SF_OK)
        sf_journal_undo(&journal, entry->filter);
    sf_journal_free(&journal);
    return sf_call_status(call, sf_explain(call->error, status));
}

enum sf_code sf_run_commit(struct sf_call *call)
{
    struct sf_span name = call->request.args[0];
    struct sf_staged **link = link_to(call->session, name);
    struct sf_staged *staged = *link;
    if (staged == NULL)
        return SF_REFUSE(call, BAD_REQUEST, "this connection has staged nothing as %s",
                         sf_quote(name).text);

    struct sf_task task = {.kind = SF_TASK_INSTALL, .name = name, .filter = staged->entry.filter};
    enum sf_code code = SF_DONE;
    if (staged->decoder != NULL)
        code = sf_call_status(call, sf_sepf_finish(staged->decoder, &task.filter, call->error));
    staged->entry.filter = NULL;
    unstage(call->service, link);
    return code == SF_DONE ? sf_task_submit(call, task) : code;
}

/* ---- Trimming, on the thread pool, since no one else can see the filter ---- */

struct trim {
    uv_work_t work;
    struct sf_service *service;
    struct sf_ticket *ticket;
    struct sf_entry *entry; /* gone if the ticket is abandoned */
    struct sf_filter *filter, *trimmed;
    double rate;
    enum sf_status status;
    struct sf_error error;
};

static enum sf_status check_wanted(void *context, struct sf_error *error)
{
    const struct sf_ticket *ticket = context;
    return ticket->abandoned ? SF_FAIL(error, SF_INVALID, "the connection has closed") : SF_OK;
}

static void trim_aside(uv_work_t *work)
{
    struct trim *trim = work->data;
    struct sf_watch watch = {check_wanted, trim->ticket};
    trim->status =
        sf_recast_trimmed(&trim->trimmed, trim->filter, trim->rate, &watch, &trim->error);
}

static void finish_trim(uv_work_t *work, int status)
{
    (void)status;
    struct trim *trim = work->data;
    struct sf_store *store = trim->service->store;
    if (trim->status == SF_OK) {
        sf_store_discard(store, trim->filter);
        trim->filter = trim->trimmed;
    }
    if (trim->ticket->abandoned)
        sf_store_discard(store, trim->filter);
    else
        trim->entry->filter = trim->filter;

    struct sf_call call = {.error = &trim->error};
    sf_task_end(trim->ticket, sf_call_status(&call, trim->status), &trim->error);
    trim->service->trimming--;
    free(trim);
}

enum sf_code sf_staging_trim(struct sf_call *call, struct sf_entry *entry, double rate)
{
    struct trim *trim = sf_calloc(1, sizeof *trim);
    struct sf_ticket *ticket = trim != NULL ? sf_task_begin(call->session) : NULL;
    if (ticket == NULL) {
        free(trim);
        return sf_call_status(call, SF_NO_MEMORY);
    }
    *trim = (struct trim){.work.data = trim,
                          .service = call->service,
                          .ticket = ticket,
                          .entry = entry,
                          .filter = entry->filter,
                          .rate = rate};
    entry->filter = NULL;
    call->service->trimming++;
    /* It fails only for a missing callback. */
    uv_queue_work(call->service->loop, &trim->work, trim_aside, finish_trim);
    return SF_LATER;
}

/* ---- Files ---- */

static enum sf_code require_resp(struct sf_call *call)
{
    if (sf_style_is_resp(call->reply.style))
        return SF_DONE;
    return SF_REFUSE(call, BAD_REQUEST, "a line cannot carry a file: use sepfilter-cli, or RESP");
}

static enum sf_code decode_piece(struct sf_call *call, struct sf_staged *staged,
                                 struct sf_span piece)
{
    enum sf_code code = sf_store_check_memory(call->service->store, call->error);
    if (code == SF_DONE && staged->decoder == NULL)
        code = sf_call_status(call, sf_sepf_decoder_new(&staged->decoder, NULL));
    if (code == SF_DONE)
        code = sf_call_status(call, sf_sepf_decode(staged->decoder, piece, call->error));
    call->budget -= (long)piece.len;
    return code;
}

enum sf_code sf_run_import(struct sf_call *call)
{
    struct sf_span name = call->request.args[0];
    struct sf_staged **link = link_to(call->session, name);
    enum sf_code code = require_resp(call);
    if (code != SF_DONE)
        return code;
    if (*link == NULL || (*link)->decoder == NULL) {
        code = make_place(call, name);
        link = &call->session->staged;
    }
    if (code != SF_DONE || *link == NULL)
        return code;

    code = decode_piece(call, *link, call->request.args[1]);
    if (code != SF_DONE)
        unstage(call->service, link);
    return sf_call_ok(call, code);
}

static void end_export(struct sf_session *session)
{
    if (session->export != NULL)
        sf_store_release(session->service->store, session->export->hold);
    free(session->export);
    session->export = NULL;
}

static enum sf_code begin_export(struct sf_call *call, struct sf_span name)
{
    struct sf_entry *entry;
    enum sf_code code = sf_call_find(call, name, &entry);
    if (code != SF_DONE)
        return code;
    end_export(call->session);
    struct sf_export *export = sf_calloc(1, sizeof *export);
    if (export == NULL || (export->hold = sf_store_hold(call->service->store, entry)) == NULL) {
        free(export);
        return sf_call_status(call, SF_NO_MEMORY);
    }
    export->filter = entry->filter;
    export->name_length = name.len;
    memcpy(export->name, name.ptr, name.len);
    call->session->export = export;
    return SF_DONE;
}

static bool is_exporting(const struct sf_export *export, struct sf_span name)
{
    return export != NULL &&
           sf_span_equal((struct sf_span){export->name, export->name_length}, name);
}

enum sf_code sf_run_export(struct sf_call *call)
{
    struct sf_session *session = call->session;
    enum sf_code code = require_resp(call);
    if (code == SF_DONE && !is_exporting(session->export, call->request.args[0]))
        code = begin_export(call, call->request.args[0]);
    if (code != SF_DONE)
        return code;

    struct sf_export *export = session->export;
    struct sf_buffer *piece = &session->progress.text;
    while (code == SF_DONE && piece->len == 0 && !export->encoder.done)
        code = sf_call_status(call, sf_sepf_encode(&export->encoder, export->filter, piece));
    if (code != SF_DONE || piece->len == 0)
        end_export(session);
    if (code == SF_DONE)
        sf_reply_string(&call->reply, sf_buffer_span(piece));
    call->budget -= (long)piece->len;
    return code;
}

void sf_staging_discard(struct sf_session *session)
{
    while (session->staged != NULL)
        unstage(session->service, &session->staged);
    end_export(session);
}
