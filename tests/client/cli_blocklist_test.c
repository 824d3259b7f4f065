/* Blocklists through the programs: exceptions, explain, hints, and the match that a reload keeps.
 */
#include "tests/support/programs.h"

#include <stdlib.h>
#include <unistd.h>

static struct daemon start_with_allowlist(void)
{
    return cli_daemon(WORDS("--data-dir", "data", "--load", "ads=list", "--allow", "ads=mine"));
}

TEST(exceptions_last_through_reloads_and_restarts)
{
    write_text("list", "||ads.example^\n@@||rule.ads.example^\n");
    write_text("mine", "file.ads.example\n0.0.0.0 gone.ads.example\n");
    struct daemon daemon = start_with_allowlist();
    expect_output("cli allow ads verb.ads.example rule.ads.example", "ADDED\nEXISTS\n");
    expect_output("cli unallow ads gone.ads.example x.example", "REMOVED\nABSENT\n");
    static const char *const steps[] = {"cli reload ads", NULL, "cli save", NULL,
                                        "cli trim ads --error 1e-6"};
    for (size_t i = 0; i < sizeof steps / sizeof *steps; i++) {
        if (steps[i] != NULL) {
            ck_assert_int_eq(shell(steps[i]).status, 0);
        } else {
            daemon_kill(&daemon);
            daemon = start_with_allowlist();
        }
        expect_output("for n in x x.rule x.file x.verb gone; do echo $n.ads.example; done |"
                      "cli grep ads; cli info ads | grep ^exceptions",
                      "x.ads.example\ngone.ads.example\nexceptions 3\n");
    }
    expect_output("cli export ads f.sepf >&2; cli explain --offline f.sepf x.verb.ads.example",
                  "allowed verb.ads.example\nentry ads.example\n");

    write_text("mine", "");
    expect_output("cli reload ads >&2; cli lookup ads file.ads.example verb.ads.example",
                  "YES\nNO\n");
    daemon_stop(&daemon);
}

TEST(the_verbs_in_both_protocols)
{
    struct daemon daemon = daemon_start(NULL);
    int client = daemon_connect(&daemon), resp = daemon_connect(&daemon);
    expect_lines(
        client,
        "allow f a.example\ncreate f match=address\nadd f 192.0.2.9/24\nallow f 192.0.2.7\n"
        "allow f 192.0.2.7:80\nallow f no such\nlookup f 192.0.2.7\nlookup f 192.0.2.8\n"
        "explain f 192.0.2.7\nexplain f a.example\nexplain g a.example",
        "ERR no-such-filter*\nOK\nADDED\nADDED\nEXISTS\nERR *\nNO\nYES\n"
        "allowed 192.0.2.7\nentry 192.0.2.0/24\nEND\nEND\nERR no-such-filter*");
    ck_assert_str_eq(ask_field(client, "info f", "keys_per_lookup"), "2");
    send_words(resp, WORDS("explain", "f", "192.0.2.8"));
    expect_text(resp, "*1\r\n*2\r\n$5\r\nentry\r\n$12\r\n192.0.2.0/24\r\n");
    expect_lines(client, "unallow f 192.0.2.7\nunallow f 192.0.2.7\nlookup f 192.0.2.7",
                 "REMOVED\nABSENT\nYES");
    close(client);
    close(resp);
    daemon_stop(&daemon);
}

TEST(a_change_without_effect_gets_a_hint)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("cli create f match=domain; cli add f ads.example x.ads.example;"
                  "cli allow f ok.example",
                  "OK\nADDED\nADDED\nADDED\n");
    assert_contains(expect_output("cli remove f x.ads.example", "REMOVED\n").err,
                    "still found, under the entry \"ads.example\"");
    assert_contains(expect_output("cli add f x.ok.example", "ADDED\n").err,
                    "the exception \"ok.example\" wins");
    ck_assert_str_eq(expect_output("cli remove f ads.example", "REMOVED\n").err, "");
    expect_run("cli explain f ads.example", 1, "");
    expect_output("cli explain f --json x.ok.example",
                  "[[\"entry\",\"x.ok.example\"],[\"allowed\",\"ok.example\"]]\n");
    daemon_stop(&daemon);
}

