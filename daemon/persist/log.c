#include "daemon/persist/log.h"

#include "common/base/clock.h"
#include "common/base/error.h"
#include "daemon/base/messages.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>

enum { EVERYSEC_MS = 1000, WARN_EVERY_MS = 10000, KEPT_BUFFER_BYTES = 256 << 10 };

const char *const sf_fsync_names[] = {"everysec", "always", "no", NULL};

static struct sf_path log_path(const struct sf_log *log, uint64_t number)
{
    return sf_directory_path(log->settings.directory, SF_FILE_LOG, number);
}

static uint64_t file_length(const struct sf_log *log)
{
    return log->written - log->file_start;
}

static uint64_t unsettled_bytes(const struct sf_log *log)
{
    return log->write.batch.bytes.len + log->pending.bytes.len;
}

uint64_t sf_log_bytes(const struct sf_log *log)
{
    return log->earlier_bytes + file_length(log) + unsettled_bytes(log);
}

bool sf_log_is_blank(const struct sf_log *log)
{
    return file_length(log) + unsettled_bytes(log) == SF_FILE_HEADER_BYTES && !log->has_torn_tail;
}

const char *sf_log_broken(const struct sf_log *log)
{
    if (log->sync_failed)
        return log->sync_failure.message;
    return log->cannot_truncate ? log->write_failure.message : NULL;
}

/* ---- Syncing ---- */

/* With `sync_lock` held. */
static void sync_file(struct sf_log *log, int fd, uint64_t number, uint64_t position)
{
    if (log->sync_failed || position <= log->synced)
        return;
    if (sf_fs.sync(fd) == 0) {
        log->synced = position;
        return;
    }
    sf_error_set_errno(&log->sync_failure, "cannot sync %s", log_path(log, number).text);
    sf_warn("%s; changes are refused until a snapshot succeeds", log->sync_failure.message);
    log->sync_failed = true;
}

enum sf_status sf_log_sync(struct sf_log *log, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    pthread_mutex_lock(&log->sync_lock);
    sync_file(log, log->fd, log->number, log->written);
    if (log->sync_failed)
        status = SF_FAIL(error, SF_IO, "%s", log->sync_failure.message);
    pthread_mutex_unlock(&log->sync_lock);
    return status;
}

static void tell(struct sf_log *log, uint64_t lsn, const struct sf_error *failure)
{
    if (lsn <= log->announced)
        return;
    log->announced = lsn;
    if (log->settings.settled != NULL)
        log->settings.settled(log->settings.context, lsn, failure);
}

static void run_sync(struct sf_job *job)
{
    struct sf_log *log = SF_CONTAINER(job, struct sf_log, background.job);
    log->background.status = sf_log_sync(log, &log->background.error);
}

static void end_sync(struct sf_job *job)
{
    struct sf_log *log = SF_CONTAINER(job, struct sf_log, background.job);
    log->background.running = false;
    tell(log, log->background.lsn, log->background.status == SF_OK ? NULL : &log->background.error);
    sf_log_announce(log);
}

static void start_sync(uv_timer_t *timer)
{
    struct sf_log *log = timer->data;
    log->background.running = true;
    log->background.lsn = log->settled;
    log->background.job = (struct sf_job){.run = run_sync, .end = end_sync};
    sf_workers_push(log->workers, SF_LANE_SYNCS, &log->background.job);
}

void sf_log_announce(struct sf_log *log)
{
    enum sf_fsync policy = log->settings.fsync;
    if (policy != SF_FSYNC_ALWAYS)
        tell(log, log->settled, NULL);
    if (log->workers == NULL || log->background.running || log->background.lsn == log->settled)
        return;
    /* Group commit: one sync covers all that was written while the last one ran. */
    if (policy == SF_FSYNC_ALWAYS)
        start_sync(&log->timer);
    else if (policy == SF_FSYNC_EVERYSEC && !uv_is_active((uv_handle_t *)&log->timer))
        uv_timer_start(&log->timer, start_sync, EVERYSEC_MS, 0);
}

/* ---- Appending ---- */

struct sf_buffer *sf_log_begin(struct sf_log *log, enum sf_record_type type, unsigned flags,
                               struct sf_span name)
{
    log->record_start = sf_record_begin(&log->pending.bytes, type, flags, name);
    return &log->pending.bytes;
}

