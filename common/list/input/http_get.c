/* libcurl's callbacks note the headers and write the body to the file. The first of them to fail
 * leaves its status, and ends the request. Redirects are followed here, since libcurl would send a
 * list's own headers to every host on the way. */
#include "common/list/input/http_get.h"

#include "common/base/file.h"
#include "common/list/text.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

enum { CONNECT_SECONDS = 30, STALL_SECONDS = 60, REDIRECTS_MAX = 10 };

/* The list's reader unpacks these: libcurl would take a stream that is cut short as whole. */
#define CODINGS "gzip, zstd"

/* ---- The response ---- */

static long response_code(const struct sf_http_get *get)
{
    long code = 0;
    sf_curl.easy_getinfo(get->easy, CURLINFO_RESPONSE_CODE, &code);
    return code;
}

static enum sf_status over_limit(struct sf_http_get *get)
{
    get->download.is_futile = true;
    return SF_FAIL(&get->error, SF_IO, "the download is over fetch-limit, %" PRIu64 " bytes",
                   get->options.bytes);
}

static enum sf_status unwanted_response(struct sf_http_get *get)
{
    long code = response_code(get);
    curl_off_t seconds = 0;
    sf_curl.easy_getinfo(get->easy, CURLINFO_RETRY_AFTER, &seconds);
    get->download.retry_after = (uint64_t)SF_MAX(seconds, 0);
    get->download.is_futile = code == 403 || code == 429 || code == 200;
    if (code == 200)
        return SF_FAIL(&get->error, SF_IO,
                       "the server sent a Content-Encoding other than " CODINGS);
    return SF_FAIL(&get->error, SF_IO, "the server answered with HTTP status %ld", code);
}

static bool is_redirect(const struct sf_http_get *get)
{
    return get->response.has_location && response_code(get) / 100 == 3;
}

static enum sf_status open_body(struct sf_http_get *get)
{
    if (get->download.fd >= 0)
        return SF_OK;
    get->digest = XXH3_createState();
    if (get->digest == NULL || XXH3_64bits_reset(get->digest) != XXH_OK)
        return sf_explain(&get->error, SF_NO_MEMORY);
    return sf_temporary_open(&get->download.fd, &get->error);
}

static enum sf_status add_to_body(struct sf_http_get *get, struct sf_span bytes)
{
    get->response.bytes += bytes.len;
    if (response_code(get) != 200 || get->response.has_foreign_coding)
        return unwanted_response(get);
    if (get->response.bytes > get->options.bytes)
        return over_limit(get);
    enum sf_status status = open_body(get);
    if (status != SF_OK)
        return status;
    if (!sf_file_write(get->download.fd, bytes))
        return SF_FAIL_ERRNO(&get->error, "cannot write the download to a temporary file");
    XXH3_64bits_update(get->digest, bytes.ptr, bytes.len);
    return SF_OK;
}

static size_t on_body(char *bytes, size_t size, size_t count, void *context)
{
    struct sf_http_get *get = context;
    *get->received += size * count;
    if (!is_redirect(get))
        get->status = add_to_body(get, (struct sf_span){bytes, size * count});
    return get->status == SF_OK ? size * count : 0;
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
    struct sf_http_get *get = context;
    static const char *const codings[] = {"gzip", "x-gzip", "zstd", "identity", "none", "", NULL};
    struct sf_validators *validators = &get->response.validators;
    struct sf_span line = {bytes, size * count}, name, value;
    *get->received += line.len;
    while (line.len > 0 && (line.ptr[line.len - 1] == '\n' || line.ptr[line.len - 1] == '\r'))
        line.len--;
    if (sf_text_starts(line, "HTTP/")) { /* all so far was a proxy's, or an interim answer */
        memset(&get->response, 0, sizeof get->response);
        get->response.is_framed = !sf_text_starts(line, "HTTP/1");
    }
    if (!sf_span_cut(line, ':', &name, &value))
        return size * count;
    value = sf_span_trim(value);
    if (sf_span_is(name, "ETag"))
        keep_header(value, validators->etag, sizeof validators->etag);
    else if (sf_span_is(name, "Last-Modified"))
        keep_header(value, validators->modified, sizeof validators->modified);
    else if (sf_span_is(name, "Date"))
        keep_header(value, get->response.date, sizeof get->response.date);
    else if (sf_span_is(name, "Location"))
        get->response.has_location |= value.len > 0;
    else if (sf_span_is(name, "Content-Encoding"))
        get->response.has_foreign_coding |= sf_parse_choice(value, codings) < 0;
    else if (sf_span_is(name, "Content-Length") || sf_span_is(name, "Transfer-Encoding"))
        get->response.is_framed = true;
    return size * count;
}

