/* sepfilter-cli on streams of lines: grep, uniq and squid-helper. */
#include "common/base/buffer.h"
#include "tests/support/programs.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

TEST(grep_selects_lines)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("cli add f a 'b c' >/dev/null; printf 'a\\nb\\nb c\\n a\\n\\n' >in", "");
    expect_output("cli grep f in", "a\nb c\n");
    expect_output("cli grep -v f <in", "b\n a\n\n");
    expect_output("cli grep -c f in - in <in", "6\n");
    expect_output("cli grep f in -vc", "3\n");
    expect_run("echo z | cli grep f", 1, "");
    expect_run("cli grep -c f /dev/null", 1, "0\n");
    expect_failure("cli grep -v typo /dev/null", "no filter named \"typo\"");
    expect_failure("cli grep f missing", "cannot open missing");
    expect_failure("cli grep f .", "cannot read .");

    expect_output("printf '\\357\\273\\277a\\r\\nb\\r\\nb c' | cli grep f", "\xef\xbb\xbf"
                                                                            "a\r\nb c\n");
    expect_output(
        "cli add d --match domain ads.example >/dev/null;"
        "printf 'http://x.ADS.example/\\nno host\\n' >in; cli grep d in; cli grep -v d in",
        "http://x.ADS.example/\nno host\n");
    daemon_stop(&daemon);
}

TEST(packed_or_wide_input_is_refused)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("cli add f a; echo a | gzip >in.gz", "ADDED\n");
    expect_failure("cli grep f in.gz", "in.gz is compressed with gzip");
    expect_failure("cli uniq f <in.gz", "standard input is compressed with gzip");
    expect_failure("printf '\\377\\376a\\0\\n\\0' | cli grep -v f", "is UTF-16");
    expect_output("cli info f | grep '^keywords '", "keywords 1\n");
    expect_output("printf 'a\\n\\037\\213\\n\\377\\376\\n' | cli grep -vc f", "2\n");
    daemon_stop(&daemon);
}

TEST(many_batches_keep_their_order)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("seq 1 2 100000 >odd; seq 2 2 100000 >even; cli uniq f odd odd | cmp - odd &&"
                  "seq 100000 | cli grep f | cmp - odd && seq 100000 | cli uniq f | cmp - even",
                  "");
    daemon_stop(&daemon);
}

TEST(overlong_lines)
{
    struct daemon daemon = cli_daemon(NULL);
    /* The longest keyword, one byte more, and several buffers of it with no line end. */
    expect_output("printf '%065536d\\r\\na\\n' 0 >short;"
                  "printf '%065537d\\n%0600000d\\n%0524288d' 0 0 0 >long; cat short long >in;"
                  "echo >>long",
                  "");
    expect_output("cli uniq f in long >out; cat short long | cmp - out && cli uniq f in", "");
    expect_output("cli grep -v f in | cmp - long && cat long short | cli grep f | cmp - short &&"
                  "cli grep -vc f in",
                  "3\n");
    expect_failure("head -c 270M /dev/zero | cli grep -v f", "line 1 is over 256 MiB");
    daemon_stop(&daemon);
}

/* Each has 70,000 of a piece between its start and its end. */
static const struct padded_url {
    const char *start, *piece, *end;
    bool under_domain, under_address;
} padded_urls[] = {
    {"http://x.ads.example/", "a", "", true, true},
    {"ads.example?", "a", "", true, true},
    {"http://ads.example#", "a", "", true, true},
    {"http://", "u", ":p@ads.example/", true, true},
    {"http:", "/", "ads.example/", true, true},
    {"http://", "a.", "ads.example/", true, true},
    {"http://ads", "%C2%AD", ".example/", true, true},
    {"http://ads.example:", "0", "80/", true, true},
    {"http://", "0", "300.0.2.1/", true, true},
    {"", "m", "@ads.example", true, true},
    {"ok.ads.example/", "m", "@ads.example", true, true},
    {"http://ok.ads.example/", "a", "", false, false},
    {"http://good.example/", "a", "/ads.example", false, false},
    {"http://good.example/me@ads.example#", "a", "", false, false},
    {"http://ads.example", "a", "@good.example/", false, false},
    {"http://files.example/a/b/", "a", "", false, true},
    {"hxxp://files[.]example/", "x/../", "a/b", false, true},
    {"http://files.example/a/b/", "x", "//../../y", false, true},
    {"http://files.example/a/b/", "x", "/../../y", false, false},
    {"http://files.example/get?id=7&", "x", "", false, true},
    {"http://files.example/get?id=7", "7", "", false, false},
    {"sales+", "x", "@spam.example", false, true},
};

