/* A transfer serves all the fetches that ask for the same. It is queued, then runs, and then lasts
 * until the last of them has been given out. libcurl is told only of the sockets that are ready, so
 * a transfer that hangs costs the others nothing. */
#include "common/list/input/fetch.h"

#include "common/base/alloc.h"
#include "common/base/file.h"
#include "common/list/input/http_get.h"

#include <fcntl.h>
#include <search.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

enum { WATCH_MS = 100 };
/* Its socket, its file, and two while its host's name is looked up. */
enum { DESCRIPTORS_PER_TRANSFER = 4 };

TAILQ_HEAD(fetches, sf_fetch);
TAILQ_HEAD(transfers, sf_fetch_transfer);

struct sf_fetch_transfer {
    struct sf_http_get get;
    enum { QUEUED, RUNNING, ENDED } stage;
    TAILQ_ENTRY(sf_fetch_transfer) link; /* among those of its stage, until it has ended */
    struct fetches fetches;              /* until then, too */
    size_t users;
    char url[];
};

struct sf_downloader {
    CURLM *multi; /* made for the first transfer */
    int poller, waker;
    void *index; /* a search tree of the transfers that have not ended */
    struct transfers transfers[ENDED];
    size_t vacancies;
    struct fetches finished;
    _Atomic uint64_t received;
};

/* ---- Transfers ---- */

static int compare_transfers(const void *left, const void *right)
{
    const struct sf_http_get *a = &((const struct sf_fetch_transfer *)left)->get;
    const struct sf_http_get *b = &((const struct sf_fetch_transfer *)right)->get;
    int order = strcmp(a->url, b->url);
    order = order != 0 ? order : strcmp(a->options.headers, b->options.headers);
    order = order != 0 ? order : sf_compare_u64(&a->options.bytes, &b->options.bytes);
    order = order != 0 ? order : sf_compare_u64(&a->options.seconds, &b->options.seconds);
    order = order != 0 ? order : strcmp(a->known.etag, b->known.etag);
    order = order != 0 ? order : strcmp(a->known.modified, b->known.modified);
    return order != 0 ? order : sf_compare_u64(&a->known.url, &b->known.url);
}

/* The one that serves this fetch, which is queued if it is new. NULL if memory is short. */
static struct sf_fetch_transfer *transfer_for(struct sf_downloader *downloader,
                                              const struct sf_fetch *fetch)
{
    size_t size = strlen(fetch->url) + 1;
    struct sf_fetch_transfer *fresh = sf_calloc(1, sizeof *fresh + size);
    if (fresh == NULL)
        return NULL;
    struct sf_http_get *get = &fresh->get;
    get->url = memcpy(fresh->url, fetch->url, size);
    get->options = *fetch->options;
    if (get->options.bytes == 0)
        get->options.bytes = SF_FETCH_LIMIT_DEFAULT;
    if (get->options.seconds == 0)
        get->options.seconds = SF_FETCH_TIMEOUT_DEFAULT;
    if (fetch->known != NULL)
        get->known = *fetch->known;
    get->received = &downloader->received;
    get->download.fd = -1;

    struct sf_fetch_transfer **node = tsearch(fresh, &downloader->index, compare_transfers);
    if (node == NULL || *node != fresh) {
        free(fresh);
        return node != NULL ? *node : NULL;
    }
    TAILQ_INIT(&fresh->fetches);
    TAILQ_INSERT_TAIL(&downloader->transfers[QUEUED], fresh, link);
    return fresh;
}

static void end_transfer(struct sf_downloader *downloader, struct sf_fetch_transfer *transfer)
{
    if (transfer->stage == RUNNING) {
        sf_curl.multi_remove_handle(downloader->multi, transfer->get.easy);
        downloader->vacancies++;
    }
    TAILQ_REMOVE(&downloader->transfers[transfer->stage], transfer, link);
    tdelete(transfer, &downloader->index, compare_transfers);
    transfer->stage = ENDED;
    sf_http_get_end(&transfer->get);
    TAILQ_CONCAT(&downloader->finished, &transfer->fetches, link);
}

