/* The write-ahead log. Records gather on the loop, are written a batch at a time (group commit),
 * and are synced on a worker. An LSN counts records since the daemon started.
 *
 * A failed write is rolled back, with every record appended since, and the next may succeed. A
 * failed sync is never tried again, since the kernel may have dropped the pages and would then
 * report success: the log is broken until a checkpoint has made it needless. */
#ifndef SF_PERSIST_LOG_H
#define SF_PERSIST_LOG_H

#include "common/datadir/record.h"
#include "daemon/persist/persist.h"
#include "daemon/persist/reserve.h"

struct sf_log;

/* How the log stands, for others to read on the loop. */
struct sf_log_state {
    bool is_open;     /* never, without a data directory */
    bool is_refusing; /* a write failed, and none that needs room has succeeded since */
    uint64_t number;  /* of the present file; a job that has the job lock may read it too */
    /* The LSNs of the last record, the last that was written or lost, and the last that the
     * listener has been told of. */
    uint64_t appended, settled, announced;
    struct sf_error write_failure; /* of the latest write that failed */
    struct sf_histogram write_times;
};

static inline bool sf_log_is_settled(const struct sf_log_state *state)
{
    return state->settled == state->appended;
}

/* ---- Its life ---- */

/* A log that is not open, or NULL for lack of memory. It borrows all three. */
struct sf_log *sf_log_new(const struct sf_persist_settings *settings, struct sf_workers *workers,
                          struct sf_reserve *reserve);
/* It lasts as long as the log. */
const struct sf_log_state *sf_log_state(const struct sf_log *log);
/* Makes an empty log file durable under its name. Any thread. */
enum sf_status sf_log_create(const char *directory, uint64_t number, struct sf_error *error);
/* Opens file `number` to append to it, truncated to `length` bytes. `earlier_bytes` are those of
 * the files before it that recovery reads. */
enum sf_status sf_log_open(struct sf_log *log, uint64_t number, uint64_t length,
                           uint64_t earlier_bytes, struct sf_error *error);
/* Syncs the open log, and from now on does so in the background. It starts the standby. */
enum sf_status sf_log_start(struct sf_log *log, struct sf_error *error);
/* From now on a slow write holds up the loop. */
void sf_log_stop_standby(struct sf_log *log);
/* That, and it starts no more syncs. The loop must turn before the log is freed. */
void sf_log_stop(struct sf_log *log);
void sf_log_free(struct sf_log *log);

/* ---- Records ---- */

/* Begin a record, add its body to the buffer returned, and append it. A failure leaves the log as
 * it was. `frees`: the record leads to freeing disk space, so it may use the reserve. */
struct sf_buffer *sf_log_begin(struct sf_log *log, enum sf_record_type type, unsigned flags,
                               struct sf_span name);
enum sf_status sf_log_append(struct sf_log *log, uint64_t time, bool frees, struct sf_error *error);

/* Writes the records that have gathered; there must be some. Call it outside uv_run: while the
 * daemon is in service the standby may run the loop meanwhile, and more records gather. Returns the
 * last LSN that is in the file. If that is short of `settled`, the rest are lost, for the reason
 * in `write_failure`. */
uint64_t sf_log_write(struct sf_log *log);
/* After a write: tells the listener's `settled`, at once or under --fsync always after a sync. */
void sf_log_announce(struct sf_log *log);
/* Returns once all that was written is durable. Call it in a job: on the loop it could deadlock
 * with a checkpoint that waits for the loop. */
enum sf_status sf_log_sync(struct sf_log *log, struct sf_error *error);

/* ---- How it fares ---- */

/* Must new records wait: for the next file, or for a slow write with a long backlog? */
bool sf_log_is_busy(const struct sf_log *log);
/* Would a record that frees space, or one that does not, follow one of the other sort so closely
 * that the two might be lost together? */
bool sf_log_would_mix(const struct sf_log *log, bool frees);
/* Why the log is broken, or NULL. Only a checkpoint can mend it. */
const char *sf_log_broken(const struct sf_log *log);
/* SF_IO and `write_failure` if the very last write failed. */
enum sf_status sf_log_check_last_write(const struct sf_log *log, struct sf_error *error);

/* ---- Files ---- */

/* The bytes that have been written to the present file. */
uint64_t sf_log_file_bytes(const struct sf_log *log);
/* What recovery would have to read, once all is written. */
uint64_t sf_log_bytes(const struct sf_log *log);
/* Does the present file hold only its header, with no record on its way? */
bool sf_log_is_blank(const struct sf_log *log);

/* Rotation to the next file takes four steps, so that the loop never waits for the disk. The first
 * and the last run in a job. If the first succeeds, all must follow. */
enum sf_status sf_log_prepare_rotation(struct sf_log *log, struct sf_error *error);
/* The present file has its last record, so the log is busy until the next step. */
void sf_log_end_file(struct sf_log *log);
/* Once it is settled: goes on in the next file, or else in the same one after all. */
void sf_log_go_on(struct sf_log *log, bool in_next_file);
void sf_log_finish_rotation(struct sf_log *log);

/* Call it when a checkpoint has made the earlier files needless. It mends a broken, blank log. */
void sf_log_forget_earlier(struct sf_log *log);

#endif
