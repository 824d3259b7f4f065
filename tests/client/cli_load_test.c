/* sepfilter-cli and files: load, parse, build, export, import and --offline. */
#include "common/base/util.h"
#include "tests/support/programs.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

/* An archive whose end is missing: the reader finds out only after many good keywords. */
#define MAKE_CUT_LIST "seq 200000 | gzip -1 | head -c -100 >cut.gz"

TEST(load_counts_what_it_adds)
{
    struct daemon daemon = cli_daemon(NULL);
    struct outcome got = expect_output("seq 60000 >a; seq 50001 70000 | cli load f a -",
                                       "80000 read, 70000 added, 10000 already present\n");
    assert_contains(got.err, "lines");
    got = expect_output("cli load f a -q --json",
                        "{\"read\":60000,\"added\":0,\"already_present\":60000}\n");
    ck_assert_str_eq(got.err, "");
    expect_output("seq 80000 | cli grep -c f", "70000\n");
    assert_contains(shell_on_terminal("cli load f a"), " keywords checked (");
    daemon_stop(&daemon);
}

TEST(load_takes_any_bytes_and_long_keywords)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("{ printf 'a\\0b\\n \\377\\n'; seq -f %065536.0f 80; } >raw;"
                  "cli load f raw --format raw",
                  "82 read, 82 added, 0 already present\n");
    expect_output("cli grep f raw | cmp - raw && cli lookup f a ' \377'", "NO\nYES\n");
    daemon_stop(&daemon);
}

TEST_TIMES(load_needs_constant_memory, can_limit_memory() ? 1 : 0)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("yes $(printf %040d 1) | head -n 1500000 |"
                  "(ulimit -d 20000; cli load f - --format raw)",
                  "1500000 read, 1 added, 1499999 already present\n");
    expect_output(
        "seq 2500000 >long; (ulimit -d 12000; cli load g long; cli load g long --replace)",
        "2500000 read, 2500000 added, 0 already present\n"
        "2500000 read, 2500000 added, 0 already present\n");
    daemon_stop(&daemon);
}

TEST(the_list_or_the_filter_sets_the_match)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("printf '||Ads.example^\\n||b.example^\\n' >rules; cli load new rules >/dev/null;"
                  "cli lookup new x.ads.example",
                  "YES\n");
    expect_output("echo '*.Wild.example # why' >plain; cli load new plain >/dev/null;"
                  "cli lookup new x.wild.example",
                  "YES\n");
    expect_output(
        "cli load new plain --replace >/dev/null; cli lookup new x.wild.example b.example",
        "YES\nNO\n");
    expect_failure("cli load new rules --match host", "does not have match=host");
    expect_output("cli load new rules --match host --replace >/dev/null;"
                  "cli lookup new ads.example x.ads.example",
                  "YES\nNO\n");
    daemon_stop(&daemon);
}

TEST(a_filter_overrules_a_lists_case_but_not_its_reach)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("echo '||a.example^' >rules; echo '0.0.0.0 b.example' >hosts; cli create f",
                  "OK\n");
    static const char refusal[] = "rules: it needs match=domain, but the filter keeps match=exact";
    assert_contains(shell("cli load -q f rules").err, refusal);
    assert_contains(shell("cli load -q f rules --replace").err, refusal);
    expect_output("cli info f | grep '^keywords '", "keywords 0\n");
    assert_contains(shell("cli load -q f hosts").err,
                    "hosts: its format implies match=host, but \"f\" keeps its");
    expect_output("{ cli load -q f rules --match exact && cli load -q new rules &&"
                  "cli load -q new rules && cli load -q new hosts; } 2>&1 >/dev/null",
                  "");
    daemon_stop(&daemon);
}

