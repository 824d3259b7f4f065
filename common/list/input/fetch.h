/* Downloads a list with libcurl, into a file that has no name. */
#ifndef SF_INPUT_FETCH_H
#define SF_INPUT_FETCH_H

#include "common/base/error.h"

#define SF_FETCH_LIMIT_DEFAULT (UINT64_C(1) << 30)
enum { SF_FETCH_TIMEOUT_DEFAULT = 5 * 60, SF_FETCH_TIMEOUT_MAX = 24 * 60 * 60 };

struct sf_fetch_options {
    uint64_t bytes, seconds; /* limits; 0 is the default */
    /* "NAME: VALUE" lines, parted by LF. They go only to the URL's own scheme, host and port. */
    char headers[2048];
};

/* What identifies one version of a list to its server. Either text may be empty. */
struct sf_validators {
    char etag[200], modified[56];
    uint64_t url; /* a hash of the URL that gave them, at the end of any redirects */
};

struct sf_download {
    int fd; /* the body, as it was sent, for the caller to close; or -1 */
    struct sf_validators validators;
    bool is_unframed; /* only the connection's close ended the body, so it may be cut short */

    /* After a failure: */
    bool is_futile;       /* to ask again soon would get the same */
    uint64_t retry_after; /* the seconds that the server wants before that, or 0 */
};

/* With `known`, which may be NULL, the request is conditional, and gives no body if the list has
 * not changed. `watch` is asked at least once a second. No message holds the URL. */
enum sf_status sf_fetch(const char *url, struct sf_fetch_options limits,
                        const struct sf_validators *known, const struct sf_watch *watch,
                        struct sf_download *download, struct sf_error *error);

/* Opens an empty file in $TMPDIR or /tmp, which goes when it is closed. */
enum sf_status sf_temporary_open(int *fd, struct sf_error *error);

#endif