enum sf_status sf_log_append(struct sf_log *log, uint64_t time, bool frees, struct sf_error *error)
{
    struct sf_buffer *bytes = &log->pending.bytes;
    uint64_t synced = log->synced;
    struct sf_stamp stamp = {.file = log->number,
                             .offset =
                                 file_length(log) + log->write.batch.bytes.len + log->record_start,
                             .synced = synced > log->file_start ? synced - log->file_start : 0,
                             .time = time};
    sf_record_end(bytes, log->record_start, &stamp);

    const char *broken = sf_log_broken(log);
    if (broken != NULL || bytes->failed) {
        bytes->len = log->record_start;
        bytes->failed = false;
        if (broken != NULL)
            return SF_FAIL(error, SF_IO, "%s", broken);
        return sf_explain(error, SF_NO_MEMORY);
    }
    log->appended++;
    log->pending.needs_room |= !frees;
    return SF_OK;
}

/* ---- Writing ---- */

void sf_log_start_write(struct sf_log *log)
{
    struct sf_log_batch spare = log->write.batch;
    log->write = (struct sf_log_write){
        .batch = log->pending, .last = log->appended, .offset = file_length(log)};
    log->pending = spare;
}

static void try_write(int fd, struct sf_log_write *write)
{
    write->cause = sf_file_write(fd, sf_buffer_span(&write->batch.bytes)) ? 0 : errno;
    write->stuck = write->cause != 0 && sf_fs.truncate(fd, (off_t)write->offset) != 0;
    struct stat file;
    if (write->stuck && fstat(fd, &file) == 0 && (uint64_t)file.st_size > write->offset)
        write->landed = (uint64_t)file.st_size - write->offset;
}

void sf_log_write(struct sf_log *log)
{
    struct sf_log_write *write = &log->write;
    if (write->batch.needs_room && !sf_reserve_restore(&log->reserve)) {
        write->cause = ENOSPC;
        return;
    }
    try_write(log->fd, write);
    if (!write->batch.needs_room && !write->stuck &&
        (write->cause == ENOSPC || write->cause == EDQUOT)) {
        sf_reserve_lend(&log->reserve);
        try_write(log->fd, write);
        sf_reserve_repay(&log->reserve);
    }
}

static void empty_batch(struct sf_log_batch *batch)
{
    batch->bytes.len = 0;
    batch->needs_room = false;
    if (batch->bytes.cap > KEPT_BUFFER_BYTES)
        sf_buffer_free(&batch->bytes);
}

/* Whole records that could not be cut off will be replayed, so they count as written. */
static uint64_t keep_what_landed(struct sf_log *log)
{
    uint64_t lsn = log->settled;
    struct sf_span landed = sf_buffer_span(&log->write.batch.bytes);
    landed.len = SF_MIN(landed.len, log->write.landed);
    for (size_t length; (length = sf_record_length(landed)) > 0; lsn++)
        log->written += sf_span_take(&landed, length).len;
    return lsn;
}

static void note_failed_write(struct sf_log *log)
{
    errno = log->write.cause;
    sf_error_set_errno(&log->write_failure, "cannot write %s", log_path(log, log->number).text);
    log->refusing = true;
    log->cannot_truncate = log->has_torn_tail = log->write.stuck;

    uint64_t now = sf_steady_clock();
    if (log->warned_at == 0 || now - log->warned_at >= WARN_EVERY_MS) {
        sf_warn("%s; changes are refused while this lasts", log->write_failure.message);
        log->warned_at = now;
        log->warning_stands = true;
    }
}

uint64_t sf_log_end_write(struct sf_log *log)
{
    struct sf_log_write *write = &log->write;
    uint64_t kept = write->last;
    if (write->cause == 0) {
        log->written += write->batch.bytes.len;
        log->refusing &= !write->batch.needs_room;
        log->settled = kept;
        if (log->warning_stands && !log->refusing)
            sf_say("the log can be written again, and changes are accepted");
        log->warning_stands &= log->refusing;
    } else {
        note_failed_write(log);
        kept = keep_what_landed(log);
        empty_batch(&log->pending);
        log->settled = log->appended;
    }
    empty_batch(&write->batch);
    return kept;
}

/* ---- Files ---- */