TEST_TIMES(padding_hides_no_url, 2)
{
    bool by_address = _i == 1;
    struct sf_buffer in = {0}, hits = {0}, answers = {0}, to_squid = {0};
    for (const struct padded_url *url = padded_urls; url < padded_urls + SF_COUNT(padded_urls);
         url++) {
        size_t start = in.len;
        sf_buffer_text(&in, url->start);
        for (int i = 0; i < 70000; i++)
            sf_buffer_text(&in, url->piece);
        sf_buffer_printf(&in, "%s\ngood.example\n", url->end);
        bool found = by_address ? url->under_address : url->under_domain;
        sf_buffer_add(&hits, in.data + start,
                      found ? in.len - start - strlen("good.example\n") : 0);
        sf_buffer_printf(&answers, "%s\nNO\n", found ? "YES" : "NO");
        sf_buffer_printf(&to_squid, "%s\nERR\n", found ? "OK" : "ERR");
    }
    write_file("in", in.data, in.len);
    write_file("hits", hits.data, hits.len);
    write_text("match", by_address ? "address" : "domain");
    write_text("list", by_address ? "ads.example\n192.0.2.1\nfiles.example/a/b\n"
                                    "files.example/get?id=7\nsales@spam.example\n"
                                  : "ads.example\n192.0.2.1\n");

    struct daemon daemon = cli_daemon(NULL);
    expect_output(
        "{ cli load f list --match $(cat match) && cli allow f ok.ads.example &&"
        "cli load f list --match $(cat match) --partitions 3 && cli export f f.sepf; } >log",
        "");
    expect_output("cli lookup f --from in", answers.data);
    expect_output("cli squid-helper f <in", to_squid.data);
    expect_output("cli grep f in | cmp - hits && cli grep --offline f.sepf in | cmp - hits &&"
                  "cli grep f in --partitions 3 | grep -v '^http://ok' | cmp - hits",
                  "");
    expect_output("cli lookup f \"$(head -1 in)\"", "YES\n");
    expect_failure("cli explain --offline f.sepf \"$(head -1 in)\"", "keyword 1 is over 64 KiB");
    daemon_stop(&daemon);
    sf_buffer_free(&in);
    sf_buffer_free(&hits);
    sf_buffer_free(&answers);
    sf_buffer_free(&to_squid);
}

TEST(uniq_prints_what_is_new)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("printf 'a\\nb\\r\\na\\r\\n\\n\\nb' | cli uniq f --ttl 7d", "a\nb\r\n\n");
    expect_output("printf 'b\\nc' | cli uniq f --ttl 7d && cli info f | grep ^ttl", "c\nttl 7d\n");
    expect_output("echo c | cli uniq f", "");
    expect_failure("cli uniq f --ttl 1h", "does not have ttl=1h");
    daemon_stop(&daemon);
}

TEST_TIMES(uniq_loses_no_line_and_counts_once, 2)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output(_i == 0 ? "cli create f match=host" : "cli create f match=host counted=yes",
                  "OK\n");
    const char *err =
        expect_output("printf 'a.example\\nno host\\nA.example\\nb.example\\nno host' | cli uniq f",
                      "a.example\nno host\nb.example\n")
            .err;
    assert_contains(err, "line 2 is not a host name");
    expect_output("printf 'no host\\nNo host\\n' | cli uniq f", "No host\n");
    expect_output("cli count f a.example b.example", "1\n1\n");
    daemon_stop(&daemon);
}

