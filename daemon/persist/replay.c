#include "daemon/persist/replay.h"

#include "common/filter/layers.h"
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

/* ---- Records that hold filters ---- */

/* A layer of a filter, in a snapshot or else in `bytes`. */
struct stored {
    struct sf_saved saved;
    struct sf_span bytes;
    struct sf_filter *filter;
};

/* Only a salvage gets a filter after a failure: what was readable. */
static enum sf_status read_layer(struct sf_replay *replay, struct sf_span name,
                                 struct stored *layer, struct sf_error *error)
{
    const struct sf_filter_options *overrides = overrides_for(replay, name);
    if (layer->saved.number == 0)
        return sf_sepf_read_bytes(&layer->filter, layer->bytes, overrides, SF_SEPF_WHOLE, error);
    enum sf_status status = sf_numbers_add(&replay->snapshots, layer->saved.number, error);
    if (status == SF_OK)
        status = sf_snapshot_read(replay->persist, &layer->saved, overrides, &layer->filter, error);
    if (status == SF_OK)
        return SF_OK;
    sf_error_prefix(error, "filter %s", sf_quote(name).text);
    layer->saved = (struct sf_saved){0};
    if (!replay->salvaging) {
        sf_filter_free(layer->filter);
        layer->filter = NULL;
    }
    return status;
}

static bool take_origin(struct sf_span *body, struct sf_origin *origin)
{
    uint64_t count;
    if (!sf_record_take_number(body, &count) || count > body->len / sizeof count)
        return false;
    *origin = (struct sf_origin){sf_span_take(body, (size_t)count * sizeof count), 0};
    return true;
}

/* Gives the named filter the base that a record's body starts with. */
static enum sf_status replay_base(struct sf_replay *replay, struct sf_span name, struct stored base,
                                  struct sf_origin origin, struct sf_error *error)
{
    struct sf_persist *persist = replay->persist;
    enum sf_status status = read_layer(replay, name, &base, error);
    struct sf_named_filter *named = sf_catalog_find(persist->catalog, name);
    if (base.filter == NULL)
        return status;
    origin.digest = status == SF_OK ? origin.digest : 0; /* so that the lists are joined anew */
    struct sf_filter_ref *ref = sf_ref_new_base(persist->catalog, base.filter, &origin, base.saved);
    enum sf_status set = ref == NULL     ? sf_explain(error, SF_NO_MEMORY)
                         : named == NULL ? malformed(error)
                                         : sf_name_set_base(persist, named, ref, error);
    sf_ref_release(persist->catalog, ref);
    return set != SF_OK ? set : status;
}

static bool take_base(struct sf_span *body, struct sf_origin *origin, struct stored *base)
{
    uint64_t length = 0;
    if (!sf_record_take_number(body, &origin->digest) ||
        !sf_record_take_number(body, &base->saved.number) ||
        (base->saved.number == 0 && (!sf_record_take_number(body, &length) || length > body->len)))
        return false;
    base->bytes = sf_span_take(body, (size_t)length);
    return true;
}

static enum sf_status bind_layer(struct sf_replay *replay, struct sf_span name, struct stored top,
                                 unsigned flags, const struct sf_origin *origin,
                                 struct sf_error *error)
{
    enum sf_status status = read_layer(replay, name, &top, error);
    if (top.filter == NULL)
        return status;
    struct sf_filter_ref *ref =
        sf_ref_new(replay->persist->catalog, top.filter, flags, origin, top.saved);
    enum sf_status bound = sf_name_bind_new(replay->persist, name, ref, error);
    return bound != SF_OK ? bound : status;
}

enum sf_status sf_replay_attach(struct sf_replay *replay, struct sf_span name, uint64_t snapshot,
                                struct sf_error *error)
{
    return bind_layer(replay, name, (struct stored){.saved.number = snapshot}, 0, NULL, error);
}

