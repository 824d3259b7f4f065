/* What a client may change, and when. A change that is admitted goes to names.c, or if it is one of
 * keywords is made here. */
#include "daemon/persist/state.h"

#include "common/base/alloc.h"
#include "daemon/base/messages.h"
#include "proto/verbs.h"

enum {
    SERIES_MAX = 4, /* bounds the memory in open journals, and the time to roll them all back */
    DOUBTFUL_CHANGES_MAX = 1 << 15
};

/* ---- Admission ---- */

enum kind {
    NAME,    /* makes a filter, renames one or sets its expiry */
    FREEING, /* drops or empties a filter, which even a full disk allows */
    KEYWORDS,
    SERIES
};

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
        waits = waits || persist->deferred.to_free || persist->checkpoints.wanted;
    return waits ? defer_for_log(persist) : SF_OK;
}

static bool is_claimed(const struct sf_persist *persist, struct sf_span name)
{
    for (size_t i = 0; i < SF_COUNT(persist->claimed); i++)
        if (persist->claimed[i].len > 0 && sf_span_equal(persist->claimed[i], name))
            return true;
    return false;
}

/* May the filter of this name be changed now? `named` is NULL if there is none. */
static enum sf_status admit(struct sf_persist *persist, enum kind kind, struct sf_span name,
                            const struct sf_named_filter *named, struct sf_error *error)
{
    /* This is for clients, and does not hold for the filters that the start makes. */
    if (persist->settings.refusal != NULL && persist->workers->serving)
        return SF_FAIL(error, SF_UNWRITTEN, "%s", persist->settings.refusal);
    /* Deferred requests go first, or overlapping series could starve them. */
    if (kind == SERIES && persist->undo.series_count >= (persist->deferred.any ? 1 : SERIES_MAX))
        return defer(persist);

    const char *broken = sf_log_broken(persist->log);
    if (broken != NULL)
        return SF_FAIL(error, SF_UNWRITTEN, "%s", broken);
    if (log_is_busy(persist))
        return defer_for_log(persist);
    if (persist->log_state->is_refusing && persist->workers->serving &&
        admit_to_full_disk(persist, kind == FREEING) == SF_LATER)
        return SF_LATER;

    if ((named != NULL && named->ref->in_series) || is_claimed(persist, name))
        return defer(persist);
    bool of_keywords = kind == KEYWORDS || kind == SERIES;
    return of_keywords && sf_checkpoint_is_overdue(persist) ? defer(persist) : SF_OK;
}

enum sf_status sf_change_await_quiet(struct sf_persist *persist)
{
    if (log_is_busy(persist))
        return defer_for_log(persist);
    return persist->undo.series_count > 0 ? defer(persist) : SF_OK;
}

enum sf_status sf_change_await_name(struct sf_persist *persist, struct sf_span name)
{
    for (size_t i = 0; i < persist->undo.count; i++) {
        const struct sf_undo *undo = &persist->undo.pending[i];
        const struct sf_named_filter *touched[] = {undo->named, undo->displaced, undo->renamed};
        for (size_t k = 0; k < SF_COUNT(touched); k++)
            if (touched[k] != NULL && sf_span_equal(touched[k]->name, name))
                return defer_for_log(persist);
    }
    return SF_OK;
}

/* ---- Declared names ---- */

enum sf_status sf_change_refuse_fed(const struct sf_persist *persist, struct sf_span name,
                                    const char *harm, struct sf_error *error)
{
    if (!sf_has_lists(sf_declarations_find(persist->catalog->declarations, name)))
        return SF_OK;
    return SF_FAIL(error, SF_INVALID,
                   "the filter %s is fed from lists, and its next reload would %s",
                   sf_quote(name).text, harm);
}

unsigned sf_change_flags(const struct sf_persist *persist, struct sf_span name,
                         const struct sf_filter *filter)
{
    const struct sf_declaration *declaration =
        sf_declarations_find(persist->catalog->declarations, name);
    if (declaration == NULL)
        return 0;
    if (sf_has_lists(declaration))
        return SF_FED;
    return sf_declaration_conflict(declaration, filter, ~SF_OPTIONS_OF_LAYOUT) != SF_OPTION_COUNT
               ? SF_OVERRIDES
               : 0;
}

/* ---- Whole filters ---- */

