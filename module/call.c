#include "module/call.h"

#include "common/base/alloc.h"
#include "common/base/clock.h"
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

static void send_reply(struct sf_module_call *call, enum sf_status code)
{
    struct sf_buffer *out = call->reply.out;
    if (code != SF_OK) {
        sf_buffer_free(out);
        if (call->verbatim)
            sf_reply_verbatim_error(&call->reply, call->error->message);
        else
            sf_reply_error(&call->reply, code, call->error->message);
    }
    if (out->failed)
        sf_host.ReplyWithError(call->context, "ERR no-memory there is no memory for the reply");
    else
        relay(call->context, out);
    sf_buffer_free(out);
}

enum sf_status sf_module_status(struct sf_module_call *call, enum sf_status status)
{
    if (status != SF_OK && call->work.steps > call->work.limit)
        return SF_DECLINE(call, TOO_LONG,
                          "a command may take at most %d steps of work; send this one in parts",
                          STEPS_MAX);
    if (status == SF_NO_MEMORY)
        sf_explain(call->error, status);
    return status;
}

enum sf_status sf_redisbloom_status(struct sf_module_call *call, enum sf_status status)
{
    call->verbatim = status == SF_INVALID;
    return sf_module_status(call, status);
}

enum sf_status sf_module_ok(struct sf_module_call *call, enum sf_status code)
{
    if (code == SF_OK)
        sf_reply_status(&call->reply, "OK");
    return code;
}

/* ---- Keys ---- */

static struct sf_value *value_at(sf_key *key)
{
    return sf_host.ModuleTypeGetType(key) == sf_value_type ? sf_host.ModuleTypeGetValue(key) : NULL;
}

enum sf_status sf_module_filter_of(struct sf_module_call *call, sf_key *key, struct sf_span name,
                                   struct sf_filter **filter)
{
    const struct sf_value *value = key == call->key ? call->value : value_at(key);
    *filter = value != NULL ? value->filter : NULL;
    if (value == NULL && sf_host.KeyType(key) != SF_KEY_IS_EMPTY)
        return SF_DECLINE_VERBATIM(call, SF_REDIS_WRONG_TYPE);
    if (value != NULL && *filter == NULL)
        return SF_DECLINE(call, BUSY,
                          "the filter %s has arrived only in part; if no load of it is under way, "
                          "drop it or import it again",
                          sf_quote(name).text);
    if (*filter != NULL && sf_filter_options(*filter)->ttl > 0)
        sf_filter_advance(*filter, sf_wall_clock());
    return SF_OK;
}

enum sf_status sf_module_find(struct sf_module_call *call, struct sf_filter **filter)
{
    enum sf_status code = sf_module_filter_of(call, call->key, call->request.args[0], filter);
    if (*filter != NULL && !sf_family_suits(call->command->family, *filter))
        return SF_DECLINE_VERBATIM(call, SF_REDIS_WRONG_TYPE);
    return code;
}

enum sf_status sf_module_require(struct sf_module_call *call, struct sf_filter **filter)
{
    enum sf_status code = sf_module_find(call, filter);
    if (code != SF_OK || *filter != NULL)
        return code;
    if (call->command->family != SF_FAMILY_OWN)
        return SF_DECLINE_VERBATIM(call, SF_REDISBLOOM_MISSING);
    return SF_DECLINE(call, NO_SUCH_FILTER, SF_NO_FILTER_NAMED,
                      sf_quote(call->request.args[0]).text);
}

enum sf_status sf_module_make(struct sf_module_call *call, const struct sf_filter_options *options,
                              struct sf_filter **filter)
{
    uint64_t secret = 0;
    *filter = NULL;
    if (!sf_options_given(options, SF_OPTION_SEED) && !sf_secret_get(options, &secret))
        return SF_FAIL_ERRNO(call->error, "cannot get a random seed");
    const char *doubt = sf_options_doubt(options);
    if (doubt != NULL)
        sf_host.Log(call->context, "warning", "filter %s: %s", sf_quote(call->request.args[0]).text,
                    doubt);
    /* Programs written for RedisBloom count on a filter that outgrows its capacity. A rate too low
     * for a ladder does without. */
    struct sf_filter_options growing = *options;
    growing.ladder = true;
    growing.given |= 1U << SF_OPTION_CAPACITY;
    if (call->command->family == SF_FAMILY_BLOOM && sf_options_check(&growing, NULL) == SF_OK)
        options = &growing;
    return sf_module_status(call, sf_filter_create(filter, options, secret, call->error));
}

