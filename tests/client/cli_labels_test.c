/* Labels and timed adds in sepfilter-cli. */
#include "common/base/span.h"
#include "tests/support/programs.h"

#define FILL                                                                                   \
    "{ cli add f --match address ads.example && cli add f --label 'web, bad' x.ads.example &&" \
    "  cli add f --label ssh --for 1h 192.0.2.7 && cli export f copy.sepf; } >/dev/null;"      \
    "printf 'none\\n192.0.2.7 to x.ads.example, 192.0.2.7\\nads.example\\n' >log"

TEST(labels_prints_one_on_each_line)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output(FILL, "");
    expect_output("cli labels f a.x.ads.example", "f\nweb, bad\n");
    expect_output("cli labels --offline copy.sepf a.x.ads.example", "copy\nweb, bad\n");
    expect_output("cli labels --offline - ads.example <copy.sepf", "");
    expect_output("cli labels --json f x.ads.example", "[\"f\",\"web, bad\"]\n");
    expect_run("cli labels f good.example", 1, "");
    expect_run("cli labels --json --offline copy.sepf 'no host'", 1, "[]\n");
    expect_failure("cli labels typo a", "no filter named");
    expect_failure("cli labels f a b", "usage: sepfilter-cli labels FILTER KEYWORD");
    daemon_stop(&daemon);
}

static const char *const filters[][2] = {{"f", "f"}, {"--offline copy.sepf", "copy"}};

TEST_EACH(find_says_why_a_line_matches, filters)
{
    const char *filter = filters[_i][0], *own = filters[_i][1];
    struct daemon daemon = cli_daemon(NULL);
    expect_output(FILL, "");
    expect_output(sf_sprintf("cli find --labels -n %s log", filter).text,
                  sf_sprintf("%s,ssh,web, bad\t2:192.0.2.7 to x.ads.example, 192.0.2.7\n"
                             "%s\t3:ads.example\n",
                             own, own)
                      .text);
    expect_output(
        sf_sprintf("cli find --labels -om1 %s log", filter).text,
        sf_sprintf("ssh\t192.0.2.7\n%s,web, bad\tx.ads.example\nssh\t192.0.2.7\n", own).text);
    expect_output(
        sf_sprintf("cli find --json %s log | sed -n 2p | cut -d, -f6-", filter).text,
        sf_sprintf("\"keyword\":\"x.ads.example\",\"labels\":[\"%s\",\"web, bad\"]}\n", own).text);
    expect_failure(sf_sprintf("cli find --labels -v %s log", filter).text, "cannot go with -v");
    daemon_stop(&daemon);
}

TEST(an_add_can_end)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_output("seq 3000 | cli add f --for 2s --from - | uniq; cli add f 7; cli lookup f 3000",
                  "ADDED\nEXISTS\nYES\n");
    expect_output("while cli lookup f 3000; do sleep 0.1; done >/dev/null; seq 3000 | cli grep f",
                  "7\n");
    expect_output("cli put f ttl=1h label=a -- -b; cli mput f -- c -b; cli labels f -- -b",
                  "ADDED\nADDED\nEXISTS\na\n");
    expect_output("cli add f label=x", "ADDED\n");
    daemon_stop(&daemon);
}

TEST(what_cannot_be_kept_is_refused_by_name)
{
    struct daemon daemon = cli_daemon(NULL);
    expect_failure("cli add f a --for 0s", "for must be a time");
    expect_failure("cli add f a --label \"$(printf 'a\\tb')\"", "label must be");
    expect_failure("cli add f a --column 2", "add does not take --column");
    expect_failure("cli remove f a --label x", "remove does not take --label");
    expect_failure("cli add f a --for 1m --counted yes", "--for cannot go with --counted");
    expect_failure("cli add f a --for 1m --partitions 2", "--partitions cannot go with --for");
    expect_failure("cli add f a --label x --partitions 2", "--partitions cannot go with --label");
    expect_output("cli list", "");
    expect_failure("cli create c counted=yes && cli add c a --for 1m", "counted");

    expect_output("cli add p a --partitions 2; cli labels p a --partitions 2", "ADDED\np\n");
    expect_run("cli labels p b --partitions 2", 1, "");
    expect_failure(
        "cli drop p.0.part; cli labels p a --partitions 2; cli labels p 1 --partitions 2",
        "has been lost");
    daemon_stop(&daemon);
}
