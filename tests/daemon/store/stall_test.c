/* No disk, list or request holds up the other clients. Nothing here is timed: what would stall them
 * is kept stuck until they have been answered. */
#include "common/base/buffer.h"
#include "proto/verbs.h"
#include "tests/support/programs.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

static bool has_reply(int client)
{
    return poll(&(struct pollfd){client, POLLIN, 0}, 1, 0) > 0;
}

/* ---- The disk ---- */

static void stick_in(struct bad_disk *disk, int client, const char *request)
{
    disk->stuck_from = disk->calls + 1;
    send_text(client, request);
    while (disk->calls < disk->stuck_from)
        usleep(1000);
}

TEST_TIMES(lookups_go_on_while_a_write_is_stuck_and_the_writers_share_the_next,
           can_preload() ? 2 : 0)
{
    struct bad_disk *disk = daemon_bad_disk();
    struct daemon daemon =
        daemon_start(WORDS("--data-dir", "data", "--fsync", _i == 0 ? "no" : "always"));
    int reader = daemon_connect(&daemon), writers[10];
    expect_reply(reader, "add f old", "ADDED");
    uint64_t writes = stat_of(reader, "log_writes");

    for (size_t i = 0; i < SF_COUNT(writers); i++) {
        char request[32];
        snprintf(request, sizeof request, "add f %zu\n", i);
        writers[i] = daemon_connect(&daemon);
        if (i == 0)
            stick_in(disk, writers[i], request);
        else
            send_text(writers[i], request);
    }
    await_field(reader, "info f", "keywords", "11");
    expect_reply(daemon_connect(&daemon), "mlookup f old new", "YES NO");
    for (size_t i = 0; i < SF_COUNT(writers); i++)
        ck_assert(!has_reply(writers[i]));

    disk->stuck_from = 0;
    for (size_t i = 0; i < SF_COUNT(writers); i++)
        expect_text(writers[i], "ADDED\n");
    ck_assert_uint_eq(stat_of(reader, "log_writes"), writes + 2);
    ck_assert_uint_ge(stat_of(reader, "log_writes_over_1ms"), 1);
    daemon_stop(&daemon);
}

static const char *const tasks[] = {"save\n", "reload\n", "trim f error=1e-9\n", "clear g\n"};

TEST_TIMES(lookups_go_on_while_a_task_is_stuck, can_preload() ? SF_COUNT(tasks) : 0)
{
    write_text("list", "a\n");
    struct bad_disk *disk = daemon_bad_disk();
    struct daemon daemon = daemon_start(WORDS("--data-dir", "data", "--load", "f=list"));
    int reader = daemon_connect(&daemon), admin = daemon_connect(&daemon);
    expect_reply(admin, "add g b", "ADDED");
    write_text("list", "a\nc\n");
    stick_in(disk, admin, tasks[_i]);
    expect_reply(reader, "lookup f a", "YES");
    ck_assert(!has_reply(admin));
    disk->stuck_from = 0;
    expect_text(admin, "OK\n");
    daemon_stop(&daemon);
}

TEST_TIMES(a_stop_waits_for_a_stuck_write_and_then_answers, can_preload() ? 1 : 0)
{
    struct bad_disk *disk = daemon_bad_disk();
    struct daemon daemon = daemon_start(WORDS("--data-dir", "data"));
    int client = daemon_connect(&daemon);
    stick_in(disk, client, "add f a\n");
    daemon_signal(&daemon, SIGTERM);
    disk->stuck_from = 0;
    ck_assert_str_eq(receive_rest(client), "ADDED\n");
    ck_assert_int_eq(daemon_wait(&daemon), 0);
}

