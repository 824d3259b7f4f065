/* A fuzzy checkpoint: it starts a new log, notes the names of that moment, and saves the filters
 * while they go on changing. The log holds outcomes, so replaying it makes each snapshot exact.
 *
 * It is a job that goes through these stages, and hops onto the loop for those marked with a star:
 *
 *   BEGUN*     It has taken over the list of superseded snapshots. If the disk is full, it borrows
 *              the reserve and empties those files.
 *   CAPTURED*  A new log has been made, the old one ended with a link to it, and the names noted at
 *              the moment of the switch. A log that is blank serves as the new one.
 *   SAVED      Each filter is in a snapshot or in the manifest's draft, and all of those are
 *              synced. So is the new log, as far as the snapshots may have seen it.
 *   PUBLISHED  The draft has been renamed into place, and the old files are swept.
 *
 * The rename is the commit point; until then the old manifest is whole. After a failure in any
 * stage the new snapshots are removed, and it is tried again later. */
#include "daemon/persist/state.h"

#include "common/base/alloc.h"
#include "common/base/system.h"
#include "daemon/base/messages.h"

enum {
    LEAST_LOG_BYTES = 8 << 20,
    LEAST_OVERDUE_BYTES = 64 << 20,
    SLICE_BYTES = 32 << 10, /* of manifest made in one turn of the loop */
    LULL_TICKS = 8,
    RETRY_MS = 500,
    RETRY_DOUBLINGS = 4
};

/* A name as it was captured. It holds references to `named` and `ref`. */
struct item {
    struct sf_named_filter *named;
    struct sf_filter_ref *ref;
    unsigned flags;
    uint64_t changes, expires_at;
    struct sf_saved saved[SF_SAVED_LAYERS]; /* number 0 if the snapshot is out of date */
    bool rewritten[SF_SAVED_LAYERS];
};

struct checkpoint {
    struct sf_persist *persist;
    enum { UNBEGUN, BEGUN, CAPTURED, SAVED, PUBLISHED } stage;
    enum sf_status status;
    struct sf_error error;
    bool log_is_blank;
    bool log_is_linked; /* to the next one, by its last record */
    uint64_t rollbacks; /* as they stood at the capture */
    bool disk_is_full, reclaims;
    struct sf_superseded *superseded;

    struct item *items;
    size_t count, described;
    size_t unsaved;                 /* the layer that keeps the next item from being described */
    struct sf_buffer unwritten;     /* of the manifest */
    struct sf_record_origin origin; /* of the first of those bytes */
    struct sf_numbers snapshots;    /* that the manifest names */
};

/* ---- Steps on the loop ---- */

static void capture(struct checkpoint *c)
{
    struct sf_catalog *catalog = c->persist->catalog;
    SF_ASSERT(c->stage == BEGUN && sf_log_is_blank(c->persist->log));
    c->origin.time = sf_catalog_now(catalog);
    c->rollbacks = c->persist->undo.rollbacks;
    c->items = sf_calloc(catalog->count + 1, sizeof *c->items);
    if (c->items == NULL) {
        c->status = sf_explain(&c->error, SF_NO_MEMORY);
        return;
    }
    for (; c->count < catalog->count; c->count++) {
        struct sf_named_filter *named = catalog->sorted[c->count];
        struct sf_filter_ref *ref = sf_ref_take(named);
        named->references++;
        c->items[c->count] = (struct item){.named = named,
                                           .ref = ref,
                                           .flags = ref->flags,
                                           .changes = ref->changes,
                                           .expires_at = named->expires_at};
        if (ref->changes == ref->saved_changes)
            c->items[c->count].saved[SF_TOP] = ref->saved;
        if (ref->base != NULL)
            c->items[c->count].saved[SF_BASE] = ref->base->saved;
    }
    c->stage = CAPTURED;
}

static bool try_to_begin(void *argument)
{
    struct checkpoint *c = argument;
    struct sf_persist *persist = c->persist;
    persist->checkpoints.wanted = true;
    c->disk_is_full = persist->log_state->is_refusing;
    /* While the checkpoint borrows the reserve, changes under way would fail: let them end. */
    if (c->disk_is_full &&
        (!sf_log_is_settled(persist->log_state) || persist->undo.series_count > 0))
        return false;
    SF_SWAP(bool, c->reclaims, persist->snapshots.reclaimable);
    SF_SWAP(struct sf_superseded *, c->superseded, persist->snapshots.superseded);
    c->stage = BEGUN;
    c->log_is_blank = sf_log_is_blank(persist->log);
    if (c->log_is_blank)
        capture(c);
    return true;
}

