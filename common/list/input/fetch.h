/* Downloads a list with libcurl, into a file that has no name. */
#ifndef SF_INPUT_FETCH_H
#define SF_INPUT_FETCH_H

#include "common/base/watch.h"

#define SF_FETCH_LIMIT_DEFAULT (UINT64_C(1) << 30)
enum { SF_FETCH_TIMEOUT_DEFAULT = 5 * 60, SF_FETCH_TIMEOUT_MAX = 24 * 60 * 60 };

/* 0 is the default. */
struct sf_fetch_limits {
    uint64_t bytes, seconds;
};

/* What identifies one version of a list to its server. Either may be empty. */
struct sf_validators {
    char etag[200], modified[56];
};

/* *fd receives the body, for the caller to close. With `validators`, which may be NULL, the request
 * is conditional: *fd is -1 if the list has not changed, and otherwise they are updated. `watch` is
 * asked many times a second. No message holds the URL. */
enum sf_status sf_fetch(const char *url, struct sf_fetch_limits limits,
                        struct sf_validators *validators, const struct sf_watch *watch, int *fd,
                        struct sf_error *error);

/* Opens an empty file in $TMPDIR or /tmp, which goes when it is closed. */
enum sf_status sf_temporary_open(int *fd, struct sf_error *error);

#endif
