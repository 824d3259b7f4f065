/* The commands that carry a filter or its changes: for clients, replicas and the AOF. */
#include "common/command/dump.h"
#include "common/filter/journal.h"
#include "module/handlers.h"
#include "module/type.h"

/* A filter that has missed a change would answer NO for it, so from now on the key gives errors. */
static void spoil(struct sf_module_call *call, enum sf_status status)
{
    if (status == SF_NO_MEMORY || !sf_module_provide_value(call))
        sf_host_abort();
    sf_host.Log(call->context, "warning", "the filter %s is lost on this server: %s",
                sf_quote(call->request.args[0]).text, call->error->message);
    sf_value_install(call->value, NULL);
    call->changed = true;
}

enum sf_status sf_serve_scandump(struct sf_module_call *call)
{
    struct sf_filter *filter;
    enum sf_status code = sf_module_require(call, &filter);
    if (code != SF_OK)
        return code;
    return sf_redisbloom_status(call, sf_dump_scan(&call->reply, call->command->family, filter,
                                                   call->request.args[1], call->error));
}

/* Ends a load, and deletes a key that had nothing else. */
static void discard_load(struct sf_module_call *call)
{
    bool deletes = call->value->filter == NULL && !sf_module_is_replayed(call);
    sf_value_end_load(call->value);
    if (deletes)
        sf_host.UnlinkKey(call->key);
    sf_host.Replicate(call->context, deletes ? SF_DROP : SF_DISCARD, "s", call->strings[0]);
    call->changed = true;
}

enum sf_status sf_serve_discard(struct sf_module_call *call)
{
    if (call->value != NULL)
        discard_load(call);
    return sf_module_ok(call, SF_OK);
}

static enum sf_status take_chunk(struct sf_module_call *call, struct sf_span bytes)
{
    enum sf_status status = sf_module_provide_value(call)
                                ? sf_value_load(call->value, bytes, call->error)
                                : sf_explain(call->error, SF_NO_MEMORY);
    if (status == SF_OK) {
        /* Anyone may have a file that a client imports, so its seed must key no other filter. */
        bool has_secret = sf_module_is_replayed(call) &&
                          sf_span_is(call->request.args[1], SF_ITERATOR_WITH_SECRET);
        const struct sf_filter *whole = call->value->intake == NULL ? call->value->filter : NULL;
        if (whole != NULL &&
            (has_secret || sf_options_secret(sf_filter_options(whole)) != SF_SECRET_KEYED))
            sf_secret_offer(whole);
        sf_module_replicate_chunk(call, has_secret ? SF_ITERATOR_WITH_SECRET : SF_ITERATOR, bytes);
        call->changed = true;
    } else if (sf_module_is_replayed(call)) {
        spoil(call, status);
    } else if (call->value != NULL) {
        discard_load(call);
    }
    /* A client must be able to tell that its last chunk has not gone into another's load. */
    if (status == SF_OK && call->value->intake != NULL && call->command->family == SF_FAMILY_OWN) {
        sf_reply_status(&call->reply, SF_DUMP_WANTS_MORE);
        return SF_OK;
    }
    if (status == SF_OK || status == SF_NO_MEMORY)
        return sf_module_ok(call, status);
    sf_error_prefix(call->error, SF_DUMP_IS_BAD);
    return sf_redisbloom_status(call, SF_INVALID);
}

enum sf_status sf_serve_loadchunk(struct sf_module_call *call)
{
    const struct sf_span *args = call->request.args;
    const struct sf_value *value = call->value;
    enum sf_family family = call->command->family;
    bool is_loading = value != NULL && value->intake != NULL;
    enum sf_chunk chunk;
    if (call->has_other_type)
        return SF_DECLINE_VERBATIM(call, SF_REDIS_WRONG_TYPE);
    if (sf_dump_admit(family, args[1], args[2], is_loading, &chunk, call->error) != SF_OK) {
        if (sf_module_is_replayed(call))
            spoil(call, SF_INVALID);
        return sf_redisbloom_status(call, SF_INVALID);
    }
    if (chunk == SF_CHUNK_FIRST && family != SF_FAMILY_OWN && value != NULL &&
        value->filter != NULL)
        return SF_DECLINE_VERBATIM(call, SF_REDISBLOOM_EXISTS);
    if (chunk != SF_CHUNK_END)
        return take_chunk(call, args[2]);
    if (!is_loading && value != NULL && value->filter != NULL)
        return sf_module_ok(call, SF_OK);
    if (is_loading)
        discard_load(call);
    return SF_DECLINE_VERBATIM(call, SF_DUMP_IS_CUT_SHORT);
}

/* Malformed changes are found only on the way, so a client's are first tried on an empty filter. */
static enum sf_status rehearse_changes(const struct sf_filter *filter, struct sf_span changes)
{
    struct sf_filter *empty;
    enum sf_status status = sf_filter_create_like(&empty, filter);
    if (status == SF_OK)
        status = sf_journal_replay(empty, changes, NULL);
    sf_filter_free(empty);
    return status;
}

enum sf_status sf_serve_replay(struct sf_module_call *call)
{
    enum { BYTES_A_STEP = 4 };
    struct sf_span changes = call->request.args[1];
    if (!sf_work_add(&call->work, changes.len / BYTES_A_STEP))
        return sf_module_status(call, SF_OVERFLOW);
    struct sf_filter *filter;
    enum sf_status code = sf_module_require(call, &filter);
    if (code == SF_NO_SUCH_FILTER && sf_module_is_replayed(call))
        spoil(call, SF_INVALID);
    if (code != SF_OK)
        return code;
    enum sf_status status = sf_module_is_replayed(call) ? SF_OK : rehearse_changes(filter, changes);
    bool was_applied = status == SF_OK;
    if (was_applied)
        status = sf_journal_replay(filter, changes, NULL);
    if (status != SF_OK) {
        code = status == SF_NO_MEMORY ? sf_module_status(call, status)
                                      : SF_DECLINE(call, INVALID, "the changes are malformed");
        if (was_applied)
            spoil(call, status);
        return code;
    }
    sf_value_touch(call->value);
    sf_host.Replicate(call->context, SF_REPLAY, "ss", call->strings[0], call->strings[1]);
    call->changed = changes.len > 0;
    return sf_module_ok(call, SF_OK);
}
