/* The changes that clients ask for. After SF_OK one is made, and on its way to the log: the
 * listener learns when it may be acknowledged, or that it was rolled back. After any other status
 * nothing has changed. SF_LATER, with a `resume` to come, means that the filter or the log is busy.
 * Calls are made on the loop. */
#ifndef SF_PERSIST_CHANGE_H
#define SF_PERSIST_CHANGE_H

#include "daemon/persist/persist.h"

/* For a transaction: SF_LATER while an open series or a busy log could stall it halfway. */
enum sf_status sf_change_await_quiet(struct sf_persist *persist);
/* SF_LATER while a rollback could change which filter has this name, or whether any does. */
enum sf_status sf_change_await_name(struct sf_persist *persist, struct sf_span name);

/* ---- Whole filters ---- */

/* SF_OK also if it exists with the same options. A missing filter that is given none gets
 * `defaults`, unless that is NULL. */
enum sf_status sf_change_create(struct sf_persist *persist, struct sf_span name,
                                const struct sf_filter_options *options,
                                const struct sf_filter_options *defaults, struct sf_error *error);
enum sf_status sf_change_drop(struct sf_persist *persist, struct sf_named_filter *named,
                              struct sf_error *error);
enum sf_status sf_change_clear(struct sf_persist *persist, struct sf_named_filter *named,
                               struct sf_error *error);
enum sf_status sf_change_rename(struct sf_persist *persist, struct sf_named_filter *named,
                                struct sf_span to, struct sf_error *error);
/* Sets `expires_at`. That stays when the filter is replaced, and follows it in a rename. A filter
 * that is fed from lists has none. */
enum sf_status sf_change_expiry(struct sf_persist *persist, struct sf_named_filter *named,
                                uint64_t at, struct sf_error *error);

/* ---- Keywords ---- */

/* As sf_filter_change_on. */
enum sf_status sf_change_keywords(struct sf_persist *persist, struct sf_named_filter *named,
                                  enum sf_action action, const struct sf_terms *terms,
                                  const struct sf_span *keywords, size_t n, uint64_t *results,
                                  struct sf_error *error);

/* A series is such a change whose keywords come over several turns; all are kept, or none. Always
 * free it: that rolls it back unless committed. Only begin and commit return SF_LATER. */
struct sf_series;
enum sf_status sf_series_begin(struct sf_persist *persist, struct sf_series **series,
                               struct sf_named_filter *named, enum sf_action action,
                               struct sf_error *error);
enum sf_status sf_series_add(struct sf_series *series, const struct sf_terms *terms,
                             const struct sf_span *keywords, size_t n, uint64_t *results,
                             struct sf_error *error);
enum sf_status sf_series_commit(struct sf_series *series, struct sf_error *error);
void sf_series_free(struct sf_series *series);

/* ---- Long tasks, off the loop ---- */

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
    struct sf_filter *filter; /* see sf_store_submit */
    bool force;               /* a reload accepts lists that have shrunk */
    bool only_if_missing;     /* to install over a filter is SF_EXISTS */
    sf_done *done;            /* optional */
    void *context;
};

/* For sf_store_submit, which gives reloads and reverts to daemon/lists/. The rest take turns. */
enum sf_status sf_tasks_submit(struct sf_persist *persist, const struct sf_task *task,
                               struct sf_error *error);

#endif
