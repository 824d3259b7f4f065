/* A download is one blocking call of libcurl, whose callbacks note the headers, write the body to
 * the file and ask the watch. The first of them to fail leaves its status, and ends the transfer.
 */
#include "common/list/input/fetch.h"

#include "common/base/error.h"
#include "common/base/file.h"
#include "common/list/text.h"

#define CURL_DISABLE_DEPRECATION /* of CURLOPT_PROTOCOLS, whose successor needs libcurl 7.85 */
#include <curl/curl.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>
#include <xxhash.h>

enum { CONNECT_SECONDS = 30, STALL_SECONDS = 60, REDIRECTS_MAX = 10 };

/* ---- libcurl is loaded at the first download: it brings some thirty libraries, which would slow
 * the start of every program and swell its memory. ---- */

#define LIBCURL "libcurl.so.4"
/* clang-format off */
#define CURL_CALLS(X) \
    X(global_init) X(slist_append) X(slist_free_all) \
    X(easy_init) X(easy_setopt) X(easy_perform) X(easy_getinfo) X(easy_strerror) X(easy_cleanup)
/* clang-format on */

#define DECLARE(name) __typeof__(curl_##name) *(name);
static struct {
    CURL_CALLS(DECLARE)
    bool ready;
} curl;

static void load_libcurl(void)
{
    void *library = dlopen(LIBCURL, RTLD_NOW);
    bool whole = library != NULL;
#define FIND(name) whole = whole && (*(void **)&curl.name = dlsym(library, "curl_" #name)) != NULL;
    CURL_CALLS(FIND)
    curl.ready = whole && curl.global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK;
}

/* ---- One transfer ---- */

/* The list's reader unpacks these: libcurl would take a stream that is cut short as whole. */
#define CODINGS "gzip, zstd"

struct transfer {
    CURL *easy;
    const struct sf_watch *watch;
    struct curl_slist *conditions;
    struct sf_fetch_options limits;
    struct sf_download *download;
    uint64_t bytes;
    struct {
        struct sf_validators validators;
        char date[sizeof((struct sf_validators *)NULL)->modified];
        bool is_framed, has_foreign_coding;
    } response;            /* the latest */
    enum sf_status status; /* of a callback that ended the transfer */
    struct sf_error *error;
    char detail[CURL_ERROR_SIZE];
};

static long response_code(const struct transfer *transfer)
{
    long code = 0;
    curl.easy_getinfo(transfer->easy, CURLINFO_RESPONSE_CODE, &code);
    return code;
}

static enum sf_status over_limit(const struct transfer *transfer)
{
    transfer->download->is_futile = true;
    return SF_FAIL(transfer->error, SF_IO, "the download is over fetch-limit, %" PRIu64 " bytes",
                   transfer->limits.bytes);
}

static enum sf_status unwanted_response(const struct transfer *transfer)
{
    long code = response_code(transfer);
    curl_off_t seconds = 0;
    curl.easy_getinfo(transfer->easy, CURLINFO_RETRY_AFTER, &seconds);
    transfer->download->retry_after = (uint64_t)SF_MAX(seconds, 0);
    transfer->download->is_futile = code == 403 || code == 429 || code == 200;
    if (code == 200)
        return SF_FAIL(transfer->error, SF_IO,
                       "the server sent a Content-Encoding other than " CODINGS);
    return SF_FAIL(transfer->error, SF_IO, "the server answered with HTTP status %ld", code);
}

static size_t on_body(char *bytes, size_t size, size_t count, void *context)
{
    struct transfer *transfer = context;
    transfer->bytes += size * count;
    if (response_code(transfer) != 200 || transfer->response.has_foreign_coding)
        transfer->status = unwanted_response(transfer);
    else if (transfer->bytes > transfer->limits.bytes)
        transfer->status = over_limit(transfer);
    else if (!sf_file_write(transfer->download->fd, (struct sf_span){bytes, size * count}))
        transfer->status =
            SF_FAIL_ERRNO(transfer->error, "cannot write the download to a temporary file");
    return transfer->status == SF_OK ? size * count : 0;
}

/* libcurl calls this at least once a second, also while it resolves a name or connects. */
static int on_progress(void *context, curl_off_t down_total, curl_off_t down, curl_off_t up_total,
                       curl_off_t up)
{
    (void)down_total, (void)down, (void)up_total, (void)up;
    struct transfer *transfer = context;
    if (transfer->status == SF_OK)
        transfer->status = sf_watch_check(transfer->watch, transfer->error);
    return transfer->status != SF_OK;
}

/* A value is sent back as it came, so one that is not plain text is dropped. */
static void keep_header(struct sf_span value, char *field, size_t size)
{
    bool plain = true;
    for (size_t i = 0; i < value.len; i++)
        plain &= value.ptr[i] >= ' ' && value.ptr[i] < 0x7f;
    if (!plain || !sf_span_terminate(value, field, size))
        field[0] = '\0';
}

