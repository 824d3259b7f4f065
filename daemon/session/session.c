/* A session takes turns. In each, it runs the requests at the start of its input until it pauses:
 *
 *   NEEDS_INPUT  no whole request is left.
 *   YIELDED      it has had its share of the turn, or must let the log be written.
 *   WAITING      its replies are held for the log, a command waits for a task, or the store has put
 *                a change off.
 *   FINISHED     it has ended for good.
 *
 * Normally, consecutive requests for keywords gather in a batch, which runs when a request comes
 * that cannot join it. Any other request runs alone.
 *
 * A request leaves the input only once it is answered. So there is one way for a command to pause:
 * it returns SF_LATER, and is taken from the input again in a later turn. What it has done so far
 * is in the session's continuation; if it has done nothing, it may as well join a batch then. */
#include "daemon/session/session.h"

#include "daemon/base/messages.h"
#include "daemon/command/handlers.h"
#include "daemon/command/staging.h"
#include "proto/http.h"
#include "proto/line.h"
#include "proto/resp.h"
#include "proto/socketmap.h"
#include "proto/telnet.h"

#include <stdlib.h>

enum {
    UNAUTHENTICATED_REQUEST_MAX = 4 << 10,
    TURN_REPLY_BYTES = 256 << 10,
    EXEC_REPLY_BYTES = 16 << 20,
    TURN_MS = 3,
    READING_EXEC_MS = 50,
    WRITING_EXEC_MS = 1000,
    KEPT_WORDS = 16 << 10,
    WARNING_INTERVAL_MS = 60 * 1000
};

void sf_session_open(struct sf_session *session, struct sf_service *service,
                     enum sf_protocol protocol, struct sf_peer peer,
                     void (*wake)(struct sf_session *))
{
    /* Postfix has no way to send a token, so its lookups are held to public filters instead. */
    bool open = service->settings->auth_file == NULL || protocol == SF_PROTOCOL_SOCKETMAP;
    *session = (struct sf_session){.service = service,
                                   .wake = wake,
                                   .id = ++service->counts.connections,
                                   .protocol = protocol,
                                   .peer = peer,
                                   .access = open ? SF_ACCESS_WRITE : SF_ACCESS_NONE,
                                   .resp = SF_STYLE_RESP2,
                                   .parser.words = &service->words};
}

void sf_session_close(struct sf_session *session)
{
    sf_continuation_free(&session->continuation);
    sf_staging_discard(session);
    sf_transfers_end(session);
    sf_transaction_end(&session->transaction);
    sf_held_free(session);
    sf_buffer_free(&session->token);
    free(session->name);
    session->name = NULL;
    session->finished = true;
}

enum sf_style sf_session_style(const struct sf_session *session, struct sf_span in)
{
    if (session->protocol != SF_PROTOCOL_REQUESTS)
        return session->protocol == SF_PROTOCOL_METRICS ? SF_STYLE_HTTP : SF_STYLE_SOCKETMAP;
    return in.len > 0 && in.ptr[0] == SF_RESP_START ? session->resp : SF_STYLE_LF;
}

size_t sf_session_bytes(const struct sf_session *session)
{
    return session->transaction.queue.cap + session->continuation.text.cap +
           session->continuation.state_bytes + session->held.replies.cap + session->held.runs.cap +
           sf_staging_bytes(session);
}

/* ---- From bytes to a call ---- */

static enum sf_parse read_line(struct sf_turn *turn, struct sf_span *in, bool ended)
{
    struct sf_session *session = turn->session;
    struct sf_request *request = &turn->call.request;
    struct sf_span tail;
    enum sf_parse result = sf_line_parse(&session->parser, in, ended, request, &tail);
    if (result != SF_PARSED || request->verb.ptr == NULL)
        return result;

    const struct sf_command *command = sf_command_find(request->verb, false);
    turn->call.command = command;
    turn->cut_short = in->ptr[-1] != '\n';
    if (SF_UNLIKELY(command == NULL))
        return sf_line_is_http(request->verb, tail) ? SF_PARSE_BROKEN : SF_PARSED;

