/* The syntaxes of blocklists, their comments, and the warnings for lists that no format explains.
 */
#include "common/list/input/stream.h"
#include "tests/support/reading.h"
#include "tests/support/suite.h"

#include <sys/stat.h>

#define SUFFIX_A "0018A45C4D1DEF81644B54AB7F969B88D65"
#define SUFFIX_B "00D4F6E8FA6EECAD2A3AA415EEC418D38EC"
#define LOWER_A "0018a45c4d1def81644b54ab7f969b88d65"
#define LOWER_B "00d4f6e8fa6eecad2a3aa415eec418d38ec"
#define OPEN_8 "[[[[[[[["
#define OPEN_64 OPEN_8 OPEN_8 OPEN_8 OPEN_8 OPEN_8 OPEN_8 OPEN_8 OPEN_8

static const struct list_case cases[] = {
    /* json */
    LIST_CASE("l", "", "[\n \"one\",\n \"tw\\u00f6\"\n]", "one|tw\u00f6|",
              "format=json (detected)"),
    LIST_CASE("l", "", "{\"title\": \"t\", \"n\": 2, \"all\": [\"one\", \"two\"]}", "one|two|",
              "field=\"all\""),
    LIST_CASE("l", "", "{\"w\":\"one\",\"n\":1}\n{\"w\":\"two\",\"n\":2}\n", "one|two|", "field="),
    LIST_CASE("l", "field=data.url",
              "{\"data\":[{\"url\":[\"a\",\"b\"],\"x\":\"c\"},{\"url\":\"d\"}]}", "a|b|d|",
              "3 keywords"),
    LIST_CASE("l", "format=json comment=//", "// c\n[\"a//b\"]", "a//b|", "1 keyword"),
    LIST_CASE("l", "field=a", "", "", "0 keywords"),
    LIST_CASE("l.json", "", "[17, 4]", "17|4|", "2 keywords"),
    LIST_CASE("l", "", "[\"192.0.2.0/24\", \"192.0.2.9\"]", "192.0.2.0/24|192.0.2.9|",
              "match=address"),
    LIST_CASE("l", "", "{\"a\": [\"x\"], \"b\": [\"y\"]}", NULL,
              "several fields: \"a\", \"b\"; give field=NAME"),
    LIST_CASE("l", "field=c", "{\"a\": [\"x\"]}", NULL, "no value is in the field \"c\""),
    LIST_CASE("l", "", "{\"error\": \"too many requests\"}", NULL, "no array of entries"),
    LIST_CASE("l", "", "[\"one\",\n\"two\",\n", NULL, "line 2"),
    LIST_CASE("l", "", "[\"one\"\n\"two\"]", NULL, "line 2"),
    LIST_CASE("l", "", OPEN_64 "[\"deep\"", NULL, "64"),
    LIST_CASE("l", "format=csv field=a", "a,b\n", NULL, "field is for format=json"),

    /* dnsmasq, unbound and rpz */
    LIST_CASE("l", "",
              "# c\nlocal=/a.example/\naddress=/b.example/c.example/0.0.0.0\nserver=/d.example/\n"
              "server=/forward.example/192.0.2.53\naddress=/e.example/#\nserver=/ok.example/"
              "#\ncache-size=100\n",
              "a.example|b.example|c.example|d.example|e.example|@@ok.example|",
              "format=dnsmasq (detected) match=domain"),
    LIST_CASE("l", "",
              "# c\nserver:\n  local-zone: \"a.example.\" always_nxdomain # why\n"
              "local-data: \"a.example. A 0.0.0.0\"\nlocal-data: 'b.example 60 IN AAAA ::'\n"
              "local-zone: open.example transparent\nlocal-zone: c.example refuse\n"
              "local-zone: ok.example always_transparent\n",
              "a.example|b.example|c.example|@@ok.example|",
              "format=unbound (detected) match=domain"),
    LIST_CASE("l", "",
              "; c\n$TTL 2h\n$ORIGIN rpz.local.\n@ IN SOA ns. root. (\n 1 ; serial\n 2 3 4 5 )\n"
              " NS localhost.\na.example CNAME .\n*.a.example CNAME .\n"
              "b.example.rpz.local. 60 IN CNAME rpz-drop.\nok.c.example CNAME rpz-passthru.\n",
              "a.example|b.example|@@ok.c.example|", "format=rpz (detected) match=domain"),
    LIST_CASE("l", "",
              "$TTL 1\n24.0.2.0.192.rpz-ip CNAME .\n48.zz.aa.db8.2001.rpz-ip CNAME .\n"
              "32.1.2.0.192.rpz-client-ip CNAME .\n",
              "192.0.2.0/24|2001:db8:aa::/48|", "warning: l: line 4"),
    LIST_CASE("l", "", "$TTL 1\n@ SOA a. b. ( 1\na.example CNAME .\n", NULL, "never closed"),

    LIST_CASE("l", "format=rpz", "e\0-longer-than-the-owner. SOA a. b. 1\na.example CNAME .\n",
              "a.example|", "1 keyword"),

    /* access */
    LIST_CASE("l", "",
              "a.example REJECT Go away,\n  and stay away\n.b.example 550 No\nc.example DUNNO\n"
              "ok.example OK\n",
              "a.example|b.example|@@c.example|@@ok.example|",
              "format=access (detected) match=domain"),
    LIST_CASE("l", "", "192.0.2 REJECT\nMe@a.example DISCARD\n198.51.100.1 OK\n",
              "192.0.2.0/24|me@a.example|@@198.51.100.1|", "match=address"),
    LIST_CASE("l", "", "a.example OK\nbad.a.example REJECT\n", "@@a.example|bad.a.example|",
              "1 keyword and 1 exception"),

    /* columns and ranges */
    LIST_CASE("l", "column=1", "the 900\nand  70\n\tof\t6\n", "the|and|of|", "format=columns"),
    LIST_CASE("l", "format=columns column=2", "  900 the\n   70 and\n", "the|and|", "2 keywords"),
    LIST_CASE("l", "", "# c\n192.0.2.0\t192.0.2.255\t24\n198.51.100.0\t198.51.100.2\t9\n",
              "192.0.2.0/24|198.51.100.0/31|198.51.100.2|",
              "format=ranges (detected) match=address"),
    LIST_CASE("l", "", "192.0.2.8-192.0.2.11\n198.51.100.7\n", "192.0.2.8/30|198.51.100.7|",
              "format=lines (detected) match=address"),

    LIST_CASE("l", "", "192.0.2.0 255.255.255.0\n240.0.0.0 255.255.255.255\n",
              "192.0.2.0/24|240.0.0.0/4|", "format=ranges"),

    /* comments */
    LIST_CASE("l", "match=address", "//off.example\n//cdn.example/x.js\na.example\n",
              "cdn.example/x.js|a.example|", "1 comment"),
    LIST_CASE("l", "", "; c\n192.0.2.0/24 ; R1\n198.51.100.9/25 ; R2\n",
              "192.0.2.0/24|198.51.100.0/25|", "match=address"),
    LIST_CASE("l", "match=address", "// c\nhttp://a.example//b // why\nb.example\n",
              "a.example/b|b.example|", "1 comment"),
    LIST_CASE("l", "", "; nothing\n; here\n", "", "0 keywords"),
    LIST_CASE("l", "", "wink\n;)\nsmile\n", "wink|;)|smile|", "3 keywords"),
    LIST_CASE("l", "format=words comment=|", "| c\nhe him| pronoun\nand\n", "he|him|and|",
              "3 keywords"),

    /* rules, and mixed syntaxes */
    LIST_CASE("l", "", "||a.example^\n||b.example^\n@@||w*.a.example^\n", "a.example|b.example|",
              "warning: l: line 3: the exception"),
    LIST_CASE("l", "match=host", "*.a.example\n", "a.example|",
              "warning: l: line 1: the rule for \"a.example\" is about subdomains"),
    LIST_CASE("l", "", "||a.example^\n||b.example^\n||A.example^$badfilter\n||a.example^\n",
              "b.example|", "3 for $badfilter"),
    LIST_CASE("l", "", "||a.example^$important\n||a.example^$badfilter\n", "a.example|",
              "1 keyword"),
    LIST_CASE("l", "", "||a.example^\n@@||b.example^\n@@||b.example^$badfilter\n", "a.example|",
              "1 keyword from"),
    LIST_CASE("l", "", "||a.example^\n||b.example\n0.0.0.0 c.example d.example\ne.example\n",
              "a.example|b.example|c.example|d.example|e.example|", "match=domain"),

    LIST_CASE(
        "l", "", "deny 192.0.2.1;\ndeny 192.0.2.2;\n", "deny 192.0.2.1|deny 192.0.2.2|",
        "warning: l: line 1: \"deny 192.0.2.1\" is taken whole, but most lines hold an address"),

    /* Pwned Passwords */
    LIST_CASE("21BD1", "", SUFFIX_A ":10\n" SUFFIX_B ":0\n", "21bd1" LOWER_A "|", "1 keyword"),
    LIST_CASE("21BD1.txt", "", SUFFIX_A ":1\r\n" SUFFIX_B ":2",
              "21bd1" LOWER_A "|21bd1" LOWER_B "|", "1 range of Pwned Passwords"),
    LIST_CASE("l", "", SUFFIX_A ":1\n" SUFFIX_B ":2\n", SUFFIX_A ":1|" SUFFIX_B ":2|",
              "warning: l: line 1"),
};

