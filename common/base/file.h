/* The file calls that stored data depends on, behind a table that tests can replace. */
#ifndef SF_BASE_FILE_H
#define SF_BASE_FILE_H

#include "common/base/span.h"
#include "common/sepfilter.h"

#include <limits.h>
#include <sys/types.h>

/* Each behaves as the system call of its name. `sync` makes a file or a directory durable. */
struct sf_file_calls {
    int (*open)(const char *path, int flags, mode_t mode);
    ssize_t (*read)(int fd, void *bytes, size_t length);
    ssize_t (*write)(int fd, const void *bytes, size_t length);
    int (*sync)(int fd);
    int (*truncate)(int fd, off_t length);
    int (*close)(int fd);
    int (*rename)(const char *from, const char *to);
    int (*unlink)(const char *path);
    int (*allocate)(int fd, off_t length); /* fallocate from 0, keeping the file's size */
};
extern struct sf_file_calls sf_fs;

/* These three set errno on failure. The first two carry on after a signal or a short count. */
bool sf_file_write(int fd, struct sf_span bytes);
/* Returns less than `length` only at the end of the file, and -1 on failure. */
ssize_t sf_file_read(int fd, void *bytes, size_t length);
/* Syncs the directory that holds `path`, so that a creation, rename or removal is durable. */
bool sf_file_sync_name(const char *path);

/* An atomic replacement of a file: it is written as PATH.XXXXXXXX.tmp, and renamed to PATH only
 * when it is whole and on disk. */
struct sf_draft {
    int fd;
    const char *path; /* borrowed */
    bool skips_syncs; /* may be set after the begin, for a file whose loss or damage does no harm */
    char temporary[PATH_MAX];
};

enum sf_status sf_draft_begin(struct sf_draft *draft, const char *path, mode_t mode,
                              struct sf_error *error);
enum sf_status sf_draft_write(struct sf_draft *draft, struct sf_span bytes, struct sf_error *error);
/* Ends a draft that was begun: publishes it if `status` is SF_OK, and removes it otherwise.
 * Returns `status`, or its own failure. If only the last step fails, the syncing of the name, the
 * new file is in place but may not outlast a power cut. */
enum sf_status sf_draft_end(struct sf_draft *draft, enum sf_status status, struct sf_error *error);

#endif
