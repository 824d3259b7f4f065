/* `backup`: each request gets the next piece of a copy of the data directory. */
#include "daemon/command/handlers.h"
#include "daemon/command/wait.h"

static enum sf_status reply_with_piece(struct sf_call *call, enum sf_status code)
{
    struct sf_session *session = call->session;
    const char *name;
    struct sf_span bytes;
    if (code == SF_OK && sf_backup_piece(session->backup, &name, &bytes)) {
        sf_reply_array(&call->reply, 2);
        sf_reply_text(&call->reply, name);
        sf_reply_string(&call->reply, bytes);
        return SF_OK;
    }
    sf_backup_end(session->backup);
    session->backup = NULL;
    if (code == SF_OK)
        sf_reply_array(&call->reply, 0);
    return code;
}

enum sf_status sf_run_backup(struct sf_call *call)
{
    struct sf_session *session = call->session;
    enum sf_status code = sf_call_require_resp(call);
    if (code == SF_OK && session->backup == NULL)
        code = sf_backup_begin(call->service->store, &session->backup, call->error);
    if (code != SF_OK)
        return code;
    struct sf_ticket *ticket = sf_ticket_issue(session);
    if (ticket == NULL)
        return reply_with_piece(call, sf_call_status(call, SF_NO_MEMORY));
    ticket->reply = reply_with_piece;
    sf_backup_read(session->backup, &(struct sf_task){.done = sf_ticket_end, .context = ticket});
    return SF_LATER;
}
