/* sepfilter-cli: its command line, its connection, and the commands that are one request. */
#include "client/cli/json.h"
#include "common/sepfilter.h"
#include "proto/verbs.h"
#include "tests/support/programs.h"

#include <signal.h>
#include <stdio.h>

#define MOCK(bytes) cli_mock_server(bytes, sizeof(bytes) - 1)

TEST(help_and_version)
{
    expect_output("cli --version", "sepfilter-cli " SF_VERSION "\n");
    const char *help = shell("cli --help").out;
    for (const struct sf_verb *verb = sf_verbs; verb < sf_verbs + SF_VERB_COUNT; verb++) {
        char line[32];
        snprintf(line, sizeof line, "\n  %s ", verb->name);
        bool lasts_a_connection = strstr("stage commit auth quit", verb->name) != NULL;
        ck_assert_msg((strstr(help, line) == NULL) == lasts_a_connection, "%s", verb->name);
    }
    assert_contains(help, "--ttl DURATION");
    assert_contains(help, "--encoding NAME");

    help = shell("cli grep --help").out;
    assert_contains(help, "-v, --invert");
    ck_assert_ptr_null(strstr(help, "--replace"));
    assert_contains(shell("cli help load").out, "--replace");
}

TEST(bad_command_lines)
{
    expect_failure("cli", "no command given");
    expect_failure("cli lokup f k", "unknown command \"lokup\"");
    expect_failure("cli stage f", "lasts for one connection");
    expect_failure("cli lookup f", "usage: sepfilter-cli lookup FILTER KEYWORD...");
    expect_failure("cli drop a b", "usage: sepfilter-cli drop FILTER");
    expect_failure("cli lookup f -x", "unknown option \"-x\"");
    expect_failure("cli lookup f k --jsn", "unknown option \"--jsn\"");
    expect_failure("cli lookup f k --replace", "lookup does not take --replace");
    expect_failure("cli --match host grep f", "grep does not take --match");
    expect_failure("cli load f list --error", "--error needs a value");
    expect_failure("cli load f list --error often", "error must be");
    expect_failure("cli -s nowhere ping", "server must be HOST:PORT");
    expect_failure("cli lookup f k --offline --partitions 2", "cannot go with");
    expect_failure("cli lookup 'a b' k", "a filter's name is");
    expect_failure("cli add f $(printf %065537d 0)", "keyword 1 is over 64 KiB");
    expect_failure("SEPFILTER_SIMD=mmx cli ping", "SEPFILTER_SIMD must be");
}

TEST(options_go_anywhere)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("cli --match nocase create a && cli create --match=nocase a &&"
                  "cli create a --match nocase && cli CREATE a match=nocase",
                  "OK\nOK\nOK\nOK\n");
    expect_output("cli add a -- --JSON -v - && cli lookup -- a --json",
                  "ADDED\nADDED\nADDED\nYES\n");

    char command[128];
    snprintf(command, sizeof command, "SEPFILTER_ADDR=unix:none cli -s %s ping", daemon.address);
    expect_output(command, "PONG\n");
    daemon_stop(&daemon);
}

TEST(keywords)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("cli add f one ' two \"2\" ' '' 'line\nbreak' one",
                  "ADDED\nADDED\nADDED\nADDED\nEXISTS\n");
    expect_output("cli lookup f 'two \"2\"' ' two \"2\" ' '' line 'line\nbreak'",
                  "NO\nYES\nYES\nNO\nYES\n");
    expect_run("cli lookup f two three", 1, "NO\nNO\n");
    expect_output("cli remove f one one", "REMOVED\nABSENT\n");
    expect_output("cli madd f a b && cli mremove f a && cli mlookup f a b",
                  "ADDED\nADDED\nREMOVED\nNO\nYES\n");
    ck_assert_str_eq(expect_failure("cli lookup typo k", "no filter named \"typo\"").out, "");
    expect_failure("cli remove typo k", "no filter named \"typo\"");

    expect_output("cli add c --counted yes a b a >/dev/null && cli count c a b z", "2\n1\n0\n");
    expect_output("cli count c $(seq 100) a | uniq -c | tr -d ' '", "1000\n12\n");
    daemon_stop(&daemon);
}

TEST(keywords_that_match_cannot_take)
{
    struct daemon daemon = cli_daemon(NULL);
    struct outcome got = expect_failure("cli add d --match domain 'not a host' Ads.example",
                                        "\"not a host\" is not a host name");
    ck_assert_str_eq(got.out, "INVALID\nADDED\n");
    expect_output("cli lookup d 'not a host' https://x.ads.example/p", "NO\nYES\n");
    expect_failure("cli add d --match host a.example", "does not have match=host");
    daemon_stop(&daemon);
}

