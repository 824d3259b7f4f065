/* The commands that make, replace or describe a whole filter. */
#include "common/filter/trim_merge.h"
#include "module/handlers.h"
#include "module/type.h"

static enum sf_status put_empty(struct sf_module_call *call,
                                const struct sf_filter_options *options)
{
    struct sf_filter *filter;
    enum sf_status code = sf_module_make(call, options, &filter);
    return sf_module_ok(call, code == SF_OK ? sf_module_put(call, filter) : code);
}

enum sf_status sf_serve_create(struct sf_module_call *call)
{
    struct sf_filter_options options;
    struct sf_filter *filter;
    enum sf_status code = sf_request_options(&call->request, &options, call->error);
    if (code == SF_OK)
        code = sf_options_check(&options, call->error);
    if (code == SF_OK)
        code = sf_module_find(call, &filter);
    if (code != SF_OK)
        return code;
    if (filter == NULL)
        return put_empty(call, &options);
    return sf_module_ok(call,
                        sf_create_again(call->request.args[0], filter, &options, call->error));
}

enum sf_status sf_serve_reserve(struct sf_module_call *call)
{
    struct sf_filter_options options;
    struct sf_filter *filter;
    enum sf_status code = sf_redisbloom_status(
        call, sf_redisbloom_reserve(call->command->family, &call->request, &options, call->error));
    if (code == SF_OK)
        code = sf_module_find(call, &filter);
    if (code != SF_OK)
        return code;
    return filter == NULL ? put_empty(call, &options)
                          : SF_DECLINE_VERBATIM(call, SF_REDISBLOOM_EXISTS);
}

enum sf_status sf_serve_drop(struct sf_module_call *call)
{
    struct sf_filter *filter;
    if (call->value == NULL && !sf_module_is_replayed(call))
        return sf_module_require(call, &filter);
    sf_host.UnlinkKey(call->key);
    sf_host.Replicate(call->context, SF_DROP, "s", call->strings[0]);
    call->changed = true;
    return sf_module_ok(call, SF_OK);
}

/* Ends a command that has tried to make a filter out of the key's. */
static enum sf_status put_remade(struct sf_module_call *call, enum sf_status status,
                                 struct sf_filter *const *remade)
{
    return sf_module_ok(call, status == SF_OK ? sf_module_put(call, *remade)
                                              : sf_module_status(call, status));
}

enum sf_status sf_serve_clear(struct sf_module_call *call)
{
    struct sf_filter *filter, *empty;
    enum sf_status code = sf_module_require(call, &filter);
    return code == SF_OK ? put_remade(call, sf_filter_create_like(&empty, filter), &empty) : code;
}

enum sf_status sf_serve_trim(struct sf_module_call *call)
{
    double rate;
    struct sf_filter *filter, *trimmed;
    enum sf_status code = sf_request_rate(&call->request, &rate, call->error);
    if (code == SF_OK)
        code = sf_module_require(call, &filter);
    if (code != SF_OK)
        return code;
    return put_remade(call, sf_filter_trimmed(&trimmed, filter, rate, NULL, call->error), &trimmed);
}

enum sf_status sf_serve_merge(struct sf_module_call *call)
{
    struct sf_span name = call->request.args[1];
    struct sf_filter *target, *source, *merged;
    enum sf_status code = sf_module_require(call, &target);
    if (code != SF_OK)
        return code;
    sf_key *key = sf_host.OpenKey(call->context, call->strings[1], SF_OPEN_READ);
    code = sf_module_filter_of(call, key, name, &source);
    sf_host.CloseKey(key);
    if (code == SF_OK && source == NULL)
        code = SF_DECLINE(call, NO_SUCH_FILTER, SF_NO_FILTER_NAMED, sf_quote(name).text);
    if (code != SF_OK || source == target)
        return sf_module_ok(call, code);
    return put_remade(call, sf_filter_merged(&merged, target, source, NULL, call->error), &merged);
}

/* A filter gives memory back as it goes, so there is nothing left to do. */
enum sf_status sf_serve_compact(struct sf_module_call *call)
{
    struct sf_filter *filter;
    if (sf_module_require(call, &filter) != SF_OK)
        return SF_DECLINE_VERBATIM(call, SF_REDISBLOOM_MISSING_AT_COMPACT);
    return sf_module_ok(call, SF_OK);
}

/* ---- Reports ---- */

struct pairs {
    const struct sf_reply *reply;
    size_t count;
};

static void add_pair(void *context, const char *name, const char *value)
{
    struct pairs *pairs = context;
    sf_reply_text(pairs->reply, name);
    sf_reply_text(pairs->reply, value);
    pairs->count++;
}

enum sf_status sf_serve_info(struct sf_module_call *call)
{
    struct sf_filter *filter;
    enum sf_status code = sf_module_require(call, &filter);
    if (code != SF_OK)
        return code;
    struct pairs pairs = {&call->reply, 0};
    sf_usage_report(&call->value->usage, filter, &(struct sf_report){add_pair, &pairs});
    sf_reply_wrap(&call->reply, sf_reply_map, 0, pairs.count);
    return SF_OK;
}

enum sf_status sf_serve_figures(struct sf_module_call *call)
{
    struct sf_filter *filter;
    enum sf_status code = sf_module_require(call, &filter);
    if (code != SF_OK)
        return code;
    return sf_redisbloom_status(call, sf_redisbloom_info(&call->reply, &call->request, filter,
                                                         &call->value->usage, call->error));
}

enum sf_status sf_serve_debug(struct sf_module_call *call)
{
    struct sf_filter *filter;
    enum sf_status code = sf_module_require(call, &filter);
    if (code == SF_OK)
        sf_redisbloom_debug(&call->reply, filter, &call->value->usage);
    return code;
}

enum sf_status sf_serve_card(struct sf_module_call *call)
{
    struct sf_filter *filter;
    enum sf_status code = sf_module_find(call, &filter);
    if (code == SF_OK)
        sf_reply_number(&call->reply, filter != NULL ? sf_filter_keywords(filter) : 0);
    return code;
}
