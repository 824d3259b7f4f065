#include "module/call.h"

#include "common/base/alloc.h"
#include "module/ballast.h"
#include "module/type.h"

/* The limit is on work and not on time, so that every server gives one verdict on a command. */
enum { STEPS_MAX = 1 << 24, STEPS_AN_ARGUMENT = 8, ARGUMENT_BYTES_A_STEP = 8 };

/* ---- Replies ---- */

/* The API takes a reply one element at a time, in the order in which RESP has them. */
static void relay(sf_context *context, struct sf_buffer *resp)
{
    for (char *at = resp->data, *end = at + resp->len; at < end; at += 2) {
        char sigil = *at++, *text = at;
        uint64_t number = 0;
        for (; *at != '\r'; at++)
            number = number * 10 + (uint64_t)(*at - '0');
        *at = '\0';

        if (sigil == ':')
            sf_host.ReplyWithLongLong(context, (long long)number);
        else if (sigil == '#')
            sf_host.ReplyWithBool(context, *text == 't');
        else if (sigil == '+')
            sf_host.ReplyWithSimpleString(context, text);
        else if (sigil == '-')
            sf_host.ReplyWithError(context, text);
        else if (sigil == '*')
            sf_host.ReplyWithArray(context, (long)number);
        else if (sigil == '%')
            sf_host.ReplyWithMap(context, (long)number);
        else if (sigil == '_' || *text == '-')
            sf_host.ReplyWithNull(context);
        else {
            sf_host.ReplyWithStringBuffer(context, at + 2, (size_t)number);
            at += 2 + number;
        }
    }
}

static void send_reply(struct sf_module_call *own, enum sf_status status)
{
    struct sf_call *call = &own->call;
    struct sf_buffer *out = call->reply.out;
    SF_ASSERT(status != SF_LATER);
    if (status != SF_OK && call->work->steps > call->work->limit)
        status = SF_REFUSE(call, TOO_LONG,
                           "a command may take at most %d steps of work; send this one in parts",
                           STEPS_MAX);
    if (status != SF_OK) {
        sf_buffer_free(out);
        sf_reply_error(&call->reply, status, call->error->message);
    }
    if (out->failed)
        sf_host.ReplyWithError(own->context, "ERR no-memory there is no memory for the reply");
    else
        relay(own->context, out);
    sf_buffer_free(out);
}

/* ---- A whole call ---- */

static enum sf_status open_and_run(struct sf_module_call *own)
{
    struct sf_call *call = &own->call;
    if (call->command->verb->filters == 0)
        return call->command->run(call);
    int mode = SF_OPEN_READ | (sf_command_changes(call->command) ? SF_OPEN_WRITE : 0);
    own->key = sf_host.OpenKey(own->context, own->strings[0], mode);
    own->value = sf_value_at(own->key);
    enum sf_status status = call->command->run(call);
    sf_host.CloseKey(own->key);
    return status;
}

static enum sf_status take_arguments_and_run(struct sf_module_call *own, const char *name)
{
    struct sf_call *call = &own->call;
    size_t count = call->request.count;
    if (!sf_verb_takes(call->command->verb, count))
        return SF_REFUSE(call, REDIS_ERROR, SF_REDIS_WRONG_ARITY, name);
    if (!sf_work_add(call->work, count * STEPS_AN_ARGUMENT))
        return SF_OVERFLOW;
    struct sf_span few[SF_FEW_ARGUMENTS];
    struct sf_span *args = count <= SF_COUNT(few) ? few : sf_malloc(count * sizeof *args);
    if (args == NULL)
        return SF_NO_MEMORY;
    uint64_t steps = 0;
    for (size_t i = 0; i < count; i++) {
        args[i] = sf_host_span(own->strings[i]);
        steps += args[i].len / ARGUMENT_BYTES_A_STEP;
    }
    call->request.args = args;
    enum sf_status status = sf_work_add(call->work, steps) ? open_and_run(own) : SF_OVERFLOW;
    call->request.args = NULL;
    if (args != few)
        free(args);
    return status;
}

void sf_module_run(sf_context *context, const struct sf_module_command *command, sf_string **argv,
                   int argc)
{
    struct sf_error error;
    struct sf_buffer out = {0};
    struct sf_continuation continuation = {0};
    struct sf_work work = {0};
    bool is_resp3 = (sf_host.GetContextFlags(context) & SF_CONTEXT_RESP3) != 0;
    struct sf_module_call own = {
        .call = {.keyspace = &sf_module_keyspace,
                 .command = command->command,
                 .request.count = (size_t)argc - 1,
                 .reply = {&out, is_resp3 ? SF_STYLE_RESP3 : SF_STYLE_RESP2},
                 .error = &error,
                 .continuation = &continuation,
                 .work = &work},
        .context = context,
        .strings = argv + 1};
    error.message[0] = '\0';
    work.limit = sf_module_is_replayed(&own) ? UINT64_MAX : STEPS_MAX;
    enum sf_status status = take_arguments_and_run(&own, command->name);
    sf_continuation_free(&continuation);
    send_reply(&own, status);
    sf_ballast_adjust();
    if (own.changed) {
        sf_host.SignalModifiedKey(context, argv[1]);
        sf_host.NotifyKeyspaceEvent(context, SF_EVENT_OF_MODULE, command->name, argv[1]);
    }
}
