#include "daemon/persist/change.h"

#include "common/base/alloc.h"
#include "daemon/persist/checkpoint.h"
#include "daemon/persist/undo.h"
#include "proto/verbs.h"

enum { SERIES_MAX = 4, DOUBTFUL_CHANGES_MAX = 1 << 15 };

/* ---- Admission ---- */

static enum sf_status defer(struct sf_persist *persist)
{
    persist->deferred.any = true;
    return SF_LATER;
}

static enum sf_status defer_for_log(struct sf_persist *persist)
{
    persist->deferred.by_log = true;
    return defer(persist);
}

/* It stays busy once the daemon stops, since no client would learn of its change. */
static bool log_is_busy(const struct sf_persist *persist)
{
    return sf_log_is_busy(persist->log) ||
           (persist->workers->stopping && persist->workers->serving);
}

/* A batch is written or lost as a whole, so on a full disk the records that free space go in
 * batches of their own, and the others let them and their checkpoint go first. */
static enum sf_status admit_to_full_disk(struct sf_persist *persist, bool frees)
{
    bool waits = sf_log_would_mix(persist->log, frees);
    if (frees)
        persist->deferred.to_free = waits;
    else
        waits = waits || persist->deferred.to_free || sf_checkpoint_is_wanted(persist);
    return waits ? defer_for_log(persist) : SF_OK;
}

static bool is_claimed(const struct sf_persist *persist, struct sf_span name)
{
    for (size_t i = 0; i < SF_COUNT(persist->claimed); i++)
        if (persist->claimed[i].len > 0 && sf_span_equal(persist->claimed[i], name))
            return true;
    return false;
}

enum sf_status sf_persist_admit(struct sf_persist *persist, enum sf_change_kind kind,
                                struct sf_span name, const struct sf_named_filter *named,
                                struct sf_error *error)
{
    /* Deferred requests go first, or overlapping series could starve them. */
    if (kind == SF_CHANGE_SERIES &&
        sf_undo_series_count(persist) >= (persist->deferred.any ? 1 : SERIES_MAX))
        return defer(persist);

    const char *broken = sf_log_broken(persist->log);
    if (broken != NULL)
        return SF_FAIL(error, SF_UNWRITTEN, "%s", broken);
    if (log_is_busy(persist))
        return defer_for_log(persist);
    if (sf_log_is_refusing(persist->log) && persist->workers->serving &&
        admit_to_full_disk(persist, kind == SF_CHANGE_FREEING) == SF_LATER)
        return SF_LATER;

    if ((named != NULL && named->ref->in_series) || is_claimed(persist, name))
        return defer(persist);
    bool of_keywords = kind == SF_CHANGE_KEYWORDS || kind == SF_CHANGE_SERIES;
    return of_keywords && sf_checkpoint_is_overdue(persist) ? defer(persist) : SF_OK;
}

enum sf_status sf_persist_await_quiet(struct sf_persist *persist)
{
    if (log_is_busy(persist))
        return defer_for_log(persist);
    return sf_undo_series_count(persist) > 0 ? defer(persist) : SF_OK;
}

/* ---- Names. Each change allocates all that it needs, and appends its record, before it touches
 * the catalog ---- */

static enum sf_status prepare_name(struct sf_persist *persist, struct sf_span name,
                                   struct sf_named_filter **named, struct sf_error *error)
{
    if (!sf_name_is_valid(name))
        return SF_FAIL(error, SF_INVALID, SF_NAME_RULE);
    *named = sf_catalog_prepare(persist->catalog, name);
    return *named != NULL ? SF_OK : sf_explain(error, SF_NO_MEMORY);
}

/* Makes the catalog as the undo describes it. `ref` is for the new name, if there is one. */
static enum sf_status exchange_names(struct sf_persist *persist, struct sf_undo *undo,
                                     struct sf_filter_ref *ref, struct sf_error *error)
{
    if (undo->renamed != NULL)
        sf_catalog_remove(persist->catalog, undo->renamed);
    if (undo->displaced != NULL) {
        SF_ASSERT(undo->displaced->ref != ref && !undo->displaced->ref->in_series);
        sf_catalog_remove(persist->catalog, undo->displaced);
        undo->displaced_bytes = sf_filter_bytes(undo->displaced->filter);
    }
    if (undo->named != NULL) {
        ref->references++;
        undo->named->ref = ref;
        undo->named->filter = ref->filter;
        sf_catalog_insert(persist->catalog, undo->named);
    }
    return sf_undo_add(persist, undo, error);
}

