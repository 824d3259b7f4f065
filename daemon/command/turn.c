#include "common/command/redisbloom.h"
#include "daemon/command/registry.h"

enum sf_status sf_call_deny(struct sf_call *call, const char *redis_word, const char *message)
{
    call->verbatim = sf_style_is_resp(call->reply.style);
    if (call->verbatim)
        return SF_REFUSE(call, DENIED, "%s %s", redis_word, message);
    return SF_REFUSE(call, DENIED, "%s", message);
}

enum sf_status sf_call_misused(struct sf_call *call)
{
    const struct sf_verb *verb = call->command->verb;
    if (verb->arguments == NULL)
        return SF_REFUSE_VERBATIM(call, SF_REDIS_WRONG_ARITY, verb->name);
    return SF_REFUSE(call, INVALID, "usage: %s%s%s", verb->name,
                     verb->arguments[0] != '\0' ? " " : "", verb->arguments);
}

enum sf_status sf_call_admit(struct sf_call *call)
{
    const struct sf_command *command = call->command;
    enum sf_access access = call->session->access;
    if (command == NULL)
        return SF_REFUSE(call, UNKNOWN_COMMAND, "unknown command %s; try help",
                         sf_quote(call->request.verb).text);
    if (access < command->verb->access && access == SF_ACCESS_NONE)
        return sf_call_deny(call, "NOAUTH", "authentication required: send auth TOKEN");
    if (access < command->verb->access)
        return sf_call_deny(call, "NOPERM", "this token may only read");
    if (!sf_verb_takes(command->verb, call->request.count))
        return sf_call_misused(call);
    if (call->session->wrong_database && command->verb->access == SF_ACCESS_WRITE)
        return SF_REFUSE(call, DENIED,
                         "this connection asked for a database other than 0, the only one, so it "
                         "may change nothing: SELECT 0");
    if (call->cut_short && command->verb->access == SF_ACCESS_WRITE)
        return SF_REFUSE(call, INVALID,
                         "the last line has no line end, so it may be cut short: nothing changed");
    if (call->quoted)
        return SF_REFUSE(call, INVALID, "an inline command takes no quotes: send it as RESP");
    return SF_OK;
}

enum sf_status sf_call_status(struct sf_call *call, enum sf_status status)
{
    if (status == SF_NO_MEMORY)
        sf_explain(call->error, status);
    return status == SF_CORRUPT || status == SF_TOO_NEW ? SF_BAD_LIST : status;
}

enum sf_status sf_call_yield(struct sf_call *call)
{
    call->yielded = true;
    return SF_LATER;
}

static bool starts_with_filter(const struct sf_command *command)
{
    const struct sf_verb *verb = command->verb;
    if (verb->arguments == NULL)
        return (command->dialects & SF_INLINE_RESP) != 0;
    return strstr(verb->arguments, "FILTER") != NULL || verb == &sf_verbs[SF_VERB_rename] ||
           verb == &sf_verbs[SF_VERB_merge];
}

void sf_call_clock(struct sf_call *call, const struct sf_command *command, struct sf_span first)
{
    uint64_t before = call->now;
    call->now = sf_steady_clock();
    if (call->now == before || command == NULL)
        return;
    /* The argument may be a keyword or a token, which no message may hold. */
    bool names_filter =
        starts_with_filter(command) && sf_store_find(call->service->store, first) != NULL;
    sf_turns_charge(&call->service->turns, call->now - before, command->verb->name,
                    names_filter ? first : sf_span_of(""));
}

enum sf_status sf_call_ok(struct sf_call *call, enum sf_status code)
{
    if (code == SF_OK)
        sf_reply_status(&call->reply, "OK");
    return code;
}

void sf_call_reply_error(struct sf_call *call, const struct sf_reply *reply, enum sf_status code)
{
    if (call->verbatim)
        sf_reply_verbatim_error(reply, call->error->message);
    else
        sf_reply_error(reply, code, call->error->message);
    call->verbatim = false;
}

enum sf_status sf_call_audit(const struct sf_call *call, enum sf_status code, enum sf_event event,
                             struct sf_span name)
{
    if (code == SF_OK)
        sf_audit(event, &call->session->peer, name, sf_span_of(""));
    return code;
}