static void run_or_end(struct sf_downloader *downloader, struct sf_fetch_transfer *transfer,
                       bool has_request)
{
    struct sf_http_get *get = &transfer->get;
    CURLMcode code =
        has_request ? sf_curl.multi_add_handle(downloader->multi, get->easy) : CURLM_OK;
    if (code != CURLM_OK)
        get->status =
            SF_FAIL(&get->error, SF_IO, "cannot download it: %s", sf_curl.multi_strerror(code));
    if (!has_request || code != CURLM_OK)
        end_transfer(downloader, transfer);
}

static void start_queued(struct sf_downloader *downloader)
{
    while (downloader->vacancies > 0 && !TAILQ_EMPTY(&downloader->transfers[QUEUED])) {
        struct sf_fetch_transfer *transfer = TAILQ_FIRST(&downloader->transfers[QUEUED]);
        TAILQ_REMOVE(&downloader->transfers[QUEUED], transfer, link);
        TAILQ_INSERT_TAIL(&downloader->transfers[RUNNING], transfer, link);
        transfer->stage = RUNNING;
        downloader->vacancies--;
        run_or_end(downloader, transfer, sf_http_get_begin(&transfer->get));
    }
}

/* ---- libcurl's sockets and timers ---- */

static int on_socket(CURL *easy, curl_socket_t fd, int what, void *context, void *unused)
{
    (void)easy, (void)unused;
    const struct sf_downloader *downloader = context;
    struct epoll_event event = {.events = ((what & CURL_POLL_IN) != 0 ? EPOLLIN : 0U) |
                                          ((what & CURL_POLL_OUT) != 0 ? EPOLLOUT : 0U),
                                .data.fd = fd};
    /* A failure here would end every transfer. A socket that is not watched times out alone. */
    if (what == CURL_POLL_REMOVE)
        (void)epoll_ctl(downloader->poller, EPOLL_CTL_DEL, fd, NULL);
    else if (epoll_ctl(downloader->poller, EPOLL_CTL_MOD, fd, &event) != 0)
        (void)epoll_ctl(downloader->poller, EPOLL_CTL_ADD, fd, &event);
    return 0;
}

static enum sf_status need_libcurl(struct sf_downloader *downloader, struct sf_error *error)
{
    enum sf_status status = sf_curl_load(error);
    if (status != SF_OK || downloader->multi != NULL)
        return status;
    CURLM *multi = sf_curl.multi_init();
    if (multi == NULL ||
        sf_curl.multi_setopt(multi, CURLMOPT_SOCKETFUNCTION, on_socket) != CURLM_OK ||
        sf_curl.multi_setopt(multi, CURLMOPT_SOCKETDATA, downloader) != CURLM_OK) {
        sf_curl.multi_cleanup(multi);
        return sf_explain(error, SF_NO_MEMORY);
    }
    downloader->multi = multi;
    return SF_OK;
}

/* `fd` is ready, or is CURL_SOCKET_TIMEOUT. */
static void act_on(struct sf_downloader *downloader, curl_socket_t fd)
{
    int count;
    CURLMcode code = sf_curl.multi_socket_action(downloader->multi, fd, 0, &count);
    while (code != CURLM_OK && !TAILQ_EMPTY(&downloader->transfers[RUNNING])) {
        struct sf_fetch_transfer *transfer = TAILQ_FIRST(&downloader->transfers[RUNNING]);
        transfer->get.status = SF_FAIL(&transfer->get.error, SF_IO, "cannot download it: %s",
                                       sf_curl.multi_strerror(code));
        end_transfer(downloader, transfer);
    }
    for (const CURLMsg *done;
         (done = sf_curl.multi_info_read(downloader->multi, &count)) != NULL;) {
        CURLcode result = done->data.result;
        char *get = NULL;
        sf_curl.easy_getinfo(done->easy_handle, CURLINFO_PRIVATE, &get);
        struct sf_fetch_transfer *transfer = SF_CONTAINER(get, struct sf_fetch_transfer, get);
        sf_curl.multi_remove_handle(downloader->multi, transfer->get.easy);
        run_or_end(downloader, transfer, sf_http_get_continue(&transfer->get, result));
    }
}

