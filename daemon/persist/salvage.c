/* Makes a sound data directory out of what is readable in a damaged one. */
#include "daemon/persist/replay.h"

#include "daemon/base/messages.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum { LOSSES_SHOWN = 50 };

struct salvage {
    struct sf_replay replay;
    uint64_t losses;
    bool records_lost;
};

/* Damage is reported and passed over. Any other failure stands. */
static enum sf_status tolerate(struct salvage *salvage, enum sf_status status,
                               const struct sf_error *error)
{
    if (status != SF_CORRUPT)
        return status;
    if (salvage->losses++ < LOSSES_SHOWN)
        sf_warn("%s", error->message);
    return SF_OK;
}

static enum sf_status read_records(struct salvage *salvage, struct sf_reader *reader,
                                   struct sf_error *error)
{
    enum sf_status status = SF_OK;
    bool sealed = false;
    while (status == SF_OK && reader->offset < reader->size) {
        struct sf_record record;
        bool found, hole;
        uint64_t offset = reader->offset;
        status = sf_reader_next(reader, &record, &found, error);
        if (found) {
            sealed = record.type == SF_RECORD_SEAL;
            status = sf_replay_record(&salvage->replay, reader, &record, error);
        } else if (status == SF_OK) {
            salvage->records_lost = true;
            status = sf_reader_skip(reader, &hole, error);
            if (status == SF_OK)
                status = sf_reader_damaged(reader, offset, error);
        }
        status = tolerate(salvage, status, error);
    }
    if (status == SF_OK && reader->file == 0 && !sealed) {
        salvage->records_lost = true;
        status = tolerate(salvage, sf_reader_damaged(reader, reader->size, error), error);
    }
    return status;
}

static enum sf_status salvage_file(struct salvage *salvage, uint64_t file, struct sf_error *error)
{
    struct sf_reader reader;
    const char *directory = salvage->replay.persist->settings.directory;
    enum sf_status status =
        tolerate(salvage, sf_reader_open(&reader, directory, file, error), error);
    if (reader.fd < 0)
        salvage->records_lost = true;
    else if (status == SF_OK)
        status = read_records(salvage, &reader, error);
    sf_reader_close(&reader);
    return status;
}

static enum sf_status salvage_logs(struct salvage *salvage, struct sf_error *error)
{
    const struct sf_numbers *logs = &salvage->replay.survey.files[SF_FILE_LOG];
    uint64_t first = salvage->replay.first_log;
    enum sf_status status = first != 0 ? salvage_file(salvage, first, error) : SF_OK;
    for (uint64_t i = 0, last = first; status == SF_OK && i < logs->count; i++) {
        if (logs->items[i] <= first)
            continue;
        if (last != 0 && logs->items[i] > last + 1)
            tolerate(salvage, SF_FAIL(error, SF_CORRUPT, "log %" PRIu64 " is missing", last + 1),
                     error);
        status = salvage_file(salvage, last = logs->items[i], error);
    }
    return status;
}

/* A snapshot that no record names may have lost its name with a record. */
static enum sf_status adopt_orphans(struct salvage *salvage, struct sf_error *error)
{
    struct sf_replay *replay = &salvage->replay;
    const struct sf_numbers *present = &replay->survey.files[SF_FILE_SNAPSHOT];
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < present->count; i++) {
        uint64_t number = present->items[i];
        sf_numbers_sort(&replay->snapshots);
        if (sf_numbers_have(&replay->snapshots, number))
            continue;
        char name[32];
        snprintf(name, sizeof name, "salvaged-%" PRIx64, number);
        sf_warn("a snapshot that no record names becomes the filter %s", name);
        status = sf_replay_attach(replay, sf_span_of(name), number, error);
        status = tolerate(salvage, status, error);
    }
    return status;
}

