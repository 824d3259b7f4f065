#include "daemon/store/state.h"

#include "common/base/alloc.h"

enum { KEPT_JOURNAL_CHANGES = 1 << 14, KEPT_UNDOS = 1 << 10 };

/* ---- Confirming a change, or rolling it back ---- */

void sf_pending_recycle(struct sf_store *store, struct sf_journal *journal)
{
    struct sf_journal *spare = &store->pending.spare;
    journal->count = 0;
    if (journal->capacity > spare->capacity && journal->capacity <= KEPT_JOURNAL_CHANGES)
        SF_SWAP(struct sf_journal, *journal, *spare);
    sf_journal_free(journal);
}

static void let_go(struct sf_store *store, struct sf_undo *undo)
{
    store->upkeep.discarded_bytes -= undo->doomed_bytes;
    sf_pending_recycle(store, &undo->journal);
    sf_ref_release(store, undo->ref);
}

static void confirm(struct sf_store *store, struct sf_undo *undo)
{
    if (undo->bound != NULL && undo->ref == NULL)
        store->checkpoints.file_bytes += undo->bound->ref->saved.bytes;
    store->checkpoints.reclaimable |= undo->doomed_bytes > 0;
    for (size_t i = 0; i < SF_COUNT(undo->unbound); i++)
        if (undo->unbound[i] != NULL)
            sf_store_release_slot(store, undo->unbound[i]);
    sf_edits_free(&undo->edits);
    let_go(store, undo);
}

static void reverse(struct sf_store *store, struct sf_undo *undo)
{
    struct sf_filter_ref *ref = undo->ref;
    if (ref != NULL) {
        sf_journal_undo(&undo->journal, ref->filter);
        sf_ref_touch(store, ref);
        store->pending.reversals++;
    }
    if (ref != NULL && undo->bound != NULL) {
        sf_ref_set_flags(ref, undo->flags);
        sf_edits_exchange(ref->filter, &undo->edits);
        sf_edits_free(&undo->edits);
    }
    if (ref == NULL && undo->bound != NULL && undo->unbound[0] != NULL)
        SF_SWAP(char *, undo->bound->entry.reload_failure, undo->unbound[0]->entry.reload_failure);
    if (undo->timed != NULL)
        sf_catalog_expire(&store->catalog, undo->timed, undo->expires_at);
    if (undo->bound != NULL)
        sf_store_forget(store, undo->bound);
    for (size_t i = 0; i < SF_COUNT(undo->unbound); i++)
        if (undo->unbound[i] != NULL)
            sf_catalog_insert(&store->catalog, undo->unbound[i]);
    let_go(store, undo);
}