bool sf_module_provide_value(struct sf_module_call *call)
{
    if (call->value == NULL && (call->value = sf_value_new()) != NULL)
        sf_host.ModuleTypeSetValue(call->key, sf_value_type, call->value);
    return call->value != NULL;
}

void sf_module_replicate_chunk(const struct sf_module_call *call, const char *iterator,
                               struct sf_span chunk)
{
    sf_host.Replicate(call->context, SF_LOADCHUNK, "scb", call->strings[0], iterator, chunk.ptr,
                      chunk.len);
}

static void replicate_piece(void *context, struct sf_span piece)
{
    const struct sf_module_call *call = context;
    sf_module_replicate_chunk(call, sf_secret_iterator(call->value->filter), piece);
}

/* A replica that made the filter itself would have another seed, or after a trim other widths. */
enum sf_status sf_module_put(struct sf_module_call *call, struct sf_filter *filter)
{
    if (!sf_module_provide_value(call)) {
        sf_filter_free(filter);
        return sf_module_status(call, SF_NO_MEMORY);
    }
    sf_value_install(call->value, filter);
    sf_filter_pieces(filter, replicate_piece, call);
    call->changed = true;
    return SF_OK;
}

/* ---- A whole call ---- */

bool sf_module_is_replayed(const struct sf_module_call *call)
{
    return (sf_host.GetContextFlags(call->context) &
            (SF_CONTEXT_FROM_PRIMARY | SF_CONTEXT_LOADING)) != 0;
}

static enum sf_status open_and_run(struct sf_module_call *call)
{
    const struct sf_module_command *command = call->command;
    size_t count = call->request.count;
    if (!sf_verb_takes(command->verb, count))
        return SF_DECLINE_VERBATIM(call, SF_REDIS_WRONG_ARITY, command->name);
    if (!sf_work_add(&call->work, count * STEPS_AN_ARGUMENT))
        return sf_module_status(call, SF_OVERFLOW);
    struct sf_span few[SF_FEW_ARGUMENTS];
    struct sf_span *args = count <= SF_COUNT(few) ? few : sf_malloc(count * sizeof *args);
    if (args == NULL)
        return sf_module_status(call, SF_NO_MEMORY);
    uint64_t steps = 0;
    for (size_t i = 0; i < count; i++) {
        args[i] = sf_host_span(call->strings[i]);
        steps += args[i].len / ARGUMENT_BYTES_A_STEP;
    }
    call->request.args = args;

    int mode = SF_OPEN_READ | (command->changes ? SF_OPEN_WRITE : 0);
    call->key = sf_host.OpenKey(call->context, call->strings[0], mode);
    call->value = value_at(call->key);
    call->has_other_type = call->value == NULL && sf_host.KeyType(call->key) != SF_KEY_IS_EMPTY;
    enum sf_status code =
        sf_work_add(&call->work, steps) ? command->run(call) : sf_module_status(call, SF_OVERFLOW);
    sf_host.CloseKey(call->key);
    call->request.args = NULL;
    if (args != few)
        free(args);
    return code;
}

void sf_module_run(sf_context *context, const struct sf_module_command *command, sf_string **argv,
                   int argc)
{
    struct sf_error error;
    struct sf_buffer out = {0};
    bool is_resp3 = (sf_host.GetContextFlags(context) & SF_CONTEXT_RESP3) != 0;
    struct sf_module_call call = {.context = context,
                                  .command = command,
                                  .strings = argv + 1,
                                  .request.count = (size_t)argc - 1,
                                  .reply = {&out, is_resp3 ? SF_STYLE_RESP3 : SF_STYLE_RESP2},
                                  .error = &error};
    call.work.limit = sf_module_is_replayed(&call) ? UINT64_MAX : STEPS_MAX;
    send_reply(&call, open_and_run(&call));
    sf_ballast_adjust();
    if (call.changed) {
        sf_host.SignalModifiedKey(context, argv[1]);
        sf_host.NotifyKeyspaceEvent(context, SF_EVENT_OF_MODULE, command->name, argv[1]);
    }
}
