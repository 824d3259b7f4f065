#include "common/command/call.h"

#include "common/base/alloc.h"

enum sf_status sf_call_find(struct sf_call *call, struct sf_span name, enum sf_view view,
                            struct sf_binding *binding)
{
    enum sf_status status = call->keyspace->find(call, name, view, binding);
    if (status != SF_OK)
        return status;
    if (binding->has_other_type ||
        (binding->filter != NULL && !sf_family_suits(call->command->family, binding->filter)))
        return SF_REFUSE(call, REDIS_ERROR, SF_REDIS_WRONG_TYPE);
    return SF_OK;
}

enum sf_status sf_call_require(struct sf_call *call, struct sf_span name, enum sf_view view,
                               struct sf_binding *binding)
{
    enum sf_status status = sf_call_find(call, name, view, binding);
    if (status != SF_OK || binding->filter != NULL)
        return status;
    if (sf_family_is_redisbloom(call->command->family))
        return SF_REFUSE(call, REDIS_ERROR, "ERR not found");
    return sf_call_missing(call, name);
}

enum sf_status sf_call_missing(struct sf_call *call, struct sf_span name)
{
    if (sf_call_check_name(call, name) != SF_OK)
        return SF_INVALID;
    return SF_REFUSE(call, NO_SUCH_FILTER, SF_NO_FILTER_NAMED, sf_quote(name).text);
}

enum sf_status sf_call_check_name(struct sf_call *call, struct sf_span name)
{
    if (call->keyspace->takes_any_name || sf_name_is_valid(name))
        return SF_OK;
    return SF_REFUSE(call, INVALID, SF_NAME_RULE ", not %s", sf_quote(name).text);
}

enum sf_status sf_call_options(struct sf_call *call, struct sf_filter_options *options)
{
    enum sf_status status = SF_OK;
    *options = (struct sf_filter_options){0};
    for (size_t i = 1; i < call->request.count && status == SF_OK; i++)
        status = sf_options_parse_word(options, call->request.args[i], call->error);
    return status;
}

enum sf_status sf_call_ok(struct sf_call *call, enum sf_status status)
{
    if (status == SF_OK)
        sf_reply_status(&call->reply, "OK");
    return status;
}

struct sf_reply sf_call_element(struct sf_call *call)
{
    call->continuation->count++;
    return (struct sf_reply){&call->continuation->text, call->reply.style};
}

enum sf_status sf_call_reply_elements(struct sf_call *call, enum sf_status status)
{
    const struct sf_continuation *elements = call->continuation;
    if (status != SF_OK)
        return status;
    if (elements->text.failed)
        return SF_NO_MEMORY;
    sf_reply_array(&call->reply, elements->count);
    sf_buffer_add(call->reply.out, elements->text.data, elements->text.len);
    sf_reply_end(&call->reply);
    return SF_OK;
}

enum sf_status sf_call_yield(struct sf_call *call)
{
    call->yielded = true;
    return SF_LATER;
}

void *sf_call_keep(struct sf_call *call, size_t bytes, sf_handler *resume,
                   void (*release)(void *state))
{
    struct sf_continuation *continuation = call->continuation;
    sf_continuation_drop_state(continuation);
    if ((continuation->state = sf_malloc(bytes)) == NULL)
        return NULL;
    continuation->state_bytes = bytes;
    continuation->resume = resume;
    continuation->release = release;
    return continuation->state;
}

void sf_continuation_drop_state(struct sf_continuation *continuation)
{
    if (continuation->state != NULL)
        continuation->release(continuation->state);
    continuation->state = NULL;
    continuation->state_bytes = 0;
    continuation->resume = NULL;
}

void sf_continuation_free(struct sf_continuation *continuation)
{
    sf_continuation_drop_state(continuation);
    sf_buffer_free(&continuation->text);
    continuation->count = continuation->cursor = 0;
}
