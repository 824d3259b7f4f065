/* Private to this folder: what its files share. Each file calls only those listed before it. */
#ifndef SF_PERSIST_STATE_H
#define SF_PERSIST_STATE_H

#include "daemon/persist/change.h"
#include "daemon/persist/log.h"
#include "daemon/persist/undo.h"

#define SF_NOTHING_KEPT "nothing is kept: the daemon has no data directory"

/* What is known of the snapshots in the directory. It is the loop's, but for the first three. */
struct sf_snapshots {
    uint64_t last_number; /* the highest used; under the job lock */
    /* A backup is copying the logs and snapshots up to these numbers, so they stay. 0: none. */
    _Atomic uint64_t pinned_log, pinned_snapshot;

    uint64_t file_bytes;  /* of all snapshots, and the manifest */
    uint64_t stale_bytes; /* of those that the next checkpoint will remove */
    bool reclaimable;     /* a filter was dropped or replaced since the last checkpoint began */
    bool spared;          /* the last checkpoint kept old files for a backup */
    struct sf_superseded *superseded; /* a list of the large ones whose filters are gone */
};

/* What lasts from one checkpoint to the next. All but `wanted` is the loop's own. */
struct sf_checkpoints {
    struct sf_job job;
    atomic_bool wanted; /* one is waiting or running */
    bool queued;        /* the job is with the workers, though another may have done its work */
    unsigned failures;  /* in a row */
    uint64_t retry_at;  /* by the steady clock */
    uint64_t count, last_at;
};

/* The requests that got SF_LATER, and await the listener's `resume`. */
struct sf_deferred {
    bool any;
    bool by_log;  /* one of them waits for the log's next write */
    bool to_free; /* one of them would free space on a full disk, so it goes first */
};

struct sf_persist {
    /* These never change. */
    struct sf_persist_settings settings;
    struct sf_workers *workers;
    struct sf_catalog *catalog;
    struct sf_log *log;
    const struct sf_log_state *log_state;

    struct sf_undo_log undo;
    struct sf_checkpoints checkpoints;
    struct sf_snapshots snapshots;
    struct sf_reserve reserve; /* its `fd` holds the directory's lock */
    pthread_mutex_t job_lock;  /* held by a job that makes or removes files, or claims names */

    /* The loop's own. */
    struct sf_deferred deferred;
    struct sf_span claimed[2]; /* names whose filters a swap reads or replaces */
    uint64_t quiet_ticks;      /* since the last change was logged */
    bool needs_checkpoint;     /* at the start, for what recovery found */
    bool backing_up;
};

/* Lets the deferred requests run again. */
static inline void sf_persist_resume(struct sf_persist *persist)
{
    const struct sf_store_listener *listener = &persist->settings.listener;
    bool wanted = persist->deferred.any && !persist->workers->stopping;
    persist->deferred.any = persist->deferred.by_log = false;
    if (wanted && listener->resume != NULL)
        listener->resume(listener->context);
}

/* ---- snapshot.c: a filter on disk, in a .sepf file, or inside a record if it is small ---- */

/* Here a filter is one layer. Is it too small to be worth a file and its sync? It then goes inside
 * a record. */
bool sf_snapshot_is_small(const struct sf_filter *filter);

/* In a job that has the job lock. A filter that is `live` is the loop's, and is read there a piece
 * at a time. The file is durable on return, but its name is not. */
enum sf_status sf_snapshot_write(struct sf_persist *persist, const struct sf_filter *filter,
                                 bool live, struct sf_saved *saved, struct sf_error *error);
void sf_snapshot_remove(const struct sf_persist *persist, struct sf_saved saved);

/* Reads snapshot saved->number, and sets saved->bytes. After SF_CORRUPT, *filter is what could be
 * read, or NULL. `overrides` is as for sf_sepf_decoder_new. */
enum sf_status sf_snapshot_read(struct sf_persist *persist, struct sf_saved *saved,
                                const struct sf_filter_options *overrides,
                                struct sf_filter **filter, struct sf_error *error);

/* A flag of a record that gives a name: its body starts as that of an SF_RECORD_BASE. */
enum { SF_HAS_BASE = 8 };
/* The type, the flags and the body of the record that gives `ref` a name. `saved` has the snapshots
 * of its two layers. */