/* Takes the filter. */
static enum sf_status bind_empty(struct sf_persist *persist, struct sf_span name,
                                 struct sf_filter *filter, struct sf_error *error)
{
    struct sf_filter_ref *ref =
        sf_ref_new(persist->catalog, filter, sf_change_flags(persist, name, filter), NULL,
                   (struct sf_saved){0});
    if (ref != NULL)
        sf_ref_advance(persist->catalog, ref);
    return sf_name_bind_new(persist, name, ref, error);
}

static enum sf_status create_missing(struct sf_persist *persist, struct sf_span name,
                                     const struct sf_filter_options *options,
                                     struct sf_error *error)
{
    /* A declared filter is made at the start even past the limit. */
    enum sf_status status =
        persist->workers->serving ? sf_catalog_check_memory(persist->catalog, error) : SF_OK;
    if (status != SF_OK)
        return status;
    if (sf_options_doubt(options) != NULL)
        sf_warn("filter %s: %s", sf_quote(name).text, sf_options_doubt(options));
    struct sf_filter *filter;
    status =
        sf_filter_create(&filter, options, sf_catalog_secret(persist->catalog, options), error);
    return status == SF_OK ? bind_empty(persist, name, filter, error) : status;
}

enum sf_status sf_change_create(struct sf_persist *persist, struct sf_span name,
                                const struct sf_filter_options *options,
                                const struct sf_filter_options *defaults, struct sf_error *error)
{
    enum sf_status status;
    struct sf_named_filter *named = sf_catalog_find(persist->catalog, name);
    if (named != NULL && sf_catalog_has_expired(persist->catalog, named)) {
        if ((status = sf_change_drop(persist, named, error)) != SF_OK)
            return status;
        named = NULL;
    }
    if (named == NULL && defaults != NULL && options->given == 0)
        options = defaults;

    if ((status = sf_options_check(options, error)) != SF_OK ||
        (status = admit(persist, NAME, name, named, error)) != SF_OK)
        return status;
    if (named == NULL)
        return create_missing(persist, name, options, error);

    struct sf_filter_options asked = *options;
    if (!sf_options_given(&asked, SF_OPTION_SEED))
        asked.seed = sf_catalog_secret(persist->catalog, sf_filter_options(named->filter));
    return sf_create_again(name, named->filter, &asked, error);
}

enum sf_status sf_change_drop(struct sf_persist *persist, struct sf_named_filter *named,
                              struct sf_error *error)
{
    enum sf_status status = admit(persist, FREEING, named->name, named, error);
    return status == SF_OK ? sf_name_drop(persist, named, error) : status;
}

enum sf_status sf_change_clear(struct sf_persist *persist, struct sf_named_filter *named,
                               struct sf_error *error)
{
    enum sf_status status = admit(persist, FREEING, named->name, named, error);
    if (status != SF_OK)
        return status;
    struct sf_filter *empty;
    status = sf_explain(error, sf_filter_create_like(&empty, named->filter));
    return status == SF_OK ? bind_empty(persist, named->name, empty, error) : status;
}

enum sf_status sf_change_rename(struct sf_persist *persist, struct sf_named_filter *named,
                                struct sf_span to, struct sf_error *error)
{
    const struct sf_named_filter *target = sf_catalog_find(persist->catalog, to);
    enum sf_status status =
        target != named ? sf_change_refuse_fed(persist, to, "discard what replaced it", error)
                        : SF_OK;
    if (status != SF_OK || (status = admit(persist, NAME, named->name, named, error)) != SF_OK ||
        (status = admit(persist, NAME, to, target, error)) != SF_OK)
        return status;
    unsigned flags = sf_change_flags(persist, to, named->filter);
    return sf_name_move(persist, named, to, flags, error);
}

enum sf_status sf_change_expiry(struct sf_persist *persist, struct sf_named_filter *named,
                                uint64_t at, struct sf_error *error)
{
    enum sf_status status =
        at != 0 ? sf_change_refuse_fed(persist, named->name, "bring it back", error) : SF_OK;
    if (status == SF_OK)
        status = admit(persist, NAME, named->name, named, error);
    return status == SF_OK ? sf_name_set_expiry(persist, named, at, error) : status;
}

/* ---- Keywords. These are changed first, since the record is their journal ---- */

