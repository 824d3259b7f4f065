/* The changes that clients make. Each gets all the memory it needs and appends its record before it
 * touches the catalog, and leaves what would undo it with the pending ones. */
#include "daemon/store/snapshot.h"

#include "common/base/alloc.h"
#include "common/filter/edits.h"
#include "proto/verbs.h"

enum { SERIES_MAX = 4, DOUBTFUL_CHANGES_MAX = 1 << 15, BACKLOG_BYTES = 8 << 20 };

void sf_hold_set_flags(struct sf_hold *hold, unsigned flags)
{
    hold->flags = flags;
    sf_edits_track(hold->filter, (flags & SF_FED) != 0);
}

enum sf_status sf_hold_new(struct sf_store *store, struct sf_hold **hold, struct sf_filter *filter,
                           unsigned flags, struct sf_span sources, struct sf_error *error)
{
    struct sf_hold *made = *hold = sf_calloc(1, sizeof *made + sources.len);
    if (made == NULL) {
        sf_store_discard(store, filter);
        return sf_explain(error, SF_NO_MEMORY);
    }
    made->filter = filter;
    made->references = 1;
    made->expires = sf_filter_options(filter)->ttl != 0;
    made->sources_length = sources.len;
    if (sources.len > 0)
        memcpy(made->sources, sources.ptr, sources.len);
    sf_hold_set_flags(made, flags);
    sf_upkeep_touch(store, made);
    return SF_OK;
}

/* ---- Records ---- */

/* Where the record's body goes, or NULL if nothing is logged. */
static struct sf_buffer *begin_record(struct sf_store *store, enum sf_record_type type,
                                      unsigned flags, struct sf_span name)
{
    return sf_log_is_open(&store->log) ? sf_log_begin(&store->log, type, flags, name) : NULL;
}

static enum sf_status append(struct sf_store *store, bool frees, struct sf_error *error)
{
    if (!sf_log_is_open(&store->log))
        return SF_OK;
    store->upkeep.quiet_ticks = 0;
    return sf_log_append(&store->log, store->now, frees, error);
}

enum sf_status sf_store_note(struct sf_store *store, enum sf_record_type type,
                             struct sf_error *error)
{
    enum sf_status status = sf_pending_prepare(store, error);
    if (status != SF_OK)
        return status;
    sf_log_begin(&store->log, type, 0, sf_span_of(""));
    status = sf_log_append(&store->log, store->now, type == SF_RECORD_NEXT, error);
    return status == SF_OK ? sf_pending_add(store, &(struct sf_undo){0}, error) : status;
}

/* ---- Names ---- */

/* All the memory that giving a name takes. */
static enum sf_status prepare_slot(struct sf_store *store, struct sf_span name,
                                   struct sf_slot **slot, struct sf_error *error)
{
    if (!sf_name_is_valid(name))
        return SF_FAIL(error, SF_INVALID, SF_NAME_RULE);
    enum sf_status status = sf_pending_prepare(store, error);
    if (status == SF_OK && (*slot = sf_catalog_prepare(&store->catalog, name)) == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    return status;
}

/* Puts the slot that came in the place of those that are gone. */
static enum sf_status exchange(struct sf_store *store, struct sf_undo *undo, struct sf_hold *hold,
                               struct sf_error *error)
{
    for (size_t i = 0; i < SF_COUNT(undo->gone); i++) {
        struct sf_slot *gone = undo->gone[i];
        if (gone != NULL)
            sf_catalog_remove(&store->catalog, gone);
        if (gone != NULL && gone->hold != hold)
            undo->doomed_bytes = sf_filter_bytes(gone->entry.filter);
    }
    if (undo->came != NULL) {
        hold->references++;
        undo->came->hold = hold;
        undo->came->entry.filter = hold->filter;
        sf_catalog_insert(&store->catalog, undo->came);
    }
    return sf_pending_add(store, undo, error);
}

enum sf_status sf_store_bind(struct sf_store *store, struct sf_span name, struct sf_hold *hold,
                             struct sf_error *error)
{
    struct sf_slot *old = sf_catalog_find(&store->catalog, name);
    if (old == NULL && store->catalog.count >= SF_FILTERS_MAX)
        return SF_FAIL(error, SF_NO_MEMORY, "the limit of %d filters is reached", SF_FILTERS_MAX);
    struct sf_undo undo = {.gone = {old}};
    enum sf_status status = prepare_slot(store, name, &undo.came, error);
    if (status != SF_OK)
        return status;

