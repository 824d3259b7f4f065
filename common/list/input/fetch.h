/* Downloads lists side by side with libcurl, each into a file that has no name. */
#ifndef SF_INPUT_FETCH_H
#define SF_INPUT_FETCH_H

#include "common/list/input/temporary.h"

#include <sys/queue.h>

#define SF_FETCH_LIMIT_DEFAULT (UINT64_C(1) << 30)
enum { SF_FETCH_TIMEOUT_DEFAULT = 5 * 60, SF_FETCH_TIMEOUT_MAX = 24 * 60 * 60 };
enum { SF_FETCHES_AT_ONCE = 256 }; /* or a quarter of the descriptors that the process may have */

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
    int fd;          /* the body, as it was sent, for the caller to close; or -1 */
    uint64_t digest; /* its XXH3 */
    struct sf_validators validators;
    bool is_unframed; /* only the connection's close ended the body, so it may be cut short */

    /* After a failure: */
    bool is_futile;       /* to ask again soon would get the same */
    uint64_t retry_after; /* the seconds that the server wants before that, or 0 */
};

/* One download. It is the caller's, and must stay in place while it is pending. */
struct sf_fetch {
    /* Read only by sf_downloader_add. With `known`, which may be NULL, the request is conditional,
     * and gives no body if the list has not changed. */
    const char *url;
    const struct sf_fetch_options *options;
    const struct sf_validators *known;

    /* The outcome. No message holds the URL or a header. */
    struct sf_download download;
    enum sf_status status;
    struct sf_error error;

    /* The downloader's own. */
    bool is_pending; /* it was added, and has been neither given out nor cancelled */
    struct sf_fetch_transfer *transfer;
    TAILQ_ENTRY(sf_fetch) link;
};

/* For one thread at a time. Downloads advance only within sf_downloader_next, but their time limits
 * run on outside it. */
struct sf_downloader;

enum sf_status sf_downloader_new(struct sf_downloader **made, struct sf_error *error);
/* Cancels what is pending. It may be NULL. */
void sf_downloader_free(struct sf_downloader *downloader);

/* Queues a fetch, whose time limit counts from its start. If an unfinished one asks for the same,
 * they share a transfer, and each gets a descriptor with its own offset, to read from. */
void sf_downloader_add(struct sf_downloader *downloader, struct sf_fetch *fetch);
/* Gives out a fetch that has its outcome, or NULL after at most that wait. */
struct sf_fetch *sf_downloader_next(struct sf_downloader *downloader, unsigned wait_ms);
/* The fetch gets no outcome. Does nothing if it is not pending. */
void sf_downloader_cancel(struct sf_downloader *downloader, struct sf_fetch *fetch);

/* These two are for any thread. The first ends the present wait, or else the next. */
void sf_downloader_wake(struct sf_downloader *downloader);
uint64_t sf_downloader_bytes(const struct sf_downloader *downloader); /* received so far */

/* Gives each of these fetches its outcome. It fails, and leaves no body open, only if it cannot
 * start or if `watch` stops it. */
enum sf_status sf_fetch_all(struct sf_fetch *fetches, size_t n, const struct sf_watch *watch,
                            struct sf_error *error);

/* The same for one, whose failure is the call's. */
enum sf_status sf_fetch(const char *url, struct sf_fetch_options options,
                        const struct sf_validators *known, const struct sf_watch *watch,
                        struct sf_download *download, struct sf_error *error);

#endif
