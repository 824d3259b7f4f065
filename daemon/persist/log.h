/* The write-ahead log. Records gather on the loop, are written a batch at a time (group commit),
 * and are synced on a worker. An LSN, or log sequence number, counts records since the daemon
 * started; a position counts the bytes of all log files.
 *
 * A failed write is rolled back, with every record appended since, and the next may succeed. A
 * failed sync is never tried again, since the kernel may have dropped the pages and would then
 * report success: the log is broken until a checkpoint has made it needless. */
#ifndef SF_DISK_LOG_H
#define SF_DISK_LOG_H

#include "common/datadir/record.h"
#include "daemon/base/workers.h"
#include "daemon/persist/reserve.h"

#include <stdatomic.h>

enum sf_fsync { SF_FSYNC_EVERYSEC, SF_FSYNC_ALWAYS, SF_FSYNC_NO };
extern const char *const sf_fsync_names[];

struct sf_log_settings {
    const char *directory;
    enum sf_fsync fsync;
    /* The records up to `lsn` are as safe as `fsync` asks, or with `failure` never will be. */
    void (*settled)(void *context, uint64_t lsn, const struct sf_error *failure); /* optional */
    void *context;
};

struct sf_log_batch {
    struct sf_buffer bytes;
    bool needs_room; /* it has a record that frees no disk space, so it may not use the reserve */
};

/* One write of a batch. It touches nothing of the loop's, so the loop may run meanwhile. */
struct sf_log_write {
    struct sf_log_batch batch;
    uint64_t last;   /* the LSN of its last record */
    uint64_t offset; /* where the file ended before it */
    int cause;       /* the errno of its failure, or 0 */
    bool stuck;      /* it failed, and so did truncating the file back to `offset` */
    uint64_t landed; /* if stuck: how many of its bytes are in the file */
};

struct sf_log {
    struct sf_log_settings settings;
    struct sf_workers *workers; /* NULL: nothing is synced in the background */
    struct sf_reserve reserve;

    /* Changed on the loop with `sync_lock` held and no write under way. */
    int fd; /* -1: the log is not open, as without --data-dir */
    uint64_t number;
    uint64_t file_start; /* the position of this file's first byte */

    /* The loop's own. */
    struct sf_log_batch pending;
    size_t record_start; /* in `pending`, of the record being made */
    struct sf_log_write write;
    uint64_t appended;      /* the LSN of the last record */
    uint64_t settled;       /* the last LSN that was written or rolled back */
    uint64_t announced;     /* the last LSN passed to settings.settled */
    uint64_t earlier_bytes; /* in the logs before this one that recovery would read */
    uint64_t warned_at;
    bool warning_stands;  /* a failed write was logged, and no recovery since */
    bool ending;          /* the file has its last record; appends wait for sf_log_switch */
    bool refusing;        /* a write failed, and none that needs room has succeeded since */
    bool cannot_truncate; /* a write was stuck, so the log is broken */
    bool has_torn_tail;   /* the present file ends with a stuck write */
    struct sf_error write_failure;

    pthread_mutex_t sync_lock;
    _Atomic uint64_t written, synced; /* positions */
    atomic_bool sync_failed;
    struct sf_error sync_failure; /* set before the flag */

    uv_timer_t timer;
    struct {
        struct sf_job job;
        bool running;
        uint64_t lsn;
        enum sf_status status;
        struct sf_error error;
    } background;
};

void sf_log_init(struct sf_log *log, uv_loop_t *loop, struct sf_log_settings settings);
/* Makes an empty log durable under its name. Any thread. */
enum sf_status sf_log_create(const char *directory, uint64_t number, struct sf_error *error);
/* Opens log `number` to append to it, truncated to `length` bytes. */
enum sf_status sf_log_open(struct sf_log *log, uint64_t number, uint64_t length,
                           uint64_t earlier_bytes, struct sf_error *error);
/* Starts no more syncs in the background. */
void sf_log_quiesce(struct sf_log *log);
/* Call it once the workers have stopped. *log must last until the loop has closed the timer. */
void sf_log_close(struct sf_log *log);

static inline bool sf_log_is_open(const struct sf_log *log)
{
    return log->fd >= 0;
}

/* What recovery would have to read, once all is written. */
uint64_t sf_log_bytes(const struct sf_log *log);
/* Does the present file hold only its header, with no record on its way? */
bool sf_log_is_blank(const struct sf_log *log);
/* Why the log is broken, or NULL. Only a checkpoint can mend it. */
const char *sf_log_broken(const struct sf_log *log);

/* Begin a record, add its body to the buffer returned, and append it. A failure leaves the log as
 * it was. `frees`: the record leads to freeing disk space, so it may use the reserve. */
struct sf_buffer *sf_log_begin(struct sf_log *log, enum sf_record_type type, unsigned flags,
                               struct sf_span name);
enum sf_status sf_log_append(struct sf_log *log, uint64_t time, bool frees, struct sf_error *error);

/* A write in three steps; the second may run while the standby thread has the loop. The last
 * returns the LSN up to which records are in the file. If that is short of `settled`, the rest were
 * rolled back, for the reason in `write_failure`. */
void sf_log_start_write(struct sf_log *log);
void sf_log_write(struct sf_log *log);
uint64_t sf_log_end_write(struct sf_log *log);
/* After a write: calls settings.settled, at once or under --fsync always after a sync. */
void sf_log_announce(struct sf_log *log);

/* Returns once all that was written is durable. Call it in a job: on the loop it could deadlock
 * with a checkpoint that waits for the loop. */
enum sf_status sf_log_sync(struct sf_log *log, struct sf_error *error);

/* Log rotation in three steps, so that the loop never waits for the disk. Prepare and finish run
 * off the loop, and finish must follow every prepare that succeeded. */
struct sf_rotation {
    int fd; /* the new file's; after the switch, the old one's */
    bool switched;
    uint64_t position;
};

enum sf_status sf_log_prepare_rotation(struct sf_log *log, struct sf_rotation *rotation,
                                       struct sf_error *error);
/* The second step, on the loop. Every record must be settled. */
void sf_log_switch(struct sf_log *log, struct sf_rotation *rotation);
void sf_log_finish_rotation(struct sf_log *log, struct sf_rotation *rotation);

/* Call it when a checkpoint has made the earlier logs needless. It mends a broken, blank log. */
void sf_log_forget_earlier(struct sf_log *log);

#endif
