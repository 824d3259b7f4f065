#include "daemon/persist/replay.h"

#include "common/filter/sepf/sepf.h"

#include <stdlib.h>

enum sf_status sf_replay_begin(struct sf_replay *replay, struct sf_error *error)
{
    struct sf_persist *persist = replay->persist;
    enum sf_status status =
        sf_directory_survey(persist->settings.directory, &replay->survey, error);
    persist->snapshots.last_number = sf_numbers_last(&replay->survey.files[SF_FILE_SNAPSHOT]);
    return status;
}

void sf_replay_end(struct sf_replay *replay)
{
    sf_bulk_free(&replay->bulk);
    sf_survey_free(&replay->survey);
    free(replay->snapshots.items);
}

static enum sf_status malformed(struct sf_error *error)
{
    return SF_FAIL(error, SF_CORRUPT, "a record is malformed");
}

static const struct sf_filter_options *overrides_for(const struct sf_replay *replay,
                                                     struct sf_span name)
{
    const struct sf_declaration *declaration =
        sf_declarations_find(replay->persist->catalog->declarations, name);
    return declaration != NULL ? &declaration->options : NULL;
}

enum sf_status sf_replay_attach(struct sf_replay *replay, struct sf_span name, uint64_t snapshot,
                                unsigned flags, struct sf_span sources, struct sf_error *error)
{
    struct sf_persist *persist = replay->persist;
    struct sf_saved saved = {.number = snapshot};
    struct sf_filter *filter = NULL;
    enum sf_status status = sf_numbers_add(&replay->snapshots, snapshot, error);
    if (status == SF_OK)
        status = sf_snapshot_read(persist, &saved, overrides_for(replay, name), &filter, error);
    if (status != SF_OK)
        sf_error_prefix(error, "filter %s", sf_quote(name).text);
    if (filter == NULL)
        return status;
    if (status != SF_OK && !replay->salvaging) {
        sf_filter_free(filter);
        return status;
    }
    if (status != SF_OK)
        saved = (struct sf_saved){0};
    struct sf_filter_ref *ref = sf_ref_new(persist->catalog, filter, flags, sources, saved);
    enum sf_status bound = sf_name_bind_new(persist, name, ref, error);
    return bound != SF_OK ? bound : status;
}

static enum sf_status take_whole_body(void *body, struct sf_span *bytes, struct sf_error *error)
{
    (void)error;
    *bytes = sf_span_take(body, ((struct sf_span *)body)->len);
    return SF_OK;
}

static enum sf_status replay_binding(struct sf_replay *replay, const struct sf_record *record,
                                     struct sf_error *error)
{
    struct sf_span body = record->body;
    uint64_t count, snapshot;
    if (!sf_record_take_number(&body, &count) || count > body.len / sizeof count)
        return malformed(error);
    struct sf_span sources = sf_span_take(&body, (size_t)count * sizeof count);

    if (record->type == SF_RECORD_ATTACH) {
        if (!sf_record_take_number(&body, &snapshot) || snapshot == 0 || body.len > 0)
            return malformed(error);
        return sf_replay_attach(replay, record->name, snapshot, record->flags, sources, error);
    }
    struct sf_filter *filter;
    enum sf_status status = sf_sepf_read(&filter, take_whole_body, &body,
                                         overrides_for(replay, record->name), SF_SEPF_WHOLE, error);
    if (status != SF_OK)
        return status;
    struct sf_filter_ref *ref =
        sf_ref_new(replay->persist->catalog, filter, record->flags, sources, (struct sf_saved){0});
    return sf_name_bind_new(replay->persist, record->name, ref, error);
}

static enum sf_status replay_change(struct sf_replay *replay, const struct sf_record *record,
                                    struct sf_error *error)
{
    struct sf_persist *persist = replay->persist;
    struct sf_named_filter *named = sf_catalog_find(persist->catalog, record->name);
    if (named == NULL)
        return SF_FAIL(error, SF_CORRUPT, "a record is for the filter %s, which is not there",
                       sf_quote(record->name).text);
    if (record->type == SF_RECORD_DROP)
        return sf_name_drop(persist, named, error);
    if (record->type == SF_RECORD_RENAME)
        return sf_name_move(persist, named, record->body, record->flags, error);
    if (record->type == SF_RECORD_EXPIRY) {
        struct sf_span body = record->body;
        uint64_t at;
        if (!sf_record_take_number(&body, &at) || body.len > 0 || at > INT64_MAX)
            return malformed(error);
        return sf_name_set_expiry(persist, named, at, error);
    }

