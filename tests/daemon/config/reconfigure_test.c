/* SIGHUP and a bare `reload` read the configuration file again. */
#include "common/base/util.h"
#include "tests/support/programs.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

static struct daemon server;
static int client;

static void configure(const char *text)
{
    FILE *file = fopen("conf", "w");
    require(file != NULL && fprintf(file, "[daemon]\ndata-dir = data\n%s", text) > 0 &&
            fclose(file) == 0);
}

static void start(const char *text, const char *flag)
{
    write_text("one", "alpha\n");
    write_text("two", "Beta\n");
    configure(text);
    server = daemon_start(WORDS("--config", "conf", flag));
    client = daemon_connect(&server);
}

TEST_TIMES(filters_and_lists_come_and_change, 2)
{
    start("[filter f]\nlist = one\n", "--load=flagged=two");
    expect_reply(client, "add f edit", "ADDED");
    configure("[filter f]\nlist = one\nlist = two\n"
              "[filter g]\nlist = two\nmatch = nocase\n"
              "[filter h]\ncounted = yes\n");
    if (_i == 0) {
        expect_reply(client, "reload", "OK");
    } else {
        daemon_signal(&server, SIGHUP);
        daemon_await(&server, "reloaded", 1);
    }
    for (int round = 0; round < 2; round++) {
        expect_lines(client, "mlookup f alpha Beta edit\nlookup g BETA\nlookup flagged Beta",
                     "YES YES YES\nYES\nYES");
        ck_assert_pstr_eq(ask_field(client, "info h", "counted"), "yes");
        daemon_kill(&server);
        server = daemon_start(WORDS("--config", "conf"));
        client = daemon_connect(&server);
    }
    daemon_stop(&server);
}

TEST(a_filter_that_is_no_longer_declared_keeps_its_keywords)
{
    start("[filter f]\nlist = one\n", NULL);
    configure("");
    write_text("one", "other\n");
    expect_lines(client, "reload\nmlookup f alpha other\nreload f",
                 "OK\nYES NO\nERR bad-request the filter \"f\" is not fed from lists");
    daemon_stop(&server);
}

TEST(a_reload_of_one_filter_leaves_the_settings)
{
    start("[filter f]\nlist = one\n", NULL);
    configure("[filter f]\nlist = two\n");
    expect_lines(client, "reload f\nmlookup f alpha Beta\nreload\nmlookup f alpha Beta",
                 "OK\nYES NO\nOK\nNO YES");
    daemon_stop(&server);
}

static const char *const mistakes[][2] = {
    {"[filter f]\nlsit = two\n", "conf:6: unknown key \"lsit\""},
    {"[filter plain]\nmatch = domain\n", "stored with another `match`"},
    {NULL, "conf: cannot open"},
};

TEST_EACH(with_a_mistake_the_settings_stay_and_lists_and_tokens_are_read, mistakes)
{
    write_text("tokens", "write old\n");
    start("[filter f]\nlist = one\n[filter plain]\n", "--auth-file=tokens");
    expect_lines(client, "auth old\nadd plain a", "OK\nADDED");
    char text[128];
    snprintf(text, sizeof text, "max-memory = 1\n[filter new]\n%s", _i < 2 ? mistakes[_i][0] : "");
    configure(text);
    if (mistakes[_i][0] == NULL)
        ck_assert_int_eq(unlink("conf"), 0);
    write_text("one", "gamma\n");
    write_text("tokens", "write new\n");

    const char *reply = ask(client, "reload");
    assert_prefix(reply, "ERR bad-request");
    assert_contains(reply, mistakes[_i][1]);
    daemon_await(&server, "the old settings stand", 1);
    expect_lines(client, "auth old\nauth new\nmlookup f alpha gamma\nadd plain b\ninfo new",
                 "ERR denied*\nOK\nNO YES\nADDED\nERR no-such-filter*");
    daemon_stop(&server);
}

TEST_TIMES(an_overtaken_reload_gives_the_outcome_of_the_later_one, 2)
{
    const char *outcome = _i == 0 ? "OK" : "ERR bad-request";
    write_text("tokens", "write t\n");
    write_text("slow", "write t\n");
    start("auth-file = tokens\n", NULL);
    int later = daemon_connect(&server);
    expect_reply(client, "auth t", "OK");
    expect_reply(later, "auth t", "OK");

    /* The first reload waits to open a file for as long as the test has a lease on it. */
    int lease = open("slow", O_RDONLY);
    require(signal(SIGIO, SIG_IGN) != SIG_ERR && fcntl(lease, F_SETLEASE, F_WRLCK) == 0);
    configure("auth-file = slow\n[filter first]\n");
    send_text(client, "reload\n");
    while (fcntl(lease, F_GETLEASE) == F_WRLCK)
        usleep(1000);
    configure(_i == 0 ? "auth-file = tokens\n" : "auth-file = tokens\nmistake = 1\n");
    expect_prefix(later, "reload", outcome);
    close(lease);
    assert_prefix(receive_line(client), outcome);
    expect_prefix(client, "info first", "ERR no-such-filter");
    daemon_stop(&server);
}

TEST(a_missing_list_fails_only_its_own_filter)
{
    start("", NULL);
    configure("[filter f]\nlist = missing\n[filter g]\nlist = one\n");
    expect_lines(client, "reload\nlookup g alpha\nlookup f alpha",
                 "ERR bad-list*\nYES\nERR bad-list*");
    write_text("missing", "alpha\n");
    expect_lines(client, "reload f\nlookup f alpha", "OK\nYES");
    daemon_stop(&server);
}

TEST(limits_change_at_once_and_the_rest_is_named)
{
    start("", NULL);
    expect_reply(client, "add f a", "ADDED");
    configure("max-memory = 1\nmax-clients = 1\nfsync = always\nmetrics = unix:m\n");
    expect_lines(client, "reload\nadd f b", "OK\nERR no-memory*");
    assert_prefix(receive_rest(daemon_connect(&server)), "ERR busy");
    daemon_await(&server, "the change of fsync needs a restart", 1);
    daemon_await(&server, "the change of metrics needs a restart", 1);
    ck_assert_ptr_null(strstr(daemon_log(&server), "data-dir needs"));
    ck_assert_pstr_eq(ask_field(client, "stats", "fsync"), "everysec");
    daemon_stop(&server);
}

TEST(tokens_may_move_to_another_file_but_not_go)
{
    write_text("old", "write old\n");
    write_text("new", "write new\n");
    start("auth-file = old\n", NULL);
    configure("auth-file = new\n");
    expect_lines(client, "auth old\nreload\nauth old\nauth new", "OK\nOK\nERR denied*\nOK");
    configure("");
    expect_reply(client, "reload", "OK");
    daemon_await(&server, "the change of auth-file needs a restart", 1);
    write_text("new", "write newer\n");
    expect_lines(client, "reload\nauth new\nauth newer", "OK\nERR denied*\nOK");
    daemon_stop(&server);
}
