/* The daemon's filters by name, and every way to change them. After SF_OK a change is made, and
 * on its way to the log: the listener learns when it may be acknowledged, or that it was rolled
 * back. After any other status nothing has changed. All calls are made on the event loop.
 *
 * Commands need no other header. Behind it, daemon/catalog/ holds the filters in memory,
 * daemon/persist/ keeps them on disk, and daemon/lists/ fills them from lists. */
#ifndef SF_STORE_STORE_H
#define SF_STORE_STORE_H

#include "common/base/error.h"
#include "common/filter/report.h"
#include "daemon/catalog/named.h"
#include "daemon/lists/lists.h"
#include "daemon/persist/backup.h"
#include "daemon/persist/persist.h"

/* The texts are borrowed until the store closes. It takes a reference to the declarations. */
struct sf_store_settings {
    const char *data_dir; /* NULL: nothing is kept */
    const char *refusal;  /* if not NULL, clients may change nothing, and this is why */
    enum sf_fsync fsync;
    uint64_t max_memory;                  /* 0: no limit */
    struct sf_declarations *declarations; /* may be NULL */
};

struct sf_store;

/* ---- Its life ---- */

/* Recovers the data directory and loads the lists, before the loop runs. `listener` may be NULL. */
enum sf_status sf_store_open(struct sf_store **store, uv_loop_t *loop,
                             const struct sf_store_settings *settings,
                             const struct sf_store_listener *listener, struct sf_error *error);
/* In place of uv_run: runs the loop, at most until a change is made, and writes the log. If the
 * disk is slow, another thread runs the loop meanwhile. */
void sf_store_turn(struct sf_store *store, uv_run_mode mode);
/* After the last turn: refuses changes, and runs the loop until all held replies may be sent. */
void sf_store_drain(struct sf_store *store);
/* Ends every task, makes all changes durable and closes the store's handles, running the loop as
 * it needs: call it after uv_run has returned. False, with a message, if something was not kept. */
bool sf_store_close(struct sf_store *store);

/* Adopts the declarations and the memory limit of new settings; a failure changes nothing. Filters
 * are made and loaded by the next reload of everything. */
enum sf_status sf_store_configure(struct sf_store *store, const struct sf_store_settings *settings,
                                  struct sf_error *error);

/* With no daemon on the directory: rewrites it from all that is readable, says what is not, and
 * keeps the files as they were in a directory below it. */
enum sf_status sf_store_salvage(const char *data_dir, struct sf_error *error);

/* ---- Finding filters ---- */

/* NULL if there is none, or it has expired. It first advances the filter's clock, for its ttl. */
struct sf_named_filter *sf_store_find(struct sf_store *store, struct sf_span name);
/* A filter that has expired is dropped within a second. Until then the next three include it. */
size_t sf_store_count(const struct sf_store *store);
size_t sf_store_expiring(const struct sf_store *store);
/* As sf_store_find, by index in name order. */
struct sf_named_filter *sf_store_at(struct sf_store *store, size_t index);
bool sf_store_has_expired(struct sf_store *store, struct sf_named_filter *named);
/* Filters expire as of that time, until a call with 0, so that a transaction sees none vanish. */
void sf_store_hold_expiry(struct sf_store *store, uint64_t at);
/* The index of the first name that is not before this one. */
size_t sf_store_seek(const struct sf_store *store, struct sf_span name);
/* NULL if the name is not declared. Valid until the loop's next turn. */
const struct sf_declaration *sf_store_declaration(const struct sf_store *store,
                                                  struct sf_span name);

/* A filter that is declared with lists neither answers nor changes until they have all been loaded
 * once. Until then these are an error, for one name and for any. */
enum sf_status sf_store_check_loaded(const struct sf_store *store, struct sf_span name,
                                     struct sf_error *error);
enum sf_status sf_store_check_all_loaded(const struct sf_store *store, struct sf_error *error);
/* How many such filters there are. */
size_t sf_store_unloaded(const struct sf_store *store);

/* Of one of a declared filter's lists; NULL if that is a file. Valid until the loop's next turn. */
const struct sf_feed_status *sf_store_feed(const struct sf_store *store, struct sf_span name,
                                           size_t index);

/* ---- Changes. SF_LATER: the filter or the log is busy. ---- */

/* SF_OK also if it exists with the same options. */
enum sf_status sf_store_create(struct sf_store *store, struct sf_span name,
                               const struct sf_filter_options *options, struct sf_error *error);