enum sf_status sf_log_create(const char *directory, uint64_t number, struct sf_error *error)
{
    struct sf_path path = sf_directory_path(directory, SF_FILE_LOG, number);
    struct sf_buffer header = {0};
    sf_record_file_header(&header, number);
    struct sf_draft draft;
    enum sf_status status = header.failed
                                ? sf_explain(error, SF_NO_MEMORY)
                                : sf_draft_begin(&draft, path.text, SF_PRIVATE_FILE, error);
    if (status == SF_OK)
        status =
            sf_draft_end(&draft, sf_draft_write(&draft, sf_buffer_span(&header), error), error);
    sf_buffer_free(&header);
    return status;
}

static enum sf_status open_to_append(const struct sf_log *log, uint64_t number, int *fd,
                                     struct sf_error *error)
{
    struct sf_path path = log_path(log, number);
    *fd = sf_fs.open(path.text, O_WRONLY | O_APPEND, 0);
    return *fd >= 0 ? SF_OK : SF_FAIL_ERRNO(error, "cannot open %s", path.text);
}

enum sf_status sf_log_open(struct sf_log *log, uint64_t number, uint64_t length,
                           uint64_t earlier_bytes, struct sf_error *error)
{
    enum sf_status status = open_to_append(log, number, &log->fd, error);
    if (status != SF_OK)
        return status;
    log->number = number;
    log->earlier_bytes = earlier_bytes;
    log->written = length;
    if (sf_fs.truncate(log->fd, (off_t)length) != 0 || sf_fs.sync(log->fd) != 0)
        return SF_FAIL_ERRNO(error, "cannot go on with %s", log_path(log, number).text);
    log->synced = length;
    sf_reserve_take(&log->reserve);
    return SF_OK;
}

enum sf_status sf_log_prepare_rotation(struct sf_log *log, struct sf_rotation *rotation,
                                       struct sf_error *error)
{
    *rotation = (struct sf_rotation){0};
    enum sf_status status = sf_log_create(log->settings.directory, log->number + 1, error);
    if (status == SF_OK)
        status = open_to_append(log, log->number + 1, &rotation->fd, error);
    /* Held until the rotation finishes, so that no sync of the new file passes for the old's. */
    if (status == SF_OK)
        pthread_mutex_lock(&log->sync_lock);
    return status;
}

void sf_log_switch(struct sf_log *log, struct sf_rotation *rotation)
{
    int old = log->fd;
    log->fd = rotation->fd;
    log->number++;
    log->earlier_bytes += file_length(log);
    log->file_start = log->written;
    log->written += SF_FILE_HEADER_BYTES;
    log->has_torn_tail = false;
    *rotation = (struct sf_rotation){.fd = old, .switched = true, .position = log->written};
}

void sf_log_finish_rotation(struct sf_log *log, struct sf_rotation *rotation)
{
    if (rotation->switched)
        sync_file(log, rotation->fd, log->number - 1, rotation->position);
    pthread_mutex_unlock(&log->sync_lock);
    sf_fs.close(rotation->fd);
}

void sf_log_forget_earlier(struct sf_log *log)
{
    log->earlier_bytes = 0;
    if (sf_log_broken(log) == NULL || !sf_log_is_blank(log))
        return;
    log->synced = log->written;
    log->sync_failed = false;
    log->cannot_truncate = log->refusing = log->warning_stands = false;
    sf_say("all is on disk again, and changes are accepted");
}

void sf_log_init(struct sf_log *log, uv_loop_t *loop, struct sf_log_settings settings)
{
    *log = (struct sf_log){.settings = settings,
                           .reserve = {.fd = -1, .lock = PTHREAD_MUTEX_INITIALIZER},
                           .fd = -1,
                           .sync_lock = PTHREAD_MUTEX_INITIALIZER};
    uv_timer_init(loop, &log->timer);
    uv_unref((uv_handle_t *)&log->timer);
    log->timer.data = log;
}

void sf_log_quiesce(struct sf_log *log)
{
    log->workers = NULL;
    uv_timer_stop(&log->timer);
}

void sf_log_close(struct sf_log *log)
{
    if (sf_log_is_open(log))
        sf_fs.close(log->fd);
    sf_buffer_free(&log->pending.bytes);
    sf_buffer_free(&log->write.batch.bytes);
    pthread_mutex_destroy(&log->reserve.lock);
    pthread_mutex_destroy(&log->sync_lock);
    uv_close((uv_handle_t *)&log->timer, NULL);
}