/* Hard links cost no room, and leave the directory as it was if the rest is interrupted. */
static enum sf_status keep_originals(const struct sf_replay *replay, struct sf_path *aside,
                                     struct sf_error *error)
{
    const char *directory = replay->persist->settings.directory;
    snprintf(aside->text, sizeof aside->text, "%s/before-salvage-XXXXXX", directory);
    if (mkdtemp(aside->text) == NULL)
        return SF_FAIL_ERRNO(error, "cannot make a directory in %s", directory);
    for (enum sf_file_kind kind = 0; kind < SF_FILE_KINDS; kind++) {
        const struct sf_numbers *files = &replay->survey.files[kind];
        for (size_t i = 0; i < files->count; i++) {
            struct sf_path from = sf_directory_path(directory, kind, files->items[i]);
            if (link(from.text, sf_directory_path(aside->text, kind, files->items[i]).text) != 0)
                return SF_FAIL_ERRNO(error, "cannot keep %s in %s", from.text, aside->text);
        }
    }
    return sf_directory_sync(aside->text, error);
}

/* A lost record may have held a shape that keywords in later records rely on. */
static void doubt_shapes(const struct sf_catalog *catalog)
{
    for (size_t i = 0; i < catalog->count; i++) {
        const struct sf_named_filter *named = catalog->sorted[i];
        if (named->ref->changes > 0)
            sf_shapes_join(named->filter, NULL);
    }
}

static enum sf_status read_everything(struct salvage *salvage, struct sf_error *error)
{
    enum sf_status status;
    if ((status = salvage_file(salvage, 0, error)) != SF_OK ||
        (status = salvage_logs(salvage, error)) != SF_OK ||
        (salvage->records_lost && (status = adopt_orphans(salvage, error)) != SF_OK))
        return status;
    if (salvage->losses > 0)
        doubt_shapes(salvage->replay.persist->catalog);
    sf_replay_finish(&salvage->replay);
    return SF_OK;
}

static enum sf_status rebuild(struct salvage *salvage, struct sf_error *error)
{
    struct sf_replay *replay = &salvage->replay;
    enum sf_status status = sf_replay_begin(replay, error);
    if (status != SF_OK)
        return status;
    const struct sf_numbers *files = replay->survey.files;
    if (files[SF_FILE_MANIFEST].count == 0 && files[SF_FILE_LOG].count == 0 &&
        files[SF_FILE_SNAPSHOT].count == 0)
        return SF_FAIL(error, SF_INVALID, "%s holds no data", replay->persist->settings.directory);

    struct sf_path aside;
    if ((status = read_everything(salvage, error)) != SF_OK ||
        (status = keep_originals(replay, &aside, error)) != SF_OK ||
        (status = sf_replay_start_afresh(replay, error)) != SF_OK)
        return status;
    sf_say("salvaged %zu filters, passing over %" PRIu64
           " damaged or unusable parts; the files as they were are in %s",
           replay->persist->catalog->count, salvage->losses, aside.text);
    return SF_OK;
}

/* Run by root, it would leave private files that the daemon's own user cannot read. */
static enum sf_status check_owner(const char *directory, struct sf_error *error)
{
    struct stat status;
    if (stat(directory, &status) != 0)
        return SF_FAIL_ERRNO(error, "cannot open the data directory %s", directory);
    struct sf_path lock;
    snprintf(lock.text, sizeof lock.text, "%s/lock", directory);
    if (stat(lock.text, &status) == 0 && status.st_uid != geteuid())
        return SF_FAIL(error, SF_INVALID,
                       "the files in %s belong to user %ju: salvage as that user", directory,
                       (uintmax_t)status.st_uid);
    return SF_OK;
}

enum sf_status sf_persist_salvage(const char *directory, struct sf_error *error)
{
    struct sf_workers workers = {0}; /* they never start, so there is no loop */
    struct sf_catalog catalog;
    enum sf_status status;
    if ((status = check_owner(directory, error)) != SF_OK ||
        (status = sf_catalog_init(&catalog, &workers, error)) != SF_OK)
        return status;

    struct sf_persist_settings settings = {.directory = directory};
    struct salvage salvage = {.replay.salvaging = true};
    status = sf_persist_new(&salvage.replay.persist, &settings, &workers, &catalog, error);
    if (status == SF_OK)
        status = rebuild(&salvage, error);
    sf_replay_end(&salvage.replay);
    sf_persist_free(salvage.replay.persist);
    sf_catalog_free(&catalog);
    return status;
}