    const struct sf_verb *verb = command->verb;
    size_t most = verb->most == SF_REST ? (size_t)verb->least : 0;
    if (SF_UNLIKELY((verb->traits & SF_TERMS) != 0))
        return sf_line_split_terms(&session->parser, tail, most, request);
    result = sf_line_split(&session->parser, tail, most, request);
    if (SF_UNLIKELY(sf_command_is_inline(command))) {
        request->style = session->resp;
        turn->quoted = memmem(tail.ptr, tail.len, " \"", 2) || memmem(tail.ptr, tail.len, " '", 2);
    }
    return result;
}

static void review_access(struct sf_session *session)
{
    const struct sf_service *service = session->service;
    session->tokens_serial = service->tokens_serial;
    if (session->token.len == 0)
        return;
    session->access = sf_tokens_check(&service->tokens, sf_buffer_span(&session->token));
    sf_parser_restart(&session->parser); /* its limit may change */
}

static enum sf_parse read_request(struct sf_turn *turn, struct sf_span *in, bool ended)
{
    struct sf_session *session = turn->session;
    struct sf_call *call = &turn->call;
    struct sf_parser *parser = &session->parser;
    call->command = NULL;
    turn->cut_short = turn->quoted = false;
    if (SF_UNLIKELY(session->continuation.resume != NULL)) {
        if (sf_slices_skip_request(call, in))
            return SF_PARSED;
    } else if (SF_UNLIKELY(session->tokens_serial != session->service->tokens_serial)) {
        review_access(session);
    }
    parser->limit =
        session->access == SF_ACCESS_NONE ? UNAUTHENTICATED_REQUEST_MAX : SF_REQUEST_MAX;

    if (SF_UNLIKELY(session->protocol == SF_PROTOCOL_METRICS)) {
        parser->limit = SF_HTTP_REQUEST_MAX;
        call->command = &sf_command_http;
        return sf_http_parse(parser, in, &call->request);
    }
    if (SF_UNLIKELY(session->protocol == SF_PROTOCOL_SOCKETMAP)) {
        call->command = &sf_command_socketmap;
        return sf_socketmap_parse(parser, in, &call->request);
    }
    if (SF_UNLIKELY(sf_telnet_starts(*in))) {
        call->command = &sf_command_telnet;
        return sf_telnet_parse(in, &call->request);
    }
    if (in->ptr[0] != SF_RESP_START)
        return read_line(turn, in, ended);

    enum sf_parse result = sf_resp_parse(parser, in, &call->request);
    call->request.style = session->resp;
    if (call->request.verb.ptr != NULL)
        call->command = sf_command_find(call->request.verb, true);
    return result;
}

static void warn_of_http(void)
{
    static uint64_t quiet_until;
    uint64_t now = sf_steady_clock();
    if (now < quiet_until)
        return;
    quiet_until = now + WARNING_INTERVAL_MS;
    sf_warn("closed a connection that spoke HTTP: a web page may be trying to reach the filters");
}

/* Sends the final error to a client whose stream cannot be parsed any further. */
static void reject_stream(struct sf_call *call, enum sf_parse result)
{
    static const char *const expected[] = {[SF_STYLE_RESP2] = "an array of bulk strings",
                                           [SF_STYLE_RESP3] = "an array of bulk strings",
                                           [SF_STYLE_SOCKETMAP] = "a netstring",
                                           [SF_STYLE_HTTP] = "HTTP/1"};
    struct sf_session *session = sf_session_of(call);
    size_t limit = session->parser.limit;
    session->finished = true;

    enum sf_status status;
    if (result == SF_PARSE_PARTIAL) {
        status = SF_REFUSE(call, INVALID, "the input ends in the middle of a request");
    } else if (result == SF_PARSE_TOO_LONG && limit == UNAUTHENTICATED_REQUEST_MAX) {
        status = sf_call_deny(call, "NOAUTH",
                              "authenticate first: until then a request is at most 4 KiB");
    } else if (result == SF_PARSE_TOO_LONG) {
        status = SF_REFUSE(call, TOO_LONG, "a request is at most %zu bytes", limit);
    } else if (expected[call->reply.style] != NULL) {
        status = SF_REFUSE(call, INVALID, "the request is not %s", expected[call->reply.style]);
    } else {
        warn_of_http();
        return;
    }
    sf_reply_error(&call->reply, status, call->error->message);
}

/* ---- Replies and the log ---- */

