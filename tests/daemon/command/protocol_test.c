/* The line protocol's verbs and errors, through the real daemon. */
#include "common/base/buffer.h"
#include "common/match/match.h"
#include "proto/verbs.h"
#include "tests/support/daemon.h"
#include "tests/support/programs.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

static struct daemon server;
static int client;

static void start(const char *const *flags)
{
    server = daemon_start(flags);
    client = daemon_connect(&server);
}

/* clang-format off */
/* NOLINTBEGIN(bugprone-suspicious-missing-comma,misc-misleading-bidirectional): some replies are made of parts */
static const char *const *const dialogues[] = {
    WORDS("create blocked match=domain error=1e-6", "OK",
          "add blocked example.com", "ADDED",
          "lookup blocked ads.Example.com", "YES",
          "mlookup blocked example.org example.com", "NO YES",
          "lookup bloked example.com", "ERR no-such-filter there is no filter named \"bloked\""),

    WORDS("ADD f  two \"words\" ", "ADDED",
          "\tLookUp\tf\ttwo \"words\"", "YES",
          "lookup f two", "NO",
          "add f two \"words\"", "EXISTS",
          "count f two \"words\"", "1",
          "remove f two \"words\"", "REMOVED",
          "remove f two \"words\"", "ABSENT",
          "count f two \"words\"", "0",
          "lookup F x", "ERR no-such-filter*",
          "\n \t\n\r\nping", "PONG",
          "ping\r", "PONG\r",
          "madd f a b a\r", "ADDED ADDED EXISTS\r",
          "mremove f a c a", "REMOVED ABSENT ABSENT",
          "nonsense\r", "ERR unknown-command unknown command \"nonsense\"; try help\r"),

    WORDS("create h match=host", "OK",
          "madd h a.example a..b b.example", "ADDED INVALID ADDED",
          "mlookup h A.example a..b", "YES INVALID",
          "mremove h a..b b.example", "INVALID REMOVED",
          "lookup h a..b", "NO",
          "count h a..b", "0",
          "add h a..b", "ERR bad-request the keyword \"a..b\" is not a host name*",
          "remove h a..b", "ERR bad-request the keyword \"a..b\" is not a host name*"),

    WORDS("create c counted=yes", "OK",
          "madd c a a a", "ADDED*",
          "count c a", "3",
          "remove c a", "REMOVED",
          "count c a", "2",
          "create c counted=yes", "OK",
          "create c", "ERR exists*",
          "create d colour=red", "ERR bad-request*",
          "create d error=2", "ERR bad-request error must be*",
          "create d error=1e-30", "ERR bad-request 64 bits cannot give*",
          "create d counted=yes ttl=1h", "ERR bad-request counted and ttl*",
          "info d", "ERR no-such-filter*"),

    WORDS("add a 1", "ADDED", "add b 2", "ADDED", "add c two words", "ADDED",
          "merge b a", "OK",
          "mlookup b 1 2", "YES YES",
          "which 1", "filter a\nfilter b\nEND",
          "which two words\r", "filter c\r\nEND\r",
          "which 3", "END",
          "rename a c", "OK",
          "lookup a 1", "ERR no-such-filter*",
          "lookup c two words", "NO",
          "trim c error=1e-6", "OK",
          "lookup c 1", "YES",
          "clear c", "OK",
          "lookup c 1", "NO",
          "drop c", "OK",
          "list", "filter b keywords=2 *\nEND",
          "create x hash=xxh3", "OK",
          "merge b x", "ERR bad-request*"),

    WORDS("lookup f", "ERR bad-request usage: lookup FILTER KEYWORD",
          "madd f", "ERR bad-request usage: madd FILTER KEYWORD...",
          "drop f g", "ERR bad-request usage: drop FILTER",
          "list x", "ERR bad-request usage: list",
          "remove f a", "ERR no-such-filter*",
          "mremove f a", "ERR no-such-filter*",
          "count f a", "ERR no-such-filter*",
          "drop f", "ERR no-such-filter*",
          "clear f", "ERR no-such-filter*",
          "rename f g", "ERR no-such-filter*",
          "merge f g", "ERR no-such-filter*",
          "reload f", "ERR no-such-filter*",
          "trim f error=0.1", "ERR no-such-filter*",
          "trim f bits=20", "ERR bad-request trim takes error=E*",
          "commit f", "ERR bad-request this connection has staged nothing*",
          "export f", "ERR bad-request a line cannot carry a file*",
          "import f x", "ERR bad-request a line cannot carry a file*",
          "hello there", "ERR unknown-command*",
          "add \x1b[31m a", "ERR bad-request " SF_NAME_RULE ", not \"\\x1b[31m\"",
          "\x1b[2J\xff", "ERR unknown-command unknown command \"\\x1b[2J\\xff\"*",
          "auth anything", "OK",
          "list", "END"),

    /* A raw CSI, and a right-to-left override. */
    WORDS("add a\x9b" "2J x", "ADDED", "add b\xe2\x80\xaez x", "ADDED", "add \xc3\xa9 x", "ADDED",
          "which x", "filter a\\x9b2J\nfilter b\\xe2\\x80\\xaez\nfilter \xc3\xa9\nEND",
          "list", "filter a\\x9b2J *\nfilter b\\xe2\\x80\\xaez *\nfilter \xc3\xa9 *\nEND"),
};
/* NOLINTEND(bugprone-suspicious-missing-comma,misc-misleading-bidirectional) */
/* clang-format on */