static void end_log(void *argument)
{
    struct checkpoint *c = argument;
    /* A broken log needs no link: the next one stays blank until the manifest names it. */
    c->log_is_linked = sf_log_broken(c->persist->log) == NULL;
    if (c->log_is_linked)
        c->status = sf_undo_note(c->persist, SF_RECORD_NEXT, &c->error);
    sf_log_end_file(c->persist->log);
}

static bool try_to_switch_log(void *argument)
{
    struct checkpoint *c = argument;
    struct sf_log *log = c->persist->log;
    if (!sf_log_is_settled(c->persist->log_state))
        return false;
    if (c->status == SF_OK && c->log_is_linked)
        c->status = sf_log_check_last_write(log, &c->error);
    sf_log_go_on(log, c->status == SF_OK);
    if (c->status == SF_OK)
        capture(c);
    sf_persist_resume(c->persist);
    return true;
}

static void end_record(struct checkpoint *c, size_t start)
{
    struct sf_record_origin origin = c->origin;
    origin.offset += start;
    sf_record_end(&c->unwritten, start, &origin);
}

/* Only a swap changes a ref's base, and none can while this job has the lock. */
static struct sf_filter_ref *layer_of(const struct item *item, size_t layer)
{
    SF_ASSERT(item->ref != NULL);
    return layer == SF_TOP ? item->ref : item->ref->base;
}

/* The first that needs a snapshot, or SF_SAVED_LAYERS. */
static size_t unsaved_layer(const struct item *item)
{
    size_t layer = 0;
    while (layer < SF_SAVED_LAYERS &&
           (layer_of(item, layer) == NULL || item->saved[layer].number != 0 ||
            sf_snapshot_is_small(layer_of(item, layer)->filter)))
        layer++;
    return layer;
}

/* Adds records to the manifest for a slice of the items, or until one needs a snapshot first. */
static void describe_items(void *argument)
{
    struct checkpoint *c = argument;
    for (; c->described < c->count && c->unwritten.len < SLICE_BYTES; c->described++) {
        const struct item *item = &c->items[c->described];
        if ((c->unsaved = unsaved_layer(item)) < SF_SAVED_LAYERS)
            return;
        size_t start =
            sf_record_begin(&c->unwritten, sf_snapshot_record_type(item->saved[SF_TOP]),
                            sf_snapshot_record_flags(item->ref, item->flags), item->named->name);
        sf_snapshot_record_body(item->ref, item->saved, &c->unwritten);
        end_record(c, start);
        if (item->expires_at != 0) {
            start = sf_record_begin(&c->unwritten, SF_RECORD_EXPIRY, 0, item->named->name);
            sf_record_number(&c->unwritten, item->expires_at);
            end_record(c, start);
        }
    }
}

/* A snapshot may have caught a change that was then undone, and no record would put that right. */
static void check_rollbacks(void *argument)
{
    struct checkpoint *c = argument;
    c->log_is_blank = sf_log_is_blank(c->persist->log);
    if (c->rollbacks != c->persist->undo.rollbacks)
        c->status = SF_FAIL(&c->error, SF_IO, "a change was undone while the filters were saved");
}

static void note_success(struct checkpoint *c)
{
    struct sf_checkpoints *all = &c->persist->checkpoints;
    struct sf_snapshots *snapshots = &c->persist->snapshots;
    all->failures = 0;
    all->count++;
    all->last_at = sf_wall_clock() / 1000;
    snapshots->stale_bytes = 0;
    snapshots->spared = snapshots->pinned_log != 0;
    snapshots->file_bytes = c->origin.offset;
    for (size_t i = 0; i < c->count; i++) {
        const struct item *item = &c->items[i];
        SF_ASSERT(item->changes <= item->ref->changes);
        item->ref->saved_changes = item->changes;
        for (size_t layer = 0; layer < SF_SAVED_LAYERS && layer_of(item, layer) != NULL; layer++) {
            layer_of(item, layer)->saved = item->saved[layer];
            snapshots->file_bytes += item->saved[layer].bytes;
        }
    }
    sf_log_forget_earlier(c->persist->log);
}

static void plan_retry(struct checkpoint *c)
{
    struct sf_checkpoints *all = &c->persist->checkpoints;
    if (all->failures == 0 && c->persist->workers->serving)
        sf_warn("no snapshot was taken: %s", c->error.message);
    all->retry_at =
        sf_steady_clock() + ((uint64_t)RETRY_MS << SF_MIN(all->failures, RETRY_DOUBLINGS));
    all->failures++;
    /* Should a write of the log fail, another try may succeed by borrowing the reserve. */
    c->persist->snapshots.reclaimable |= c->reclaims && !c->disk_is_full;
}