/* ---- The request ---- */

static bool is_conditional(const struct sf_http_get *get)
{
    return !get->is_afresh && (get->known.etag[0] != '\0' || get->known.modified[0] != '\0');
}

/* Adds no header if `rest` is empty. */
static bool add_header(struct sf_http_get *get, const char *start, struct sf_span rest)
{
    if (rest.len == 0)
        return true;
    char line[sizeof get->options.headers];
    snprintf(line, sizeof line, "%s%.*s", start, (int)rest.len, rest.ptr);
    struct curl_slist *longer = sf_curl.slist_append(get->headers, line);
    if (longer != NULL)
        get->headers = longer;
    return longer != NULL;
}

static bool add_headers(struct sf_http_get *get)
{
    struct sf_span own = sf_span_of(get->is_abroad ? "" : get->options.headers), line;
    while (sf_span_cut(own, '\n', &line, &own))
        if (!add_header(get, "", line))
            return false;
    return add_header(get, "", own) &&
           (!is_conditional(get) ||
            (add_header(get, "If-None-Match: ", sf_span_of(get->known.etag)) &&
             add_header(get, "If-Modified-Since: ", sf_span_of(get->known.modified))));
}

#define SET(option, value) (sf_curl.easy_setopt(get->easy, CURLOPT_##option, value) == CURLE_OK)

static const char *path_in(const char *variable)
{
    const char *value = getenv(variable);
    return value != NULL && value[0] != '\0' ? value : NULL;
}

/* The variables that the curl program reads. Its library reads only those for proxies. */
static bool choose_authorities(const struct sf_http_get *get)
{
    const char *bundle = path_in("CURL_CA_BUNDLE"), *directory = path_in("SSL_CERT_DIR");
    if (bundle == NULL)
        bundle = path_in("SSL_CERT_FILE");
    return (bundle == NULL || SET(CAINFO, bundle)) && (directory == NULL || SET(CAPATH, directory));
}

static bool set_up(struct sf_http_get *get)
{
    /* A list that is asked for over TLS never comes without it. */
    bool is_secure =
        sf_text_starts_any(sf_span_of(get->url), (const char *const[]){"https:", NULL});
    long protocols = CURLPROTO_HTTPS | (is_secure ? 0 : CURLPROTO_HTTP);
    uint64_t now = sf_milliseconds(), left = get->deadline > now ? get->deadline - now : 1;
#if CURL_AT_LEAST_VERSION(7, 87, 0)
    (void)SET(QUICK_EXIT, 1L); /* once stopped, do not wait for a name lookup that hangs */
#endif
    /* No connection is shared: one that hangs would hold up other lists. */
    return SET(PROTOCOLS, protocols) && choose_authorities(get) &&
           SET(URL, get->moved_to != NULL ? get->moved_to : get->url) && SET(PRIVATE, get) &&
           SET(FRESH_CONNECT, 1L) && SET(FORBID_REUSE, 1L) && SET(NOSIGNAL, 1L) &&
           SET(USERAGENT, "sepfilter/" SF_VERSION) && SET(ACCEPT_ENCODING, CODINGS) &&
           SET(HTTP_CONTENT_DECODING, 0L) && SET(HTTPHEADER, get->headers) &&
           SET(CONNECTTIMEOUT, (long)CONNECT_SECONDS) && SET(TIMEOUT_MS, (long)left) &&
           SET(LOW_SPEED_LIMIT, 1L) && SET(LOW_SPEED_TIME, (long)STALL_SECONDS) &&
           SET(MAXFILESIZE_LARGE, (curl_off_t)SF_MIN(get->options.bytes, INT64_MAX)) &&
           SET(ERRORBUFFER, get->detail) && SET(WRITEFUNCTION, on_body) && SET(WRITEDATA, get) &&
           SET(HEADERFUNCTION, on_header) && SET(HEADERDATA, get);
}

