/* A record goes through four states, each of which holds a run of LSNs:
 *
 *   gathering  sf_log_append has put it in the next batch, in memory.
 *   writing    sf_log_write has taken that batch, and is in write(2).
 *   settled    the write has returned. The record is in the file, or else it is lost.
 *   announced  the listener has been told: at once, or under --fsync always after a sync.
 *
 * So announced <= settled <= appended. Normally one turn of the loop gathers a batch, and it is
 * written and announced before the next.
 *
 * The log as a whole is in one of three:
 *
 *   sound      as above.
 *   refusing   a write failed, and was cut off the file. Later ones are tried, and the first to
 *              succeed that needs room makes the log sound.
 *   broken     a sync failed, or a failed write could not be cut off. Nothing is appended until a
 *              checkpoint has rotated to a blank file and called sf_log_forget_earlier. */
#include "daemon/persist/log.h"

#include "common/base/alloc.h"
#include "common/base/system.h"
#include "daemon/base/messages.h"
#include "daemon/persist/standby.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>

enum {
    EVERYSEC_MS = 1000,
    WARN_EVERY_MS = 10000,
    KEPT_BUFFER_BYTES = 256 << 10,
    BACKLOG_BYTES = 8 << 20 /* bounds the records that gather in memory behind a slow write */
};

struct batch {
    struct sf_buffer bytes;
    bool needs_room; /* it has a record that frees no disk space, so it may not use the reserve */
};

/* One write of a batch. It touches nothing of the loop's, so the loop may run meanwhile. */
struct write {
    struct batch batch;
    uint64_t last;   /* the LSN of its last record */
    uint64_t offset; /* where the file ended before it */
    int cause;       /* the errno of its failure, or 0 */
    bool stuck;      /* it failed, and so did truncating the file back to `offset` */
    uint64_t landed; /* if stuck: how many of its bytes are in the file */
};

struct rotation {
    int fd; /* the new file's; after the switch, the old one's; -1 between rotations */
    bool switched;
    uint64_t position; /* of the end of the new file's header */
};

struct background_sync {
    bool enabled, running;
    uv_timer_t timer;
    struct sf_job job;
    uint64_t lsn; /* the last that it covers */
    enum sf_status status;
    struct sf_error error;
};

/* A position counts the bytes of all files since the one that was opened. */
struct sf_log {
    const struct sf_persist_settings *settings;
    struct sf_workers *workers;
    struct sf_reserve *reserve;
    struct sf_log_state state;

    /* These and the state's `number` change on the loop, with `sync_lock` held and no write under
     * way. */
    int fd;              /* -1 unless it is open */
    uint64_t file_start; /* the position of this file's first byte */

    /* The loop's own. */
    struct batch gathering;
    size_t record_start; /* in `gathering`, of the record being made */
    struct write write;
    uint64_t earlier_bytes; /* in the files before this one that recovery reads */
    uint64_t warned_at;
    bool warning_stands;  /* a failed write was logged, and no recovery since */
    bool ending;          /* between sf_log_end_file and sf_log_go_on */
    bool cannot_truncate; /* a write was stuck, so the log is broken */
    bool has_torn_tail;   /* the present file ends with a stuck write */

    pthread_mutex_t sync_lock;
    _Atomic uint64_t written, synced; /* positions */
    atomic_bool sync_failed;
    struct sf_error sync_failure; /* set before the flag */
    struct rotation rotation;     /* under `sync_lock` */

    struct background_sync background;
    struct sf_standby standby;
};

const char *const sf_fsync_names[] = {"everysec", "always", "no", NULL};

static struct sf_path log_path(const struct sf_log *log, uint64_t number)
{
    return sf_directory_path(log->settings->directory, SF_FILE_LOG, number);
}

/* ---- How it fares ---- */

const struct sf_log_state *sf_log_state(const struct sf_log *log)
{
    return &log->state;
}

static bool is_writing(const struct sf_log *log)
{
    return log->write.batch.bytes.len > 0;
}

bool sf_log_is_busy(const struct sf_log *log)
{
    return log->ending || (is_writing(log) && log->gathering.bytes.len > BACKLOG_BYTES);
}

/* A write that fails takes the next batch with it. */
bool sf_log_would_mix(const struct sf_log *log, bool frees)
{
    if (frees)
        return log->gathering.needs_room || log->write.batch.needs_room;
    return log->gathering.bytes.len > 0 && !log->gathering.needs_room;
}

