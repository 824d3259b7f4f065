/* What carries a filter or its changes: from clients, and to and from replicas and the AOF. */
#include "common/command/dump.h"
#include "common/filter/journal.h"
#include "module/call.h"
#include "module/type.h"

/* Gives the call's key a value, if it has none. False for lack of memory. */
static bool provide_value(struct sf_module_call *own)
{
    if (own->value == NULL && (own->value = sf_value_new()) != NULL)
        sf_host.ModuleTypeSetValue(own->key, sf_value_type, own->value);
    return own->value != NULL;
}

static void replicate_chunk(const struct sf_module_call *own, const char *iterator,
                            struct sf_span chunk)
{
    sf_host.Replicate(own->context, SF_LOADCHUNK, "scb", own->strings[0], iterator, chunk.ptr,
                      chunk.len);
}

static void replicate_own_chunk(void *context, struct sf_span chunk)
{
    const struct sf_module_call *own = context;
    replicate_chunk(own, sf_secret_iterator(own->value->filter), chunk);
}

/* A replica that made the filter itself would have another seed, or after a trim other widths. */
enum sf_status sf_module_put(struct sf_module_call *own, struct sf_filter *filter)
{
    if (!provide_value(own)) {
        sf_filter_free(filter);
        return SF_NO_MEMORY;
    }
    sf_value_install(own->value, filter);
    sf_filter_chunks(filter, replicate_own_chunk, own);
    own->changed = true;
    return SF_OK;
}

/* A filter that has missed a change would answer NO for it, so from now on the key gives errors. */
static void spoil(struct sf_module_call *own, enum sf_status status)
{
    if (status == SF_NO_MEMORY || !provide_value(own))
        sf_host_abort();
    sf_host.Log(own->context, "warning", "the filter %s is lost on this server: %s",
                sf_quote(own->call.request.args[0]).text, own->call.error->message);
    sf_value_install(own->value, NULL);
    own->changed = true;
}

/* ---- Filters, in chunks ---- */

/* Ends an import, and deletes a key that had nothing else. */
static void discard_import(struct sf_module_call *own)
{
    bool deletes = own->value->filter == NULL && !sf_module_is_replayed(own);
    sf_value_end_import(own->value);
    if (deletes)
        sf_host.UnlinkKey(own->key);
    sf_host.Replicate(own->context, deletes ? SF_DROP : SF_DISCARD, "s", own->strings[0]);
    own->changed = true;
}

enum sf_status sf_module_discard(struct sf_call *call)
{
    struct sf_module_call *own = sf_module_call_of(call);
    if (own->value != NULL)
        discard_import(own);
    return sf_call_ok(call, SF_OK);
}

static enum sf_status refuse_chunk(struct sf_module_call *own, enum sf_status status)
{
    if (sf_module_is_replayed(own))
        spoil(own, status);
    else if (own->value != NULL)
        discard_import(own);
    if (status == SF_NO_MEMORY)
        return status;
    sf_error_prefix(own->call.error, SF_DUMP_IS_BAD);
    return SF_REDIS_ERROR;
}

static enum sf_status take_chunk(struct sf_module_call *own, struct sf_span bytes)
{
    struct sf_call *call = &own->call;
    enum sf_status status =
        provide_value(own) ? sf_value_import(own->value, bytes, call->error) : SF_NO_MEMORY;
    if (status != SF_OK)
        return refuse_chunk(own, status);

    /* Anyone may have a file that a client imports, so its seed must key no other filter. */
    bool has_secret =
        sf_module_is_replayed(own) && sf_span_is(call->request.args[1], SF_ITERATOR_WITH_SECRET);
    const struct sf_filter *whole = own->value->import == NULL ? own->value->filter : NULL;
    if (whole != NULL &&
        (has_secret || sf_options_secret(sf_filter_options(whole)) != SF_SECRET_KEYED))
        sf_secret_offer(whole);
    replicate_chunk(own, has_secret ? SF_ITERATOR_WITH_SECRET : SF_ITERATOR, bytes);
    own->changed = true;
    /* A client must be able to tell that its last chunk has not gone into another's load. */
    bool wants_more = own->value->import != NULL && call->command->family == SF_FAMILY_OWN;
    sf_reply_status(&call->reply, wants_more ? SF_DUMP_WANTS_MORE : "OK");
    return SF_OK;
}

enum sf_status sf_module_load_chunk(struct sf_call *call)
{
    struct sf_module_call *own = sf_module_call_of(call);
    const struct sf_value *value = own->value;
    if (value == NULL && sf_host.KeyType(own->key) != SF_KEY_IS_EMPTY)
        return SF_REFUSE(call, REDIS_ERROR, SF_REDIS_WRONG_TYPE);
    bool is_loading = value != NULL && value->import != NULL;
    bool exists = value != NULL && value->filter != NULL;
    enum sf_chunk chunk = SF_CHUNK_NEXT;
    if (sf_chunk_admit(call, is_loading, exists, &chunk) != SF_OK) {
        /* A first chunk is refused only to keep a filter that is whole. */
        if (sf_module_is_replayed(own) && chunk != SF_CHUNK_FIRST)
            spoil(own, SF_INVALID);
        return SF_REDIS_ERROR;
    }
    if (chunk != SF_CHUNK_END)
        return take_chunk(own, call->request.args[2]);
    if (!is_loading && exists)
        return sf_call_ok(call, SF_OK);
    if (is_loading)
        discard_import(own);
    return SF_REFUSE(call, REDIS_ERROR, SF_DUMP_IS_CUT_SHORT);
}

/* ---- Changes ---- */

static enum sf_status apply_changes(struct sf_call *call, struct sf_filter *filter)
{
    enum sf_status status = sf_journal_replay(filter, call->request.args[1], NULL);
    if (status == SF_OK || status == SF_NO_MEMORY)
        return status;
    return SF_REFUSE(call, INVALID, "the changes are malformed");
}

/* Malformed changes are found only on the way, so a client's are first tried on an empty filter. */
static enum sf_status rehearse_changes(struct sf_call *call, const struct sf_filter *filter)
{
    struct sf_filter *empty;
    enum sf_status status = sf_filter_create_like(&empty, filter);
    if (status == SF_OK)
        status = apply_changes(call, empty);
    sf_filter_free(empty);
    return status;
}

enum sf_status sf_module_replay(struct sf_call *call)
{
    enum { BYTES_A_STEP = 4 };
    struct sf_module_call *own = sf_module_call_of(call);
    struct sf_span changes = call->request.args[1];
    if (!sf_work_add(call->work, changes.len / BYTES_A_STEP))
        return SF_OVERFLOW;
    struct sf_binding binding;
    enum sf_status status =
        sf_call_require(call, call->request.args[0], SF_VIEW_KEYWORDS, &binding);
    if (status == SF_NO_SUCH_FILTER && sf_module_is_replayed(own))
        spoil(own, status);
    if (status == SF_OK && !sf_module_is_replayed(own))
        status = rehearse_changes(call, binding.filter);
    if (status != SF_OK)
        return status;
    status = apply_changes(call, binding.filter);
    if (status != SF_OK) {
        spoil(own, status);
        return status;
    }
    sf_value_touch(own->value);
    sf_host.Replicate(own->context, SF_REPLAY, "ss", own->strings[0], own->strings[1]);
    own->changed = changes.len > 0;
    return sf_call_ok(call, SF_OK);
}