enum sf_status sf_store_change(struct sf_store *store, struct sf_named_filter *named,
                               enum sf_action action, const struct sf_span *keywords, size_t n,
                               uint64_t *results, struct sf_error *error);
enum sf_status sf_store_drop(struct sf_store *store, struct sf_named_filter *named,
                             struct sf_error *error);
enum sf_status sf_store_clear(struct sf_store *store, struct sf_named_filter *named,
                              struct sf_error *error);
enum sf_status sf_store_rename(struct sf_store *store, struct sf_named_filter *named,
                               struct sf_span to, struct sf_error *error);
/* Sets `expires_at`. That stays when the filter is replaced, and follows it in a rename. A filter
 * that is fed from lists has none. */
enum sf_status sf_store_expire(struct sf_store *store, struct sf_named_filter *named, uint64_t at,
                               struct sf_error *error);

/* A series is an sf_store_change whose keywords come over several turns; all are kept, or none.
 * Always free it: that rolls it back unless committed. Only begin and commit return SF_LATER. */
struct sf_series;
enum sf_status sf_series_begin(struct sf_store *store, struct sf_series **series,
                               struct sf_named_filter *named, enum sf_action action,
                               struct sf_error *error);
enum sf_status sf_series_add(struct sf_store *store, struct sf_series *series,
                             const struct sf_span *keywords, size_t n, uint64_t *results,
                             struct sf_error *error);
enum sf_status sf_series_commit(struct sf_store *store, struct sf_series *series,
                                struct sf_error *error);
void sf_series_free(struct sf_store *store, struct sf_series *series);

/* For a transaction: SF_LATER while an open series or a busy log could stall it halfway. */
enum sf_status sf_store_await_quiet(struct sf_store *store);
/* The LSN that `settled` must reach before the changes so far are acknowledged; 0 if it has. */
uint64_t sf_store_unsettled(const struct sf_store *store);

/* ---- Long tasks, off the loop. Reloads have their own threads; the rest run one at a time ---- */

enum sf_task_kind {
    SF_TASK_SAVE,
    SF_TASK_RELOAD, /* `name`, or every filter if that is empty */
    SF_TASK_REVERT,
    SF_TASK_TRIM,   /* to `rate` */
    SF_TASK_MERGE,  /* `source` into `name` */
    SF_TASK_INSTALL /* `filter` becomes `name` */
};

struct sf_task {
    enum sf_task_kind kind;
    struct sf_span name, source; /* copied */
    double rate;
    struct sf_filter *filter; /* the store takes it, whatever the outcome */
    bool force;               /* a reload accepts lists that have shrunk */
    bool only_if_missing;     /* to install over a filter is SF_EXISTS */
    sf_done *done;            /* optional */
    void *context;
};

/* On SF_OK the task is queued, and `done` is called once: at the close at the latest. */
enum sf_status sf_store_submit(struct sf_store *store, const struct sf_task *task,
                               struct sf_error *error);

/* Runs a short job that touches no filter of the store. */
void sf_store_push_chore(struct sf_store *store, struct sf_job *job);

/* sf_backup_new, and sf_backup_next with the task's `done` and `context`. */
enum sf_status sf_backup_begin(struct sf_store *store, struct sf_backup **backup,
                               struct sf_error *error);
void sf_backup_read(struct sf_backup *backup, const struct sf_task *task);

/* ---- For filters that are being staged, outside the store ---- */

/* The seed of a filter with these options, if they give none. Any thread. */
uint64_t sf_store_secret(const struct sf_store *store, const struct sf_filter_options *options);
/* The store's time, for sf_filter_advance. It never goes back. */
uint64_t sf_store_now(struct sf_store *store);
/* How far that is ahead of a wall clock that was set back; 0 if by less than a second. Clients give
 * and get dates by the wall clock. */
uint64_t sf_store_lead(struct sf_store *store);
/* SF_NO_MEMORY once all filters together have reached --max-memory. */
enum sf_status sf_store_check_memory(const struct sf_store *store, struct sf_error *error);
/* Frees a filter without holding up the loop. NULL is harmless. */
void sf_store_discard(struct sf_store *store, struct sf_filter *filter);

/* Releases what sf_ref_take gave, as for an export. NULL is harmless. */
void sf_ref_release(struct sf_store *store, struct sf_filter_ref *ref);

/* ---- Figures ---- */

/* Why writes are being refused, or NULL. */
const char *sf_store_failure(const struct sf_store *store);
const struct sf_histogram *sf_store_write_times(const struct sf_store *store);
/* The store's part of `stats`. */
void sf_store_report(const struct sf_store *store, const struct sf_report *report);

#endif
