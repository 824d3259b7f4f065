/* What each format claims of its keywords. tests/integration/test_owners.py asks the programs that
 * own the formats whether that is right. */
#include "common/base/file.h"
#include "common/list/input/stream.h"
#include "tests/support/reading.h"
#include "tests/support/suite.h"

#include <sys/wait.h>
#include <unistd.h>

#define CLAIMS(options, content, claims, said) \
    LIST_CASE("l", "claims " options, content, claims, said)
#define ZONE "$TTL 1\n@ SOA a. b. 1 1 1 1 1\n"
#define DIGEST "d41d8cd98f00b204e9800998ecf8427e"
#define X50 "xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx"
#define X250 X50 X50 X50 X50 X50

static const struct list_case reaches[] = {
    CLAIMS("beside", "a.example\n192.0.2.1\n*.b.example\n.c.example\n+.d.example\ne.example\n",
           "=a.example|192.0.2.1|b.example|c.example|d.example|=e.example|", ""),
    CLAIMS("beside", "a.example/x\nme@b.example\nhttp://c.example/\n" DIGEST "\n::1\n",
           "a.example/x|me@b.example|c.example|" DIGEST "|::1|", ""),
    CLAIMS("beside", "0.0.0.0 *.a.example b.example\n", "a.example|=b.example|", ""),
    CLAIMS("beside", "[\"*.a.example\", \"b.example\"]", "a.example|=b.example|", ""),
    CLAIMS("match=domain", "0.0.0.0 a.example\n", "a.example|", ""),
    CLAIMS("match=host", "a.example\n192.0.2.1\n", "=a.example|=192.0.2.1|", ""),
    CLAIMS("match=host", "||a.example^\n||*.b.example^\n||*^\n", "=a.example|",
           "warning: l: line 1: the rule for \"a.example\" is about subdomains (3 in all)"),
    CLAIMS("match=domain", "|a.example^\n", "=a.example|", "adblock"),
    CLAIMS("match=nocase", "A\n*.B\n", "a|*.b|", ""),
    CLAIMS("allows", "@@|a.example^\n@@||b.example^$important\n",
           "allow:=a.example|allow:b.example|", "0 keywords and 2 exceptions"),
    CLAIMS("allows", ZONE "*.a.example CNAME .\nc.b.a.example CNAME .\n",
           "allow:*.a.example|allow:=c.b.a.example|", ""),
    CLAIMS("allows", "address=/#/\nserver=/ok.example/192.0.2.53\n", "allow:ok.example|", ""),
    CLAIMS("", "@@||a.example^\n", NULL,
           "nothing but exceptions, which hold only for their own list; give it with allow"),
};

