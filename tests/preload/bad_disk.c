/* Preloaded into a daemon: see bad_disk.h. Sockets, pipes and standard error are left alone. */
#undef _FILE_OFFSET_BITS /* it would rename the calls that are defined here */
#include "tests/preload/bad_disk.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

static struct bad_disk *disk;

__attribute__((constructor)) static void map_controls(void)
{
    const char *path = getenv("SF_BAD_DISK");
    int fd = path != NULL ? open(path, O_RDWR) : -1;
    disk = mmap(NULL, sizeof *disk, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (disk == MAP_FAILED) {
        perror("bad_disk.so cannot map the file that SF_BAD_DISK names");
        _exit(EXIT_FAILURE);
    }
    close(fd);
}

/* False, at once, if `fd` is not on the disk. */
static bool wait_for_disk(int fd)
{
    struct stat status;
    if (disk == NULL || fd <= STDERR_FILENO || fstat(fd, &status) != 0 ||
        !(S_ISREG(status.st_mode) || S_ISDIR(status.st_mode)))
        return false;
    uint64_t call = ++disk->calls;
    for (uint64_t from; (from = disk->stuck_from) != 0 && call >= from;)
        usleep(1000);
    uint64_t delay = disk->delay;
    struct timespec left = {(time_t)(delay / 1000000), (long)(delay % 1000000) * 1000};
    while (delay > 0 && nanosleep(&left, &left) != 0)
        continue;
    return true;
}

static bool is_log(int fd)
{
    char link[32];
    char path[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    const char *name = readlink(link, path, sizeof path - 1) > 0 ? strrchr(path, '/') : NULL;
    return name != NULL && strncmp(name, "/log-", 5) == 0;
}

/* Every kind of write comes here. An offset of -1 is the file's own. */
static ssize_t write_parts(int fd, const struct iovec *parts, int count, off_t offset)
{
    static _Atomic uint64_t writes;
    static _Thread_local bool cut_short;
    struct iovec half;
    if (wait_for_disk(fd) && count > 0) {
        uint64_t every = disk->fail_every;
        uint64_t nth = ++writes;
        disk->log_writes += is_log(fd);
        bool full = every > 0 && (cut_short || nth % every == 0);
        /* A disk may fill up in the middle of a write. The error then comes with the next. */
        cut_short = full && !cut_short && nth / every % 2 == 0 && parts->iov_len > 1;
        if (cut_short) {
            half = (struct iovec){parts->iov_base, parts->iov_len / 2};
            parts = &half;
            count = 1;
        } else if (full) {
            errno = ENOSPC;
            return -1;
        }
    }
    return offset == -1 ? syscall(SYS_writev, fd, parts, count)
                        : syscall(SYS_pwritev, fd, parts, count, offset, 0L);
}

/* The C library's declarations have reserved names for the parameters. */
/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */

ssize_t write(int fd, const void *bytes, size_t length)
{
    return write_parts(fd, &(struct iovec){(void *)bytes, length}, 1, -1);
}

ssize_t pwrite(int fd, const void *bytes, size_t length, off_t offset)
{
    return write_parts(fd, &(struct iovec){(void *)bytes, length}, 1, offset);
}

ssize_t writev(int fd, const struct iovec *parts, int count)
{
    return write_parts(fd, parts, count, -1);
}

ssize_t pwritev(int fd, const struct iovec *parts, int count, off_t offset)
{
    return write_parts(fd, parts, count, offset);
}

int fsync(int fd)
{
    wait_for_disk(fd);
    return (int)syscall(SYS_fsync, fd);
}

int fdatasync(int fd)
{
    wait_for_disk(fd);
    return (int)syscall(SYS_fdatasync, fd);
}

int ftruncate(int fd, off_t length)
{
    wait_for_disk(fd);
    return (int)syscall(SYS_ftruncate, fd, length);
}

int fallocate(int fd, int mode, off_t offset, off_t length)
{
    wait_for_disk(fd);
    return (int)syscall(SYS_fallocate, fd, mode, offset, length);
}

int posix_fallocate(int fd, off_t offset, off_t length)
{
    return fallocate(fd, 0, offset, length) == 0 ? 0 : errno;
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

_Static_assert(sizeof(off_t) == sizeof(off64_t), "the calls that end in 64 are the same calls");
#define ALSO_AS_64(call) __typeof__(call##64) call##64 __attribute__((alias(#call)))
ALSO_AS_64(pwrite);
ALSO_AS_64(pwritev);
ALSO_AS_64(ftruncate);
ALSO_AS_64(fallocate);
ALSO_AS_64(posix_fallocate);
