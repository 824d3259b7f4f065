/* Preloaded into a daemon: fsync fails while its working directory has a file named syncs-fail. */
#include <errno.h>
#include <sys/syscall.h>
#include <unistd.h>

__attribute__((visibility("default"))) int fsync(int fd)
{
    if (access("syncs-fail", F_OK) != 0)
        return (int)syscall(SYS_fsync, fd);
    errno = EIO;
    return -1;
}
