#include "daemon/command/turn.h"

#include <stdlib.h>

enum sf_status sf_call_deny(struct sf_call *call, const char *redis_word, const char *message)
{
    if (sf_style_is_resp(call->reply.style))
        return SF_REFUSE(call, REDIS_ERROR, "%s %s", redis_word, message);
    return SF_REFUSE(call, DENIED, "%s", message);
}

static enum sf_status refuse_arguments(struct sf_call *call)
{
    const struct sf_verb *verb = call->command->verb;
    if (call->command->family != SF_FAMILY_OWN)
        return SF_REFUSE(call, REDIS_ERROR, SF_REDIS_WRONG_ARITY, verb->name);
    return SF_REFUSE(call, INVALID, "usage: %s%s%s", verb->name,
                     verb->arguments[0] != '\0' ? " " : "", verb->arguments);
}

enum sf_status sf_turn_admit(struct sf_turn *turn)
{
    struct sf_call *call = &turn->call;
    enum sf_access access = turn->session->access;
    if (call->command == NULL)
        return SF_REFUSE(call, UNKNOWN_COMMAND, "unknown command %s; try help",
                         sf_quote(call->request.verb).text);
    const struct sf_verb *verb = call->command->verb;
    if (access < verb->access && access == SF_ACCESS_NONE)
        return sf_call_deny(call, "NOAUTH", "authentication required: send auth TOKEN");
    if (access < verb->access)
        return sf_call_deny(call, "NOPERM", "this token may only read");
    if (!sf_verb_takes(verb, call->request.count))
        return refuse_arguments(call);
    if (turn->session->wrong_database && verb->access == SF_ACCESS_WRITE)
        return SF_REFUSE(call, DENIED,
                         "this connection asked for a database other than 0, the only one, so it "
                         "may change nothing: SELECT 0");
    if (turn->cut_short && verb->access == SF_ACCESS_WRITE)
        return SF_REFUSE(call, INVALID,
                         "the last line has no line end, so it may be cut short: nothing changed");
    if (turn->quoted)
        return SF_REFUSE(call, INVALID, "an inline command takes no quotes: send it as RESP");
    return SF_OK;
}

void sf_turn_clock(struct sf_turn *turn, const struct sf_command *command, struct sf_span first)
{
    struct sf_service *service = turn->session->service;
    uint64_t before = turn->now;
    turn->now = sf_steady_clock();
    if (turn->now == before || command == NULL)
        return;
    /* The argument may be a keyword or a token, which no message may hold. */
    bool names_filter =
        command->verb->filters > 0 && sf_catalog_look_up(&service->store->catalog, first) != NULL;
    sf_turns_charge(&service->turns, turn->now - before, command->verb->name,
                    names_filter ? first : sf_span_of(""));
}

enum sf_status sf_call_require_resp(struct sf_call *call)
{
    if (sf_style_is_resp(call->reply.style))
        return SF_OK;
    return SF_REFUSE(call, INVALID, "a line cannot carry a file: use sepfilter-cli, or RESP");
}

bool sf_call_is_subcommand(const struct sf_call *call, const char *word, size_t least, size_t most)
{
    size_t count = call->request.count - 1;
    return sf_span_is(call->request.args[0], word) && count >= least && count <= most;
}

enum sf_status sf_call_refuse_subcommand(struct sf_call *call)
{
    return SF_REFUSE(call, REDIS_ERROR,
                     "ERR unknown subcommand or wrong number of arguments for %s",
                     sf_quote(call->request.args[0]).text);
}

/* ---- The store's filters ---- */

enum sf_status sf_call_audit(const struct sf_call *call, enum sf_status status, enum sf_event event,
                             struct sf_span name)
{
    if (status == SF_OK)
        sf_audit(event, &sf_session_of(call)->peer, name, sf_span_of(""));
    return status;
}

enum sf_status sf_call_stored(struct sf_call *call, struct sf_span name,
                              struct sf_named_filter **named)
{
    sf_turn_of(call)->is_unlogged = false;
    *named = sf_catalog_look_up(sf_catalog_of(call), name);
    if (*named != NULL)
        return SF_OK;
    enum sf_status status = sf_lists_check_loaded(&sf_store_of(call)->lists, name, call->error);
    return status != SF_OK ? status : sf_call_missing(call, name);
}

enum sf_status sf_call_drop(struct sf_call *call, struct sf_named_filter *named)
{
    char copy[SF_NAME_MAX]; /* the filter's own name goes with it */
    struct sf_span name = {memcpy(copy, named->name.ptr, named->name.len), named->name.len};
    return sf_call_audit(call, sf_change_drop(sf_persist_of(call), named, call->error),
                         SF_EVENT_DROP, name);
}

enum sf_status sf_call_rename(struct sf_call *call, struct sf_named_filter *named,
                              struct sf_span to)
{
    if (sf_call_check_name(call, to) != SF_OK)
        return SF_INVALID;
    enum sf_status status = sf_change_rename(sf_persist_of(call), named, to, call->error);
    if (status == SF_OK)
        sf_audit(SF_EVENT_RENAME, &sf_session_of(call)->peer, call->request.args[0], to);
    return status;
}

enum sf_status sf_call_walk(struct sf_call *call, sf_visitor *visit, long cost)
{
    struct sf_catalog *catalog = sf_catalog_of(call);
    struct sf_continuation *continuation = call->continuation;
    /* Filters come and go between turns, so the place to go on from is a name. */
    size_t at = sf_catalog_seek(catalog,
                                sf_span_of(continuation->state != NULL ? continuation->state : ""));
    sf_continuation_drop_state(continuation);

    for (; at < catalog->count && !continuation->text.failed; at++) {
        struct sf_named_filter *named = catalog->sorted[at];
        if (call->budget <= 0 || sf_turn_is_late(sf_turn_of(call))) {
            char *next = sf_call_keep(call, named->name.len + 1, call->command->run, free);
            if (next == NULL)
                return SF_NO_MEMORY;
            memcpy(next, named->name.ptr, named->name.len + 1);
            return sf_call_yield(call);
        }
        call->budget -= cost;
        sf_ref_advance(catalog, named->ref);
        if (!sf_catalog_has_expired(catalog, named))
            visit(call, named);
        sf_turn_clock(sf_turn_of(call), call->command, sf_span_of(""));
    }
    return continuation->text.failed ? SF_NO_MEMORY : SF_OK;
}
