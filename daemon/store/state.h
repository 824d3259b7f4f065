/* What the store's files share. A function runs on the loop unless it is said to run in a job:
 * on a worker, or on the loop's thread while the store opens or closes. */
#ifndef SF_STORE_STATE_H
#define SF_STORE_STATE_H

#include "common/base/error.h"
#include "daemon/store/disk/log.h"
#include "daemon/store/pending.h"
#include "daemon/store/standby.h"

/* A large snapshot whose filter is gone, and an empty filter like it. */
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
    uint64_t file_bytes;  /* of the manifest and all snapshots... */
    uint64_t stale_bytes; /* ...and of those that the next checkpoint will remove */
    bool reclaimable;     /* a filter has gone since the last one began */
    bool spared_files;    /* the last one left some for a backup */
    struct sf_superseded *superseded;
};

enum { SF_WHEEL_TICKS = 256 };
LIST_HEAD(sf_hold_list, sf_hold);

/* A filter is in at most one of the lists, so an idle one costs nothing. */
struct sf_upkeep {
    uv_timer_t tick;
    uv_idle_t idle;
    struct sf_hold_list untidy[2]; /* changes fill one while the other is tidied */
    unsigned filling;
    struct sf_hold_list wheel[SF_WHEEL_TICKS]; /* by the tick at which a keyword may expire */
    uint64_t wheel_tick;                       /* the first that has not been dealt with */
    uint64_t quiet_ticks;                      /* since the last record was logged */
    _Atomic uint64_t discarded_bytes;          /* on their way to being freed */
};

struct sf_declared {
    struct sf_span name;
    const struct sf_declaration *declaration;
    struct sf_filter_options defaults; /* what an add would create */
    bool is_new;                       /* declared without lists while serving, and not yet made */
};

TAILQ_HEAD(sf_load_queue, sf_load);

struct sf_loads {
    struct sf_load_queue waiting, running;
    size_t waiting_count;
};

struct sf_store {
    uv_loop_t *loop;
    struct sf_store_settings settings; /* a job reads only `data_dir` and `fsync` */
    _Atomic uint64_t max_memory;
    struct sf_store_listener listener;
    int lock_fd;
    uint64_t secret;
    uint64_t now, now_steady; /* the store's time, and the steady clock's when it was read */
    bool serving;             /* sf_store_open is over */
    atomic_bool stopping;

    struct sf_catalog catalog;
    struct sf_declared *declared; /* in the order of names */
    struct sf_span claimed[2];    /* names whose filters a job reads or replaces */
    bool deferred;                /* a request has been told SF_LATER... */
    bool deferred_by_log;         /* ...and a write may let it go on */
    bool freeing_waits;           /* such a request would free disk space */

    struct sf_log log;
    struct sf_pending pending;
    struct sf_standby standby;
    struct sf_histogram write_times;

    struct sf_workers workers;
    pthread_mutex_t task_lock; /* held by a job that makes or removes files, or claims names */
    uint64_t last_snapshot;    /* under that lock */
    size_t tasks;              /* submitted and not yet done */
    struct sf_loads loads;
    struct sf_checkpoints checkpoints;
    struct sf_upkeep upkeep;
    bool backing_up;
    struct sf_pins pins; /* of that backup */
};

/* ---- store.c ---- */

/* An empty store that holds the directory's lock and keeps nothing yet. */
enum sf_status sf_store_new(struct sf_store **store, uv_loop_t *loop,
                            const struct sf_store_settings *settings,
                            const struct sf_store_listener *listener, struct sf_error *error);
/* Saves nothing. */
void sf_store_free(struct sf_store *store);
/* A watch on the store, for jobs: it fails once the start is abandoned or the store is closing. */
enum sf_status sf_store_proceed(void *context, struct sf_error *error);
enum sf_code sf_store_code(enum sf_status status);
/* Lets the requests that were told SF_LATER run again. */
void sf_store_resume(struct sf_store *store);

/* ---- change.c: these log what they do if the log is open, so they also serve to replay it ---- */

/* A hold with one reference. It takes the filter, even on failure. */
enum sf_status sf_hold_new(struct sf_store *store, struct sf_hold **hold, struct sf_filter *filter,
                           unsigned flags, struct sf_span sources, struct sf_error *error);
void sf_hold_set_flags(struct sf_hold *hold, unsigned flags);
/* Gives a name to a filter that is saved or small. The name takes a reference of its own. */
enum sf_status sf_store_bind(struct sf_store *store, struct sf_span name, struct sf_hold *hold,
                             struct sf_error *error);
enum sf_status sf_store_unbind(struct sf_store *store, struct sf_slot *slot,
                               struct sf_error *error);
enum sf_status sf_store_move(struct sf_store *store, struct sf_slot *slot, struct sf_span to,
                             unsigned flags, struct sf_error *error);
/* Appends a record that is only a type, to a log that is open. */
enum sf_status sf_store_note(struct sf_store *store, enum sf_record_type type,
                             struct sf_error *error);
/* Takes a name out of memory alone. */
void sf_store_forget(struct sf_store *store, struct sf_slot *slot);
/* Lets go of a name that has left the catalog, and of its filter. */
void sf_store_release_slot(struct sf_store *store, struct sf_slot *slot);

/* ---- declared.c ---- */

/* What `declared` is for these settings, or NULL for lack of memory. */
struct sf_declared *sf_declared_index(const struct sf_store_settings *settings);
struct sf_declared *sf_declared_find(const struct sf_store *store, struct sf_span name);
/* The flags that a filter gets when a client puts it under this name. */
unsigned sf_declared_flags(const struct sf_store *store, struct sf_span name,
                           const struct sf_filter *filter);
/* If this list-fed filter is dropped, an add makes one whose edits can follow the next reload. */
void sf_declared_remember(struct sf_store *store, struct sf_span name,
                          const struct sf_filter_options *loaded);
/* At the start: makes, checks or loads every filter that is declared. */
enum sf_status sf_declared_start(struct sf_store *store, struct sf_error *error);

/* ---- tasks.c ---- */

/* Tells whoever submitted the task its outcome. */
void sf_task_finish(struct sf_store *store, const struct sf_task *task, enum sf_code code,
                    struct sf_error *error);

/* ---- checkpoint.c ---- */

/* Starts one in the background if it is due, or if `regardless`. */
void sf_checkpoint_consider(struct sf_store *store, bool regardless);
/* The log has run so far ahead of a checkpoint that writers must wait for it. */
bool sf_checkpoint_overdue(const struct sf_store *store);
/* In a job that has the task lock: writes what has changed and a new manifest, and removes what
 * they make needless. */
enum sf_status sf_checkpoint_run(struct sf_store *store, struct sf_error *error);
/* Likewise: lets a checkpoint that is waiting for the lock go first. */
void sf_checkpoint_yield(struct sf_store *store);

/* ---- upkeep.c ---- */

void sf_upkeep_init(struct sf_store *store);
void sf_upkeep_start(struct sf_store *store);
void sf_upkeep_close(struct sf_store *store);
/* Tells a filter with a ttl the time, unless it is frozen. */
void sf_upkeep_advance(struct sf_store *store, struct sf_hold *hold);
/* Has a filter that has changed tidied soon. */
void sf_upkeep_touch(struct sf_store *store, struct sf_hold *hold);
/* Any thread. */
uint64_t sf_store_memory(const struct sf_store *store);

#endif
