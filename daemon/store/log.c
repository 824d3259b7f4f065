#include "daemon/store/log.h"

#include "common/base/clock.h"
#include "common/base/error.h"
#include "daemon/say.h"

#include <fcntl.h>

enum { EVERYSEC_MS = 1000, WARN_EVERY_MS = 10000, KEPT_BUFFER_BYTES = 256 << 10 };

static struct sf_path path_of(const struct sf_log *log, uint64_t number)
{
    return sf_directory_path(log->settings->data_dir, SF_FILE_LOG, number);
}

static uint64_t file_length(const struct sf_log *log)
{
    return log->written - log->file_mark;
}

uint64_t sf_log_bytes(const struct sf_log *log)
{
    return log->earlier_bytes + file_length(log);
}

bool sf_log_is_blank(const struct sf_log *log)
{
    return file_length(log) == SF_FILE_HEADER_BYTES && !log->tainted;
}

const char *sf_log_broken(const struct sf_log *log)
{
    if (log->sync_failed)
        return log->sync_failure.message;
    return log->jammed ? log->write_failure.message : NULL;
}

/* ---- Syncing ---- */

/* With `sync_lock` held. */
static void sync_file(struct sf_log *log, int fd, uint64_t number, uint64_t mark)
{
    if (log->sync_failed || mark <= log->synced)
        return;
    if (sf_fs.sync(fd) == 0) {
        log->synced = mark;
        return;
    }
    sf_error_set_errno(&log->sync_failure, "cannot sync %s", path_of(log, number).text);
    sf_warn("%s; changes are refused until a snapshot succeeds", log->sync_failure.message);
    log->sync_failed = true;
}

static enum sf_status sync_written(struct sf_log *log, uint64_t *mark, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    pthread_mutex_lock(&log->sync_lock);
    *mark = log->written;
    sync_file(log, log->fd, log->number, *mark);
    if (log->sync_failed)
        status = SF_FAIL(error, SF_IO, "%s", log->sync_failure.message);
    pthread_mutex_unlock(&log->sync_lock);
    return status;
}

enum sf_status sf_log_sync(struct sf_log *log, struct sf_error *error)
{
    uint64_t mark;
    return sync_written(log, &mark, error);
}

static void schedule_sync(struct sf_log *log);

static void sync_in_pool(uv_work_t *request)
{
    struct sf_log *log = request->data;
    log->background.status = sync_written(log, &log->background.mark, &log->background.error);
}

static void announce_sync(uv_work_t *request, int cancelled)
{
    (void)cancelled;
    struct sf_log *log = request->data;
    const struct sf_store_listener *listener = log->listener;
    log->background.running = false;
    log->announced = log->background.mark;
    schedule_sync(log);
    if (log->settings->fsync == SF_FSYNC_ALWAYS && listener != NULL && listener->synced != NULL)
        listener->synced(listener->context, log->announced,
                         log->background.status == SF_OK ? NULL : &log->background.error);
}

static void start_sync(uv_timer_t *timer)
{
    struct sf_log *log = timer->data;
    log->background.running = true;
    uv_queue_work(timer->loop, &log->background.request, sync_in_pool, announce_sync);
}

/* Under `always`, one sync takes all that this turn appends, and all that comes while one runs. */
static void schedule_sync(struct sf_log *log)
{
    enum sf_fsync policy = log->settings->fsync;
    if (policy != SF_FSYNC_NO && log->listener != NULL && log->written > log->announced &&
        !log->background.running && !uv_is_active((uv_handle_t *)&log->timer))
        uv_timer_start(&log->timer, start_sync, policy == SF_FSYNC_ALWAYS ? 0 : EVERYSEC_MS, 0);
}

/* ---- Appending ---- */

struct sf_buffer *sf_log_begin(struct sf_log *log, enum sf_record_type type, unsigned flags,
                               struct sf_span name)
{
    log->record.len = 0;
    log->record.failed = false;
    sf_record_begin(&log->record, type, flags, name);
    return &log->record;
}

static void take_back_write(struct sf_log *log)
{
    sf_error_set_errno(&log->write_failure, "cannot write %s", path_of(log, log->number).text);
    log->refusing = true;
    if (sf_fs.truncate(log->fd, (off_t)file_length(log)) != 0)
        log->jammed = log->tainted = true;

    uint64_t now = sf_steady_clock();
    if (log->warned_at == 0 || now - log->warned_at >= WARN_EVERY_MS) {
        sf_warn("%s; changes are refused while this lasts", log->write_failure.message);
        log->warned_at = now;
    }
}