TEST(error_without_capacity_fits_the_list)
{
    struct daemon daemon = cli_daemon(NULL);
    /* 1000 keywords at 1e-6 need lg(1e9) bits. */
    expect_output("seq 1000 >list; cli load a list --error 1e-6 >/dev/null &&"
                  "cli load b list --error 1e-6 --replace >/dev/null &&"
                  "for f in a b; do cli info $f | grep -c '^fingerprint_bits 3[01]$'; done",
                  "1\n1\n");
    expect_output("cli load c list --error 1e-6 --capacity 1000000 >/dev/null;"
                  "cli info c | grep -c '^fingerprint_bits 4[01]$'",
                  "1\n");
    expect_output("cli load a list --error 1e-6", "1000 read, 0 added, 1000 already present\n");
    expect_failure("cli load a list --error 1e-3", "does not have error=0.001");
    expect_output("cli load a list --error 1e-12 --replace >/dev/null;"
                  "cli info a | grep -c -e '^fingerprint_bits 5[01]$' -e '^error 1e-12$'",
                  "2\n");
    expect_output("seq 8000 | cli load a - --replace >/dev/null;"
                  "cli info a | grep -c -e '^fingerprint_bits 5[34]$' -e '^error 1e-12$'",
                  "2\n");
    expect_failure("cli load d list --error 1e-6 --bits 20", "bits");

    expect_output("cli load e list --seed 7 --error 1e-6 >/dev/null && cli load e list --seed 7",
                  "1000 read, 0 added, 1000 already present\n");
    expect_failure("cli load e list --seed 8", "ERR exists");
    daemon_stop(&daemon);
}

/* Just over the size from which the client builds the filter itself. */
#define MAKE_LONG_LIST "seq -f %050.0f.example 20000 >long"

static const char *const options[] = {
    "",
    "--error 1e-9",
    "--error 1e-12",
    "--error 1e-9 --capacity auto --match text",
    "--counted yes --seed 7",
    "--match address --allow allowed --error 1e-9 --capacity 500"};

TEST_EACH(a_long_file_gives_the_filter_that_a_pipe_does, options)
{
    struct daemon daemon = cli_daemon(NULL);
    ck_assert_int_eq(setenv("OPTIONS", options[_i], 1), 0);
    expect_output(
        MAKE_LONG_LIST
        "; head -n 9 long | tee -a long >/dev/null; echo a.b >allowed;"
        "facts() { cli info $1 | grep -vE '^(adds|b[a-z_]*|lookups|hits) '; cli grep -c $1 long; };"
        "alike() { facts piped >a && facts built | cmp - a; };"
        "cli load piped - $OPTIONS <long >told;"
        "cli load built long $OPTIONS | cmp - told &&"
        "alike &&"
        "cli info built | grep '^adds' &&"
        "cli load piped - --replace $OPTIONS <long | cmp - told &&"
        "cli load built long --replace $OPTIONS | cmp - told &&"
        "alike && cli list | wc -l",
        "adds 0\n2\n");
    daemon_stop(&daemon);
}

/* The first two write their keywords once, at the final width. The others fill, and then trim. */
TEST(every_way_to_fit_a_list_gives_one_filter)
{
    expect_output(MAKE_LONG_LIST "; cli build -o built.sepf long --error 1e-12 --seed 7 >/dev/null",
                  "");
    struct daemon daemon = cli_daemon(WORDS("--filter", "fed list=long error=1e-12 seed=7"));
    expect_output("cli load piped - --error 1e-12 --seed 7 <long >/dev/null && cli reload fed &&"
                  "for f in fed piped '--offline built.sepf'; do cli grep -c $f long;"
                  "cli info $f | grep -E '^(capacity|keywords|error|finger.*) '; done |"
                  "sort | uniq -c | awk '{ print $1 }' | uniq",
                  "OK\n3\n");
    daemon_stop(&daemon);
}

TEST(a_long_file_never_displaces_a_filter_unasked)
{
    expect_output(MAKE_LONG_LIST "; sed s/^0/x/ long >other; echo a >list", "");
    struct daemon daemon = cli_daemon(WORDS("--load", "fed=list"));
    expect_output("for f in 1 2 3; do cli load f$f long & cli load f$f other; wait;"
                  "cli grep -c f$f long other >>counts; done >/dev/null; cat counts",
                  "40000\n40000\n40000\n");
    /* What is added to a fed filter must outlast a reload. */
    expect_output(
        "cli drop fed; cli load fed long 2>said; cli reload fed; cli grep -c fed long list;"
        "grep -c format=lines said",
        "OK\n20000 read, 20000 added, 0 already present\nOK\n20001\n1\n");
    /* Keywords with a ttl are sent, so that the daemon's clock stamps them. */
    expect_output("cli load t long --ttl 1h >/dev/null; cli info t | grep ^adds", "adds 20000\n");
    expect_failure("echo '<!DOCTYPE html>' >page; cli load new long page", "HTML");
    expect_failure("cli info new", "no-such-filter");
    daemon_stop(&daemon);
}

