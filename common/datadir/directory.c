#include "common/datadir/directory.h"

#include "common/base/alloc.h"
#include "common/base/error.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>

/* Room for the longest name below the directory, a salvaged file's. */
enum { NAME_ROOM = 128 };

#define HEX4 "[0-9a-f][0-9a-f][0-9a-f][0-9a-f]"
#define NUMBER HEX4 HEX4 HEX4 HEX4
#define DRAFT "." HEX4 HEX4 ".tmp"
#define NUMBERED(prefix, suffix) \
    prefix, suffix, 16, prefix NUMBER suffix, prefix NUMBER suffix DRAFT

/* A file's name is a prefix, its number in so many hexadecimal digits, and a suffix. */
static const struct {
    const char *prefix, *suffix;
    int digits;
    const char *pattern, *draft_pattern; /* for fnmatch */
} names[SF_FILE_KINDS] = {
    [SF_FILE_MANIFEST] = {"manifest", "", 0, "manifest", "manifest" DRAFT},
    [SF_FILE_LOG] = {NUMBERED("log-", "")},
    [SF_FILE_SNAPSHOT] = {NUMBERED("", ".sepf")},
    [SF_FILE_LIST] = {NUMBERED("list-", "")},
    [SF_FILE_PACE] = {NUMBERED("pace-", "")},
};

struct sf_path sf_directory_path(const char *directory, enum sf_file_kind kind, uint64_t number)
{
    SF_ASSERT(kind != SF_FILE_MANIFEST || number == 0);
    struct sf_path path;
    snprintf(path.text, sizeof path.text, "%s/%s%.*" PRIx64 "%s", directory, names[kind].prefix,
             names[kind].digits, number, names[kind].suffix);
    return path;
}

enum sf_file_kind sf_directory_kind(const char *name)
{
    enum sf_file_kind kind = 0;
    while (kind < SF_FILE_KINDS && fnmatch(names[kind].pattern, name, 0) != 0)
        kind++;
    return kind;
}

enum sf_file_kind sf_directory_draft_kind(const char *name)
{
    enum sf_file_kind kind = 0;
    while (kind < SF_FILE_KINDS && fnmatch(names[kind].draft_pattern, name, 0) != 0)
        kind++;
    return kind;
}

enum sf_status sf_directory_lock(const char *directory, int *fd, struct sf_error *error)
{
    if (strlen(directory) > PATH_MAX - NAME_ROOM)
        return SF_FAIL(error, SF_INVALID, "the path of the data directory is too long");
    if (mkdir(directory, SF_PRIVATE_DIRECTORY) == 0 ? !sf_file_sync_name(directory)
                                                    : errno != EEXIST)
        return SF_FAIL_ERRNO(error, "cannot make the data directory %s", directory);

    struct sf_path path;
    snprintf(path.text, sizeof path.text, "%s/lock", directory);
    *fd = sf_fs.open(path.text, O_RDWR | O_CREAT, SF_PRIVATE_FILE);
    if (*fd < 0)
        return SF_FAIL_ERRNO(error, "cannot open %s", path.text);
    if (flock(*fd, LOCK_EX | LOCK_NB) == 0)
        return SF_OK;
    if (errno == EWOULDBLOCK)
        sf_error_set(error, "the data directory %s is in use: another sepfilterd holds its lock",
                     directory);
    else
        sf_error_set_errno(error, "cannot lock %s", path.text);
    sf_directory_close(fd);
    return SF_IO;
}

enum sf_status sf_directory_sync(const char *directory, struct sf_error *error)
{
    if (!sf_file_sync_name(sf_directory_path(directory, SF_FILE_MANIFEST, 0).text))
        return SF_FAIL_ERRNO(error, "cannot sync %s", directory);
    return SF_OK;
}