TEST(load_and_build_take_allowlists)
{
    struct daemon daemon = cli_daemon(NULL);
    write_text("list", "||ads.example^\n||vip.ok.ads.example^$important\n@@||rule.ads.example^\n");
    write_text("mine", "ok.ads.example\n");
    static const char *const ways[] = {
        "cli load f list --allow mine >&2; cli lookup f $names",
        "cli load g list --allow mine --replace >&2; cli lookup g $names",
        "cli build -o f.sepf list --allow mine >&2; cli lookup --offline f.sepf $names"};
    for (size_t i = 0; i < sizeof ways / sizeof *ways; i++) {
        setenv("names", "ads.example vip.ok.ads.example rule.ads.example", 1);
        expect_output(ways[i], "YES\nNO\nNO\n");
    }
    expect_output("cli parse --exceptions list", "rule.ads.example\n");
    daemon_stop(&daemon);
}

TEST(an_allowlist_need_not_have_the_syntax_of_the_lists)
{
    write_text("list.json", "{\"a\": [\"x\", \"y\", \"z\"], \"b\": [\"w\"]}");
    write_text("same.json", "{\"a\": [\"y\"], \"b\": [\"x\"]}");
    write_text("list.csv", "id,word\n1,x\n2,y\n3,z\n");
    write_text("same.csv", "id,word\n1,y\n");
    write_text("plain", "z\n");
    expect_output("cli build -q -o f.sepf list.json --field a --allow plain --allow same.json;"
                  "cli build -q -o g.sepf list.csv --column word --allow plain --allow same.csv;"
                  "for f in f g; do cli lookup --offline $f.sepf x y z; done",
                  "YES\nNO\nNO\nYES\nNO\nNO\n");
}

TEST(the_ranges_of_one_change_are_bounded)
{
    struct daemon daemon = cli_daemon(WORDS("--filter", "f match=address"));
    int client = daemon_connect(&daemon);
    send_text(client, "madd f");
    for (int i = 0; i < 8300; i++) /* of 254 networks each */
        send_text(client, " ::1-ffff:ffff:ffff:ffff:ffff:ffff:ffff:fffe");
    expect_prefix(client, "", "ERR too-long");
    expect_reply(client, "lookup f ::1", "NO");
    close(client);
    daemon_stop(&daemon);
}

TEST(partitions_take_addresses_and_refuse_exceptions)
{
    struct daemon daemon = cli_daemon(NULL);
    write_text("list", "192.0.2.0/24\n2001:db8::1-2001:db8::9\nfiles.example/a\n");
    expect_output("cli load f list --partitions 4 --match address >&2;"
                  "cli lookup f --partitions 4 192.0.2.9 2001:db8::5 http://x.files.example/a/b "
                  "192.0.3.9 files.example",
                  "YES\nYES\nYES\nNO\nNO\n");
    expect_failure("cli allow f --partitions 4 192.0.2.9", "--partitions");
    expect_failure("cli load f list --allow list --partitions 4", "--partitions");
    daemon_stop(&daemon);
}

TEST_TIMES(a_reload_does_not_fall_back_to_exact_lines, 2)
{
    write_text("list", _i == 0 ? "0.0.0.0 ads.example\n" : "192.0.2.0/24\n");
    const char *lookup = _i == 0 ? "cli lookup f ADS.example" : "cli lookup f 192.0.2.9";
    struct daemon daemon = cli_daemon(WORDS("--data-dir", "data", "--load", "f=list"));
    write_text("list", "This list has moved\nPlease update\n");
    expect_failure("cli reload f", "now has plain lines");
    expect_output(lookup, "YES\n");
    daemon_stop(&daemon);

    daemon = cli_daemon(WORDS("--data-dir", "data", "--load", "f=list"));
    expect_output(lookup, "YES\n");
    daemon_stop(&daemon);
}

TEST(a_filter_with_edits_keeps_its_match)
{
    write_text("list", "192.0.2.1\n");
    struct daemon daemon = cli_daemon(WORDS("--load", "f=list"));
    expect_output("cli add f mine", "ADDED\n");
    write_text("list", "192.0.2.1\n198.51.100.0/24\n");
    assert_contains(shell("cli reload f").err,
                    "needs match=address, but the filter keeps match=exact");
    expect_output("cli lookup f mine 192.0.2.1", "YES\nYES\n");
    expect_output("cli revert f; cli lookup f 198.51.100.7", "OK\nYES\n");
    daemon_stop(&daemon);
}