static void end_checkpoint(void *argument)
{
    struct checkpoint *c = argument;
    SF_ASSERT((c->status == SF_OK) == (c->stage == PUBLISHED));
    if (c->status == SF_OK)
        note_success(c);
    else
        plan_retry(c);
    for (size_t i = 0; i < c->count; i++) {
        sf_ref_release(c->persist->catalog, c->items[i].ref);
        sf_named_release(c->items[i].named);
    }
    c->persist->checkpoints.wanted = false;
    sf_persist_resume(c->persist);
}

/* ---- The job ---- */

static void start_new_log(struct checkpoint *c)
{
    struct sf_persist *persist = c->persist;
    c->status = sf_log_prepare_rotation(persist->log, &c->error);
    if (c->status != SF_OK)
        return;
    sf_workers_hop(persist->workers, end_log, c);
    sf_workers_await(persist->workers, try_to_switch_log, c);
    sf_log_finish_rotation(persist->log);
}

static enum sf_status flush(struct checkpoint *c, struct sf_draft *manifest)
{
    if (c->unwritten.failed)
        return sf_explain(&c->error, SF_NO_MEMORY);
    enum sf_status status = sf_draft_write(manifest, sf_buffer_span(&c->unwritten), &c->error);
    c->origin.offset += c->unwritten.len;
    c->unwritten.len = 0;
    return status;
}

static enum sf_status write_filters(struct checkpoint *c, struct sf_draft *manifest)
{
    enum sf_status status = SF_OK;
    while (status == SF_OK && c->described < c->count) {
        sf_workers_hop(c->persist->workers, describe_items, c);
        if (c->described < c->count && c->unwritten.len < SLICE_BYTES) {
            struct item *item = &c->items[c->described];
            status = sf_snapshot_write(c->persist, layer_of(item, c->unsaved)->filter, true,
                                       &item->saved[c->unsaved], &c->error);
            item->rewritten[c->unsaved] = true;
        } else {
            status = flush(c, manifest);
        }
    }
    for (size_t i = 0; status == SF_OK && i < c->count; i++)
        for (size_t layer = 0; status == SF_OK && layer < SF_SAVED_LAYERS; layer++)
            if (c->items[i].saved[layer].number != 0)
                status = sf_numbers_add(&c->snapshots, c->items[i].saved[layer].number, &c->error);
    return status;
}

static enum sf_status write_manifest(struct checkpoint *c, struct sf_draft *manifest)
{
    struct sf_persist *persist = c->persist;
    sf_record_file_header(&c->unwritten, 0);
    size_t start = sf_record_begin(&c->unwritten, SF_RECORD_BEGIN, 0, sf_span_of(""));
    for (enum sf_secret which = 0; which < SF_SECRETS; which++)
        sf_record_number(&c->unwritten, persist->catalog->secrets[which]);
    sf_record_number(&c->unwritten, persist->log_state->number);
    end_record(c, start);

    enum sf_status status = write_filters(c, manifest);
    if (status != SF_OK)
        return status;
    end_record(c, sf_record_begin(&c->unwritten, SF_RECORD_SEAL, 0, sf_span_of("")));
    status = flush(c, manifest);
    if (status != SF_OK)
        return status;
    /* Some file systems tell of a full disk only here, while the snapshots can still be removed. */
    if (sf_fs.sync(manifest->fd) != 0)
        return SF_FAIL_ERRNO(&c->error, "cannot sync %s", manifest->path);
    return c->snapshots.count > 0 ? sf_directory_sync(persist->settings.directory, &c->error)
                                  : SF_OK;
}

/* The snapshots hold some of the new log's changes, so those must be durable before they count. */
static enum sf_status sync_new_log(struct checkpoint *c)
{
    sf_undo_await(c->persist);
    sf_workers_hop(c->persist->workers, check_rollbacks, c);
    if (c->status != SF_OK || c->log_is_blank)
        return c->status;
    return sf_log_sync(c->persist->log, &c->error);
}

static enum sf_status save(struct checkpoint *c, struct sf_draft *manifest)
{
    SF_ASSERT(c->stage == CAPTURED);
    enum sf_status status = write_manifest(c, manifest);
    if (status == SF_OK)
        status = sync_new_log(c);
    if (status == SF_OK) {
        SF_ASSERT(c->described == c->count && c->unwritten.len == 0);
        c->stage = SAVED;
        return SF_OK;
    }
    /* Only now: after a later failure either manifest may be the one that lasts. */
    for (size_t i = 0; i < c->count; i++)
        for (size_t layer = 0; layer < SF_SAVED_LAYERS; layer++)
            if (c->items[i].rewritten[layer])
                sf_snapshot_remove(c->persist, c->items[i].saved[layer]);
    return status;
}

