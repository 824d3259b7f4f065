/* The downloader, against servers on loopback that this thread plays between its calls. */
#include "common/list/input/fetch.h"
#include "tests/support/suite.h"

#include <arpa/inet.h>
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
#include <xxhash.h>

#define KEY "X-Key: s3cret"

static const struct sf_fetch_options plain, keyed = {.headers = KEY "\nX-Other: 1"};
static struct sf_downloader *downloader;
static char request[4096];

struct server {
    int listener;
    struct sf_text root;
};

static struct server start_server(void)
{
    setenv("no_proxy", "*", 1);
    if (downloader == NULL)
        ck_assert_int_eq(sf_downloader_new(&downloader, NULL), SF_OK);
    struct sockaddr_in address = {AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof address;
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    require(bind(fd, (struct sockaddr *)&address, size) == 0 && listen(fd, 1024) == 0);
    require(getsockname(fd, (struct sockaddr *)&address, &size) == 0);
    return (struct server){fd, sf_sprintf("http://127.0.0.1:%d", ntohs(address.sin_port))};
}

static void add(struct sf_fetch *fetch, const struct server *server, const char *path,
                const struct sf_fetch_options *options)
{
    struct sf_text url = sf_sprintf("%s%s", server->root.text, path);
    *fetch = (struct sf_fetch){.url = url.text, .options = options};
    sf_downloader_add(downloader, fetch);
}

static bool is_readable(int fd)
{
    return poll(&(struct pollfd){fd, POLLIN, 0}, 1, 0) == 1;
}

/* Accepts a connection, and leaves what it asks in `request`. No fetch may end meanwhile. */
static int take_request(const struct server *server)
{
    while (!is_readable(server->listener))
        require(sf_downloader_next(downloader, 1) == NULL);
    int fd = accept(server->listener, NULL, NULL);
    while (!is_readable(fd))
        require(sf_downloader_next(downloader, 1) == NULL);
    ssize_t length = read(fd, request, sizeof request - 1);
    require(length > 0);
    request[length] = '\0';
    return fd;
}

static void answer(int fd, const char *head, const char *body)
{
    dprintf(fd, "HTTP/1.1 %s\r\nContent-Length: %zu\r\n\r\n%s", head, strlen(body), body);
    close(fd);
}

static void redirect(int fd, const char *root, const char *path)
{
    answer(fd, sf_sprintf("302 Found\r\nLocation: %s%s", root, path).text, "moved");
}

static void expect_body(const struct sf_fetch *fetch, const char *body)
{
    char got[64] = "";
    require(fetch != NULL && fetch->status == SF_OK);
    require(read(fetch->download.fd, got, sizeof got - 1) >= 0 && strcmp(got, body) == 0);
    require(fetch->download.digest == XXH3_64bits(body, strlen(body)));
    close(fetch->download.fd);
}

TEST(servers_that_hang_hold_up_no_other_fetch)
{
    struct server server = start_server();
    struct sf_fetch hung[16], good;
    for (size_t i = 0; i < SF_COUNT(hung); i++) {
        add(&hung[i], &server, sf_sprintf("/%zu", i).text, &plain);
        take_request(&server);
    }
    ck_assert_uint_eq(sf_downloader_bytes(downloader), 0);
    add(&good, &server, "/good", &plain);
    answer(take_request(&server), "200 OK", "a.example\n");
    ck_assert_ptr_eq(sf_downloader_next(downloader, 5000), &good);
    expect_body(&good, "a.example\n");
    ck_assert_uint_gt(sf_downloader_bytes(downloader), 10);
    sf_downloader_free(downloader);
    ck_assert(!hung[0].is_pending);
}

TEST(a_queued_fetch_has_its_whole_time)
{
    static const struct sf_fetch_options brief = {.seconds = 1};
    static struct sf_fetch hung[SF_FETCHES_AT_ONCE], last;
    struct server silent = start_server(), server = start_server();
    for (size_t i = 0; i < SF_COUNT(hung); i++)
        add(&hung[i], &silent, sf_sprintf("/%zu", i).text, &brief);
    add(&last, &server, "/", &brief);
    ck_assert_ptr_null(sf_downloader_next(downloader, 200));
    ck_assert(!is_readable(server.listener));
    for (size_t i = 0; i < SF_COUNT(hung); i++) {
        const struct sf_fetch *fetch = sf_downloader_next(downloader, 5000);
        require(fetch != NULL && fetch != &last && strstr(fetch->error.message, "timed out"));
    }
    answer(take_request(&server), "200 OK", "");
    expect_body(sf_downloader_next(downloader, 5000), "");
    sf_downloader_free(downloader);
}

TEST(equal_fetches_share_a_transfer)
{
    struct server server = start_server();
    struct sf_fetch same[4], other;
    for (size_t i = 0; i < 3; i++)
        add(&same[i], &server, "/a", &plain);
    int fd = take_request(&server);
    add(&same[3], &server, "/a", &plain);
    sf_downloader_cancel(downloader, &same[0]);
    add(&other, &server, "/a", &keyed);
    int other_fd = take_request(&server);
    ck_assert_ptr_nonnull(strstr(request, KEY));

    answer(fd, "200 OK", "shared\n");
    for (size_t i = 1; i < SF_COUNT(same); i++)
        ck_assert_ptr_eq(sf_downloader_next(downloader, 5000), &same[i]);
    for (size_t i = 1; i < SF_COUNT(same); i++)
        expect_body(&same[i], "shared\n");
    ck_assert(!is_readable(server.listener));

    sf_downloader_cancel(downloader, &other);
    ck_assert_int_eq(read(other_fd, request, 1), 0);
    sf_downloader_free(downloader);
}

TEST(headers_stay_with_their_own_server)
{
    struct server home = start_server(), abroad = start_server();
    struct server with_user = {.root = sf_sprintf("http://me:pw@%s", home.root.text + 7)};
    struct sf_fetch fetch;
    add(&fetch, &with_user, "/a/1", &keyed);
    redirect(take_request(&home), "", "two words");
    ck_assert_ptr_nonnull(strstr(request, "\r\n" KEY "\r\nX-Other: 1\r\n"));
    redirect(take_request(&home), home.root.text, "/3");
    ck_assert(strstr(request, "GET /a/two%20words ") && strstr(request, KEY));
    redirect(take_request(&home), abroad.root.text, "/4");
    ck_assert(strstr(request, KEY) && strstr(request, "Authorization"));
    redirect(take_request(&abroad), home.root.text, "/5");
    ck_assert(!strstr(request, "X-") && !strstr(request, "Authorization"));
    answer(take_request(&home), "200 OK", "end\n");
    ck_assert(strstr(request, "GET /5 ") && !strstr(request, "X-"));
    expect_body(sf_downloader_next(downloader, 5000), "end\n");
    sf_downloader_free(downloader);
}

TEST(no_file_is_made_until_a_body_comes)
{
    struct server server = start_server();
    setenv("TMPDIR", "missing", 1);
    struct sf_fetch fetch;
    add(&fetch, &server, "/", &plain);
    answer(take_request(&server), "404 Not Found", "no");
    ck_assert_ptr_nonnull(strstr(sf_downloader_next(downloader, 5000)->error.message, "404"));
    add(&fetch, &server, "/", &plain);
    answer(take_request(&server), "200 OK", "yes");
    ck_assert_ptr_nonnull(
        strstr(sf_downloader_next(downloader, 5000)->error.message, "in missing"));
    ck_assert_int_eq(fetch.download.fd, -1);
    sf_downloader_free(downloader);
}

static void *wake_soon(void *unused)
{
    usleep(20 * 1000);
    sf_downloader_wake(downloader);
    return unused;
}

TEST(another_thread_can_end_a_wait)
{
    pthread_t thread;
    ck_assert_int_eq(sf_downloader_new(&downloader, NULL), SF_OK);
    ck_assert_int_eq(pthread_create(&thread, NULL, wake_soon, NULL), 0);
    ck_assert_ptr_null(sf_downloader_next(downloader, 3600 * 1000));
    pthread_join(thread, NULL);
    sf_downloader_free(downloader);
}
