/* The daemon's filters by name, and every way to change them. A change that returns SF_DONE is in
 * the log; one that does not has changed nothing. All calls are made on the event loop. */
#ifndef SF_STORE_STORE_H
#define SF_STORE_STORE_H

#include "common/filter/filter.h"
#include "common/filter/report.h"
#include "common/list/list.h"
#include "proto/code.h"

#include <uv.h>

enum { SF_FILTERS_MAX = 100000 };

enum sf_fsync { SF_FSYNC_EVERYSEC, SF_FSYNC_ALWAYS, SF_FSYNC_NO };
extern const char *const sf_fsync_names[];

/* A filter that the flags or the configuration file name. */
struct sf_declaration {
    char *name;
    char **lists;
    size_t list_count;
    struct sf_filter_options options;
    struct sf_list_options list_options;
    char *reply; /* for Postfix, or NULL */
};

/* Borrowed for as long as the store is open. */
struct sf_store_settings {
    const char *data_dir; /* NULL: nothing is kept */
    enum sf_fsync fsync;
    uint64_t max_memory; /* 0: no limit */
    const struct sf_declaration *declared;
    size_t declared_count;
};

struct sf_store_listener {
    /* Requests that got SF_LATER may run again. */
    void (*resume)(void *context);
    /* The changes up to `mark` are durable, or with `failure` will never be known to be. */
    void (*synced)(void *context, uint64_t mark, const struct sf_error *failure);
    /* Called often while sf_store_open works. False abandons the start. */
    bool (*starting)(void *context);
    void *context;
};

/* A named filter. Valid until the loop's next turn, or the next call that drops or renames one. */
struct sf_entry {
    struct sf_span name;                      /* terminated too */
    struct sf_filter *filter;                 /* to read; changes go through the store */
    const struct sf_declaration *declaration; /* or NULL */
    uint64_t lookups, hits, adds, removes;    /* since the start; the caller keeps them */
    uint64_t reloaded_at;                     /* seconds since 1970 of the last good load, or 0 */
    char *reload_failure;                     /* why the last load failed, or NULL */
};

struct sf_store;

/* Recovers the data directory and loads the lists, before the loop runs. */
enum sf_status sf_store_open(struct sf_store **store, uv_loop_t *loop,
                             const struct sf_store_settings *settings,
                             const struct sf_store_listener *listener, struct sf_error *error);
/* Ends every task, makes all changes durable and closes the store's handles, running the loop as
 * it needs: call it after uv_run has returned. False, with a message, if something was not kept. */
bool sf_store_close(struct sf_store *store);

/* With no daemon on the directory: rewrites it from all that is readable, says what is not, and
 * keeps the files as they were in a directory below it. */
enum sf_status sf_store_salvage(const char *data_dir, struct sf_error *error);

/* NULL if there is none. The filter knows the present time. */
struct sf_entry *sf_store_find(struct sf_store *store, struct sf_span name);
size_t sf_store_count(const struct sf_store *store);
/* As sf_store_find, by place in the order of names. */
struct sf_entry *sf_store_at(struct sf_store *store, size_t index);

/* ---- Changes that are over when they return. SF_LATER: a task is reading the filter. ---- */

/* SF_DONE also if it exists with the same options. */
enum sf_code sf_store_create(struct sf_store *store, struct sf_span name,
                             const struct sf_filter_options *options, struct sf_error *error);
enum sf_code sf_store_change(struct sf_store *store, struct sf_entry *entry, enum sf_action action,
                             const struct sf_span *keywords, size_t n, uint64_t *results,
                             struct sf_error *error);
enum sf_code sf_store_drop(struct sf_store *store, struct sf_entry *entry, struct sf_error *error);
enum sf_code sf_store_clear(struct sf_store *store, struct sf_entry *entry, struct sf_error *error);
enum sf_code sf_store_rename(struct sf_store *store, struct sf_entry *entry, struct sf_span to,
                             struct sf_error *error);

/* Under `--fsync always`, the mark that `synced` must reach before the replies to the changes made
 * so far may leave. 0 if they may leave now. */
uint64_t sf_store_unsynced(const struct sf_store *store);

/* ---- Long tasks. They run one at a time while the loop serves. ---- */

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
    struct sf_filter *filter; /* the store's from then on, whatever the outcome */
    void (*done)(void *context, enum sf_code code, const struct sf_error *error);
    void *context;
};

/* On SF_DONE the task is queued, and `done` is called once, in a later turn or at the close. */
enum sf_code sf_store_submit(struct sf_store *store, const struct sf_task *task,
                             struct sf_error *error);

/* ---- For filters that are being staged, outside the store ---- */

/* The seed of filters that give none. */
uint64_t sf_store_secret(const struct sf_store *store);
/* The store's time, for sf_filter_advance. It never goes back. */
uint64_t sf_store_now(struct sf_store *store);
/* SF_ERR_NO_MEMORY once all filters together have reached --max-memory. */
enum sf_code sf_store_check_memory(const struct sf_store *store, struct sf_error *error);
/* Frees a filter without holding up the loop. */
void sf_store_discard(struct sf_store *store, struct sf_filter *filter);

/* A hold keeps the entry's filter in memory, even if it is dropped or replaced, for an export. */
struct sf_hold;
struct sf_hold *sf_store_hold(struct sf_store *store, struct sf_entry *entry); /* or NULL */
void sf_store_release(struct sf_store *store, struct sf_hold *hold);

/* Why writes are being refused, or NULL. */
const char *sf_store_failure(const struct sf_store *store);
/* The store's part of `stats`. */
void sf_store_report(const struct sf_store *store, const struct sf_report *report);

#endif