enum sf_status sf_persist_bind(struct sf_persist *persist, struct sf_span name,
                               struct sf_filter_ref *ref, struct sf_error *error)
{
    struct sf_named_filter *old = sf_catalog_find(persist->catalog, name), *named;
    if (old == NULL && sf_catalog_count(persist->catalog) >= SF_FILTERS_MAX)
        return SF_FAIL(error, SF_NO_MEMORY, "the limit of %d filters is reached", SF_FILTERS_MAX);
    enum sf_status status = prepare_name(persist, name, &named, error);
    if (status != SF_OK)
        return status;

    struct sf_buffer *body =
        sf_undo_begin(persist, sf_snapshot_record_type(ref->saved), ref->flags, name);
    if (body != NULL)
        sf_snapshot_record_body(ref, ref->saved, body);
    status = sf_undo_append(persist, old != NULL && sf_filter_is_empty(ref->filter), error);
    if (status != SF_OK) {
        sf_named_release(named);
        return status;
    }

    if (old != NULL) {
        named->counts = old->counts;
        named->expires_at = (ref->flags & SF_FED) != 0 ? 0 : old->expires_at;
        named->reloaded_at = old->reloaded_at;
        SF_SWAP(char *, named->reload_failure, old->reload_failure);
    }
    struct sf_undo undo = {.kind = SF_UNDO_BIND, .named = named, .displaced = old};
    return exchange_names(persist, &undo, ref, error);
}

enum sf_status sf_persist_drop(struct sf_persist *persist, struct sf_named_filter *named,
                               struct sf_error *error)
{
    sf_undo_begin(persist, SF_RECORD_DROP, 0, named->name);
    enum sf_status status = sf_undo_append(persist, true, error);
    if (status != SF_OK)
        return status;
    struct sf_undo undo = {.kind = SF_UNDO_DROP, .displaced = named};
    return exchange_names(persist, &undo, NULL, error);
}

enum sf_status sf_persist_drop_if_expired(struct sf_persist *persist, struct sf_named_filter *named,
                                          struct sf_error *error)
{
    bool is_due = named != NULL && sf_catalog_has_expired(persist->catalog, named);
    return is_due ? sf_persist_drop(persist, named, error) : SF_OK;
}

enum sf_status sf_persist_rename(struct sf_persist *persist, struct sf_named_filter *named,
                                 struct sf_span to, unsigned flags, struct sf_error *error)
{
    struct sf_filter_ref *ref = named->ref;
    struct sf_undo undo = {.kind = SF_UNDO_RENAME,
                           .displaced = sf_catalog_find(persist->catalog, to),
                           .renamed = named,
                           .before_rename = {.flags = ref->flags}};
    if (undo.displaced == named)
        return SF_OK;
    enum sf_status status = prepare_name(persist, to, &undo.named, error);
    if (status != SF_OK)
        return status;

    struct sf_buffer *body = sf_undo_begin(persist, SF_RECORD_RENAME, flags, named->name);
    if (body != NULL)
        sf_buffer_add(body, to.ptr, to.len);
    status = sf_undo_append(persist, false, error);
    if (status != SF_OK) {
        sf_named_release(undo.named);
        return status;
    }

    /* The edits belong to the old name's lists: drop them, and outdate a snapshot that has them. */
    ref->changes += sf_edits_count(ref->filter) > 0;
    sf_edits_exchange(ref->filter, &undo.before_rename.edits);
    sf_ref_set_flags(ref, flags);
    undo.named->counts = named->counts;
    undo.named->expires_at = (flags & SF_FED) != 0 ? 0 : named->expires_at;
    return exchange_names(persist, &undo, ref, error);
}

enum sf_status sf_persist_set_expiry(struct sf_persist *persist, struct sf_named_filter *named,
                                     uint64_t at, struct sf_error *error)
{
    struct sf_buffer *body = sf_undo_begin(persist, SF_RECORD_EXPIRY, 0, named->name);
    if (body != NULL)
        sf_record_number(body, at);
    enum sf_status status = sf_undo_append(persist, false, error);
    if (status != SF_OK)
        return status;
    struct sf_undo undo = {
        .kind = SF_UNDO_EXPIRY, .named = named, .former_expiry = named->expires_at};
    sf_catalog_set_expiry(persist->catalog, named, at);
    return sf_undo_add(persist, &undo, error);
}

