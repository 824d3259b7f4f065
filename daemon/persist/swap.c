/* A swap has three states:
 *
 *   IDLE    The job may build, from anything but the catalog's filters.
 *   BEGUN   It has the job lock, so no other job makes a file or claims a name.
 *   FROZEN  Its names are claimed, so their writers wait. The changes that were under way have
 *           settled, and the filters may be read off the loop.
 *
 * A commit writes the new filter's snapshot, freezes if the job has not, and binds the name on the
 * loop. It waits for that record to be written, thaws back to BEGUN, and syncs the log. If the
 * record is lost, the undo log has given the name back, and the snapshot is removed. */
#include "daemon/persist/swap.h"

#include "common/filter/layers.h"
#include "daemon/persist/state.h"

void sf_swap_begin(struct sf_swap *swap)
{
    SF_ASSERT(swap->state == SF_SWAP_IDLE);
    pthread_mutex_lock(&swap->persist->job_lock);
    swap->state = SF_SWAP_BEGUN;
    sf_checkpoint_yield(swap->persist);
}

static void discard_saved_base(struct sf_swap *swap)
{
    sf_snapshot_remove(swap->persist, swap->saved_base);
    swap->saved_base = (struct sf_saved){0};
}

void sf_swap_end(struct sf_swap *swap)
{
    if (swap->state == SF_SWAP_IDLE)
        return;
    sf_swap_thaw(swap);
    discard_saved_base(swap);
    swap->state = SF_SWAP_IDLE;
    pthread_mutex_unlock(&swap->persist->job_lock);
}

enum sf_status sf_swap_watch(void *context, struct sf_error *error)
{
    struct sf_swap *swap = context;
    /* A checkpoint sweeps the snapshots that no record names, so the commit must save it again. */
    if (swap->state != SF_SWAP_IDLE && sf_checkpoint_yield(swap->persist))
        discard_saved_base(swap);
    enum sf_status status = sf_catalog_check_memory(swap->persist->catalog, error);
    return status == SF_OK ? sf_workers_proceed(swap->persist->workers, error) : status;
}

/* ---- Freezing ---- */

static void claim(void *argument)
{
    const struct sf_swap *swap = argument;
    struct sf_span *claimed = swap->persist->claimed;
    SF_ASSERT(claimed[0].len == 0 && claimed[1].len == 0);
    claimed[0] = swap->name;
    claimed[1] = swap->source_name;
}

static struct sf_filter_ref *freeze_name(struct sf_catalog *catalog, struct sf_span name)
{
    struct sf_named_filter *named = name.len > 0 ? sf_catalog_find(catalog, name) : NULL;
    if (named == NULL)
        return NULL;
    SF_ASSERT(!named->ref->in_series);
    sf_ref_advance(catalog, named->ref);
    named->ref->frozen = true;
    return sf_ref_take(named);
}

static void freeze(void *argument)
{
    struct sf_swap *swap = argument;
    struct sf_catalog *catalog = swap->persist->catalog;
    const struct sf_named_filter *named = sf_catalog_find(catalog, swap->name);
    bool is_gone = swap->is_new && named != NULL && sf_catalog_has_expired(catalog, named);
    swap->old = is_gone ? NULL : freeze_name(catalog, swap->name);
    swap->source = freeze_name(catalog, swap->source_name);
    swap->state = SF_SWAP_FROZEN;
}

void sf_swap_freeze(struct sf_swap *swap)
{
    SF_ASSERT(swap->state == SF_SWAP_BEGUN && !swap->committed);
    sf_workers_hop(swap->persist->workers, claim, swap);
    /* A pending change could still be rolled back while the job reads the filter. */
    sf_undo_await(swap->persist);
    sf_workers_hop(swap->persist->workers, freeze, swap);
}

static void thaw_ref(struct sf_catalog *catalog, struct sf_filter_ref **ref)
{
    if (*ref != NULL)
        (*ref)->frozen = false;
    sf_ref_release(catalog, *ref);
    *ref = NULL;
}

static void thaw(void *argument)
{
    struct sf_swap *swap = argument;
    struct sf_persist *persist = swap->persist;
    SF_ASSERT(swap->state == SF_SWAP_FROZEN && persist->claimed[0].ptr == swap->name.ptr);
    swap->state = SF_SWAP_BEGUN;
    memset(persist->claimed, 0, sizeof persist->claimed);
    thaw_ref(persist->catalog, &swap->old);
    thaw_ref(persist->catalog, &swap->source);
    sf_checkpoint_consider(persist);
    sf_persist_resume(persist);
}

void sf_swap_thaw(struct sf_swap *swap)
{
    if (swap->state == SF_SWAP_FROZEN)
        sf_workers_hop(swap->persist->workers, thaw, swap);
}

/* ---- Committing ---- */

struct commit {
    struct sf_swap *swap;
    struct sf_filter *filter; /* or the base */
    unsigned flags;
    const struct sf_origin *origin;
    sf_base_check *fits;
    const void *context;
    struct sf_saved saved;
    struct sf_filter_ref *ref;   /* of `filter` */
    struct sf_filter_ref *upper; /* that has got the base */
    enum sf_status status;
    struct sf_error *error;
};

static enum sf_status save(struct sf_persist *persist, const struct sf_filter *layer,
                           struct sf_saved *saved, struct sf_error *error)
{
    if (persist->settings.directory == NULL || layer == NULL || saved->number != 0 ||
        sf_snapshot_is_small(layer))
        return SF_OK;
    enum sf_status status = sf_snapshot_write(persist, layer, false, saved, error);
    return status == SF_OK ? sf_directory_sync(persist->settings.directory, error) : status;
}

