#include "client/cli/commands/verify.h"

#include "client/console.h"
#include "common/base/bytes.h"
#include "common/base/error.h"
#include "common/datadir/record.h"

#include <inttypes.h>
#include <sys/stat.h>

struct walk {
    const char *directory;
    uint64_t first_log;
    bool closed; /* the last file read had the record that ends it */
};

static enum sf_status check_record(struct walk *walk, const struct sf_record *record,
                                   struct sf_error *error)
{
    /* The two records that name a file end with its number. */
    uint64_t number = 0, size = 0;
    if (record->body.len >= sizeof number)
        number = sf_load64(record->body.ptr + record->body.len - sizeof number);
    if (record->type == SF_RECORD_BEGIN)
        walk->first_log = number;
    if (record->type != SF_RECORD_ATTACH)
        return sf_console_check(error);

    int fd = -1;
    struct sf_path snapshot = sf_directory_path(walk->directory, SF_FILE_SNAPSHOT, number);
    enum sf_status status = sf_directory_open(snapshot.text, &fd, &size, error);
    sf_console_close(fd);
    return status;
}

static bool has_records(const struct walk *walk, uint64_t log)
{
    struct stat file;
    return stat(sf_directory_path(walk->directory, SF_FILE_LOG, log).text, &file) == 0 &&
           file.st_size > SF_FILE_HEADER_BYTES;
}

/* A write that failed, and so was never acknowledged, may have left part of a last record. */
static enum sf_status check_tail(const struct walk *walk, struct sf_reader *log,
                                 struct sf_error *error)
{
    uint64_t end = log->offset;
    bool hole = false;
    enum sf_status status = sf_reader_skip(log, &hole, error);
    if (status == SF_OK && (log->offset < log->size || has_records(walk, log->file + 1)))
        return sf_reader_damaged(log, end, error);
    if (status == SF_OK && end < log->size)
        sf_console_say("warning: the last %" PRIu64 " bytes of the log are no whole record, and a "
                       "start will cut them",
                       log->size - end);
    return status;
}

/* Log number `file`, or the manifest if that is 0. */
static enum sf_status check_file(struct walk *walk, uint64_t file, struct sf_error *error)
{
    struct sf_reader reader;
    enum sf_status status = sf_reader_open(&reader, walk->directory, file, error);
    walk->closed = false;
    while (status == SF_OK && !walk->closed) {
        struct sf_record record;
        bool found = false;
        status = sf_reader_next(&reader, &record, &found, error);
        if (!found)
            break;
        status = check_record(walk, &record, error);
        walk->closed = record.type == (file == 0 ? SF_RECORD_SEAL : SF_RECORD_NEXT);
    }
    if (status == SF_OK && file > 0 && !walk->closed)
        status = check_tail(walk, &reader, error);
    else if (status == SF_OK && (!walk->closed || reader.offset < reader.size))
        status = sf_reader_damaged(&reader, reader.offset, error);
    sf_reader_close(&reader);
    return status;
}

enum sf_status sf_verify_directory(const char *directory, struct sf_error *error)
{
    struct walk walk = {.directory = directory};
    enum sf_status status = check_file(&walk, 0, error);
    if (status == SF_OK && walk.first_log == 0)
        return SF_FAIL(error, SF_CORRUPT, "the manifest names no log");
    for (uint64_t log = walk.first_log; status == SF_OK && walk.closed; log++)
        status = check_file(&walk, log, error);
    return status;
}
