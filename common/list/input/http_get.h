/* The HTTP requests that get one URL: the first, and one for each redirect. The downloader runs
 * them. */
#ifndef SF_INPUT_HTTP_GET_H
#define SF_INPUT_HTTP_GET_H

#include "common/list/input/fetch.h"
#include "common/list/input/libcurl.h"

#include <stdatomic.h>
#include <time.h>
#include <xxhash.h>

struct sf_http_get {
    /* Start with these, and with `download.fd` at -1. */
    const char *url;
    struct sf_fetch_options options; /* whose limits are not 0 */
    struct sf_validators known;      /* all empty, for a request with no condition */
    _Atomic uint64_t *received;      /* counts every byte that comes */

    /* The outcome. */
    struct sf_download download;
    enum sf_status status;
    struct sf_error error;

    CURL *easy; /* the request to run */
    struct curl_slist *headers;
    char *moved_to; /* by the latest redirect, or NULL */
    unsigned redirects;
    bool is_abroad; /* one of them led to another scheme, host or port */
    bool is_afresh; /* `known` has proved to be another URL's */
    uint64_t deadline;
    struct {
        struct sf_validators validators;
        char date[sizeof((struct sf_validators *)NULL)->modified];
        bool is_framed, has_location, has_foreign_coding;
        uint64_t bytes;
    } response;
    XXH3_state_t *digest;
    char detail[CURL_ERROR_SIZE];
};

/* The clock of deadlines. */
static inline uint64_t sf_milliseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

/* Each returns true if there is a request to run, and false if the outcome is known. */
bool sf_http_get_begin(struct sf_http_get *get);
bool sf_http_get_continue(struct sf_http_get *get, CURLcode result);

/* Frees all but the outcome, at any stage. It keeps the body only if `status` is SF_OK. */
void sf_http_get_end(struct sf_http_get *get);

#endif
