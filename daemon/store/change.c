/* The changes that clients make, and the rules for which of them must wait. */
#include "common/base/alloc.h"
#include "daemon/base/messages.h"
#include "daemon/store/state.h"
#include "proto/verbs.h"

enum { SERIES_MAX = 4, DOUBTFUL_CHANGES_MAX = 1 << 15, BACKLOG_BYTES = 8 << 20 };

/* ---- Who must wait ---- */

static enum sf_status defer(struct sf_store *store)
{
    store->deferred = true;
    return SF_LATER;
}

/* A batch is written or lost as a whole, so on a full disk the records that free space go in
 * batches of their own, and the others let them and their checkpoint go first. */
static bool must_keep_apart(struct sf_store *store, bool frees)
{
    const struct sf_log *log = &store->log;
    if (frees)
        return store->freeing_waits = log->pending.needs_room || log->write.batch.needs_room;
    return store->freeing_waits || store->checkpoints.wanted ||
           (log->pending.bytes.len > 0 && !log->pending.needs_room);
}

/* Backpressure. It stays busy once the daemon stops, since no client would learn of its change. */
static bool log_is_busy(const struct sf_store *store)
{
    const struct sf_log *log = &store->log;
    return log->ending || (store->stopping && store->serving) ||
           (log->write.batch.bytes.len > 0 && log->pending.bytes.len > BACKLOG_BYTES);
}

/* May a record be appended now? */
static enum sf_status admit_record(struct sf_store *store, bool frees, struct sf_error *error)
{
    const char *broken = sf_log_broken(&store->log);
    if (broken == NULL && store->serving)
        broken = store->settings.refusal;
    if (broken != NULL)
        return SF_FAIL(error, SF_UNWRITTEN, "%s", broken);
    if (!log_is_busy(store) &&
        !(store->log.refusing && store->serving && must_keep_apart(store, frees)))
        return SF_OK;
    store->deferred_by_log = true;
    return defer(store);
}

/* May a client change the filter of this name now? `slot` is NULL if there is none. */
static enum sf_status admit(struct sf_store *store, struct sf_span name, const struct sf_slot *slot,
                            bool frees, struct sf_error *error)
{
    enum sf_status code = admit_record(store, frees, error);
    bool taken = slot != NULL && slot->ref->in_series;
    for (size_t i = 0; i < SF_COUNT(store->claimed); i++)
        taken |= store->claimed[i].len > 0 && sf_span_equal(store->claimed[i], name);
    return code == SF_OK && taken ? defer(store) : code;
}

enum sf_status sf_store_await_quiet(struct sf_store *store)
{
    store->deferred_by_log |= log_is_busy(store);
    return log_is_busy(store) || store->pending.series != NULL ? defer(store) : SF_OK;
}

/* ---- Whole filters ---- */

/* Takes the filter. */
static enum sf_status bind_empty(struct sf_store *store, struct sf_span name,
                                 struct sf_filter *filter, struct sf_error *error)
{
    struct sf_filter_ref *ref;
    unsigned flags = sf_declared_flags(store, name, filter);
    enum sf_status status = sf_ref_new(store, &ref, filter, flags, sf_span_of(""), error);
    if (status == SF_OK) {
        sf_ref_advance(store, ref);
        status = sf_store_bind(store, name, ref, error);
        sf_ref_release(store, ref);
    }
    return status;
}

static enum sf_status compare_options(const struct sf_store *store, const struct sf_slot *slot,
                                      const struct sf_filter_options *options,
                                      struct sf_error *error)
{
    struct sf_filter_options asked = *options;
    if (!sf_options_given(&asked, SF_OPTION_SEED))
        asked.seed = sf_store_secret(store, sf_filter_options(slot->entry.filter));
    return sf_create_again(slot->entry.name, slot->entry.filter, &asked, error);
}

