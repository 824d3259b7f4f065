/* sepfilter-cli backup. */
#include "common/base/buffer.h"
#include "tests/support/programs.h"

#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

/* ---- From a server that sends what the test says ---- */

#define SNAPSHOT_1 "0000000000000001.sepf"
#define SNAPSHOT_2 "0000000000000002.sepf"
#define LOG_2 "log-0000000000000002"
#define LOG_3 "log-0000000000000003"
#define ALL_FILES WORDS(SNAPSHOT_1, SNAPSHOT_2, LOG_2, LOG_3, "manifest")
#define DONE "*0\r\n"

static void copy_source(void)
{
    char command[PATH_MAX + 64];
    snprintf(command, sizeof command, "cp -R '%s/tests/data/store-v1' source", source_root());
    expect_output(command, "");
}

/* The replies that carry these files of source/, and then `ending`. Valid until the next call. */
static struct sf_span replies(const char *const *names, const char *ending)
{
    static struct sf_buffer out;
    out.len = 0;
    for (; *names != NULL; names++) {
        char path[64];
        snprintf(path, sizeof path, "source/%s", *names);
        struct sf_span rest = {0};
        char *bytes = read_file(path, &rest.len);
        for (rest.ptr = bytes; rest.len > 0;) {
            struct sf_span piece = sf_span_take(&rest, SF_MIN(rest.len, 1000));
            sf_buffer_printf(&out, "*2\r\n$%zu\r\n%s\r\n$%zu\r\n", strlen(*names), *names,
                             piece.len);
            sf_buffer_add(&out, piece.ptr, piece.len);
            sf_buffer_text(&out, "\r\n");
        }
        free(bytes);
    }
    sf_buffer_text(&out, ending);
    require(!out.failed);
    return sf_buffer_span(&out);
}

static void serve(const char *const *names, const char *ending)
{
    struct sf_span bytes = replies(names, ending);
    cli_mock_server(bytes.ptr, bytes.len);
}

static void expect_no_backup(const char *command, const char *why)
{
    assert_contains(expect_failure(command, why).err, "; no backup was made");
    expect_output("ls | grep -v -x -e source -e mock.sock -e syncs-fail | cat", "");
}

TEST(the_copy_is_whole_and_private)
{
    copy_source();
    serve(ALL_FILES, DONE);
    expect_output("umask 0; cli backup copy/", "5 files, 19841 bytes\n");
    expect_output("diff -r source copy && ls && stat -c %a copy copy/* | uniq",
                  "copy\nmock.sock\nsource\n700\n600\n");

    serve(ALL_FILES, DONE);
    expect_output("mkdir empty; ln -s empty link; cli backup link --json && diff -r source empty",
                  "{\"files\":5,\"bytes\":19841}\n");
}

TEST(nothing_is_overwritten)
{
    expect_failure("mkdir full; echo mine >full/.file; cli backup full", "exists and is not empty");
    expect_failure("cli backup full/.file", "Not a directory");
    expect_failure("mkdir here; cd here; cli backup .", "is the current directory");
    expect_failure("ln -s nowhere link; cli backup link", "cannot use link");
    expect_failure("cli backup ''", "cannot name a directory");
    expect_failure("cli backup -", "cannot name a directory");
    expect_failure("cli backup $(printf %05000d 0)", "cannot name a directory");
    expect_failure("cli backup new", "cannot connect");
    expect_output("ls; cat full/.file", "full\nhere\nlink\nmine\n");

    cli_mock_server("", 0);
    expect_failure("cli backup no/new", "cannot make a directory beside no/new");
}

TEST(a_directory_that_fills_meanwhile_is_kept)
{
    copy_source();
    int listener = cli_listen();
    struct job job = job_start("cli backup copy");
    int client = accept(listener, NULL, NULL);
    expect_output("mkdir copy; echo mine >copy/file", "");
    struct sf_span bytes = replies(ALL_FILES, DONE);
    send_bytes(client, bytes.ptr, bytes.len);
    assert_contains(job_finish(&job).err, "cannot put copy in place");
    expect_output("ls -d copy* copy/*", "copy\ncopy/file\n");
}