static size_t on_header(char *bytes, size_t size, size_t count, void *context)
{
    struct transfer *transfer = context;
    static const char *const codings[] = {"gzip", "x-gzip", "zstd", "identity", "none", "", NULL};
    struct sf_validators *validators = &transfer->response.validators;
    struct sf_span line = {bytes, size * count}, name, value;
    while (line.len > 0 && (line.ptr[line.len - 1] == '\n' || line.ptr[line.len - 1] == '\r'))
        line.len--;
    if (sf_text_starts(line, "HTTP/")) { /* all so far was a redirect's */
        memset(&transfer->response, 0, sizeof transfer->response);
        transfer->response.is_framed = !sf_text_starts(line, "HTTP/1");
    }
    if (!sf_span_cut(line, ':', &name, &value))
        return size * count;
    value = sf_span_trim(value);
    if (sf_span_is(name, "ETag"))
        keep_header(value, validators->etag, sizeof validators->etag);
    else if (sf_span_is(name, "Last-Modified"))
        keep_header(value, validators->modified, sizeof validators->modified);
    else if (sf_span_is(name, "Date"))
        keep_header(value, transfer->response.date, sizeof transfer->response.date);
    else if (sf_span_is(name, "Content-Encoding"))
        transfer->response.has_foreign_coding |= sf_parse_choice(value, codings) < 0;
    else if (sf_span_is(name, "Content-Length") || sf_span_is(name, "Transfer-Encoding"))
        transfer->response.is_framed = true;
    return size * count;
}

static bool add_condition(struct transfer *transfer, const char *name, const char *value)
{
    if (value[0] == '\0')
        return true;
    char line[sizeof(struct sf_validators)];
    snprintf(line, sizeof line, "%s: %s", name, value);
    struct curl_slist *longer = curl.slist_append(transfer->conditions, line);
    if (longer != NULL)
        transfer->conditions = longer;
    return longer != NULL;
}

#define SET(option, value) (curl.easy_setopt(transfer->easy, CURLOPT_##option, value) == CURLE_OK)

static const char *path_in(const char *variable)
{
    const char *value = getenv(variable);
    return value != NULL && value[0] != '\0' ? value : NULL;
}

/* The variables that the curl program reads. Its library reads only those for proxies. */
static bool choose_authorities(const struct transfer *transfer)
{
    const char *bundle = path_in("CURL_CA_BUNDLE"), *directory = path_in("SSL_CERT_DIR");
    if (bundle == NULL)
        bundle = path_in("SSL_CERT_FILE");
    return (bundle == NULL || SET(CAINFO, bundle)) && (directory == NULL || SET(CAPATH, directory));
}

static bool set_up(struct transfer *transfer, const char *url)
{
    /* A list that is asked for over TLS never comes without it. */
    bool is_secure = sf_text_starts_any(sf_span_of(url), (const char *const[]){"https:", NULL});
    long protocols = CURLPROTO_HTTPS | (is_secure ? 0 : CURLPROTO_HTTP);
#if CURL_AT_LEAST_VERSION(7, 87, 0)
    (void)SET(QUICK_EXIT, 1L); /* once stopped, do not wait for a name lookup that hangs */
#endif
    return SET(PROTOCOLS, protocols) && choose_authorities(transfer) && SET(URL, url) &&
           SET(NOSIGNAL, 1L) && SET(USERAGENT, "sepfilter/" SF_VERSION) &&
           SET(ACCEPT_ENCODING, CODINGS) && SET(HTTP_CONTENT_DECODING, 0L) &&
           SET(HTTPHEADER, transfer->conditions) && SET(FOLLOWLOCATION, 1L) &&
           SET(MAXREDIRS, (long)REDIRECTS_MAX) && SET(CONNECTTIMEOUT, (long)CONNECT_SECONDS) &&
           SET(TIMEOUT, (long)transfer->limits.seconds) && SET(LOW_SPEED_LIMIT, 1L) &&
           SET(LOW_SPEED_TIME, (long)STALL_SECONDS) &&
           SET(MAXFILESIZE_LARGE, (curl_off_t)SF_MIN(transfer->limits.bytes, INT64_MAX)) &&
           SET(ERRORBUFFER, transfer->detail) && SET(WRITEFUNCTION, on_body) &&
           SET(WRITEDATA, transfer) && SET(HEADERFUNCTION, on_header) &&
           SET(HEADERDATA, transfer) && SET(XFERINFOFUNCTION, on_progress) &&
           SET(XFERINFODATA, transfer) && SET(NOPROGRESS, 0L);
}

