/* The commands about the connection itself, and what Redis clients ask before they start. */
#include "common/base/system.h"
#include "daemon/command/handlers.h"
#include "proto/telnet.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

enum { WRONG_TOKENS_MAX = 3 };

static enum sf_status authenticate(struct sf_call *call, struct sf_span token)
{
    struct sf_service *service = sf_service_of(call);
    struct sf_session *session = sf_session_of(call);
    if (service->settings->auth_file == NULL)
        return SF_OK;
    enum sf_access access = sf_tokens_check(&service->tokens, token);
    if (access == SF_ACCESS_NONE) {
        service->counts.bad_tokens++;
        session->finished = ++session->wrong_tokens >= WRONG_TOKENS_MAX;
        if (session->finished)
            sf_call_audit(call, SF_OK, SF_EVENT_WRONG_TOKENS, sf_span_of(""));
        return sf_call_deny(call, "WRONGPASS", "the token is not valid");
    }
    struct sf_buffer copy = {0};
    sf_buffer_add(&copy, token.ptr, token.len);
    if (copy.failed)
        return SF_NO_MEMORY;
    sf_buffer_free(&session->token);
    session->token = copy;
    session->access = access;
    return SF_OK;
}

/* Redis clients may put a user name before the token; it is ignored. */
enum sf_status sf_run_auth(struct sf_call *call)
{
    return sf_call_ok(call, authenticate(call, call->request.args[call->request.count - 1]));
}

enum sf_status sf_run_echo(struct sf_call *call)
{
    sf_reply_string(&call->reply, call->request.args[0]);
    return SF_OK;
}

enum sf_status sf_run_ping(struct sf_call *call)
{
    if (call->request.count > 0)
        return sf_run_echo(call);
    sf_reply_status(&call->reply, "PONG");
    return SF_OK;
}

enum sf_status sf_run_quit(struct sf_call *call)
{
    if (sf_style_is_resp(call->reply.style))
        sf_reply_status(&call->reply, "OK");
    sf_session_of(call)->finished = true;
    return SF_OK;
}

enum sf_status sf_run_telnet(struct sf_call *call)
{
    sf_session_of(call)->finished = !sf_telnet_answer(call->reply.out, call->request.verb);
    return SF_OK;
}

enum sf_status sf_run_select(struct sf_call *call)
{
    /* Some clients report the refusal and go on, taking database 0 for their own. */
    sf_session_of(call)->wrong_database = !sf_span_is(call->request.args[0], "0");
    if (sf_session_of(call)->wrong_database)
        return SF_REFUSE(call, REDIS_ERROR, "ERR DB index is out of range");
    return sf_call_ok(call, SF_OK);
}

static enum sf_status name_session(struct sf_call *call, struct sf_span name)
{
    if (name.len > 0 && !sf_name_is_valid(name))
        return SF_REFUSE(call, REDIS_ERROR,
                         "ERR Client names cannot contain spaces, newlines or special characters.");
    char *copy = NULL;
    if (name.len > 0 && (copy = sf_span_copy(name)) == NULL)
        return SF_NO_MEMORY;
    free(sf_session_of(call)->name);
    sf_session_of(call)->name = copy;
    return SF_OK;
}

static void reply_pair(const struct sf_reply *reply, const char *key, const char *value)
{
    sf_reply_text(reply, key);
    sf_reply_text(reply, value);
}

static void reply_numbered(const struct sf_reply *reply, const char *key, uint64_t value)
{
    sf_reply_text(reply, key);
    sf_reply_number(reply, value);
}

static void reply_modules(const struct sf_reply *reply)
{
    sf_reply_array(reply, 1);
    sf_reply_map(reply, 2);
    reply_pair(reply, "name", "bf");
    reply_numbered(reply, "ver", SF_REDISBLOOM_VERSION);
}

static enum sf_status take_hello_options(struct sf_call *call)
{
    const struct sf_span *args = call->request.args;
    size_t count = call->request.count;
    const struct sf_span *token = NULL;
    const struct sf_span *name = NULL;
    for (size_t i = 1; i < count; i++) {
        if (sf_span_is(args[i], "AUTH") && i + 2 < count)
            token = &args[i += 2];
        else if (sf_span_is(args[i], "SETNAME") && i + 1 < count)
            name = &args[++i];
        else
            return SF_REFUSE(call, REDIS_ERROR, "ERR Syntax error in HELLO option %s",
                             sf_quote(args[i]).text);
    }
    enum sf_status status = token != NULL ? authenticate(call, *token) : SF_OK;
    if (status == SF_OK && sf_session_of(call)->access == SF_ACCESS_NONE)
        return sf_call_deny(call, "NOAUTH",
                            "authentication required: send HELLO 3 AUTH default TOKEN");
    return status == SF_OK && name != NULL ? name_session(call, *name) : status;
}