TEST(other_names_are_refused)
{
    static const char *const names[] = {"",
                                        "lock",
                                        "../manifest",
                                        "manifest/",
                                        "log-000000000000002",
                                        "log-000000000000000A",
                                        "log-0000000000000002.sepf",
                                        "0000000000000001.sepf/../../outside"};
    for (size_t i = 0; i < SF_COUNT(names); i++) {
        char reply[128];
        snprintf(reply, sizeof reply, "*2\r\n$%zu\r\n%s\r\n$1\r\nx\r\n", strlen(names[i]),
                 names[i]);
        cli_mock_server(reply, strlen(reply));
        expect_no_backup("cli backup copy", "which is no file of a data directory");
    }
}

TEST(a_backup_that_goes_wrong_leaves_nothing)
{
    copy_source();
    const struct {
        const char *const *names;
        const char *ending, *why;
    } cases[] = {
        {WORDS(LOG_2), "-ERR storage cannot read\r\n", "ERR storage cannot read"},
        {WORDS(LOG_2), "+OK\r\n", "does not reply as sepfilterd does"},
        {WORDS(LOG_2), "*1\r\n+manifest\r\n", "does not reply as sepfilterd does"},
        {ALL_FILES, "", "lost the connection"},
        {WORDS(LOG_2), DONE, "did not end the backup with its manifest"},
        {WORDS("manifest", LOG_2), DONE, "did not end the backup with its manifest"},
        {WORDS(LOG_2, LOG_3, LOG_2), DONE, "sent " LOG_2 " twice"},
        {WORDS(SNAPSHOT_1, LOG_2, LOG_3, "manifest"), DONE, SNAPSHOT_2 " is missing"},
        {WORDS(SNAPSHOT_2, LOG_2, LOG_3, "manifest"), DONE, SNAPSHOT_1 " is missing"},
        {WORDS(SNAPSHOT_1, SNAPSHOT_2, LOG_3, "manifest"), DONE, LOG_2 " is missing"},
        {WORDS(SNAPSHOT_1, SNAPSHOT_2, LOG_2, "manifest"), DONE, LOG_3 " is missing"},
    };
    for (size_t i = 0; i < SF_COUNT(cases); i++) {
        serve(cases[i].names, cases[i].ending);
        expect_no_backup("cli backup copy", cases[i].why);
    }
}

TEST_TIMES(damage_in_any_file_is_found, SF_COUNT(ALL_FILES) - 1)
{
    copy_source();
    const char *name = ALL_FILES[_i];
    char path[64];
    snprintf(path, sizeof path, "source/%s", name);
    size_t length = 0;
    char *bytes = read_file(path, &length);
    bytes[length / 2] ^= 1;
    write_file(path, bytes, length);
    serve(ALL_FILES, DONE);
    expect_no_backup("cli backup copy", name);

    /* Only the last log may end in the middle of a record, as it does after a failed write. */
    bytes[length / 2] ^= 1;
    write_file(path, bytes, length - 1);
    free(bytes);
    serve(ALL_FILES, DONE);
    if (strcmp(name, LOG_3) == 0)
        assert_contains(expect_output("cli backup copy", "5 files, 19840 bytes\n").err,
                        "no whole record");
    else
        expect_no_backup("cli backup copy", name);
}

TEST(a_failing_disk_leaves_nothing)
{
    copy_source();
    serve(ALL_FILES, DONE);
    expect_no_backup("ulimit -f 4; cli backup copy", "File too large");
    if (can_preload()) {
        serve(ALL_FILES, DONE);
        expect_no_backup(": >syncs-fail; " WITH_FAILING_SYNC " sepfilter-cli backup copy",
                         "Input/output error");
    }
}

