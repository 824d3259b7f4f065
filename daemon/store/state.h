/* What the store's files share. A function runs on the loop unless it is said to run in a job:
 * on a worker, or on the loop's thread while the store opens or closes. */
#ifndef SF_STORE_STATE_H
#define SF_STORE_STATE_H

#include "common/base/error.h"
#include "daemon/persist/undo.h"
#include "daemon/persist/standby.h"
#include "daemon/persist/sweep.h"

/* A large snapshot whose filter is gone, and an empty filter for sf_superseded_shrink to write. */
struct sf_superseded {
    struct sf_superseded *next;
    uint64_t number;
    struct sf_filter *empty;
};

struct sf_checkpoints {
    struct sf_job job;
    atomic_bool wanted;
    bool queued;
    unsigned failures; /* in a row */
    uint64_t retry_at; /* by the steady clock */
    uint64_t count, last_at;
    uint64_t file_bytes;  /* of the manifest and all snapshots */
    uint64_t stale_bytes; /* of the snapshots that the next checkpoint will remove */
    bool reclaimable;     /* a filter was dropped or replaced since the last checkpoint began */
    bool spared_files;    /* the last checkpoint kept old files for a backup */
    bool manifest_is_old; /* the start found an earlier version of the format */
    struct sf_superseded *superseded;
};

enum { SF_WHEEL_TICKS = 256 };
LIST_HEAD(sf_ref_list, sf_filter_ref);

/* Filters that await tidying or expiry. Each is in one list at most; an idle one costs nothing. */
struct sf_upkeep {
    uv_timer_t tick;
    uv_idle_t idle;
    struct sf_ref_list untidy[2]; /* changes fill one while the other is tidied */
    unsigned filling;
    struct sf_ref_list wheel[SF_WHEEL_TICKS]; /* a timer wheel, by each filter's next expiry */
    uint64_t wheel_tick;                      /* the first tick not yet dealt with */
    size_t unchecked;                         /* so many of the first names may have expired */
    uint64_t quiet_ticks;                     /* since the last record was logged */
    _Atomic uint64_t discarded_bytes;         /* of filters that are about to be freed */
};

struct sf_declared {
    struct sf_span name;
    const struct sf_declaration *declaration;
    struct sf_filter_options defaults; /* the options that an add would create it with */
    bool is_new;                       /* declared without lists while serving, and not yet made */
    bool is_unloaded;                  /* see sf_store_check_loaded */
    struct sf_feeds *feeds;            /* NULL if it has no lists */
    uint64_t refresh_at, retry_at;     /* its next timed loads, by the steady clock, or SF_NEVER */
    unsigned failures;                 /* of loads, in a row */
};

TAILQ_HEAD(sf_load_queue, sf_load);

struct sf_loads {
    struct sf_load_queue waiting, running;
    size_t waiting_count;
    uint64_t due_at; /* no timed load is due before this */
};

struct sf_store {
    uv_loop_t *loop;
    struct sf_store_settings settings; /* a job reads only `data_dir` and `fsync` */
    _Atomic uint64_t max_memory;
    struct sf_store_listener listener;
    int lock_fd;
    uint64_t secrets[SF_SECRETS]; /* the seeds of filters that are given none */
    uint64_t now, now_steady;     /* the store's time, and the steady clock's when it was read */
    uint64_t expiry_held_at;      /* see sf_store_hold_expiry */
    bool serving;                 /* sf_store_open is over */
    atomic_bool stopping;

    struct sf_catalog catalog;
    struct sf_declared *declared; /* in the order of names */
    size_t unloaded;              /* of those */
    struct sf_span claimed[2];    /* names whose filters a job reads or replaces */
    bool deferred;                /* some request got SF_LATER, and awaits `resume` */
    bool deferred_by_log;         /* such a request waits for the log's next write */
    bool freeing_waits;           /* such a request would free disk space, so it goes first */

    struct sf_log log;
    struct sf_pending pending;
    struct sf_standby standby;
    struct sf_histogram write_times;

    struct sf_workers workers;
    pthread_mutex_t task_lock; /* held by a job that makes or removes files, or claims names */
    uint64_t last_snapshot;    /* the highest snapshot number used; under `task_lock` */
    size_t tasks;              /* submitted and not yet done */
    struct sf_loads loads;
    struct sf_checkpoints checkpoints;
    struct sf_upkeep upkeep;
    bool backing_up;
    struct sf_pins pins; /* the files that the backup needs */
};

#define SF_STOPPING "the daemon is stopping"

/* The files below are listed from the lowest layer up: each calls only those before it. */

/* ---- state.c ---- */

/* An sf_watch for jobs, on the store: it fails once the start is abandoned or the store closes. */
enum sf_status sf_store_proceed(void *context, struct sf_error *error);
/* Lets the requests that were told SF_LATER run again. */
void sf_store_resume(struct sf_store *store);
/* Tells whoever submitted the task its outcome. */
void sf_task_finish(struct sf_store *store, const struct sf_task *task, enum sf_status code,
                    struct sf_error *error);
/* The bytes of all filters, less those that are about to be freed. Any thread. */
uint64_t sf_store_memory(const struct sf_store *store);

/* ---- declared.c, above feeds.h ---- */