TEST(a_refused_file_changes_nothing)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output(MAKE_CUT_LIST "; echo good >good; echo '<!DOCTYPE html><html>' >page", "");
    expect_failure("cli load f good cut.gz", "cut.gz");
    expect_failure("cli load f good page", "HTML");
    expect_failure("cli load f good missing", "missing");
    expect_output("cli list", "");
    /* A pipe cannot be read twice. */
    expect_failure("cat cut.gz | cli load f -", " keywords were acknowledged");
    daemon_stop(&daemon);
}

TEST(a_failed_load_says_how_far_it_got)
{
    struct daemon daemon = cli_daemon(WORDS("--max-memory", "1M"));
    const char *err = expect_failure("seq 1000000 | cli load f -", "ERR no-memory").err;
    char line[64];
    snprintf(line, sizeof line, "keywords %ld\n", strtol(strrchr(err, ';') + 1, NULL, 10));
    expect_output("cli info f | grep '^keywords '", line);
    daemon_stop(&daemon);

    static const char replies[] = "*0\r\n*1\r\n+ADDED\r\n";
    cli_mock_server(replies, strlen(replies));
    err = expect_failure("echo a >a; cli load f a a", "lost the connection").err;
    assert_contains(err, "; 1 keyword was acknowledged (1 added), and up to 1 more may have been");
}

TEST(replace_is_all_or_nothing)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output(MAKE_CUT_LIST "; echo '# none' >empty; cli add f old --hash xxh3", "ADDED\n");
    expect_failure("cat cut.gz | cli load f - --replace", "\"f\" is unchanged");
    expect_failure("cli load f empty --replace", "the list is empty");
    expect_failure("cli load other empty --replace", "the list is empty");
    expect_output("cli lookup f old 1; cli list | wc -l", "YES\nNO\n1\n");
    expect_output("seq 3 | cli load f - --replace && cli lookup f old 1 && cli info f | grep ^hash",
                  "3 read, 3 added, 0 already present\nNO\nYES\nhash xxh3\n");
    daemon_stop(&daemon);
}

TEST(one_empty_list_stops_a_replacement)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("echo a >a; echo b >b; echo '# none' >empty; cli load f a b >/dev/null &&"
                  "cli build -o f.sepf a b && cli load p a b --partitions 2 >/dev/null",
                  "");
    expect_failure(": | cli load f - b --replace", "standard input: the list is empty");
    expect_failure("cli load f a empty --replace", "empty: the list is empty");
    expect_failure("cli load p a empty --partitions 2 --repair", "empty: the list is empty");
    expect_failure("cli build -o f.sepf empty b", "f.sepf is not replaced");
    expect_output("cli lookup f a b; cli lookup --offline f.sepf a b", "YES\nYES\nYES\nYES\n");

    /* Where nothing can be lost, it is worth a warning. */
    static const char warning[] = "warning: empty: the list is empty";
    assert_contains(expect_output("cli load -q f empty a >/dev/null", "").err, warning);
    assert_contains(expect_output("cli build -q -o new.sepf empty", "").err, warning);
    expect_output("cli build -o f.sepf new.sepf a", "");
    daemon_stop(&daemon);
}

TEST_TIMES(a_swap_whose_sync_fails_is_not_called_unchanged, can_preload() ? 1 : 0)
{
    struct job server = job_start(WITH_FAILING_SYNC " exec sepfilterd --listen unix:socket"
                                                    " --data-dir data");
    expect_output("cli -s unix:socket add f old --wait 1m", "ADDED\n");
    const char *err =
        expect_failure(": >syncs-fail; echo new | cli -s unix:socket load f - --replace",
                       "ERR storage")
            .err;
    assert_contains(err, "\"f\" has been replaced");
    expect_output("cli -s unix:socket lookup f old new", "NO\nYES\n");
    kill(server.pid, SIGKILL);
    job_finish(&server);
}