/* Does the command read what a change could alter? */
static bool reads_filters(const struct sf_command *command)
{
    return command != NULL && command->verb->access == SF_ACCESS_READ &&
           (command->verb->traits & SF_NOT_QUEUED) == 0;
}

/* After the command has run: must its reply wait for the log? A change's must. So must a read's
 * behind a change in the same EXEC, since that read cannot be run again. */
static bool must_hold_reply(const struct sf_turn *turn, const struct sf_command *command)
{
    const struct sf_session *session = turn->session;
    return !turn->is_unlogged && (command->verb->access == SF_ACCESS_WRITE ||
                                  (sf_held_has_change(&session->held) && reads_filters(command) &&
                                   session->transaction.state == SF_MULTI_RUNNING));
}

/* Must the request wait, since it could see a change of this session's that is then rolled back?
 * Batched lookups are answered on a guess instead, unless later changes might go to a staged
 * filter, which no rollback reaches. A transaction cannot stop halfway. */
static bool must_await_log(const struct sf_turn *turn, bool batched)
{
    const struct sf_session *session = turn->session;
    if (!sf_held_has_change(&session->held) || session->transaction.state != SF_MULTI_NONE)
        return false;
    if (!batched && session->held.guessed_from != NULL)
        return true;
    return reads_filters(turn->call.command) && (!batched || session->staged != NULL);
}

/* ---- Requests in a batch ---- */

/* Can the call be batched? An unusual request runs alone, so that it gets its own error. */
SF_INLINE bool suits_batch(const struct sf_turn *turn)
{
    const struct sf_command *command = turn->call.command;
    const struct sf_session *session = turn->session;
    const struct sf_request *request = &turn->call.request;
    if (command == NULL || command->form == NULL || !sf_verb_takes(command->verb, request->count))
        return false;
    const struct sf_span *last = &request->args[request->count - 1];
    size_t extent = (size_t)(last->ptr + last->len - request->args[1].ptr);
    return request->count <= SF_BATCH_MAX && extent <= SF_SLICE_BYTES && !session->wrong_database &&
           session->access >= command->verb->access && !turn->cut_short && !turn->quoted &&
           (session->transaction.state == SF_MULTI_NONE ||
            session->transaction.state == SF_MULTI_RUNNING);
}

/* The keywords gather in the service's arrays, and *portion is that of their filter. False if the
 * batch is full or of another kind, or if a range or its length makes the call run alone. */
SF_INLINE bool join_batch(const struct sf_turn *turn, struct sf_batch *batch,
                          struct sf_portion *portion)
{
    const struct sf_command *command = turn->call.command;
    const struct sf_request *request = &turn->call.request;
    struct sf_service *service = turn->session->service;
    size_t count = request->count - 1;
    if (batch->requests == 0) {
        batch->command = command;
        batch->form = command->form;
        batch->reply.style = request->style;
        batch->name = request->args[0];
        batch->count = 0;
        *portion = sf_session_portion(turn->session, batch->name);
    } else if (batch->command != command || batch->reply.style != request->style ||

               request->args[0].ptr - batch->name.ptr > SF_SLICE_BYTES ||
               !sf_span_equal(batch->name, request->args[0])) {
        return false;
    }
    if (batch->count + count > portion->keywords)
        return false;
    if (SF_UNLIKELY(batch->form->reply == SF_MATCHES_IN_TEXT) &&
        SF_MAX((size_t)(request->args[1].ptr - batch->name.ptr), request->args[1].len) >
            portion->text_bytes)
        return false;
    if (SF_UNLIKELY(portion->match == SF_MATCH_ADDRESS) &&
        sf_keywords_find_range(portion->match, request->args + 1, count) < count)
        return false;

    struct sf_span *keywords = service->keywords + batch->count;
    if (count == 1)
        *keywords = request->args[1];
    else
        memcpy(keywords, request->args + 1, count * sizeof *keywords);
    batch->count += count;
    service->sizes[batch->requests++] = count;
    return true;
}

/* Answers each request and empties the batch. False if they must all be run again later. `start`
 * points to the first request in the input. */
