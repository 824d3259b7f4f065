#include "daemon/persist/state.h"

#include "common/base/alloc.h"
#include "daemon/base/messages.h"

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
                                .reserve = {.fd = -1, .lock = PTHREAD_MUTEX_INITIALIZER},
                                .job_lock = PTHREAD_MUTEX_INITIALIZER};
    enum sf_status status = SF_OK;
    if (made->log == NULL)
        status = sf_explain(error, SF_NO_MEMORY);
    else if (settings->directory != NULL)
        status = sf_directory_lock(settings->directory, &made->reserve.fd, error);
    if (status != SF_OK) {
        sf_persist_free(made);
        return status;
    }
    made->log_state = sf_log_state(made->log);
    catalog->freeing = sf_snapshot_supersede;
    catalog->context = &made->snapshots;
    *persist = made;
    return SF_OK;
}

enum sf_status sf_persist_start(struct sf_persist *persist, struct sf_error *error)
{
    if (!persist->log_state->is_open)
        return SF_OK;
    enum sf_status status = sf_log_start(persist->log, error);
    if (status == SF_OK)
        (persist->needs_checkpoint ? sf_checkpoint_want : sf_checkpoint_consider)(persist);
    return status;
}

/* ---- Serving ---- */

void sf_persist_turn(struct sf_persist *persist, uv_run_mode mode)
{
    uv_run(persist->workers->loop, sf_log_is_settled(persist->log_state) ? mode : UV_RUN_NOWAIT);
    sf_persist_flush(persist);
}

void sf_persist_flush(struct sf_persist *persist)
{
    if (sf_log_is_settled(persist->log_state))
        return;
    sf_undo_flush(persist);
    sf_checkpoint_consider(persist);
    if (persist->deferred.by_log)
        sf_persist_resume(persist);
}

/* Tries a write, to find out that the disk has room again even if no client tries. */
static void probe_disk(struct sf_persist *persist)
{
    if (!sf_log_is_settled(persist->log_state) || persist->checkpoints.wanted)
        return;
    /* A request that waited to free disk space has had its turn by now, or has gone. */
    persist->deferred.to_free = false;
    sf_persist_resume(persist);
    sf_undo_note(persist, SF_RECORD_SEAL, NULL);
}

uint64_t sf_persist_tick(struct sf_persist *persist)
{
    if (persist->log_state->is_refusing && !persist->workers->stopping)
        probe_disk(persist);
    persist->quiet_ticks++;
    sf_checkpoint_consider(persist);
    return persist->quiet_ticks;
}

uint64_t sf_persist_unsettled(const struct sf_persist *persist)
{
    const struct sf_log_state *log = persist->log_state;
    return log->appended > log->announced ? log->appended : 0;
}

const char *sf_persist_failure(const struct sf_persist *persist)
{
    if (persist->settings.refusal != NULL)
        return persist->settings.refusal;
    const char *broken = sf_log_broken(persist->log);
    if (broken == NULL && persist->log_state->is_refusing)
        return persist->log_state->write_failure.message;
    return broken;
}

const struct sf_histogram *sf_persist_write_times(const struct sf_persist *persist)
{
    return &persist->log_state->write_times;
}

void sf_persist_report(const struct sf_persist *persist, const struct sf_report *report)
{
    const char *storage = persist->settings.directory != NULL ? "ok" : "none";
    sf_report_number(report, "max_memory", persist->catalog->max_memory);
    sf_report_number(report, "tasks", persist->workers->tasks + persist->checkpoints.queued);
    sf_report_text(report, "storage", sf_persist_failure(persist) != NULL ? "failing" : storage);
    if (persist->settings.directory == NULL)
        return;
    uint64_t log_bytes = sf_log_bytes(persist->log);
    sf_report_text(report, "fsync", sf_fsync_names[persist->settings.fsync]);
    sf_report_number(report, "log_bytes", log_bytes);
    sf_report_number(report, "disk_bytes", log_bytes + persist->snapshots.file_bytes);
    sf_report_number(report, "snapshots", persist->checkpoints.count);
    sf_report_number(report, "snapshot_failures", persist->checkpoints.failures);
    sf_report_number(report, "last_snapshot", persist->checkpoints.last_at);
    sf_histogram_report(&persist->log_state->write_times, "log_writes", report);
}

/* ---- The stop ---- */

static bool is_announced(void *persist)
{
    return sf_persist_unsettled(persist) == 0;
}

void sf_persist_drain(struct sf_persist *persist)
{
    persist->workers->stopping = true;
    sf_undo_flush(persist);
    sf_workers_await(persist->workers, is_announced, persist);
}

void sf_persist_stop(struct sf_persist *persist)
{
    persist->workers->stopping = true;
    sf_log_stop(persist->log);
    sf_undo_flush(persist);
}

bool sf_persist_finish(struct sf_persist *persist)
{
    struct sf_error error;
    if (!persist->log_state->is_open || sf_checkpoint_run(persist, &error) == SF_OK)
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
    persist->catalog->freeing = NULL;
    sf_log_free(persist->log);
    sf_directory_close(&persist->reserve.fd);
    sf_undo_log_free(&persist->undo);
    sf_superseded_free(persist->snapshots.superseded);
    pthread_mutex_destroy(&persist->reserve.lock);
    pthread_mutex_destroy(&persist->job_lock);
    free(persist);
}
