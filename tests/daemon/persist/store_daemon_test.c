/* What a real daemon promises about storage, as its clients see it. */
#include "tests/support/programs.h"
#include "tests/support/test_store.h"

#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum { BATCH = 200 };

static void send_batch(int client, const char *verb, const char *filter, unsigned batch)
{
    struct sf_buffer request = {0};
    sf_buffer_printf(&request, "%s %s", verb, filter);
    for (unsigned i = 0; i < BATCH; i++)
        sf_buffer_printf(&request, " w%u", batch * BATCH + i);
    sf_buffer_text(&request, "\n");
    /* The daemon may be dead by now. */
    send(client, request.data, request.len, MSG_NOSIGNAL);
    sf_buffer_free(&request);
}

static unsigned count_word(const char *reply, const char *word)
{
    unsigned count = 0;
    require(reply != NULL);
    for (; (reply = strstr(reply, word)) != NULL; reply++)
        count++;
    return count;
}

static unsigned found_in_batch(int client, const char *filter, unsigned batch)
{
    send_batch(client, "mlookup", filter, batch);
    return count_word(receive_line(client), "YES");
}

/* ---- kill -9 ---- */

enum { BATCHES = 100, KILLS = 8 };
static pid_t victim;

static void kill_victim(int signal)
{
    (void)signal;
    kill(victim, SIGKILL);
}

static void kill_soon(pid_t pid, uint64_t microseconds)
{
    victim = pid;
    struct sigaction action = {.sa_handler = kill_victim, .sa_flags = SA_RESTART};
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1};
    struct itimerspec when = {.it_value.tv_nsec = 1 + (long)microseconds * 1000};
    timer_t timer;
    require(sigaction(SIGUSR1, &action, NULL) == 0 &&
            timer_create(CLOCK_MONOTONIC, &event, &timer) == 0 &&
            timer_settime(timer, 0, &when, NULL) == 0);
}

/* False if the connection ends first. */
static bool await_line(int client)
{
    char bytes[4096];
    for (ssize_t got; (got = recv(client, bytes, sizeof bytes, 0)) > 0;)
        if (bytes[got - 1] == '\n')
            return true;
    return false;
}

/* Turns batches on and off until the daemon dies, and returns the one that got no reply. */
static unsigned toggle_until_killed(struct daemon *daemon, int client, bool *present,
                                    uint64_t *random)
{
    int saver = daemon_connect(daemon);
    for (int i = 0; i < 1000; i++)
        send_text(saver, "save\n");
    for (unsigned done = 0;; done++) {
        if (done == 20)
            kill_soon(daemon->pid, next_random(random) % 60000);
        unsigned batch = next_random(random) % BATCHES;
        send_batch(client, present[batch] ? "mremove" : "madd", "f", batch);
        if (!await_line(client)) {
            ck_assert_int_eq(daemon_wait(daemon), 128 + SIGKILL);
            close(saver);
            return batch;
        }
        present[batch] = !present[batch];
    }
}

static const struct {
    const char *fsync, *filter;
} killed_daemons[] = {{"everysec", "f"}, {"always", "f counted=yes"}, {"no", "f ttl=7d"}};

TEST_EACH(a_kill_at_any_moment_loses_nothing_that_was_acknowledged, killed_daemons)
{
    bool present[BATCHES] = {0};
    uint64_t random = (uint64_t)_i;
    unsigned unanswered = BATCHES;
    for (int kills = 0;; kills++) {
        struct daemon daemon =
            daemon_start(WORDS("--data-dir", "data", "--fsync", killed_daemons[_i].fsync,
                               "--filter", killed_daemons[_i].filter));
        int client = daemon_connect(&daemon);
        for (unsigned batch = 0; batch < BATCHES; batch++) {
            unsigned found = found_in_batch(client, "f", batch);
            if (batch == unanswered)
                present[batch] = found > 0;
            require(found == (present[batch] ? BATCH : 0));
        }
        if (kills == KILLS) {
            daemon_stop(&daemon);
            return;
        }
        unanswered = toggle_until_killed(&daemon, client, present, &random);
        close(client);
    }
}

