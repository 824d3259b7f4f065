/* sepfilter-cli --partitions. One daemon takes the same requests as a proxy in front of many. */
#include "tests/support/programs.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
#include <xxhash.h>

#define LOAD "seq 30000 >list; cli load f list --partitions 3"

/* As docs/partitions.md defines it. */
static unsigned part_of(const char *keyword, unsigned parts)
{
    return (unsigned)(XXH3_64bits(keyword, strlen(keyword)) % parts);
}

TEST(keywords_go_where_the_manual_says)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output(LOAD " list", "60000 read, 30000 added, 30000 already present\n");
    expect_output("seq 40000 | cli grep f --partitions 3 | cmp - list", "");

    int client = daemon_connect(&daemon);
    for (int i = 1; i <= 30; i++) {
        char keyword[16];
        snprintf(keyword, sizeof keyword, "%d", i);
        ck_assert_str_eq(ask(client, "lookup f.%u.part %s", part_of(keyword, 3), keyword), "YES");
    }
    long in_one = strtol(ask_field(client, "info f.2.part", "keywords"), NULL, 10);
    ck_assert(in_one > 9500 && in_one < 10500);
    close(client);
    expect_output("cli lookup f.1.part 'sepfilter part 1/3\nmatch=exact'", "YES\n");

    expect_output("cli add f a 1 a '' --partitions 3", "ADDED\nEXISTS\nEXISTS\nADDED\n");
    expect_output("cli remove f a b a --partitions 3", "REMOVED\nABSENT\nABSENT\n");
    expect_output("cli lookup f a 1 '' --partitions 3", "NO\nYES\nYES\n");
    expect_run("cli lookup f a --partitions 3", 1, "NO\n");
    daemon_stop(&daemon);
}

TEST(the_parts_remember_the_match)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("printf '||Ads.example^\\n||bücher.example^\\n' | cli load d - --partitions 16",
                  "2 read, 2 added, 0 already present\n");
    expect_output("cli lookup d --partitions 16 https://a.b.ADS.example/p me@xn--bcher-kva.example"
                  " bads.example example 'no host'",
                  "YES\nYES\nNO\nNO\nNO\n");
    expect_output("cli remove d x.ads.example ADS.example. --partitions 16", "ABSENT\nREMOVED\n");
    expect_failure("cli add d 'no host' --partitions 16", "is not a host name");
    expect_failure("cli add d a.example --match host --partitions 16", "does not have match=host");
    expect_output("echo 1 x.bücher.example - | cli squid-helper d --partitions 16", "1 OK\n");
    daemon_stop(&daemon);
}

TEST(parts_are_asked_for_every_reading)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("cli add u --match address --partitions 4 e.example/a/b 'e.example/c(1)?id=7'",
                  "ADDED\nADDED\n");
    expect_output("cli lookup u --partitions 4 e.example/a/b//../x 'e.example/a/b/(.)(.)/x'"
                  " 'e.example/c%281%29?id=7&x' e.example/a/c//../x",
                  "YES\nYES\nYES\nNO\n");

    /* 31 labels and 31 segments, with every reading and spelling of a long query. */
    struct outcome got = expect_failure(
        "host=$(printf 'a.%.0s' $(seq 30))example; path=$(printf '/(,%%2C%.0s' $(seq 31));"
        "cli lookup u --partitions 4 e.example/a/b \"$host$path//..?,$(printf %08000d 0)\"",
        "over 64 MiB of keys");
    ck_assert_str_eq(got.out, "YES\nERR\n");
    daemon_stop(&daemon);
}

TEST(parts_answer_as_one_filter_does)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("printf 'ads.example\\nstrasse.example\\n192.0.2.1\\n' >list;"
                  "cli load d list --match domain >/dev/null;"
                  "cli load d list --match domain --partitions 16 >/dev/null",
                  "");
#define KEYWORDS                                                           \
    " 'http://a$b.ads.example/x' a..ads.example 'john.doe#1@ads.example'"  \
    " ads.example/x@good.example www.STRAẞE.example http://3221225985./" \
    " 'a$b.good.example' https://good.example/x@ads.example straße.example"
    const char *answers = "YES\nYES\nYES\nYES\nYES\nYES\nNO\nNO\nNO\n";
    expect_output("cli lookup d" KEYWORDS, answers);
    expect_output("cli lookup d --partitions 16" KEYWORDS, answers);

    /* The parent of a bad name is in a lost part. */
    require(part_of("ads.example", 16) == 2);
    expect_output("cli drop d.2.part", "OK\n");
    expect_run("cli lookup d --partitions 16 'a$b.ads.example' 192.0.2.1", 2, "ERR\nYES\n");
    daemon_stop(&daemon);
}

