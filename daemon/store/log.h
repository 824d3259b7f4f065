/* The log being written. Records are appended on the loop, and synced off it.
 *
 * A mark counts the bytes of all logs since the start. A failed write is taken back, and the next
 * may succeed. A failed sync is never tried again, since the kernel may have dropped the pages and
 * would then report success: the log is broken until a checkpoint has made it needless. */
#ifndef SF_STORE_LOG_H
#define SF_STORE_LOG_H

#include "daemon/store/record.h"
#include "daemon/store/store.h"

#include <pthread.h>
#include <stdatomic.h>

struct sf_log {
    const struct sf_store_settings *settings;
    const struct sf_store_listener *listener;
    struct sf_buffer record; /* the one being made */

    /* Changed on the loop with `sync_lock` held, so either is enough to read them. */
    int fd; /* -1: nothing is kept */
    uint64_t number;
    uint64_t file_mark; /* of this file's first byte */

    /* The loop's own. */
    uint64_t earlier_bytes; /* in the logs before this one that recovery would read */
    uint64_t announced;     /* the mark that the listener knows */
    uint64_t warned_at;
    bool refusing; /* the last write failed... */
    bool jammed;   /* ...and could not be taken back */
    bool tainted;  /* this file ends with such a write */
    struct sf_error write_failure;

    pthread_mutex_t sync_lock;
    _Atomic uint64_t written, synced;
    atomic_bool sync_failed;
    struct sf_error sync_failure; /* set before the flag */

    uv_timer_t timer;
    struct {
        uv_work_t request;
        bool running;
        uint64_t mark;
        enum sf_status status;
        struct sf_error error;
    } background;
};

void sf_log_init(struct sf_log *log, uv_loop_t *loop, const struct sf_store_settings *settings,
                 const struct sf_store_listener *listener);
/* Makes an empty log durable under its name. Any thread. */
enum sf_status sf_log_create(const char *directory, uint64_t number, struct sf_error *error);
/* Goes on with a log, cutting what follows its first `length` bytes. */
enum sf_status sf_log_open(struct sf_log *log, uint64_t number, uint64_t length,
                           uint64_t earlier_bytes, struct sf_error *error);
/* Ends the syncs in the background, running the loop until one under way is over. */
void sf_log_quiesce(struct sf_log *log);
/* After sf_log_quiesce. The memory is needed until the loop has closed the timer. */
void sf_log_close(struct sf_log *log);

static inline bool sf_log_is_open(const struct sf_log *log)
{
    return log->fd >= 0;
}

/* What recovery would have to read. */
uint64_t sf_log_bytes(const struct sf_log *log);
/* Nothing was ever written to the present file. */
bool sf_log_is_blank(const struct sf_log *log);
/* Why only a checkpoint can make the log take records again, or NULL. */
const char *sf_log_broken(const struct sf_log *log);

/* Begin a record, add its body to the buffer returned, and append it. A failure leaves the log as
 * it was. */
struct sf_buffer *sf_log_begin(struct sf_log *log, enum sf_record_type type, unsigned flags,
                               struct sf_span name);
enum sf_status sf_log_append(struct sf_log *log, uint64_t time, struct sf_error *error);
/* Both steps, for a record that is only a type. */
enum sf_status sf_log_note(struct sf_log *log, enum sf_record_type type, uint64_t time,
                           struct sf_error *error);

/* Returns once all that was appended is durable. Any thread, but not a loop that is serving. */
enum sf_status sf_log_sync(struct sf_log *log, struct sf_error *error);

/* A change of file in three steps, so that no append waits for the disk. The first and the last
 * are made off the loop, and the last whenever the first succeeded. */
struct sf_rotation {
    int fd; /* the new file's; after the switch, the old one's */
    bool switched;
    uint64_t mark;
};

enum sf_status sf_log_prepare_rotation(struct sf_log *log, struct sf_rotation *rotation,
                                       struct sf_error *error);
enum sf_status sf_log_switch(struct sf_log *log, struct sf_rotation *rotation, uint64_t time,
                             struct sf_error *error);
void sf_log_finish_rotation(struct sf_log *log, struct sf_rotation *rotation);

/* A checkpoint has made the earlier logs needless. That mends a broken log if this file is blank.
 */
void sf_log_forget_earlier(struct sf_log *log);

#endif