TEST(keywords_from_a_file)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("printf '\\357\\273\\277a\\r\\n# b \\n-\\na' | cli add f first --from -",
                  "ADDED\nADDED\nADDED\nADDED\nEXISTS\n");
    expect_output("cli lookup f -- first a '# b ' - '# b'", "YES\nYES\nYES\nYES\nNO\n");
    expect_output("printf 'a\\nz\\n' >in; cli count f --from in; cli remove f --from=in",
                  "1\n0\nREMOVED\nABSENT\n");
    expect_run("cli lookup f --from in", 1, "NO\nNO\n");
    expect_run("cli lookup f --from /dev/null", 1, "");
    expect_output("cli remove f --from /dev/null", "");

    expect_output("seq 1 2 60000 | cli add n --from - | uniq -c | tr -d ' '; cli export n n.sepf;"
                  "seq 60000 >all; yes 'YES\nNO' | head -n 60000 >answers;"
                  "cli lookup n --from all | cmp - answers &&"
                  "cli lookup --offline n.sepf --from all | cmp - answers",
                  "30000ADDED\n");
    expect_output("cli add p --partitions 3 --from in && cli lookup p --partitions 3 --from in",
                  "ADDED\nADDED\nYES\nYES\n");

    struct job job = job_start("cli lookup f --from -");
    expect_reply(job.stream, "first", "YES");
    expect_reply(job.stream, "second", "NO");
    ck_assert_int_eq(job_finish(&job).status, 0);
    daemon_stop(&daemon);
}

TEST_TIMES(a_lost_daemon_gives_no_answer, 2)
{
    struct daemon daemon = cli_daemon(NULL);
    struct job job =
        job_start(_i == 0 ? "cli add f --from -" : "cli add f --from - --partitions 3");
    expect_reply(job.stream, "a", "ADDED");
    daemon_kill(&daemon);
    send_text(job.stream, "b\n");
    struct outcome got = job_finish(&job);
    ck_assert_int_eq(got.status, 2);
    ck_assert_str_eq(got.out, "");
    assert_contains(got.err, "1 keyword was acknowledged (1 added), and up to 1 more");
}

TEST(bad_keywords_from_a_file)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_failure("cli add f --from missing", "cannot open missing");
    expect_failure("cli add f --from a --from b", "given once");
    expect_failure("cli add --from -", "usage: sepfilter-cli add");
    expect_failure("cli lookup --offline - --from -", "both filter and keywords");
    expect_output("cli list", "");
    expect_failure("echo a | gzip | cli add f --from -", "compressed with gzip");

    struct outcome got = expect_failure("printf 'a\\n%0600000d\\nb\\n' 0 | cli add f --from -",
                                        "standard input: line 2: the keyword is over 64 KiB");
    ck_assert_str_eq(got.out, "ADDED\nINVALID\nADDED\n");
    got = expect_failure("printf 'a.example\\nno host\\nb.example' >in;"
                         "cli add d --match host --from in",
                         "in: line 2: \"no host\" is not a host name");
    ck_assert_str_eq(got.out, "ADDED\nINVALID\nADDED\n");
    daemon_stop(&daemon);
}

TEST(lines_that_load_reads_otherwise_get_one_warning)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("printf 'a b\\r\\nc\\n' | cli add f --from - 2>&1", "ADDED\nADDED\n");
    const char *err =
        expect_output("printf 'x\\nc \\n c' | cli remove f --from -", "ABSENT\nABSENT\nABSENT\n")
            .err;
    assert_contains(err, "line 2: \"c \" is taken as it is");
    ck_assert_ptr_null(strstr(err, "line 3"));
    assert_contains(shell("printf 'c\\n\\n' | cli lookup f --from -").err, "line 2: \"\" is");
    assert_contains(shell("printf 'a b\\rc\\r' | cli remove f --from -").err, "line 1: \"a b\\");
    daemon_stop(&daemon);
}

TEST(a_bare_dash_gets_a_warning)
{
    struct daemon daemon = cli_daemon(NULL);
    assert_contains(expect_output("echo a | cli add f -", "ADDED\n").err, "--from -");
    assert_contains(expect_output("cli lookup f - -- a", "YES\nNO\n").err, "--from -");
    expect_output("cli count f a -- - 2>&1", "0\n1\n");
    assert_contains(expect_output("echo a | cli remove f -", "REMOVED\n").err, "--from -");
    daemon_stop(&daemon);
}