static bool run_batch(struct sf_turn *turn, struct sf_batch *batch, const char *start)
{
    struct sf_session *session = turn->session;
    struct sf_call *call = &turn->call;
    SF_ASSERT(session->continuation.resume == NULL && batch->count <= SF_BATCH_MAX);
    bool writes = batch->command->verb->access == SF_ACCESS_WRITE;
    if (!writes && sf_held_has_change(&session->held) &&
        session->transaction.state == SF_MULTI_NONE)
        sf_held_guess(session, batch->reply.out, start);
    size_t replied = batch->reply.out->len;
    call->error->message[0] = '\0';
    turn->is_unlogged = false;
    enum sf_status status = sf_staging_note(session, batch, batch->form->run(call, batch));
    sf_turn_clock(turn, batch->command, batch->name);
    SF_ASSERT(status == SF_OK || batch->reply.out->len == replied);
    if (status == SF_LATER)
        return false;

    for (size_t i = 0; status != SF_OK && i < batch->requests; i++)
        sf_reply_error(&batch->reply, status, call->error->message);
    if (must_hold_reply(turn, batch->command))
        sf_held_note(session, &batch->reply, replied, batch->requests);
    call->budget -= writes ? SF_COST_COMMAND : 0;
    session->service->counts.requests += batch->requests;
    batch->requests = 0;
    return true;
}

/* ---- Requests alone ---- */

/* Sets *held if the reply, even an error, must wait for the log. */
static enum sf_status dispatch(struct sf_turn *turn, enum sf_parse result, bool *held)
{
    struct sf_session *session = turn->session;
    struct sf_call *call = &turn->call;
    if (session->held.lost != NULL)
        return SF_REFUSE(call, IO, "%s", session->held.lost);
    sf_handler *run = session->continuation.resume;
    if (run == NULL) {
        enum sf_status status = result == SF_PARSED ? sf_turn_admit(turn)
                                                    : sf_staging_note(session, NULL, SF_NO_MEMORY);
        if (sf_transaction_captures(call, status))
            return sf_transaction_queue(call, status);
        if (status != SF_OK)
            return status;
        run = call->command->run;
    } else if (result != SF_PARSED) {
        return sf_call_yield(call); /* its work may be done, so it tries again for its words */
    }
    turn->is_unlogged = false;
    enum sf_status status = run(call);
    *held = must_hold_reply(turn, call->command);
    return status;
}

/* False if it is to be run again. */
static bool run_alone(struct sf_turn *turn, enum sf_parse result)
{
    struct sf_session *session = turn->session;
    struct sf_call *call = &turn->call;
    const struct sf_request *request = &call->request;
    size_t start = call->reply.out->len;
    bool held = false;
    call->budget -= SF_COST_COMMAND;
    call->error->message[0] = '\0';
    enum sf_status status = dispatch(turn, result, &held);
    sf_turn_clock(turn, call->command, request->count > 0 ? request->args[0] : sf_span_of(""));
    SF_ASSERT(status == SF_OK || call->reply.out->len == start);

    bool answered = status != SF_LATER;
    if (answered && status != SF_OK)
        sf_reply_error(&call->reply, status, call->error->message);
    if (held && (answered || session->continuation.count > 0))
        sf_held_note(session, &call->reply, start, answered);
    if (answered) {
        sf_continuation_free(&session->continuation);
        session->held.lost = NULL;
        session->service->counts.requests++;
    }
    return answered;
}

/* ---- A turn ---- */

static bool turn_is_over(const struct sf_turn *turn)
{
    size_t replied = turn->call.reply.out->len;
    /* Nothing comes between the requests of a transaction, short of a huge reply or a stall. */
    if (turn->session->transaction.state == SF_MULTI_RUNNING)
        return replied > EXEC_REPLY_BYTES || sf_turn_is_late(turn);
    return turn->call.budget <= 0 || replied > TURN_REPLY_BYTES || sf_turn_is_late(turn);
}

