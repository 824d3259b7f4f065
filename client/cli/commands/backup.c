/* backup: the daemon's files, into a directory that takes its name only when it is whole. */
#include "client/cli/commands/commands.h"
#include "common/base/bytes.h"
#include "common/datadir/record.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define MANIFEST "manifest"
#define PARTIAL ".partial-XXXXXX"
/* A directory with no manifest would start as an empty store. With this one, it does not start. */
#define PLACEHOLDER "This backup of sepfilter is not complete. Remove the directory.\n"

/* The longest path of a draft adds NAME_ROOM to that of the destination. */
enum { NAME_BYTES = 32, NAME_ROOM = 2 * NAME_BYTES };

struct backup {
    struct sf_link *link;
    char destination[PATH_MAX];
    char partial[PATH_MAX + sizeof PARTIAL];
    uint64_t files, bytes;

    /* The file that is arriving, unless its name is empty. */
    char name[NAME_BYTES];
    char path[PATH_MAX + sizeof PARTIAL + NAME_BYTES];
    struct sf_draft draft;
    struct sf_sepf_decoder *checker; /* for a snapshot */

    /* While the copy is checked. */
    uint64_t first_log;
    bool closed; /* the last file read had the record that ends it */
};

/* ---- One file ---- */

static const char *partial_path(struct backup *backup, const char *name)
{
    snprintf(backup->path, sizeof backup->path, "%s/%.*s", backup->partial, NAME_BYTES - 1, name);
    return backup->path;
}

static enum sf_status begin_file(struct backup *backup, struct sf_span given,
                                 struct sf_error *error)
{
    char name[NAME_BYTES] = "";
    sf_span_terminate(given, name, sizeof name);
    enum sf_file_kind kind = sf_directory_kind(name);
    if (kind == SF_FILE_KINDS)
        return SF_FAIL(error, SF_CORRUPT, "%s sent %s, which is no file of a data directory",
                       backup->link->address, sf_quote(given).text);
    const char *path = partial_path(backup, name);
    if (kind != SF_FILE_MANIFEST && access(path, F_OK) == 0)
        return SF_FAIL(error, SF_CORRUPT, "%s sent %s twice", backup->link->address, name);

    if (kind == SF_FILE_SNAPSHOT && sf_sepf_checker_new(&backup->checker) != SF_OK)
        return sf_explain(error, SF_NO_MEMORY);
    enum sf_status status = sf_draft_begin(&backup->draft, path, SF_PRIVATE_FILE, error);
    if (status == SF_OK)
        memcpy(backup->name, name, sizeof name);
    return status;
}

static enum sf_status name_unsound_file(const struct backup *backup, enum sf_status status,
                                        struct sf_error *error)
{
    if (status != SF_OK)
        sf_error_prefix(error, "%s from %s is not sound", backup->name, backup->link->address);
    return status;
}

/* As sf_draft_end, for the file that is arriving, if any. */
static enum sf_status end_file(struct backup *backup, enum sf_status status, struct sf_error *error)
{
    struct sf_filter *none = NULL;
    if (status == SF_OK && backup->checker != NULL)
        status = name_unsound_file(backup, sf_sepf_finish(backup->checker, &none, error), error);
    sf_sepf_decoder_free(backup->checker);
    backup->checker = NULL;
    if (backup->name[0] == '\0')
        return status;
    backup->name[0] = '\0';
    backup->files++;
    return sf_draft_end(&backup->draft, status, error);
}

/* ---- All the files ---- */

static enum sf_status take_reply(struct backup *backup, bool *complete, struct sf_error *error)
{
    const struct sf_response *reply = &backup->link->reply;
    size_t length = 0;
    if (!sf_response_is_array(reply, 0, SF_ITEM_TEXT, &length) || (length != 0 && length != 2))
        return sf_link_unexpected(backup->link, error);
    *complete = length == 0;
    struct sf_span name = *complete ? sf_span_of("") : sf_response_text(reply, 1);
    enum sf_status status = SF_OK;
    if (name.len == 0 || !sf_span_equal(name, sf_span_of(backup->name))) {
        if (*complete != (strcmp(backup->name, MANIFEST) == 0))
            return SF_FAIL(error, SF_CORRUPT, "%s did not end the backup with its manifest",
                           backup->link->address);
        status = end_file(backup, SF_OK, error);
        if (status != SF_OK || *complete || (status = begin_file(backup, name, error)) != SF_OK)
            return status;
    }
    struct sf_span piece = sf_response_text(reply, 2);
    backup->bytes += piece.len;
    if (backup->checker != NULL)
        status = name_unsound_file(backup, sf_sepf_decode(backup->checker, piece, error), error);
    return status == SF_OK ? sf_draft_write(&backup->draft, piece, error) : status;
}