TEST_EACH(holds_a_dialogue, dialogues)
{
    start(NULL);
    for (const char *const *step = dialogues[_i]; *step != NULL; step += 2)
        expect_lines(client, step[0], step[1]);
    daemon_stop(&server);
}

TEST(reports_on_filters_and_itself)
{
    start(NULL);
    expect_lines(client, "madd f a b c\nmlookup f a x\nmremove f a x",
                 "ADDED*\nYES NO\nREMOVED ABSENT");
    for (const char *const *pair = WORDS("keywords", "2", "fingerprint_bits", "64", "hash",
                                         "murmur3-keyed", "match", "exact", "layout", "indexed",
                                         "lookups", "2", "hits", "1", "adds", "3", "removes", "1");
         *pair != NULL; pair += 2)
        ck_assert_pstr_eq(ask_field(client, "info f", pair[0]), pair[1]);
    for (const char *const *field = WORDS("bytes", "bits_per_keyword", "error_rate");
         *field != NULL; field++)
        ck_assert_ptr_nonnull(ask_field(client, "info f", *field));
    for (const char *const *field = WORDS("simd", "uptime_seconds", "bytes"); *field != NULL;
         field++)
        ck_assert_ptr_nonnull(ask_field(client, "stats", *field));
    ck_assert_pstr_eq(ask_field(client, "stats", "version"), SF_VERSION);
    ck_assert_pstr_eq(ask_field(client, "stats", "clients"), "1");
    ck_assert_pstr_eq(ask_field(client, "stats", "filters"), "1");

    send_text(client, "help\nquit\nping\n");
    const char *help = receive_rest(client);
    for (size_t i = 0; i < SF_VERB_COUNT; i++)
        ck_assert_ptr_nonnull(strstr(help, sf_verbs[i].summary));
    ck_assert_ptr_nonnull(strstr(help, "error="));
    ck_assert_str_eq(help + strlen(help) - 5, "\nEND\n");
    daemon_stop(&server);
}