/* The snapshot's steps need the loop, and the last sync has to wait for some of them. */
TEST_TIMES(a_stop_at_any_step_of_a_snapshot_answers_what_was_changed, can_preload() ? 8 : 0)
{
    struct bad_disk *disk = daemon_bad_disk();
    struct daemon daemon = daemon_start(WORDS("--data-dir", "data", "--fsync", "always"));
    int admin = daemon_connect(&daemon), writer = daemon_connect(&daemon);
    int reader = daemon_connect(&daemon);
    expect_reply(writer, "add f a", "ADDED");
    disk->stuck_from = disk->calls + 1 + (uint64_t)_i;
    send_text(admin, "save\n");
    while (disk->calls < disk->stuck_from)
        usleep(1000);
    send_text(writer, "add f b\n");
    usleep(20 * 1000);
    bool is_made = strcmp(ask(reader, "lookup f b"), "YES") == 0;
    daemon_signal(&daemon, SIGTERM);
    disk->stuck_from = 0;
    bool is_answered = strcmp(receive_rest(writer), "ADDED\n") == 0;
    ck_assert(is_answered || !is_made);
    ck_assert_int_eq(daemon_wait(&daemon), 0);

    daemon = daemon_start(WORDS("--data-dir", "data"));
    expect_reply(daemon_connect(&daemon), "mlookup f a b", is_answered ? "YES YES" : "YES NO");
    daemon_stop(&daemon);
}

static void log_into_a_pipe(void)
{
    int pipe = open("log", O_RDWR);
    fcntl(pipe, F_SETPIPE_SZ, 4096);
    dup2(pipe, STDERR_FILENO);
}

TEST(messages_that_no_one_reads_stop_nothing)
{
    write_text("list", "a\n");
    ck_assert_int_eq(mkfifo("log", 0600), 0);
    struct daemon daemon =
        daemon_spawn(WORDS("--listen", "unix:s", "--load", "f=list"), log_into_a_pipe);
    expect_output("grep -m1 -o ready log", "ready\n");
    int client = connect_unix("s");
    for (int i = 0; i < 300; i++)
        expect_reply(client, "reload f", "OK");
    daemon_kill(&daemon);
}

/* ---- Lists ---- */

static const char *const endless_lists[] = {
    "exec 3>slow; echo feeding; exec sleep 600", "exec 3>slow; echo feeding; exec yes '' >&3",
    ("yes '# no keyword' | head -c 10M | gzip | gzip >piece; exec 3>slow; echo feeding;"
     "while cat piece >&3; do :; done")};

TEST_EACH(a_list_that_never_ends_holds_up_only_its_own_reload, endless_lists)
{
    write_text("slow", "old\n");
    write_text("quick", "a\n");
    struct daemon daemon =
        daemon_start(WORDS("--data-dir", "data", "--load", "f=slow", "--load", "g=quick"));
    int client = daemon_connect(&daemon), admin = daemon_connect(&daemon);
    ck_assert(unlink("slow") == 0 && mkfifo("slow", 0600) == 0);
    send_text(admin, "reload f\n");
    struct job feed = job_start(endless_lists[_i]);
    expect_text(feed.stream, "feeding\n");

    write_text("quick", "b\n");
    expect_lines(client, "add f edit\nsave\nreload g\ntrim g error=1e-9\nlookup g b\nlookup f old",
                 "ADDED\nOK\nOK\nOK\nYES\nYES");
    ck_assert(!has_reply(admin));
    daemon_stop(&daemon);
    kill(feed.pid, SIGKILL);
    job_finish(&feed);
}

/* ---- Requests ---- */

/* As long as a request may be, of names that are costly under match=domain. */
static struct sf_buffer longest_lookup(size_t *keywords)
{
    struct sf_buffer request = {0};
    sf_buffer_text(&request, "mlookup f");
    for (*keywords = 0; request.len < SF_REQUEST_MAX - 100; ++*keywords) {
        sf_buffer_text(&request, " ");
        for (int label = 0; label < 20; label++)
            sf_buffer_text(&request, "\xc3\xbc.");
        sf_buffer_text(&request, *keywords % 2 == 0 ? "ads.example" : "good.example");
    }
    sf_buffer_text(&request, "\n");
    require(!request.failed);
    return request;
}

static uint64_t lookups_so_far(int observer)
{
    return strtoull(ask_field(observer, "info f", "lookups"), NULL, 10);
}