    struct sf_filter_ref *ref = named->ref;
    ref->changes++;
    if (ref->expires)
        sf_filter_advance(ref->filter, record->origin.time);
    bool frugal = replay->salvaging || persist->catalog->max_memory > 0;
    return sf_explain(error,
                      sf_journal_replay(ref->filter, record->body, frugal ? NULL : &replay->bulk));
}

/* Before version 3 there was one secret. */
static enum sf_status replay_beginning(struct sf_replay *replay, const struct sf_record *record,
                                       struct sf_error *error)
{
    struct sf_span body = record->body;
    size_t numbers = body.len / sizeof(uint64_t);
    if (record->origin.file != 0 || body.len % sizeof(uint64_t) != 0 || numbers < 2 ||
        numbers > SF_SECRETS + 1)
        return malformed(error);
    for (replay->secrets = 0; replay->secrets < numbers - 1; replay->secrets++)
        sf_record_take_number(&body, &replay->persist->catalog->secrets[replay->secrets]);
    sf_record_take_number(&body, &replay->first_log);
    return SF_OK;
}

static enum sf_status apply_record(struct sf_replay *replay, const struct sf_record *record,
                                   struct sf_error *error)
{
    if ((record->flags & ~(unsigned)SF_KNOWN_FLAGS) != 0)
        return malformed(error);
    switch (record->type) {
    case SF_RECORD_BEGIN:
        return replay_beginning(replay, record, error);
    case SF_RECORD_DEFINE:
    case SF_RECORD_ATTACH:
        return replay_binding(replay, record, error);
    case SF_RECORD_DROP:
    case SF_RECORD_RENAME:
    case SF_RECORD_EXPIRY:
    case SF_RECORD_CHANGES:
        return replay_change(replay, record, error);
    case SF_RECORD_NEXT:
    case SF_RECORD_SEAL:
        return SF_OK;
    }
    return malformed(error);
}

enum sf_status sf_replay_record(struct sf_replay *replay, const struct sf_reader *reader,
                                const struct sf_record *record, struct sf_error *error)
{
    enum sf_status status = sf_workers_proceed(replay->persist->workers, error);
    if (status != SF_OK)
        return status;
    replay->time = SF_MAX(replay->time, record->origin.time);
    /* Any other record may free the filter that adds are waiting for. */
    if (record->type != SF_RECORD_CHANGES)
        status = sf_explain(error, sf_bulk_flush(&replay->bulk));
    if (status == SF_OK)
        status = apply_record(replay, record, error);
    if (status == SF_INVALID || status == SF_OVERFLOW)
        status = SF_CORRUPT;
    return sf_reader_blame(reader, record->origin.offset, status, error);
}

void sf_replay_finish(const struct sf_replay *replay)
{
    struct sf_catalog *catalog = replay->persist->catalog;
    SF_ASSERT(!replay->persist->workers->serving); /* jobs read the secrets */
    sf_catalog_resume_time(catalog, replay->time);
    for (size_t i = catalog->count; i-- > 0;) {
        const struct sf_filter_options *options = sf_filter_options(catalog->sorted[i]->filter);
        if (!sf_options_given(options, SF_OPTION_SEED) &&
            sf_options_secret(options) >= replay->secrets)
            catalog->secrets[sf_options_secret(options)] = options->seed;
    }
}

enum sf_status sf_replay_start_afresh(struct sf_replay *replay, struct sf_error *error)
{
    struct sf_persist *persist = replay->persist;
    uint64_t last = sf_numbers_last(&replay->survey.files[SF_FILE_LOG]);
    uint64_t number = replay->salvaging ? SF_MAX(last, replay->first_log) + 1 : 1;
    if (number == 0)
        return SF_FAIL(error, SF_CORRUPT, "the logs in %s have run out of numbers",
                       persist->settings.directory);
    enum sf_status status = sf_log_create(persist->settings.directory, number, error);
    if (status == SF_OK)
        status = sf_log_open(persist->log, number, SF_FILE_HEADER_BYTES, 0, error);
    return status == SF_OK ? sf_checkpoint_run(persist, error) : status;
}