enum sf_status sf_log_append(struct sf_log *log, uint64_t time, struct sf_error *error)
{
    const char *broken = sf_log_broken(log);
    if (broken != NULL)
        return SF_FAIL(error, SF_IO, "%s", broken);

    uint64_t synced = log->synced;
    struct sf_stamp stamp = {.file = log->number,
                             .offset = file_length(log),
                             .synced = synced > log->file_mark ? synced - log->file_mark : 0,
                             .time = time};
    sf_record_end(&log->record, 0, &stamp);

    enum sf_status status = SF_OK;
    if (log->record.failed) {
        status = sf_explain(error, SF_NO_MEMORY);
    } else if (sf_file_write(log->fd, sf_buffer_span(&log->record))) {
        log->written += log->record.len;
        log->refusing = false;
        schedule_sync(log);
    } else {
        take_back_write(log);
        status = SF_FAIL(error, SF_IO, "%s", log->write_failure.message);
    }
    if (log->record.cap > KEPT_BUFFER_BYTES)
        sf_buffer_free(&log->record);
    return status;
}

enum sf_status sf_log_note(struct sf_log *log, enum sf_record_type type, uint64_t time,
                           struct sf_error *error)
{
    sf_log_begin(log, type, 0, sf_span_of(""));
    return sf_log_append(log, time, error);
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
    struct sf_path path = path_of(log, number);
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
    log->written = log->announced = length;
    if (sf_fs.truncate(log->fd, (off_t)length) != 0 || sf_fs.sync(log->fd) != 0)
        return SF_FAIL_ERRNO(error, "cannot go on with %s", path_of(log, number).text);
    log->synced = length;
    return SF_OK;
}

enum sf_status sf_log_prepare_rotation(struct sf_log *log, struct sf_rotation *rotation,
                                       struct sf_error *error)
{
    *rotation = (struct sf_rotation){0};
    enum sf_status status = sf_log_create(log->settings->data_dir, log->number + 1, error);
    if (status == SF_OK)
        status = open_to_append(log, log->number + 1, &rotation->fd, error);
    /* Held to the end, so that no sync of the new file can pass for one of the old. */
    if (status == SF_OK)
        pthread_mutex_lock(&log->sync_lock);
    return status;
}

enum sf_status sf_log_switch(struct sf_log *log, struct sf_rotation *rotation, uint64_t time,
                             struct sf_error *error)
{
    /* A broken log needs no link: the next one stays blank until the manifest names it. */
    if (sf_log_broken(log) == NULL) {
        enum sf_status status = sf_log_note(log, SF_RECORD_NEXT, time, error);
        if (status != SF_OK)
            return status;
    }
    int old = log->fd;
    log->fd = rotation->fd;
    log->number++;
    log->earlier_bytes += file_length(log);
    log->file_mark = log->written;
    log->written += SF_FILE_HEADER_BYTES;
    log->tainted = false;
    schedule_sync(log);
    *rotation = (struct sf_rotation){.fd = old, .switched = true, .mark = log->written};
    return SF_OK;
}

void sf_log_finish_rotation(struct sf_log *log, struct sf_rotation *rotation)
{
    if (rotation->switched)
        sync_file(log, rotation->fd, log->number - 1, rotation->mark);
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
    log->jammed = log->refusing = false;
    sf_say("all is on disk again, and changes are accepted");
}

void sf_log_init(struct sf_log *log, uv_loop_t *loop, const struct sf_store_settings *settings,
                 const struct sf_store_listener *listener)
{
    *log = (struct sf_log){.settings = settings,
                           .listener = listener,
                           .fd = -1,
                           .sync_lock = PTHREAD_MUTEX_INITIALIZER};
    uv_timer_init(loop, &log->timer);
    uv_unref((uv_handle_t *)&log->timer);
    log->timer.data = log->background.request.data = log;
}

void sf_log_quiesce(struct sf_log *log)
{
    log->listener = NULL;
    uv_timer_stop(&log->timer);
    while (log->background.running)
        uv_run(log->timer.loop, UV_RUN_ONCE);
}

void sf_log_close(struct sf_log *log)
{
    if (sf_log_is_open(log))
        sf_fs.close(log->fd);
    sf_buffer_free(&log->record);
    pthread_mutex_destroy(&log->sync_lock);
    uv_close((uv_handle_t *)&log->timer, NULL);
}
