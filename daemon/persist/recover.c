/* Recovery: replays the manifest, then the logs from the one that it names. The hard part is to
 * tell a crash's torn tail, which is cut off, from damage, which stops the start. */
#include "daemon/persist/replay.h"

#include "daemon/base/messages.h"

#include <inttypes.h>
#include <sys/stat.h>

/* Applies records up to the first of the type `last`, or else for as long as they are sound. */
static enum sf_status replay_until(struct sf_replay *replay, struct sf_reader *reader,
                                   enum sf_record_type last, bool *reached, struct sf_error *error)
{
    for (;;) {
        struct sf_record record;
        enum sf_status status = sf_reader_next(reader, &record, reached, error);
        if (!*reached)
            return status == SF_OK ? sf_explain(error, sf_bulk_flush(&replay->bulk)) : status;
        status = sf_replay_record(replay, reader, &record, error);
        if (status != SF_OK)
            return status;
        if (record.type == last)
            return reader->offset == reader->size
                       ? SF_OK
                       : sf_reader_damaged(reader, reader->offset, error);
    }
}

static enum sf_status replay_manifest(struct sf_replay *replay, struct sf_reader *reader,
                                      struct sf_error *error)
{
    bool sealed;
    enum sf_status status = replay_until(replay, reader, SF_RECORD_SEAL, &sealed, error);
    if (status != SF_OK)
        return status;
    if (!sealed)
        return sf_reader_damaged(reader, reader->offset, error);
    if (replay->first_log == 0)
        return sf_reader_damaged(reader, SF_FILE_HEADER_BYTES, error);
    replay->persist->snapshots.file_bytes += reader->size;
    /* A new manifest tells an older release at once that the directory is beyond it. */
    replay->persist->needs_checkpoint |= reader->is_old;
    return SF_OK;
}

/* The sound records that lie beyond the point where the replay stopped. */
struct beyond {
    uint64_t records;
    bool vouch; /* one of them says that the log was durable past that point */
};

static enum sf_status look_beyond(struct sf_reader *reader, uint64_t point, struct beyond *beyond,
                                  struct sf_error *error)
{
    enum sf_status status = SF_OK;
    while (status == SF_OK && reader->offset < reader->size && !beyond->vouch) {
        struct sf_record record;
        bool found, hole;
        status = sf_reader_next(reader, &record, &found, error);
        if (found) {
            beyond->records++;
            beyond->vouch = record.origin.synced > point;
        } else if (status == SF_OK) {
            status = sf_reader_skip(reader, &hole, error);
        }
    }
    return status;
}

static enum sf_status look_into_later_logs(const struct sf_replay *replay, uint64_t after,
                                           struct beyond *beyond, struct sf_error *error)
{
    const struct sf_numbers *logs = &replay->survey.files[SF_FILE_LOG];
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < logs->count; i++) {
        if (logs->items[i] <= after)
            continue;
        struct sf_reader later;
        status = sf_reader_open(&later, replay->persist->settings.directory, logs->items[i], error);
        if (status == SF_OK)
            status = look_beyond(&later, 0, beyond, error);
        sf_reader_close(&later);
    }
    return status;
}

/* A crash leaves a last record that is not whole. A power cut may also keep later writes and lose
 * earlier ones, but only such as were never synced, and where it does it leaves zeros. */
static enum sf_status judge_end(const struct sf_replay *replay, struct sf_reader *reader,
                                struct sf_error *error)
{
    uint64_t end = reader->offset;
    bool hole;
    enum sf_status status = sf_reader_skip(reader, &hole, error);
    if (status != SF_OK)
        return status;
    if (!hole && reader->offset < reader->size)
        return sf_reader_damaged(reader, end, error);

    struct beyond beyond = {0};
    if ((status = look_beyond(reader, end, &beyond, error)) != SF_OK ||
        (status = look_into_later_logs(replay, reader->file, &beyond, error)) != SF_OK)
        return status;
    if (beyond.vouch)
        return sf_reader_damaged(reader, end, error);
    if (end < reader->size || beyond.records > 0)
        sf_warn("%s: cutting a torn tail at offset %" PRIu64 ": %" PRIu64
                " bytes of writes that a crash left unfinished",
                reader->path.text, end, reader->size - end);
    return SF_OK;
}

