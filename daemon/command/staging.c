#include "daemon/command/staging.h"

#include "common/base/alloc.h"
#include "common/filter/journal.h"
#include "common/filter/sepf/sepf.h"
#include "common/filter/trim_merge.h"
#include "daemon/command/handlers.h"
#include "daemon/command/staged_work.h"

enum {
    STAGED_MAX = 64,
    PARKED_MS = 10 * 60 * 1000,
    DECODER_BYTES = 192 << 10, /* a decoder's most beside its filter: a frame and a block */
};

struct sf_staged {
    struct sf_staged *next;
    struct sf_entry entry;           /* `filter` is NULL during an import or a trim */
    struct sf_sepf_decoder *decoder; /* of an import; NULL while a worker has it */
    uint64_t parked_at;              /* by the steady clock */
    bool is_incomplete;              /* see sf_staging_note_failure */
    char name[SF_NAME_MAX + 1];
};

struct sf_export {
    struct sf_filter_ref *ref;
    const struct sf_filter *filter;
    struct sf_sepf_encoder encoder;
    size_t name_length;
    char name[SF_NAME_MAX];
};

/* The link that points to what a list has under this name, or the NULL one at its end. */
static struct sf_staged **link_to(struct sf_staged **link, struct sf_span name)
{
    while (*link != NULL && !sf_span_equal((*link)->entry.name, name))
        link = &(*link)->next;
    return link;
}

static size_t count_staged(const struct sf_staged *list)
{
    size_t count = 0;
    for (; list != NULL; list = list->next)
        count++;
    return count;
}

static void discard_decoder(struct sf_service *service, struct sf_sepf_decoder *decoder)
{
    if (decoder != NULL)
        sf_store_discard(service->store, sf_sepf_salvage(decoder));
    sf_sepf_decoder_free(decoder);
}

static void unstage(struct sf_service *service, struct sf_staged **link)
{
    struct sf_staged *staged = *link;
    if (staged == NULL)
        return;
    *link = staged->next;
    sf_store_discard(service->store, staged->entry.filter);
    discard_decoder(service, staged->decoder);
    free(staged);
    service->staged--;
}

/* Puts an empty entry for `name` at the head of the session's list, replacing any that it had. */
static enum sf_status make_place(struct sf_call *call, struct sf_span name)
{
    struct sf_session *session = call->session;
    struct sf_service *service = call->service;
    enum sf_status code = sf_call_check_name(call, name);
    if (code != SF_OK)
        return code;
    unstage(service, link_to(&session->staged, name));

    if (count_staged(session->staged) >= STAGED_MAX)
        return SF_REFUSE(call, BUSY, "a connection may stage %d filters at a time", STAGED_MAX);
    bool replaces = sf_store_find(service->store, name) != NULL;
    if (service->staged + (replaces ? 0 : sf_store_count(service->store)) >= SF_FILTERS_MAX)
        return SF_REFUSE(call, NO_MEMORY, "there may be %d filters, staged ones included",
                         SF_FILTERS_MAX);
    code = sf_store_check_memory(service->store, call->error);
    if (code != SF_OK)
        return code;

    struct sf_staged *staged = sf_calloc(1, sizeof *staged);
    if (staged == NULL)
        return sf_call_status(call, SF_NO_MEMORY);
    staged->entry.name = (struct sf_span){memcpy(staged->name, name.ptr, name.len), name.len};
    staged->next = session->staged;
    session->staged = staged;
    service->staged++;
    return SF_OK;
}

enum sf_status sf_staging_or_stored(struct sf_call *call, struct sf_span name,
                                    struct sf_entry **entry)
{
    *entry = sf_staging_find(call->session, name);
    if (*entry != NULL)
        return SF_OK;
    enum sf_status code = sf_store_check_loaded(call->service->store, name, call->error);
    return code == SF_OK ? sf_call_find(call, name, entry) : code;
}

struct sf_entry *sf_staging_find(struct sf_session *session, struct sf_span name)
{
    struct sf_staged *staged = *link_to(&session->staged, name);
    if (staged == NULL || staged->entry.filter == NULL)
        return NULL;
    sf_filter_advance(staged->entry.filter, sf_store_now(session->service->store));
    return &staged->entry;
}

