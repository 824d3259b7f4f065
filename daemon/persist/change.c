/* Binds, unbinds and renames filters. Each step allocates all that it needs and appends its record
 * before it touches the catalog, and then adds its undo to the pending changes. */
#include "common/filter/edits.h"
#include "daemon/persist/snapshot.h"
#include "proto/verbs.h"

/* Allocates all that binding a name needs, so that nothing fails after the record is appended. */
static enum sf_status prepare_slot(struct sf_store *store, struct sf_span name,
                                   struct sf_slot **slot, struct sf_error *error)
{
    if (!sf_name_is_valid(name))
        return SF_FAIL(error, SF_INVALID, SF_NAME_RULE);
    enum sf_status status = sf_pending_prepare(store, error);
    if (status == SF_OK && (*slot = sf_catalog_prepare(&store->catalog, name)) == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    return status;
}

/* Replaces the slots undo->unbound with undo->bound in the catalog. */
static enum sf_status exchange(struct sf_store *store, struct sf_undo *undo,
                               struct sf_filter_ref *ref, struct sf_error *error)
{
    for (size_t i = 0; i < SF_COUNT(undo->unbound); i++) {
        struct sf_slot *gone = undo->unbound[i];
        if (gone != NULL)
            sf_catalog_remove(&store->catalog, gone);
        if (gone != NULL && gone->ref != ref)
            undo->doomed_bytes = sf_filter_bytes(gone->entry.filter);
    }
    if (undo->bound != NULL) {
        ref->references++;
        undo->bound->ref = ref;
        undo->bound->entry.filter = ref->filter;
        sf_catalog_insert(&store->catalog, undo->bound);
    }
    return sf_pending_add(store, undo, error);
}

enum sf_status sf_store_bind(struct sf_store *store, struct sf_span name, struct sf_filter_ref *ref,
                             struct sf_error *error)
{
    struct sf_slot *old = sf_catalog_find(&store->catalog, name);
    if (old == NULL && store->catalog.count >= SF_FILTERS_MAX)
        return SF_FAIL(error, SF_NO_MEMORY, "the limit of %d filters is reached", SF_FILTERS_MAX);
    struct sf_undo undo = {.unbound = {old}};
    enum sf_status status = prepare_slot(store, name, &undo.bound, error);
    if (status != SF_OK)
        return status;

    struct sf_buffer *body =
        sf_pending_begin(store, sf_snapshot_record_type(ref->saved), ref->flags, name);
    if (body != NULL)
        sf_snapshot_record_body(ref, ref->saved, body);
    status = sf_pending_append(store, old != NULL && sf_filter_is_empty(ref->filter), error);
    if (status != SF_OK) {
        sf_slot_release(undo.bound);
        return status;
    }
    if (old != NULL) {
        struct sf_entry *entry = &undo.bound->entry;
        entry->counts = old->entry.counts;
        entry->expires_at = (ref->flags & SF_FED) != 0 ? 0 : old->entry.expires_at;
        entry->reloaded_at = old->entry.reloaded_at;
        SF_SWAP(char *, entry->reload_failure, old->entry.reload_failure);
    }
    return exchange(store, &undo, ref, error);
}

enum sf_status sf_store_unbind(struct sf_store *store, struct sf_slot *slot, struct sf_error *error)
{
    enum sf_status status = sf_pending_prepare(store, error);
    if (status != SF_OK)
        return status;
    sf_pending_begin(store, SF_RECORD_DROP, 0, slot->entry.name);
    status = sf_pending_append(store, true, error);
    return status == SF_OK ? exchange(store, &(struct sf_undo){.unbound = {slot}}, NULL, error)
                           : status;
}

enum sf_status sf_store_move(struct sf_store *store, struct sf_slot *slot, struct sf_span to,
                             unsigned flags, struct sf_error *error)
{
    struct sf_filter_ref *ref = slot->ref;
    struct sf_undo undo = {
        .ref = ref, .unbound = {slot, sf_catalog_find(&store->catalog, to)}, .flags = ref->flags};
    if (undo.unbound[1] == slot)
        return SF_OK;
    enum sf_status status = prepare_slot(store, to, &undo.bound, error);
    if (status != SF_OK)
        return status;
    struct sf_buffer *body = sf_pending_begin(store, SF_RECORD_RENAME, flags, slot->entry.name);
    if (body != NULL)
        sf_buffer_add(body, to.ptr, to.len);
    status = sf_pending_append(store, false, error);
    if (status != SF_OK) {
        sf_slot_release(undo.bound);
        return status;
    }

    /* The edits belong to the old name's lists: drop them, and outdate a snapshot that has them. */
    ref->changes += sf_edits_count(ref->filter) > 0;
    sf_edits_exchange(ref->filter, &undo.edits);
    sf_ref_set_flags(ref, flags);
    ref->references++;
    undo.bound->entry.counts = slot->entry.counts;
    undo.bound->entry.expires_at = (flags & SF_FED) != 0 ? 0 : slot->entry.expires_at;
    return exchange(store, &undo, ref, error);
}

enum sf_status sf_store_set_expiry(struct sf_store *store, struct sf_slot *slot, uint64_t at,
                                   struct sf_error *error)
{
    enum sf_status status = sf_pending_prepare(store, error);
    if (status != SF_OK)
        return status;
    struct sf_buffer *body = sf_pending_begin(store, SF_RECORD_EXPIRY, 0, slot->entry.name);
    if (body != NULL)
        sf_record_number(body, at);
    status = sf_pending_append(store, false, error);
    if (status != SF_OK)
        return status;
    struct sf_undo undo = {.timed = slot, .expires_at = slot->entry.expires_at};
    sf_catalog_expire(&store->catalog, slot, at);
    return sf_pending_add(store, &undo, error);
}

/* A series has begun in time, and looks its filter up again for each slice. */
bool sf_store_has_expired(struct sf_store *store, struct sf_entry *entry)
{
    return entry->expires_at != 0 && !sf_slot_of(entry)->ref->in_series &&
           entry->expires_at <=
               (store->expiry_held_at != 0 ? store->expiry_held_at : sf_store_now(store));
}

void sf_store_hold_expiry(struct sf_store *store, uint64_t at)
{
    store->expiry_held_at = at;
}

enum sf_status sf_store_reap(struct sf_store *store, struct sf_slot *slot, struct sf_error *error)
{
    bool is_due = slot != NULL && sf_store_has_expired(store, &slot->entry);
    return is_due ? sf_store_unbind(store, slot, error) : SF_OK;
}