static void drop_request(struct sf_http_get *get)
{
    if (get->easy != NULL) {
        sf_curl.easy_cleanup(get->easy);
        sf_curl.slist_free_all(get->headers);
    }
    get->easy = NULL;
    get->headers = NULL;
}

static bool make_request(struct sf_http_get *get)
{
    drop_request(get);
    memset(&get->response, 0, sizeof get->response);
    get->easy = sf_curl.easy_init();
    if (get->easy == NULL || !add_headers(get))
        get->status = sf_explain(&get->error, SF_NO_MEMORY);
    else if (!set_up(get))
        get->status =
            SF_FAIL(&get->error, SF_IO, "libcurl does not take the settings of a download");
    return get->status == SF_OK;
}

static enum sf_status explain_result(struct sf_http_get *get, CURLcode result)
{
    struct sf_error *error = &get->error;
    const char *cause = sf_curl.easy_strerror(result);
    switch (result) {
    case CURLE_FILESIZE_EXCEEDED:
        return over_limit(get);
    case CURLE_UNSUPPORTED_PROTOCOL:
        return SF_FAIL(error, SF_IO,
                       "it redirects from https to http, or to a URL that is not http or https");
    case CURLE_TOO_MANY_REDIRECTS:
        return SF_FAIL(error, SF_IO, "it redirects over %d times", REDIRECTS_MAX);
    case CURLE_PARTIAL_FILE:
        return SF_FAIL(error, SF_IO, "the download was cut short after %" PRIu64 " bytes",
                       get->response.bytes);
    case CURLE_OPERATION_TIMEDOUT:
        return SF_FAIL(error, SF_IO, "the download timed out (fetch-timeout is %" PRIu64 "s): %s",
                       get->options.seconds, sf_quote(sf_span_of(get->detail)).text);
    case CURLE_COULDNT_CONNECT:
    case CURLE_PEER_FAILED_VERIFICATION:
    case CURLE_SSL_CONNECT_ERROR:
        /* The details of other failures may quote a URL or a proxy's password. */
        return SF_FAIL(error, SF_IO, "cannot download it: %s: %s", cause,
                       sf_quote(sf_span_of(get->detail)).text);
    default:
        return SF_FAIL(error, SF_IO, "cannot download it: %s", cause);
    }
}

/* ---- Redirects ---- */

#ifndef CURLU_ALLOW_SPACE /* which libcurl allowed unasked before 7.78 */
#define CURLU_ALLOW_SPACE 0
#endif

static bool have_same(CURLU *a, CURLU *b, CURLUPart part)
{
    char *left = NULL, *right = NULL;
    bool same = sf_curl.url_get(a, part, &left, CURLU_DEFAULT_PORT) == CURLUE_OK &&
                sf_curl.url_get(b, part, &right, CURLU_DEFAULT_PORT) == CURLUE_OK &&
                sf_span_is(sf_span_of(left), right);
    sf_curl.free(left);
    sf_curl.free(right);
    return same;
}

/* Unless `to` has that part. */
static bool inherit(CURLU *to, CURLU *from, CURLUPart part)
{
    char *text = NULL;
    bool done = sf_curl.url_get(to, part, &text, 0) == CURLUE_OK ||
                sf_curl.url_get(from, part, &text, 0) != CURLUE_OK ||
                sf_curl.url_set(to, part, text, 0) == CURLUE_OK;
    sf_curl.free(text);
    return done;
}

