/* A fuzzy checkpoint: it starts a new log, notes the names of that moment, and saves the filters
 * while they go on changing. The log holds outcomes, so replaying it makes each snapshot exact.
 * Renaming the new manifest into place is the commit point; until then the old one is whole. */
#include "daemon/persist/snapshot.h"

#include "common/base/alloc.h"
#include "common/base/clock.h"
#include "daemon/base/messages.h"

enum {
    LEAST_LOG_BYTES = 8 << 20,
    LEAST_OVERDUE_BYTES = 64 << 20,
    SLICE_BYTES = 32 << 10, /* of manifest made in one turn of the loop */
    LULL_TICKS = 8,
    RETRY_MS = 500,
    RETRY_DOUBLINGS = 4
};

struct item {
    struct sf_slot *slot;
    struct sf_filter_ref *ref;
    unsigned flags;
    uint64_t changes, expires_at;
    struct sf_saved saved; /* number 0 if the snapshot is out of date */
    bool rewritten;
};

struct checkpoint {
    struct sf_store *store;
    enum sf_status status;
    struct sf_error error;
    bool log_is_blank;
    bool log_is_linked; /* to the next one, by its last record */
    struct sf_rotation rotation;
    uint64_t reversals; /* as they stood when the names were noted */
    bool disk_is_full, reclaims;
    struct sf_superseded *superseded;

    struct item *items;
    size_t count, described;
    struct sf_stamp stamp;    /* its offset is that of `pending` */
    struct sf_buffer pending; /* manifest not yet written */
    struct sf_numbers snapshots;
};

/* ---- Steps on the loop ---- */

static void look_at_log(void *argument)
{
    struct checkpoint *c = argument;
    c->log_is_blank = sf_log_is_blank(&c->store->log);
}

static void capture(struct checkpoint *c)
{
    struct sf_store *store = c->store;
    c->stamp.time = sf_store_now(store);
    c->reversals = store->pending.reversals;
    c->items = sf_calloc(store->catalog.count + 1, sizeof *c->items);
    if (c->items == NULL)
        c->status = sf_explain(&c->error, SF_NO_MEMORY);

    for (; c->status == SF_OK && c->count < store->catalog.count; c->count++) {
        struct sf_slot *slot = store->catalog.sorted[c->count];
        struct sf_filter_ref *ref = slot->ref;
        slot->references++;
        ref->references++;
        c->items[c->count] = (struct item){.slot = slot,
                                           .ref = ref,
                                           .flags = ref->flags,
                                           .changes = ref->changes,
                                           .expires_at = slot->entry.expires_at};
        if (ref->changes == ref->saved_changes)
            c->items[c->count].saved = ref->saved;
    }
}

/* A log that is blank can serve as the new one. */
static bool begin(void *argument)
{
    struct checkpoint *c = argument;
    struct sf_checkpoints *all = &c->store->checkpoints;
    const struct sf_log *log = &c->store->log;
    all->wanted = true;
    /* While the checkpoint borrows the reserve, changes under way would fail: let them end. */
    if (log->refusing && (log->settled < log->appended || c->store->pending.series != NULL))
        return false;
    SF_SWAP(bool, c->reclaims, all->reclaimable);
    c->disk_is_full = log->refusing;
    SF_SWAP(struct sf_superseded *, c->superseded, all->superseded);
    look_at_log(c);
    if (c->log_is_blank)
        capture(c);
    return true;
}

static void end_log(void *argument)
{
    struct checkpoint *c = argument;
    struct sf_log *log = &c->store->log;
    /* A broken log needs no link: the next one stays blank until the manifest names it. */
    c->log_is_linked = sf_log_broken(log) == NULL;
    if (c->log_is_linked)
        c->status = sf_pending_note(c->store, SF_RECORD_NEXT, &c->error);
    log->ending = true;
}

static bool switch_log(void *argument)
{
    struct checkpoint *c = argument;
    struct sf_log *log = &c->store->log;
    if (log->settled < log->appended)
        return false;
    if (c->status == SF_OK && c->log_is_linked && log->write.cause != 0)
        c->status = SF_FAIL(&c->error, SF_IO, "%s", log->write_failure.message);
    if (c->status == SF_OK) {
        sf_log_switch(log, &c->rotation);
        capture(c);
    }
    log->ending = false;
    sf_store_resume(c->store);
    return true;
}

/* A snapshot may have caught a change that was then undone, and no record would put that right. */
static void check_reversals(void *argument)
{
    struct checkpoint *c = argument;
    look_at_log(c);
    if (c->reversals != c->store->pending.reversals)
        c->status = SF_FAIL(&c->error, SF_IO, "a change was undone while the filters were saved");
}

static void end_record(struct checkpoint *c, size_t start)
{
    struct sf_stamp stamp = c->stamp;
    stamp.offset += start;
    sf_record_end(&c->pending, start, &stamp);
}