enum sf_status sf_run_hello(struct sf_call *call)
{
    struct sf_session *session = sf_session_of(call);
    uint64_t version = session->resp == SF_STYLE_RESP3 ? 3 : 2;
    if (call->request.count > 0 && !sf_parse_u64(call->request.args[0], &version))
        return SF_REFUSE(call, REDIS_ERROR,
                         "ERR Protocol version is not an integer or out of range");
    if (version != 2 && version != 3)
        return SF_REFUSE(call, REDIS_ERROR, "NOPROTO unsupported protocol version");
    enum sf_status status = take_hello_options(call);
    if (status != SF_OK)
        return status;

    const struct sf_reply *reply = &call->reply;
    call->reply.style = session->resp = version == 3 ? SF_STYLE_RESP3 : SF_STYLE_RESP2;
    sf_reply_map(reply, 7);
    reply_pair(reply, "server", "redis");
    reply_pair(reply, "version", SF_REDIS_VERSION);
    reply_numbered(reply, "proto", version);
    reply_numbered(reply, "id", session->id);
    reply_pair(reply, "mode", "standalone");
    reply_pair(reply, "role", "master");
    sf_reply_text(reply, "modules");
    reply_modules(reply);
    return SF_OK;
}

enum sf_status sf_run_client(struct sf_call *call)
{
    const struct sf_session *session = sf_session_of(call);
    if (sf_call_is_subcommand(call, "SETNAME", 1, 1))
        return sf_call_ok(call, name_session(call, call->request.args[1]));
    if (sf_call_is_subcommand(call, "SETINFO", 2, 2))
        return sf_call_ok(call, SF_OK);

    if (sf_call_is_subcommand(call, "ID", 0, 0))
        sf_reply_number(&call->reply, session->id);
    else if (!sf_call_is_subcommand(call, "GETNAME", 0, 0))
        return sf_call_refuse_subcommand(call);
    else if (session->name != NULL)
        sf_reply_text(&call->reply, session->name);
    else
        sf_reply_nil(&call->reply);
    return SF_OK;
}

enum sf_status sf_run_module(struct sf_call *call)
{
    if (!sf_call_is_subcommand(call, "LIST", 0, 0))
        return sf_call_refuse_subcommand(call);
    reply_modules(&call->reply);
    return SF_OK;
}

/* Only the settings that redis-benchmark and redis-cli ask for. */
enum sf_status sf_run_config(struct sf_call *call)
{
    static const char *const names[] = {"save", "appendonly", "databases", NULL};
    const char *values[] = {
        "", sf_service_of(call)->settings->store.data_dir != NULL ? "yes" : "no", "1"};
    if (!sf_call_is_subcommand(call, "GET", 1, 1))
        return sf_call_refuse_subcommand(call);
    int setting = sf_parse_choice(call->request.args[1], names);
    sf_reply_map(&call->reply, setting >= 0);
    if (setting >= 0)
        reply_pair(&call->reply, names[setting], values[setting]);
    return SF_OK;
}

enum sf_status sf_run_time(struct sf_call *call)
{
    uint64_t now = sf_wall_clock();
    char seconds[24], microseconds[24];
    snprintf(seconds, sizeof seconds, "%" PRIu64, now / 1000);
    snprintf(microseconds, sizeof microseconds, "%" PRIu64, now % 1000 * 1000);
    sf_reply_array(&call->reply, 2);
    reply_pair(&call->reply, seconds, microseconds);
    return SF_OK;
}

/* A primary at offset 0, with no replicas. */
enum sf_status sf_run_role(struct sf_call *call)
{
    sf_reply_array(&call->reply, 3);
    reply_numbered(&call->reply, "master", 0);
    sf_reply_array(&call->reply, 0);
    return SF_OK;
}

/* READONLY and READWRITE tell a cluster whether its replicas may answer. */
enum sf_status sf_run_read_mode(struct sf_call *call)
{
    return sf_call_ok(call, SF_OK);
}
