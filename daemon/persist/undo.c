/* A change is in one of these states:
 *
 *   open         only a series: it is made in memory in part, and has no record yet.
 *   pending      it is made in memory, and its record is appended. Its undo keeps whatever it
 *                displaced alive.
 *   confirmed    its record is written. The undo lets go of all that, and is gone.
 *   rolled back  its record is lost, or its series was aborted. Memory is as it was before.
 *
 * Normally a change is pending for the rest of one turn of the loop, and sf_undo_flush confirms it.
 * There is one undo for each record that the log has not settled, in the same order. With no log,
 * a change is confirmed at once. */
#include "daemon/persist/state.h"

#include "common/base/alloc.h"

enum { KEPT_JOURNAL_CHANGES = 1 << 14, KEPT_UNDOS = 1 << 10 };

void sf_undo_log_free(struct sf_undo_log *undo_log)
{
    SF_ASSERT(undo_log->count == 0 && undo_log->series_count == 0);
    free(undo_log->pending);
    sf_journal_free(&undo_log->spare);
}

struct sf_journal sf_undo_take_journal(struct sf_persist *persist)
{
    struct sf_journal journal = persist->undo.spare;
    persist->undo.spare = (struct sf_journal){0};
    return journal;
}

void sf_undo_recycle(struct sf_persist *persist, struct sf_journal *journal)
{
    struct sf_journal *spare = &persist->undo.spare;
    journal->count = 0;
    if (journal->capacity > spare->capacity && journal->capacity <= KEPT_JOURNAL_CHANGES)
        SF_SWAP(struct sf_journal, *journal, *spare);
    sf_journal_free(journal);
}

/* ---- Confirming a change, or rolling it back ---- */

static void free_undo(struct sf_persist *persist, struct sf_undo *undo)
{
    if (undo->displaced_bytes > 0)
        persist->catalog->doomed_bytes -= undo->displaced_bytes;
    if (undo->kind == SF_UNDO_KEYWORDS) {
        sf_undo_recycle(persist, &undo->keywords.journal);
        sf_ref_release(persist->catalog, undo->keywords.ref);
    } else if (undo->kind == SF_UNDO_BASE) {
        sf_ref_release(persist->catalog, undo->base.former);
        sf_ref_release(persist->catalog, undo->base.ref);
    }
}

static void confirm(struct sf_persist *persist, struct sf_undo *undo)
{
    for (const struct sf_filter_ref *ref = undo->kind == SF_UNDO_BIND ? undo->named->ref : NULL;
         ref != NULL; ref = ref->base)
        persist->snapshots.file_bytes += ref->saved.bytes;
    if (undo->kind == SF_UNDO_BASE)
        persist->snapshots.file_bytes += undo->base.saved_bytes;
    persist->snapshots.reclaimable |= undo->displaced_bytes > 0;
    if (undo->renamed != NULL)
        sf_catalog_release(persist->catalog, undo->renamed);
    if (undo->displaced != NULL)
        sf_catalog_release(persist->catalog, undo->displaced);
    free_undo(persist, undo);
}

static void note_rollback(struct sf_persist *persist, struct sf_filter_ref *ref)
{
    SF_ASSERT(!ref->frozen);
    sf_ref_touch(persist->catalog, ref);
    persist->undo.rollbacks++;
}

static void take_name_back(struct sf_catalog *catalog, struct sf_named_filter *named)
{
    sf_catalog_remove(catalog, named);
    sf_catalog_release(catalog, named);
}

static void roll_back(struct sf_persist *persist, struct sf_undo *undo)
{
    struct sf_catalog *catalog = persist->catalog;
    switch (undo->kind) {
    case SF_UNDO_KEYWORDS:
        sf_journal_undo(&undo->keywords.journal, undo->keywords.ref->filter);
        note_rollback(persist, undo->keywords.ref);
        break;
    case SF_UNDO_BIND:
        if (undo->displaced != NULL)
            SF_SWAP(char *, undo->named->reload_failure, undo->displaced->reload_failure);
        take_name_back(catalog, undo->named);
        break;
    case SF_UNDO_BASE:
        undo->base.former = sf_ref_exchange_base(undo->base.ref, undo->base.former);
        break;
    case SF_UNDO_RENAME:
        note_rollback(persist, undo->renamed->ref);
        undo->renamed->ref->flags = undo->former_flags;
        take_name_back(catalog, undo->named);
        sf_catalog_insert(catalog, undo->renamed);
        break;
    case SF_UNDO_EXPIRY:
        sf_catalog_set_expiry(catalog, undo->named, undo->former_expiry);
        break;
    case SF_UNDO_PLAIN:
        break;
    }
    if (undo->displaced != NULL)
        sf_catalog_insert(catalog, undo->displaced);
    free_undo(persist, undo);
}

/* ---- A change ---- */

struct sf_buffer *sf_undo_begin(struct sf_persist *persist, enum sf_record_type type,
                                unsigned flags, struct sf_span name)
{
    struct sf_undo_log *undo_log = &persist->undo;
    if (!persist->log_state->is_open)
        return NULL;
    struct sf_buffer *body = sf_log_begin(persist->log, type, flags, name);
    /* Room for the undo is made now, so that nothing fails once the record is appended. */
    if (undo_log->count == undo_log->capacity) {
        struct sf_undo *pending =
            sf_grow(undo_log->pending, &undo_log->capacity, undo_log->count + 1, sizeof *pending);
        undo_log->pending = pending != NULL ? pending : undo_log->pending;
        body->failed |= pending == NULL;
    }
    return body;
}

