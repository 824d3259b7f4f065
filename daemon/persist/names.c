/* Each change of a name allocates all that it needs, and appends its record, before it touches the
 * catalog. */
#include "daemon/persist/state.h"

#include "proto/verbs.h"

static enum sf_status prepare_name(struct sf_persist *persist, struct sf_span name,
                                   struct sf_named_filter **named, struct sf_error *error)
{
    if (!sf_name_is_valid(name))
        return SF_FAIL(error, SF_INVALID, SF_NAME_RULE);
    *named = sf_catalog_prepare(persist->catalog, name);
    return *named != NULL ? SF_OK : sf_explain(error, SF_NO_MEMORY);
}

/* Makes the catalog as the undo describes it. `ref` is for the new name, if there is one. */
static enum sf_status exchange_names(struct sf_persist *persist, struct sf_undo *undo,
                                     struct sf_filter_ref *ref, struct sf_error *error)
{
    if (undo->renamed != NULL)
        sf_catalog_remove(persist->catalog, undo->renamed);
    if (undo->displaced != NULL) {
        SF_ASSERT(undo->displaced->ref != ref && !undo->displaced->ref->in_series);
        sf_catalog_remove(persist->catalog, undo->displaced);
        undo->displaced_bytes = sf_filter_bytes(undo->displaced->filter);
    }
    if (undo->named != NULL) {
        ref->references++;
        undo->named->ref = ref;
        undo->named->filter = ref->filter;
        sf_catalog_insert(persist->catalog, undo->named);
    }
    return sf_undo_add(persist, undo, error);
}

enum sf_status sf_name_bind(struct sf_persist *persist, struct sf_span name,
                            struct sf_filter_ref *ref, struct sf_error *error)
{
    struct sf_named_filter *old = sf_catalog_find(persist->catalog, name), *named;
    if (old == NULL && persist->catalog->count >= SF_FILTERS_MAX)
        return SF_FAIL(error, SF_NO_MEMORY, "the limit of %d filters is reached", SF_FILTERS_MAX);
    enum sf_status status = prepare_name(persist, name, &named, error);
    if (status != SF_OK)
        return status;

    struct sf_buffer *body = sf_undo_begin(persist, sf_snapshot_record_type(ref->saved),
                                           sf_snapshot_record_flags(ref, ref->flags), name);
    struct sf_saved saved[SF_SAVED_LAYERS] = {ref->saved, ref->base != NULL ? ref->base->saved
                                                                            : (struct sf_saved){0}};
    if (body != NULL)
        sf_snapshot_record_body(ref, saved, body);
    status = sf_undo_append(
        persist, old != NULL && ref->base == NULL && sf_filter_own_codes(ref->filter) == 0, error);
    if (status != SF_OK) {
        sf_named_release(named);
        return status;
    }

    if (old != NULL) {
        named->counts = old->counts;
        sf_ref_inherit_hits(ref->base, old->ref->base);
        named->expires_at = (ref->flags & SF_FED) != 0 ? 0 : old->expires_at;
        named->reloaded_at = old->reloaded_at;
        SF_SWAP(char *, named->reload_failure, old->reload_failure);
    }
    struct sf_undo undo = {.kind = SF_UNDO_BIND, .named = named, .displaced = old};
    return exchange_names(persist, &undo, ref, error);
}

enum sf_status sf_name_bind_new(struct sf_persist *persist, struct sf_span name,
                                struct sf_filter_ref *ref, struct sf_error *error)
{
    if (ref == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    enum sf_status status = sf_name_bind(persist, name, ref, error);
    sf_ref_release(persist->catalog, ref);
    return status;
}

enum sf_status sf_name_set_base(struct sf_persist *persist, struct sf_named_filter *named,
                                struct sf_filter_ref *base, struct sf_error *error)
{
    enum sf_status status = sf_filter_check_base(named->filter, base->filter, error);
    if (status != SF_OK)
        return status;
    if (!sf_filter_prepare_base(named->filter, base->filter))
        return sf_explain(error, SF_NO_MEMORY);
    struct sf_buffer *body = sf_undo_begin(persist, SF_RECORD_BASE, 0, named->name);
    if (body != NULL)
        sf_snapshot_base_body(base, base->saved, body);
    if ((status = sf_undo_append(persist, false, error)) != SF_OK)
        return status;

    sf_ref_inherit_hits(base, named->ref->base);
    base->references++;
    struct sf_undo undo = {
        .kind = SF_UNDO_BASE,
        .base = {sf_ref_take(named), sf_ref_exchange_base(named->ref, base), base->saved.bytes}};
    undo.displaced_bytes = undo.base.former != NULL ? sf_filter_bytes(undo.base.former->filter) : 0;
    return sf_undo_add(persist, &undo, error);
}

enum sf_status sf_name_drop(struct sf_persist *persist, struct sf_named_filter *named,
                            struct sf_error *error)
{
    sf_undo_begin(persist, SF_RECORD_DROP, 0, named->name);
    enum sf_status status = sf_undo_append(persist, true, error);
    if (status != SF_OK)
        return status;
    struct sf_undo undo = {.kind = SF_UNDO_PLAIN, .displaced = named};
    return exchange_names(persist, &undo, NULL, error);
}

enum sf_status sf_name_drop_if_expired(struct sf_persist *persist, struct sf_named_filter *named,
                                       struct sf_error *error)
{
    bool is_due = named != NULL && sf_catalog_has_expired(persist->catalog, named);
    return is_due ? sf_name_drop(persist, named, error) : SF_OK;
}

enum sf_status sf_name_move(struct sf_persist *persist, struct sf_named_filter *named,
                            struct sf_span to, unsigned flags, struct sf_error *error)
{
    struct sf_filter_ref *ref = named->ref;
    struct sf_undo undo = {.kind = SF_UNDO_RENAME,
                           .displaced = sf_catalog_find(persist->catalog, to),
                           .renamed = named,
                           .former_flags = ref->flags};
    if (undo.displaced == named)
        return SF_OK;
    enum sf_status status = prepare_name(persist, to, &undo.named, error);
    if (status != SF_OK)
        return status;

    struct sf_buffer *body = sf_undo_begin(persist, SF_RECORD_RENAME, flags, named->name);
    if (body != NULL)
        sf_buffer_add(body, to.ptr, to.len);
    status = sf_undo_append(persist, false, error);
    if (status != SF_OK) {
        sf_named_release(undo.named);
        return status;
    }

    ref->flags = flags;
    undo.named->counts = named->counts;
    undo.named->expires_at = (flags & SF_FED) != 0 ? 0 : named->expires_at;
    return exchange_names(persist, &undo, ref, error);
}

enum sf_status sf_name_set_expiry(struct sf_persist *persist, struct sf_named_filter *named,
                                  uint64_t at, struct sf_error *error)
{
    struct sf_buffer *body = sf_undo_begin(persist, SF_RECORD_EXPIRY, 0, named->name);
    if (body != NULL)
        sf_record_number(body, at);
    enum sf_status status = sf_undo_append(persist, false, error);
    if (status != SF_OK)
        return status;
    struct sf_undo undo = {
        .kind = SF_UNDO_EXPIRY, .named = named, .former_expiry = named->expires_at};
    sf_catalog_set_expiry(persist->catalog, named, at);
    return sf_undo_add(persist, &undo, error);
}