TEST(a_refused_add_prints_all_that_was_added)
{
    struct daemon daemon = cli_daemon(WORDS("--max-memory", "1M"));
    expect_failure("seq 1000000 | cli add f --from - >out", "ERR no-memory");
    expect_output("cli info f | grep -c \"^keywords $(grep -c ADDED out)$\"", "1\n");
    expect_output("seq $(wc -l <out) | cli lookup f --from - |"
                  "sed 's/YES/ADDED/; s/NO/ERR/' | cmp - out",
                  "");
    daemon_stop(&daemon);
}

TEST(other_verbs)
{
    write_file("list", "listed\n", 7);
    struct daemon daemon = cli_daemon(WORDS("--data-dir", "data", "--load", "fed=list"));
    expect_output("cli add a 1 && cli add b 2 && cli merge a b && cli lookup a 1 2",
                  "ADDED\nADDED\nOK\nYES\nYES\n");
    expect_output("cli trim a error=1e-6 && cli trim b --error 1e-6", "OK\nOK\n");
    expect_output("cli which 2", "filter a\nfilter b\n");
    expect_run("cli which 3", 1, "");
    expect_output("cli rename a c && cli drop b && cli which 2", "OK\nOK\nfilter c\n");
    expect_run("cli clear c && cli save && cli lookup c 1", 1, "OK\nOK\nNO\n");
    expect_failure("cli create c bits=20", "ERR exists");
    expect_failure("cli drop b", "ERR no-such-filter");

    expect_output(
        "echo new >list; cli add fed mine && cli reload && cli lookup fed listed new mine",
        "ADDED\nOK\nNO\nYES\nYES\n");
    expect_output("cli revert fed && cli lookup fed new mine", "OK\nYES\nNO\n");
    daemon_stop(&daemon);
}

static const struct {
    const char *reply, *lines, *json;
} shapes[] = {
    {"+OK\r\n", "OK\n", "\"OK\"\n"},
    {":-7\r\n", "-7\n", "-7\n"},
    {"$3\r\n7\n\"\r\n", "7\\x0a\"\n", "\"7\\u000a\\\"\"\n"},
    {"$-1\r\n", "null\n", "null\n"},
    {"*0\r\n", "", "[]\n"},
    {"*4\r\n+a\r\n:1\r\n+b\r\n$-1\r\n", "a\n1\nb\nnull\n", "[\"a\",1,\"b\",null]\n"},
    {"*3\r\n*2\r\n+a\r\n*1\r\n:1\r\n*0\r\n*1\r\n+b\r\n", "a 1\n\nb\n",
     "[[\"a\",[1]],[],[\"b\"]]\n"},
};

TEST_EACH(a_verb_without_a_command_prints_any_reply, shapes)
{
    cli_mock_server(shapes[_i].reply, strlen(shapes[_i].reply));
    expect_output("cli save", shapes[_i].lines);
    cli_mock_server(shapes[_i].reply, strlen(shapes[_i].reply));
    expect_output("cli save --json", shapes[_i].json);
}

TEST(reports)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("cli list && cli list --json", "[]\n");
    expect_output("cli add 404 k l && cli add \"$(printf 'q\"\\377')\" k", "ADDED\nADDED\nADDED\n");
    assert_prefix(shell("cli list").out, "filter 404 keywords=2 ");
    const char *json = shell("cli list --json").out;
    assert_prefix(json, "[{\"name\":\"404\",\"keywords\":2,");
    assert_contains(json, "},{\"name\":\"q\\\"\\ufffd\",\"keywords\":1,");
    expect_output("cli which k --json", "[\"404\",\"q\\\"\\ufffd\"]\n");

    expect_output("cli info 404 | grep -E '^(keywords|match) '", "keywords 2\nmatch exact\n");
    json = shell("cli info 404 --json").out;
    assert_contains(json, "\"keywords\":2,");
    assert_contains(json, ",\"match\":\"exact\",");
    expect_failure("cli info typo", "no filter named \"typo\"");
    expect_failure("cli info server", "no filter named \"server\"");
    expect_output("cli stats | grep '^filters '", "filters 2\n");
    assert_contains(shell("cli stats --json").out, "\"version\":\"" SF_VERSION "\"");
    daemon_stop(&daemon);
}

TEST(names_cannot_steer_a_terminal)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("cli add \"$(printf 'a\\233\\342\\200\\256ż')\" k", "ADDED\n");
    expect_output("cli which k", "filter a\\x9b\\xe2\\x80\\xaeż\n");
    assert_prefix(shell("cli list").out, "filter a\\x9b\\xe2\\x80\\xaeż keywords=1 ");
    expect_output("cli which k --json", "[\"a\\ufffd\\u202eż\"]\n");
    expect_failure("cli parse \"$(printf '\\033[2J\\302\\240')\"", "\\x1b[2J\\xc2\\xa0");
    expect_failure("cli export f \"$(printf 'no/\\033[2J')\"", "no/\\x1b[2J");
    daemon_stop(&daemon);
}