enum sf_status sf_run_stage(struct sf_call *call)
{
    struct sf_store *store = call->service->store;
    struct sf_span name = call->request.args[0];
    struct sf_filter_options options;
    call->staged = true;
    enum sf_status code = sf_request_options(&call->request, &options, call->error);
    if (code != SF_OK)
        return code;
    const struct sf_entry *existing = sf_store_find(store, name);
    if (existing != NULL)
        sf_options_inherit(&options, sf_filter_options(existing->filter));

    struct sf_filter *filter = NULL;
    code = sf_call_status(
        call, sf_filter_create(&filter, &options, sf_store_secret(store, &options), call->error));
    if (code != SF_OK)
        return code;
    code = make_place(call, name);
    if (code == SF_OK)
        call->session->staged->entry.filter = filter;
    else
        sf_filter_free(filter);
    return sf_call_ok(call, code);
}

enum sf_status sf_staging_note_failure(struct sf_call *call, struct sf_span name,
                                       enum sf_status code)
{
    struct sf_staged *staged = code != SF_OK ? *link_to(&call->session->staged, name) : NULL;
    if (staged != NULL)
        staged->is_incomplete = true;
    return code;
}

enum sf_status sf_staging_change(struct sf_call *call, struct sf_entry *entry,
                                 enum sf_action action, const struct sf_span *keywords, size_t n,
                                 uint64_t *results, struct sf_journal *earlier)
{
    enum sf_status code = sf_action_takes_away(action)
                              ? SF_OK
                              : sf_store_check_memory(call->service->store, call->error);
    if (code != SF_OK)
        return sf_staging_note_failure(call, entry->name, code);
    struct sf_journal own = {0}, *journal = earlier != NULL ? earlier : &own;
    enum sf_status status = sf_filter_change(entry->filter, action, keywords, n, results, journal);
    if (status != SF_OK)
        sf_journal_undo(journal, entry->filter);
    sf_journal_free(&own);
    return sf_staging_note_failure(call, entry->name,
                                   sf_call_status(call, sf_explain(call->error, status)));
}

enum sf_status sf_staging_commit(struct sf_call *call, struct sf_task task)
{
    struct sf_staged **link = link_to(&call->session->staged, task.name);
    struct sf_staged *staged = *link;
    if (staged == NULL)
        return SF_REFUSE(call, INVALID, "this connection has staged nothing as %s",
                         sf_quote(task.name).text);

    enum sf_status code = SF_OK;
    if (staged->is_incomplete)
        code = SF_REFUSE(
            call, INVALID,
            "a change to what was staged as %s has failed, so it is incomplete; stage it again",
            sf_quote(task.name).text);
    else if (staged->decoder != NULL)
        code = sf_call_status(call,
                              sf_sepf_finish(staged->decoder, &staged->entry.filter, call->error));
    task.kind = SF_TASK_INSTALL;
    task.filter = staged->entry.filter;
    if (code == SF_OK)
        staged->entry.filter = NULL;
    unstage(call->service, link);
    return code == SF_OK ? sf_ticket_submit(call, task) : code;
}

enum sf_status sf_run_commit(struct sf_call *call)
{
    const struct sf_span *args = call->request.args;
    bool only_if_missing = call->request.count > 1;
    if (only_if_missing && !sf_span_is(args[1], "new"))
        return SF_REFUSE(call, INVALID, "only `new` may follow the name, not %s",
                         sf_quote(args[1]).text);
    if (only_if_missing && sf_has_lists(sf_store_declaration(call->service->store, args[0]))) {
        unstage(call->service, link_to(&call->session->staged, args[0]));
        return SF_REFUSE(call, EXISTS, "the filter %s is fed from lists", sf_quote(args[0]).text);
    }
    return sf_staging_commit(call,
                             (struct sf_task){.name = args[0], .only_if_missing = only_if_missing});
}

/* ---- Trimming ---- */

struct trim {
    struct sf_staged_work work;
    struct sf_entry *entry;
    struct sf_filter *filter, *trimmed;
    double rate;
};