static const struct list_case rules[] = {
    /* adblock */
    CLAIMS("", "||a.example^\n@@||b.example^\n||c.example^$important\n@@||d.example^$important\n",
           "a.example|@@b.example^1|c.example^2|@@d.example^3|", "2 keywords and 2 exceptions"),
    CLAIMS("format=adblock",
           "|a.example^|\n||*.b.example^\n.c.example^\nd.example\n0.0.0.0 e.example\n.gif|\n",
           "=a.example|*.b.example|*.c.example|=d.example|=e.example|", "1 URL pattern"),
    CLAIMS("",
           "||a.example^$dnsrewrite=::\n||b.example^$dnsrewrite=REFUSED\n@@||c.example^$"
           "dnsrewrite\n@@||d.example^$dnsrewrite=NOERROR;AAAA;::\n",
           "a.example^4#1|b.example^4#2|@@c.example^5#1|@@c.example^5#2|@@d.example^5#1|",
           "2 exceptions"),
    CLAIMS("", "*$denyallow=com|a.net\n", ".#67|@@com^255#67|@@a.net^255#67|", "1 keyword from"),
    CLAIMS("", "||a.example^\n||b.example^$denyallow=x.*\n@@||a.example^$denyallow=x.*\n",
           "a.example|", "warning: l: line 3: the exception"),
    CLAIMS("", "||a.example^\n@@||a.example^$denyallow=b.a.example\n",
           "a.example|@@a.example^1#2147483716|@@b.a.example^255#68|", "1 exception"),
    CLAIMS("", "||a.example^\n|a.example^\n|a.example^$badfilter\n", "a.example|", ""),

    /* rpz */
    CLAIMS("", ZONE "a.example CNAME .\n*.b.example CNAME .\n*.c.example CNAME .\nC.example A ::\n",
           "=a.example|*.b.example|c.example|", "1 repeated"),
    CLAIMS("", ZONE "c.b.a.example CNAME .\n*.a.example CNAME .\n",
           "=c.b.a.example|@@b.a.example|*.a.example|", "2 keywords from"),
    CLAIMS("", ZONE "* CNAME .\nok CNAME rpz-passthru.\n*.ok CNAME rpz-passthru.\n", ".|@@ok|", ""),
    CLAIMS("", "$ORIGIN z.\n" ZONE "a.example. CNAME .\nb.example.z. CNAME .\n", "=b.example|",
           "warning: l: line 4"),
    CLAIMS("", ZONE "a.example CNAME .\n$INCLUDE more\n", "=a.example|", "warning: l: line 4"),
    CLAIMS("", ZONE "a.example CNAME .\n$ORIGIN b.example.z.\n", NULL,
           "line 4: the zone's own name"),
    CLAIMS("", ZONE "a.example CNAME .\n32.1.2.0.192.rpz-client-ip CNAME rpz-passthru.\n", NULL,
           "line 4: a filter cannot follow the exception"),

    /* unbound */
    CLAIMS("",
           "local-zone: b.a.example inform\nlocal-zone: a.example transparent\nlocal-zone: "
           "a.example deny\n",
           "@@b.a.example|a.example|", "1 repeated"),
    CLAIMS("",
           "local-data: 'a.example 1h TXT \"#\"'\nlocal-data: 'b.example A ::'\nlocal-zone: "
           "b.example always_transparent\n",
           "=a.example|@@b.example|", "1 not blocking"),
    CLAIMS("",
           "local-zone: . refuse\nview:\n name: v\n local-zone: a.example deny\nserver:\ninclude: "
           "more\nlocal-zone: b.example deny\n",
           ".|b.example|", "warning: l: line 4"),

    /* dnsmasq */
    CLAIMS("", "address=/#/\nlocal=/*.a.example/b.example/\nserver=/b.example/192.0.2.53\n",
           ".|*.a.example|@@b.example|", ""),
    CLAIMS("", "address=/*ads.example/a.example/\nserver=//192.0.2.53\n", "a.example|",
           "warning: l: line 1"),
    CLAIMS("", "address=/a.example/\nserver=/*ok.a.example/#\n", NULL, "line 2: a filter cannot"),

    /* access */
    CLAIMS("format=access",
           "a.example REJECT\nA.example OK\n.b.example\n# c\n 450 not\n\tnow\nc.example HOLD\n",
           "a.example|*.b.example{450 not now}|@@c.example|", "1 repeated"),
    CLAIMS("", "Sales+x@a.example REJECT\npostmaster@ OK\nroot@ REJECT\n", "sales+x@a.example|",
           "warning: l: line 3"),
    CLAIMS("", "a.example REJECT\nb..example REJECT\nc.example REJECT\n", "a.example|c.example|",
           "warning: l: skipped 1 unusable entry: line 2"),
    CLAIMS("match=domain", "a.example REJECT\nme@a.example OK\n", NULL, "needs match=address"),
    CLAIMS("format=access", "a.example REJECT\n/^ok/ OK\n", NULL, "line 2: a filter cannot"),
    CLAIMS("", "192.0.2.0/24 REJECT\n192.0.2.1 OK\n0.0.0.0/0 OK\n", "192.0.2.0/24|@@0.0.0.0/0|",
           ""),
    CLAIMS("", "if 192.0.2.0/24\n!192.0.2.64/26 REJECT\n::/0 REJECT\nendif\n",
           "192.0.2.0/26|192.0.2.128/25|", ""),
    CLAIMS("format=access", "if /x/\na.example REJECT\nendif\n", NULL, "not a network"),
};

static const struct list_case labels[] = {
    CLAIMS("column=word label-from=Kind",
           "kind,word\nx,a\n,b\n\"say \"\"y\"\"\n\x01z\",\"c\"\"\"\n", "a[x]|b|c\"[say \"y\" z]|",
           ""),
    CLAIMS("column=1 label-from=kind", "what,kind\na,x\n", "a[x]|", ""),
    CLAIMS("column=1 label-from=2 header=no", "a," X250 "abcd\u00e9\n", "a[" X250 "abcd]|", ""),
    CLAIMS("format=columns column=1 label-from=2 header=no", "a x\nb x\nc two words\n",
           "a[x]|b[x]|c[two words]|", ""),
    CLAIMS("column=1 label-from=3", "a,x\n", NULL, "no column \"3\" for label-from"),
    CLAIMS("column=1 label-from=sort", "word,kind\na,x\n", NULL, "no column \"sort\""),
    CLAIMS("label-from=f",
           "{\"v\":\"a\",\"f\":\"x\"}\n{\"f\":7,\"v\":\"b\"}\n{\"v\":\"c\",\"f\":\"\"}",
           "a[x]|b[7]|c|", "field=\"v\""),
    CLAIMS("field=d.v label-from=f",
           "[{\"d\":[{\"v\":\"a\"},\n{\"v\":\"b\",\"f\":\"in\"}],\"o\":{\"f\":\"no\"},\n\"f\":"
           "\"out\"},{\"d\":{\"v\":\"c\"}}]",
           "b[in]|a[out]|c|", ""),
    CLAIMS("field=d.v label-from=d.m.f",
           "{\"d\":[{\"m\":{\"f\":[\"x\",\"y\"]},\"v\":\"a\"},{\"v\":\"b\"}]}", "a[x]|a[y]|b|", ""),
    CLAIMS("field=v label-from=f", "{\"f\":\"x\",\"v\":[\"\\u0002y\",\"a\"]}", "a[x]|",
           "warning: l: skipped 1 unusable"),
    CLAIMS("field=v label-from=g", "{\"f\":\"x\",\"v\":[\"a\"]}", NULL, "\"g\" for label-from"),
    CLAIMS("label-from=2", "0.0.0.0 a.example\n", NULL, "not format=hosts"),
};

