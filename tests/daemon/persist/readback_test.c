/* What a real daemon has acknowledged is there again after a restart. */
#include "tests/support/programs.h"
#include "tests/support/words.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

TEST_TIMES(an_add_outlasts_the_remove_of_a_keyword_that_left_its_list, 2)
{
    static const char config[] =
        "[daemon]\ndata-dir = data\n[filter f]\ncounted = yes\nlist = list\n";
    write_file("config", config, strlen(config));
    write_file("list", "k\nother\n", 8);
    struct daemon daemon = daemon_start(WORDS("--config", "config"));
    int client = daemon_connect(&daemon);
    expect_reply(client, "remove f k", "REMOVED");
    write_file("list", "other\n", 6);
    expect_lines(client, "reload f\nadd f k", "OK\nADDED");
    close(client);
    (_i == 0 ? daemon_stop : daemon_kill)(&daemon);

    daemon = daemon_start(WORDS("--config", "config"));
    client = daemon_connect(&daemon);
    expect_lines(client, "count f k\nreload f\ncount f k", "1\nOK\n1");
    close(client);
    daemon_stop(&daemon);
}

enum { ORDINARY = 40000, CROWD = 3000, CLOSER_CROWD = 450 };
static uint64_t ordinary[ORDINARY], crowd[CROWD], closer_crowd[CLOSER_CROWD];

static void choose_words(void)
{
    crowding_words(ordinary, ORDINARY, 0, 0, 0);
    crowding_words(crowd, CROWD, 1000000, UINT64_MAX, 8);
    crowding_words(closer_crowd, CLOSER_CROWD, 2000000, 0, 11);
}

/* Sends the keywords a thousand to a request, and checks that each gets this answer. */
static void expect_all(int client, const char *verb, const char *answer, const uint64_t *numbers,
                       size_t n)
{
    for (size_t from = 0, to; from < n; from = to) {
        to = SF_MIN(from + 1000, n);
        struct sf_buffer request = {0};
        sf_buffer_printf(&request, "%s f", verb);
        for (size_t i = from; i < to; i++)
            sf_buffer_printf(&request, " w%" PRIu64, numbers[i]);
        sf_buffer_add(&request, "\n", 1);
        send_bytes(client, request.data, request.len);
        sf_buffer_free(&request);
        const char *reply = receive_line(client);
        struct sf_span rest = sf_span_of(reply);
        for (size_t i = from; i < to; i++)
            if (!sf_span_equal(sf_span_word(&rest), sf_span_of(answer)))
                ck_abort_msg("%s: %.200s", verb, reply);
    }
}

static void expect_only_the_crowds(void)
{
    for (int start = 0; start < 2; start++) { /* from the log, and then from a snapshot */
        struct daemon daemon = daemon_start(WORDS("--data-dir", "data"));
        int client = daemon_connect(&daemon);
        expect_all(client, "mlookup", "YES", crowd, CROWD);
        expect_all(client, "mlookup", "YES", closer_crowd, CLOSER_CROWD);
        ck_assert_pstr_eq(ask_field(client, "info f", "keywords"), "3450");
        close(client);
        daemon_stop(&daemon);
    }
}

TEST(a_crowd_that_a_deeper_table_took_is_read_back)
{
    choose_words();
    struct daemon daemon = daemon_start(WORDS("--data-dir", "data"));
    int client = daemon_connect(&daemon);
    expect_reply(client, "create f seed=1", "OK");
    expect_all(client, "madd", "ADDED", ordinary, ORDINARY);
    expect_all(client, "madd", "ADDED", crowd, CROWD);
    expect_all(client, "mremove", "REMOVED", ordinary, ORDINARY);
    expect_reply(client, "save", "OK");
    expect_all(client, "madd", "ADDED", closer_crowd, CLOSER_CROWD);
    daemon_kill(&daemon);
    close(client);
    expect_only_the_crowds();
}

/* tests/data/crowded-v1 is what release 1.0.0 left after the steps of the test above. */
TEST(a_crowd_that_the_first_release_logged_is_read_back)
{
    choose_words();
    require(setenv("ROOT", source_root(), 1) == 0);
    expect_output("cp -r \"$ROOT/tests/data/crowded-v1\" data && chmod -R u+w data", "");
    expect_only_the_crowds();
}

TEST(a_crowd_makes_no_other_add_fail)
{
    choose_words();
    crowding_words(crowd, 300, 1000000, 0, 14);
    struct daemon daemon = daemon_start(NULL);
    int client = daemon_connect(&daemon);
    expect_reply(client, "create f seed=1", "OK");
    expect_all(client, "madd", "ADDED", crowd, 255);
    expect_all(client, "madd", "ADDED", ordinary, ORDINARY);
    expect_all(client, "madd", "ADDED", crowd + 255, 45);
    expect_all(client, "mlookup", "YES", ordinary, ORDINARY);
    expect_all(client, "mremove", "REMOVED", crowd, 300);
    close(client);
    daemon_stop(&daemon);
}