static enum sf_status admit_keywords(struct sf_persist *persist, enum kind kind,
                                     const struct sf_named_filter *named, enum sf_action action,
                                     struct sf_error *error)
{
    enum sf_status status = admit(persist, kind, named->name, named, error);
    if (status != SF_OK || sf_action_takes_away(action))
        return status;
    return sf_catalog_check_memory(persist->catalog, error);
}

static enum sf_status apply_keywords(struct sf_series *series, const struct sf_terms *terms,
                                     const struct sf_span *keywords, size_t n, uint64_t *results,
                                     struct sf_error *error)
{
    struct sf_catalog *catalog = series->persist->catalog;
    struct sf_filter_ref *ref = series->named->ref;
    SF_ASSERT(!ref->frozen);
    sf_ref_advance(catalog, ref);
    /* Until its first put, a filter without a ttl has not been told the time. */
    if (terms != NULL && !sf_filter_is_timed(ref->filter))
        sf_filter_set_time(ref->filter, sf_catalog_now(catalog));
    enum sf_status status = sf_filter_change_on(terms, ref->filter, series->action, keywords, n,
                                                results, &series->journal);
    ref->changes += series->journal.count > 0;
    if (series->journal.count > 0 || terms != NULL) /* which leave a rule, even if unused */
        sf_ref_touch(catalog, ref);
    return sf_explain(error, status);
}

/* Logs the series' journal as one record, and moves it to the undo log once that is appended. */
static enum sf_status log_keywords(struct sf_series *series, struct sf_error *error)
{
    struct sf_persist *persist = series->persist;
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

enum sf_status sf_change_keywords(struct sf_persist *persist, struct sf_named_filter *named,
                                  enum sf_action action, const struct sf_terms *terms,
                                  const struct sf_span *keywords, size_t n, uint64_t *results,
                                  struct sf_error *error)
{
    enum sf_status status = admit_keywords(persist, KEYWORDS, named, action, error);
    if (status != SF_OK)
        return status;
    SF_ASSERT(!named->ref->in_series);
    struct sf_series whole = {persist, named, action, .journal = sf_undo_take_journal(persist)};
    status = apply_keywords(&whole, terms, keywords, n, results, error);
    if (status == SF_OK)
        status = log_keywords(&whole, error);
    if (status != SF_OK)
        sf_journal_undo(&whole.journal, named->filter);
    sf_undo_recycle(persist, &whole.journal);
    return status;
}

enum sf_status sf_series_begin(struct sf_persist *persist, struct sf_series **series,
                               struct sf_named_filter *named, enum sf_action action,
                               struct sf_error *error)
{
    enum sf_status status = admit_keywords(persist, SERIES, named, action, error);
    if (status != SF_OK)
        return status;
    *series = sf_malloc(sizeof **series);
    if (*series == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    **series = (struct sf_series){persist, named, action, .journal = sf_undo_take_journal(persist)};
    sf_undo_open_series(persist, *series);
    return SF_OK;
}

enum sf_status sf_series_add(struct sf_series *series, const struct sf_terms *terms,
                             const struct sf_span *keywords, size_t n, uint64_t *results,
                             struct sf_error *error)
{
    const struct sf_log_state *log = series->persist->log_state;
    /* A rollback blocks the loop until it is done, so while writes fail a series is kept short. */
    if (series->named == NULL || (log->is_refusing && series->journal.count > DOUBTFUL_CHANGES_MAX))
        return SF_FAIL(error, SF_UNWRITTEN, "%s", log->write_failure.message);
    return apply_keywords(series, terms, keywords, n, results, error);
}

enum sf_status sf_series_commit(struct sf_series *series, struct sf_error *error)
{
    struct sf_persist *persist = series->persist;
    if (series->named == NULL)
        return SF_FAIL(error, SF_UNWRITTEN, "%s", persist->log_state->write_failure.message);
    /* A commit waits only for the log: a checkpoint may be waiting for this series. */
    if (log_is_busy(persist))
        return defer_for_log(persist);
    enum sf_status status = log_keywords(series, error);
    if (status == SF_OK)
        sf_undo_close_series(persist, series);
    return status;
}

void sf_series_free(struct sf_series *series)
{
    if (series == NULL)
        return;
    if (series->named != NULL)
        sf_undo_abort_series(series->persist, series);
    sf_undo_recycle(series->persist, &series->journal);
    free(series);
}