TEST_TIMES(a_kill_at_each_step_of_a_snapshot_loses_nothing, can_preload() ? 1 : 0)
{
    struct bad_disk *disk = daemon_bad_disk();
    unsigned interrupted = 0;
    for (unsigned steps = 0, saved = false; !saved; steps++) {
        struct daemon daemon = daemon_start(WORDS("--data-dir", "data", "--fsync", "no"));
        int client = daemon_connect(&daemon);
        for (unsigned batch = 0; batch < 5 * steps; batch++)
            require(found_in_batch(client, "f", batch) == BATCH);
        for (unsigned batch = 5 * steps; batch < 5 * steps + 5; batch++) {
            send_batch(client, "madd", "f", batch);
            require(count_word(receive_line(client), "ADDED") == BATCH);
        }
        disk->stuck_from = disk->calls + steps + 1;
        send_text(client, "save\n");
        while (disk->calls < disk->stuck_from && !saved)
            saved = poll(&(struct pollfd){client, POLLIN, 0}, 1, 1) > 0;
        daemon_kill(&daemon);
        disk->stuck_from = 0;
        interrupted += count_matches("data/manifest.*.tmp") > 0;
        close(client);
    }
    ck_assert_uint_gt(interrupted, 0);
}

/* ---- A disk that fails ---- */

static void limit_file_size(pid_t pid, rlim_t bytes)
{
    struct rlimit limit;
    require(prlimit(pid, RLIMIT_FSIZE, NULL, &limit) == 0);
    limit.rlim_cur = SF_MIN(bytes, limit.rlim_max);
    require(prlimit(pid, RLIMIT_FSIZE, &limit, NULL) == 0);
}

TEST(with_no_room_a_change_is_refused_and_not_made)
{
    struct daemon daemon = daemon_start(WORDS("--data-dir", "data"));
    int client = daemon_connect(&daemon);
    limit_file_size(daemon.pid, 20000);
    unsigned kept = 0;
    for (;; kept++) {
        require(kept < 100);
        send_batch(client, "madd", "f", kept);
        const char *reply = receive_line(client);
        if (count_word(reply, "ADDED") != BATCH) {
            assert_prefix(reply, "ERR storage");
            break;
        }
    }
    ck_assert_uint_eq(found_in_batch(client, "f", kept), 0);
    ck_assert_uint_eq(found_in_batch(client, "f", kept - 1), BATCH);

    limit_file_size(daemon.pid, RLIM_INFINITY);
    expect_reply(client, "add f later", "ADDED");
    ck_assert_str_eq(ask_field(client, "stats", "storage"), "ok");
    daemon_kill(&daemon);
    daemon = daemon_start(WORDS("--data-dir", "data"));
    client = daemon_connect(&daemon);
    for (unsigned batch = 0; batch <= kept; batch++)
        ck_assert_uint_eq(found_in_batch(client, "f", batch), batch < kept ? BATCH : 0);
    expect_reply(client, "lookup f later", "YES");
    daemon_stop(&daemon);
}

TEST_TIMES(a_change_whose_sync_fails_is_not_acknowledged, can_preload() ? 1 : 0)
{
    daemon_preload(WORDS("failing_sync.so"));
    struct daemon daemon = daemon_start(WORDS("--data-dir", "data", "--fsync", "always"));
    int client = daemon_connect(&daemon);
    expect_reply(client, "add f before", "ADDED");

    write_file("syncs-fail", "", 0);
    expect_prefix(client, "add f during", "ERR storage");
    expect_prefix(client, "add f during", "ERR storage");
    expect_prefix(client, "save", "ERR storage");
    expect_reply(client, "lookup f before", "YES");
    ck_assert_str_eq(ask_field(client, "stats", "storage"), "failing");

    require(unlink("syncs-fail") == 0);
    daemon_await(&daemon, "changes are accepted", 1);
    expect_reply(client, "add f after", "ADDED");
    daemon_kill(&daemon);
    daemon = daemon_start(WORDS("--data-dir", "data"));
    expect_reply(daemon_connect(&daemon), "mlookup f before after", "YES YES");
    daemon_stop(&daemon);
}

/* ---- The directory ---- */

