/* Redis's commands on keys, which here are the filters' names. */
#include "daemon/command/handlers.h"

#include <fnmatch.h>

enum { PATTERN_MAX = 1024, COST_MATCH = 8 };

/* Drops the filter, if there is one, and counts it in the continuation. */
static enum sf_status drop_key(struct sf_call *call, struct sf_named_filter *named)
{
    if (named == NULL)
        return SF_OK;
    if (call->budget <= 0 && sf_session_of(call)->transaction.state != SF_MULTI_RUNNING)
        return sf_call_yield(call);
    call->budget -= SF_COST_COMMAND;
    enum sf_status status = sf_call_drop(call, named);
    call->continuation->count += status == SF_OK;
    return status;
}

enum sf_status sf_run_del(struct sf_call *call)
{
    struct sf_continuation *progress = call->continuation;
    for (; progress->cursor < call->request.count; progress->cursor++) {
        struct sf_span name = call->request.args[progress->cursor];
        enum sf_status status = drop_key(call, sf_catalog_look_up(sf_catalog_of(call), name));
        if (status != SF_OK)
            return status;
    }
    sf_reply_number(&call->reply, progress->count);
    return SF_OK;
}

enum sf_status sf_run_flushall(struct sf_call *call)
{
    static const char *const modes[] = {"SYNC", "ASYNC", NULL};
    if (call->request.count > 0 && sf_parse_choice(call->request.args[0], modes) < 0)
        return SF_REFUSE(call, REDIS_ERROR, "ERR syntax error");
    struct sf_catalog *catalog = sf_catalog_of(call);
    enum sf_status status = SF_OK;
    while (status == SF_OK && catalog->count > 0)
        status = drop_key(call, catalog->sorted[catalog->count - 1]);
    return sf_call_ok(call, sf_call_audit(call, status, SF_EVENT_FLUSH, sf_span_of("")));
}

enum sf_status sf_run_exists(struct sf_call *call)
{
    size_t found = 0;
    for (size_t i = 0; i < call->request.count; i++)
        found += sf_catalog_look_up(sf_catalog_of(call), call->request.args[i]) != NULL;
    sf_reply_number(&call->reply, found);
    return SF_OK;
}

static const char *type_of(const struct sf_named_filter *named)
{
    if (named == NULL)
        return "none";
    const struct sf_filter_options *options = sf_filter_options(named->filter);
    if (options->counted)
        return "MBbloomCF";
    return options->error > 0 ? "MBbloom--" : "set";
}

enum sf_status sf_run_type(struct sf_call *call)
{
    sf_reply_status(&call->reply,
                    type_of(sf_catalog_look_up(sf_catalog_of(call), call->request.args[0])));
    return SF_OK;
}

enum sf_status sf_run_dbsize(struct sf_call *call)
{
    sf_reply_number(&call->reply, sf_catalog_of(call)->count);
    return SF_OK;
}

enum sf_status sf_run_renamenx(struct sf_call *call)
{
    const struct sf_span *args = call->request.args;
    struct sf_catalog *catalog = sf_catalog_of(call);
    struct sf_named_filter *named = sf_catalog_look_up(catalog, args[0]);
    if (named == NULL)
        return SF_REFUSE(call, REDIS_ERROR, "ERR no such key");
    bool is_free = sf_catalog_look_up(catalog, args[1]) == NULL;
    enum sf_status status = is_free ? sf_call_rename(call, named, args[1]) : SF_OK;
    if (status == SF_OK)
        sf_reply_number(&call->reply, is_free);
    return status;
}

/* The size is exact, so SAMPLES changes nothing. */
enum sf_status sf_run_memory(struct sf_call *call)
{
    const struct sf_request *request = &call->request;
    if (!sf_span_is(request->args[0], "USAGE") || request->count < 2)
        return sf_call_refuse_subcommand(call);
    uint64_t samples;
    if (request->count > 2 && (request->count != 4 || !sf_span_is(request->args[2], "SAMPLES") ||
                               !sf_parse_u64(request->args[3], &samples)))
        return SF_REFUSE(call, REDIS_ERROR, "ERR syntax error");
    const struct sf_named_filter *named = sf_catalog_look_up(sf_catalog_of(call), request->args[1]);
    if (named != NULL)
        sf_reply_number(&call->reply, sf_filter_bytes(named->filter));
    else
        sf_reply_nil(&call->reply);
    return SF_OK;
}

/* ---- KEYS and SCAN ---- */

/* The value that follows `word` among SCAN's options, or `otherwise`. */
static struct sf_span option_of(const struct sf_request *request, const char *word,
                                struct sf_span otherwise)
{
    for (size_t i = 1; i + 1 < request->count; i += 2)
        if (sf_span_is(request->args[i], word))
            return request->args[i + 1];
    return otherwise;
}

static struct sf_span pattern_of(const struct sf_call *call)
{
    if (call->command->run == sf_run_keys)
        return call->request.args[0];
    return option_of(&call->request, "MATCH", sf_span_of("*"));
}

static void name_if_matching(struct sf_call *call, struct sf_named_filter *named)
{
    char pattern[PATTERN_MAX + 1];
    const char *type = type_of(named);
    if (!sf_span_terminate(pattern_of(call), pattern, sizeof pattern) ||
        fnmatch(pattern, named->name.ptr, 0) != 0 ||
        !sf_span_is(option_of(&call->request, "TYPE", sf_span_of(type)), type))
        return;
    struct sf_reply reply = sf_call_element(call);
    sf_reply_string(&reply, named->name);
}

static enum sf_status gather_names(struct sf_call *call)
{
    size_t length = pattern_of(call).len;
    if (length > PATTERN_MAX)
        return SF_REFUSE(call, TOO_LONG, "a pattern is at most %d bytes", PATTERN_MAX);
    return sf_call_walk(call, name_if_matching, COST_MATCH + (long)length);
}

enum sf_status sf_run_keys(struct sf_call *call)
{
    return sf_call_reply_elements(call, gather_names(call));
}

/* COUNT is only a hint, so the first step gives every name. */
enum sf_status sf_run_scan(struct sf_call *call)
{
    static const char *const options[] = {"MATCH", "COUNT", "TYPE", NULL};
    const struct sf_request *request = &call->request;
    if (!sf_span_is(request->args[0], "0"))
        return SF_REFUSE(call, REDIS_ERROR, "ERR invalid cursor");
    for (size_t i = 1; i < request->count; i += 2)
        if (i + 1 == request->count || sf_parse_choice(request->args[i], options) < 0)
            return SF_REFUSE(call, REDIS_ERROR, "ERR syntax error");

    enum sf_status status = gather_names(call);
    if (status == SF_OK) {
        sf_reply_array(&call->reply, 2);
        sf_reply_text(&call->reply, "0");
    }
    return sf_call_reply_elements(call, status);
}

/* ---- What cannot work here ---- */

static enum sf_status refuse_as_impossible(struct sf_call *call, const char *reason)
{
    return SF_REFUSE(call, INVALID, "%s cannot work: %s", call->command->verb->name, reason);
}

enum sf_status sf_refuse_members(struct sf_call *call)
{
    return refuse_as_impossible(
        call, "a filter keeps only fingerprints, so it cannot give its members back");
}

enum sf_status sf_refuse_dump(struct sf_call *call)
{
    return refuse_as_impossible(call, "filters move as .sepf files, by SCANDUMP and LOADCHUNK, or "
                                      "with sepfilter-cli export and import");
}