/* Lets go of the new ref. If it has not `served`, no record names its snapshots. */
static void end_commit(struct commit *c, bool served)
{
    struct sf_persist *persist = c->swap->persist;
    if (c->status == SF_OK && !served)
        c->status =
            SF_FAIL(c->error, SF_UNWRITTEN, "%s", persist->log_state->write_failure.message);
    for (struct sf_filter_ref *ref = c->ref; c->status != SF_OK && ref != NULL; ref = ref->base)
        ref->saved = (struct sf_saved){0};
    sf_ref_release(persist->catalog, c->ref);
}

static enum sf_status conclude(struct commit *c)
{
    struct sf_persist *persist = c->swap->persist;
    if (c->status != SF_OK) {
        sf_snapshot_remove(persist, c->saved);
        /* Whichever file failed, the old filter still has the name. */
        return c->status == SF_IO ? SF_UNWRITTEN : c->status;
    }
    c->swap->committed = true;
    c->swap->saved_base = (struct sf_saved){0};
    /* A start syncs once, for all its filters. */
    if (!persist->workers->serving || sf_log_sync(persist->log, c->error) == SF_OK)
        return SF_OK;
    sf_error_prefix(c->error, "the new filter serves, but may not outlast a power cut");
    return SF_UNSYNCED;
}

static void take_name(void *argument)
{
    struct commit *c = argument;
    const struct sf_swap *swap = c->swap;
    struct sf_persist *persist = swap->persist;
    SF_ASSERT(swap->state == SF_SWAP_FROZEN);
    c->flags |= sf_change_flags(persist, swap->name, c->filter) & SF_OVERRIDES;
    c->ref = sf_ref_new(persist->catalog, c->filter, c->flags, c->origin, c->saved);
    c->status = sf_explain(c->error, c->ref != NULL ? SF_OK : SF_NO_MEMORY);
    if (c->status == SF_OK && c->ref->base != NULL)
        c->ref->base->saved = swap->saved_base;
    if (c->status == SF_OK && swap->is_new)
        c->status = sf_name_drop_if_expired(persist, sf_catalog_find(persist->catalog, swap->name),
                                            c->error);
    if (c->status == SF_OK)
        c->status = sf_name_bind(persist, swap->name, c->ref, c->error);
}

/* The name is still claimed, so only a rollback can have taken it from the new filter. */
static void check_name_and_thaw(void *argument)
{
    struct commit *c = argument;
    const struct sf_named_filter *named = sf_catalog_find(c->swap->persist->catalog, c->swap->name);
    end_commit(c, named != NULL && named->ref == c->ref);
    thaw(c->swap);
}

enum sf_status sf_swap_commit(struct sf_swap *swap, struct sf_filter *filter, unsigned flags,
                              const struct sf_origin *origin, struct sf_error *error)
{
    struct sf_persist *persist = swap->persist;
    SF_ASSERT(swap->state != SF_SWAP_IDLE && !swap->committed);
    struct commit c = {swap, filter, flags, origin, .error = error};
    c.status = save(persist, sf_filter_base(filter), &swap->saved_base, error);
    if (c.status == SF_OK)
        c.status = save(persist, filter, &c.saved, error);
    if (c.status == SF_OK) {
        if (swap->state != SF_SWAP_FROZEN)
            sf_swap_freeze(swap);
        sf_workers_hop(persist->workers, take_name, &c);
        sf_undo_await(persist);
        sf_workers_hop(persist->workers, check_name_and_thaw, &c);
    } else {
        sf_filter_free(filter);
    }
    return conclude(&c);
}

/* ---- Another base ---- */

static void give_base(void *argument)
{
    struct commit *c = argument;
    struct sf_persist *persist = c->swap->persist;
    struct sf_named_filter *named = sf_catalog_find(persist->catalog, c->swap->name);
    if (named == NULL || !c->fits(c->context, named->ref))
        return;
    c->upper = sf_ref_take(named);
    c->ref = sf_ref_new_base(persist->catalog, sf_filter_share(c->filter), c->origin,
                             c->swap->saved_base);
    c->status = c->ref != NULL ? sf_name_set_base(persist, named, c->ref, c->error)
                               : sf_explain(c->error, SF_NO_MEMORY);
}

static void check_base(void *argument)
{
    struct commit *c = argument;
    struct sf_persist *persist = c->swap->persist;
    end_commit(c, c->upper->base == c->ref);
    sf_ref_release(persist->catalog, c->upper);
    sf_checkpoint_consider(persist);
}

enum sf_status sf_swap_base(struct sf_swap *swap, struct sf_filter *base,
                            const struct sf_origin *origin, sf_base_check *fits,
                            const void *context, struct sf_error *error)
{
    struct sf_persist *persist = swap->persist;
    SF_ASSERT(swap->state == SF_SWAP_BEGUN && !swap->committed);
    struct commit c = {swap, base, 0, origin, fits, context, .error = error};
    c.status = save(persist, base, &swap->saved_base, error);
    if (c.status != SF_OK)
        return conclude(&c);
    sf_workers_hop(persist->workers, give_base, &c);
    if (c.upper == NULL)
        return SF_OK;
    sf_undo_await(persist);
    sf_workers_hop(persist->workers, check_base, &c);
    return conclude(&c);
}