/* Waits once, and serves what is ready. False if it was woken. */
static bool poll_once(struct sf_downloader *downloader, uint64_t wait_ms)
{
    long timer = -1;
    if (downloader->multi != NULL && sf_curl.multi_timeout(downloader->multi, &timer) == CURLM_OK &&
        timer >= 0)
        wait_ms = SF_MIN(wait_ms, (uint64_t)timer);
    struct epoll_event events[SF_FETCHES_AT_ONCE];
    int ready =
        epoll_wait(downloader->poller, events, SF_COUNT(events), (int)SF_MIN(wait_ms, INT_MAX));
    eventfd_t wakes = 0;
    for (int i = 0; i < ready; i++) {
        if (events[i].data.fd == downloader->waker)
            (void)eventfd_read(downloader->waker, &wakes);
        else
            act_on(downloader, events[i].data.fd);
    }
    if (downloader->multi != NULL)
        act_on(downloader, CURL_SOCKET_TIMEOUT);
    return wakes == 0;
}

/* ---- Fetches ---- */

static bool copy_file(int from, int to)
{
    char bytes[1 << 14];
    ssize_t count;
    for (off_t at = 0; (count = pread(from, bytes, sizeof bytes, at)) > 0; at += count)
        if (!sf_file_write(to, (struct sf_span){bytes, (size_t)count}))
            return false;
    return count == 0 && lseek(to, 0, SEEK_SET) == 0;
}

/* Opens the same bytes with an offset of their own. Without /proc, that takes a copy. */
static enum sf_status reopen(int body, int *fd, struct sf_error *error)
{
    *fd = open(sf_sprintf("/proc/self/fd/%d", body).text, O_RDONLY | O_CLOEXEC);
    if (*fd >= 0)
        return SF_OK;
    enum sf_status status = sf_temporary_open(fd, error);
    if (status != SF_OK || copy_file(body, *fd))
        return status;
    sf_error_set_errno(error, "cannot write the download to a temporary file");
    sf_fs.close(*fd);
    *fd = -1;
    return SF_IO;
}

static void take_outcome(struct sf_fetch *fetch, struct sf_fetch_transfer *transfer)
{
    struct sf_http_get *get = &transfer->get;
    fetch->download = get->download;
    fetch->status = get->status;
    fetch->error = get->error;
    if (transfer->users == 1)
        get->download.fd = -1;
    else if (get->download.fd >= 0)
        fetch->status = reopen(get->download.fd, &fetch->download.fd, &fetch->error);
}

enum sf_status sf_downloader_new(struct sf_downloader **made, struct sf_error *error)
{
    struct sf_downloader *downloader = *made = sf_calloc(1, sizeof *downloader);
    if (downloader == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    TAILQ_INIT(&downloader->transfers[QUEUED]);
    TAILQ_INIT(&downloader->transfers[RUNNING]);
    TAILQ_INIT(&downloader->finished);
    struct rlimit limit;
    downloader->vacancies = SF_FETCHES_AT_ONCE;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0)
        downloader->vacancies =
            SF_MIN(SF_FETCHES_AT_ONCE, SF_MAX(limit.rlim_cur / DESCRIPTORS_PER_TRANSFER, 1));

    downloader->poller = epoll_create1(EPOLL_CLOEXEC);
    downloader->waker = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    struct epoll_event event = {.events = EPOLLIN, .data.fd = downloader->waker};
    if (downloader->poller >= 0 && downloader->waker >= 0 &&
        epoll_ctl(downloader->poller, EPOLL_CTL_ADD, downloader->waker, &event) == 0)
        return SF_OK;
    sf_error_set_errno(error, "cannot prepare for downloads");
    sf_downloader_free(downloader);
    *made = NULL;
    return SF_IO;
}

void sf_downloader_free(struct sf_downloader *downloader)
{
    if (downloader == NULL)
        return;
    for (int stage = QUEUED; stage < ENDED; stage++)
        while (!TAILQ_EMPTY(&downloader->transfers[stage]))
            end_transfer(downloader, TAILQ_FIRST(&downloader->transfers[stage]));
    while (!TAILQ_EMPTY(&downloader->finished))
        sf_downloader_cancel(downloader, TAILQ_FIRST(&downloader->finished));
    if (downloader->multi != NULL)
        sf_curl.multi_cleanup(downloader->multi);
    if (downloader->poller >= 0)
        close(downloader->poller);
    if (downloader->waker >= 0)
        close(downloader->waker);
    free(downloader);
}