enum { SF_TOP, SF_BASE, SF_SAVED_LAYERS };
enum sf_record_type sf_snapshot_record_type(struct sf_saved saved);
static inline unsigned sf_snapshot_record_flags(const struct sf_filter_ref *ref, unsigned flags)
{
    return flags | (ref->base != NULL ? SF_HAS_BASE : 0);
}
void sf_snapshot_record_body(const struct sf_filter_ref *ref,
                             const struct sf_saved saved[SF_SAVED_LAYERS], struct sf_buffer *out);
/* The body of an SF_RECORD_BASE. */
void sf_snapshot_base_body(const struct sf_filter_ref *base, struct sf_saved saved,
                           struct sf_buffer *out);

/* Takes note of a ref that is being freed. Only a checkpoint can remove its snapshot, since the
 * manifest and the log still name that. `context` is the struct sf_snapshots. */
void sf_snapshot_supersede(void *context, const struct sf_filter_ref *ref);
/* In a job. Makes room for a checkpoint by replacing superseded snapshots with empty filters, which
 * later records drop or replace, so recovery ends the same. False if it made no room. */
bool sf_superseded_shrink(struct sf_persist *persist, const struct sf_superseded *list);
void sf_superseded_free(struct sf_superseded *list);

/* ---- sweep.c ---- */

/* Removes temporary files, the logs before `first_log` and after the present one, and all snapshots
 * but `snapshots`, which it sorts. Pinned files stay. */
void sf_sweep(const struct sf_persist *persist, uint64_t first_log, struct sf_numbers *snapshots);

/* ---- checkpoint.c: saves what has changed and a new manifest, so that old logs can go ---- */

/* Queues a checkpoint if one is due. */
void sf_checkpoint_consider(struct sf_persist *persist);
/* Queues one, due or not. Neither does anything unless the daemon is in service, with a log. */
void sf_checkpoint_want(struct sf_persist *persist);

/* In a job that has the job lock, or while no worker runs: runs one. */
enum sf_status sf_checkpoint_run(struct sf_persist *persist, struct sf_error *error);
/* The same, but only if one is waiting for that lock. Returns whether one was. */
bool sf_checkpoint_yield(struct sf_persist *persist);

/* Has the log run so far ahead of one that changes must wait for it? That bounds the use of the
 * disk, and the next start's replay. */
bool sf_checkpoint_is_overdue(const struct sf_persist *persist);

/* ---- names.c: changes that nothing may refuse or put off. Recovery uses them too ---- */

/* Gives a name to a filter that has a snapshot or is small. The name takes its own reference, and
 * inherits the counts and the expiry of the one that it replaces. */
enum sf_status sf_name_bind(struct sf_persist *persist, struct sf_span name,
                            struct sf_filter_ref *ref, struct sf_error *error);
/* The same for what sf_ref_new has returned, even NULL. It releases that. */
enum sf_status sf_name_bind_new(struct sf_persist *persist, struct sf_span name,
                                struct sf_filter_ref *ref, struct sf_error *error);
/* Gives a filter a base that fits it, and has a snapshot or is small. It takes its own reference.
 */
enum sf_status sf_name_set_base(struct sf_persist *persist, struct sf_named_filter *named,
                                struct sf_filter_ref *base, struct sf_error *error);
enum sf_status sf_name_drop(struct sf_persist *persist, struct sf_named_filter *named,
                            struct sf_error *error);
/* The same if it has expired: else a new filter would inherit that. `named` may be NULL. */
enum sf_status sf_name_drop_if_expired(struct sf_persist *persist, struct sf_named_filter *named,
                                       struct sf_error *error);
/* The filter's ref gets these flags. */
enum sf_status sf_name_move(struct sf_persist *persist, struct sf_named_filter *named,
                            struct sf_span to, unsigned flags, struct sf_error *error);
enum sf_status sf_name_set_expiry(struct sf_persist *persist, struct sf_named_filter *named,
                                  uint64_t at, struct sf_error *error);

/* ---- change.c ---- */

/* An error if the name is fed from lists. `harm` completes "its next reload would ...". */
enum sf_status sf_change_refuse_fed(const struct sf_persist *persist, struct sf_span name,
                                    const char *harm, struct sf_error *error);
/* The flags that a filter gets when a client puts it under this name. */
unsigned sf_change_flags(const struct sf_persist *persist, struct sf_span name,
                         const struct sf_filter *filter);

#endif