TEST(uniq_prints_all_that_it_added_before_a_failure)
{
    struct daemon daemon = cli_daemon(WORDS("--max-memory", "1M"));
    expect_failure("seq 1000000 | cli uniq f >out", "ERR no-memory");
    expect_output("test -s out && cli info f | grep -c \"^keywords $(wc -l <out)$\"", "1\n");
    daemon_stop(&daemon);
}

TEST(an_interrupted_uniq_prints_all_that_it_added)
{
    struct daemon daemon = cli_daemon(NULL);
    struct job job =
        job_start("mkfifo pipe; seq 100000000 >pipe & exec sepfilter-cli uniq f pipe >out");
    expect_output("until test -s out; do sleep 0.01; done", "");
    kill(job.pid, SIGTERM);
    ck_assert_int_eq(job_finish(&job).status, 128 + SIGTERM);
    expect_output("cli info f | grep -c \"^keywords $(wc -l <out)$\"", "1\n");
    daemon_stop(&daemon);
}

TEST_TIMES(uniq_takes_back_what_it_cannot_write, 2)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output(_i == 0 ? "cli create f match=address" : "cli create f match=address counted=yes",
                  "OK\n");
    expect_output("cli add f old.example 192.0.2.8/30;"
                  "printf 'old.example\\nnew.example\\nno host\\n192.0.2.8-12\\n' >in",
                  "ADDED\nADDED\n");
    expect_failure("cli uniq f in >/dev/full", "No space left");
    expect_output("cli count f old.example new.example 192.0.2.8 192.0.2.12", "1\n0\n1\n0\n");
    expect_output("cli uniq f in", "new.example\nno host\n192.0.2.8-12\n");

    /* The limit cuts a line, which does not count as printed. */
    expect_failure("seq -f n%04.0f 1000 >in; (ulimit -f 1; cli uniq f in >out)", "File too large");
    expect_output("{ head -n $(wc -l <out) out; cli uniq f in; } | cmp - in", "");
    daemon_stop(&daemon);
}

/* The shell's `read` takes no more than its line from the pipe. */
TEST(uniq_takes_back_what_its_reader_leaves_in_the_pipe)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("seq 200000 >in; for i in $(seq 20000); do echo 'read -r line'; done >reader",
                  "");
    struct outcome got =
        expect_output("{ cli uniq f in; echo $? >status; } | sh reader; cat status", "141\n");
    ck_assert_str_eq(got.err, "");
    expect_output("cli uniq f in | sed -n '1p;$='", "20001\n180000\n");
    daemon_stop(&daemon);
}

TEST(uniq_gives_a_reader_little_to_drop)
{
    struct daemon daemon = cli_daemon(NULL);
    require(mkfifo("pipe", 0600) == 0);
    struct job job = job_start("seq 3000 >in; exec sepfilter-cli uniq f in >pipe");
    int reader = open("pipe", O_RDONLY | O_CLOEXEC);
    char got[8192];
    ssize_t length = read(reader, got, sizeof got);
    close(reader);
    job_finish(&job);
    ck_assert(length == 2 && got[0] == '1');
    expect_output("cli uniq f in | sed -n '1p;$='", "2\n2999\n");
    daemon_stop(&daemon);
}

TEST_TIMES(uniq_does_not_wait_for_an_idle_reader, 2)
{
    struct daemon daemon = cli_daemon(NULL);
    bool is_stopped = _i == 1;
    require(mkfifo("pipe", 0600) == 0);
    struct job job = job_start(is_stopped ? "seq 200000 >in; exec sepfilter-cli uniq f in >pipe"
                                          : "seq 1000 >in; exec sepfilter-cli uniq f in >pipe");
    struct pollfd reader = {open("pipe", O_RDONLY | O_CLOEXEC), POLLIN, 0};
    require(poll(&reader, 1, -1) == 1);
    if (is_stopped)
        kill(job.pid, SIGTERM);
    ck_assert_int_eq(job_finish(&job).status, is_stopped ? 128 + SIGTERM : 0);

    static char got[1 << 21];
    ssize_t length = read(reader.fd, got, sizeof got);
    require(length > 0 && close(reader.fd) == 0);
    write_file("out", got, (size_t)length);
    expect_output("{ head -n $(wc -l <out) out; cli uniq f in; } | cmp - in", "");
    daemon_stop(&daemon);
}

