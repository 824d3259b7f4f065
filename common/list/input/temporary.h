/* Files that have no name. */
#ifndef SF_INPUT_TEMPORARY_H
#define SF_INPUT_TEMPORARY_H

#include "common/base/error.h"

/* Opens an empty file in $TMPDIR or /tmp, which goes when it is closed. */
enum sf_status sf_temporary_open(int *fd, struct sf_error *error);

#endif