/* Adds records to the manifest for a slice of the items, or until one needs a snapshot first. */
static void describe_items(void *argument)
{
    struct checkpoint *c = argument;
    for (; c->described < c->count && c->pending.len < SLICE_BYTES; c->described++) {
        const struct item *item = &c->items[c->described];
        if (item->saved.number == 0 && !sf_snapshot_is_small(item->ref->filter))
            return;
        size_t start = sf_record_begin(&c->pending, sf_snapshot_record_type(item->saved),
                                       item->flags, item->slot->entry.name);
        sf_snapshot_record_body(item->ref, item->saved, &c->pending);
        end_record(c, start);
        if (item->expires_at != 0) {
            start = sf_record_begin(&c->pending, SF_RECORD_EXPIRY, 0, item->slot->entry.name);
            sf_record_number(&c->pending, item->expires_at);
            end_record(c, start);
        }
    }
}

static void note_success(struct checkpoint *c)
{
    struct sf_checkpoints *all = &c->store->checkpoints;
    all->failures = 0;
    all->count++;
    all->last_at = sf_wall_clock() / 1000;
    all->stale_bytes = 0;
    all->spared_files = c->store->pins.log != 0;
    all->file_bytes = c->stamp.offset;
    for (size_t i = 0; i < c->count; i++) {
        const struct item *item = &c->items[i];
        item->ref->saved = item->saved;
        item->ref->saved_changes = item->changes;
        all->file_bytes += item->saved.bytes;
    }
    sf_log_forget_earlier(&c->store->log);
}

static void plan_retry(struct checkpoint *c)
{
    struct sf_checkpoints *all = &c->store->checkpoints;
    if (all->failures == 0 && c->store->serving)
        sf_warn("no snapshot was taken: %s", c->error.message);
    all->retry_at =
        sf_steady_clock() + ((uint64_t)RETRY_MS << SF_MIN(all->failures, RETRY_DOUBLINGS));
    all->failures++;
    /* Should a write of the log fail, another try may succeed by borrowing the reserve. */
    all->reclaimable |= c->reclaims && !c->disk_is_full;
}

static void end_checkpoint(void *argument)
{
    struct checkpoint *c = argument;
    if (c->status == SF_OK)
        note_success(c);
    else
        plan_retry(c);
    for (size_t i = 0; i < c->count; i++) {
        sf_ref_release(c->store, c->items[i].ref);
        sf_slot_release(c->items[i].slot);
    }
    c->store->checkpoints.wanted = false;
    sf_store_resume(c->store);
}

/* ---- The job ---- */

static void start_new_log(struct checkpoint *c)
{
    struct sf_store *store = c->store;
    c->status = sf_log_prepare_rotation(&store->log, &c->rotation, &c->error);
    if (c->status != SF_OK)
        return;
    sf_workers_hop(&store->workers, end_log, c);
    sf_workers_await(&store->workers, switch_log, c);
    sf_log_finish_rotation(&store->log, &c->rotation);
}

static enum sf_status flush(struct checkpoint *c, struct sf_draft *manifest)
{
    if (c->pending.failed)
        return sf_explain(&c->error, SF_NO_MEMORY);
    enum sf_status status = sf_draft_write(manifest, sf_buffer_span(&c->pending), &c->error);
    c->stamp.offset += c->pending.len;
    c->pending.len = 0;
    return status;
}

static enum sf_status write_filters(struct checkpoint *c, struct sf_draft *manifest)
{
    enum sf_status status = SF_OK;
    while (status == SF_OK && c->described < c->count) {
        sf_workers_hop(&c->store->workers, describe_items, c);
        if (c->described < c->count && c->pending.len < SLICE_BYTES) {
            struct item *item = &c->items[c->described];
            status = sf_snapshot_write(c->store, item->ref->filter, true, &item->saved, &c->error);
            item->rewritten = true;
        } else {
            status = flush(c, manifest);
        }
    }
    for (size_t i = 0; status == SF_OK && i < c->count; i++)
        if (c->items[i].saved.number != 0)
            status = sf_numbers_add(&c->snapshots, c->items[i].saved.number, &c->error);
    return status;
}

static enum sf_status write_manifest(struct checkpoint *c, struct sf_draft *manifest)
{
    struct sf_store *store = c->store;
    sf_record_file_header(&c->pending, 0);
    size_t start = sf_record_begin(&c->pending, SF_RECORD_BEGIN, 0, sf_span_of(""));
    for (enum sf_secret which = 0; which < SF_SECRETS; which++)
        sf_record_number(&c->pending, store->secrets[which]);
    sf_record_number(&c->pending, store->log.number);
    end_record(c, start);

    enum sf_status status = write_filters(c, manifest);
    if (status != SF_OK)
        return status;
    end_record(c, sf_record_begin(&c->pending, SF_RECORD_SEAL, 0, sf_span_of("")));
    status = flush(c, manifest);
    /* Some file systems tell of a full disk only here, while the snapshots can still be removed. */
    if (status == SF_OK && sf_fs.sync(manifest->fd) != 0)
        status = SF_FAIL_ERRNO(&c->error, "cannot sync %s", manifest->path);
    if (status == SF_OK && c->snapshots.count > 0)
        status = sf_directory_sync(store->settings.data_dir, &c->error);

