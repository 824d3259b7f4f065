/* The daemon's start and end, its listeners, systemd, and the socketmap and metrics services. */
#include "common/base/buffer.h"
#include "common/sepfilter.h"
#include "tests/support/programs.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/capability.h>
#include <netinet/in.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

static struct daemon start_with(const char *const *flags, void (*prepare)(void))
{
    struct daemon daemon = daemon_spawn(flags, prepare);
    daemon_await(&daemon, "sepfilterd: ready", 1);
    return daemon;
}

TEST(prints_help_and_version)
{
    expect_output("sepfilterd --version", "sepfilterd " SF_VERSION "\n");
    const char *help = shell("sepfilterd --help").out;
    for (const char *const *part =
             WORDS("  --listen ADDR", "  --check-config", "  error=", "  format=", "  reply=");
         *part != NULL; part++)
        assert_contains(help, *part);
}

TEST(names_the_cause_of_a_failed_start)
{
    write_text("file", "kept");
    daemon_expect_refusal(WORDS("--lisen", "x"), "unknown flag \"--lisen\"");
    daemon_expect_refusal(WORDS("--listen", "unix:file"), "a file that is not a socket");
    daemon_expect_refusal(WORDS("--listen", "unix:no/s"), "cannot listen on unix:no/s: No such");
    daemon_expect_refusal(WORDS("--listen", "unix:s", "--metrics", "unix:s"), "cannot serve both");
    daemon_expect_refusal(WORDS("--listen", "unix:s", "--load", "f=missing"), "missing");
    daemon_expect_refusal(WORDS("--listen", "unix:s", "--auth-file", "missing"),
                          "missing: cannot open");
    write_text("tokens", "# none yet\n");
    daemon_expect_refusal(WORDS("--listen", "unix:s", "--auth-file", "tokens"), "has no tokens");
    expect_output("cat file; test ! -e s", "kept");

    struct daemon daemon = daemon_start(NULL);
    daemon_expect_refusal(WORDS("--listen", daemon.address), "Address already in use");
    assert_contains(daemon_log(&daemon), "nothing is kept");
    daemon_stop(&daemon);
}

/* --check-config binds nothing, so no test listens beyond loopback. */
TEST(needs_a_decision_to_listen_beyond_loopback)
{
    write_text("tokens", "read a\n");
    for (const char *const *flag = WORDS("--listen=0.0.0.0:1", "--listen=[::]:1",
                                         "--socketmap=0.0.0.0:1", "--metrics=0.0.0.0:1");
         *flag != NULL; flag++)
        daemon_expect_refusal(WORDS("--check-config", *flag), "beyond loopback");
    expect_output("sepfilterd --check-config --listen 0.0.0.0:1 --no-auth >out", "");
    expect_output("sepfilterd --check-config --listen 0.0.0.0:1 --auth-file tokens >out", "");
    expect_output("sepfilterd --check-config --listen 127.1.2.3:1 --listen [::1]:1 >out", "");
    assert_contains(shell("sepfilterd --check-config").out, "requests on 127.0.0.1:7347");
}

TEST(checks_a_configuration_and_then_serves_it)
{
    ck_assert_int_eq(mkdir("etc", 0700), 0);
    write_text("etc/a.conf", "[daemon]\nlisten = unix:s\ndata-dir = data\n"
                             "[filter f]\nlist = one\nlist = two\nmatch = nocase\nerror = 1e-12\n");
    write_text("etc/one", "Alpha\n");
    expect_failure("sepfilterd --config etc/a.conf --check-config", "filter f: etc/two");
    write_text("etc/two", "Beta\n");
    expect_output("sepfilterd --config etc/a.conf --check-config | tail -1; ls etc",
                  "the configuration is OK\na.conf\none\ntwo\n");
    struct daemon daemon = start_with(WORDS("--config", "etc/a.conf"), NULL);
    expect_reply(connect_unix("etc/s"), "mlookup f ALPHA beta gamma", "YES YES NO");
    daemon_stop(&daemon);
}

