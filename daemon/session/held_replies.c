#include "daemon/session/session.h"

enum { KEPT_BYTES = 512 };

/* Consecutive replies with one fate. They are in the order of the output, and so of their LSNs. */
struct held_run {
    uint64_t lsn;
    enum { CHANGE, GUESS } kind;
    enum { KEPT, UNSYNCED, UNDONE } fate;
    size_t start, end; /* offsets in the turn's output */
    size_t count;      /* how many requests a change answers */
    size_t input;      /* a guess's offset in the input, from the first guess */
    enum sf_style style;
};

static struct held_run *first_run(const struct sf_held *held)
{
    return (struct held_run *)(void *)held->runs.data;
}

static struct held_run *last_run(const struct sf_held *held)
{
    return first_run(held) + held->runs.len / sizeof(struct held_run) - 1;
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
    sf_buffer_free(&session->held.runs);
    sf_buffer_free(&session->held.replies);
}

/* ---- The store's callbacks ---- */

void sf_held_settled(void *context, uint64_t lsn, const struct sf_error *failure)
{
    struct sf_service *service = context;
    SF_ASSERT(lsn >= service->settled);
    if (failure != NULL)
        service->sync_failure = *failure;
    for (struct sf_session *session = LIST_FIRST(&service->held), *next; session != NULL;
         session = next) {
        next = LIST_NEXT(session, held.link);
        SF_ASSERT(session->held.waiting && sf_held_has_change(&session->held));
        struct held_run *last = last_run(&session->held);
        for (struct held_run *run = first_run(&session->held); failure != NULL && run <= last;
             run++)
            if (run->fate == KEPT && run->lsn > service->settled && run->lsn <= lsn)
                run->fate = UNSYNCED;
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
        for (struct held_run *run = first_run(&session->held); run <= last_run(&session->held);
             run++)
            if (run->lsn > lsn)
                run->fate = UNDONE;
}

/* ---- A session's turns ---- */

static void add_run(struct sf_held *held, const struct held_run *run, struct sf_buffer *out)
{
    SF_ASSERT(!held->waiting);
    SF_ASSERT(sf_held_has_change(held) ? last_run(held)->lsn <= run->lsn : run->kind == CHANGE);
    sf_buffer_add(&held->runs, run, sizeof *run);
    out->failed |= held->runs.failed;
}

void sf_held_note(struct sf_session *session, const struct sf_reply *reply, size_t start,
                  size_t count)
{
    struct held_run run = {.lsn = sf_persist_unsettled(session->service->store->persist),
                           .start = start,
                           .end = reply->out->len,
                           .count = count,
                           .style = reply->style};
    if (run.lsn != 0)
        add_run(&session->held, &run, reply->out);
}

void sf_held_guess(struct sf_session *session, struct sf_buffer *out, const char *request)
{
    struct sf_held *held = &session->held;
    if (held->guessed_from == NULL)
        held->guessed_from = request;
    const struct held_run *last = last_run(held);
    if (last->kind == CHANGE)
        add_run(held,
                &(struct held_run){.lsn = last->lsn,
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
    SF_ASSERT(!held->waiting && held->replies.len == 0);
    size_t start = first_run(held)->start;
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
    size_t offset = first_run(held)->start;
    for (const struct held_run *run = first_run(held); run <= last_run(held); run++) {
        if (run->kind == GUESS && run->fate == UNDONE) {
            replies.len = run->start - offset;
            held->guessed_bytes = run->input;
            sf_parser_restart(&session->parser);
            break;
        }
        if (run->kind == GUESS || run->fate == KEPT)
            continue;
        sf_buffer_add(out, replies.ptr, run->start - offset);
        sf_span_take(&replies, run->end - offset);
        offset = run->end;
        const struct sf_service *service = session->service;
        const char *cause =
            run->fate == UNDONE ? service->rollback_cause.message : service->sync_failure.message;
        if (run->count == 0)
            held->lost = cause;
        for (size_t request = 0; request < run->count; request++)
            sf_reply_error(&(struct sf_reply){out, run->style},
                           run->fate == UNDONE ? SF_UNWRITTEN : SF_UNSYNCED, cause);
    }
    sf_buffer_add(out, replies.ptr, replies.len);
    SF_ASSERT(held->guessed_bytes <= in->len);
    sf_span_take(in, held->guessed_bytes);
    empty_buffer(&held->runs);
    empty_buffer(&held->replies);
    return true;
}