TEST(mistakes_are_not_answered_with_no)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output(LOAD " >/dev/null", "");
    expect_failure("cli lookup typo 1 --partitions 3", "no filter named \"typo\" in 3 parts");
    expect_failure("cli remove typo 1 --partitions 3", "no filter named \"typo\" in 3 parts");
    expect_failure("cli lookup f 1", "no filter named \"f\"");
    expect_failure("cli lookup f 1 --partitions 2", "not one of 2 parts");
    expect_failure("cli add f 1 --partitions 4", "not one of 4 parts");
    expect_failure("cli load f list --partitions 4 --repair", "not one of 4 parts");
    expect_failure("cli load f list --partitions 0", "partitions must be");
    expect_failure("cli load f list --partitions 3 --replace", "--replace cannot swap");
    expect_failure("cli load g list --partitions 3 --error 0.01", "--error cannot pass");
    expect_failure("cli load g list --repair", "--repair needs --partitions");
    expect_failure("cli load $(printf %0195d 0) list --partitions 3", "over 200 bytes");
    expect_output("cli list | wc -l", "3\n");
    daemon_stop(&daemon);
}

TEST(a_repair_of_every_part_serves_only_once_it_has_ended)
{
    struct daemon daemon = cli_daemon(NULL);
    struct job job = job_start("mkfifo pipe; exec 3<&0; { seq 200000; cat <&3; } >pipe &"
                               "exec sepfilter-cli load f pipe --partitions 2 --repair");
    expect_output(
        "until cli lookup f.0.part 1 2 3 4 5 6 7 8 | grep -q YES; do sleep 0.01; done 2>/dev/null",
        "");
    expect_failure("cli lookup f 300000 --partitions 2", "has been lost");
    kill(job.pid, SIGINT);
    job_finish(&job);
    expect_failure("cli lookup f 300000 --partitions 2", "has been lost");
    expect_failure("cli add f 1 --partitions 2", "has been lost");

    expect_output("seq 300000 | cli -q load f - --partitions 2 --repair >/dev/null", "");
    expect_output("cli lookup f 1 300000 --partitions 2", "YES\nYES\n");
    daemon_stop(&daemon);
}

TEST_TIMES(a_lost_part_is_an_error_until_it_is_back, 2)
{
    require(part_of("1", 3) == 0 && part_of("4", 3) == 1);
    struct daemon daemon = cli_daemon(NULL);
    expect_output(LOAD " >/dev/null; cli export f.1.part saved.sepf", "");
    struct job job = job_start("cli grep f --partitions 3");
    expect_reply(job.stream, "4", "4");
    expect_output("cli drop f.1.part", "OK\n");
    send_text(job.stream, "1\n4\n1\n");
    struct outcome got = job_finish(&job);
    ck_assert(got.status == 2 && strcmp(got.out, "1\n") == 0);
    assert_contains(got.err, "no answer for line 3: part \"f.1.part\" has been lost");

    expect_output("cli lookup f 1 --partitions 3", "YES\n");
    expect_run("cli lookup f 4 1 --partitions 3", 2, "ERR\nYES\n");
    expect_run("cli remove f 4 --partitions 3", 2, "ERR\n");
    expect_run("cli add f 4 1 --partitions 3", 2, "ERR\nEXISTS\n");
    expect_failure("cli load f list --partitions 3", "has been lost");
    expect_failure("cli load f /dev/null --partitions 3 --repair", "an empty list repairs nothing");
    expect_failure("cli lookup f 4 --partitions 3", "has been lost");

    expect_output(_i == 0 ? "cli load f list --partitions 3 --repair >/dev/null"
                          : "cli import f.1.part saved.sepf >/dev/null",
                  "");
    expect_output("cli grep -c f list --partitions 3", "30000\n");
    daemon_stop(&daemon);
}

TEST(a_daemon_that_is_down_fails_only_its_own_keywords)
{
    require(part_of("1", 2) == 0 && part_of("4", 2) == 1);
#define DOWN "-ERR Connection refused\r\n"
    static const char replies[] =
        DOWN DOWN "*5\r\n:1\r\n:0\r\n:0\r\n:0\r\n:0\r\n:5\r\n" /* the marks */
        DOWN "*2\r\n:1\r\n:0\r\n";
    cli_mock_server(replies, strlen(replies));
    const char *err = expect_run("cli lookup f 4 1 --partitions 2", 2, "NO\nERR\n").err;
    assert_contains(err, "part \"f.0.part\": ERR Connection refused");
    cli_mock_server(replies, strlen(replies));
    expect_failure("echo 4 | cli load f - --partitions 2", "Connection refused");
}