/* `home` and `next` are blank URLs to work with. */
static CURLcode resolve_location(struct sf_http_get *get, CURLU *home, CURLU *next)
{
    const char *last = NULL, *location = NULL;
    sf_curl.easy_getinfo(get->easy, CURLINFO_EFFECTIVE_URL, &last);
    sf_curl.easy_getinfo(get->easy, CURLINFO_REDIRECT_URL, &location);
    if (last == NULL || location == NULL ||
        sf_curl.url_set(home, CURLUPART_URL, get->url, 0) != CURLUE_OK ||
        sf_curl.url_set(next, CURLUPART_URL, last, 0) != CURLUE_OK ||
        sf_curl.url_set(next, CURLUPART_URL, location, CURLU_URLENCODE | CURLU_ALLOW_SPACE) !=
            CURLUE_OK)
        return CURLE_UNSUPPORTED_PROTOCOL;
    get->is_abroad |= !have_same(home, next, CURLUPART_SCHEME) ||
                      !have_same(home, next, CURLUPART_HOST) ||
                      !have_same(home, next, CURLUPART_PORT);
    sf_curl.free(get->moved_to);
    get->moved_to = NULL;
    bool made = (get->is_abroad || (inherit(next, home, CURLUPART_USER) &&
                                    inherit(next, home, CURLUPART_PASSWORD))) &&
                sf_curl.url_get(next, CURLUPART_URL, &get->moved_to, 0) == CURLUE_OK;
    return made ? CURLE_OK : CURLE_OUT_OF_MEMORY;
}

static CURLcode follow_redirect(struct sf_http_get *get)
{
    if (++get->redirects > REDIRECTS_MAX)
        return CURLE_TOO_MANY_REDIRECTS;
    CURLU *home = sf_curl.url(), *next = sf_curl.url();
    CURLcode result =
        home != NULL && next != NULL ? resolve_location(get, home, next) : CURLE_OUT_OF_MEMORY;
    sf_curl.url_cleanup(home);
    sf_curl.url_cleanup(next);
    return result;
}

/* ---- From first to last ---- */

static enum sf_status accept_response(struct sf_http_get *get)
{
    struct sf_download *download = &get->download;
    if (response_code(get) == 200) {
        enum sf_status status = open_body(get); /* it may be empty */
        if (status != SF_OK)
            return status;
        if (lseek(download->fd, 0, SEEK_SET) != 0)
            return SF_FAIL_ERRNO(&get->error, "cannot read the download");
        download->digest = XXH3_64bits_digest(get->digest);
    } else if (response_code(get) != 304 || !is_conditional(get)) {
        return unwanted_response(get);
    }

    const char *last = NULL;
    sf_curl.easy_getinfo(get->easy, CURLINFO_EFFECTIVE_URL, &last);
    download->validators = get->response.validators;
    download->validators.url = last != NULL ? XXH3_64bits(last, strlen(last)) : 0;
    download->is_unframed = !get->response.is_framed;
    /* A list that changed in the second of its download may change again within it. */
    if (strcmp(download->validators.modified, get->response.date) == 0)
        download->validators.modified[0] = '\0';
    return SF_OK;
}

bool sf_http_get_begin(struct sf_http_get *get)
{
    sf_curl.free(get->moved_to);
    get->moved_to = NULL;
    get->redirects = 0;
    get->is_abroad = false;
    get->deadline = sf_milliseconds() + get->options.seconds * 1000;
    return make_request(get);
}

bool sf_http_get_continue(struct sf_http_get *get, CURLcode result)
{
    if (get->status != SF_OK)
        return false;
    if (result == CURLE_OK && is_redirect(get) && (result = follow_redirect(get)) == CURLE_OK)
        return make_request(get);
    get->status = result == CURLE_OK ? accept_response(get) : explain_result(get, result);
    /* Validators say nothing of another URL, and the redirects may lead elsewhere by now. */
    get->is_afresh = get->status == SF_OK && get->download.fd < 0 &&
                     get->download.validators.url != get->known.url;
    return get->is_afresh && sf_http_get_begin(get);
}

void sf_http_get_end(struct sf_http_get *get)
{
    drop_request(get);
    if (get->moved_to != NULL)
        sf_curl.free(get->moved_to);
    XXH3_freeState(get->digest);
    get->moved_to = NULL;
    get->digest = NULL;
    if (get->status != SF_OK && get->download.fd >= 0) {
        sf_fs.close(get->download.fd);
        get->download.fd = -1;
    }
}