/* Returns SF_NEEDS_INPUT also when EXEC has a queue to run. */
static enum sf_pause run_stream(struct sf_turn *turn, struct sf_span *in, bool ended)
{
    struct sf_session *session = turn->session;
    struct sf_call *call = &turn->call;
    struct sf_batch batch = {.reply.out = call->reply.out,
                             .keywords = session->service->keywords,
                             .results = session->service->results,
                             .sizes = session->service->sizes};
    struct sf_portion portion = {0};
    struct sf_span rest = *in;
    for (;;) {
        struct sf_span before = rest;
        enum sf_parse result = rest.len > 0 ? read_request(turn, &rest, ended) : SF_PARSE_PARTIAL;
        bool batched = result == SF_PARSED && suits_batch(turn);
        if (batched && batch.requests > 0 && join_batch(turn, &batch, &portion))
            continue;

        if (batch.requests > 0) {
            if (!run_batch(turn, &batch, in->ptr)) {
                sf_parser_restart(&session->parser);
                return SF_WAITING;
            }
            *in = before;
        }
        if (result == SF_PARSE_PARTIAL && (rest.len == 0 || !ended))
            return SF_NEEDS_INPUT;
        if (turn_is_over(turn) || must_await_log(turn, batched))
            return SF_YIELDED;
        if (batched && join_batch(turn, &batch, &portion))
            continue;
        if (batched && must_await_log(turn, false))
            return SF_YIELDED;

        call->reply.style = call->request.style;
        if (result != SF_PARSED && result != SF_PARSE_NO_MEMORY) {
            reject_stream(call, result);
            return SF_FINISHED;
        }
        bool blank = result == SF_PARSED && call->request.verb.ptr == NULL;
        bool was_running = session->transaction.state == SF_MULTI_RUNNING;
        turn->bytes = (struct sf_span){before.ptr, before.len - rest.len};
        if (!blank && !run_alone(turn, result))
            return call->yielded ? SF_YIELDED : SF_WAITING;
        *in = rest;
        if (session->finished)
            return SF_FINISHED;
        if (!was_running && session->transaction.state == SF_MULTI_RUNNING)
            return SF_NEEDS_INPUT;
    }
}

/* Runs what is left of EXEC's queue. SF_NEEDS_INPUT at its end. */
static enum sf_pause run_queue(struct sf_turn *turn)
{
    struct sf_transaction *transaction = &turn->session->transaction;
    struct sf_catalog *catalog = &turn->session->service->store->catalog;
    struct sf_span queue = sf_buffer_span(&transaction->queue);
    sf_span_take(&queue, transaction->done);
    uint64_t until = turn->until;
    turn->until = turn->now + (transaction->writes ? WRITING_EXEC_MS : READING_EXEC_MS);
    catalog->expiry_held_at = transaction->began; /* so that it sees no filter vanish */
    enum sf_pause pause = run_stream(turn, &queue, false);
    catalog->expiry_held_at = 0;
    turn->until = until;
    transaction->done = transaction->queue.len - queue.len;
    SF_ASSERT(pause != SF_NEEDS_INPUT || queue.len == 0);
    if (pause == SF_NEEDS_INPUT)
        sf_transaction_end(transaction);
    return pause;
}

static enum sf_pause run_turn(struct sf_turn *turn, struct sf_span *in, bool ended)
{
    const struct sf_transaction *transaction = &turn->session->transaction;
    enum sf_pause pause;
    do {
        if (transaction->state == SF_MULTI_RUNNING && (pause = run_queue(turn)) != SF_NEEDS_INPUT)
            return pause;
        pause = run_stream(turn, in, ended);
    } while (transaction->state == SF_MULTI_RUNNING);
    return pause;
}

enum sf_pause sf_session_run(struct sf_session *session, struct sf_span *in, bool ended,
                             struct sf_buffer *out)
{
    struct sf_service *service = session->service;
    if (!sf_held_release(session, in, out) || sf_session_is_waiting(session))
        return SF_WAITING;
    if (session->finished)
        return SF_FINISHED;
    if (in->len == 0 && session->transaction.state != SF_MULTI_RUNNING)
        return ended ? SF_FINISHED : SF_NEEDS_INPUT;

    struct sf_error error;
    struct sf_turn turn = {.call = {.keyspace = &sf_daemon_keyspace,
                                    .reply.out = out,
                                    .error = &error,
                                    .continuation = &session->continuation,
                                    .budget = SF_TURN_BUDGET},
                           .session = session,
                           .now = sf_steady_clock()};
    turn.until = turn.now + TURN_MS;
    enum sf_pause pause = run_turn(&turn, in, ended);
    SF_ASSERT(pause != SF_NEEDS_INPUT || session->continuation.resume == NULL);
    if (service->words.capacity > KEPT_WORDS)
        sf_words_free(&service->words);

    if (sf_held_withhold(session, in, out))
        return SF_WAITING;
    return pause == SF_NEEDS_INPUT && ended ? SF_FINISHED : pause;
}
