/* What keeps one client from harming the daemon or the others: limits, and tokens. */
#include "common/base/buffer.h"
#include "tests/support/programs.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

TEST(refuses_clients_past_the_limit)
{
    struct daemon daemon = daemon_start(WORDS("--max-clients", "2"));
    int first = daemon_connect(&daemon);
    int second = connect_unix(daemon.socket);
    await_field(first, "stats", "clients", "2");
    assert_prefix(receive_rest(daemon_connect(&daemon)), "ERR busy too many clients");
    ck_assert_uint_eq(stat_of(first, "connections_refused"), 1);
    close(second);
    await_field(first, "stats", "clients", "1");
    expect_reply(daemon_connect(&daemon), "ping", "PONG");
    daemon_stop(&daemon);
}

static void lower_descriptor_limit(void)
{
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){80, 80});
}

TEST(fits_the_clients_to_the_descriptors)
{
    struct daemon daemon = daemon_spawn(WORDS("--listen", "unix:s"), lower_descriptor_limit);
    daemon_await(&daemon, "ready", 1);
    assert_contains(daemon_log(&daemon), "max-clients is lowered to 31");
    for (int i = 0; i < 31; i++)
        expect_reply(connect_unix("s"), "ping", "PONG");
    for (int i = 0; i < 100; i++)
        assert_prefix(receive_rest(connect_unix("s")), "ERR busy");
    daemon_stop(&daemon);
}

static long voluntary_switches(const struct daemon *daemon)
{
    char command[128];
    snprintf(command, sizeof command, "sed -n 's/^voluntary_ctxt_switches://p' /proc/%d/status",
             daemon->pid);
    return strtol(shell(command).out, NULL, 10);
}

TEST(rests_while_descriptors_are_out)
{
    struct daemon daemon = daemon_start(NULL);
    int first = daemon_connect(&daemon);
    expect_reply(first, "ping", "PONG");
    struct rlimit usual;
    ck_assert_int_eq(prlimit(daemon.pid, RLIMIT_NOFILE, NULL, &usual), 0);
    ck_assert_int_eq(prlimit(daemon.pid, RLIMIT_NOFILE, &(struct rlimit){3, usual.rlim_max}, NULL),
                     0);
    int second = daemon_connect(&daemon);
    daemon_await(&daemon, "cannot accept connections for now", 1);
    expect_reply(first, "ping", "PONG");

    /* A loop that spins never goes to sleep. */
    for (long before = voluntary_switches(&daemon); voluntary_switches(&daemon) < before + 3;)
        usleep(50 * 1000);
    ck_assert_int_eq(prlimit(daemon.pid, RLIMIT_NOFILE, &usual, NULL), 0);
    expect_reply(second, "ping", "PONG");
    daemon_stop(&daemon);
}

/* Sends `help` until the daemon has stopped taking it, and returns how many bytes went. */
static size_t send_until_paused(int client, int observer)
{
    static const char requests[] = "help\nhelp\nhelp\nhelp\nhelp\nhelp\nhelp\nhelp\n";
    size_t total = 0;
    for (;;) {
        ssize_t sent;
        while ((sent = send(client, requests, sizeof requests - 1, MSG_DONTWAIT)) > 0)
            total += (size_t)sent;
        require(errno == EAGAIN && total < (16 << 20));
        bool backed_up = stat_of(observer, "buffer_bytes") > (8 << 20);
        uint64_t answered = stat_of(observer, "requests");
        if (backed_up && stat_of(observer, "requests") == answered + 1)
            return total;
    }
}

TEST(pauses_a_client_that_does_not_read)
{
    struct daemon daemon = daemon_start(NULL);
    int observer = daemon_connect(&daemon);
    int deaf = connect_unix(daemon.socket);
    size_t requests = send_until_paused(deaf, observer) / strlen("help\n");
    ck_assert_uint_lt(stat_of(observer, "buffer_bytes"), 20 << 20);

    send_text(observer, "help\nquit\n");
    char *help = strdup(receive_rest(observer));
    for (size_t i = 0; i < requests; i++)
        require(strcmp(receive_bytes(deaf, strlen(help)), help) == 0);
    free(help);
    ck_assert_uint_eq(stat_of(deaf, "buffer_bytes"), 0);
    daemon_stop(&daemon);
}