TEST(a_check_refuses_lists_that_the_start_would)
{
    write_text("hosts", "0.0.0.0 ads.example\n0.0.0.0 more.example\n");
    write_text("digests", "5BAA61E4C9B93F3F0682250B6CF8331B7EE68FD8:3\n");
    for (const char *const *flag = WORDS("--check-config", "--no-auth"); *flag != NULL; flag++)
        daemon_expect_refusal(WORDS(*flag, "--listen", "unix:s", "--load", "f=hosts", "--load",
                                    "f=digests match=nocase"),
                              "give them one match, or load them as two filters");
}

TEST(a_check_warns_of_paths_that_the_start_could_not_use)
{
    write_text("file", "");
    assert_contains(shell("sepfilterd --check-config --data-dir no/such").err,
                    "write in no: No such");
    assert_contains(shell("sepfilterd --check-config --listen unix:no/s").err,
                    "write in no: No such");
    assert_contains(shell("sepfilterd --check-config --listen unix:file").err,
                    "in the way at file");
    ck_assert_str_eq(shell("sepfilterd --check-config --listen unix:s --data-dir new/").err, "");
}

static void give_up_the_right_to_chown(void)
{
    prctl(PR_CAPBSET_DROP, CAP_CHOWN);
}

TEST_TIMES(names_a_socket_group_that_it_is_not_in, 2)
{
    struct daemon daemon = daemon_spawn(
        WORDS("--listen", "unix:s", "--socket-group", "4242", _i ? "--check-config" : NULL),
        give_up_the_right_to_chown);
    ck_assert_int_eq(daemon_wait(&daemon), 1 + _i);
    assert_contains(daemon_log(&daemon), "SupplementaryGroups=");
}

TEST(tells_of_a_declared_filter_that_starts_empty)
{
    write_text("list", "alpha\n");
    assert_contains(shell("sepfilterd --check-config --load words=list --filter wrods").out,
                    "filter wrods\n  no list: only clients fill it\n");
    for (int start = 0; start < 3; start++) {
        struct daemon daemon = daemon_start(
            WORDS("--data-dir", "data", "--load", "words=list", "--filter", "wrods error=1e-6"));
        const char *log = daemon_log(&daemon);
        ck_assert_int_eq(strstr(log, "\"wrods\" has no list, and starts empty") != NULL, start < 2);
        ck_assert_ptr_null(strstr(log, "\"words\" has no list"));
        if (start == 1)
            expect_reply(daemon_connect(&daemon), "add wrods beta", "ADDED");
        daemon_stop(&daemon);
    }
}

TEST(listens_on_ipv6)
{
    struct sockaddr_in6 address = {.sin6_family = AF_INET6, .sin6_addr = IN6ADDR_LOOPBACK_INIT};
    int client = socket(AF_INET6, SOCK_STREAM, 0);
    if (bind(client, (struct sockaddr *)&address, sizeof address) != 0) {
        daemon_expect_refusal(WORDS("--listen", "[::1]:0"), "cannot listen on [::1]:0");
        return;
    }
    struct daemon daemon =
        start_with(WORDS("--listen", "[::1]:0", "--listen", "localhost:0"), NULL);
    assert_contains(daemon_log(&daemon), "requests on 127.0.0.1:");
    address.sin6_port = htons((uint16_t)daemon_port(&daemon, "requests"));
    ck_assert_int_eq(connect(client, (struct sockaddr *)&address, sizeof address), 0);
    expect_reply(client, "ping", "PONG");
    daemon_stop(&daemon);
}

TEST(replaces_a_stale_socket_but_not_a_live_one)
{
    const char *const *flags = WORDS("--listen", "unix:s");
    struct daemon daemon = start_with(flags, NULL);
    expect_output("stat -c %a s", "660\n");
    daemon_expect_refusal(flags, "in use by a running process");
    expect_reply(connect_unix("s"), "ping", "PONG");
    daemon_kill(&daemon);

    gid_t group = geteuid() == 0 ? 4242 : getegid();
    char number[16];
    snprintf(number, sizeof number, "%u", group);
    daemon = start_with(
        WORDS("--listen", "unix:s", "--socket-mode", "0604", "--socket-group", number), NULL);
    struct stat file;
    ck_assert(stat("s", &file) == 0 && (file.st_mode & 0777) == 0604 && file.st_gid == group);
    expect_reply(connect_unix("s"), "ping", "PONG");
    daemon_signal(&daemon, SIGINT);
    ck_assert_int_eq(daemon_wait(&daemon), 0);
    ck_assert_int_ne(access("s", F_OK), 0);
}