/* With the options of a filter that has other lists too. */
static const struct list_case inherited[] = {
    LIST_CASE("l", "inherits field=cidr label-from=f", "one\ntwo\n", "one|two|", "format=lines"),
    LIST_CASE("l", "inherits field=b column=2", "{\"a\":[\"x\"],\"b\":[\"y\"]}", "y|", ""),
    LIST_CASE("l", "inherits field=b column=word", "n,word\n1,y\n", "y|", ""),
    LIST_CASE("l", "inherits column=host", "a.example\nb.example\n", "a.example|b.example|",
              "lines"),
    LIST_CASE("l", "inherits column=host", "0.0.0.0 a.example\n", "a.example|", "hosts"),
    LIST_CASE("l", "inherits column=host", "||a.example^\n", "a.example|", "adblock"),
    LIST_CASE("l", "inherits column=host", "host\na.example\n", "a.example|", "csv"),
    LIST_CASE("l", "inherits column=1", "192.0.2.1 a.example\n192.0.2.2 b.example\n",
              "192.0.2.1|192.0.2.2|", "columns"),
    LIST_CASE("l", "inherits format=json", "one\n", NULL, "not valid JSON"),
};

TEST_EACH(a_claim_reaches_no_further_than_its_match, reaches)
{
    check_list(&reaches[_i]);
}

TEST_EACH(each_rule_becomes_its_claims, rules)
{
    check_list(&rules[_i]);
}

TEST_EACH(a_cell_or_a_field_is_a_label, labels)
{
    check_list(&labels[_i]);
}

TEST_EACH(shared_options_yield_only_to_a_list_of_another_kind, inherited)
{
    check_list(&inherited[_i]);
}

static const struct {
    const char *content;
    enum sf_match beside;
    bool has_rules;
} facts[] = {
    {"a.example\nb.example\n", SF_MATCH_HOST, false},
    {"a.example\n+.b.example\n", SF_MATCH_DOMAIN, false},
    {"*.zip\n", SF_MATCH_DOMAIN, false},
    {"a.example\n192.0.2.1\n", SF_MATCH_ADDRESS, false},
    {DIGEST "\n", SF_MATCH_ADDRESS, false},
    {"one\ntwo\n", SF_MATCH_EXACT, false},
    {"", SF_MATCH_EXACT, false},
    {"||a.example^\n", SF_MATCH_DOMAIN, true},
    {"me@a.example REJECT\n", SF_MATCH_ADDRESS, true},
};

TEST_EACH(a_list_tells_what_it_needs_beside_others, facts)
{
    struct sf_list *list;
    write_text("l", facts[_i].content);
    require(sf_list_open(&list, "l", -1, &(struct sf_list_options){0}, NULL, NULL, NULL) == SF_OK);
    ck_assert_int_eq(sf_list_facts(list).beside, facts[_i].beside);
    ck_assert_int_eq(sf_list_facts(list).has_rules, facts[_i].has_rules);
    sf_list_close(list);
}

/* More of them than one batch can hold, on the path that parses no line. */
TEST(claims_may_change_at_every_keyword)
{
    struct sf_buffer text = {0}, wanted = {0};
    for (int i = 0; i < 1000; i++) {
        sf_buffer_printf(&text, "n%d.example\n10.0.%d.%d\n", i, i / 256, i % 256);
        sf_buffer_printf(&wanted, "=n%d.example|10.0.%d.%d|", i, i / 256, i % 256);
    }
    sf_buffer_add(&wanted, "", 1);
    check_list(&(struct list_case){"l", "claims beside", sf_buffer_span(&text), wanted.data,
                                   "2000 keywords from 2000 of 2000 lines"});
    sf_buffer_free(&text);
    sf_buffer_free(&wanted);
}

TEST(the_end_of_a_long_pipe_bears_on_its_start)
{
    struct sf_buffer text = {0};
    for (int i = 0; text.len < 3 * SF_WINDOW; i++)
        sf_buffer_printf(&text, "||n%d.example^\n", i);
    sf_buffer_text(&text, "||n0.example^$badfilter\n");
    int ends[2];
    require(pipe(ends) == 0);
    pid_t writer = fork();
    require(writer >= 0);
    if (writer == 0)
        _exit(!sf_file_write(ends[1], sf_buffer_span(&text)));
    close(ends[1]);
    struct reading reading = read_list(sf_sprintf("/dev/fd/%d", ends[0]).text, "", 64);
    close(ends[0]);
    require(waitpid(writer, NULL, 0) == writer);
    ck_assert_msg(strstr(reading.said, "2 for $badfilter") && !strstr(reading.said, "warning"),
                  "%s", reading.said);
    ck_assert_mem_eq(reading.keywords.data, "n1.example|", 11);
    sf_buffer_free(&text);
    sf_buffer_free(&reading.keywords);
}