static enum sf_status download_files(struct backup *backup, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    for (bool complete = false; status == SF_OK && !complete;) {
        status = sf_link_call(backup->link, "backup", NULL, NULL, 0, error);
        if (status == SF_OK && (status = sf_console_check(error)) == SF_OK)
            status = take_reply(backup, &complete, error);
        sf_console_progress(backup->bytes >> 10, "KiB", -1);
    }
    return end_file(backup, status, error);
}

/* ---- Checking the copy ---- */

static enum sf_status check_record(struct backup *backup, const struct sf_record *record,
                                   struct sf_error *error)
{
    /* The two records that name a file end with its number. */
    uint64_t number = 0, size = 0;
    if (record->body.len >= sizeof number)
        number = sf_load64(record->body.ptr + record->body.len - sizeof number);
    if (record->type == SF_RECORD_BEGIN)
        backup->first_log = number;
    if (record->type != SF_RECORD_ATTACH)
        return sf_console_check(error);

    int fd = -1;
    struct sf_path snapshot = sf_directory_path(backup->partial, SF_FILE_SNAPSHOT, number);
    enum sf_status status = sf_directory_open(snapshot.text, &fd, &size, error);
    sf_console_close(fd);
    return status;
}

/* A write that failed, and so was never acknowledged, may have left part of a last record. */
static enum sf_status check_tail(const struct backup *backup, struct sf_reader *log,
                                 struct sf_error *error)
{
    uint64_t end = log->offset;
    bool hole = false;
    struct stat next;
    bool goes_on =
        stat(sf_directory_path(backup->partial, SF_FILE_LOG, log->file + 1).text, &next) == 0 &&
        next.st_size > SF_FILE_HEADER_BYTES;
    enum sf_status status = sf_reader_skip(log, &hole, error);
    if (status == SF_OK && (log->offset < log->size || goes_on))
        return sf_reader_damaged(log, end, error);
    if (status == SF_OK && end < log->size)
        sf_console_say("warning: the last %" PRIu64 " bytes of the log are no whole record, and a "
                       "start will cut them",
                       log->size - end);
    return status;
}

/* Log number `file`, or the manifest if that is 0. */
static enum sf_status check_file(struct backup *backup, uint64_t file, struct sf_error *error)
{
    struct sf_reader reader;
    enum sf_status status = sf_reader_open(&reader, backup->partial, file, error);
    backup->closed = false;
    while (status == SF_OK && !backup->closed) {
        struct sf_record record;
        bool found = false;
        status = sf_reader_next(&reader, &record, &found, error);
        if (!found)
            break;
        status = check_record(backup, &record, error);
        backup->closed = record.type == (file == 0 ? SF_RECORD_SEAL : SF_RECORD_NEXT);
    }
    if (status == SF_OK && file > 0 && !backup->closed)
        status = check_tail(backup, &reader, error);
    else if (status == SF_OK && (!backup->closed || reader.offset < reader.size))
        status = sf_reader_damaged(&reader, reader.offset, error);
    sf_reader_close(&reader);
    return status;
}

/* Reads the manifest and the logs that a start would, one record at a time. SF_CORRUPT if a record
 * is damaged, or names a file that is missing. Snapshots were checked as they arrived. */
static enum sf_status check_directory(struct backup *backup, struct sf_error *error)
{
    enum sf_status status = check_file(backup, 0, error);
    if (status == SF_OK && backup->first_log == 0)
        return SF_FAIL(error, SF_CORRUPT, "the manifest names no log");
    for (uint64_t log = backup->first_log; status == SF_OK && backup->closed; log++)
        status = check_file(backup, log, error);
    return status;
}

/* ---- The directory ---- */