TEST_TIMES(answers_nothing_before_its_lists_are_loaded, 2)
{
    bool stop = _i;
    ck_assert_int_eq(mkfifo("pipe", 0600), 0);
    struct daemon daemon = daemon_spawn(WORDS("--listen", "unix:s", "--load", "f=pipe"), NULL);
    int list = open("pipe", O_WRONLY);
    int client = connect_unix("s");
    send_text(client, "lookup f last\n");
    ck_assert_int_eq(write(list, "first\nlast\n", 11), 11);
    if (stop) {
        daemon_signal(&daemon, SIGTERM);
        ck_assert_int_eq(daemon_wait(&daemon), 0);
    }
    close(list);
    ck_assert_pstr_eq(receive_line(client), stop ? NULL : "YES");
    if (!stop)
        daemon_stop(&daemon);
}

TEST(fails_cleanly_with_a_reload_pending)
{
    ck_assert_int_eq(mkfifo("pipe", 0600), 0);
    struct daemon daemon =
        daemon_spawn(WORDS("--listen", "unix:s", "--load", "f=pipe", "--load", "g=missing"), NULL);
    int list = open("pipe", O_WRONLY);
    daemon_signal(&daemon, SIGHUP);
    ck_assert_int_gt(dprintf(list, "<!DOCTYPE html>\n<html></html>\n"), 0);
    close(list);
    ck_assert_int_eq(daemon_wait(&daemon), 1);
    assert_contains(daemon_log(&daemon), "missing");
}

/* ---- systemd ---- */

static int bind_unix(const char *path, int type)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    int fd = socket(AF_UNIX, type | SOCK_CLOEXEC, 0);
    require(bind(fd, (struct sockaddr *)&address, sizeof address) == 0);
    require(type != SOCK_STREAM || listen(fd, 8) == 0);
    return fd;
}

static int passed[2];

static void act_as_systemd(void)
{
    int copies[] = {fcntl(passed[0], F_DUPFD_CLOEXEC, 10), fcntl(passed[1], F_DUPFD_CLOEXEC, 10)};
    dup2(copies[0], 3);
    dup2(copies[1], 4);
    char text[PATH_MAX];
    snprintf(text, sizeof text, "%d", getpid());
    setenv("LISTEN_PID", text, 1);
    setenv("LISTEN_FDS", "2", 1);
    setenv("LISTEN_FDNAMES", "sepfilterd.socket:socketmap", 1);
    setenv("WATCHDOG_USEC", "300000", 1);
    if (realpath("notify", text) != NULL)
        setenv("NOTIFY_SOCKET", text, 1);
}

static void await_notice(int notify, const char *start)
{
    char text[256] = "";
    while (strncmp(text, start, strlen(start)) != 0) {
        ssize_t length = recv(notify, text, sizeof text - 1, 0);
        require(length >= 0);
        text[length] = '\0';
    }
}

TEST(takes_sockets_from_systemd_and_tells_it_all)
{
    int notify = bind_unix("notify", SOCK_DGRAM);
    passed[0] = bind_unix("requests", SOCK_STREAM);
    passed[1] = bind_unix("map", SOCK_STREAM);
    int early = connect_unix("requests");
    write_text("list", "a\n");
    struct daemon daemon =
        daemon_spawn(WORDS("--listen", "unix:requests", "--load", "f=list"), act_as_systemd);
    await_notice(notify, "EXTEND_TIMEOUT_USEC=");
    await_notice(notify, "READY=1");
    await_notice(notify, "WATCHDOG=1");
    await_notice(notify, "WATCHDOG=1");
    expect_reply(early, "lookup f a", "YES");
    int postfix = connect_unix("map");
    send_text(postfix, "3:f a,");
    expect_text(postfix, "9:OK REJECT,");

    write_text("list", "b\n");
    daemon_signal(&daemon, SIGHUP);
    await_notice(notify, "RELOADING=1\nMONOTONIC_USEC=");
    await_notice(notify, "READY=1");
    expect_reply(early, "mlookup f a b", "NO YES");
    daemon_signal(&daemon, SIGTERM);
    await_notice(notify, "STOPPING=1");
    ck_assert_int_eq(daemon_wait(&daemon), 0);
    ck_assert_int_eq(access("requests", F_OK), 0);
}

