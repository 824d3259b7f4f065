/* sepfilter-cli find, beside grep; and the verb, in a real daemon. */
#include "common/base/util.h"
#include "tests/support/programs.h"

#include <stdio.h>
#include <unistd.h>

/* The manual is the text. Eight copies of it in one file are enough to bring in more threads. */
static void make_text_and_list(void)
{
    char command[512];
    snprintf(
        command, sizeof command,
        "mkdir -p d/e && cp '%s'/docs/*.md d && mv d/cli.md d/e && : >d/empty &&"
        "for i in $(seq 8); do cat d/*.md; done >big && printf 'the end' >>big &&"
        "LC_ALL=C grep -x '[a-zA-Z]*' /usr/share/dict/american-english | sed -n '1~9p' >list &&"
        "echo end >>list",
        source_root());
    expect_output(command, "");
}

static const char *const like_grep[] = {
    "big",
    "-c big d/empty",
    "-vn big",
    "-on big",
    "-l big d/e/*",
    "-vlH big d/empty",
    "-H <big",
    "-n -m 7000 big big",
    "-vc -m3 big",
    "--color=always -Hn big",
    "--color=always -o big",
    "-q big missing",
    "-c d/empty",
    "-r d | sort",
    "-rc d/e big",
    "-r big",
    "-m0 big",
    "missing d/e/cli.md",
    "-ovc - big <big",
    "-aFwhr d/e",
};

TEST_EACH(it_prints_what_grep_does, like_grep)
{
    make_text_and_list();
    char command[512];
    snprintf(command, sizeof command,
             "{ LC_ALL=C.UTF-8 grep -Fwf list %s; echo $?; } >theirs;"
             "{ cli find --match exact --threads 3 -f list %s; echo $?; } >ours; cmp theirs ours",
             like_grep[_i], like_grep[_i]);
    expect_output(command, "");
}

TEST(a_terminal_gets_no_escape_codes_from_a_name)
{
#define SHOWN "d/\\x1b[2J\\xc2\\x9b\u00e9"
    expect_output("mkdir d; echo word | tee list >'d/\033[2J\xc2\x9b\u00e9'", "");
    ck_assert_str_eq(shell_on_terminal("for flags in -r -ro -rl -rc; do"
                                       " cli find $flags -f list d >&2; done"),
                     SHOWN ":word\r\n" SHOWN ":word\r\n" SHOWN "\r\n" SHOWN ":1\r\n");
    expect_output("cli find -rl --color=always -f list d", "\033[35m\033[K" SHOWN "\033[m\033[K\n");
    expect_output("cli find -rl -f list d", "d/\033[2J\xc2\x9b\u00e9\n");
    assert_contains(shell("echo a | cli squid-helper --offline d/*").out, "d/ [2J  \u00e9");
}

TEST(a_daemon_a_file_and_a_list_give_the_same)
{
    struct daemon daemon = cli_daemon(NULL);
    make_text_and_list();
    expect_output(
        "printf 'false positive\\nThe daemon\\n' >>list; echo 'the daemon has' >ok;"
        "cli -q load t list --allow ok --match text >/dev/null; cli export t t.sepf;"
        "cli find --json -f list --allow ok big >a; cli find t big --json | cmp - a &&"
        "cli --json -o find --offline t.sepf big | cmp - a && grep -qi '\"the daemon\",' a",
        "");
    expect_output(
        "echo 'A\tFalse-Positive\"' | cli find t --json | tail -1",
        "{\"file\":\"(standard input)\",\"line\":1,\"start\":2,\"length\":14,"
        "\"text\":\"False-Positive\",\"keyword\":\"false positive\",\"labels\":[\"list\"]}\n");
    expect_failure("cli find typo big", "no filter named \"typo\"");
    daemon_stop(&daemon);
}

/* A phrase overlaps itself here, so the pieces for a daemon must keep in step. */
TEST(a_line_may_be_longer_than_a_request)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output(
        "echo 'wordword wordword wordword' >list; cli -q load t list --match text >/dev/null;"
        "{ yes wordword | head -700001 | tr '\\n' ' '; echo; echo wordword; } >long;"
        "cli find --json t long >a; cli find --json -f list long | cmp - a; wc -l <a",
        "233333\n");
    expect_output("{ head -c 70000000 /dev/zero | tr '\\0' x; echo ' y'; } >long; echo y >list;"
                  "cli find -on --match exact -f list long",
                  "1:y\n");
    daemon_stop(&daemon);
}

TEST(it_is_prompt_and_stops_when_it_has_enough)
{
    write_text("list", "a\n");
    struct job job = job_start("exec sepfilter-cli find -n -m2 -f list");
    send_text(job.stream, "a\n");
    ck_assert_str_eq(receive_line(job.stream), "1:a");
    send_text(job.stream, "b\nb a\nunfinished");
    ck_assert_str_eq(receive_line(job.stream), "3:b a");
    ck_assert_ptr_null(receive_line(job.stream));
    ck_assert_int_eq(job_finish(&job).status, 0);
    expect_output("{ yes b | head -1000000; yes a; } | cli find -q -f list", "");
}