TEST(a_failed_swap_claims_only_what_is_known)
{
    static const char *const cases[][2] = {
        {"-ERR no-memory full\r\n", "\"f\" is unchanged"},
        {"-ERR storage unwritten: cannot write x\r\n", "\"f\" is unchanged"},
        {"-NOPERM no\r\n", "\"f\" is unchanged"},
        {"-ERR storage unsynced: x\r\n", "\"f\" has been replaced"},
        {"-ERR Connection timed out\r\n", "\"f\" may or may not have been replaced"},
        {"-ERR storage cannot sync\r\n", "\"f\" may or may not have been replaced"},
        {"", "\"f\" may or may not have been replaced"},
    };
    for (size_t i = 0; i < SF_COUNT(cases); i++) {
        char replies[128];
        snprintf(replies, sizeof replies, "*0\r\n+OK\r\n*1\r\n+ADDED\r\n%s", cases[i][0]);
        cli_mock_server(replies, strlen(replies));
        expect_failure("echo a | cli load f - --replace", cases[i][1]);
    }

    static const char merge[] = "*0\r\n+OK\r\n+OK\r\n-ERR storage cannot sync\r\n+OK\r\n";
    cli_mock_server(merge, strlen(merge));
    expect_failure("echo a | cli build -o a.sepf - && cli load f a.sepf",
                   "may or may not have been merged");

    static const char undropped[] = "*0\r\n+OK\r\n+OK\r\n+OK\r\n-ERR storage unwritten: full\r\n";
    cli_mock_server(undropped, strlen(undropped));
    expect_output("cli load f a.sepf 2>err && grep -c 'may be left behind' err", "OK\n1\n");
}

static const int signals[] = {SIGINT, SIGTERM, SIGHUP};

TEST_EACH(an_interrupted_load_says_what_it_added, signals)
{
    struct daemon daemon = cli_daemon(NULL);
    /* The pipe stays open and silent, in the middle of a line. */
    struct job job =
        job_start("mkfifo pipe; exec 3<&0; { seq 200000; printf half; cat <&3; } >pipe &"
                  "exec sepfilter-cli load f pipe");
    expect_output("until cli lookup f 1 >/dev/null; do sleep 0.01; done", "");
    kill(job.pid, signals[_i]);
    struct outcome got = job_finish(&job);
    ck_assert_int_eq(got.status, 128 + signals[_i]);

    int client = daemon_connect(&daemon);
    char count[64];
    snprintf(count, sizeof count, "acknowledged (%s added)\n",
             ask_field(client, "info f", "keywords"));
    assert_contains(got.err, count);
    expect_reply(client, "lookup f half", "NO");
    close(client);
    daemon_stop(&daemon);
}

TEST(an_interrupted_load_gives_up_on_a_silent_daemon)
{
    int listener = cli_listen();
    struct job job = job_start("seq 3 >list; exec sepfilter-cli load f list");
    int client = accept(listener, NULL, NULL);
    send_text(client, "*0\r\n");
    while (strcmp(receive_line(client), "mput\r") != 0)
        continue;
    kill(job.pid, SIGINT);
    assert_contains(job_finish(&job).err, "(0 added), and up to 3 more may have been added");
}

static const int caught_or_not[] = {SIGINT, SIGKILL};

TEST_EACH(an_interrupted_replace_leaves_nothing, caught_or_not)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("cli add f old", "ADDED\n");
    int client = daemon_connect(&daemon);
    long bytes = strtol(ask_field(client, "stats", "bytes"), NULL, 10);

    struct job job = job_start("exec sepfilter-cli load f - --replace");
    for (long n = 0; strtol(ask_field(client, "stats", "bytes"), NULL, 10) < bytes + 200000;) {
        char text[16 * 1000];
        size_t length = 0;
        for (int i = 0; i < 1000; i++)
            length += (size_t)sprintf(text + length, "new-%ld\n", n++);
        send_bytes(job.stream, text, length);
    }
    expect_reply(client, "mlookup f old new-0", "YES NO");
    int signal = caught_or_not[_i];
    kill(job.pid, signal);
    ck_assert_int_eq(job_finish(&job).status, 128 + signal);

    while (strtol(ask_field(client, "stats", "bytes"), NULL, 10) > bytes)
        usleep(2000);
    expect_reply(client, "mlookup f old new-0", "YES NO");
    ck_assert_str_eq(ask_field(client, "stats", "filters"), "1");
    close(client);
    daemon_stop(&daemon);
}