/* A new array for the store's `declared`, or NULL for lack of memory. */
struct sf_declared *sf_declared_index(const struct sf_store_settings *settings);
void sf_declared_free(struct sf_declared *index, size_t count);
struct sf_declared *sf_declared_find(const struct sf_store *store, struct sf_span name);
/* Do they name the same lists? `other` may be NULL. */
bool sf_declarations_share_lists(const struct sf_declaration *one,
                                 const struct sf_declaration *other);
/* The first option in the mask that the filter has otherwise than declared, or SF_OPTION_COUNT. */
enum sf_filter_option sf_declared_conflict(const struct sf_declaration *declaration,
                                           const struct sf_filter *filter, unsigned options);
/* An error if the name is fed from lists. `harm` completes "its next reload would ...". */
enum sf_status sf_declared_refuse_fed(const struct sf_store *store, struct sf_span name,
                                      const char *harm, struct sf_error *error);
/* Counts a filter among those that sf_store_check_loaded refuses, or no longer. */
void sf_declared_set_unloaded(struct sf_store *store, struct sf_declared *declared, bool unloaded);
/* The flags that a filter gets when a client puts it under this name. */
unsigned sf_declared_flags(const struct sf_store *store, struct sf_span name,
                           const struct sf_filter *filter);
/* Makes the options that a load gave a filter its name's defaults. If a client drops it and adds
 * again, the new filter has them too, so its edits can be carried into the next reload. */
void sf_declared_remember(struct sf_store *store, struct sf_span name,
                          const struct sf_filter_options *loaded);

/* ---- filter_ref.c, above snapshot.h ---- */

/* Wraps a filter, with one reference. It takes the filter, even on failure. */
enum sf_status sf_ref_new(struct sf_store *store, struct sf_filter_ref **ref,
                          struct sf_filter *filter, unsigned flags, struct sf_span sources,
                          struct sf_error *error);
void sf_ref_set_flags(struct sf_filter_ref *ref, unsigned flags);
/* Tells a filter with a ttl the time, unless it is frozen. */
void sf_ref_advance(struct sf_store *store, struct sf_filter_ref *ref);
/* Touch queues a changed filter for tidying. Unlist takes it off any list of struct sf_upkeep. */
void sf_ref_touch(struct sf_store *store, struct sf_filter_ref *ref);
void sf_ref_unlist(struct sf_filter_ref *ref);
/* Releases a slot that has left the catalog, and its ref. */
void sf_store_release_slot(struct sf_store *store, struct sf_slot *slot);
/* Removes a slot from the catalog and releases it, without logging a record. */
void sf_store_forget(struct sf_store *store, struct sf_slot *slot);

/* ---- names.c, above pending.h. These log only if the log is open, so replay uses them too ---- */

/* Gives a name to a filter that has a snapshot or is small. The name takes its own reference. */
enum sf_status sf_store_bind(struct sf_store *store, struct sf_span name, struct sf_filter_ref *ref,
                             struct sf_error *error);
enum sf_status sf_store_unbind(struct sf_store *store, struct sf_slot *slot,
                               struct sf_error *error);
enum sf_status sf_store_move(struct sf_store *store, struct sf_slot *slot, struct sf_span to,
                             unsigned flags, struct sf_error *error);
enum sf_status sf_store_set_expiry(struct sf_store *store, struct sf_slot *slot, uint64_t at,
                                   struct sf_error *error);
/* Unbinds the slot, which may be NULL, if it has expired: else a new filter would inherit that. */
enum sf_status sf_store_reap(struct sf_store *store, struct sf_slot *slot, struct sf_error *error);

/* ---- checkpoint.c ---- */

/* Starts a checkpoint in the background if one is due, or if `regardless`. */
void sf_checkpoint_consider(struct sf_store *store, bool regardless);
/* Backpressure: has the log run so far ahead of a checkpoint that writers must wait for it? */
bool sf_checkpoint_overdue(const struct sf_store *store);
/* In a job with the task lock: saves what changed and a new manifest; removes obsolete files. */
enum sf_status sf_checkpoint_run(struct sf_store *store, struct sf_error *error);
/* In a job that has the task lock: runs a checkpoint now, if one is waiting for that lock. */
void sf_checkpoint_yield(struct sf_store *store);

/* ---- configure.c and upkeep.c, above change.c, swap.h and reload.h ---- */

/* At the start: makes, checks or loads every filter that is declared. */
enum sf_status sf_declared_start(struct sf_store *store, struct sf_error *error);

void sf_upkeep_init(struct sf_store *store);
void sf_upkeep_start(struct sf_store *store);
void sf_upkeep_close(struct sf_store *store);

/* ---- store.c, above replay.h ---- */

/* An empty store that holds the directory's lock and keeps nothing yet. */
enum sf_status sf_store_new(struct sf_store **store, uv_loop_t *loop,
                            const struct sf_store_settings *settings,
                            const struct sf_store_listener *listener, struct sf_error *error);
/* The second half of sf_store_turn: writes the log, and starts what was waiting for that. */
void sf_store_flush(struct sf_store *store);
/* Frees the store, without the final checkpoint and sync of sf_store_close. */
void sf_store_free(struct sf_store *store);

#endif