/* Each loads as whole lines, and must not do so in silence. */
static const struct {
    const char *content, *advice;
} unexplained[] = {
    {"the 9\nand 7\n", "give column=1"},
    {"9 the\n7 and\n", "give column=2"},
    {"| c\nthe | article\n", "give comment=|"},
    {"rules:\n  - a\n  - b\n", "YAML"},
    {"User-agent: A\nDisallow: /\n", "robots.txt"},
    {"name: a\nname: b\n", "keys with values"},
    {"'a'\n'b'\n", "in quotes"},
    {"^ads?\\.\n^track.*\n", "patterns"},
    {"deny 192.0.2.1\ndeny 192.0.2.2\n", "format=columns"},
    {"// saved today\n[\"a\"]\n", "format=json"},
    {"%a\n%b\n", "the same sign"},
    {"a.example\nb.example\n", "match=domain"},
    {"https://a.example/x\nme@b.example\n", "match=address"},
    {"192.0.2.1\n2001:db8::1\n", "match=address"},
};

TEST_EACH(each_list_is_read_as_its_row_says, cases)
{
    check_list(&cases[_i]);
}

TEST_EACH(an_unexplained_shape_gets_advice, unexplained)
{
    write_text("l", unexplained[_i].content);
    struct reading told = read_list("l", "", 64),
                   quiet = read_list("l", "format=lines match=exact", 64);
    ck_assert_int_eq(told.status, SF_OK);
    ck_assert_msg(strstr(told.said, "warning: ") && strstr(told.said, unexplained[_i].advice), "%s",
                  told.said);
    ck_assert(sf_span_equal(sf_buffer_span(&told.keywords), sf_buffer_span(&quiet.keywords)));
    ck_assert_msg(strstr(quiet.said, "warning: ") == NULL, "%s", quiet.said);
    sf_buffer_free(&told.keywords);
    sf_buffer_free(&quiet.keywords);
}