static enum sf_status publish(struct checkpoint *c)
{
    struct sf_persist *persist = c->persist;
    struct sf_path path = sf_directory_path(persist->settings.directory, SF_FILE_MANIFEST, 0);
    struct sf_draft manifest;
    enum sf_status status = sf_draft_begin(&manifest, path.text, SF_PRIVATE_FILE, &c->error);
    if (status != SF_OK)
        return status;
    status = sf_draft_end(&manifest, save(c, &manifest), &c->error);
    if (status != SF_OK)
        return status;

    SF_ASSERT(c->stage == SAVED);
    c->stage = PUBLISHED;
    sf_sweep(persist, persist->log_state->number, &c->snapshots);
    return SF_OK;
}

static enum sf_status try_once(struct sf_persist *persist, bool *made_room, struct sf_error *error)
{
    struct checkpoint c = {.persist = persist};
    sf_workers_await(persist->workers, try_to_begin, &c);
    if (c.disk_is_full) {
        sf_reserve_lend(&persist->reserve);
        sf_superseded_shrink(persist, c.superseded);
    }
    if (!c.log_is_blank)
        start_new_log(&c);
    if (c.status == SF_OK)
        c.status = publish(&c);
    if (c.status != SF_OK)
        sf_error_set(error, "%s", c.error.message);
    *made_room =
        c.status != SF_OK && !c.disk_is_full && sf_superseded_shrink(persist, c.superseded);
    (c.disk_is_full ? sf_reserve_repay : sf_reserve_take)(&persist->reserve);
    sf_workers_hop(persist->workers, end_checkpoint, &c);
    sf_superseded_free(c.superseded);
    free(c.items);
    free(c.snapshots.items);
    sf_buffer_free(&c.unwritten);
    return c.status;
}

enum sf_status sf_checkpoint_run(struct sf_persist *persist, struct sf_error *error)
{
    bool made_room;
    enum sf_status status = try_once(persist, &made_room, error);
    return made_room ? try_once(persist, &made_room, error) : status;
}

/* ---- When to checkpoint ---- */

bool sf_checkpoint_yield(struct sf_persist *persist)
{
    bool runs = persist->checkpoints.wanted && !persist->workers->stopping;
    if (runs)
        sf_checkpoint_run(persist, NULL);
    return runs;
}

static void run_queued(struct sf_job *job)
{
    struct sf_persist *persist = SF_CONTAINER(job, struct sf_persist, checkpoints.job);
    pthread_mutex_lock(&persist->job_lock);
    sf_checkpoint_yield(persist);
    pthread_mutex_unlock(&persist->job_lock);
}

static void end_queued(struct sf_job *job)
{
    struct sf_persist *persist = SF_CONTAINER(job, struct sf_persist, checkpoints.job);
    persist->checkpoints.queued = false;
    (persist->checkpoints.wanted ? sf_checkpoint_want : sf_checkpoint_consider)(persist);
}

/* The bytes that the log and stale snapshots may reach. */
static uint64_t allowance(const struct sf_persist *persist)
{
    /* Replay is several times slower than reading a snapshot, so a lull is used to shorten it. */
    uint64_t bytes = sf_catalog_memory(persist->catalog);
    return SF_MAX(persist->quiet_ticks >= LULL_TICKS ? bytes / 4 : bytes, LEAST_LOG_BYTES);
}

static bool is_due(const struct sf_persist *persist)
{
    const struct sf_checkpoints *all = &persist->checkpoints;
    if (sf_log_broken(persist->log) == NULL) {
        /* On a full disk it is worth a try only once something has been dropped. */
        if (persist->log_state->is_refusing)
            return persist->snapshots.reclaimable;
        if (sf_log_bytes(persist->log) + persist->snapshots.stale_bytes <= allowance(persist))
            return false;
    }
    return all->failures == 0 || sf_steady_clock() >= all->retry_at;
}

void sf_checkpoint_consider(struct sf_persist *persist)
{
    if (is_due(persist))
        sf_checkpoint_want(persist);
}

void sf_checkpoint_want(struct sf_persist *persist)
{
    struct sf_checkpoints *all = &persist->checkpoints;
    if (!sf_workers_in_service(persist->workers) || !persist->log_state->is_open)
        return;
    all->wanted = true;
    if (all->queued)
        return;
    all->queued = true;
    all->job = (struct sf_job){.run = run_queued, .end = end_queued};
    sf_workers_push(persist->workers, SF_LANE_TASKS, &all->job);
}

bool sf_checkpoint_is_overdue(const struct sf_persist *persist)
{
    return persist->checkpoints.wanted && persist->checkpoints.failures == 0 &&
           sf_log_bytes(persist->log) >
               SF_MAX(3 * sf_catalog_memory(persist->catalog), LEAST_OVERDUE_BYTES);
}