/* Before the first byte, and with all but the last reply received. */
TEST_TIMES(an_interrupted_backup_never_looks_whole, 4)
{
    int signal = _i % 2 == 0 ? SIGINT : SIGKILL;
    copy_source();
    int listener = cli_listen();
    struct job job = job_start("exec sepfilter-cli backup copy");
    int client = accept(listener, NULL, NULL);
    expect_text(client, "*1\r\n$6\r\nbackup\r\n");
    if (_i >= 2) {
        struct sf_span bytes = replies(ALL_FILES, "");
        send_bytes(client, bytes.ptr, bytes.len);
        expect_output("until cmp -s source/manifest copy.*/manifest.*; do sleep 0.01; done", "");
    }
    kill(job.pid, signal);
    struct outcome got = job_finish(&job);
    ck_assert_int_eq(got.status, 128 + signal);

    if (signal == SIGINT) {
        assert_contains(got.err, "interrupted; no backup was made");
    } else {
        expect_output("mv copy.partial-* source/left", "");
        daemon_expect_refusal(WORDS("--listen", "unix:source/socket", "--data-dir", "source/left"),
                              "manifest");
    }
    expect_output("ls | grep copy | cat", "");
}

/* ---- From a daemon ---- */

#define FED "--load", "fed=list", "--load", "tally=list", "--filter", "tally counted=yes"
#define ASK                                                                                   \
    "{ seq 400000 | cli grep -c big; for f in fed tally brief renamed; do"                    \
    "  cli count $f listed unlisted removed; cli info $f | grep -E '^(keywords|ttl|match) ';" \
    "done; cli list | cut -d ' ' -f 2; }"

/* Beside a writer, and also beside snapshots that replace the files being copied. */
TEST_TIMES(a_daemon_on_the_copy_gives_the_same_answers, 2)
{
    expect_output("printf 'listed\\nremoved\\n' >list", "");
    struct daemon daemon = cli_daemon(WORDS("--data-dir", "data", FED));
    expect_output("{ seq 300000 | cli load big - && cli create live && cli create dropped &&"
                  "cli remove fed removed && cli add tally listed unlisted && cli save &&"
                  "cli add fed unlisted && cli remove tally removed && cli drop dropped &&"
                  "cli add brief listed --ttl 7d && cli add first LISTED --match nocase &&"
                  "cli rename first renamed && seq 300001 350000 | cli load big - &&"
                  "cli add live 0; } >/dev/null && " ASK " >answers",
                  "");

    struct job writer = job_start("n=0; until test -e stop; do n=$((n + 1));"
                                  "echo $n; done | cli add live --from - >added");
    struct job saver =
        job_start(_i == 0 ? ":" : "until test -e stop; do cli save || exit; done >/dev/null");
    expect_output("until test -s added; do sleep 0.01; done; wc -l <added >before;"
                  "cli backup copy >/dev/null; status=$?; : >stop; exit $status",
                  "");
    ck_assert_int_eq(job_finish(&writer).status, 0);
    ck_assert_int_eq(job_finish(&saver).status, 0);
    daemon_stop(&daemon);

    daemon = cli_daemon(WORDS("--data-dir", "copy", FED));
    ck_assert_ptr_null(strstr(daemon_log(&daemon), "warning"));
    expect_output(ASK " | diff answers -; cli reload && " ASK " | diff answers -", "OK\n");
    /* The writes are there up to some moment after the backup began, with no gap. */
    expect_output("seq $(wc -l <added) | cli grep live >kept; seq $(wc -l <kept) | cmp - kept &&"
                  "test $(wc -l <kept) -ge $(cat before)",
                  "");
    expect_output(
        "cli lookup fed removed unlisted; cli revert fed; cli lookup fed removed unlisted",
        "NO\nYES\nOK\nYES\nNO\n");
    daemon_stop(&daemon);
}

TEST(a_backup_needs_a_data_directory_and_a_write_token)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_failure("cli backup copy", "data");
    daemon_stop(&daemon);

    expect_output("umask 077; printf 'read reader-token-0123\\nwrite writer-token-0123\\n' >tokens",
                  "");
    daemon = cli_daemon(WORDS("--data-dir", "data", "--auth-file", "tokens"));
    expect_failure("SEPFILTER_TOKEN=reader-token-0123 cli backup copy", "NOPERM");
    expect_output("SEPFILTER_TOKEN=writer-token-0123 cli backup copy >/dev/null; ls -d copy*",
                  "copy\n");
    daemon_stop(&daemon);
}
