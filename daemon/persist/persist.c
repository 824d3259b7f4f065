#include "daemon/persist/persist.h"

#include "common/base/alloc.h"
#include "daemon/base/messages.h"
#include "daemon/persist/checkpoint.h"
#include "daemon/persist/undo.h"

/* ---- The start ---- */

enum sf_status sf_persist_new(struct sf_persist **persist,
                              const struct sf_persist_settings *settings,
                              struct sf_workers *workers, struct sf_catalog *catalog,
                              struct sf_error *error)
{
    struct sf_persist *made = sf_malloc(sizeof *made);
    if (made == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    *made = (struct sf_persist){.settings = *settings,
                                .workers = workers,
                                .catalog = catalog,
                                .log = sf_log_new(&made->settings, workers, &made->reserve),
                                .undo = sf_undo_log_new(),
                                .checkpoints = sf_checkpoints_new(made),
                                .reserve = {.fd = -1, .lock = PTHREAD_MUTEX_INITIALIZER},
                                .job_lock = PTHREAD_MUTEX_INITIALIZER};
    enum sf_status status = SF_OK;
    if (made->log == NULL || made->undo == NULL || made->checkpoints == NULL)
        status = sf_explain(error, SF_NO_MEMORY);
    else if (settings->directory != NULL)
        status = sf_directory_lock(settings->directory, &made->reserve.fd, error);
    if (status != SF_OK) {
        sf_persist_free(made);
        return status;
    }
    sf_catalog_on_free(catalog, sf_snapshot_supersede, &made->snapshots);
    *persist = made;
    return SF_OK;
}

enum sf_status sf_persist_start(struct sf_persist *persist, struct sf_error *error)
{
    if (!sf_log_is_open(persist->log))
        return SF_OK;
    enum sf_status status = sf_log_start(persist->log, error);
    if (status == SF_OK)
        (persist->needs_checkpoint ? sf_checkpoint_want : sf_checkpoint_consider)(persist);
    return status;
}

/* ---- Serving ---- */

void sf_persist_turn(struct sf_persist *persist, uv_run_mode mode)
{
    uv_run(persist->workers->loop, sf_log_is_settled(persist->log) ? mode : UV_RUN_NOWAIT);
    sf_persist_flush(persist);
}

void sf_persist_flush(struct sf_persist *persist)
{
    if (sf_log_is_settled(persist->log))
        return;
    sf_undo_flush(persist);
    sf_checkpoint_consider(persist);
    if (persist->deferred.by_log)
        sf_persist_resume(persist);
}

/* Tries a write, to find out that the disk has room again even if no client tries. */
static void probe_disk(struct sf_persist *persist)
{
    if (!sf_log_is_settled(persist->log) || sf_checkpoint_is_wanted(persist))
        return;
    /* A request that waited to free disk space has had its turn by now, or has gone. */
    persist->deferred.to_free = false;
    sf_persist_resume(persist);
    sf_undo_note(persist, SF_RECORD_SEAL, NULL);
}

uint64_t sf_persist_tick(struct sf_persist *persist)
{
    if (sf_log_is_refusing(persist->log) && !persist->workers->stopping)
        probe_disk(persist);
    persist->quiet_ticks++;
    sf_checkpoint_consider(persist);
    return persist->quiet_ticks;
}

void sf_persist_note_tidied(struct sf_persist *persist, struct sf_filter_ref *ref)
{
    sf_snapshot_retire_outsized(&persist->snapshots, ref);
}

enum sf_status sf_persist_save(struct sf_persist *persist, struct sf_error *error)
{
    pthread_mutex_lock(&persist->job_lock);
    enum sf_status status = sf_workers_proceed(persist->workers, error);
    if (status == SF_OK)
        status = sf_checkpoint_run(persist, error);
    pthread_mutex_unlock(&persist->job_lock);
    return status;
}

uint64_t sf_persist_unsettled(const struct sf_persist *persist)
{
    return sf_log_unannounced(persist->log);
}

const char *sf_persist_failure(const struct sf_persist *persist)
{
    const char *broken = sf_log_broken(persist->log);
    if (broken == NULL && sf_log_is_refusing(persist->log))
        return sf_log_write_failure(persist->log)->message;
    return broken;
}

bool sf_persist_is_disk_full(const struct sf_persist *persist)
{
    return sf_log_is_refusing(persist->log);
}

bool sf_persist_is_checkpointing(const struct sf_persist *persist)
{
    return sf_checkpoint_is_queued(persist);
}

const struct sf_histogram *sf_persist_write_times(const struct sf_persist *persist)
{
    return sf_log_write_times(persist->log);
}

void sf_persist_report(const struct sf_persist *persist, const struct sf_report *report)
{
    uint64_t log_bytes = sf_log_bytes(persist->log);
    sf_report_text(report, "fsync", sf_fsync_names[persist->settings.fsync]);
    sf_report_number(report, "log_bytes", log_bytes);
    sf_report_number(report, "disk_bytes", log_bytes + persist->snapshots.file_bytes);
    sf_checkpoint_report(persist, report);
    sf_histogram_report(sf_log_write_times(persist->log), "log_writes", report);
}

/* ---- The stop ---- */

static bool is_announced(void *log)
{
    return sf_log_unannounced(log) == 0;
}

void sf_persist_drain(struct sf_persist *persist)
{
    SF_ASSERT(persist->workers->stopping);
    sf_undo_flush(persist);
    sf_workers_await(persist->workers, is_announced, persist->log);
}

void sf_persist_stop(struct sf_persist *persist)
{
    SF_ASSERT(persist->workers->stopping);
    sf_log_stop(persist->log);
    sf_undo_flush(persist);
}

bool sf_persist_finish(struct sf_persist *persist)
{
    struct sf_error error;
    if (!sf_log_is_open(persist->log) || sf_checkpoint_run(persist, &error) == SF_OK)
        return true;
    if (sf_log_sync(persist->log, &error) != SF_OK) {
        sf_warn("the latest changes may not be on disk: %s", error.message);
        return false;
    }
    /* The seal vouches for the last record, so that damage to it cannot pass for a torn tail. */
    if (sf_undo_note(persist, SF_RECORD_SEAL, NULL) == SF_OK)
        sf_log_sync(persist->log, NULL);
    return true;
}

void sf_persist_free(struct sf_persist *persist)
{
    if (persist == NULL)
        return;
    sf_catalog_on_free(persist->catalog, NULL, NULL);
    sf_log_free(persist->log);
    if (persist->reserve.fd >= 0)
        sf_fs.close(persist->reserve.fd);
    sf_undo_log_free(persist->undo);
    free(persist->checkpoints);
    sf_superseded_free(persist->snapshots.superseded);
    pthread_mutex_destroy(&persist->reserve.lock);
    pthread_mutex_destroy(&persist->job_lock);
    free(persist);
}