void sf_downloader_add(struct sf_downloader *downloader, struct sf_fetch *fetch)
{
    fetch->download = (struct sf_download){.fd = -1};
    fetch->status = need_libcurl(downloader, &fetch->error);
    fetch->is_pending = true;
    fetch->transfer = fetch->status == SF_OK ? transfer_for(downloader, fetch) : NULL;
    if (fetch->transfer != NULL) {
        fetch->transfer->users++;
        TAILQ_INSERT_TAIL(&fetch->transfer->fetches, fetch, link);
        return;
    }
    if (fetch->status == SF_OK)
        fetch->status = sf_explain(&fetch->error, SF_NO_MEMORY);
    TAILQ_INSERT_TAIL(&downloader->finished, fetch, link);
}

void sf_downloader_cancel(struct sf_downloader *downloader, struct sf_fetch *fetch)
{
    if (!fetch->is_pending)
        return;
    fetch->is_pending = false;
    struct sf_fetch_transfer *transfer = fetch->transfer;
    bool is_finished = transfer == NULL || transfer->stage == ENDED;
    struct fetches *peers = is_finished ? &downloader->finished : &transfer->fetches;
    TAILQ_REMOVE(peers, fetch, link);
    if (transfer == NULL || --transfer->users > 0)
        return;
    if (!is_finished)
        end_transfer(downloader, transfer);
    if (transfer->get.download.fd >= 0)
        sf_fs.close(transfer->get.download.fd);
    free(transfer);
}

struct sf_fetch *sf_downloader_next(struct sf_downloader *downloader, unsigned wait_ms)
{
    uint64_t now = sf_milliseconds(), deadline = now + wait_ms;
    for (bool goes_on = true; goes_on && TAILQ_EMPTY(&downloader->finished);) {
        start_queued(downloader);
        goes_on = TAILQ_EMPTY(&downloader->finished) && poll_once(downloader, deadline - now) &&
                  (now = sf_milliseconds()) < deadline;
    }
    struct sf_fetch *fetch = TAILQ_FIRST(&downloader->finished);
    if (fetch == NULL)
        return NULL;
    if (fetch->transfer != NULL)
        take_outcome(fetch, fetch->transfer);
    sf_downloader_cancel(downloader, fetch);
    return fetch;
}

void sf_downloader_wake(struct sf_downloader *downloader)
{
    (void)eventfd_write(downloader->waker, 1); /* it fails only if a wake is waiting already */
}

uint64_t sf_downloader_bytes(const struct sf_downloader *downloader)
{
    return downloader->received;
}

enum sf_status sf_fetch_all(struct sf_fetch *fetches, size_t n, const struct sf_watch *watch,
                            struct sf_error *error)
{
    for (size_t i = 0; i < n; i++)
        fetches[i].download = (struct sf_download){.fd = -1};
    struct sf_downloader *downloader = NULL;
    enum sf_status status = n > 0 ? sf_downloader_new(&downloader, error) : SF_OK;
    for (size_t i = 0; i < n && status == SF_OK; i++)
        sf_downloader_add(downloader, &fetches[i]);
    for (size_t left = n; left > 0 && status == SF_OK;) {
        left -= sf_downloader_next(downloader, WATCH_MS) != NULL;
        status = sf_watch_check(watch, error);
    }
    sf_downloader_free(downloader);
    for (size_t i = 0; i < n && status != SF_OK; i++) {
        if (fetches[i].download.fd >= 0)
            sf_fs.close(fetches[i].download.fd);
        fetches[i].download.fd = -1;
    }
    return status;
}

enum sf_status sf_fetch(const char *url, struct sf_fetch_options options,
                        const struct sf_validators *known, const struct sf_watch *watch,
                        struct sf_download *download, struct sf_error *error)
{
    struct sf_fetch fetch = {.url = url, .options = &options, .known = known};
    enum sf_status status = sf_fetch_all(&fetch, 1, watch, error);
    *download = fetch.download;
    if (status == SF_OK && fetch.status != SF_OK)
        return SF_FAIL(error, fetch.status, "%s", fetch.error.message);
    return status;
}
