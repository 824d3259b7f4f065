/* The data directory: the names of its files, its lock, and a list of what it holds. */
#ifndef SF_DATADIR_DIRECTORY_H
#define SF_DATADIR_DIRECTORY_H

#include "common/base/buffer.h"
#include "common/base/file.h"

/* The files hold the seeds, which are secrets. */
enum { SF_PRIVATE_FILE = 0600, SF_PRIVATE_DIRECTORY = 0700 };

enum sf_file_kind {
    SF_FILE_MANIFEST, /* names the snapshots, and the first log */
    SF_FILE_LOG,      /* changes since the manifest was begun */
    SF_FILE_SNAPSHOT, /* one filter */
    SF_FILE_LIST,     /* the last good copy of a list that comes by URL */
    SF_FILE_PACE,     /* when that list's server may be asked again */
    SF_FILE_KINDS
};

struct sf_path {
    char text[PATH_MAX];
};

/* Logs and snapshots count from 1; the manifest's number is 0. */
struct sf_path sf_directory_path(const char *directory, enum sf_file_kind kind, uint64_t number);
/* The kind of file that has this name, or SF_FILE_KINDS. */
enum sf_file_kind sf_directory_kind(const char *name);
/* The same for the temporary name that a file has while it is an sf_draft. */
enum sf_file_kind sf_directory_draft_kind(const char *name);

/* Makes the directory if it is missing. The lock lasts until *fd is closed. */
enum sf_status sf_directory_lock(const char *directory, int *fd, struct sf_error *error);
/* Syncs the directory, so that the names of its files are durable. */
enum sf_status sf_directory_sync(const char *directory, struct sf_error *error);

/* Makes or replaces a private file, atomically and durably. A failed buffer is an error. */
enum sf_status sf_directory_put(const char *path, const struct sf_buffer *bytes,
                                struct sf_error *error);
/* Opens a file that must exist, to read it. SF_CORRUPT if it is missing. */
enum sf_status sf_directory_open(const char *path, int *fd, uint64_t *size, struct sf_error *error);
/* Appends the next `length` bytes of the file that was opened at `path`, which must have them. */
enum sf_status sf_directory_read(const char *path, int fd, size_t length, struct sf_buffer *out,
                                 struct sf_error *error);
/* Closes *fd unless it is -1, and makes it so. */
void sf_directory_close(int *fd);

/* File numbers. Start with {0}, and free() the items. */
struct sf_numbers {
    uint64_t *items;
    size_t count, capacity;
};

enum sf_status sf_numbers_add(struct sf_numbers *numbers, uint64_t number, struct sf_error *error);
void sf_numbers_sort(struct sf_numbers *numbers);
/* These two need the numbers sorted. The last of an empty set is 0. */
bool sf_numbers_have(const struct sf_numbers *numbers, uint64_t number);
uint64_t sf_numbers_last(const struct sf_numbers *numbers);

/* Calls `visit` with each name in the directory, until that fails. */
typedef enum sf_status sf_name_visitor(void *context, const char *name, struct sf_error *error);
enum sf_status sf_directory_walk(const char *directory, sf_name_visitor *visit, void *context,
                                 struct sf_error *error);

/* The files that are there, sorted. Start with {0}, and free it whatever the outcome. */
struct sf_survey {
    struct sf_numbers files[SF_FILE_KINDS];
};

enum sf_status sf_directory_survey(const char *directory, struct sf_survey *survey,
                                   struct sf_error *error);
void sf_survey_free(struct sf_survey *survey);

#endif