TEST(a_line_does_not_wait_for_the_next)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("cli add blocked b", "ADDED\n");
    struct job job = job_start("cli uniq seen | cli grep -v blocked");
    expect_reply(job.stream, "a", "a");
    send_text(job.stream, "a\nb\nc\nhalf");
    expect_text(job.stream, "c\n");
    expect_reply(job.stream, " a line", "half a line");

    daemon_kill(&daemon);
    send_text(job.stream, "d\n");
    struct outcome got = job_finish(&job);
    ck_assert_str_eq(got.out, "");
    assert_contains(got.err, "standard input: no answer for line 6: lost the connection");
}

TEST(squid_requests)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("cli add f a.example 'a b/%' 12 >/dev/null", "");
    struct job job = job_start("cli squid-helper f");
    expect_reply(job.stream, "a.example -", "OK");
    expect_reply(job.stream, "b.example", "ERR");
    expect_reply(job.stream, "12 -", "OK");
    expect_reply(job.stream, "0 12 -", "0 OK");
    expect_reply(job.stream, "12 b.example", "12 ERR");
    expect_reply(job.stream, "", "ERR");
    send_text(job.stream, "18446744073709551615 a%20b%2f%25 -\n7 a%20b%2F%\n8 a%2 -\n");
    expect_text(job.stream, "18446744073709551615 OK\n7 OK\n8 ERR\n");
    ck_assert_int_eq(job_finish(&job).status, 0);

    expect_output("cli add hosts a.example --match domain; echo 'ftp://u%2F@a.example/ -' | cli "
                  "squid-helper hosts",
                  "ADDED\nOK\n");
    expect_output("echo 12 arg | cli squid-helper f --concurrency no", "OK\n");
    expect_output("echo 12 - | cli squid-helper f --concurrency yes", "12 ERR\n");
    expect_output("printf '1 %0600000d -\\n2 12 -\\n' 0 | cli squid-helper f", "1 ERR\n2 OK\n");
    expect_output("echo 1 a - | cli squid-helper typo",
                  "1 BH message=\"ERR no-such-filter there is no filter named \\\"typo\\\"\"\n");
    daemon_stop(&daemon);
}

static struct daemon start_squids_daemon(void)
{
    return daemon_start(WORDS("--listen", "unix:squid.sock", "--load", "f=list"));
}

TEST(squid_helper_outlasts_the_daemon)
{
    write_file("list", "a\n", 2);
    struct job job = job_start("cli -s unix:squid.sock squid-helper f");
    expect_prefix(job.stream, "1 a -", "1 BH message=\"cannot connect");
    struct daemon daemon = start_squids_daemon();
    expect_reply(job.stream, "2 a -", "2 OK");

    daemon_stop(&daemon);
    daemon = start_squids_daemon();
    expect_reply(job.stream, "3 a -", "3 OK");

    daemon_kill(&daemon);
    expect_prefix(job.stream, "4 b -", "4 BH ");
    daemon = start_squids_daemon();
    expect_reply(job.stream, "5 b -", "5 ERR");
    expect_output("cli -s unix:squid.sock drop f", "OK\n");
    expect_prefix(job.stream, "6 a -", "6 BH message=\"ERR no-such-filter");
    ck_assert_int_eq(job_finish(&job).status, 0);

    daemon_signal(&daemon, SIGSTOP);
    assert_prefix(shell("echo a | cli -s unix:squid.sock squid-helper f --timeout 1s").out,
                  "BH message=\"no reply from");
    daemon_kill(&daemon);
}