static enum sf_status watch_trim(void *context, struct sf_error *error)
{
    const struct sf_staged_work *work = context;
    if (work->ticket->abandoned)
        return SF_FAIL(error, SF_INVALID, "the connection has closed");
    return sf_store_check_memory(work->service->store, error) == SF_OK ? SF_OK : SF_NO_MEMORY;
}

static enum sf_status run_trim(struct sf_staged_work *work)
{
    struct trim *trim = SF_CONTAINER(work, struct trim, work);
    struct sf_watch watch = {watch_trim, work};
    return sf_filter_trimmed(&trim->trimmed, trim->filter, trim->rate, &watch, &work->error);
}

static void end_trim(struct sf_staged_work *work, struct sf_session *session)
{
    struct trim *trim = SF_CONTAINER(work, struct trim, work);
    if (work->status == SF_OK) {
        sf_store_discard(work->service->store, trim->filter);
        trim->filter = trim->trimmed;
    }
    if (session != NULL)
        trim->entry->filter = trim->filter;
    else
        sf_store_discard(work->service->store, trim->filter);
}

enum sf_status sf_staging_trim(struct sf_call *call, struct sf_entry *entry, double rate)
{
    struct trim *trim = sf_malloc(sizeof *trim);
    if (trim != NULL)
        *trim = (struct trim){{.run = run_trim, .end = end_trim}, entry, entry->filter, NULL, rate};
    if (trim == NULL || !sf_staged_work_start(call, &trim->work))
        return sf_call_status(call, SF_NO_MEMORY);
    entry->filter = NULL;
    return SF_LATER;
}

/* ---- Imports ---- */

/* A few bytes of a file can make its table double many times, so they are decoded off the loop. */
struct piece {
    struct sf_staged_work work;
    struct sf_staged *staged;
    struct sf_sepf_decoder *decoder;
    size_t length;
    char bytes[];
};

static enum sf_status run_piece(struct sf_staged_work *work)
{
    struct piece *piece = SF_CONTAINER(work, struct piece, work);
    return sf_sepf_decode(piece->decoder, (struct sf_span){piece->bytes, piece->length},
                          &work->error);
}

static void end_piece(struct sf_staged_work *work, struct sf_session *session)
{
    struct piece *piece = SF_CONTAINER(work, struct piece, work);
    if (session == NULL) {
        discard_decoder(work->service, piece->decoder);
        return;
    }
    piece->staged->decoder = piece->decoder;
    if (work->status != SF_OK)
        unstage(work->service, link_to(&session->staged, piece->staged->entry.name));
}

/* SF_LATER, or an error. */
static enum sf_status decode_piece(struct sf_call *call, struct sf_staged *staged,
                                   struct sf_span bytes)
{
    enum sf_status code = sf_store_check_memory(call->service->store, call->error);
    if (code == SF_OK && staged->decoder == NULL)
        code = sf_call_status(call, sf_sepf_decoder_new(&staged->decoder, NULL));
    if (code != SF_OK)
        return code;

    struct piece *piece = sf_malloc(sizeof *piece + bytes.len);
    if (piece != NULL) {
        *piece = (struct piece){
            {.run = run_piece, .end = end_piece}, staged, staged->decoder, bytes.len};
        memcpy(piece->bytes, bytes.ptr, bytes.len);
    }
    if (piece == NULL || !sf_staged_work_start(call, &piece->work))
        return sf_call_status(call, SF_NO_MEMORY);
    staged->decoder = NULL;
    return SF_LATER;
}

enum sf_status sf_staging_import(struct sf_call *call, struct sf_span name, struct sf_span bytes)
{
    struct sf_staged **link = link_to(&call->session->staged, name);
    enum sf_status code = SF_OK;
    if (*link == NULL || (*link)->decoder == NULL) {
        code = make_place(call, name);
        link = &call->session->staged;
    }
    if (code != SF_OK || *link == NULL)
        return code;

    code = decode_piece(call, *link, bytes);
    if (code != SF_LATER)
        unstage(call->service, link);
    return code;
}

enum sf_status sf_run_import(struct sf_call *call)
{
    const struct sf_span *args = call->request.args;
    enum sf_status code = sf_call_require_resp(call);
    return code == SF_OK ? sf_staging_import(call, args[0], args[1]) : code;
}

