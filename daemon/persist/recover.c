/* Recovery: replays the manifest, then the logs from the one that it names. The hard part is to
 * tell a crash's torn tail, which is cut off, from damage, which stops the start. */
#include "daemon/persist/replay.h"

#include "common/base/clock.h"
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
            return status == SF_OK ? sf_replay_settle(replay, error) : status;
        status = sf_replay_record(replay, reader, &record, error);
        if (status != SF_OK)
            return status;
        if (record.type == last)
            return reader->offset == reader->size
                       ? SF_OK
                       : sf_reader_damaged(reader, reader->offset, error);
    }
}

static enum sf_status read_manifest(struct sf_replay *replay, struct sf_error *error)
{
    struct sf_reader reader;
    bool sealed = false;
    enum sf_status status = sf_reader_open(&reader, replay->store->settings.data_dir, 0, error);
    if (status == SF_OK)
        status = replay_until(replay, &reader, SF_RECORD_SEAL, &sealed, error);
    if (status == SF_OK && !sealed)
        status = sf_reader_damaged(&reader, reader.offset, error);
    if (status == SF_OK && replay->first_log == 0)
        status = sf_reader_damaged(&reader, SF_FILE_HEADER_BYTES, error);
    replay->store->checkpoints.file_bytes += reader.size;
    replay->store->checkpoints.manifest_is_old = reader.is_old;
    sf_reader_close(&reader);
    return status;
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
            beyond->vouch = record.stamp.synced > point;
        } else if (status == SF_OK) {
            status = sf_reader_skip(reader, &hole, error);
        }
    }
    return status;
}

/* A crash leaves a last record that is not whole. A power cut may also keep later writes and lose
 * earlier ones, but only such as were never synced, and where it does it leaves zeros. */
static enum sf_status judge_end(struct sf_replay *replay, struct sf_reader *reader,
                                struct sf_error *error)
{
    uint64_t end = reader->offset;
    bool hole;
    enum sf_status status = sf_reader_skip(reader, &hole, error);
    if (status == SF_OK && !hole && reader->offset < reader->size)
        return sf_reader_damaged(reader, end, error);

    struct beyond beyond = {0};
    if (status == SF_OK)
        status = look_beyond(reader, end, &beyond, error);
    const struct sf_numbers *logs = &replay->survey.files[SF_FILE_LOG];
    for (size_t i = 0; status == SF_OK && i < logs->count; i++) {
        if (logs->items[i] <= reader->file)
            continue;
        struct sf_reader later;
        status = sf_reader_open(&later, replay->store->settings.data_dir, logs->items[i], error);
        if (status == SF_OK)
            status = look_beyond(&later, 0, &beyond, error);
        sf_reader_close(&later);
    }
    if (status == SF_OK && beyond.vouch)
        return sf_reader_damaged(reader, end, error);
    if (status == SF_OK && (end < reader->size || beyond.records > 0))
        sf_warn("%s: cutting a torn tail at offset %" PRIu64 ": %" PRIu64
                " bytes of writes that a crash left unfinished",
                reader->path.text, end, reader->size - end);
    return status;
}

static enum sf_status read_logs(struct sf_replay *replay, struct sf_error *error)
{
    struct sf_store *store = replay->store;
    uint64_t earlier_bytes = 0;
    for (uint64_t number = replay->first_log;; number++) {
        struct sf_reader reader;
        bool goes_on = false;
        enum sf_status status = sf_reader_open(&reader, store->settings.data_dir, number, error);
        if (status == SF_OK)
            status = replay_until(replay, &reader, SF_RECORD_NEXT, &goes_on, error);
        uint64_t end = reader.offset;
        if (status == SF_OK && !goes_on)
            status = judge_end(replay, &reader, error);
        /* The last daemon may have died before syncing this log; new records call it durable. */
        if (status == SF_OK && goes_on && sf_fs.sync(reader.fd) != 0)
            status = SF_FAIL_ERRNO(error, "cannot sync %s", reader.path.text);
        sf_reader_close(&reader);
        if (status != SF_OK)
            return status;
        if (!goes_on)
            return sf_log_open(&store->log, number, end, earlier_bytes, error);
        earlier_bytes += end;
    }
}

/* Is the directory empty, or as a crash before the first manifest leaves it? */
static bool is_unused(const struct sf_replay *replay)
{
    const struct sf_numbers *files = replay->survey.files;
    if (files[SF_FILE_MANIFEST].count > 0 || files[SF_FILE_SNAPSHOT].count > 0)
        return false;
    struct sf_path first = sf_directory_path(replay->store->settings.data_dir, SF_FILE_LOG, 1);
    struct stat status;
    return files[SF_FILE_LOG].count == 0 ||
           (files[SF_FILE_LOG].count == 1 && stat(first.text, &status) == 0 &&
            status.st_size == SF_FILE_HEADER_BYTES);
}

static enum sf_status read_directory(struct sf_replay *replay, struct sf_error *error)
{
    struct sf_store *store = replay->store;
    const char *directory = store->settings.data_dir;
    enum sf_status status = read_manifest(replay, error);
    if (status == SF_OK)
        status = read_logs(replay, error);
    sf_replay_find_secrets(replay);
    /* Old files may go only once the manifest that was read is sure to be the one that lasts. */
    if (status == SF_OK)
        status = sf_directory_sync(directory, error);
    if (status == SF_OK)
        sf_sweep(directory, replay->first_log, store->log.number, &replay->snapshots, &store->pins);
    /* The time of the last record stands for this moment, not for when recovery began. */
    store->now_steady = sf_steady_clock();
    return status;
}

enum sf_status sf_store_recover(struct sf_store *store, struct sf_error *error)
{
    struct sf_replay replay = {.store = store};
    enum sf_status status = sf_replay_begin(&replay, error);
    if (status == SF_OK)
        status = is_unused(&replay) ? sf_replay_start_afresh(&replay, error)
                                    : read_directory(&replay, error);
    sf_replay_end(&replay);
    if (status == SF_CORRUPT && error != NULL)
        sf_error_set(error,
                     "%s; nothing was changed: restore a backup, or keep what is readable with "
                     "`sepfilterd --data-dir %s --salvage`",
                     error->message, store->settings.data_dir);
    return status;
}