enum sf_status sf_undo_append(struct sf_persist *persist, bool frees, struct sf_error *error)
{
    if (!persist->log_state->is_open)
        return SF_OK;
    persist->quiet_ticks = 0;
    return sf_log_append(persist->log, persist->catalog->now, frees, error);
}

enum sf_status sf_undo_add(struct sf_persist *persist, struct sf_undo *undo, struct sf_error *error)
{
    struct sf_undo_log *undo_log = &persist->undo;
    if (undo->displaced_bytes > 0)
        persist->catalog->doomed_bytes += undo->displaced_bytes;
    if (!persist->log_state->is_open) {
        confirm(persist, undo);
        return SF_OK;
    }
    undo->lsn = persist->log_state->appended;
    SF_ASSERT(undo_log->count < undo_log->capacity);
    SF_ASSERT(undo->lsn == persist->log_state->settled + undo_log->count + 1);
    undo_log->pending[undo_log->count++] = *undo;
    if (sf_workers_in_service(persist->workers)) {
        uv_stop(persist->workers->loop);
        return SF_OK;
    }
    sf_undo_flush(persist);
    return sf_log_check_last_write(persist->log, error);
}

enum sf_status sf_undo_note(struct sf_persist *persist, enum sf_record_type type,
                            struct sf_error *error)
{
    SF_ASSERT(persist->log_state->is_open);
    sf_undo_begin(persist, type, 0, sf_span_of(""));
    enum sf_status status =
        sf_log_append(persist->log, persist->catalog->now, type == SF_RECORD_NEXT, error);
    if (status != SF_OK)
        return status;
    return sf_undo_add(persist, &(struct sf_undo){.kind = SF_UNDO_PLAIN}, error);
}

/* ---- Open series ---- */

void sf_undo_open_series(struct sf_persist *persist, struct sf_series *series)
{
    struct sf_undo_log *undo_log = &persist->undo;
    SF_ASSERT(!series->named->ref->in_series);
    series->named->ref->in_series = true;
    series->serial = ++undo_log->last_serial;
    series->next = undo_log->series;
    undo_log->series = series;
    undo_log->series_count++;
}

void sf_undo_close_series(struct sf_persist *persist, struct sf_series *series)
{
    SF_ASSERT(series->named->ref->in_series);
    struct sf_series **link = &persist->undo.series;
    while (*link != series)
        link = &(*link)->next;
    *link = series->next;
    persist->undo.series_count--;
    series->named->ref->in_series = false;
    series->named = NULL;
    sf_workers_nudge(persist->workers);
    sf_persist_resume(persist);
}

void sf_undo_abort_series(struct sf_persist *persist, struct sf_series *series)
{
    sf_journal_undo(&series->journal, series->named->filter);
    note_rollback(persist, series->named->ref);
    sf_undo_close_series(persist, series);
}

/* ---- Settling ---- */

static void roll_back_after(struct sf_persist *persist, uint64_t kept)
{
    struct sf_undo_log *undo_log = &persist->undo;
    /* A series may have built on what is lost. */
    while (undo_log->series != NULL)
        sf_undo_abort_series(persist, undo_log->series);
    while (undo_log->count > 0 && undo_log->pending[undo_log->count - 1].lsn > kept)
        roll_back(persist, &undo_log->pending[--undo_log->count]);
}

static void confirm_up_to(struct sf_persist *persist, uint64_t kept)
{
    struct sf_undo_log *undo_log = &persist->undo;
    size_t written = 0;
    while (written < undo_log->count && undo_log->pending[written].lsn <= kept)
        confirm(persist, &undo_log->pending[written++]);
    undo_log->count -= written;
    memmove(undo_log->pending, undo_log->pending + written,
            undo_log->count * sizeof *undo_log->pending);
    if (undo_log->count == 0 && undo_log->capacity > KEPT_UNDOS) {
        free(undo_log->pending);
        undo_log->pending = NULL;
        undo_log->capacity = 0;
    }
}

void sf_undo_flush(struct sf_persist *persist)
{
    const struct sf_store_listener *listener = &persist->settings.listener;
    const struct sf_log_state *log = persist->log_state;
    if (persist->undo.count == 0)
        return;
    uint64_t kept = sf_log_write(persist->log);
    bool some_are_lost = kept < log->settled;
    if (some_are_lost)
        roll_back_after(persist, kept);
    confirm_up_to(persist, kept);
    SF_ASSERT(persist->undo.count == log->appended - log->settled);
    if (some_are_lost && listener->undone != NULL)
        listener->undone(listener->context, kept, &log->write_failure);
    sf_log_announce(persist->log);
    sf_workers_nudge(persist->workers);
}

/* A job waits first for the series that are open, and then for the records of that moment. */
struct wait {
    struct sf_persist *persist;
    enum { UNSET, FOR_SERIES, FOR_RECORDS } stage;
    uint64_t last; /* a series' serial, and then an LSN */
};

static bool try_to_end_wait(void *argument)
{
    struct wait *wait = argument;
    const struct sf_undo_log *undo_log = &wait->persist->undo;
    if (wait->stage == UNSET) {
        wait->stage = FOR_SERIES;
        wait->last = undo_log->last_serial;
    }
    if (wait->stage == FOR_SERIES) {
        for (const struct sf_series *open = undo_log->series; open != NULL; open = open->next)
            if (open->serial <= wait->last)
                return false;
        wait->stage = FOR_RECORDS;
        wait->last = wait->persist->log_state->appended;
    }
    return wait->persist->log_state->settled >= wait->last;
}

void sf_undo_await(struct sf_persist *persist)
{
    sf_workers_await(persist->workers, try_to_end_wait, &(struct wait){.persist = persist});
}