enum sf_status sf_call_create(struct sf_call *call, struct sf_span name,
                              const struct sf_filter_options *options)
{
    struct sf_store *store = call->service->store;
    enum sf_event event = sf_store_find(store, name) == NULL ? SF_EVENT_CREATE : SF_EVENT_NONE;
    enum sf_status code = sf_call_check_name(call, name);
    if (code == SF_OK)
        code = sf_store_create(store, name, options, call->error);
    return sf_call_audit(call, code, event, name);
}

enum sf_status sf_call_drop(struct sf_call *call, struct sf_entry *entry)
{
    char copy[SF_NAME_MAX]; /* the entry's own name goes with it */
    struct sf_span name = {memcpy(copy, entry->name.ptr, entry->name.len), entry->name.len};
    return sf_call_audit(call, sf_store_drop(call->service->store, entry, call->error),
                         SF_EVENT_DROP, name);
}

enum sf_status sf_call_rename(struct sf_call *call, struct sf_entry *entry, struct sf_span to)
{
    enum sf_status code = sf_call_check_name(call, to);
    if (code == SF_OK)
        code = sf_store_rename(call->service->store, entry, to, call->error);
    if (code == SF_OK)
        sf_audit(SF_EVENT_RENAME, &call->session->peer, call->request.args[0], to);
    return code;
}

enum sf_status sf_call_missing(struct sf_call *call, struct sf_span name)
{
    enum sf_status code = sf_call_check_name(call, name);
    if (code != SF_OK)
        return code;
    return SF_REFUSE(call, NO_SUCH_FILTER, SF_NO_FILTER_NAMED, sf_quote(name).text);
}

enum sf_status sf_call_find(struct sf_call *call, struct sf_span name, struct sf_entry **entry)
{
    *entry = sf_store_find(call->service->store, name);
    if (*entry != NULL)
        return SF_OK;
    enum sf_status code = sf_store_check_loaded(call->service->store, name, call->error);
    return code != SF_OK ? code : sf_call_missing(call, name);
}

enum sf_status sf_call_check_name(struct sf_call *call, struct sf_span name)
{
    if (sf_name_is_valid(name))
        return SF_OK;
    return SF_REFUSE(call, INVALID, SF_NAME_RULE ", not %s", sf_quote(name).text);
}

enum sf_status sf_call_require_resp(struct sf_call *call)
{
    if (sf_style_is_resp(call->reply.style))
        return SF_OK;
    return SF_REFUSE(call, INVALID, "a line cannot carry a file: use sepfilter-cli, or RESP");
}

enum sf_status sf_call_walk(struct sf_call *call, sf_visitor *visit, long cost)
{
    struct sf_store *store = call->service->store;
    struct sf_progress *progress = &call->session->progress;
    struct sf_reply text = {&progress->text, call->reply.style};

    /* Filters come and go between turns, so the place to go on from is a name. */
    size_t at = sf_store_seek(store, sf_buffer_span(&progress->name));
    progress->name.len = 0;
    for (; at < sf_store_count(store) && !progress->text.failed; at++) {
        struct sf_entry *entry = sf_store_at(store, at);
        if (call->budget <= 0 || sf_call_is_late(call)) {
            sf_buffer_add(&progress->name, entry->name.ptr, entry->name.len);
            return progress->name.failed ? sf_call_status(call, SF_NO_MEMORY) : sf_call_yield(call);
        }
        call->budget -= cost;
        progress->count += !sf_store_has_expired(store, entry) && visit(call, entry, &text);
        sf_call_clock(call, call->command, sf_span_of(""));
    }
    return sf_call_status(call, progress->text.failed ? SF_NO_MEMORY : SF_OK);
}

enum sf_status sf_call_reply_walked(struct sf_call *call, enum sf_status code)
{
    if (code != SF_OK)
        return code;
    const struct sf_progress *progress = &call->session->progress;
    sf_reply_array(&call->reply, progress->count);
    sf_buffer_add(call->reply.out, progress->text.data, progress->text.len);
    sf_reply_end(&call->reply);
    return SF_OK;
}