const char *sf_log_broken(const struct sf_log *log)
{
    if (log->sync_failed)
        return log->sync_failure.message;
    return log->cannot_truncate ? log->state.write_failure.message : NULL;
}

enum sf_status sf_log_check_last_write(const struct sf_log *log, struct sf_error *error)
{
    SF_ASSERT(!is_writing(log));
    return log->write.cause != 0 ? SF_FAIL(error, SF_IO, "%s", log->state.write_failure.message)
                                 : SF_OK;
}

uint64_t sf_log_file_bytes(const struct sf_log *log)
{
    return log->written - log->file_start;
}

/* The length that the present file will have, once all is written. */
static uint64_t coming_length(const struct sf_log *log)
{
    return sf_log_file_bytes(log) + log->write.batch.bytes.len + log->gathering.bytes.len;
}

uint64_t sf_log_bytes(const struct sf_log *log)
{
    return log->earlier_bytes + coming_length(log);
}

bool sf_log_is_blank(const struct sf_log *log)
{
    return coming_length(log) == SF_FILE_HEADER_BYTES && !log->has_torn_tail;
}

/* ---- Appending ---- */

struct sf_buffer *sf_log_begin(struct sf_log *log, enum sf_record_type type, unsigned flags,
                               struct sf_span name)
{
    SF_ASSERT(log->state.is_open && !log->ending && !log->gathering.bytes.failed);
    log->record_start = sf_record_begin(&log->gathering.bytes, type, flags, name);
    return &log->gathering.bytes;
}

enum sf_status sf_log_append(struct sf_log *log, uint64_t time, bool frees, struct sf_error *error)
{
    struct sf_buffer *bytes = &log->gathering.bytes;
    uint64_t synced = log->synced;
    struct sf_record_origin origin = {
        .file = log->state.number,
        .offset = sf_log_file_bytes(log) + log->write.batch.bytes.len + log->record_start,
        .synced = synced > log->file_start ? synced - log->file_start : 0,
        .time = time};
    SF_ASSERT(origin.synced <= origin.offset);
    sf_record_end(bytes, log->record_start, &origin);

    const char *broken = sf_log_broken(log);
    if (broken != NULL || bytes->failed) {
        bytes->len = log->record_start;
        bytes->failed = false;
        if (broken != NULL)
            return SF_FAIL(error, SF_UNWRITTEN, "%s", broken);
        return sf_explain(error, SF_NO_MEMORY);
    }
    log->state.appended++;
    log->gathering.needs_room |= !frees;
    return SF_OK;
}

/* ---- Writing ---- */

static void try_write(int fd, struct write *write)
{
    write->cause = sf_file_write(fd, sf_buffer_span(&write->batch.bytes)) ? 0 : errno;
    write->stuck = write->cause != 0 && sf_fs.truncate(fd, (off_t)write->offset) != 0;
    struct stat file;
    if (write->stuck && fstat(fd, &file) == 0 && (uint64_t)file.st_size > write->offset)
        write->landed = (uint64_t)file.st_size - write->offset;
}

static void write_batch(int fd, struct write *write, struct sf_reserve *reserve)
{
    if (write->batch.needs_room && !sf_reserve_restore(reserve)) {
        write->cause = ENOSPC;
        return;
    }
    try_write(fd, write);
    if (!write->batch.needs_room && !write->stuck &&
        (write->cause == ENOSPC || write->cause == EDQUOT)) {
        sf_reserve_lend(reserve);
        try_write(fd, write);
        sf_reserve_repay(reserve);
    }
}

static void empty_batch(struct batch *batch)
{
    batch->bytes.len = 0;
    batch->needs_room = false;
    if (batch->bytes.cap > KEPT_BUFFER_BYTES)
        sf_buffer_free(&batch->bytes);
}

/* These two return the last LSN that is in the file. */
static uint64_t settle_success(struct sf_log *log)
{
    log->written += log->write.batch.bytes.len;
    log->state.is_refusing &= !log->write.batch.needs_room;
    log->state.settled = log->write.last;
    if (log->warning_stands && !log->state.is_refusing)
        sf_say("the log can be written again, and changes are accepted");
    log->warning_stands &= log->state.is_refusing;
    return log->state.settled;
}