static enum sf_status refuse_name(void *directory, const char *name, struct sf_error *error)
{
    if (strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
        return SF_OK;
    return SF_FAIL(error, SF_INVALID, "%s exists and is not empty", (const char *)directory);
}

static enum sf_status find_destination(struct backup *backup, const char *given,
                                       struct sf_error *error)
{
    size_t length = strlen(given);
    while (length > 1 && given[length - 1] == '/')
        length--;
    if (length == 0 || length >= PATH_MAX - NAME_ROOM || strcmp(given, "-") == 0)
        return SF_FAIL(error, SF_INVALID, "%s cannot name a directory",
                       sf_quote(sf_span_of(given)).text);
    memcpy(backup->destination, given, length);
    struct stat own, parent, current;
    if (lstat(backup->destination, &own) != 0 && errno == ENOENT)
        return SF_OK;

    /* The backup is renamed onto it. That fails on a mount point, and strands a shell inside. */
    snprintf(backup->path, sizeof backup->path, "%.*s/..", (int)length, given);
    if (realpath(given, backup->destination) == NULL || stat(given, &own) != 0 ||
        stat(backup->path, &parent) != 0)
        return SF_FAIL_ERRNO(error, "cannot use %s", given);
    enum sf_status status = sf_directory_walk(given, refuse_name, (void *)given, error);
    bool is_current =
        stat(".", &current) == 0 && current.st_dev == own.st_dev && current.st_ino == own.st_ino;
    if (status == SF_OK && (is_current || own.st_dev != parent.st_dev))
        return SF_FAIL(error, SF_INVALID, "%s is %s: name a new directory inside it", given,
                       is_current ? "the current directory" : "a mount point");
    return status;
}

static enum sf_status remove_unless_manifest(void *backup, const char *name, struct sf_error *error)
{
    (void)error;
    if (strcmp(name, MANIFEST) != 0)
        unlink(partial_path(backup, name));
    return SF_OK;
}

/* The manifest goes last, so that no daemon starts on what is left meanwhile. */
static void discard(struct backup *backup)
{
    if (sf_directory_walk(backup->partial, remove_unless_manifest, backup, NULL) == SF_OK)
        unlink(partial_path(backup, MANIFEST));
    if (rmdir(backup->partial) != 0)
        sf_console_say("warning: cannot remove %s: %s", backup->partial, strerror(errno));
}

static enum sf_status fill_and_rename(struct backup *backup, struct sf_error *error)
{
    char text[] = PLACEHOLDER;
    struct sf_buffer placeholder = {.data = text, .len = strlen(text)};
    enum sf_status status = sf_directory_put(partial_path(backup, MANIFEST), &placeholder, error);
    if (status != SF_OK || (status = download_files(backup, error)) != SF_OK ||
        (status = check_directory(backup, error)) != SF_OK)
        return status;
    if (sf_fs.rename(backup->partial, backup->destination) != 0)
        return SF_FAIL_ERRNO(error, "cannot put %s in place", backup->destination);
    return SF_OK;
}

enum sf_status sf_cli_backup(struct sf_cli *cli, struct sf_error *error)
{
    struct backup backup = {.link = &cli->link};
    enum sf_status status = find_destination(&backup, cli->args[0], error);
    if (status != SF_OK || (status = sf_link_open(&cli->link, error)) != SF_OK)
        return status;
    sf_console_catch_signals();
    snprintf(backup.partial, sizeof backup.partial, "%s" PARTIAL, backup.destination);
    if (mkdtemp(backup.partial) == NULL)
        return SF_FAIL_ERRNO(error, "cannot make a directory beside %s", backup.destination);
    if ((status = fill_and_rename(&backup, error)) != SF_OK) {
        discard(&backup);
        return SF_FAIL(error, status, "%s; no backup was made", error->message);
    }
    if (!sf_file_sync_name(backup.destination))
        return SF_FAIL_ERRNO(error, "%s is whole, but may not outlast a power cut: cannot sync it",
                             backup.destination);
    sf_buffer_printf(&cli->out,
                     cli->json ? "{\"files\":%" PRIu64 ",\"bytes\":%" PRIu64 "}\n"
                               : "%" PRIu64 " files, %" PRIu64 " bytes\n",
                     backup.files, backup.bytes);
    return SF_OK;
}
