/* What a real daemon has acknowledged is there again after a restart. */
#include "tests/support/daemon.h"

#include <unistd.h>

START_TEST(an_add_outlasts_the_remove_of_a_keyword_that_left_its_list)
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
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, an_add_outlasts_the_remove_of_a_keyword_that_left_its_list, 0, 2);
}