TEST(json_values)
{
    static const char *const cases[][2] = {
        {"0", "0"},
        {"-1.5e+07", "-1.5e+07"},
        {"1e-06", "1e-06"},
        {"", "\"\""},
        {"007", "\"007\""},
        {"1.", "\"1.\""},
        {"1e", "\"1e\""},
        {"inf", "\"inf\""},
        {"7d", "\"7d\""},
        {"\\\"\n\x1f", "\"\\\\\\\"\\u000a\\u001f\""},
        {"ż\xf0\x9f\x98\x80", "\"ż\xf0\x9f\x98\x80\""},
        {"\x7f\xc2\x9b\xf3\xa0\x80\x81", "\"\\u007f\\u009b\\udb40\\udc01\""},
        {"\xed\xa0\x80", "\"\\ufffd\\ufffd\\ufffd\""},
        {"\xc0\xaf\xc5", "\"\\ufffd\\ufffd\\ufffd\""},
    };
    for (size_t i = 0; i < SF_COUNT(cases); i++) {
        struct sf_buffer out = {0};
        sf_json_value(&out, sf_span_of(cases[i][0]));
        sf_buffer_add(&out, "", 1);
        ck_assert_str_eq(out.data, cases[i][1]);
        sf_buffer_free(&out);
    }
}

TEST(tokens)
{
    expect_output("umask 077; printf 'read reader-token-0123\\nwrite writer-token-0123\\n' >tokens",
                  "");
    struct daemon daemon = cli_daemon(WORDS("--auth-file", "tokens"));
    expect_failure("cli lookup f k", "set SEPFILTER_TOKEN");
    struct outcome got =
        expect_failure("SEPFILTER_TOKEN=mistyped cli ping", "SEPFILTER_TOKEN was refused");
    ck_assert_ptr_null(strstr(got.err, "mistyped"));
    expect_failure("SEPFILTER_TOKEN=reader-token-0123 cli add f k", "NOPERM");
    expect_output("SEPFILTER_TOKEN=writer-token-0123 cli add f k", "ADDED\n");
    expect_output("SEPFILTER_TOKEN=reader-token-0123 cli lookup f k", "YES\n");
    daemon_stop(&daemon);
}

TEST(absent_silent_and_strange_peers)
{
    expect_failure("cli ping", "cannot connect to unix:no-daemon.sock");
    MOCK("");
    expect_failure("cli ping", "lost the connection");
    MOCK("");
    expect_failure("cli lookup f k", "a Redis proxy needs --partitions");
    MOCK("HTTP/1.1 400 Bad Request\r\n\r\n");
    expect_failure("cli ping", "does not reply as sepfilterd does");
    MOCK("*0\r\n*1\r\n+NO\r\n");
    expect_failure("cli lookup f a b", "does not reply as sepfilterd does");
    MOCK("*0\r\n*1\r\n+MAYBE\r\n");
    expect_failure("cli lookup f a", "does not reply as sepfilterd does");
    MOCK("*1\r\n*1\r\n+name\r\n");
    expect_failure("cli list", "does not reply as sepfilterd does");
    MOCK("-ERR \033[2J\r\n");
    expect_failure("cli ping", "ERR \\x1b[2J");

    struct daemon daemon = cli_daemon(NULL);
    daemon_signal(&daemon, SIGSTOP);
    expect_failure("cli ping --timeout 1s", "no reply from");
    daemon_kill(&daemon);
}

TEST(wait_lets_the_daemon_start)
{
    expect_failure("cli ping --wait 1s", "cannot connect to unix:no-daemon.sock");
    struct job job = job_start("echo started; cli -s unix:late.sock ping --wait 1h");
    expect_text(job.stream, "started\n");
    expect_output("sleep 0.2", "");
    struct daemon daemon = daemon_start(WORDS("--listen", "unix:late.sock"));
    ck_assert_str_eq(job_finish(&job).out, "PONG\n");
    daemon_stop(&daemon);
}

TEST(output_that_cannot_be_written)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_failure("cli add f y >/dev/full", "cannot write to standard output: No space left");
    expect_failure("cli lookup f y >&-", "cannot write to standard output: Bad file");
    struct outcome got =
        expect_output("{ yes | cli grep f; echo $? >status; } | head -1; cat status", "y\n141\n");
    ck_assert_str_eq(got.err, "");
    got = expect_output("trap '' PIPE; { yes | cli grep f; echo $? >status; } | true; cat status",
                        "2\n");
    assert_contains(got.err, "cannot write to standard output: Broken pipe");
    daemon_stop(&daemon);
}