static uint64_t settle_failure(struct sf_log *log)
{
    errno = log->write.cause;
    sf_error_set_errno(&log->state.write_failure, "cannot write %s",
                       log_path(log, log->state.number).text);
    log->state.is_refusing = true;
    log->cannot_truncate = log->has_torn_tail = log->write.stuck;

    uint64_t now = sf_steady_clock();
    if (log->warned_at == 0 || now - log->warned_at >= WARN_EVERY_MS) {
        sf_warn("%s; changes are refused while this lasts", log->state.write_failure.message);
        log->warned_at = now;
        log->warning_stands = true;
    }

    /* Whole records that could not be cut off will be replayed, so they count as written. */
    uint64_t kept = log->state.settled;
    struct sf_span landed = sf_buffer_span(&log->write.batch.bytes);
    landed.len = SF_MIN(landed.len, log->write.landed);
    for (size_t length; (length = sf_record_length(landed)) > 0; kept++)
        log->written += sf_span_take(&landed, length).len;
    SF_ASSERT(kept <= log->write.last);

    /* What gathered meanwhile may build on what is lost. */
    empty_batch(&log->gathering);
    log->state.settled = log->state.appended;
    return kept;
}

uint64_t sf_log_write(struct sf_log *log)
{
    SF_ASSERT(log->state.settled < log->state.appended && !is_writing(log) &&
              !log->cannot_truncate);
    struct batch spare = log->write.batch;
    log->write = (struct write){
        .batch = log->gathering, .last = log->state.appended, .offset = sf_log_file_bytes(log)};
    log->gathering = spare;

    bool others_go_on = sf_workers_in_service(log->workers);
    uint64_t start = uv_hrtime();
    if (others_go_on)
        sf_standby_leave(&log->standby);
    write_batch(log->fd, &log->write, log->reserve);
    uint64_t nanoseconds = uv_hrtime() - start;
    if (others_go_on)
        sf_standby_return(&log->standby);
    sf_histogram_add(&log->state.write_times, nanoseconds);

    SF_ASSERT(log->write.offset == sf_log_file_bytes(log));
    uint64_t kept = log->write.cause == 0 ? settle_success(log) : settle_failure(log);
    empty_batch(&log->write.batch);
    SF_ASSERT(sf_log_is_settled(&log->state) == (log->gathering.bytes.len == 0));
    return kept;
}

/* ---- Syncing and announcing ---- */

/* With `sync_lock` held. */
static void sync_file(struct sf_log *log, int fd, uint64_t number, uint64_t position)
{
    SF_ASSERT(position <= log->written);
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
    sync_file(log, log->fd, log->state.number, log->written);
    if (log->sync_failed)
        status = SF_FAIL(error, SF_IO, "%s", log->sync_failure.message);
    pthread_mutex_unlock(&log->sync_lock);
    return status;
}

static void tell(struct sf_log *log, uint64_t lsn, const struct sf_error *failure)
{
    const struct sf_store_listener *listener = &log->settings->listener;
    SF_ASSERT(lsn <= log->state.settled);
    if (lsn <= log->state.announced)
        return;
    log->state.announced = lsn;
    if (listener->settled != NULL)
        listener->settled(listener->context, lsn, failure);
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
    SF_ASSERT(log->background.enabled && !log->background.running);
    log->background.running = true;
    log->background.lsn = log->state.settled;
    log->background.job = (struct sf_job){.run = run_sync, .end = end_sync};
    sf_workers_push(log->workers, SF_LANE_SYNCS, &log->background.job);
}

void sf_log_announce(struct sf_log *log)
{
    struct background_sync *background = &log->background;
    enum sf_fsync policy = log->settings->fsync;
    if (policy != SF_FSYNC_ALWAYS)
        tell(log, log->state.settled, NULL);
    if (!background->enabled || background->running || background->lsn == log->state.settled)
        return;
    /* Group commit: one sync covers all that was written while the last one ran. */
    if (policy == SF_FSYNC_ALWAYS)
        start_sync(&background->timer);
    else if (policy == SF_FSYNC_EVERYSEC && !uv_is_active((uv_handle_t *)&background->timer))
        uv_timer_start(&background->timer, start_sync, EVERYSEC_MS, 0);
}

/* ---- Files ---- */

enum sf_status sf_log_create(const char *directory, uint64_t number, struct sf_error *error)
{
    struct sf_buffer header = {0};
    sf_record_file_header(&header, number);
    enum sf_status status =
        sf_directory_put(sf_directory_path(directory, SF_FILE_LOG, number).text, &header, error);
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
    SF_ASSERT(!log->state.is_open && length >= SF_FILE_HEADER_BYTES);
    enum sf_status status = open_to_append(log, number, &log->fd, error);
    if (status != SF_OK)
        return status;
    log->state.is_open = true;
    log->state.number = number;
    log->earlier_bytes = earlier_bytes;
    log->written = length;
    if (sf_fs.truncate(log->fd, (off_t)length) != 0 || sf_fs.sync(log->fd) != 0)
        return SF_FAIL_ERRNO(error, "cannot go on with %s", log_path(log, number).text);
    log->synced = length;
    sf_reserve_take(log->reserve);
    return SF_OK;
}