/* ---- The other services ---- */

TEST(serves_socketmap)
{
    write_text("list", "bad.example\n");
    struct daemon daemon = daemon_start(WORDS("--socketmap", "127.0.0.1:0", "--load", "f=list",
                                              "--filter", "f reply=\"550 go; away\" match=domain"));
    int client = connect_port(daemon_port(&daemon, "socketmap"));
    send_text(client, "18:f me@x.bad.example,14:f good.example,4:f <>,3:g a,1:f,f a,");
    ck_assert_str_eq(receive_rest(client), "15:OK 550 go; away,9:NOTFOUND ,9:NOTFOUND ,"
                                           "33:TEMP there is no filter named \"g\","
                                           "33:PERM usage: lookup FILTER KEYWORD,"
                                           "35:PERM the request is not a netstring,");
    daemon_stop(&daemon);
}

static const char *fetch(const struct daemon *daemon, const char *request)
{
    int client = connect_port(daemon_port(daemon, "metrics"));
    send_text(client, request);
    send_text(client, " HTTP/1.1\r\nHost: x\r\n\r\n");
    const char *response = receive_rest(client);
    close(client);
    return response;
}

TEST(serves_metrics)
{
    write_text("list", "a\nb\n");
    struct daemon daemon = daemon_start(WORDS("--metrics", "127.0.0.1:0", "--load", "f=list"));
    expect_lines(daemon_connect(&daemon), "mlookup f a z\nadd \"\\\xff\xc3\xa9 a", "YES NO\nADDED");
    const char *page = fetch(&daemon, "GET /metrics");
    char length[64];
    snprintf(length, sizeof length, "Content-Length: %zu\r\n",
             strlen(strstr(page, "\r\n\r\n") + 4));
    for (const char *const *part =
             WORDS("HTTP/1.1 200 OK\r\n", "Content-Type: text/plain; version=0.0.4", length,
                   "\n# TYPE sepfilter_filter_hits_total counter\n",
                   "\nsepfilter_filter_keywords{filter=\"f\"} 2\n",
                   "\nsepfilter_filter_lookups_total{filter=\"f\"} 2\n",
                   "\nsepfilter_filter_hits_total{filter=\"f\"} 1\n",
                   "\nsepfilter_filter_last_reload_successful{filter=\"f\"} 1\n",
                   "\nsepfilter_filter_adds_total{filter=\"\\\"\\\\(byte ff)\xc3\xa9\"} 1\n",
                   "\nsepfilter_storage_healthy 1\n",
                   "\n# TYPE sepfilter_loop_turn_duration_seconds histogram\n",
                   "\nsepfilter_log_write_duration_seconds_bucket{le=\"+Inf\"} 0\n");
         *part != NULL; part++)
        assert_contains(page, *part);

    ck_assert_str_eq(strstr(fetch(&daemon, "GET /healthz?x"), "\r\n\r\n"), "\r\n\r\nok\n");
    ck_assert_str_eq(strstr(fetch(&daemon, "HEAD /metrics"), "\r\n\r\n"), "\r\n\r\n");
    assert_prefix(fetch(&daemon, "GET /"), "HTTP/1.1 404");
    assert_prefix(fetch(&daemon, "POST /metrics"), "HTTP/1.1 405");
    assert_prefix(fetch(&daemon, "add f c"), "HTTP/1.1 400");
    daemon_stop(&daemon);
}
