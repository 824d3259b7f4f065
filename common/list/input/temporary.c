#include "common/list/input/temporary.h"

#include "common/base/file.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum sf_status sf_temporary_open(int *fd, struct sf_error *error)
{
    const char *directory = getenv("TMPDIR");
    if (directory == NULL || directory[0] == '\0')
        directory = "/tmp";
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/sepfilter-XXXXXX", directory);
    *fd = mkostemp(path, O_CLOEXEC);
    if (*fd >= 0 && unlink(path) == 0)
        return SF_OK;
    sf_error_set_errno(error, "cannot make a temporary file in %s", directory);
    if (*fd >= 0)
        sf_fs.close(*fd);
    *fd = -1;
    return SF_IO;
}