/* Both are far longer than the window that detection sees. */
TEST(long_lists_are_read_to_the_end)
{
    enum { ENTRIES = 60000 };
    struct sf_buffer json = {0}, rules = {0};
    for (unsigned i = 0; i < ENTRIES; i++) {
        sf_buffer_printf(&json, "%c\"word number %u\"", i == 0 ? '[' : ',', i);
        sf_buffer_printf(&rules, "||n%u.example^\n", i);
    }
    sf_buffer_text(&json, "]");
    sf_buffer_text(&rules, "||n0.example^$badfilter\n");
    write_file("json", json.data, json.len);
    write_file("rules", rules.data, rules.len);
    struct reading words = read_list("json", "", 64), names = read_list("rules", "", 64);
    ck_assert_ptr_nonnull(strstr(words.said, "60000 keywords"));
    ck_assert_ptr_nonnull(strstr(names.said, "59999 keywords"));
    ck_assert_mem_eq(names.keywords.data, "n1.example|", 11);
    sf_buffer_free(&json);
    sf_buffer_free(&rules);
    sf_buffer_free(&words.keywords);
    sf_buffer_free(&names.keywords);
}

static const char *const lone[] = {
    "\\ud83d",        "\\uD83Dab", "\\ud83d\\u0041", "\\ud83d\\n\\\"",
    "\\ud83d\\ud83d", "a\\ude00",  "\\ude00\\ud83d", "\\ud83d\\ud83d\\ude00"};

/* Each shift cuts the long line, which is read in pieces, at another place in the escapes. */
TEST_EACH(a_lone_surrogate_makes_its_entry_unusable, lone)
{
    enum { ROUNDS = 1100, SOUND = 12 };
    for (int shift = 0; shift < 24; shift++) {
        struct sf_buffer json = {0}, wanted = {0};
        sf_buffer_printf(&json, "%*s[", shift, "");
        for (int i = 0; i < ROUNDS * SOUND; i++) {
            if (i % SOUND == 0)
                sf_buffer_printf(&json, "\"%s\",", lone[_i]);
            sf_buffer_text(&json, "\"\\ud83d\\ude00\\\\ud83d\",");
            sf_buffer_text(&wanted, "\U0001f600\\ud83d|");
        }
        json.data[json.len - 1] = ']';
        require(json.len > SF_WINDOW);
        write_file("l", json.data, json.len);
        struct reading reading = read_list("l", "format=json", 64);
        ck_assert_msg(sf_span_equal(sf_buffer_span(&reading.keywords), sf_buffer_span(&wanted)) &&
                          strstr(reading.said, "1100") != NULL,
                      "%s", reading.said);
        sf_buffer_free(&json);
        sf_buffer_free(&wanted);
        sf_buffer_free(&reading.keywords);
    }
}

TEST(a_directory_of_pwned_ranges_is_one_list)
{
    require(mkdir("d", 0700) == 0);
    write_text("d/notes", "not a range\n");
    struct reading none = read_list("d", "", 64);
    ck_assert(none.status != SF_OK && strstr(none.said, "no range files") != NULL);

    write_text("d/00000.txt", SUFFIX_A ":1");
    write_text("d/FFFFF", SUFFIX_B ":2\r\n");
    struct reading both = read_list("d", "", 1);
    sf_buffer_add(&both.keywords, "", 1);
    ck_assert_ptr_nonnull(strstr(both.said, "2 ranges of Pwned Passwords: 2 keywords"));
    ck_assert_ptr_nonnull(strstr(both.keywords.data, "00000" LOWER_A "|"));
    ck_assert_ptr_nonnull(strstr(both.keywords.data, "fffff" LOWER_B "|"));
    sf_buffer_free(&none.keywords);
    sf_buffer_free(&both.keywords);
}
