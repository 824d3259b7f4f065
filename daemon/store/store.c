/* The top layer of the store: opening, running and closing it, and its reports. */
#include "daemon/persist/replay.h"

#include "common/base/alloc.h"
#include "common/base/clock.h"
#include "common/base/random.h"
#include "daemon/base/messages.h"
#include "daemon/lists/reload.h"
#include "daemon/persist/snapshot.h"

/* ---- Opening and closing ---- */

enum sf_status sf_store_new(struct sf_store **store, uv_loop_t *loop,
                            const struct sf_store_settings *settings,
                            const struct sf_store_listener *listener, struct sf_error *error)
{
    struct sf_store *made = sf_calloc(1, sizeof *made);
    if (made == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    made->loop = made->workers.loop = loop;
    made->settings = *settings;
    made->max_memory = settings->max_memory;
    made->task_lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    TAILQ_INIT(&made->loads.waiting);
    TAILQ_INIT(&made->loads.running);
    if (listener != NULL)
        made->listener = *listener;
    made->lock_fd = -1;
    made->now_steady = sf_steady_clock();
    sf_log_init(&made->log, loop,
                (struct sf_log_settings){settings->data_dir, settings->fsync,
                                         made->listener.settled, made->listener.context});
    sf_upkeep_init(made);

    enum sf_status status = SF_OK;
    made->declared = sf_declared_index(settings);
    if (made->declared == NULL)
        status = sf_explain(error, SF_NO_MEMORY);
    else if (!sf_random(&made->secrets[SF_SECRET_UNKEYED]) ||
             !sf_random(&made->secrets[SF_SECRET_KEYED]) || !sf_random(&made->catalog.seed))
        status = SF_FAIL_ERRNO(error, "cannot get random bytes");
    else if (settings->data_dir != NULL)
        status = sf_directory_lock(settings->data_dir, &made->lock_fd, error);
    made->log.reserve.fd = made->lock_fd;

    if (status == SF_OK)
        *store = made;
    else
        sf_store_free(made);
    return status;
}

static void stop_background(struct sf_store *store)
{
    store->stopping = true;
    sf_standby_stop(&store->standby);
    sf_log_quiesce(&store->log);
    sf_pending_flush(store);
    sf_loads_schedule(store);
    sf_workers_stop(&store->workers);
}

void sf_store_free(struct sf_store *store)
{
    stop_background(store);
    sf_upkeep_close(store);
    sf_log_close(&store->log);
    if (store->lock_fd >= 0)
        sf_fs.close(store->lock_fd);
    while (store->catalog.count > 0)
        sf_store_forget(store, store->catalog.sorted[store->catalog.count - 1]);
    sf_catalog_free(&store->catalog);
    sf_superseded_free(store->checkpoints.superseded);
    sf_pending_free(store);
    pthread_mutex_destroy(&store->task_lock);

    /* Twice: one run finishes closing the handles, but a pending uv_stop cancels a run. */
    uv_run(store->loop, UV_RUN_NOWAIT);
    uv_run(store->loop, UV_RUN_NOWAIT);
    sf_declared_free(store->declared, store->settings.declared_count);
    free(store);
}

static enum sf_status start_threads(struct sf_store *store, struct sf_error *error)
{
    bool logs = sf_log_is_open(&store->log);
    enum sf_status status = sf_workers_start(&store->workers, logs, error);
    if (status == SF_OK && logs)
        status = sf_standby_start(&store->standby, store->loop, error);
    return status;
}

enum sf_status sf_store_open(struct sf_store **store, uv_loop_t *loop,
                             const struct sf_store_settings *settings,
                             const struct sf_store_listener *listener, struct sf_error *error)
{
    struct sf_store *made = NULL;
    enum sf_status status = sf_store_new(&made, loop, settings, listener, error);
    if (status != SF_OK)
        return status;
    if (settings->data_dir != NULL)
        status = sf_store_recover(made, error);
    /* After a failed sync, the last daemon's log may be only in the page cache: checkpoint it. */
    bool unclean = sf_log_bytes(&made->log) > SF_FILE_HEADER_BYTES;
    sf_store_now(made);
    for (size_t i = made->catalog.count; status == SF_OK && i-- > 0;)
        sf_store_reap(made, made->catalog.sorted[i], NULL); /* if it fails, upkeep tries again */
    if (status == SF_OK)
        status = sf_declared_start(made, error);
    if (status == SF_OK)
        status = start_threads(made, error);
    if (status != SF_OK) {
        sf_store_free(made);
        return status;
    }

    struct sf_error full;
    if (sf_store_check_memory(made, &full) != SF_OK)
        sf_warn("%s: adds are refused", full.message);
    /* A failure is logged, and mended by a checkpoint, like any failed sync. */
    sf_log_sync(&made->log, NULL);
    made->log.announced = made->log.background.lsn = made->log.settled;
    made->log.workers = &made->workers;
    made->serving = true;
    sf_upkeep_start(made);
    /* A new manifest tells an older release at once that the directory is beyond it. */
    sf_checkpoint_consider(made, unclean || made->checkpoints.manifest_is_old);
    *store = made;
    return SF_OK;
}

void sf_store_flush(struct sf_store *store)
{
    if (store->log.settled == store->log.appended)
        return;
    sf_pending_flush(store);
    sf_checkpoint_consider(store, false);
    if (store->deferred_by_log)
        sf_store_resume(store);
}

void sf_store_turn(struct sf_store *store, uv_run_mode mode)
{
    uv_run(store->loop, store->log.settled == store->log.appended ? mode : UV_RUN_NOWAIT);
    sf_store_flush(store);
}

static bool is_announced(void *store)
{
    return sf_store_unsettled(store) == 0;
}

void sf_store_drain(struct sf_store *store)
{
    store->stopping = true;
    sf_pending_flush(store);
    sf_workers_await(&store->workers, is_announced, store);
}

static bool keep_everything(struct sf_store *store)
{
    struct sf_error error;
    if (sf_checkpoint_run(store, &error) == SF_OK)
        return true;
    if (sf_log_sync(&store->log, &error) != SF_OK) {
        sf_warn("the latest changes may not be on disk: %s", error.message);
        return false;
    }
    /* The seal vouches for the last record, so that damage to it cannot pass for a torn tail. */
    if (sf_pending_note(store, SF_RECORD_SEAL, NULL) == SF_OK)
        sf_log_sync(&store->log, NULL);
    return true;
}

bool sf_store_close(struct sf_store *store)
{
    stop_background(store);
    bool kept = !sf_log_is_open(&store->log) || keep_everything(store);
    sf_store_free(store);
    return kept;
}

/* ---- Reading ---- */

static struct sf_entry *present(struct sf_store *store, struct sf_slot *slot)
{
    if (slot == NULL)
        return NULL;
    sf_ref_advance(store, slot->ref);
    return &slot->entry;
}

struct sf_entry *sf_store_find(struct sf_store *store, struct sf_span name)
{
    struct sf_entry *entry = present(store, sf_catalog_find(&store->catalog, name));
    return entry != NULL && entry->expires_at != 0 && sf_store_has_expired(store, entry) ? NULL
                                                                                         : entry;
}

size_t sf_store_expiring(const struct sf_store *store)
{
    return store->catalog.expiring;
}

size_t sf_store_count(const struct sf_store *store)
{
    return store->catalog.count;
}

struct sf_entry *sf_store_at(struct sf_store *store, size_t index)
{
    return present(store, index < store->catalog.count ? store->catalog.sorted[index] : NULL);
}

size_t sf_store_seek(const struct sf_store *store, struct sf_span name)
{
    return sf_catalog_seek(&store->catalog, name);
}

uint64_t sf_store_unsettled(const struct sf_store *store)
{
    return store->log.appended > store->log.announced ? store->log.appended : 0;
}

const struct sf_histogram *sf_store_write_times(const struct sf_store *store)
{
    return &store->write_times;
}

const char *sf_store_failure(const struct sf_store *store)
{
    if (store->settings.refusal != NULL)
        return store->settings.refusal;
    const char *broken = sf_log_broken(&store->log);
    return broken == NULL && store->log.refusing ? store->log.write_failure.message : broken;
}

void sf_store_report(const struct sf_store *store, const struct sf_report *report)
{
    const struct sf_checkpoints *checkpoints = &store->checkpoints;
    sf_report_number(report, "max_memory", store->max_memory);
    sf_report_number(report, "tasks", store->tasks + checkpoints->queued);
    if (store->settings.data_dir == NULL) {
        sf_report_text(report, "storage", store->settings.refusal != NULL ? "failing" : "none");
        return;
    }
    sf_report_text(report, "storage", sf_store_failure(store) == NULL ? "ok" : "failing");
    sf_report_text(report, "fsync", sf_fsync_names[store->settings.fsync]);
    sf_report_number(report, "log_bytes", sf_log_bytes(&store->log));
    sf_report_number(report, "disk_bytes", sf_log_bytes(&store->log) + checkpoints->file_bytes);
    sf_report_number(report, "snapshots", checkpoints->count);
    sf_report_number(report, "snapshot_failures", checkpoints->failures);
    sf_report_number(report, "last_snapshot", checkpoints->last_at);
    sf_histogram_report(&store->write_times, "log_writes", report);
}
