/* `export` and `backup`: each request gets the next piece of what its session is copying out. */
#include "common/base/alloc.h"
#include "common/filter/sepf/sepf.h"
#include "daemon/command/handlers.h"
#include "daemon/command/wait.h"

struct sf_export {
    struct sf_filter_ref *ref;
    struct sf_sepf_encoder encoder;
    char name[SF_NAME_MAX + 1];
};

static void end_export(struct sf_session *session)
{
    if (session->export != NULL)
        sf_ref_release(&session->service->store->catalog, session->export->ref);
    free(session->export);
    session->export = NULL;
}

/* Leaves an export of this filter that is under way as it is. */
static enum sf_status begin_export(struct sf_call *call, struct sf_span name)
{
    struct sf_session *session = sf_session_of(call);
    struct sf_export *export = session->export;
    if (export != NULL && sf_span_equal(sf_span_of(export->name), name))
        return SF_OK;
    struct sf_named_filter *named;
    enum sf_status status = sf_call_stored(call, name, &named);
    if (status != SF_OK)
        return status;
    end_export(session);
    if ((export = session->export = sf_calloc(1, sizeof *export)) == NULL)
        return SF_NO_MEMORY;
    export->ref = sf_ref_take(named);
    memcpy(export->name, name.ptr, name.len);
    return SF_OK;
}

enum sf_status sf_run_export(struct sf_call *call)
{
    if (sf_call_require_resp(call) != SF_OK)
        return SF_INVALID;
    enum sf_status status = begin_export(call, call->request.args[0]);
    if (status != SF_OK)
        return status;

    struct sf_export *export = sf_session_of(call)->export;
    struct sf_buffer *piece = &call->continuation->text;
    while (status == SF_OK && piece->len == 0 && !export->encoder.done)
        status = sf_sepf_encode(&export->encoder, export->ref->filter, piece);
    if (status != SF_OK || piece->len == 0)
        end_export(sf_session_of(call));
    if (status == SF_OK)
        sf_reply_string(&call->reply, sf_buffer_span(piece));
    call->budget -= (long)piece->len;
    return status;
}

static void end_backup(struct sf_session *session)
{
    sf_backup_end(session->backup);
    session->backup = NULL;
}

static enum sf_status reply_with_piece(struct sf_call *call, enum sf_status status)
{
    const char *name;
    struct sf_span bytes;
    if (status == SF_OK && sf_backup_piece(sf_session_of(call)->backup, &name, &bytes)) {
        sf_reply_array(&call->reply, 2);
        sf_reply_text(&call->reply, name);
        sf_reply_string(&call->reply, bytes);
        return SF_OK;
    }
    end_backup(sf_session_of(call));
    if (status == SF_OK)
        sf_reply_array(&call->reply, 0);
    return status;
}

enum sf_status sf_run_backup(struct sf_call *call)
{
    struct sf_session *session = sf_session_of(call);
    if (sf_call_require_resp(call) != SF_OK)
        return SF_INVALID;
    if (session->backup == NULL) {
        enum sf_status status = sf_backup_new(sf_persist_of(call), &session->backup, call->error);
        if (status != SF_OK)
            return status;
    }
    struct sf_wait *wait = sf_wait_begin(call, reply_with_piece);
    if (wait == NULL)
        return reply_with_piece(call, SF_NO_MEMORY);
    sf_backup_next(session->backup, sf_wait_end, wait);
    return SF_LATER;
}

void sf_transfers_end(struct sf_session *session)
{
    end_export(session);
    end_backup(session);
}