    struct sf_buffer *body =
        begin_record(store, sf_snapshot_record_type(hold->saved), hold->flags, name);
    if (body != NULL)
        sf_snapshot_record_body(hold, hold->saved, body);
    status = append(store, old != NULL && sf_filter_keywords(hold->filter) == 0, error);
    if (status != SF_OK) {
        sf_slot_release(undo.came);
        return status;
    }
    if (old != NULL) {
        struct sf_entry *entry = &undo.came->entry;
        entry->counts = old->entry.counts;
        entry->reloaded_at = old->entry.reloaded_at;
        SF_SWAP(char *, entry->reload_failure, old->entry.reload_failure);
    }
    return exchange(store, &undo, hold, error);
}

void sf_store_release_slot(struct sf_store *store, struct sf_slot *slot)
{
    sf_store_release(store, slot->hold);
    sf_slot_release(slot);
}

void sf_store_forget(struct sf_store *store, struct sf_slot *slot)
{
    sf_catalog_remove(&store->catalog, slot);
    sf_store_release_slot(store, slot);
}

enum sf_status sf_store_unbind(struct sf_store *store, struct sf_slot *slot, struct sf_error *error)
{
    enum sf_status status = sf_pending_prepare(store, error);
    if (status != SF_OK)
        return status;
    begin_record(store, SF_RECORD_DROP, 0, slot->entry.name);
    status = append(store, true, error);
    return status == SF_OK ? exchange(store, &(struct sf_undo){.gone = {slot}}, NULL, error)
                           : status;
}

enum sf_status sf_store_move(struct sf_store *store, struct sf_slot *slot, struct sf_span to,
                             unsigned flags, struct sf_error *error)
{
    struct sf_hold *hold = slot->hold;
    struct sf_undo undo = {
        .hold = hold, .gone = {slot, sf_catalog_find(&store->catalog, to)}, .flags = hold->flags};
    if (undo.gone[1] == slot)
        return SF_OK;
    enum sf_status status = prepare_slot(store, to, &undo.came, error);
    if (status != SF_OK)
        return status;
    struct sf_buffer *body = begin_record(store, SF_RECORD_RENAME, flags, slot->entry.name);
    if (body != NULL)
        sf_buffer_add(body, to.ptr, to.len);
    status = append(store, false, error);
    if (status != SF_OK) {
        sf_slot_release(undo.came);
        return status;
    }

    /* Its edits were made to the lists of the old name. The snapshot would bring them back. */
    hold->changes += sf_edits_count(hold->filter) > 0;
    undo.edits = sf_edits_exchange(hold->filter, NULL);
    sf_hold_set_flags(hold, flags);
    hold->references++;
    undo.came->entry.counts = slot->entry.counts;
    return exchange(store, &undo, hold, error);
}

/* ---- Who must wait ---- */

static enum sf_code defer(struct sf_store *store)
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

/* Once the daemon stops it stays so, since a client would not learn that its change was made. */
static bool log_is_busy(const struct sf_store *store)
{
    const struct sf_log *log = &store->log;
    return log->ending || (store->stopping && store->serving) ||
           (log->write.batch.bytes.len > 0 && log->pending.bytes.len > BACKLOG_BYTES);
}

/* May a record be appended now? */
static enum sf_code admit_record(struct sf_store *store, bool frees, struct sf_error *error)
{
    const char *broken = sf_log_broken(&store->log);
    if (broken != NULL)
        return SF_FAIL(error, SF_ERR_STORAGE, "%s", broken);
    if (!log_is_busy(store) &&
        !(store->log.refusing && store->serving && must_keep_apart(store, frees)))
        return SF_DONE;
    store->deferred_by_log = true;
    return defer(store);
}

/* May a client change what has this name now? `slot` is NULL if nothing has. */
static enum sf_code admit(struct sf_store *store, struct sf_span name, const struct sf_slot *slot,
                          bool frees, struct sf_error *error)
{
    enum sf_code code = admit_record(store, frees, error);
    bool taken = slot != NULL && slot->hold->in_series;
    for (size_t i = 0; i < SF_COUNT(store->claimed); i++)
        taken |= store->claimed[i].len > 0 && sf_span_equal(store->claimed[i], name);
    return code == SF_DONE && taken ? defer(store) : code;
}

enum sf_code sf_store_await_quiet(struct sf_store *store)
{
    store->deferred_by_log |= log_is_busy(store);
    return log_is_busy(store) || store->pending.series != NULL ? defer(store) : SF_DONE;
}

/* ---- Whole filters ---- */

/* Takes the filter. */
static enum sf_code bind_empty(struct sf_store *store, struct sf_span name,
                               struct sf_filter *filter, struct sf_error *error)
{
    struct sf_hold *hold;
    unsigned flags = sf_declared_flags(store, name, filter);
    enum sf_status status = sf_hold_new(store, &hold, filter, flags, sf_span_of(""), error);
    if (status == SF_OK) {
        sf_upkeep_advance(store, hold);
        status = sf_store_bind(store, name, hold, error);
        sf_store_release(store, hold);
    }
    return sf_store_code(status);
}

static enum sf_code compare_options(const struct sf_store *store, const struct sf_slot *slot,
                                    const struct sf_filter_options *options, struct sf_error *error)
{
    const struct sf_filter_options *present = sf_filter_options(slot->entry.filter);
    struct sf_filter_options asked = *options;
    if (!sf_options_given(&asked, SF_OPTION_SEED))
        asked.seed = store->secret;
    enum sf_filter_option option = sf_options_differ(present, &asked, ~0U);
    if (option == SF_OPTION_COUNT)
        return SF_DONE;
    return SF_FAIL(error, SF_ERR_EXISTS, "the filter %s exists, and its option `%s` differs",
                   sf_quote(slot->entry.name).text, sf_filter_option_table[option].name);
}

enum sf_code sf_store_create(struct sf_store *store, struct sf_span name,
                             const struct sf_filter_options *options, struct sf_error *error)
{
    const struct sf_slot *slot = sf_catalog_find(&store->catalog, name);
    const struct sf_declared *declared = sf_declared_find(store, name);
    if (slot == NULL && declared != NULL && options->given == 0)
        options = &declared->defaults;

    enum sf_code code = sf_store_code(sf_options_check(options, error));
    if (code == SF_DONE)
        code = admit(store, name, slot, false, error);
    if (code == SF_DONE && slot != NULL)
        return compare_options(store, slot, options, error);
    if (code == SF_DONE && store->serving)
        code = sf_store_check_memory(store, error);
    struct sf_filter *filter = NULL;
    if (code == SF_DONE)
        code = sf_store_code(sf_filter_create(&filter, options, store->secret, error));
    return code == SF_DONE ? bind_empty(store, name, filter, error) : code;
}

enum sf_code sf_store_drop(struct sf_store *store, struct sf_entry *entry, struct sf_error *error)
{
    struct sf_slot *slot = sf_slot_of(entry);
    enum sf_code code = admit(store, entry->name, slot, true, error);
    return code == SF_DONE ? sf_store_code(sf_store_unbind(store, slot, error)) : code;
}

enum sf_code sf_store_clear(struct sf_store *store, struct sf_entry *entry, struct sf_error *error)
{
    struct sf_filter *empty = NULL;
    enum sf_code code = admit(store, entry->name, sf_slot_of(entry), true, error);
    if (code == SF_DONE)
        code = sf_store_code(sf_explain(error, sf_filter_create_like(&empty, entry->filter)));
    return code == SF_DONE ? bind_empty(store, entry->name, empty, error) : code;
}

enum sf_code sf_store_rename(struct sf_store *store, struct sf_entry *entry, struct sf_span to,
                             struct sf_error *error)
{
    struct sf_slot *slot = sf_slot_of(entry);
    enum sf_code code = admit(store, entry->name, slot, false, error);
    if (code == SF_DONE)
        code = admit(store, to, sf_catalog_find(&store->catalog, to), false, error);
    if (code != SF_DONE)
        return code;
    unsigned flags = sf_declared_flags(store, to, entry->filter);
    return sf_store_code(sf_store_move(store, slot, to, flags, error));
}

/* ---- Keywords ---- */

static enum sf_code admit_keywords(struct sf_store *store, const struct sf_slot *slot,
                                   enum sf_action action, struct sf_error *error)
{
    enum sf_code code = admit(store, slot->entry.name, slot, false, error);
    if (code == SF_DONE && sf_checkpoint_overdue(store))
        return defer(store);
    return code == SF_DONE && action != SF_REMOVE ? sf_store_check_memory(store, error) : code;
}

static enum sf_status apply(struct sf_store *store, struct sf_series *series,
                            const struct sf_span *keywords, size_t n, uint64_t *results,
                            struct sf_error *error)
{
    struct sf_hold *hold = series->slot->hold;
    sf_upkeep_advance(store, hold);
    enum sf_status status =
        sf_filter_change(hold->filter, series->action, keywords, n, results, &series->journal);
    if (series->journal.count > 0) {
        hold->changes++;
        sf_upkeep_touch(store, hold);
    }
    return sf_explain(error, status);
}

/* Makes a record of the journal, and takes that unless it fails to. */
static enum sf_status record(struct sf_store *store, struct sf_series *series,
                             struct sf_error *error)
{
    struct sf_slot *slot = series->slot;
    if (series->journal.count == 0 || !sf_log_is_open(&store->log))
        return SF_OK;
    enum sf_status status = sf_pending_prepare(store, error);
    if (status != SF_OK)
        return status;
    sf_journal_encode(&series->journal, slot->hold->filter,
                      begin_record(store, SF_RECORD_CHANGES, 0, slot->entry.name));
    status = append(store, false, error);
    if (status != SF_OK)
        return status;