TEST(two_daemons_cannot_share_a_directory)
{
    struct daemon daemon = daemon_start(WORDS("--data-dir", "data"));
    daemon_expect_refusal(WORDS("--listen", "unix:second", "--data-dir", "data"), "in use");
    daemon_expect_refusal(WORDS("--data-dir", "data", "--salvage"), "in use");
    expect_reply(daemon_connect(&daemon), "add f x", "ADDED");
    daemon_stop(&daemon);
}

static void check_no_file_has(const char *pattern, const char *text)
{
    size_t length;
    char *bytes = read_file(last_match(pattern), &length);
    ck_assert_uint_gt(length, 100);
    ck_assert_ptr_null(memmem(bytes, length, text, strlen(text)));
    free(bytes);
}

TEST(keywords_never_reach_the_disk)
{
    write_file("list", "hush-listed\n", 12);
    struct daemon daemon = daemon_start(WORDS("--data-dir", "data", "--load", "fed=list"));
    int client = daemon_connect(&daemon);
    for (int round = 0; round < 2; round++) {
        for (int i = 0; i < 600; i++)
            require(strcmp(ask(client, "add f hush-%d-%d", round, i), "ADDED") == 0);
        ck_assert_str_eq(ask(client, "add fed hush-edit-%d", round), "ADDED");
        if (round == 0)
            expect_reply(client, "save", "OK");
    }
    daemon_kill(&daemon);
    ck_assert_uint_eq(count_matches("data/*"), 5);
    check_no_file_has("data/list-*", "hush-");
    check_no_file_has("data/manifest", "hush-");
    check_no_file_has("data/log-*", "hush-");
    check_no_file_has("data/*.sepf", "hush-");
}

TEST(the_command_that_a_refusal_names_salvages)
{
    struct daemon daemon = daemon_start(WORDS("--data-dir", "data"));
    int client = daemon_connect(&daemon);
    expect_reply(client, "add f first", "ADDED");
    size_t damaged = strtoul(ask_field(client, "stats", "log_bytes"), NULL, 10) - 1, length;
    expect_reply(client, "add f second", "ADDED");
    daemon_kill(&daemon);
    char *bytes = read_file(last_match("data/log-*"), &length);
    bytes[damaged] ^= 1;
    write_file(last_match("data/log-*"), bytes, length);
    free(bytes);

    daemon_expect_refusal(WORDS("--listen", "unix:socket", "--data-dir", "data"),
                          "sepfilterd --data-dir data --salvage");
    daemon = daemon_spawn(WORDS("--data-dir", "data", "--salvage"), NULL);
    ck_assert_int_eq(daemon_wait(&daemon), 0);
    daemon = daemon_start(WORDS("--data-dir", "data"));
    expect_reply(daemon_connect(&daemon), "mlookup f first second", "NO YES");
    daemon_stop(&daemon);
}

/* ---- Reloads ---- */

TEST(no_answer_is_wrong_through_a_hundred_reloads)
{
    /* Batches 5 to 9 are in both versions of the list, and 20 is in neither. */
    write_list("list", 0, 10 * BATCH);
    struct daemon daemon = daemon_start(WORDS("--data-dir", "data", "--load", "f=list"));
    int reader = daemon_connect(&daemon), admin = daemon_connect(&daemon);
    send_batch(reader, "mremove", "f", 9);
    ck_assert_uint_eq(count_word(receive_line(reader), "REMOVED"), BATCH);

    unsigned adds = 0;
    for (unsigned round = 1; round <= 100; round++) {
        uint64_t first = round % 2 * 5 * BATCH;
        write_list("list", first, first + 10 * BATCH);
        send_text(admin, "reload\n");
        char byte;
        do {
            require(found_in_batch(reader, "f", 5 + adds % 4) == BATCH);
            require(found_in_batch(reader, "f", adds % 2 == 0 ? 9 : 20) == 0);
            require(found_in_batch(reader, "f", 0) % BATCH == 0);
            require(strcmp(ask(reader, "add f extra%u", adds++), "ADDED") == 0);
        } while (recv(admin, &byte, 1, MSG_PEEK | MSG_DONTWAIT) < 0);
        expect_text(admin, "OK\n");
        require(found_in_batch(reader, "f", 0) == (first == 0 ? BATCH : 0));
    }
    ck_assert_uint_eq(strtoul(ask_field(reader, "info f", "keywords"), NULL, 10), 9 * BATCH + adds);
    daemon_stop(&daemon);
}
