/* The undo log. A change is made in memory first, and is pending until the write-ahead log has
 * written its record. If the write fails, the pending changes are rolled back, last first. */
#ifndef SF_PERSIST_UNDO_H
#define SF_PERSIST_UNDO_H

#include "common/filter/journal.h"
#include "common/filter/layers.h"
#include "daemon/persist/log.h"

enum sf_undo_kind {
    SF_UNDO_PLAIN, /* there is nothing to undo but `displaced`, if that is set */
    SF_UNDO_KEYWORDS,
    SF_UNDO_BIND,
    SF_UNDO_BASE,
    SF_UNDO_RENAME,
    SF_UNDO_EXPIRY
};

/* What undoes one record. */
struct sf_undo {
    enum sf_undo_kind kind;
    uint64_t lsn;
    /* The name that was bound, or whose expiry was set. The catalog owns it. */
    struct sf_named_filter *named;
    /* The names that left the catalog: the one replaced or dropped, and the one renamed. The undo
     * owns them, and the fields below. */
    struct sf_named_filter *displaced, *renamed;
    size_t displaced_bytes; /* --max-memory leaves them out */
    union {
        struct {
            struct sf_filter_ref *ref;
            struct sf_journal journal;
        } keywords;
        struct {
            struct sf_filter_ref *ref, *former;
            uint64_t saved_bytes; /* of the new one */
        } base;
        unsigned former_flags; /* of a filter that was renamed */
        uint64_t former_expiry;
    };
};

/* A change of keywords. One that takes several turns is open, and until its end no one else changes
 * the filter. */
struct sf_series {
    struct sf_persist *persist;
    struct sf_named_filter *named; /* NULL once it is committed or rolled back */
    enum sf_action action;
    struct sf_journal journal;
    uint64_t serial;
    struct sf_series *next;
};

/* Start with {0}. Only undo.c changes it. */
struct sf_undo_log {
    struct sf_undo *pending; /* in the order of LSNs */
    size_t count, capacity;
    struct sf_journal spare; /* empty; its memory serves the next change */

    struct sf_series *series; /* those that are open */
    size_t series_count;
    uint64_t last_serial;

    uint64_t rollbacks; /* how often one has changed what a filter holds */
};

void sf_undo_log_free(struct sf_undo_log *undo_log);

/* ---- A change: begin its record, append that, and if that succeeds add its undo ---- */

/* As sf_log_begin and sf_log_append. If the log is not open, they give NULL and SF_OK. */
struct sf_buffer *sf_undo_begin(struct sf_persist *persist, enum sf_record_type type,
                                unsigned flags, struct sf_span name);
enum sf_status sf_undo_append(struct sf_persist *persist, bool frees, struct sf_error *error);
/* Call it once the change is made in memory. It cannot fail while the daemon is in service. Before
 * and after that, the record is written at once, and a failure means that the change was undone. */
enum sf_status sf_undo_add(struct sf_persist *persist, struct sf_undo *undo,
                           struct sf_error *error);
/* All three steps, for a record that has only a type. The log must be open. */
enum sf_status sf_undo_note(struct sf_persist *persist, enum sf_record_type type,
                            struct sf_error *error);

/* An empty journal, with the memory of an earlier one. Recycle each journal that no undo took. */
struct sf_journal sf_undo_take_journal(struct sf_persist *persist);
void sf_undo_recycle(struct sf_persist *persist, struct sf_journal *journal);

/* ---- Open series ---- */

void sf_undo_open_series(struct sf_persist *persist, struct sf_series *series);
/* Lets the filter's other writers go on. */
void sf_undo_close_series(struct sf_persist *persist, struct sf_series *series);
/* Rolls it back, closes it, and leaves it for its owner to free. */
void sf_undo_abort_series(struct sf_persist *persist, struct sf_series *series);

/* ---- Settling ---- */

/* Writes the log, and confirms or rolls back. In service, call it outside uv_run. */
void sf_undo_flush(struct sf_persist *persist);
/* In a job: returns once every change that was begun before the call is written or undone. */
void sf_undo_await(struct sf_persist *persist);

#endif
