#include "daemon/persist/swap.h"

#include "daemon/persist/snapshot.h"

static void claim(void *argument)
{
    struct sf_swap *swap = argument;
    swap->store->claimed[0] = swap->name;
    swap->store->claimed[1] = swap->source_name;
    swap->frozen = true;
}

static struct sf_filter_ref *freeze_name(struct sf_store *store, struct sf_span name)
{
    struct sf_slot *slot = name.len > 0 ? sf_catalog_find(&store->catalog, name) : NULL;
    if (slot == NULL)
        return NULL;
    sf_ref_advance(store, slot->ref);
    slot->ref->frozen = true;
    return sf_ref_take(&slot->entry);
}

static void freeze(void *argument)
{
    struct sf_swap *swap = argument;
    struct sf_slot *slot = sf_catalog_find(&swap->store->catalog, swap->name);
    bool is_gone = swap->is_new && slot != NULL && sf_store_has_expired(swap->store, &slot->entry);
    swap->old = is_gone ? NULL : freeze_name(swap->store, swap->name);
    swap->source = freeze_name(swap->store, swap->source_name);
}

static void thaw_ref(struct sf_store *store, struct sf_filter_ref **ref)
{
    if (*ref != NULL)
        (*ref)->frozen = false;
    sf_ref_release(store, *ref);
    *ref = NULL;
}

static void thaw(void *argument)
{
    struct sf_swap *swap = argument;
    swap->frozen = false;
    memset(swap->store->claimed, 0, sizeof swap->store->claimed);
    thaw_ref(swap->store, &swap->old);
    thaw_ref(swap->store, &swap->source);
    sf_checkpoint_consider(swap->store, false);
    sf_store_resume(swap->store);
}

void sf_swap_freeze(struct sf_swap *swap)
{
    if (swap->frozen)
        return;
    sf_workers_hop(&swap->store->workers, claim, swap);
    /* A pending change could still be rolled back while the job reads the filter. */
    sf_pending_await(swap->store);
    sf_workers_hop(&swap->store->workers, freeze, swap);
}

void sf_swap_thaw(struct sf_swap *swap)
{
    if (swap->frozen)
        sf_workers_hop(&swap->store->workers, thaw, swap);
}

struct commit {
    struct sf_swap *swap;
    struct sf_filter *filter;
    unsigned flags;
    struct sf_span sources;
    struct sf_saved saved;
    struct sf_filter_ref *ref;
    enum sf_status status;
    struct sf_error *error;
};

static void take_name(void *argument)
{
    struct commit *c = argument;
    const struct sf_swap *swap = c->swap;
    if (swap->is_client)
        c->flags |= sf_declared_flags(swap->store, swap->name, c->filter) & SF_OVERRIDES;
    c->status = sf_ref_new(swap->store, &c->ref, c->filter, c->flags, c->sources, c->error);
    if (c->status != SF_OK)
        return;
    c->ref->saved = c->saved;
    if (swap->is_new)
        c->status = sf_store_reap(swap->store, sf_catalog_find(&swap->store->catalog, swap->name),
                                  c->error);
    if (c->status == SF_OK)
        c->status = sf_store_bind(swap->store, swap->name, c->ref, c->error);
}

/* The name is still claimed, so only an undo can have taken it from the new filter. */
static void end_swap(void *argument)
{
    struct commit *c = argument;
    struct sf_store *store = c->swap->store;
    const struct sf_slot *slot = sf_catalog_find(&store->catalog, c->swap->name);
    if (c->status == SF_OK && (slot == NULL || slot->ref != c->ref))
        c->status = SF_FAIL(c->error, SF_IO, "%s", store->log.write_failure.message);
    if (c->status != SF_OK && c->ref != NULL)
        c->ref->saved = (struct sf_saved){0};
    sf_ref_release(store, c->ref);
    thaw(c->swap);
}

static enum sf_status save(struct commit *c)
{
    struct sf_store *store = c->swap->store;
    if (store->settings.data_dir == NULL || sf_snapshot_is_small(c->filter))
        return SF_OK;
    enum sf_status status = sf_snapshot_write(store, c->filter, false, &c->saved, c->error);
    return status == SF_OK ? sf_directory_sync(store->settings.data_dir, c->error) : status;
}

enum sf_status sf_swap_commit(struct sf_swap *swap, struct sf_filter *filter, unsigned flags,
                              struct sf_span sources, struct sf_error *error)
{
    struct sf_store *store = swap->store;
    struct commit c = {swap, filter, flags, sources, .error = error};
    c.status = save(&c);
    if (c.status == SF_OK) {
        sf_swap_freeze(swap);
        sf_workers_hop(&store->workers, take_name, &c);
        sf_pending_await(store);
        sf_workers_hop(&store->workers, end_swap, &c);
    } else {
        sf_filter_free(filter);
    }
    if (c.status != SF_OK) {
        sf_snapshot_remove(store, c.saved);
        return c.status == SF_IO ? SF_UNWRITTEN : c.status;
    }

    swap->committed = true;
    /* A start syncs once, for all its filters. */
    if (!store->serving || sf_log_sync(&store->log, error) == SF_OK)
        return SF_OK;
    sf_error_prefix(error, "the new filter serves, but may not outlast a power cut");
    return SF_UNSYNCED;
}

enum sf_status sf_swap_check(struct sf_store *store, struct sf_error *error)
{
    if (sf_store_check_memory(store, error) != SF_OK)
        return SF_NO_MEMORY;
    return sf_store_proceed(store, error);
}

enum sf_status sf_swap_watch(void *store, struct sf_error *error)
{
    sf_checkpoint_yield(store);
    return sf_swap_check(store, error);
}