enum sf_status sf_store_create(struct sf_store *store, struct sf_span name,
                               const struct sf_filter_options *options, struct sf_error *error)
{
    struct sf_slot *slot = sf_catalog_find(&store->catalog, name);
    if (slot != NULL && sf_store_has_expired(store, &slot->entry)) {
        enum sf_status dropped = sf_store_drop(store, &slot->entry, error);
        if (dropped != SF_OK)
            return dropped;
        slot = NULL;
    }
    const struct sf_declared *declared = sf_declared_find(store, name);
    if (slot == NULL && declared != NULL && options->given == 0)
        options = &declared->defaults;

    enum sf_status code = sf_store_check_loaded(store, name, error);
    if (code == SF_OK)
        code = sf_options_check(options, error);
    if (code == SF_OK)
        code = admit(store, name, slot, false, error);
    if (code == SF_OK && slot != NULL)
        return compare_options(store, slot, options, error);
    if (code == SF_OK && store->serving)
        code = sf_store_check_memory(store, error);
    if (code == SF_OK && sf_options_doubt(options) != NULL)
        sf_warn("filter %s: %s", sf_quote(name).text, sf_options_doubt(options));
    struct sf_filter *filter = NULL;
    if (code == SF_OK)
        code = sf_filter_create(&filter, options, sf_store_secret(store, options), error);
    return code == SF_OK ? bind_empty(store, name, filter, error) : code;
}

enum sf_status sf_store_drop(struct sf_store *store, struct sf_entry *entry, struct sf_error *error)
{
    struct sf_slot *slot = sf_slot_of(entry);
    enum sf_status code = admit(store, entry->name, slot, true, error);
    return code == SF_OK ? sf_store_unbind(store, slot, error) : code;
}

enum sf_status sf_store_clear(struct sf_store *store, struct sf_entry *entry,
                              struct sf_error *error)
{
    struct sf_filter *empty = NULL;
    enum sf_status code = admit(store, entry->name, sf_slot_of(entry), true, error);
    if (code == SF_OK)
        code = sf_explain(error, sf_filter_create_like(&empty, entry->filter));
    return code == SF_OK ? bind_empty(store, entry->name, empty, error) : code;
}

enum sf_status sf_store_rename(struct sf_store *store, struct sf_entry *entry, struct sf_span to,
                               struct sf_error *error)
{
    struct sf_slot *slot = sf_slot_of(entry);
    enum sf_status code =
        sf_span_equal(entry->name, to)
            ? SF_OK
            : sf_declared_refuse_fed(store, to, "discard what replaced it", error);
    if (code == SF_OK)
        code = admit(store, entry->name, slot, false, error);
    if (code == SF_OK)
        code = admit(store, to, sf_catalog_find(&store->catalog, to), false, error);
    if (code != SF_OK)
        return code;
    unsigned flags = sf_declared_flags(store, to, entry->filter);
    return sf_store_move(store, slot, to, flags, error);
}

enum sf_status sf_store_expire(struct sf_store *store, struct sf_entry *entry, uint64_t at,
                               struct sf_error *error)
{
    struct sf_slot *slot = sf_slot_of(entry);
    enum sf_status code =
        at != 0 ? sf_declared_refuse_fed(store, entry->name, "bring it back", error) : SF_OK;
    if (code == SF_OK)
        code = admit(store, entry->name, slot, false, error);
    return code == SF_OK ? sf_store_set_expiry(store, slot, at, error) : code;
}

/* ---- Keywords ---- */

static enum sf_status admit_keywords(struct sf_store *store, const struct sf_slot *slot,
                                     enum sf_action action, struct sf_error *error)
{
    enum sf_status code = admit(store, slot->entry.name, slot, false, error);
    if (code == SF_OK && sf_checkpoint_overdue(store))
        return defer(store);
    return code == SF_OK && !sf_action_takes_away(action) ? sf_store_check_memory(store, error)
                                                          : code;
}

static enum sf_status apply_keywords(struct sf_store *store, struct sf_series *series,
                                     const struct sf_span *keywords, size_t n, uint64_t *results,
                                     struct sf_error *error)
{
    struct sf_filter_ref *ref = series->slot->ref;
    sf_ref_advance(store, ref);
    enum sf_status status =
        sf_filter_change(ref->filter, series->action, keywords, n, results, &series->journal);
    if (series->journal.count > 0) {
        ref->changes++;
        sf_ref_touch(store, ref);
    }
    return sf_explain(error, status);
}