TEST(parse_needs_no_daemon)
{
    expect_output("printf '0.0.0.0 B.example a.example # ads\\r\\n0.0.0.0 b.example' >hosts;"
                  "echo Bücher.example | cli parse - hosts",
                  "xn--bcher-kva.example\nb.example\na.example\nb.example\n");
    expect_output("printf 'id,word\\n1,Straße\\n' >t.csv;"
                  "cli parse t.csv --column word --match nocase",
                  "strasse\n");
    expect_failure("cli parse t.csv", "column");
    expect_failure("cli parse t.csv column=word", "the option is written --column=word");
    expect_failure("cli parse t.csv 'label=a fetch-header=Key:secret'",
                   "there is no file label=...: the option is written --label=...");
    expect_output("echo a >format=raw; cli parse format=raw", "a\n");
    expect_failure("cli build -o f.sepf hosts && cli parse f.sepf", "no keywords");
}

TEST(a_report_counts_the_names_that_cover_only_themselves)
{
    expect_output("echo '||a.example^' >rules; echo 0.0.0.0 b.example >hosts;"
                  "printf 'c.example\\nD.example\\n*.e.example\\n' >names;"
                  "printf 'f.example\\n192.0.2.1\\n' >mixed;"
                  "cli parse rules hosts names mixed 2>&1 >/dev/null | sed 's/.* from //'",
                  "1 of 1 line\n1 of 1 line, 1 without subdomains\n"
                  "3 of 3 lines, 2 without subdomains\n2 of 2 lines\n");
}

TEST(build_and_offline)
{
    expect_output("seq 5000 >a; seq 4001 9000 >b; cli build -o a.sepf a --error 1e-9 --seed 1", "");
    expect_output("cli lookup --offline a.sepf 1 5001", "YES\nNO\n");
    expect_run("cli lookup --offline a.sepf 5001", 1, "NO\n");
    expect_output("cat a.sepf | cli grep --offline -c - b", "1000\n");
    assert_contains(shell("cli info --offline a.sepf --json").out, "\"keywords\":5000,");
    expect_output("cli build -o - a --error 1e-9 --seed 1 | cmp - a.sepf", "");
    expect_output("cli build -o c.sepf a a --counted yes; cli count --offline c.sepf 1 0",
                  "2\n0\n");

    expect_output("cli build -o a.sepf a --seed 1 && cli build -o b.sepf b --seed 1 &&"
                  "cli build -o a.sepf a.sepf b.sepf && seq 10000 | cli grep --offline -c a.sepf",
                  "9000\n");
    expect_failure("cli build -o random.sepf b && cli build -o a.sepf a.sepf random.sepf", "seed");
    expect_output("cli lookup --offline a.sepf 9000; ls | grep tmp; stat -c %a a.sepf",
                  "YES\n600\n");

    expect_failure("cli build a", "build needs -o");
    expect_failure("cli build -o no/a.sepf a", "cannot create no/a.sepf");
    expect_failure("ulimit -f 4; cli build -o big.sepf a", "File too large");
    expect_run("ls | grep big", 1, "");
    expect_failure("mkfifo pipe; cli build -o pipe a", "not a regular file");
    expect_failure("cli lookup --offline a 1", "a: ");
}

TEST(a_filter_file_never_replaces_a_list)
{
    expect_failure("echo a >a.txt; echo b >b.txt; cli build -o *.txt", "a.txt exists and is not a");
    expect_failure("cli export f a.txt", "a.txt exists and is not a");
    expect_output("cat a.txt; ls", "a\na.txt\nb.txt\n");
    expect_output(": >empty; echo damaged >old.sepf; for out in empty empty old.sepf; do "
                  "cli build -o $out b.txt && cli lookup --offline $out b; done",
                  "YES\nYES\nYES\n");
}

TEST(an_interrupted_build_leaves_nothing)
{
    struct job job = job_start("exec sepfilter-cli build -o f.sepf -");
    expect_output("until ls | grep -q tmp; do sleep 0.01; done", "");
    kill(job.pid, SIGTERM);
    ck_assert_int_eq(job_finish(&job).status, 128 + SIGTERM);
    expect_output("ls", "");
}

TEST(export_and_import)
{
    struct daemon source = cli_daemon(NULL);
    expect_output("seq 100000 >list; cli load f list --match nocase >/dev/null;"
                  "cli export f f.sepf && cli export f - | cmp - f.sepf",
                  "");
    expect_failure("cli export typo f.sepf", "no-such-filter");
    expect_output("cli grep --offline -c f.sepf list; ls | grep -c sepf", "100000\n1\n");
    daemon_stop(&source);

    struct daemon copy = cli_daemon(NULL);
    expect_output("cli add g old && cli import g f.sepf && cli lookup g old 1",
                  "ADDED\nOK\nNO\nYES\n");
    expect_output("cat f.sepf | cli import h - && cli grep -c h list && cli info h | grep ^match",
                  "OK\n100000\nmatch nocase\n");
    expect_failure("cli import g list", "not a .sepf file");
    daemon_stop(&copy);
}