TEST(closes_the_largest_when_the_buffers_are_full)
{
    struct daemon daemon = daemon_start(WORDS("--max-buffers", "1M"));
    int small = daemon_connect(&daemon);
    int large = daemon_connect(&daemon);
    send_text(small, "add f hal");
    assert_prefix(ask(large, "madd f %*s", 2 << 20, "a"), "ERR no-memory the connections' buffers");
    ck_assert_pstr_eq(receive_line(large), NULL);
    expect_lines(small, "f\nmlookup f half a", "ADDED\nYES NO");
    ck_assert_uint_eq(stat_of(small, "connections_evicted"), 1);
    await_field(small, "stats", "buffer_bytes", "0");
    daemon_stop(&daemon);
}

TEST(times_out_a_half_sent_request_but_no_idle_client)
{
    struct daemon daemon =
        daemon_start(WORDS("--request-timeout", "1s", "--metrics", "127.0.0.1:0"));
    int idle = daemon_connect(&daemon);
    int line = daemon_connect(&daemon);
    int resp = daemon_connect(&daemon);
    int scraper = connect_port(daemon_port(&daemon, "metrics"));
    expect_reply(idle, "ping", "PONG");
    send_text(resp, "*3\r\n$3\r\nadd\r\n");
    /* A trickle does not put the deadline off. */
    send_text(line, "add f ");
    while (poll(&(struct pollfd){line, POLLIN, 0}, 1, 100) == 0)
        send_text(line, "x");
    assert_prefix(receive_rest(line), "ERR bad-request timed out");
    assert_prefix(receive_rest(resp), "-ERR bad-request timed out");
    assert_prefix(receive_rest(scraper), "HTTP/1.1 400");
    expect_reply(idle, "list", "END");
    ck_assert_uint_eq(stat_of(idle, "connections_timed_out"), 3);
    await_field(idle, "stats", "clients", "1");
    daemon_stop(&daemon);
}

/* Adds until it is refused. */
static void fill(int client, const char *filter)
{
    struct sf_buffer keywords = {0};
    for (int round = 0;; round++) {
        require(round < 2000);
        keywords.len = 0;
        for (int i = 0; i < 1000; i++)
            sf_buffer_printf(&keywords, " %d.%d", round, i);
        const char *reply = ask(client, "madd %s%s", filter, keywords.data);
        if (strncmp(reply, "ADDED", strlen("ADDED")) != 0) {
            assert_prefix(reply, "ERR no-memory");
            ck_assert_str_eq(ask(client, "lookup %s %d.0", filter, round), "NO");
            break;
        }
    }
    sf_buffer_free(&keywords);
}

TEST_TIMES(refuses_adds_past_max_memory, 2)
{
    struct daemon daemon = daemon_start(WORDS("--max-memory", "1M"));
    int client = daemon_connect(&daemon);
    bool staged = _i;
    expect_reply(client, staged ? "stage f" : "create f", "OK");
    fill(client, "f");
    expect_lines(client, "add g a\ninfo g\nstage h",
                 "ERR no-memory*\nERR no-such-filter*\nERR no-memory*");
    expect_lines(client, "lookup f 0.0\nremove f 0.0\nlookup f 0.0", "YES\nREMOVED\nNO");
    daemon_stop(&daemon);
}

TEST(runs_nothing_from_a_web_page)
{
    struct daemon daemon = daemon_start(NULL);
    for (const char *const *head = WORDS("POST / HTTP/1.1\r\n", "post\n", "GET /x HTTP/1.0\r\n",
                                         "Host: localhost\r\n", "host:localhost\r\n");
         *head != NULL; head++) {
        int client = daemon_connect(&daemon);
        ck_assert_pstr_eq(ask(client, "%s\r\nadd f a\r\n*2\r\n$6\r\ncreate\r\n$1\r\ng\r", *head),
                          NULL);
    }
    expect_lines(daemon_connect(&daemon), "list\nadd f GET / HTTP/1.1", "END\nADDED");
    daemon_await(&daemon, "spoke HTTP", 1);
    daemon_stop(&daemon);
}

/* ---- Tokens ---- */

static void write_tokens(const char *text)
{
    write_file("tokens", text, strlen(text));
}

static struct daemon start_guarded(void)
{
    write_tokens("\xef\xbb\xbf# who may\r\nread look-secret\r\n\r\nWRITE\tedit-secret");
    return daemon_start(WORDS("--auth-file", "tokens", "--filter", "f"));
}

