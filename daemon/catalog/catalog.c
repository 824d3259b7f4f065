/* The life of a filter in the store: from its first reference to its last. */
#include "common/base/alloc.h"
#include "common/filter/edits.h"
#include "daemon/persist/snapshot.h"

void sf_ref_unlist(struct sf_filter_ref *ref)
{
    if (ref->upkeep.le_prev != NULL)
        LIST_REMOVE(ref, upkeep);
    ref->upkeep.le_prev = NULL;
}

void sf_ref_touch(struct sf_store *store, struct sf_filter_ref *ref)
{
    if (ref->untidy)
        return;
    ref->untidy = true;
    sf_ref_unlist(ref);
    LIST_INSERT_HEAD(&store->upkeep.untidy[store->upkeep.filling], ref, upkeep);
}

void sf_ref_advance(struct sf_store *store, struct sf_filter_ref *ref)
{
    if (ref->expires && !ref->frozen)
        sf_filter_advance(ref->filter, sf_store_now(store));
}

void sf_ref_set_flags(struct sf_filter_ref *ref, unsigned flags)
{
    ref->flags = flags;
    sf_edits_track(ref->filter, (flags & SF_FED) != 0);
}

enum sf_status sf_ref_new(struct sf_store *store, struct sf_filter_ref **ref,
                          struct sf_filter *filter, unsigned flags, struct sf_span sources,
                          struct sf_error *error)
{
    struct sf_filter_ref *made = *ref = sf_calloc(1, sizeof *made + sources.len);
    if (made == NULL) {
        sf_store_discard(store, filter);
        return sf_explain(error, SF_NO_MEMORY);
    }
    made->filter = filter;
    made->references = 1;
    made->expires = sf_filter_options(filter)->ttl != 0;
    made->sources_length = (uint32_t)sources.len;
    if (sources.len > 0)
        memcpy(made->sources, sources.ptr, sources.len);
    sf_ref_set_flags(made, flags);
    sf_ref_touch(store, made);
    return SF_OK;
}

struct sf_filter_ref *sf_ref_take(struct sf_entry *entry)
{
    struct sf_filter_ref *ref = sf_slot_of(entry)->ref;
    ref->references++;
    return ref;
}

void sf_ref_release(struct sf_store *store, struct sf_filter_ref *ref)
{
    if (ref == NULL || --ref->references > 0)
        return;
    sf_ref_unlist(ref);
    sf_snapshot_supersede(store, ref);
    sf_store_discard(store, ref->filter);
    free(ref);
}

void sf_store_release_slot(struct sf_store *store, struct sf_slot *slot)
{
    sf_ref_release(store, slot->ref);
    sf_slot_release(slot);
}

void sf_store_forget(struct sf_store *store, struct sf_slot *slot)
{
    sf_catalog_remove(&store->catalog, slot);
    sf_store_release_slot(store, slot);
}