TEST(an_interrupted_import_says_that_nothing_changed)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("seq 200000 | cli build -q -o f.sepf - && cli add f old", "ADDED\n");
    /* The pipe stays open and silent, short of the file's end. */
    struct job job = job_start("mkfifo pipe; exec 3<&0;"
                               "{ head -c -1 f.sepf; : >sent; cat <&3; } >pipe &"
                               "exec sepfilter-cli import f pipe");
    expect_output("until test -e sent; do sleep 0.01; done", "");
    kill(job.pid, SIGINT);
    struct outcome got = job_finish(&job);
    ck_assert_int_eq(got.status, 128 + SIGINT);
    assert_contains(got.err, "interrupted; \"f\" is unchanged");
    expect_output("cli lookup f old 1", "YES\nNO\n");
    daemon_stop(&daemon);
}

TEST(a_swap_that_a_reload_would_undo_is_refused)
{
    expect_output("echo a >list; echo b | cli build -o b.sepf -", "");
    struct daemon daemon = cli_daemon(WORDS("--load", "fed=list"));
    expect_output("cli import other b.sepf", "OK\n");
    for (const char *const *swap =
             WORDS("cli import fed b.sepf", "echo b | cli load fed - --replace",
                   "cli load fed b.sepf --replace", "cli rename other fed");
         *swap != NULL; swap++)
        expect_failure(*swap, "\"fed\" is fed from lists, and its next reload would discard");
    expect_output("cli lookup fed a b; cli lookup other b", "YES\nNO\nYES\n");
    daemon_stop(&daemon);
}

TEST(load_of_a_filter_file)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("for k in a b; do echo $k | cli build -o $k.sepf - --seed 1; done;"
                  "echo c | cli build -o c.sepf - --seed 2",
                  "");
    expect_output("cli load f a.sepf && cli load f b.sepf && cli lookup f a b",
                  "OK\nOK\nYES\nYES\n");
    expect_failure("cli load f c.sepf", "seed");
    expect_output("cli load f c.sepf --replace && cli lookup f a c; cli list | wc -l",
                  "OK\nNO\nYES\n1\n");
    expect_failure("cli load g a.sepf --error 0.01", "brings its own filter options");
    expect_failure("cli load g a.sepf b.sepf", "load it alone");
    daemon_stop(&daemon);
}

enum { CUT_SHORT, ONE_BIT_ALTERED, MORE_AFTER_END, DAMAGES };

static char *damaged_file(int damage, size_t *length)
{
    expect_output("seq 3000 | cli build -o f.sepf -", "");
    char *bytes = read_file("f.sepf", length);
    if (damage == CUT_SHORT)
        *length -= 1;
    else if (damage == ONE_BIT_ALTERED)
        bytes[*length / 2] ^= 1;
    else
        *length += 1;
    return bytes;
}

TEST_TIMES(a_damaged_file_is_refused, DAMAGES)
{
    size_t length = 0;
    char *bytes = damaged_file(_i, &length);
    write_file("bad.sepf", bytes, length);
    free(bytes);

    struct daemon daemon = cli_daemon(NULL);
    expect_output("cli add f old", "ADDED\n");
    expect_failure("cli import f bad.sepf", "offset");
    expect_failure("cli load f bad.sepf", "offset");
    expect_failure("cli lookup --offline bad.sepf 1", "offset");
    expect_output("cli lookup f old 1; cli list | wc -l", "YES\nNO\n1\n");
    daemon_stop(&daemon);
}

TEST_TIMES(a_damaged_export_replaces_nothing, DAMAGES)
{
    size_t length = 0;
    char *bytes = damaged_file(_i, &length);
    char replies[64 << 10];
    require(length + 64 < sizeof replies);
    char *end = mempcpy(replies + sprintf(replies, "$%zu\r\n", length), bytes, length);
    end = stpcpy(end, "\r\n$0\r\n\r\n");
    free(bytes);
    cli_mock_server(replies, (size_t)(end - replies));

    expect_failure("cli export f f.sepf", "is not sound");
    expect_output("cli lookup --offline f.sepf 3000; ls | grep -c sepf", "YES\n1\n");
}
