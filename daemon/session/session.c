#include "daemon/session/session.h"

#include "daemon/base/messages.h"
#include "daemon/command/redis/transaction.h"
#include "daemon/command/slices.h"
#include "daemon/command/staging.h"
#include "daemon/command/wait.h"
#include "daemon/session/batch.h"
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

static void forget_progress(struct sf_progress *progress)
{
    sf_buffer_free(&progress->text);
    sf_buffer_free(&progress->name);
    sf_buffer_free(&progress->state);
    *progress = (struct sf_progress){0};
}

void sf_session_close(struct sf_session *session)
{
    sf_ticket_abandon(session);
    sf_slices_end(session);
    sf_staging_discard(session);
    sf_backup_end(session->backup);
    session->backup = NULL;
    sf_transaction_end(&session->transaction);
    sf_held_free(session);
    forget_progress(&session->progress);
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

bool sf_session_blocks_writers(const struct sf_session *session)
{
    return sf_slices_hold_filter(session->slices);
}

size_t sf_session_bytes(const struct sf_session *session)
{
    return session->transaction.queue.cap + session->progress.text.cap +
           session->progress.state.cap + session->held.replies.cap + session->held.parts.cap +
           sf_staging_bytes(session);
}

/* ---- From bytes to a call ---- */

static enum sf_parse read_line(struct sf_call *call, struct sf_span *in, bool ended)
{
    struct sf_session *session = call->session;
    struct sf_request *request = &call->request;
    struct sf_span tail;
    enum sf_parse result = sf_line_parse(&session->parser, in, ended, request, &tail);
    if (result != SF_PARSED || request->verb.ptr == NULL)
        return result;

    const struct sf_command *command = sf_command_find(request->verb, false);
    call->command = command;
    call->cut_short = in->ptr[-1] != '\n';
    if (SF_UNLIKELY(command == NULL))
        return sf_line_is_http(request->verb, tail) ? SF_PARSE_BROKEN : SF_PARSED;

    const struct sf_verb *verb = command->verb;
    result = sf_line_split(&session->parser, tail, verb->most == SF_REST ? (size_t)verb->least : 0,
                           request);
    if (SF_UNLIKELY(command->dialects & SF_INLINE_RESP)) {
        request->style = session->resp;
        call->quoted = memmem(tail.ptr, tail.len, " \"", 2) || memmem(tail.ptr, tail.len, " '", 2);
    }
    return result;
}

/* A request that is under way ends with the rights that it began with. */
static void review_access(struct sf_session *session)
{
    const struct sf_service *service = session->service;
    if (session->ticket != NULL || session->slices != NULL)
        return;
    session->tokens_serial = service->tokens_serial;
    if (session->token.len == 0)
        return;
    session->access = sf_tokens_check(&service->tokens, sf_buffer_span(&session->token));
    sf_parser_restart(&session->parser); /* its limit may change */
}

static enum sf_parse read_request(struct sf_call *call, struct sf_span *in, bool ended)
{
    struct sf_session *session = call->session;
    struct sf_parser *parser = &session->parser;
    call->command = NULL;
    call->cut_short = call->quoted = false;
    if (SF_UNLIKELY(session->tokens_serial != call->service->tokens_serial))
        review_access(session);
    parser->limit =
        session->access == SF_ACCESS_NONE ? UNAUTHENTICATED_REQUEST_MAX : SF_REQUEST_MAX;

    if (SF_UNLIKELY(session->slices != NULL)) {
        sf_slices_skip_request(call, in);
        return SF_PARSED;
    }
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
        return read_line(call, in, ended);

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
    struct sf_session *session = call->session;
    size_t limit = session->parser.limit;
    session->finished = true;

    enum sf_status code;
    if (result == SF_PARSE_PARTIAL) {
        code = SF_REFUSE(call, INVALID, "the input ends in the middle of a request");
    } else if (result == SF_PARSE_TOO_LONG && limit == UNAUTHENTICATED_REQUEST_MAX) {
        code = sf_call_deny(call, "NOAUTH",
                            "authenticate first: until then a request is at most 4 KiB");
    } else if (result == SF_PARSE_TOO_LONG) {
        code = SF_REFUSE(call, TOO_LONG, "a request is at most %zu bytes", limit);
    } else if (expected[call->reply.style] != NULL) {
        code = SF_REFUSE(call, INVALID, "the request is not %s", expected[call->reply.style]);
    } else {
        warn_of_http();
        return;
    }
    sf_call_reply_error(call, &call->reply, code);
}

/* ---- Running calls ---- */

/* Sets *held if the reply, even an error, must wait for the log. */
static enum sf_status dispatch(struct sf_call *call, enum sf_parse result, bool *held)
{
    struct sf_session *session = call->session;
    if (session->ticket != NULL)
        return sf_ticket_collect(call);
    if (session->progress.lost != NULL)
        return SF_REFUSE(call, IO, "%s", session->progress.lost);
    if (session->slices == NULL) {
        enum sf_status code =
            result == SF_PARSED ? sf_call_admit(call) : sf_call_status(call, SF_NO_MEMORY);
        if (sf_transaction_captures(call, code))
            return sf_transaction_queue(call, code);
        if (code != SF_OK)
            return code;
    }
    call->staged = false;
    enum sf_status code =
        session->slices != NULL ? sf_slices_resume(call) : call->command->run(call);
    *held = sf_reply_awaits_log(call, call->command);
    return code;
}

/* Runs a request that is no part of a batch. False if it is to be run again. */
static bool run_alone(struct sf_call *call, enum sf_parse result)
{
    struct sf_session *session = call->session;
    const struct sf_request *request = &call->request;
    size_t start = call->reply.out->len;
    bool held = false;
    call->budget -= SF_COST_COMMAND;
    enum sf_status code = dispatch(call, result, &held);
    sf_call_clock(call, call->command, request->count > 0 ? request->args[0] : sf_span_of(""));

    bool answered = code != SF_LATER;
    if (answered && code != SF_OK)
        sf_call_reply_error(call, &call->reply, code);
    if (held && (answered || session->progress.count > 0))
        sf_held_note(session, &call->reply, start, answered);
    if (answered) {
        forget_progress(&session->progress);
        call->service->counts.requests++;
    }
    return answered;
}

static bool turn_is_over(const struct sf_call *call)
{
    /* Nothing comes between the requests of a transaction, short of a huge reply or a stall. */
    if (call->session->transaction.state == SF_MULTI_RUNNING)
        return call->reply.out->len > EXEC_REPLY_BYTES || sf_call_is_late(call);
    return call->budget <= 0 || call->reply.out->len > TURN_REPLY_BYTES || sf_call_is_late(call);
}

/* Must the request wait, since it could see a change of this session's that is then rolled back?
 * Batched lookups are answered on a guess instead, unless later changes might go to a staged
 * filter, which no rollback reaches. A transaction cannot stop halfway. */
static bool must_await_log(const struct sf_call *call, bool batched)
{
    const struct sf_session *session = call->session;
    const struct sf_command *command = call->command;
    if (!sf_held_has_change(&session->held) || session->transaction.state != SF_MULTI_NONE)
        return false;
    if (!batched && session->held.guessed_from != NULL)
        return true;
    bool reads = command != NULL && command->verb->access == SF_ACCESS_READ &&
                 (command->dialects & SF_NOT_QUEUED) == 0;
    return reads && (!batched || session->staged != NULL);
}

/* *in moves past a request only when it has been answered, so one that must wait is simply parsed
 * again. Returns SF_NEEDS_INPUT also when EXEC has a queue to run. */
static enum sf_pause run_stream(struct sf_call *call, struct sf_span *in, bool ended)
{
    struct sf_session *session = call->session;
    struct sf_batch batch = {0};
    struct sf_span rest = *in;
    for (;;) {
        struct sf_span before = rest;
        enum sf_parse result = rest.len > 0 ? read_request(call, &rest, ended) : SF_PARSE_PARTIAL;
        bool batched = result == SF_PARSED && sf_batch_suits(call);
        if (batched && batch.requests > 0 && sf_batch_add(&batch, call))
            continue;

        if (batch.requests > 0) {
            if (!sf_batch_run(&batch, call, in->ptr)) {
                sf_parser_restart(&session->parser);
                return SF_WAITING;
            }
            *in = before;
        }
        if (result == SF_PARSE_PARTIAL && (rest.len == 0 || !ended))
            return SF_NEEDS_INPUT;
        if (turn_is_over(call) || must_await_log(call, batched))
            return SF_YIELDED;
        if (batched && sf_batch_add(&batch, call))
            continue;
        if (batched && must_await_log(call, false))
            return SF_YIELDED;

        call->reply.style = call->request.style;
        if (result != SF_PARSED && result != SF_PARSE_NO_MEMORY) {
            reject_stream(call, result);
            return SF_FINISHED;
        }
        bool blank = result == SF_PARSED && call->request.verb.ptr == NULL;
        bool was_running = session->transaction.state == SF_MULTI_RUNNING;
        call->bytes = (struct sf_span){before.ptr, before.len - rest.len};
        if (!blank && !run_alone(call, result))
            return call->yielded ? SF_YIELDED : SF_WAITING;
        *in = rest;
        if (session->finished)
            return SF_FINISHED;
        if (!was_running && session->transaction.state == SF_MULTI_RUNNING)
            return SF_NEEDS_INPUT;
    }
}

static enum sf_pause run_streams(struct sf_call *call, struct sf_span *in, bool ended)
{
    struct sf_transaction *transaction = &call->session->transaction;
    enum sf_pause pause;
    do {
        if (transaction->state == SF_MULTI_RUNNING) {
            struct sf_span queue = sf_buffer_span(&transaction->queue);
            sf_span_take(&queue, transaction->done);
            uint64_t until = call->until;
            call->until = call->now + (transaction->writes ? WRITING_EXEC_MS : READING_EXEC_MS);
            sf_store_hold_expiry(call->service->store, transaction->began);
            pause = run_stream(call, &queue, false);
            sf_store_hold_expiry(call->service->store, 0);
            transaction->done = transaction->queue.len - queue.len;
            if (pause != SF_NEEDS_INPUT)
                return pause;
            sf_transaction_end(transaction);
            call->until = until;
        }
        pause = run_stream(call, in, ended);
    } while (transaction->state == SF_MULTI_RUNNING);
    return pause;
}

enum sf_pause sf_session_run(struct sf_session *session, struct sf_span *in, bool ended,
                             struct sf_buffer *out)
{
    struct sf_service *service = session->service;
    if (!sf_held_release(session, in, out) || sf_ticket_is_open(session))
        return SF_WAITING;
    if (session->finished)
        return SF_FINISHED;
    if (in->len == 0 && session->transaction.state != SF_MULTI_RUNNING)
        return ended ? SF_FINISHED : SF_NEEDS_INPUT;

    struct sf_error error;
    struct sf_call call = {.session = session,
                           .service = service,
                           .reply.out = out,
                           .error = &error,
                           .budget = SF_TURN_BUDGET,
                           .now = sf_steady_clock()};
    call.until = call.now + TURN_MS;
    enum sf_pause pause = run_streams(&call, in, ended);
    if (service->words.capacity > KEPT_WORDS)
        sf_words_free(&service->words);

    if (sf_held_withhold(session, in, out))
        return SF_WAITING;
    return pause == SF_NEEDS_INPUT && ended ? SF_FINISHED : pause;
}