    if (status != SF_OK)
        return status;

    /* The snapshots hold some of the new log's changes, so those must be durable first. */
    sf_pending_await(store);
    sf_workers_hop(&store->workers, check_reversals, c);
    return c->status != SF_OK || c->log_is_blank ? c->status : sf_log_sync(&store->log, &c->error);
}

static enum sf_status publish(struct checkpoint *c)
{
    struct sf_path path = sf_directory_path(c->store->settings.data_dir, SF_FILE_MANIFEST, 0);
    struct sf_draft manifest;
    enum sf_status status = sf_draft_begin(&manifest, path.text, SF_PRIVATE_FILE, &c->error);
    if (status != SF_OK)
        return status;
    status = write_manifest(c, &manifest);
    /* After a later failure either manifest may be the one that lasts, so all files must stay. */
    for (size_t i = 0; status != SF_OK && i < c->count; i++)
        if (c->items[i].rewritten)
            sf_snapshot_remove(c->store, c->items[i].saved);
    return sf_draft_end(&manifest, status, &c->error);
}

static enum sf_status try_once(struct sf_store *store, bool *made_room, struct sf_error *error)
{
    struct checkpoint c = {.store = store};
    sf_workers_await(&store->workers, begin, &c);
    if (c.disk_is_full) {
        sf_reserve_lend(&store->log.reserve);
        sf_superseded_shrink(store, c.superseded);
    }
    if (!c.log_is_blank)
        start_new_log(&c);
    if (c.status == SF_OK)
        c.status = publish(&c);
    if (c.status == SF_OK)
        sf_sweep(store->settings.data_dir, store->log.number, store->log.number, &c.snapshots,
                 &store->pins);
    else
        sf_error_set(error, "%s", c.error.message);
    *made_room = c.status != SF_OK && !c.disk_is_full && sf_superseded_shrink(store, c.superseded);
    (c.disk_is_full ? sf_reserve_repay : sf_reserve_take)(&store->log.reserve);
    sf_workers_hop(&store->workers, end_checkpoint, &c);
    sf_superseded_free(c.superseded);
    free(c.items);
    free(c.snapshots.items);
    sf_buffer_free(&c.pending);
    return c.status;
}

enum sf_status sf_checkpoint_run(struct sf_store *store, struct sf_error *error)
{
    bool made_room;
    enum sf_status status = try_once(store, &made_room, error);
    return made_room ? try_once(store, &made_room, error) : status;
}

/* ---- When to checkpoint ---- */

void sf_checkpoint_yield(struct sf_store *store)
{
    if (store->checkpoints.wanted && !store->stopping)
        sf_checkpoint_run(store, NULL);
}

static void run_queued(struct sf_job *job)
{
    struct sf_store *store = SF_CONTAINER(job, struct sf_store, checkpoints.job);
    pthread_mutex_lock(&store->task_lock);
    sf_checkpoint_yield(store);
    pthread_mutex_unlock(&store->task_lock);
}

static void end_queued(struct sf_job *job)
{
    struct sf_store *store = SF_CONTAINER(job, struct sf_store, checkpoints.job);
    store->checkpoints.queued = false;
    sf_checkpoint_consider(store, store->checkpoints.wanted);
}

static uint64_t allowance(const struct sf_store *store)
{
    /* Replay is several times slower than reading a snapshot, so a lull is used to shorten it. */
    uint64_t bytes = sf_store_memory(store);
    return SF_MAX(store->upkeep.quiet_ticks >= LULL_TICKS ? bytes / 4 : bytes, LEAST_LOG_BYTES);
}

static bool is_due(const struct sf_store *store)
{
    const struct sf_checkpoints *all = &store->checkpoints;
    /* On a full disk it is worth a try only once something has been dropped. */
    if (store->log.refusing && sf_log_broken(&store->log) == NULL)
        return all->reclaimable;
    if (sf_log_broken(&store->log) == NULL &&
        sf_log_bytes(&store->log) + all->stale_bytes <= allowance(store))
        return false;
    return all->failures == 0 || sf_steady_clock() >= all->retry_at;
}

void sf_checkpoint_consider(struct sf_store *store, bool regardless)
{
    struct sf_checkpoints *all = &store->checkpoints;
    if (!store->serving || store->stopping || !sf_log_is_open(&store->log) ||
        !(regardless || is_due(store)))
        return;
    all->wanted = true;
    if (!all->queued) {
        all->queued = true;
        all->job = (struct sf_job){.run = run_queued, .end = end_queued};
        sf_workers_push(&store->workers, SF_LANE_TASKS, &all->job);
    }
}

bool sf_checkpoint_overdue(const struct sf_store *store)
{
    return store->checkpoints.wanted && store->checkpoints.failures == 0 &&
           sf_log_bytes(&store->log) > SF_MAX(3 * sf_store_memory(store), LEAST_OVERDUE_BYTES);
}
