/* sepfilter-cli on streams of lines: grep, uniq and squid-helper. */
#include "tests/support/shell.h"

#include <signal.h>
#include <stdio.h>
#include <unistd.h>

START_TEST(grep_selects_lines)
{
    struct daemon daemon = shell_daemon(NULL);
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
END_TEST

START_TEST(packed_or_wide_input_is_refused)
{
    struct daemon daemon = shell_daemon(NULL);
    expect_output("cli add f a; echo a | gzip >in.gz", "ADDED\n");
    expect_failure("cli grep f in.gz", "in.gz is compressed with gzip");
    expect_failure("cli uniq f <in.gz", "standard input is compressed with gzip");
    expect_failure("printf '\\377\\376a\\0\\n\\0' | cli grep -v f", "is UTF-16");
    expect_output("cli info f | grep '^keywords '", "keywords 1\n");
    expect_output("printf 'a\\n\\037\\213\\n\\377\\376\\n' | cli grep -vc f", "2\n");
    daemon_stop(&daemon);
}
END_TEST

START_TEST(many_batches_keep_their_order)
{
    struct daemon daemon = shell_daemon(NULL);
    expect_output("seq 1 2 100000 >odd; seq 2 2 100000 >even; cli uniq f odd odd | cmp - odd &&"
                  "seq 100000 | cli grep f | cmp - odd && seq 100000 | cli uniq f | cmp - even",
                  "");
    daemon_stop(&daemon);
}
END_TEST

START_TEST(overlong_lines)
{
    struct daemon daemon = shell_daemon(NULL);
    /* The longest keyword, one byte more, and several buffers of it with no line end. */
    expect_output("printf '%065536d\\r\\na\\n' 0 >short;"
                  "printf '%065537d\\n%0600000d\\n%0524288d' 0 0 0 >long; cat short long >in;"
                  "echo >>long",
                  "");
    const char *err = expect_output("cli uniq f in >out; cat short long | cmp - out", "").err;
    assert_contains(err, "in: line 3 is over 64 KiB");
    assert_contains(err, "3 lines in all");
    expect_output("cli uniq f in | cmp - long && cli grep -v f in | cmp - long &&"
                  "cat long short | cli grep f | cmp - short && cli grep -vc f in",
                  "3\n");
    daemon_stop(&daemon);
}
END_TEST

START_TEST(uniq_prints_what_is_new)
{
    struct daemon daemon = shell_daemon(NULL);
    expect_output("printf 'a\\nb\\r\\na\\r\\n\\n\\nb' | cli uniq f --ttl 7d", "a\nb\r\n\n");
    expect_output("printf 'b\\nc' | cli uniq f --ttl 7d && cli info f | grep ^ttl", "c\nttl 7d\n");
    expect_output("echo c | cli uniq f", "");
    expect_failure("cli uniq f --ttl 1h", "does not have ttl=1h");
    daemon_stop(&daemon);
}
END_TEST

START_TEST(uniq_loses_no_line_and_counts_once)
{
    struct daemon daemon = shell_daemon(NULL);
    expect_output(_i == 0 ? "cli create f match=host" : "cli create f match=host counted=yes",
                  "OK\n");
    const char *err =
        expect_output("printf 'a.example\\nno host\\nA.example\\nb.example\\nno host' | cli uniq f",
                      "a.example\nno host\nb.example\nno host\n")
            .err;
    assert_contains(err, "line 2 is not a host name");
    expect_output("cli count f a.example b.example", "1\n1\n");
    daemon_stop(&daemon);
}
END_TEST

START_TEST(uniq_prints_all_that_it_added_before_a_failure)
{
    struct daemon daemon = shell_daemon(WORDS("--max-memory", "1M"));
    expect_failure("seq 1000000 | cli uniq f >out", "ERR no-memory");
    expect_output("test -s out && cli info f | grep -c \"^keywords $(wc -l <out)$\"", "1\n");
    daemon_stop(&daemon);
}
END_TEST

START_TEST(an_interrupted_uniq_prints_all_that_it_added)
{
    struct daemon daemon = shell_daemon(NULL);
    struct job job =
        job_start("mkfifo pipe; seq 100000000 >pipe & exec sepfilter-cli uniq f pipe >out");
    expect_output("until test -s out; do sleep 0.01; done", "");
    kill(job.pid, SIGTERM);
    ck_assert_int_eq(job_finish(&job).status, 128 + SIGTERM);
    expect_output("cli info f | grep -c \"^keywords $(wc -l <out)$\"", "1\n");
    daemon_stop(&daemon);
}
END_TEST

START_TEST(a_line_does_not_wait_for_the_next)
{
    struct daemon daemon = shell_daemon(NULL);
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
END_TEST

START_TEST(squid_requests)
{
    struct daemon daemon = shell_daemon(NULL);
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

    expect_output("echo 12 arg | cli squid-helper f --concurrency no", "OK\n");
    expect_output("echo 12 - | cli squid-helper f --concurrency yes", "12 ERR\n");
    expect_output("printf '1 %0600000d -\\n2 12 -\\n' 0 | cli squid-helper f",
                  "1 BH message=\"the request is over 64 KiB\"\n2 OK\n");
    expect_output("echo 1 a - | cli squid-helper typo",
                  "1 BH message=\"ERR no-such-filter there is no filter named \\\"typo\\\"\"\n");
    daemon_stop(&daemon);
}
END_TEST

static struct daemon start_squids_daemon(void)
{
    return daemon_start(WORDS("--listen", "unix:squid.sock", "--load", "f=list"));
}

START_TEST(squid_helper_outlasts_the_daemon)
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
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, grep_selects_lines);
    tcase_add_test(tests, packed_or_wide_input_is_refused);
    tcase_add_test(tests, many_batches_keep_their_order);
    tcase_add_test(tests, overlong_lines);
    tcase_add_test(tests, uniq_prints_what_is_new);
    tcase_add_loop_test(tests, uniq_loses_no_line_and_counts_once, 0, 2);
    tcase_add_test(tests, uniq_prints_all_that_it_added_before_a_failure);
    tcase_add_test(tests, an_interrupted_uniq_prints_all_that_it_added);
    tcase_add_test(tests, a_line_does_not_wait_for_the_next);
    tcase_add_test(tests, squid_requests);
    tcase_add_test(tests, squid_helper_outlasts_the_daemon);
}