TEST(gives_each_token_its_rights)
{
    struct daemon daemon = start_guarded();
    int client = connect_unix(daemon.socket);
    const char *const *reads =
        WORDS("lookup f a", "mlookup f a", "count f a", "which a", "list", "info f", "stats");
    const char *const *writes =
        WORDS("export f", "backup", "add f a", "madd f a", "maddx f a", "remove f a", "mremove f a",
              "create g", "drop f", "clear f", "rename f g", "merge f f", "trim f error=0.1",
              "stage f", "commit f", "import f x", "reload", "revert f", "save");
    expect_reply(client, "ping", "PONG");
    for (const char *const *wrong =
             WORDS("auth look-secre", "auth look-secrets", "auth LOOK-SECRET", "auth read");
         *wrong != NULL; wrong++) {
        close(client);
        client = connect_unix(daemon.socket);
        expect_reply(client, *wrong, "ERR denied the token is not valid");
    }
    for (const char *const *request = reads; *request != NULL; request++)
        expect_prefix(client, *request, "ERR denied authentication required");

    expect_lines(client, "auth look-secret\nlookup f a", "OK\nNO");
    for (const char *const *request = writes; *request != NULL; request++)
        expect_reply(client, *request, "ERR denied this token may only read");
    expect_lines(client, "auth edit-secret\nauth wrong\nadd f a", "OK\nERR denied*\nADDED");
    ck_assert_uint_eq(stat_of(client, "auth_failures"), 5);
    daemon_stop(&daemon);
    ck_assert_ptr_null(strstr(daemon_log(&daemon), "secre"));
}

TEST(guards_resp_alike)
{
    const struct {
        const char *const *request;
        const char *reply;
    } steps[] = {{WORDS("BF.EXISTS", "f", "a"), "-NOAUTH"},
                 {WORDS("HELLO", "3"), "-NOAUTH"},
                 {WORDS("MULTI"), "-NOAUTH"},
                 {WORDS("AUTH", ""), "-WRONGPASS"},
                 {WORDS("HELLO", "3", "AUTH", "default", "wrong"), "-WRONGPASS"},
                 {WORDS("AUTH", "anyone", "look-secret"), "+OK"},
                 {WORDS("BF.EXISTS", "f", "a"), ":0"},
                 {WORDS("BF.INSERT", "f", "ITEMS", "a"), "-NOPERM"},
                 {WORDS("FLUSHALL"), "-NOPERM"},
                 {WORDS("MULTI"), "+OK"},
                 {WORDS("SADD", "f", "a"), "-NOPERM"},
                 {WORDS("EXEC"), "-EXECABORT"},
                 {WORDS("AUTH", "edit-secret"), "+OK"},
                 {WORDS("SADD", "f", "a"), ":1"},
                 {WORDS("HELLO", "3", "AUTH", "default", "look-secret"), "%7"}};
    struct daemon daemon = start_guarded();
    int client = daemon_connect(&daemon);
    for (size_t i = 0; i < SF_COUNT(steps); i++) {
        send_words(client, steps[i].request);
        assert_prefix(receive_line(client), steps[i].reply);
    }
    daemon_stop(&daemon);
}

TEST(reads_only_small_requests_before_auth)
{
    struct daemon daemon = start_guarded();
    int client = daemon_connect(&daemon);
    assert_prefix(ask(client, "auth %05000d\nping", 0), "ERR denied authenticate first");
    ck_assert_pstr_eq(receive_line(client), NULL);

    client = daemon_connect(&daemon);
    send_text(client, "*2\r\n$4\r\nAUTH\r\n$5000\r\n");
    assert_prefix(receive_rest(client), "-NOAUTH");

    client = daemon_connect(&daemon);
    ck_assert_str_eq(ask(client, "auth edit-secret\nadd f %05000d", 0), "OK");
    ck_assert_str_eq(receive_line(client), "ADDED");
    daemon_stop(&daemon);
}

TEST(reads_the_tokens_again_on_sighup)
{
    struct daemon daemon = start_guarded();
    int client = daemon_connect(&daemon);
    write_tokens("write new-secret\n");
    daemon_signal(&daemon, SIGHUP);
    daemon_await(&daemon, "reloaded", 1);
    expect_lines(client, "auth edit-secret\nauth new-secret", "ERR denied*\nOK");

    write_tokens("write a-secret\nbare-secret\n");
    daemon_signal(&daemon, SIGHUP);
    daemon_await(&daemon, "tokens:2: expected", 1);
    expect_lines(client, "auth a-secret\nauth new-secret", "ERR denied*\nOK");
    daemon_stop(&daemon);
    ck_assert_ptr_null(strstr(daemon_log(&daemon), "secret"));
}