/* Runs of requests that pool, broken by others that do not, with long tasks among them. */
TEST(answers_a_pipeline_in_order)
{
    start(NULL);
    struct sf_buffer requests = {0};
    struct sf_buffer replies = {0};
    bool present[2][64] = {{false}};
    uint64_t state = 7;
    expect_lines(client, "create f0\ncreate f1\ncreate empty", "OK\nOK\nOK");
    for (int run = 0; run < 600; run++) {
        uint64_t choice = next_random(&state);
        unsigned filter = choice % 2;
        unsigned verb = (choice >> 8) % 3;
        for (uint64_t left = (choice >> 16) % (run % 50 == 0 ? 3000 : 8); left > 0; left--) {
            static const char *const words[][3] = {{"lookup", "NO", "YES"},
                                                   {"add", "ADDED", "EXISTS"},
                                                   {"remove", "ABSENT", "REMOVED"}};
            unsigned key = next_random(&state) % 64;
            const char *end = next_random(&state) % 100 == 0 ? "\r\n" : "\n";
            sf_buffer_printf(&requests, "%s f%u %u%s", words[verb][0], filter, key, end);
            sf_buffer_printf(&replies, "%s%s", words[verb][1 + present[filter][key]], end);
            present[filter][key] = verb == 0 ? present[filter][key] : verb == 1;
        }
        if (run % 40 == 0) {
            sf_buffer_text(&requests, "merge f0 empty\n*1\r\n$4\r\nping\r\nlookup f0\n");
            sf_buffer_printf(&replies,
                             "OK\n+PONG\r\nERR bad-request usage: lookup FILTER KEYWORD\n");
        }
    }
    send_bytes(client, requests.data, requests.len);
    shutdown(client, SHUT_WR);
    ck_assert(strcmp(receive_rest(client), replies.data) == 0);
    sf_buffer_free(&requests);
    sf_buffer_free(&replies);
    daemon_stop(&server);
}

static const char *const cases[][2] = {
    {"add f a\nlookup f a", "ADDED\nYES\n"},
    {"add f a\nadd f cut", "ADDED\nERR bad-request the last line has no line end"},
    {"add f a\ndrop f", "ADDED\nERR bad-request the last line has no line end"},
    {"add f a\n*3\r\n$3\r\nadd\r\n$1\r\nf\r\n$3\r\ncut",
     "ADDED\n-ERR bad-request the input ends in the middle"}};

TEST_EACH(takes_a_last_line_only_if_it_reads, cases)
{
    start(NULL);
    send_text(client, cases[_i][0]);
    shutdown(client, SHUT_WR);
    assert_prefix(receive_rest(client), cases[_i][1]);
    expect_reply(connect_unix(server.socket), "mlookup f a cut", "YES NO");
    daemon_stop(&server);
}

TEST(serves_nc_and_telnet)
{
    start(NULL);
    setenv("PORT", strchr(server.address, ':') + 1, 1);
    setenv("SOCKET", server.socket, 1);
    expect_output("printf 'add f a\\nlookup f a' | nc -N 127.0.0.1 $PORT", "ADDED\nYES\n");
    expect_output("echo mlookup f a b | nc -N -U $SOCKET", "YES NO\n");
    /* telnet leaves at the end of its input, so that stays open until the reply has come. */
    expect_output(
        ": >out; { echo lookup f a; until grep -q 'YES\\|NO\\|ERR' out; do sleep 0.02; done; } | "
        "telnet 127.0.0.1 $PORT >out 2>&1; grep -c ^YES out",
        "1\n");
    daemon_stop(&server);
}

/* Ctrl-C sends an interrupt and DO TIMING-MARK, and telnet shows nothing until that is answered. */
TEST(answers_telnet_after_ctrl_c)
{
    start(NULL);
    send_text(client, "add f a\r\n\xff\xf4\xff\xfd\x06lookup f a\r\n\xff\xfd\x01");
    expect_text(client, "ADDED\r\n\xff\xfb\x06YES\r\n\xff\xfc\x01");
    send_text(client, "\xff\xec"); /* Ctrl-D */
    ck_assert_str_eq(receive_rest(client), "");
    daemon_stop(&server);
}

