#include "daemon/session/session.h"

enum { KEPT_BYTES = 512 };

struct held_part {
    uint64_t lsn;
    enum { CHANGE, GUESS } kind;
    enum { KEPT, UNSYNCED, UNDONE } fate;
    size_t start, end; /* offsets in the turn's output */
    size_t count;      /* how many requests a change answers */
    size_t input;      /* a guess's offset in the input, from the first guess */
    enum sf_style style;
};

static struct held_part *first_part(const struct sf_held *held)
{
    return (struct held_part *)(void *)held->parts.data;
}

static struct held_part *last_part(const struct sf_held *held)
{
    return first_part(held) + held->parts.len / sizeof(struct held_part) - 1;
}

static void stop_waiting(struct sf_session *session)
{
    if (session->held.waiting)
        LIST_REMOVE(session, held.link);
    session->held.waiting = false;
}

void sf_held_free(struct sf_session *session)
{
    stop_waiting(session);
    sf_buffer_free(&session->held.parts);
    sf_buffer_free(&session->held.replies);
}

/* ---- The store's callbacks ---- */

void sf_held_settled(void *context, uint64_t lsn, const struct sf_error *failure)
{
    struct sf_service *service = context;
    if (failure != NULL)
        service->sync_failure = *failure;
    for (struct sf_session *session = LIST_FIRST(&service->held), *next; session != NULL;
         session = next) {
        next = LIST_NEXT(session, held.link);
        struct held_part *last = last_part(&session->held);
        for (struct held_part *part = first_part(&session->held); failure != NULL && part <= last;
             part++)
            if (part->fate == KEPT && part->lsn > service->settled && part->lsn <= lsn)
                part->fate = UNSYNCED;
        if (last->lsn <= lsn) {
            stop_waiting(session);
            session->wake(session);
        }
    }
    service->settled = lsn;
}

void sf_held_undone(void *context, uint64_t lsn, const struct sf_error *failure)
{
    struct sf_service *service = context;
    service->rollback_cause = *failure;
    for (struct sf_session *session = LIST_FIRST(&service->held); session != NULL;
         session = LIST_NEXT(session, held.link))
        for (struct held_part *part = first_part(&session->held); part <= last_part(&session->held);
             part++)
            if (part->lsn > lsn)
                part->fate = UNDONE;
}

/* ---- A session's turns ---- */

static void add_part(struct sf_held *held, const struct held_part *part, struct sf_buffer *out)
{
    sf_buffer_add(&held->parts, part, sizeof *part);
    out->failed |= held->parts.failed;
}

void sf_held_note(struct sf_session *session, const struct sf_reply *reply, size_t start,
                  size_t count)
{
    struct held_part part = {.lsn = sf_store_unsettled(session->service->store),
                             .start = start,
                             .end = reply->out->len,
                             .count = count,
                             .style = reply->style};
    if (part.lsn != 0)
        add_part(&session->held, &part, reply->out);
}

void sf_held_guess(struct sf_session *session, struct sf_buffer *out, const char *request)
{
    struct sf_held *held = &session->held;
    if (held->guessed_from == NULL)
        held->guessed_from = request;
    const struct held_part *last = last_part(held);
    if (last->kind == CHANGE)
        add_part(held,
                 &(struct held_part){.lsn = last->lsn,
                                     .kind = GUESS,
                                     .start = out->len,
                                     .input = (size_t)(request - held->guessed_from)},
                 out);
}

bool sf_held_withhold(struct sf_session *session, struct sf_span *in, struct sf_buffer *out)
{
    struct sf_held *held = &session->held;
    if (!sf_held_has_change(held))
        return false;
    size_t start = first_part(held)->start;
    if (out->len > start)
        sf_buffer_add(&held->replies, out->data + start, out->len - start);
    out->len = start;
    out->failed |= held->replies.failed;

    held->guessed_bytes = held->guessed_from != NULL ? (size_t)(in->ptr - held->guessed_from) : 0;
    *in = (struct sf_span){in->ptr - held->guessed_bytes, in->len + held->guessed_bytes};
    held->guessed_from = NULL;
    held->waiting = true;
    LIST_INSERT_HEAD(&session->service->held, session, held.link);
    return true;
}

static void empty_buffer(struct sf_buffer *buffer)
{
    buffer->len = 0;
    if (buffer->cap > KEPT_BYTES)
        sf_buffer_free(buffer);
}

bool sf_held_release(struct sf_session *session, struct sf_span *in, struct sf_buffer *out)
{
    struct sf_held *held = &session->held;
    if (held->waiting || !sf_held_has_change(held))
        return !held->waiting;

    struct sf_span replies = sf_buffer_span(&held->replies);
    size_t offset = first_part(held)->start;
    for (const struct held_part *part = first_part(held); part <= last_part(held); part++) {
        if (part->kind == GUESS && part->fate == UNDONE) {
            replies.len = part->start - offset;
            held->guessed_bytes = part->input;
            sf_parser_restart(&session->parser);
            break;
        }
        if (part->kind == GUESS || part->fate == KEPT)
            continue;
        sf_buffer_add(out, replies.ptr, part->start - offset);
        sf_span_take(&replies, part->end - offset);
        offset = part->end;
        const struct sf_service *service = session->service;
        const char *cause =
            part->fate == UNDONE ? service->rollback_cause.message : service->sync_failure.message;
        if (part->count == 0)
            session->progress.lost = cause;
        for (size_t request = 0; request < part->count; request++)
            sf_reply_error(&(struct sf_reply){out, part->style},
                           part->fate == UNDONE ? SF_UNWRITTEN : SF_UNSYNCED, cause);
    }
    sf_buffer_add(out, replies.ptr, replies.len);
    sf_span_take(in, held->guessed_bytes);
    empty_buffer(&held->parts);
    empty_buffer(&held->replies);
    return true;
}
