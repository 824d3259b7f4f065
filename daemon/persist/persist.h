/* Keeps the catalog in a data directory: a manifest that names snapshots, and logs of the changes
 * since (docs/formats.md). With no directory the same calls serve, and nothing is kept.
 *
 * This header has its life: new, recover, start, any number of turns, drain, stop, finish, free.
 * change.h has the changes that clients ask for, and swap.h is how a job replaces a filter. The
 * other headers are private. Calls are made on the loop. */
#ifndef SF_PERSIST_PERSIST_H
#define SF_PERSIST_PERSIST_H

#include "common/datadir/directory.h"
#include "daemon/base/histogram.h"
#include "daemon/catalog/catalog.h"

enum sf_fsync { SF_FSYNC_EVERYSEC, SF_FSYNC_ALWAYS, SF_FSYNC_NO };
extern const char *const sf_fsync_names[];

/* What the store tells its owner; any of these may be NULL. An LSN, or log sequence number, counts
 * the changes since the daemon started. */
struct sf_store_listener {
    /* Requests that got SF_LATER may run again. */
    void (*resume)(void *context);
    /* The changes up to `lsn` are as safe as --fsync asks, or with `failure` never will be. */
    void (*settled)(void *context, uint64_t lsn, const struct sf_error *failure);
    /* All changes after `lsn` were rolled back. It is called before `settled` passes their LSNs. */
    void (*undone)(void *context, uint64_t lsn, const struct sf_error *failure);
    /* Called often while sf_store_open works. False abandons the start. */
    bool (*starting)(void *context);
    void *context;
};

/* The texts are borrowed. */
struct sf_persist_settings {
    const char *directory; /* NULL: nothing is kept */
    const char *refusal;   /* if not NULL, clients may change nothing, and this is why */
    enum sf_fsync fsync;
    struct sf_store_listener listener;
};

struct sf_persist;

/* ---- The start ---- */

/* Locks the directory, which it makes if need be. The catalog must be empty. */
enum sf_status sf_persist_new(struct sf_persist **persist,
                              const struct sf_persist_settings *settings,
                              struct sf_workers *workers, struct sf_catalog *catalog,
                              struct sf_error *error);
/* Fills the catalog from the directory, or sets up an empty one, and opens the log. The catalog's
 * declarations may change the layout and the policy of a stored filter. It changes no file unless
 * all that it needs is sound. From here to sf_persist_start, each change is written before its call
 * returns. */
enum sf_status sf_persist_recover(struct sf_persist *persist, struct sf_error *error);
/* Removes the copies of lists, and their paces, but for those with these numbers, which it sorts.
 * None may be on its way to the disk. */
void sf_sweep_copies(const char *directory, struct sf_numbers *wanted);
/* Once the workers have started: syncs the start's changes, and begins the background work. */
enum sf_status sf_persist_start(struct sf_persist *persist, struct sf_error *error);

/* ---- Serving ---- */

/* In place of uv_run: runs the loop, at most until a change is made, and writes the log. If the
 * disk is slow, another thread runs the loop meanwhile. */
void sf_persist_turn(struct sf_persist *persist, uv_run_mode mode);
/* The second half of that: writes the log, and starts what was waiting for it. */
void sf_persist_flush(struct sf_persist *persist);
/* Call it four times a second: it tries a full disk again, and starts a checkpoint that is due.
 * Returns how many ticks have passed since the last change was logged. */
uint64_t sf_persist_tick(struct sf_persist *persist);
/* Has the next checkpoint save a filter anew, if tidying has left it far below its snapshot. */
void sf_persist_retire_outsized(struct sf_persist *persist, struct sf_filter_ref *ref);

/* The LSN that `settled` must reach before the changes so far are acknowledged; 0 if it has. */
uint64_t sf_persist_unsettled(const struct sf_persist *persist);
/* Why writes are being refused, or NULL. */
const char *sf_persist_failure(const struct sf_persist *persist);
const struct sf_histogram *sf_persist_write_times(const struct sf_persist *persist);
/* The fields of `stats` that are about limits, tasks and storage. */
void sf_persist_report(const struct sf_persist *persist, const struct sf_report *report);

/* ---- A backup: a copy of the directory as it is at one moment, a piece at a time ---- */

struct sf_backup;

/* There may be one at a time. */
enum sf_status sf_backup_new(struct sf_persist *persist, struct sf_backup **backup,
                             struct sf_error *error);
/* Reads the next piece in a job, and then calls `done`. After a failure, only end the backup. */
void sf_backup_next(struct sf_backup *backup, sf_done *done, void *context);
/* The piece that was read, and the name of the file that it continues. False if none was left. */
bool sf_backup_piece(const struct sf_backup *backup, const char **name, struct sf_span *bytes);
/* At any time before the store closes. NULL is harmless. */
void sf_backup_end(struct sf_backup *backup);

/* ---- The stop ---- */

/* After the last turn: refuses changes, writes the log, and runs the loop until the listener has
 * been told of every change. */
void sf_persist_drain(struct sf_persist *persist);
/* Before the workers stop: refuses changes, writes the log, and ends the background work. */
void sf_persist_stop(struct sf_persist *persist);
/* After they have: makes all changes durable. False, with a message, if it could not. */
bool sf_persist_finish(struct sf_persist *persist);
/* If it had started, the loop must have turned since the stop. NULL is harmless. */
void sf_persist_free(struct sf_persist *persist);

/* ---- With no daemon on the directory ---- */

/* Rewrites it from all that is readable, says what is not, and keeps the files as they were in a
 * directory below it. `error` may not be NULL. */
enum sf_status sf_persist_salvage(const char *directory, struct sf_error *error);

#endif