enum sf_status sf_log_prepare_rotation(struct sf_log *log, struct sf_error *error)
{
    int fd;
    enum sf_status status = sf_log_create(log->settings->directory, log->state.number + 1, error);
    if (status == SF_OK)
        status = open_to_append(log, log->state.number + 1, &fd, error);
    if (status != SF_OK)
        return status;
    /* Held until the rotation finishes, so that no sync of the new file passes for the old's. */
    pthread_mutex_lock(&log->sync_lock);
    SF_ASSERT(log->rotation.fd < 0);
    log->rotation = (struct rotation){.fd = fd};
    return SF_OK;
}

void sf_log_end_file(struct sf_log *log)
{
    SF_ASSERT(log->rotation.fd >= 0 && !log->rotation.switched && !log->ending);
    log->ending = true;
}

void sf_log_go_on(struct sf_log *log, bool in_next_file)
{
    SF_ASSERT(log->ending && sf_log_is_settled(&log->state) && !is_writing(log));
    log->ending = false;
    if (!in_next_file)
        return;
    SF_SWAP(int, log->fd, log->rotation.fd);
    log->state.number++;
    log->earlier_bytes += sf_log_file_bytes(log);
    log->file_start = log->written;
    log->written += SF_FILE_HEADER_BYTES;
    log->has_torn_tail = false;
    log->rotation.switched = true;
    log->rotation.position = log->written;
}

void sf_log_finish_rotation(struct sf_log *log)
{
    struct rotation rotation = log->rotation;
    SF_ASSERT(rotation.fd >= 0);
    if (rotation.switched)
        sync_file(log, rotation.fd, log->state.number - 1, rotation.position);
    log->rotation.fd = -1;
    pthread_mutex_unlock(&log->sync_lock);
    sf_fs.close(rotation.fd);
}

void sf_log_forget_earlier(struct sf_log *log)
{
    log->earlier_bytes = 0;
    if (sf_log_broken(log) == NULL || !sf_log_is_blank(log))
        return;
    log->synced = log->written;
    log->sync_failed = false;
    log->cannot_truncate = log->state.is_refusing = log->warning_stands = false;
    sf_say("all is on disk again, and changes are accepted");
}

/* ---- Its life ---- */

struct sf_log *sf_log_new(const struct sf_persist_settings *settings, struct sf_workers *workers,
                          struct sf_reserve *reserve)
{
    struct sf_log *log = sf_malloc(sizeof *log);
    if (log != NULL)
        *log = (struct sf_log){.settings = settings,
                               .workers = workers,
                               .reserve = reserve,
                               .fd = -1,
                               .sync_lock = PTHREAD_MUTEX_INITIALIZER,
                               .rotation.fd = -1};
    return log;
}

enum sf_status sf_log_start(struct sf_log *log, struct sf_error *error)
{
    SF_ASSERT(log->state.is_open && sf_log_is_settled(&log->state));
    enum sf_status status = sf_standby_start(&log->standby, log->workers->loop, error);
    if (status != SF_OK)
        return status;
    /* A failure is logged, and mended by a checkpoint, like any failed sync. */
    sf_log_sync(log, NULL);

    struct background_sync *background = &log->background;
    log->state.announced = background->lsn = log->state.settled;
    uv_timer_init(log->workers->loop, &background->timer);
    uv_unref((uv_handle_t *)&background->timer);
    background->timer.data = log;
    background->enabled = true;
    return SF_OK;
}

void sf_log_stop_standby(struct sf_log *log)
{
    sf_standby_stop(&log->standby);
}

void sf_log_stop(struct sf_log *log)
{
    sf_log_stop_standby(log);
    if (log->background.enabled)
        uv_close((uv_handle_t *)&log->background.timer, NULL);
    log->background.enabled = false;
}

void sf_log_free(struct sf_log *log)
{
    if (log == NULL)
        return;
    SF_ASSERT(sf_log_is_settled(&log->state) && !log->background.enabled &&
              !log->background.running);
    sf_directory_close(&log->fd);
    sf_buffer_free(&log->gathering.bytes);
    sf_buffer_free(&log->write.batch.bytes);
    pthread_mutex_destroy(&log->sync_lock);
    free(log);
}
