#include "common/base/file.h"

#include "common/base/error.h"
#include "common/base/system.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <unistd.h>

static int open_private(const char *path, int flags, mode_t mode)
{
    return open(path, flags | O_CLOEXEC, mode);
}

static int allocate_ahead(int fd, off_t length)
{
    return fallocate(fd, FALLOC_FL_KEEP_SIZE, 0, length);
}

struct sf_file_calls sf_fs = {open_private, read,   write,  fsync,         ftruncate,
                              close,        rename, unlink, allocate_ahead};

bool sf_file_write(int fd, struct sf_span bytes)
{
    while (bytes.len > 0) {
        ssize_t written = sf_fs.write(fd, bytes.ptr, bytes.len);
        if (written >= 0)
            sf_span_take(&bytes, (size_t)written);
        else if (errno != EINTR)
            return false;
    }
    return true;
}

ssize_t sf_file_read(int fd, void *bytes, size_t length)
{
    size_t total = 0;
    while (total < length) {
        ssize_t got = sf_fs.read(fd, (char *)bytes + total, length - total);
        if (got == 0)
            break;
        if (got > 0)
            total += (size_t)got;
        else if (errno != EINTR)
            return -1;
    }
    return (ssize_t)total;
}

bool sf_file_sync_name(const char *path)
{
    char copy[PATH_MAX];
    if (snprintf(copy, sizeof copy, "%s", path) >= (int)sizeof copy) {
        errno = ENAMETOOLONG;
        return false;
    }
    int fd = sf_fs.open(dirname(copy), O_RDONLY | O_DIRECTORY, 0);
    if (fd < 0)
        return false;
    bool synced = sf_fs.sync(fd) == 0;
    int cause = errno;
    sf_fs.close(fd);
    errno = cause;
    return synced;
}

enum sf_status sf_draft_begin(struct sf_draft *draft, const char *path, mode_t mode,
                              struct sf_error *error)
{
    uint64_t tag = 0;
    draft->path = path;
    draft->skips_syncs = false;
    draft->fd = -1;
    if (sf_random(&tag)) {
        int length =
            snprintf(draft->temporary, sizeof draft->temporary, "%s.%08x.tmp", path, (unsigned)tag);
        errno = ENAMETOOLONG;
        if (length < (int)sizeof draft->temporary)
            draft->fd = sf_fs.open(draft->temporary, O_WRONLY | O_CREAT | O_EXCL, mode);
    }
    return draft->fd >= 0 ? SF_OK : SF_FAIL_ERRNO(error, "cannot create %s", path);
}

enum sf_status sf_draft_write(struct sf_draft *draft, struct sf_span bytes, struct sf_error *error)
{
    if (!sf_file_write(draft->fd, bytes))
        return SF_FAIL_ERRNO(error, "cannot write %s", draft->path);
    return SF_OK;
}

enum sf_status sf_draft_end(struct sf_draft *draft, enum sf_status status, struct sf_error *error)
{
    if (status == SF_OK && !draft->skips_syncs && sf_fs.sync(draft->fd) != 0)
        status = SF_FAIL_ERRNO(error, "cannot sync %s", draft->path);
    if (sf_fs.close(draft->fd) != 0 && status == SF_OK)
        status = SF_FAIL_ERRNO(error, "cannot close %s", draft->path);
    if (status == SF_OK && sf_fs.rename(draft->temporary, draft->path) != 0)
        status = SF_FAIL_ERRNO(error, "cannot put %s in place", draft->path);

    if (status != SF_OK)
        sf_fs.unlink(draft->temporary);
    else if (!draft->skips_syncs && !sf_file_sync_name(draft->path))
        status = SF_FAIL_ERRNO(error, "cannot sync the directory of %s", draft->path);
    return status;
}