/* ---- Keywords. These are changed first, since the record is their journal ---- */

static enum sf_status apply_keywords(struct sf_persist *persist, struct sf_series *series,
                                     const struct sf_span *keywords, size_t n, uint64_t *results,
                                     struct sf_error *error)
{
    struct sf_filter_ref *ref = series->named->ref;
    SF_ASSERT(!ref->frozen);
    sf_ref_advance(persist->catalog, ref);
    enum sf_status status =
        sf_filter_change(ref->filter, series->action, keywords, n, results, &series->journal);
    if (series->journal.count > 0) {
        ref->changes++;
        sf_ref_touch(persist->catalog, ref);
    }
    return sf_explain(error, status);
}

/* Logs the series' journal as one record, and moves it to the undo log once that is appended. */
static enum sf_status log_keywords(struct sf_persist *persist, struct sf_series *series,
                                   struct sf_error *error)
{
    struct sf_named_filter *named = series->named;
    if (series->journal.count == 0)
        return SF_OK;
    struct sf_buffer *body = sf_undo_begin(persist, SF_RECORD_CHANGES, 0, named->name);
    if (body == NULL)
        return SF_OK;
    sf_journal_encode(&series->journal, named->filter, body);
    enum sf_status status = sf_undo_append(persist, false, error);
    if (status != SF_OK)
        return status;

    struct sf_undo undo = {.kind = SF_UNDO_KEYWORDS,
                           .keywords = {sf_ref_take(named), series->journal}};
    /* A checkpoint may have begun since the filter last changed. */
    named->ref->changes++;
    series->journal = (struct sf_journal){0};
    return sf_undo_add(persist, &undo, error);
}

enum sf_status sf_persist_change(struct sf_persist *persist, struct sf_named_filter *named,
                                 enum sf_action action, const struct sf_span *keywords, size_t n,
                                 uint64_t *results, struct sf_error *error)
{
    SF_ASSERT(!named->ref->in_series);
    struct sf_series whole = {named, action, .journal = sf_undo_take_journal(persist)};
    enum sf_status status = apply_keywords(persist, &whole, keywords, n, results, error);
    if (status == SF_OK)
        status = log_keywords(persist, &whole, error);
    if (status != SF_OK)
        sf_journal_undo(&whole.journal, named->filter);
    sf_undo_recycle(persist, &whole.journal);
    return status;
}

enum sf_status sf_persist_begin_series(struct sf_persist *persist, struct sf_series **series,
                                       struct sf_named_filter *named, enum sf_action action,
                                       struct sf_error *error)
{
    *series = sf_malloc(sizeof **series);
    if (*series == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    **series = (struct sf_series){named, action, .journal = sf_undo_take_journal(persist)};
    sf_undo_open_series(persist, *series);
    return SF_OK;
}

static enum sf_status write_failure(const struct sf_persist *persist, struct sf_error *error)
{
    return SF_FAIL(error, SF_UNWRITTEN, "%s", sf_log_write_failure(persist->log)->message);
}

enum sf_status sf_persist_extend_series(struct sf_persist *persist, struct sf_series *series,
                                        const struct sf_span *keywords, size_t n, uint64_t *results,
                                        struct sf_error *error)
{
    /* A rollback blocks the loop until it is done, so while writes fail a series is kept short. */
    if (series->named == NULL ||
        (sf_log_is_refusing(persist->log) && series->journal.count > DOUBTFUL_CHANGES_MAX))
        return write_failure(persist, error);
    return apply_keywords(persist, series, keywords, n, results, error);
}

enum sf_status sf_persist_commit_series(struct sf_persist *persist, struct sf_series *series,
                                        struct sf_error *error)
{
    if (series->named == NULL)
        return write_failure(persist, error);
    /* A commit waits only for the log: a checkpoint may be waiting for this series. */
    if (log_is_busy(persist))
        return defer_for_log(persist);
    enum sf_status status = log_keywords(persist, series, error);
    if (status == SF_OK)
        sf_undo_close_series(persist, series);
    return status;
}

void sf_persist_free_series(struct sf_persist *persist, struct sf_series *series)
{
    if (series == NULL)
        return;
    if (series->named != NULL)
        sf_undo_abort_series(persist, series);
    sf_undo_recycle(persist, &series->journal);
    free(series);
}