/* Logs the series' journal as one record, and moves it to the undo log once that is appended. */
static enum sf_status record(struct sf_store *store, struct sf_series *series,
                             struct sf_error *error)
{
    struct sf_slot *slot = series->slot;
    if (series->journal.count == 0 || !sf_log_is_open(&store->log))
        return SF_OK;
    enum sf_status status = sf_pending_prepare(store, error);
    if (status != SF_OK)
        return status;
    sf_journal_encode(&series->journal, slot->ref->filter,
                      sf_pending_begin(store, SF_RECORD_CHANGES, 0, slot->entry.name));
    status = sf_pending_append(store, false, error);
    if (status != SF_OK)
        return status;

    struct sf_undo undo = {.ref = sf_ref_take(&slot->entry), .journal = series->journal};
    /* A checkpoint may have begun since the filter last changed. */
    undo.ref->changes++;
    series->journal = (struct sf_journal){0};
    return sf_pending_add(store, &undo, error);
}

static struct sf_series start_series(struct sf_store *store, struct sf_entry *entry,
                                     enum sf_action action)
{
    struct sf_series series = {sf_slot_of(entry), action, .journal = store->pending.spare};
    store->pending.spare = (struct sf_journal){0};
    return series;
}

enum sf_status sf_store_change(struct sf_store *store, struct sf_entry *entry,
                               enum sf_action action, const struct sf_span *keywords, size_t n,
                               uint64_t *results, struct sf_error *error)
{
    enum sf_status code = admit_keywords(store, sf_slot_of(entry), action, error);
    if (code != SF_OK)
        return code;
    struct sf_series whole = start_series(store, entry, action);
    enum sf_status status = apply_keywords(store, &whole, keywords, n, results, error);
    if (status == SF_OK)
        status = record(store, &whole, error);
    if (status != SF_OK)
        sf_journal_undo(&whole.journal, entry->filter);
    sf_pending_recycle(store, &whole.journal);
    return status;
}

enum sf_status sf_series_begin(struct sf_store *store, struct sf_series **series,
                               struct sf_entry *entry, enum sf_action action,
                               struct sf_error *error)
{
    struct sf_pending *pending = &store->pending;
    /* Deferred requests go first, or overlapping series could starve them. */
    if (pending->series_count >= (store->deferred ? 1 : SERIES_MAX))
        return defer(store);
    enum sf_status code = admit_keywords(store, sf_slot_of(entry), action, error);
    if (code != SF_OK)
        return code;
    struct sf_series *made = *series = sf_malloc(sizeof *made);
    if (made == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    *made = start_series(store, entry, action);
    made->slot->ref->in_series = true;
    made->serial = ++pending->last_serial;
    made->next = pending->series;
    pending->series = made;
    pending->series_count++;
    return SF_OK;
}

static enum sf_status write_failure(const struct sf_store *store, struct sf_error *error)
{
    return SF_FAIL(error, SF_UNWRITTEN, "%s", store->log.write_failure.message);
}

enum sf_status sf_series_add(struct sf_store *store, struct sf_series *series,
                             const struct sf_span *keywords, size_t n, uint64_t *results,
                             struct sf_error *error)
{
    /* A rollback blocks the loop until it is done, so while writes fail a series is kept short. */
    if (series->slot == NULL ||
        (store->log.refusing && series->journal.count > DOUBTFUL_CHANGES_MAX))
        return write_failure(store, error);
    return apply_keywords(store, series, keywords, n, results, error);
}

enum sf_status sf_series_commit(struct sf_store *store, struct sf_series *series,
                                struct sf_error *error)
{
    if (series->slot == NULL)
        return write_failure(store, error);
    /* A commit waits only for the log: a checkpoint may be waiting for this series. */
    if (log_is_busy(store)) {
        store->deferred_by_log = true;
        return defer(store);
    }
    enum sf_status status = record(store, series, error);
    if (status == SF_OK)
        sf_pending_close(store, series);
    return status;
}

void sf_series_free(struct sf_store *store, struct sf_series *series)
{
    if (series == NULL)
        return;
    if (series->slot != NULL)
        sf_pending_abort(store, series);
    sf_pending_recycle(store, &series->journal);
    free(series);
}