/* ---- Imports between the chunks of LOADCHUNK ---- */

static void move_staged(struct sf_staged **link, struct sf_staged **list)
{
    struct sf_staged *staged = *link;
    *link = staged->next;
    staged->next = *list;
    *list = staged;
}

bool sf_staging_park(struct sf_session *session, struct sf_span name)
{
    struct sf_service *service = session->service;
    struct sf_staged **link = link_to(&session->staged, name);
    if (*link == NULL || sf_sepf_has_ended((*link)->decoder))
        return false;
    (*link)->parked_at = sf_steady_clock();
    unstage(service, link_to(&service->parked, name));
    move_staged(link, &service->parked);
    return true;
}

bool sf_staging_is_parked(struct sf_service *service, struct sf_span name)
{
    return *link_to(&service->parked, name) != NULL;
}

enum sf_status sf_staging_unpark(struct sf_call *call, struct sf_span name, enum sf_chunk chunk)
{
    struct sf_service *service = call->service;
    struct sf_staged **link = link_to(&service->parked, name);
    unstage(service, link_to(&call->session->staged, name));
    if (chunk == SF_CHUNK_NEXT && *link != NULL)
        move_staged(link, &call->session->staged);
    else
        unstage(service, link);
    if (chunk == SF_CHUNK_FIRST && count_staged(service->parked) >= STAGED_MAX)
        return SF_REFUSE(call, BUSY, "%d dumps are being loaded already", STAGED_MAX);
    return SF_OK;
}

void sf_staging_prune_parked(struct sf_service *service, bool all)
{
    for (struct sf_staged **link = &service->parked; *link != NULL;)
        if (all || sf_steady_clock() - (*link)->parked_at >= PARKED_MS)
            unstage(service, link);
        else
            link = &(*link)->next;
}

/* ---- Exports ---- */

static void end_export(struct sf_session *session)
{
    if (session->export != NULL)
        sf_ref_release(session->service->store, session->export->ref);
    free(session->export);
    session->export = NULL;
}

static enum sf_status begin_export(struct sf_call *call, struct sf_span name)
{
    struct sf_entry *entry;
    enum sf_status code = sf_call_find(call, name, &entry);
    if (code != SF_OK)
        return code;
    end_export(call->session);
    struct sf_export *export = sf_calloc(1, sizeof *export);
    if (export == NULL)
        return sf_call_status(call, SF_NO_MEMORY);
    export->ref = sf_ref_take(entry);
    export->filter = entry->filter;
    export->name_length = name.len;
    memcpy(export->name, name.ptr, name.len);
    call->session->export = export;
    return SF_OK;
}

static bool is_exporting(const struct sf_export *export, struct sf_span name)
{
    return export != NULL &&
           sf_span_equal((struct sf_span){export->name, export->name_length}, name);
}

enum sf_status sf_run_export(struct sf_call *call)
{
    struct sf_session *session = call->session;
    enum sf_status code = sf_call_require_resp(call);
    if (code == SF_OK && !is_exporting(session->export, call->request.args[0]))
        code = begin_export(call, call->request.args[0]);
    if (code != SF_OK)
        return code;

    struct sf_export *export = session->export;
    struct sf_buffer *piece = &session->progress.text;
    while (code == SF_OK && piece->len == 0 && !export->encoder.done)
        code = sf_call_status(call, sf_sepf_encode(&export->encoder, export->filter, piece));
    if (code != SF_OK || piece->len == 0)
        end_export(session);
    if (code == SF_OK)
        sf_reply_string(&call->reply, sf_buffer_span(piece));
    call->budget -= (long)piece->len;
    return code;
}

size_t sf_staging_bytes(const struct sf_session *session)
{
    size_t bytes = 0;
    for (const struct sf_staged *staged = session->staged; staged != NULL; staged = staged->next)
        bytes += staged->decoder != NULL ? DECODER_BYTES : 0;
    return bytes;
}

void sf_staging_discard(struct sf_session *session)
{
    if (session->staged != NULL)
        sf_staged_work_prune(session->service);
    while (session->staged != NULL)
        unstage(session->service, &session->staged);
    end_export(session);
}