/* *end is where its sound records end, and *goes_on whether the last of them links to the next. */
static enum sf_status replay_log(struct sf_replay *replay, struct sf_reader *reader, uint64_t *end,
                                 bool *goes_on, struct sf_error *error)
{
    enum sf_status status = replay_until(replay, reader, SF_RECORD_NEXT, goes_on, error);
    if (status != SF_OK)
        return status;
    *end = reader->offset;
    if (!*goes_on)
        return judge_end(replay, reader, error);
    /* The last daemon may have died before syncing this log; new records call it durable. */
    if (sf_fs.sync(reader->fd) != 0)
        return SF_FAIL_ERRNO(error, "cannot sync %s", reader->path.text);
    return SF_OK;
}

/* Leaves the last log open. */
static enum sf_status read_logs(struct sf_replay *replay, struct sf_error *error)
{
    struct sf_persist *persist = replay->persist;
    uint64_t earlier_bytes = 0;
    for (uint64_t number = replay->first_log;; number++) {
        struct sf_reader reader;
        uint64_t end = 0;
        bool goes_on = false;
        enum sf_status status = sf_reader_open(&reader, persist->settings.directory, number, error);
        if (status == SF_OK)
            status = replay_log(replay, &reader, &end, &goes_on, error);
        sf_reader_close(&reader);
        if (status != SF_OK)
            return status;
        if (!goes_on)
            return sf_log_open(persist->log, number, end, earlier_bytes, error);
        earlier_bytes += end;
    }
}

/* Is the directory empty, or as a crash before the first manifest leaves it? */
static bool is_unused(const struct sf_replay *replay)
{
    const struct sf_numbers *files = replay->survey.files;
    if (files[SF_FILE_MANIFEST].count > 0 || files[SF_FILE_SNAPSHOT].count > 0)
        return false;
    struct sf_path first = sf_directory_path(replay->persist->settings.directory, SF_FILE_LOG, 1);
    struct stat status;
    return files[SF_FILE_LOG].count == 0 ||
           (files[SF_FILE_LOG].count == 1 && stat(first.text, &status) == 0 &&
            status.st_size == SF_FILE_HEADER_BYTES);
}

static enum sf_status read_directory(struct sf_replay *replay, struct sf_error *error)
{
    struct sf_persist *persist = replay->persist;
    struct sf_reader manifest;
    enum sf_status status = sf_reader_open(&manifest, persist->settings.directory, 0, error);
    if (status == SF_OK)
        status = replay_manifest(replay, &manifest, error);
    sf_reader_close(&manifest);
    if (status != SF_OK || (status = read_logs(replay, error)) != SF_OK)
        return status;
    /* Old files may go only once the manifest that was read is sure to be the one that lasts. */
    if ((status = sf_directory_sync(persist->settings.directory, error)) != SF_OK)
        return status;
    sf_sweep(persist, replay->first_log, &replay->snapshots);
    /* Last, so that the latest record's time stands for now, not for when recovery began. */
    sf_replay_finish(replay);
    /* After a failed sync, the last daemon's log may be only in the page cache. */
    persist->needs_checkpoint |= sf_log_bytes(persist->log) > SF_FILE_HEADER_BYTES;

    bool upgraded = false;
    status = sf_replay_upgrade(replay, &upgraded, error);
    if (status == SF_OK && upgraded && (status = sf_checkpoint_run(persist, error)) != SF_OK)
        sf_error_prefix(error, "cannot upgrade the data directory");
    return status;
}

static enum sf_status recover(struct sf_persist *persist, struct sf_error *error)
{
    struct sf_replay replay = {.persist = persist};
    enum sf_status status = sf_replay_begin(&replay, error);
    if (status == SF_OK)
        status = is_unused(&replay) ? sf_replay_start_afresh(&replay, error)
                                    : read_directory(&replay, error);
    sf_replay_end(&replay);
    if (status == SF_CORRUPT && error != NULL)
        sf_error_set(error,
                     "%s; nothing was changed: restore a backup, or keep what is readable with "
                     "`sepfilterd --data-dir %s --salvage`",
                     error->message, persist->settings.directory);
    return status;
}

enum sf_status sf_persist_recover(struct sf_persist *persist, struct sf_error *error)
{
    struct sf_catalog *catalog = persist->catalog;
    enum sf_status status = persist->settings.directory != NULL ? recover(persist, error) : SF_OK;
    if (status != SF_OK)
        return status;
    sf_catalog_now(catalog);
    /* A drop that fails is tried again once the daemon serves. */
    for (size_t i = catalog->count; i-- > 0;)
        sf_name_drop_if_expired(persist, catalog->sorted[i], NULL);
    return SF_OK;
}
