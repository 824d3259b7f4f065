/* The undo log. A change is made in memory first, and is pending until the write-ahead log has
 * written its record. If the write fails, the pending changes are rolled back, last first. */
#ifndef SF_STORE_PENDING_H
#define SF_STORE_PENDING_H

#include "common/filter/edits.h"
#include "common/filter/journal.h"
#include "daemon/catalog/index.h"

/* What undoes one record. It owns all that it points to, or a reference to it. */
struct sf_undo {
    uint64_t lsn;
    struct sf_filter_ref *ref;  /* the filter whose keywords changed, or that was renamed */
    struct sf_journal journal;  /* the changes to its keywords */
    struct sf_slot *bound;      /* the name that was bound; the catalog owns it */
    struct sf_slot *unbound[2]; /* the names that were unbound, each with its ref */
    unsigned flags;             /* a renamed ref's flags before the rename */
    struct sf_edits edits;      /* and its edits */
    struct sf_slot *timed;      /* the name whose expiry was set */
    uint64_t expires_at;        /* and what that was before */
    size_t doomed_bytes;        /* of a dropped or replaced filter; --max-memory leaves them out */
};

/* A change of keywords that takes several turns. Until its end no one else changes the filter. */
struct sf_series {
    struct sf_slot *slot; /* NULL once it is committed or rolled back */
    enum sf_action action;
    struct sf_journal journal;
    uint64_t serial;
    struct sf_series *next;
};

struct sf_pending {
    struct sf_undo *undos; /* in the order of LSNs */
    size_t count, capacity;
    struct sf_journal spare; /* empty; its memory serves the next change */

    struct sf_series *series; /* those that are open */
    size_t series_count;
    uint64_t last_serial;

    uint64_t reversals; /* rollbacks so far; one during a checkpoint fails it */
};

/* A change calls prepare, begin, append and add. Prepare allocates, so that add need not. */
enum sf_status sf_pending_prepare(struct sf_store *store, struct sf_error *error);
/* As sf_log_begin and sf_log_append. If the log is not open, they give NULL and SF_OK. */
struct sf_buffer *sf_pending_begin(struct sf_store *store, enum sf_record_type type, unsigned flags,
                                   struct sf_span name);
enum sf_status sf_pending_append(struct sf_store *store, bool frees, struct sf_error *error);
/* For a change that has been made, and appended to the log if that is open. While the store opens
 * or closes it is written at once, and a failure means that it was undone. */
enum sf_status sf_pending_add(struct sf_store *store, const struct sf_undo *undo,
                              struct sf_error *error);
/* All four steps, for a record that has only a type. The log must be open. */
enum sf_status sf_pending_note(struct sf_store *store, enum sf_record_type type,
                               struct sf_error *error);

/* Rolls back a series, and leaves it for its owner to free. */
void sf_pending_abort(struct sf_store *store, struct sf_series *series);
/* Ends a series without a rollback, and lets the filter's other writers go on. */
void sf_pending_close(struct sf_store *store, struct sf_series *series);
/* Keeps the journal's memory for the next change, or frees it. */
void sf_pending_recycle(struct sf_store *store, struct sf_journal *journal);
void sf_pending_free(struct sf_store *store);

/* Writes all appended records. Call it outside uv_run, unless the store is opening or closing. */
void sf_pending_flush(struct sf_store *store);
/* In a job: returns once every change that was begun before the call is written or undone. */
void sf_pending_await(struct sf_store *store);

#endif