enum sf_status sf_pending_prepare(struct sf_store *store, struct sf_error *error)
{
    struct sf_pending *pending = &store->pending;
    struct sf_undo *undos =
        sf_grow(pending->undos, &pending->capacity, pending->count + 1, sizeof *undos);
    if (undos == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    pending->undos = undos;
    return SF_OK;
}

enum sf_status sf_pending_add(struct sf_store *store, const struct sf_undo *undo,
                              struct sf_error *error)
{
    struct sf_pending *pending = &store->pending;
    struct sf_undo *kept = &pending->undos[pending->count];
    *kept = *undo;
    kept->lsn = store->log.appended;
    store->upkeep.discarded_bytes += kept->doomed_bytes;
    if (!sf_log_is_open(&store->log)) {
        confirm(store, kept);
        return SF_OK;
    }
    pending->count++;
    if (store->serving && !store->stopping) {
        uv_stop(store->loop);
        return SF_OK;
    }
    sf_pending_flush(store);
    if (store->log.write.cause != 0)
        return SF_FAIL(error, SF_IO, "%s", store->log.write_failure.message);
    return SF_OK;
}

void sf_pending_free(struct sf_store *store)
{
    free(store->pending.undos);
    sf_journal_free(&store->pending.spare);
}

/* ---- Records ---- */

struct sf_buffer *sf_pending_begin(struct sf_store *store, enum sf_record_type type, unsigned flags,
                                   struct sf_span name)
{
    return sf_log_is_open(&store->log) ? sf_log_begin(&store->log, type, flags, name) : NULL;
}

enum sf_status sf_pending_append(struct sf_store *store, bool frees, struct sf_error *error)
{
    if (!sf_log_is_open(&store->log))
        return SF_OK;
    store->upkeep.quiet_ticks = 0;
    return sf_log_append(&store->log, store->now, frees, error);
}

enum sf_status sf_pending_note(struct sf_store *store, enum sf_record_type type,
                               struct sf_error *error)
{
    enum sf_status status = sf_pending_prepare(store, error);
    if (status != SF_OK)
        return status;
    sf_log_begin(&store->log, type, 0, sf_span_of(""));
    status = sf_log_append(&store->log, store->now, type == SF_RECORD_NEXT, error);
    return status == SF_OK ? sf_pending_add(store, &(struct sf_undo){0}, error) : status;
}

/* ---- Series ---- */

void sf_pending_close(struct sf_store *store, struct sf_series *series)
{
    struct sf_series **link = &store->pending.series;
    while (*link != series)
        link = &(*link)->next;
    *link = series->next;
    store->pending.series_count--;
    series->slot->ref->in_series = false;
    series->slot = NULL;
    sf_workers_nudge(&store->workers);
    sf_store_resume(store);
}

void sf_pending_abort(struct sf_store *store, struct sf_series *series)
{
    store->pending.reversals++;
    sf_journal_undo(&series->journal, series->slot->ref->filter);
    sf_ref_touch(store, series->slot->ref);
    sf_pending_close(store, series);
}

/* ---- Writing ---- */

/* Confirms the changes up to the LSN `kept`, and after a failed write rolls back all later ones. */
static void confirm_or_undo(struct sf_store *store, uint64_t kept)
{
    struct sf_pending *pending = &store->pending;
    /* A series may have built on what is lost. */
    while (kept < store->log.settled && pending->series != NULL)
        sf_pending_abort(store, pending->series);
    while (kept < store->log.settled && pending->count > 0 &&
           pending->undos[pending->count - 1].lsn > kept)
        reverse(store, &pending->undos[--pending->count]);

    size_t written = 0;
    while (written < pending->count && pending->undos[written].lsn <= kept)
        confirm(store, &pending->undos[written++]);
    pending->count -= written;
    memmove(pending->undos, pending->undos + written, pending->count * sizeof *pending->undos);
    if (pending->count == 0 && pending->capacity > KEPT_UNDOS) {
        free(pending->undos);
        pending->undos = NULL;
        pending->capacity = 0;
    }
}

void sf_pending_flush(struct sf_store *store)
{
    struct sf_log *log = &store->log;
    if (log->settled == log->appended)
        return;
    bool others_go_on = store->serving && !store->stopping;
    sf_log_start_write(log);
    uint64_t start = uv_hrtime();
    if (others_go_on)
        sf_standby_leave(&store->standby);
    sf_log_write(log);
    uint64_t nanoseconds = uv_hrtime() - start;
    if (others_go_on)
        sf_standby_return(&store->standby);
    sf_histogram_add(&store->write_times, nanoseconds);

    uint64_t kept = sf_log_end_write(log);
    confirm_or_undo(store, kept);
    if (kept < log->settled && store->listener.undone != NULL)
        store->listener.undone(store->listener.context, kept, &log->write_failure);
    sf_log_announce(log);
    sf_workers_nudge(&store->workers);
}

/* ---- Waiting for it in a job ---- */

struct fence {
    struct sf_store *store;
    enum { UNSET, BEHIND_SERIES, BEHIND_RECORDS } stage;
    uint64_t last; /* to wait for: first a series' serial, then an LSN */
};

static bool is_clear(void *argument)
{
    struct fence *fence = argument;
    const struct sf_store *store = fence->store;
    if (fence->stage == UNSET) {
        fence->stage = BEHIND_SERIES;
        fence->last = store->pending.last_serial;
    }
    if (fence->stage == BEHIND_SERIES) {
        for (const struct sf_series *open = store->pending.series; open != NULL; open = open->next)
            if (open->serial <= fence->last)
                return false;
        fence->stage = BEHIND_RECORDS;
        fence->last = store->log.appended;
    }
    return store->log.settled >= fence->last;
}

void sf_pending_await(struct sf_store *store)
{
    sf_workers_await(&store->workers, is_clear, &(struct fence){.store = store});
}
