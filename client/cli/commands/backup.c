/* backup: the daemon's files, into a directory that takes its name only when it is whole. */
#include "client/cli/commands/commands.h"
#include "common/base/bytes.h"
#include "common/datadir/directory.h"
#include "common/datadir/record.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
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

static enum sf_status add_piece(struct backup *backup, struct sf_span piece, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    if (backup->checker != NULL)
        status = name_unsound_file(backup, sf_sepf_decode(backup->checker, piece, error), error);
    backup->bytes += piece.len;
    return status == SF_OK ? sf_draft_write(&backup->draft, piece, error) : status;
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
    if (name.len > 0 && sf_span_equal(name, sf_span_of(backup->name)))
        return add_piece(backup, sf_response_text(reply, 2), error);

    if (*complete != (strcmp(backup->name, MANIFEST) == 0))
        return SF_FAIL(error, SF_CORRUPT, "%s did not end the backup with its manifest",
                       backup->link->address);
    enum sf_status status = end_file(backup, SF_OK, error);
    if (status != SF_OK || *complete)
        return status;
    status = begin_file(backup, name, error);
    return status == SF_OK ? add_piece(backup, sf_response_text(reply, 2), error) : status;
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

/* Reads the manifest and the logs that a start would, one record at a time. SF_CORRUPT if a record
 * is damaged, or names a file that is missing. Snapshots were checked as they arrived. */
static enum sf_status check_directory(const char *directory, struct sf_error *error)
{
    struct walk walk = {.directory = directory};
    enum sf_status status = check_file(&walk, 0, error);
    if (status == SF_OK && walk.first_log == 0)
        return SF_FAIL(error, SF_CORRUPT, "the manifest names no log");
    for (uint64_t log = walk.first_log; status == SF_OK && walk.closed; log++)
        status = check_file(&walk, log, error);
    return status;
}

/* ---- The directory ---- */

/* NULL at the end, with errno 0 unless reading failed. */
static const char *next_name(DIR *directory)
{
    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(directory);
        if (entry == NULL)
            return NULL;
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            return entry->d_name;
    }
}

/* The backup is renamed onto `given`. That fails on a mount point, and strands a shell inside. */
static enum sf_status check_replaceable(DIR *directory, const char *given, struct sf_error *error)
{
    if (next_name(directory) != NULL)
        return SF_FAIL(error, SF_INVALID, "%s exists and is not empty", given);
    struct stat own, parent, current;
    if (errno != 0 || fstat(dirfd(directory), &own) != 0 ||
        fstatat(dirfd(directory), "..", &parent, 0) != 0)
        return SF_FAIL_ERRNO(error, "cannot read %s", given);
    bool is_current =
        stat(".", &current) == 0 && current.st_dev == own.st_dev && current.st_ino == own.st_ino;
    if (is_current || own.st_dev != parent.st_dev)
        return SF_FAIL(error, SF_INVALID, "%s is %s: name a new directory inside it", given,
                       is_current ? "the current directory" : "a mount point");
    return SF_OK;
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
    struct stat existing;
    if (lstat(backup->destination, &existing) != 0 && errno == ENOENT)
        return SF_OK;

    DIR *directory = realpath(given, backup->destination) != NULL ? opendir(given) : NULL;
    if (directory == NULL)
        return SF_FAIL_ERRNO(error, "cannot use %s", given);
    enum sf_status status = check_replaceable(directory, given, error);
    closedir(directory);
    return status;
}

static enum sf_status put_placeholder(struct backup *backup, struct sf_error *error)
{
    const char *path = partial_path(backup, MANIFEST);
    int fd = sf_fs.open(path, O_WRONLY | O_CREAT | O_EXCL, SF_PRIVATE_FILE);
    bool written = fd >= 0 && sf_file_write(fd, sf_span_of(PLACEHOLDER)) && sf_file_sync_name(path);
    enum sf_status status = written ? SF_OK : SF_FAIL_ERRNO(error, "cannot write %s", path);
    if (fd >= 0)
        sf_fs.close(fd);
    return status;
}

/* The manifest goes last, so that no daemon starts on what is left meanwhile. */
static void discard(struct backup *backup)
{
    DIR *directory = opendir(backup->partial);
    if (directory != NULL) {
        for (const char *name; (name = next_name(directory)) != NULL;)
            if (strcmp(name, MANIFEST) != 0)
                unlinkat(dirfd(directory), name, 0);
        unlinkat(dirfd(directory), MANIFEST, 0);
        closedir(directory);
    }
    if (rmdir(backup->partial) != 0)
        sf_console_say("warning: cannot remove %s: %s", backup->partial, strerror(errno));
}

static enum sf_status fill_and_rename(struct backup *backup, struct sf_error *error)
{
    enum sf_status status = put_placeholder(backup, error);
    if (status != SF_OK || (status = download_files(backup, error)) != SF_OK ||
        (status = check_directory(backup->partial, error)) != SF_OK)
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