TEST(keeps_to_the_limits_of_names_and_keywords)
{
    start(NULL);
    ck_assert_str_eq(ask(client, "create %0*d", SF_NAME_MAX, 0), "OK");
    assert_prefix(ask(client, "create %0*d", SF_NAME_MAX + 1, 0), "ERR bad-request");
    assert_prefix(ask(client, "rename %0*d \x7f", SF_NAME_MAX, 0), "ERR bad-request");
    expect_reply(client, "add ../../x a", "ADDED");

    ck_assert_str_eq(ask(client, "add f %0*d", SF_KEYWORD_MAX, 0), "ADDED");
    ck_assert_str_eq(ask(client, "mlookup f a %0*d", SF_KEYWORD_MAX, 0), "NO YES");
    for (const char *const *start = WORDS("add f", "lookup f", "madd f a", "which"); *start != NULL;
         start++)
        assert_prefix(ask(client, "%s %0*d", *start, SF_KEYWORD_MAX + 1, 0), "ERR too-long");
    expect_reply(client, "lookup f a", "NO");
    daemon_stop(&server);
}

TEST(takes_a_request_of_4_mib_and_no_more)
{
    enum { KEYWORDS = 400000 };
    start(NULL);
    struct sf_buffer request = {0};
    sf_buffer_text(&request, "madd f");
    for (int i = 0; i < KEYWORDS; i++)
        sf_buffer_printf(&request, " %d", i);
    sf_buffer_printf(&request, "%*s", (int)(SF_REQUEST_MAX - 1 - request.len), "");
    ck_assert_uint_eq(strlen(ask(client, "%s", request.data)), KEYWORDS * strlen("ADDED ") - 1);

    request.data[strlen("madd ")] = 'g';
    assert_prefix(ask(client, "%s \nadd g a\n%s", request.data, request.data), "ERR too-long");
    ck_assert_pstr_eq(receive_line(client), NULL);
    expect_lines(daemon_connect(&server), "list", "filter f keywords=400000 *\nEND");
    sf_buffer_free(&request);
    daemon_stop(&server);
}

TEST(stages_a_replacement_out_of_sight)
{
    start(NULL);
    int other = daemon_connect(&server);
    expect_lines(client, "create f match=nocase\nadd f old\nstage f", "OK\nADDED\nOK");
    expect_lines(client, "madd f New\nmlookup f old NEW", "ADDED\nNO YES");
    expect_lines(client, "trim f error=1e-6\nlookup f new\ntrim f error=1e-30",
                 "OK\nYES\nERR bad-request*");
    ck_assert_pstr_eq(ask_field(client, "info f", "error"), "1e-06");
    expect_reply(other, "mlookup f old new", "YES NO");
    expect_prefix(other, "commit f", "ERR bad-request");
    expect_reply(client, "commit f", "OK");
    expect_reply(other, "mlookup f old new", "NO YES");
    expect_prefix(client, "commit f", "ERR bad-request");

    expect_lines(client, "stage f\nadd f lost\nstage g", "OK\nADDED\nOK");
    ck_assert_pstr_eq(ask_field(other, "stats", "staged_filters"), "2");
    close(client);
    await_field(other, "stats", "staged_filters", "0");
    expect_lines(other, "mlookup f new lost\ninfo g", "YES NO\nERR no-such-filter*");

    for (int i = 0; i < 64; i++)
        ck_assert_str_eq(ask(other, "stage s%d", i), "OK");
    expect_prefix(other, "stage one-more", "ERR busy");
    daemon_stop(&server);
}

TEST(reloads_and_reverts_lists)
{
    write_file("list", "a\n", 2);
    start(WORDS("--load", "f=list", "--data-dir", "data"));
    ck_assert_pstr_eq(ask_field(client, "info f", "reload_status"), "ok");
    write_file("list", "b\n", 2);
    expect_lines(client, "add f c\nreload f\nmlookup f a b c\nsave", "ADDED\nOK\nNO YES YES\nOK");
    expect_lines(client, "revert f\nmlookup f a b c", "OK\nNO YES NO");
    ck_assert_int_eq(unlink("list"), 0);
    expect_lines(client, "reload\nlookup f b", "ERR bad-list*\nYES");
    ck_assert_pstr_eq(ask_field(client, "info f", "reload_status"), "failed");
    ck_assert_ptr_nonnull(strstr(ask_field(client, "info f", "reload_error"), "No such file"));
    daemon_stop(&server);
}
