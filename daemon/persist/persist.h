/* Keeps the catalog in a data directory: a manifest that names snapshots, and logs of the changes
 * since (docs/formats.md). With no directory the same calls serve, and nothing is kept.
 *
 * This header has its life: new, recover, start, any number of turns, drain, stop, finish, free.
 * change.h has the changes that the loop makes, swap.h those that a job makes, and backup.h copies
 * the directory. Calls are made on the loop, unless they say "in a job". */
#ifndef SF_PERSIST_PERSIST_H
#define SF_PERSIST_PERSIST_H

#include "common/datadir/directory.h"
#include "common/filter/options.h"
#include "daemon/base/histogram.h"
#include "daemon/base/workers.h"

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

struct sf_persist_settings {
    const char *directory; /* borrowed; NULL: nothing is kept */
    enum sf_fsync fsync;
    struct sf_store_listener listener;
};

#define SF_NOTHING_KEPT "nothing is kept: the daemon has no data directory"

struct sf_catalog;
struct sf_filter_ref;
struct sf_persist;

/* ---- The start ---- */

/* Locks the directory, which it makes if need be. The catalog must be empty. */
enum sf_status sf_persist_new(struct sf_persist **persist,
                              const struct sf_persist_settings *settings,
                              struct sf_workers *workers, struct sf_catalog *catalog,
                              struct sf_error *error);

/* The options that are declared for a name, or NULL. They may change the layout and the policy of
 * the filter that is stored under it. */
struct sf_overrides {
    const struct sf_filter_options *(*find)(void *context, struct sf_span name);
    void *context;
};

/* Fills the catalog from the directory, or sets up an empty one, and opens the log. It changes no
 * file unless all that it needs is sound. From here to sf_persist_start, each change is written
 * before its call returns. */
enum sf_status sf_persist_recover(struct sf_persist *persist, struct sf_overrides overrides,
                                  struct sf_error *error);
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
/* Call it once a filter has been tidied, which may have left it far smaller than its snapshot. */
void sf_persist_note_tidied(struct sf_persist *persist, struct sf_filter_ref *ref);
/* In a job: a checkpoint, now. */
enum sf_status sf_persist_save(struct sf_persist *persist, struct sf_error *error);

/* The LSN that `settled` must reach before the changes so far are acknowledged; 0 if it has. */
uint64_t sf_persist_unsettled(const struct sf_persist *persist);
/* Why writes are being refused, or NULL. */
const char *sf_persist_failure(const struct sf_persist *persist);
/* Has a write failed, with no sign of room since? */
bool sf_persist_is_disk_full(const struct sf_persist *persist);
/* Is a checkpoint that no client asked for waiting or running? */
bool sf_persist_is_checkpointing(const struct sf_persist *persist);
const struct sf_histogram *sf_persist_write_times(const struct sf_persist *persist);
/* The fields of `stats` that are about the directory. There must be one. */
void sf_persist_report(const struct sf_persist *persist, const struct sf_report *report);

/* ---- The stop. Set the workers' `stopping` first ---- */

/* Writes the log, and runs the loop until the listener has been told of every change. */
void sf_persist_drain(struct sf_persist *persist);
/* Writes the log, and ends the background work. Call it before the workers stop. */
void sf_persist_stop(struct sf_persist *persist);
/* After they have: makes all changes durable. False, with a message, if it could not. */
bool sf_persist_finish(struct sf_persist *persist);
/* If it had started, the loop must have turned since the stop. NULL is harmless. */
void sf_persist_free(struct sf_persist *persist);

/* ---- With no daemon on the directory ---- */

/* Rewrites it from all that is readable, says what is not, and keeps the files as they were in a
 * directory below it. */
enum sf_status sf_persist_salvage(const char *directory, struct sf_error *error);

#endif
