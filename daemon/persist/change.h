/* The changes that the loop makes to the catalog. After SF_OK one is made, and on its way to the
 * log: the listener learns when it may be acknowledged, or that it was rolled back. After any other
 * status nothing has changed. */
#ifndef SF_PERSIST_CHANGE_H
#define SF_PERSIST_CHANGE_H

#include "daemon/catalog/catalog.h"
#include "daemon/persist/persist.h"

/* ---- Admission, which comes before each change that a client asks for ---- */

enum sf_change_kind {
    SF_CHANGE_NAME,     /* makes a filter, renames one or sets its expiry */
    SF_CHANGE_FREEING,  /* drops or empties a filter, which even a full disk allows */
    SF_CHANGE_KEYWORDS, /* sf_persist_change */
    SF_CHANGE_SERIES    /* sf_persist_begin_series */
};

/* May the filter of this name be changed now? `named` is NULL if there is none. SF_UNWRITTEN if the
 * log is broken, and SF_LATER, with a `resume` to come, if the filter or the log is busy. */
enum sf_status sf_persist_admit(struct sf_persist *persist, enum sf_change_kind kind,
                                struct sf_span name, const struct sf_named_filter *named,
                                struct sf_error *error);
/* For a transaction: SF_LATER while an open series or a busy log could stall it halfway. */
enum sf_status sf_persist_await_quiet(struct sf_persist *persist);

/* ---- Names. Recovery uses these too, before the log is open ---- */

/* Gives a name to a filter that has a snapshot or is small. The name takes its own reference, and
 * inherits the counts and the expiry of the one that it replaces. */
enum sf_status sf_persist_bind(struct sf_persist *persist, struct sf_span name,
                               struct sf_filter_ref *ref, struct sf_error *error);
enum sf_status sf_persist_drop(struct sf_persist *persist, struct sf_named_filter *named,
                               struct sf_error *error);
/* The same if it has expired: else a new filter would inherit that. `named` may be NULL. */
enum sf_status sf_persist_drop_if_expired(struct sf_persist *persist, struct sf_named_filter *named,
                                          struct sf_error *error);
/* The filter's ref gets these flags. */
enum sf_status sf_persist_rename(struct sf_persist *persist, struct sf_named_filter *named,
                                 struct sf_span to, unsigned flags, struct sf_error *error);
enum sf_status sf_persist_set_expiry(struct sf_persist *persist, struct sf_named_filter *named,
                                     uint64_t at, struct sf_error *error);

/* ---- Keywords ---- */

/* As sf_filter_change. */
enum sf_status sf_persist_change(struct sf_persist *persist, struct sf_named_filter *named,
                                 enum sf_action action, const struct sf_span *keywords, size_t n,
                                 uint64_t *results, struct sf_error *error);

/* A series is such a change whose keywords come over several turns; all are kept, or none. Always
 * free it: that rolls it back unless committed. A commit may return SF_LATER. */
struct sf_series;
enum sf_status sf_persist_begin_series(struct sf_persist *persist, struct sf_series **series,
                                       struct sf_named_filter *named, enum sf_action action,
                                       struct sf_error *error);
enum sf_status sf_persist_extend_series(struct sf_persist *persist, struct sf_series *series,
                                        const struct sf_span *keywords, size_t n, uint64_t *results,
                                        struct sf_error *error);
enum sf_status sf_persist_commit_series(struct sf_persist *persist, struct sf_series *series,
                                        struct sf_error *error);
void sf_persist_free_series(struct sf_persist *persist, struct sf_series *series);

#endif