    struct sf_undo undo = {.hold = sf_store_hold(store, &slot->entry), .journal = series->journal};
    /* A checkpoint may have begun since the filter last changed. */
    undo.hold->changes++;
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

enum sf_code sf_store_change(struct sf_store *store, struct sf_entry *entry, enum sf_action action,
                             const struct sf_span *keywords, size_t n, uint64_t *results,
                             struct sf_error *error)
{
    enum sf_code code = admit_keywords(store, sf_slot_of(entry), action, error);
    if (code != SF_DONE)
        return code;
    struct sf_series whole = start_series(store, entry, action);
    enum sf_status status = apply(store, &whole, keywords, n, results, error);
    if (status == SF_OK)
        status = record(store, &whole, error);
    if (status != SF_OK)
        sf_journal_undo(&whole.journal, entry->filter);
    sf_pending_recycle(store, &whole.journal);
    return sf_store_code(status);
}

enum sf_code sf_series_begin(struct sf_store *store, struct sf_series **series,
                             struct sf_entry *entry, enum sf_action action, struct sf_error *error)
{
    struct sf_pending *pending = &store->pending;
    /* Those who wait go first, or series that overlap could keep them waiting for ever. */
    if (pending->series_count >= (store->deferred ? 1 : SERIES_MAX))
        return defer(store);
    enum sf_code code = admit_keywords(store, sf_slot_of(entry), action, error);
    if (code != SF_DONE)
        return code;
    struct sf_series *made = *series = sf_malloc(sizeof *made);
    if (made == NULL)
        return sf_store_code(sf_explain(error, SF_NO_MEMORY));
    *made = start_series(store, entry, action);
    made->slot->hold->in_series = true;
    made->serial = ++pending->last_serial;
    made->next = pending->series;
    pending->series = made;
    pending->series_count++;
    return SF_DONE;
}

static enum sf_code write_failure(const struct sf_store *store, struct sf_error *error)
{
    return SF_FAIL(error, SF_ERR_STORAGE, "%s", store->log.write_failure.message);
}

enum sf_code sf_series_add(struct sf_store *store, struct sf_series *series,
                           const struct sf_span *keywords, size_t n, uint64_t *results,
                           struct sf_error *error)
{
    /* An undo takes one turn, so while writes fail it is kept short. */
    if (series->slot == NULL ||
        (store->log.refusing && series->journal.count > DOUBTFUL_CHANGES_MAX))
        return write_failure(store, error);
    return sf_store_code(apply(store, series, keywords, n, results, error));
}

enum sf_code sf_series_commit(struct sf_store *store, struct sf_series *series,
                              struct sf_error *error)
{
    if (series->slot == NULL)
        return write_failure(store, error);
    /* It waits for nothing but a write: a checkpoint may be waiting for it. */
    if (log_is_busy(store)) {
        store->deferred_by_log = true;
        return defer(store);
    }
    enum sf_status status = record(store, series, error);
    if (status == SF_OK)
        sf_pending_close(store, series);
    return sf_store_code(status);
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