static enum sf_status replay_binding(struct sf_replay *replay, const struct sf_record *record,
                                     struct sf_error *error)
{
    struct sf_span body = record->body;
    struct sf_origin origin;
    struct stored top = {0}, base = {0};
    bool has_base = record->type == SF_RECORD_BASE || (record->flags & SF_HAS_BASE) != 0;
    if (!take_origin(&body, &origin) || (has_base && !take_base(&body, &origin, &base)))
        return malformed(error);
    if (record->type == SF_RECORD_ATTACH &&
        (!sf_record_take_number(&body, &top.saved.number) || top.saved.number == 0))
        return malformed(error);
    if (record->type != SF_RECORD_DEFINE && body.len > 0)
        return malformed(error);
    top.bytes = body;

    enum sf_status status = SF_OK;
    if (record->type != SF_RECORD_BASE)
        status = bind_layer(replay, record->name, top, record->flags & SF_KNOWN_FLAGS,
                            has_base ? NULL : &origin, error);
    if (!has_base || (status != SF_OK && !replay->salvaging))
        return status;
    enum sf_status based =
        replay_base(replay, record->name, base, origin, status == SF_OK ? error : NULL);
    return status != SF_OK ? status : based;
}

/* ---- The others ---- */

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
    if (record->type == SF_RECORD_RENAME) {
        sf_filter_drop_old_edits(named->filter); /* they were of the old name's lists */
        return sf_name_move(persist, named, record->body, record->flags & SF_KNOWN_FLAGS, error);
    }
    if (record->type == SF_RECORD_EXPIRY) {
        struct sf_span body = record->body;
        uint64_t at;
        if (!sf_record_take_number(&body, &at) || body.len > 0 || at > INT64_MAX)
            return malformed(error);
        return sf_name_set_expiry(persist, named, at, error);
    }

    struct sf_filter_ref *ref = named->ref;
    ref->changes++;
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
    if ((record->flags & ~(unsigned)(SF_KNOWN_FLAGS | SF_HAS_BASE)) != 0)
        return malformed(error);
    switch (record->type) {
    case SF_RECORD_BEGIN:
        return replay_beginning(replay, record, error);
    case SF_RECORD_DEFINE:
    case SF_RECORD_ATTACH:
    case SF_RECORD_BASE:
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

static enum sf_status upgrade_filter(struct sf_persist *persist, struct sf_filter_ref *ref)
{
    struct sf_origin origin = sf_ref_origin(ref);
    enum sf_status status = sf_filter_upgrade(ref->filter);
    if (status != SF_OK)
        return status;
    ref->base = sf_ref_new_base(persist->catalog, sf_filter_share(sf_filter_base(ref->filter)),
                                &origin, (struct sf_saved){0});
    ref->flags ^= SF_FED_AS_ONE | SF_FED;
    ref->changes++;
    return ref->base != NULL ? SF_OK : SF_NO_MEMORY;
}

enum sf_status sf_replay_upgrade(const struct sf_replay *replay, bool *upgraded,
                                 struct sf_error *error)
{
    struct sf_catalog *catalog = replay->persist->catalog;
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < catalog->count; i++) {
        struct sf_filter_ref *ref = catalog->sorted[i]->ref;
        bool is_old = (ref->flags & (SF_FED_AS_ONE | SF_FED)) == SF_FED_AS_ONE && ref->base == NULL;
        *upgraded |= is_old;
        status = is_old ? upgrade_filter(replay->persist, ref) : SF_OK;
        sf_filter_drop_old_edits(ref->filter);
        sf_ref_touch(catalog, ref); /* the log may have given it puts */
    }
    return sf_explain(error, status);
}

enum sf_status sf_replay_start_afresh(struct sf_replay *replay, struct sf_error *error)
{
    struct sf_persist *persist = replay->persist;
    uint64_t last = sf_numbers_last(&replay->survey.files[SF_FILE_LOG]);
    uint64_t number = replay->salvaging ? SF_MAX(last, replay->first_log) + 1 : 1;
    if (number == 0)
        return SF_FAIL(error, SF_CORRUPT, "the logs in %s have run out of numbers",
                       persist->settings.directory);
    enum sf_status status = sf_replay_upgrade(replay, &(bool){false}, error);
    if (status == SF_OK)
        status = sf_log_create(persist->settings.directory, number, error);
    if (status == SF_OK)
        status = sf_log_open(persist->log, number, SF_FILE_HEADER_BYTES, 0, error);
    return status == SF_OK ? sf_checkpoint_run(persist, error) : status;
}
