/* What the store's files share. A function runs on the loop unless it is said to run in a job:
 * on the worker, or on the loop's thread while the store opens or closes. */
#ifndef SF_STORE_STATE_H
#define SF_STORE_STATE_H

#include "common/base/error.h"
#include "common/filter/journal.h"
#include "daemon/store/catalog.h"
#include "daemon/store/log.h"
#include "daemon/store/worker.h"

struct sf_checkpoints {
    struct sf_job job;
    atomic_bool wanted;
    bool queued;
    unsigned failures; /* in a row */
    uint64_t retry_at; /* by the steady clock */
    uint64_t count, last_at;
    uint64_t file_bytes;  /* of the manifest and all snapshots... */
    uint64_t stale_bytes; /* ...and of those that the next checkpoint will remove */
};

struct sf_upkeep {
    uv_timer_t tick;
    uv_idle_t idle;
    bool wanted;          /* some filter is untidy, or has a ttl */
    size_t next;          /* the place in the catalog that tidying has reached */
    uint64_t quiet_ticks; /* since the last record was logged */
    size_t discards;
    _Atomic uint64_t discarded_bytes; /* on their way to being freed */
};

struct sf_store {
    uv_loop_t *loop;
    struct sf_store_settings settings;
    struct sf_store_listener listener;
    int lock_fd;
    uint64_t secret;
    uint64_t now, now_steady; /* the store's time, and the steady clock's when it was read */
    bool serving;             /* sf_store_open is over */
    atomic_bool stopping;

    struct sf_catalog catalog;
    struct sf_filter_options *defaults; /* for each declaration: what an add would create */
    struct sf_span claimed;             /* a name that a job is about to give a filter */
    bool deferred;                      /* a request has been told SF_LATER */
    struct sf_journal journal;

    struct sf_log log;
    uint64_t last_snapshot; /* the jobs' own */
    struct sf_worker worker;
    struct sf_checkpoints checkpoints;
    struct sf_upkeep upkeep;
};

/* ---- store.c ---- */

/* An empty store that holds the directory's lock and keeps nothing yet. */
enum sf_status sf_store_new(struct sf_store **store, uv_loop_t *loop,
                            const struct sf_store_settings *settings,
                            const struct sf_store_listener *listener, struct sf_error *error);
/* Saves nothing. */
void sf_store_free(struct sf_store *store);
/* In a job: fails once the start is abandoned or the store is closing. */
enum sf_status sf_store_proceed(struct sf_store *store, struct sf_error *error);
enum sf_code sf_store_code(enum sf_status status);
/* Lets the requests that were told SF_LATER run again. It must be a step's last act. */
void sf_store_resume(struct sf_store *store);

/* ---- change.c: these log what they do if the log is open, so they also serve to replay it ---- */

/* A hold with one reference. It takes the filter, even on failure. */
enum sf_status sf_hold_new(struct sf_store *store, struct sf_hold **hold, struct sf_filter *filter,
                           unsigned flags, struct sf_span sources, struct sf_error *error);
/* Gives a name to a filter that is saved or small. The name takes a reference of its own. */
enum sf_status sf_store_bind(struct sf_store *store, struct sf_span name, struct sf_hold *hold,
                             struct sf_error *error);
enum sf_status sf_store_unbind(struct sf_store *store, struct sf_slot *slot,
                               struct sf_error *error);
enum sf_status sf_store_move(struct sf_store *store, struct sf_slot *slot, struct sf_span to,
                             unsigned flags, struct sf_error *error);
/* Takes a name out of memory alone. */
void sf_store_forget(struct sf_store *store, struct sf_slot *slot);

/* ---- declared.c: the first three run on any thread ---- */

const struct sf_declaration *sf_declared_find(const struct sf_store *store, struct sf_span name);
bool sf_declared_with_lists(const struct sf_declaration *declaration);
/* The flags that a filter gets when a client puts it under this name. */
unsigned sf_declared_flags(const struct sf_store *store, struct sf_span name,
                           const struct sf_filter *filter);
/* If this list-fed filter is dropped, an add makes one whose edits can follow the next reload. */
void sf_declared_remember(struct sf_store *store, const struct sf_entry *entry);
/* At the start: makes, checks or loads every filter that is declared. */
enum sf_status sf_declared_start(struct sf_store *store, struct sf_error *error);

/* ---- checkpoint.c ---- */

/* Starts one in the background if it is due, or if `regardless`. */
void sf_checkpoint_consider(struct sf_store *store, bool regardless);
/* The log has run so far ahead of a checkpoint that writers must wait for it. */
bool sf_checkpoint_overdue(const struct sf_store *store);
/* In a job: writes what has changed and a new manifest, and removes what they make needless. */
enum sf_status sf_checkpoint_run(struct sf_store *store, struct sf_error *error);
/* In a job: lets a checkpoint that is waiting for the worker go first. */
void sf_checkpoint_yield(struct sf_store *store);

/* ---- upkeep.c ---- */

void sf_upkeep_init(struct sf_store *store);
void sf_upkeep_start(struct sf_store *store);
/* Runs the loop until every discarded filter is freed. */
void sf_upkeep_close(struct sf_store *store);
/* Tells a filter with a ttl the time, unless it is frozen. */
void sf_upkeep_advance(struct sf_store *store, struct sf_hold *hold);
/* Any thread. */
uint64_t sf_store_memory(const struct sf_store *store);

#endif