TEST(others_are_answered_in_the_middle_of_the_longest_lookups)
{
    struct daemon daemon = daemon_start(WORDS("--filter", "f match=domain"));
    int observer = daemon_connect(&daemon), clients[3];
    expect_reply(observer, "add f ads.example", "ADDED");
    size_t keywords;
    struct sf_buffer request = longest_lookup(&keywords);
    for (size_t i = 0; i < SF_COUNT(clients); i++)
        send_bytes(clients[i] = daemon_connect(&daemon), request.data, request.len - 1);
    for (size_t i = 0; i < SF_COUNT(clients); i++)
        send_text(clients[i], "\nping\n");

    unsigned in_the_middle = 0;
    for (uint64_t done = 0; done < SF_COUNT(clients) * keywords;) {
        done = lookups_so_far(observer);
        in_the_middle += done % keywords != 0;
    }
    ck_assert_uint_gt(in_the_middle, 0);
    for (size_t i = 0; i < SF_COUNT(clients); i++) {
        const char *reply = receive_line(clients[i]);
        assert_prefix(reply, "YES NO YES ");
        ck_assert_uint_eq(strlen(reply) + 1, keywords * strlen("NO ") + (keywords + 1) / 2);
        expect_text(clients[i], "PONG\n");
    }
    sf_buffer_free(&request);
    daemon_stop(&daemon);
}

/* The kernel counts what it has sent, so a reply that it was told to hold back is seen at once. */
TEST(a_reply_is_not_held_back_for_a_request_that_has_none)
{
    struct daemon daemon = daemon_start(NULL);
    int client = daemon_connect(&daemon), observer = daemon_connect(&daemon);
    struct sf_buffer request = {0};
    sf_buffer_text(&request, "madd f");
    for (int i = 0; i < 3000; i++)
        sf_buffer_printf(&request, " %d", i);
    sf_buffer_text(&request, "\n\n");
    send_bytes(client, request.data, request.len);
    while (strcmp(ask(observer, "lookup f 2999"), "YES") != 0)
        continue;
    await_field(observer, "stats", "buffer_bytes", "0");
    char reply[3000 * sizeof "ADDED"];
    ck_assert_int_eq(recv(client, reply, sizeof reply, MSG_DONTWAIT), sizeof reply);
    sf_buffer_free(&request);
    daemon_stop(&daemon);
}

/* ---- Seeing a stall ---- */

TEST(a_slow_turn_is_counted_and_logged_without_its_keywords)
{
    struct daemon daemon = daemon_start(WORDS("--filter", "f match=domain"));
    int client = daemon_connect(&daemon), observer = daemon_connect(&daemon);
    size_t keywords;
    struct sf_buffer request = longest_lookup(&keywords);
    for (int tries = 0; strstr(daemon_log(&daemon), "in mlookup on the filter \"f\"") == NULL;) {
        require(tries++ < 100);
        uint64_t before = lookups_so_far(observer);
        send_bytes(client, request.data, request.len);
        while (lookups_so_far(observer) == before)
            continue;
        usleep(1000);
        daemon_signal(&daemon, SIGSTOP);
        usleep(150 * 1000);
        daemon_signal(&daemon, SIGCONT);
        receive_line(client);
    }
    ck_assert_uint_ge(stat_of(observer, "loop_turns_over_100ms"), 1);
    ck_assert_uint_gt(stat_of(observer, "loop_turns"), stat_of(observer, "loop_turns_over_100ms"));
    ck_assert_ptr_null(strstr(daemon_log(&daemon), "example"));
    sf_buffer_free(&request);
    daemon_stop(&daemon);
}

/* ---- Threads ---- */

enum { THREADS_NEEDED = 6 }; /* one for each lane, and the standby */

TEST_TIMES(a_daemon_that_gets_too_few_threads_says_so_or_does_without,
           can_preload() ? THREADS_NEEDED + 3 : 0)
{
    write_text("list", "a\n");
    daemon_preload(WORDS("few_threads.so"));
    int sanitizers = getenv("TSAN_OPTIONS") != NULL; /* it starts a thread of its own */
    setenv("SF_THREADS_MAX", (const char[]){(char)('0' + _i + sanitizers), '\0'}, 1);
    struct daemon daemon =
        daemon_spawn(WORDS("--listen", "unix:s", "--data-dir", "data", "--load", "f=list"), NULL);
    if (_i < THREADS_NEEDED) {
        ck_assert_int_eq(daemon_wait(&daemon), 1);
        assert_contains(daemon_log(&daemon), "cannot start a thread");
        return;
    }
    daemon_await(&daemon, "sepfilterd: ready", 1);
    expect_lines(connect_unix("s"), "add f b\nreload\nstage g\ntrim g error=1e-6\ncommit g\nsave",
                 "ADDED\nOK\nOK\nOK\nOK\nOK");
    daemon_stop(&daemon);
}