enum sf_status sf_directory_put(const char *path, const struct sf_buffer *bytes,
                                struct sf_error *error)
{
    if (bytes->failed)
        return sf_explain(error, SF_NO_MEMORY);
    struct sf_draft draft;
    enum sf_status status = sf_draft_begin(&draft, path, SF_PRIVATE_FILE, error);
    if (status != SF_OK)
        return status;
    return sf_draft_end(&draft, sf_draft_write(&draft, sf_buffer_span(bytes), error), error);
}

enum sf_status sf_directory_open(const char *path, int *fd, uint64_t *size, struct sf_error *error)
{
    *fd = sf_fs.open(path, O_RDONLY, 0);
    if (*fd < 0 && errno == ENOENT)
        return SF_FAIL(error, SF_CORRUPT, "%s is missing", path);
    struct stat status;
    if (*fd >= 0 && fstat(*fd, &status) == 0) {
        *size = (uint64_t)status.st_size;
        return SF_OK;
    }
    sf_error_set_errno(error, "cannot open %s", path);
    sf_directory_close(fd);
    return SF_IO;
}

enum sf_status sf_directory_read(const char *path, int fd, size_t length, struct sf_buffer *out,
                                 struct sf_error *error)
{
    char *room = sf_buffer_room(out, length);
    if (room == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    ssize_t got = sf_file_read(fd, room, length);
    if (got < 0)
        return SF_FAIL_ERRNO(error, "cannot read %s", path);
    if ((size_t)got < length)
        return SF_FAIL(error, SF_IO, "%s shrank while it was read", path);
    out->len += length;
    return SF_OK;
}

void sf_directory_close(int *fd)
{
    if (*fd >= 0)
        sf_fs.close(*fd);
    *fd = -1;
}

enum sf_status sf_numbers_add(struct sf_numbers *numbers, uint64_t number, struct sf_error *error)
{
    uint64_t *items =
        sf_grow(numbers->items, &numbers->capacity, numbers->count + 1, sizeof *items);
    if (items == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    items[numbers->count++] = number;
    numbers->items = items;
    return SF_OK;
}

void sf_numbers_sort(struct sf_numbers *numbers)
{
    if (numbers->count > 0)
        qsort(numbers->items, numbers->count, sizeof *numbers->items, sf_compare_u64);
}

bool sf_numbers_have(const struct sf_numbers *numbers, uint64_t number)
{
    return numbers->count > 0 &&
           bsearch(&number, numbers->items, numbers->count, sizeof number, sf_compare_u64) != NULL;
}

uint64_t sf_numbers_last(const struct sf_numbers *numbers)
{
    return numbers->count > 0 ? numbers->items[numbers->count - 1] : 0;
}

enum sf_status sf_directory_walk(const char *directory, sf_name_visitor *visit, void *context,
                                 struct sf_error *error)
{
    struct dirent **items;
    int count = scandir(directory, &items, NULL, NULL);
    if (count < 0)
        return SF_FAIL_ERRNO(error, "cannot list %s", directory);
    enum sf_status status = SF_OK;
    for (int i = 0; i < count; i++) {
        if (status == SF_OK)
            status = visit(context, items[i]->d_name, error);
        free(items[i]);
    }
    free(items);
    return status;
}

static enum sf_status note_file(void *context, const char *name, struct sf_error *error)
{
    struct sf_survey *survey = context;
    enum sf_file_kind kind = sf_directory_kind(name);
    if (kind == SF_FILE_KINDS)
        return SF_OK;
    uint64_t number = strtoull(name + strlen(names[kind].prefix), NULL, 16);
    return sf_numbers_add(&survey->files[kind], number, error);
}

enum sf_status sf_directory_survey(const char *directory, struct sf_survey *survey,
                                   struct sf_error *error)
{
    enum sf_status status = sf_directory_walk(directory, note_file, survey, error);
    for (int kind = 0; kind < SF_FILE_KINDS; kind++)
        sf_numbers_sort(&survey->files[kind]);
    return status;
}

void sf_survey_free(struct sf_survey *survey)
{
    for (int kind = 0; kind < SF_FILE_KINDS; kind++)
        free(survey->files[kind].items);
    *survey = (struct sf_survey){0};
}