static enum sf_status explain_result(const struct transfer *transfer, CURLcode result)
{
    struct sf_error *error = transfer->error;
    const char *cause = curl.easy_strerror(result);
    switch (result) {
    case CURLE_FILESIZE_EXCEEDED:
        return over_limit(transfer);
    case CURLE_UNSUPPORTED_PROTOCOL:
        return SF_FAIL(error, SF_IO,
                       "it redirects from https to http, or to a URL that is not http or https");
    case CURLE_TOO_MANY_REDIRECTS:
        return SF_FAIL(error, SF_IO, "it redirects over %d times", REDIRECTS_MAX);
    case CURLE_PARTIAL_FILE:
        return SF_FAIL(error, SF_IO, "the download was cut short after %" PRIu64 " bytes",
                       transfer->bytes);
    case CURLE_OPERATION_TIMEDOUT:
        return SF_FAIL(error, SF_IO, "the download timed out (fetch-timeout is %" PRIu64 "s): %s",
                       transfer->limits.seconds, sf_quote(sf_span_of(transfer->detail)).text);
    case CURLE_COULDNT_CONNECT:
    case CURLE_PEER_FAILED_VERIFICATION:
    case CURLE_SSL_CONNECT_ERROR:
        /* The details of other failures may quote a URL or a proxy's password. */
        return SF_FAIL(error, SF_IO, "cannot download it: %s: %s", cause,
                       sf_quote(sf_span_of(transfer->detail)).text);
    default:
        return SF_FAIL(error, SF_IO, "cannot download it: %s", cause);
    }
}

static enum sf_status request(struct transfer *transfer, const char *url,
                              const struct sf_validators *known)
{
    struct sf_download *download = transfer->download;
    if (transfer->easy == NULL ||
        (known != NULL && !(add_condition(transfer, "If-None-Match", known->etag) &&
                            add_condition(transfer, "If-Modified-Since", known->modified))))
        return sf_explain(transfer->error, SF_NO_MEMORY);
    if (!set_up(transfer, url))
        return SF_FAIL(transfer->error, SF_IO, "libcurl does not take the settings of a download");
    CURLcode result = curl.easy_perform(transfer->easy);
    if (transfer->status != SF_OK)
        return transfer->status;
    if (result != CURLE_OK)
        return explain_result(transfer, result);
    if (response_code(transfer) != 200 &&
        (response_code(transfer) != 304 || transfer->conditions == NULL))
        return unwanted_response(transfer);
    if (lseek(download->fd, 0, SEEK_SET) != 0)
        return SF_FAIL_ERRNO(transfer->error, "cannot read the download");

    const char *last = NULL;
    curl.easy_getinfo(transfer->easy, CURLINFO_EFFECTIVE_URL, &last);
    download->validators = transfer->response.validators;
    download->validators.url = last != NULL ? XXH3_64bits(last, strlen(last)) : 0;
    download->is_unframed = !transfer->response.is_framed;
    /* A list that changed in the second of its download may change again within it. */
    if (strcmp(download->validators.modified, transfer->response.date) == 0)
        download->validators.modified[0] = '\0';
    return SF_OK;
}

static enum sf_status fetch_once(const char *url, struct sf_fetch_options limits,
                                 const struct sf_validators *known, const struct sf_watch *watch,
                                 struct sf_download *download, struct sf_error *error)
{
    enum sf_status status = sf_temporary_open(&download->fd, error);
    if (status != SF_OK)
        return status;
    struct transfer transfer = {
        .easy = curl.easy_init(),
        .watch = watch,
        .limits = {.bytes = limits.bytes > 0 ? limits.bytes : SF_FETCH_LIMIT_DEFAULT,
                   .seconds = limits.seconds > 0 ? limits.seconds : SF_FETCH_TIMEOUT_DEFAULT},
        .download = download,
        .error = error};
    status = request(&transfer, url, known);
    if (status != SF_OK || response_code(&transfer) != 200) {
        sf_fs.close(download->fd);
        download->fd = -1;
    }
    curl.easy_cleanup(transfer.easy);
    curl.slist_free_all(transfer.conditions);
    return status;
}

enum sf_status sf_fetch(const char *url, struct sf_fetch_options limits,
                        const struct sf_validators *known, const struct sf_watch *watch,
                        struct sf_download *download, struct sf_error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    *download = (struct sf_download){.fd = -1};
    if (pthread_once(&once, load_libcurl) != 0 || !curl.ready)
        return SF_FAIL(error, SF_IO, "a list by URL needs " LIBCURL ", which cannot be loaded");
    enum sf_status status = fetch_once(url, limits, known, watch, download, error);
    /* Validators say nothing of another URL, and the redirects may lead elsewhere by now. */
    if (status == SF_OK && known != NULL && download->fd < 0 &&
        download->validators.url != known->url)
        status = fetch_once(url, limits, NULL, watch, download, error);
    return status;
}

enum sf_status sf_temporary_open(int *fd, struct sf_error *error)
{
    const char *directory = path_in("TMPDIR");
    if (directory == NULL)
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