TEST(it_unpacks_and_tells_what_it_cannot_read)
{
    expect_output("echo a >list; echo 'b a' >t; gzip -k t; xz -k t; zstd -q t; zip -q t.zip t;"
                  "iconv -t utf-16 t >wide; cli find -c -f list t.gz t.xz t.zst t.zip wide",
                  "t.gz:1\nt.xz:1\nt.zst:1\nt.zip:1\nwide:1\n");
    assert_contains(
        expect_run("head -c -3 t.gz >cut; cli find -f list cut t", 2, "cut:b a\nt:b a\n").err,
        "cut: the gzip data is cut short");
    expect_failure("printf 'BZh91AY&SYa' | cli find -f list", "compressed with bzip2");
    expect_failure("cli find -f list .", ".: it is a directory");
    expect_failure("cli find -f list t >>t", "t: it is also the output");
    expect_failure("cli find -f list t >/dev/full", "cannot write to standard output");
    expect_output("mkdir d; cd d; cp ../t ./-; ln -s ../t link; mkfifo pipe; cli find -rf ../list",
                  "-:b a\n");
}

TEST(the_lists_choose_the_match_and_doubts_are_told)
{
    expect_output("printf 'ads.example\\n192.0.2.0/24\\nbadword\\n' >hosts; echo 'heck no' >words;"
                  "echo 'x.ads.example ads.example.org 192.0.2.9 HECK NO' >t; : >empty",
                  "");
    assert_contains(
        expect_output("cli find -of hosts -f empty t", "x.ads.example\n192.0.2.9\n").err,
        "hosts: \"badword\" (1 in all) cannot be found");
    ck_assert_str_eq(expect_output("cli find -of words t", "HECK NO\n").err, "");
    assert_contains(expect_output("cli find -cf hosts -f words t", "1\n").err,
                    "hosts: its addresses are found only as they are spelled");
    assert_contains(expect_run("cli find --match nocase -f words t", 1, "").err,
                    "\"heck no\" (1 in all) cannot be found");
    assert_contains(
        expect_run("cli -q build -o e.sepf words; cli find --offline e.sepf t", 1, "").err,
        "phrases need match=text");
    assert_contains(expect_output("cli -q build -o e.sepf words --match text --error 1e-3", "").err,
                    "one on a common word flags most texts");

    assert_contains(expect_run("printf 'a\\nb\\n10.0.0.0/8\\n' | cli find -f - t", 1, "").err,
                    "\"10.0.0.0/8\" (1 in all) cannot be found as it is meant");

    expect_failure("cli find", "usage: sepfilter-cli find");
    expect_failure("cli find f --match text", "go with -f");
    expect_failure("cli find -f words --error 0.1 t", "find does not take --error");
    expect_failure("cli find -f words --json -c t", "--json prints matches");
    expect_failure("cli find -f - <words", "both the keywords and the text");
    expect_failure("cli find f --partitions 2", "find does not take --partitions");
    expect_failure("cli load f words --match text --partitions 2", "cannot go with match=text");
    expect_output("cli -q -o find build words && cli lookup --offline find 'heck no'", "YES\n");
}

/* ---- The verb ---- */

TEST(pipelined_texts_get_their_own_matches)
{
    struct daemon daemon = daemon_start(NULL);
    int client = daemon_connect(&daemon);
    expect_lines(
        client,
        "create rude match=text\nadd rude heck no\nfind rude Oh HECK-no, said the checker\n"
        "find rude heck\nfind rude no\nfind rude \t heck no heck no \nfind typo a\n"
        "find typo b\nfind rude\nadd rude --\n",
        "OK\nADDED\nfound 3 7 heck no\nEND\nEND\nEND\nfound 0 7 heck no\nfound 8 7 heck no\n"
        "END\nERR no-such-filter *\nERR no-such-filter *\nERR bad-request usage*\n"
        "ERR bad-request the keyword \"--\" is not a word or a phrase*");
    send_words(client, WORDS("FIND", "rude", ""));
    send_words(client, WORDS("FIND", "rude", " \xff heck\nno heck no"));
    expect_text(client, "*0\r\n*1\r\n*3\r\n:11\r\n:7\r\n$7\r\nheck no\r\n");
    ck_assert_str_eq(ask_field(client, "info rude", "lookups"), "6");
    ck_assert_str_eq(ask_field(client, "info rude", "hits"), "3");
    expect_lines(client, "stage rude\nadd rude oh\nfind rude oh heck no\n",
                 "OK\nADDED\nfound 0 2 oh\nEND");
    close(client);
    daemon_stop(&daemon);
}

TEST(phrases_outlast_a_kill_a_snapshot_and_a_reload)
{
    write_text("list", "to be or not\n");
    const char *const *flags =
        WORDS("--data-dir", "data", "--load", "f=list", "--filter", "f match=text");
    struct daemon daemon = cli_daemon(flags);
    expect_output("cli add f 'not to be' 'a b c'; cli allow f 'a b c d'", "ADDED\nADDED\nADDED\n");
    for (int round = 0; round < 3; round++) {
        daemon_kill(&daemon);
        daemon = cli_daemon(flags);
        expect_output("echo 'a b c d, not to be or not, to be or not' | cli find -o f",
                      "not to be\nto be or not\n");
        expect_output(round == 0 ? "cli save" : "cli reload f", "OK\n");
    }
    expect_output("cli revert f; cli info f | grep prefixes", "OK\nprefixes 2\n");
    daemon_stop(&daemon);
}
