/* The normal forms. Stored filters depend on them: a row here may be added, but never changed. */
#include "common/base/util.h"
#include "common/filter/match.h"
#include "tests/support/suite.h"

#include <stdio.h>
#include <stdlib.h>
#include <utf8proc.h>

#define X10 "xxxxxxxxxx"
#define X61 X10 X10 X10 X10 X10 X10 "x"
#define X63 X61 "xx"
#define MARKS10 "\u0316\u0316\u0316\u0316\u0316\u0316\u0316\u0316\u0316\u0316"

/* A NULL result: the keyword is invalid. */
struct row {
    const char *keyword, *normal;
};

static const struct row texts[] = {
    {"", ""},
    {"@AZ[`az{ DEADBEEF-09", "@az[`az{ deadbeef-09"},
    {"Stra\u00dfe \u1e9e", "strasse ss"},
    {"\u017b\u00d3\u0141W", "\u017c\u00f3\u0142w"},
    {"CAFE\u0301", "caf\u00e9"},
    {"\u03a3\u03c2\u00b5", "\u03c3\u03c3\u03bc"},
    {"\u0130I\u0131", "i\u0307i\u0131"},
    {"\u212a\u212b\ufb01", "k\u00e5fi"},
    {"J\u030c", "\u01f0"},
    {"q\u0307\u0323", "q\u0323\u0307"},
    {"\u0391\u0345\u0301", "\u03ac\u03b9"},
    {"\u1100\u1161\u11a8 \uac00\u11a7", "\uac01 \uac00\u11a7"},
    {"\uff21\u00b2\u00ad", "\uff41\u00b2\u00ad"},
    {"x" MARKS10 MARKS10 MARKS10, "x" MARKS10 MARKS10 MARKS10},
    {"x" MARKS10 MARKS10 MARKS10 "\u0316", NULL},
    {"caf\xe9", NULL},
    {"\xed\xa0\x80", NULL},
};

static const struct row hosts[] = {
    {"Tracker.ADS.example.", "tracker.ads.example"},
    {"_dmarc.-a-.b_c.example", "_dmarc.-a-.b_c.example"},
    {"localhost", "localhost"},
    {"1.2.3.4.example", "1.2.3.4.example"},
    {"B\u00dcCHER.example", "xn--bcher-kva.example"},
    {"bu\u0308cher\u3002example\u3002", "xn--bcher-kva.example"},
    {"XN--bcher-kva.example", "xn--bcher-kva.example"},
    {"_a.-b.b\u00fccher.example.", "_a.-b.xn--bcher-kva.example"},
    {"fa\u00df.example", "xn--fa-hia.example"},
    {"\u2603.example", "xn--n3h.example"},
    {"\uff21d\u00ads.example", "ads.example"},
    {X63 "." X63 "." X63 "." X61 ".", X63 "." X63 "." X63 "." X61},
    {"192.0.2.1.", "192.0.2.1"},
    {"[2001:DB8:0:0:1:0:0:01]", "2001:db8::1:0:0:1"},
    {"2001:db8::1:2:3:4:5", "2001:db8:0:1:2:3:4:5"},
    {"0::0", "::"},
    {"1:0::", "1::"},
    {"::1.2.3.4", "::102:304"},
    {"::ffff:c000:201", "192.0.2.1"},
    {"", NULL},
    {".", NULL},
    {".example", NULL},
    {"a..example", NULL},
    {"a.example..", NULL},
    {"*.example", NULL},
    {"a b.example", NULL},
    {"a \u00fc.example", NULL},
    {"\u00df\u2603.example", NULL},
    {"b\xfc.example", NULL},
    {X63 "x.example", NULL},
    {"a." X63 "x", NULL},
    {X61 "\u00fc.example", NULL},
    {X63 "." X63 "." X63 "." X61 "x", NULL},
    {"192.0.2", NULL},
    {"192.0.2.010", NULL},
    {"192.0.2.256", NULL},
    {"fe80::1%lo0", NULL},
};

/* None of these can be stored. */
static const struct row lookups[] = {
    {"https://x.ads.example:8443/p?q", "x.ads.example"},
    {"HTTP://u:p@w@Ads.example./", "ads.example"},
    {"http://ads.example?to=a@good.example", "ads.example"},
    {"http://ads.example#@good.example", "ads.example"},
    {"http://ads.example\\@good.example", "ads.example"},
    {"http://good.example:80@ads.example:", "ads.example"},
    {"git+ssh://ads%2Eexample", "ads.example"},
    {"//b%C3%BCcher.example/", "xn--bcher-kva.example"},
    {"http://[2001:DB8::1]:80/", "2001:db8::1"},
    {"http://0xc0.0.513/", "192.0.2.1"},
    {"ads.example:443", "ads.example"},
    {"[::1]:443", "::1"},
    {"ads.example/@someone", "ads.example"},
    {"ads.example/r?u=http://good.example", "ads.example"},
    {"some.one+x@Ads.example", "ads.example"},
    {"\"a@b\"@ads.example", "ads.example"},
    {"SRS0=a/b=c.d@ads.example", "ads.example"},
    {"a#b@ads.example", "ads.example"},
    {"Some One <a@ads.example>", "ads.example"},
    {"mailto:a@ads.example?cc=b@good.example", "ads.example"},
    {"a@[192.0.2.1]", "192.0.2.1"},
    {"a@[IPv6:2001:db8::1]", "2001:db8::1"},
    {"file:///etc/hosts", NULL},
    {"http://ads.example:x/", NULL},
    {"http://ads.example%00.good.example/", NULL},
    {"someone@", NULL},
    {"<>", NULL},
};

static struct sf_match_scratch scratch;

static void check_row(enum sf_match match, enum sf_match_use use, struct row row)
{
    struct sf_span normal = {"", 0};
    enum sf_status status =
        sf_match_normalise(match, use, sf_span_of(row.keyword), &scratch, &normal);
    ck_assert_msg(row.normal != NULL
                      ? status == SF_OK && sf_span_equal(normal, sf_span_of(row.normal))
                      : status == SF_INVALID,
                  "%s gave %s", sf_quote(sf_span_of(row.keyword)).text, sf_quote(normal).text);
}

START_TEST(text_is_folded_and_composed)
{
    for (size_t i = 0; i < SF_COUNT(texts); i++) {
        check_row(SF_MATCH_NOCASE, SF_MATCH_STORE, texts[i]);
        check_row(SF_MATCH_EXACT, SF_MATCH_STORE, (struct row){texts[i].keyword, texts[i].keyword});
    }
}
END_TEST

START_TEST(a_host_has_one_spelling)
{
    for (size_t i = 0; i < SF_COUNT(hosts); i++) {
        check_row(SF_MATCH_HOST, SF_MATCH_STORE, hosts[i]);
        check_row(SF_MATCH_DOMAIN, SF_MATCH_LOOKUP, hosts[i]);
    }
}
END_TEST

START_TEST(only_a_lookup_may_give_a_url_or_a_mail_address)
{
    for (size_t i = 0; i < SF_COUNT(lookups); i++) {
        check_row(SF_MATCH_HOST, SF_MATCH_LOOKUP, lookups[i]);
        check_row(SF_MATCH_HOST, SF_MATCH_STORE, (struct row){lookups[i].keyword, NULL});
    }
}
END_TEST

START_TEST(names_have_parents_and_addresses_none)
{
    struct sf_span host = sf_span_of("1.ads.example");
    ck_assert(sf_match_parent(&host) && sf_span_is(host, "ads.example"));
    ck_assert(sf_match_parent(&host) && sf_span_is(host, "example"));
    ck_assert(!sf_match_parent(&host));
    host = sf_span_of("192.0.2.1");
    ck_assert(!sf_match_parent(&host));
}
END_TEST

/* The definition, in three calls of the library. */
static char *caseless(const utf8proc_uint8_t *text)
{
    utf8proc_uint8_t *decomposed = utf8proc_NFD(text), *folded = NULL;
    utf8proc_map(decomposed, 0, &folded, UTF8PROC_NULLTERM | UTF8PROC_CASEFOLD);
    char *composed = (char *)utf8proc_NFC(folded);
    free(decomposed);
    free(folded);
    return composed;
}

START_TEST(every_character_folds_as_defined_and_only_once)
{
    static const char *const contexts[][2] = {{"", ""}, {"A", ""}, {"", "\u0301\u0323"}};
    for (utf8proc_int32_t code = 1; code < 0x30000; code++) {
        utf8proc_category_t kind = utf8proc_category(code);
        if (kind == UTF8PROC_CATEGORY_CN || kind == UTF8PROC_CATEGORY_CS)
            continue;
        for (size_t i = 0; i < SF_COUNT(contexts); i++) {
            utf8proc_uint8_t character[5] = {0};
            utf8proc_encode_char(code, character);
            char text[16];
            snprintf(text, sizeof text, "%s%s%s", contexts[i][0], character, contexts[i][1]);
            char *expected = caseless((const utf8proc_uint8_t *)text);
            for (int pass = 0; pass < 2; pass++) {
                struct sf_span normal;
                require(sf_match_normalise(SF_MATCH_NOCASE, SF_MATCH_STORE,
                                           sf_span_of(pass == 0 ? text : expected), &scratch,
                                           &normal) == SF_OK);
                require(sf_span_equal(normal, sf_span_of(expected)));
            }
            free(expected);
        }
    }
}
END_TEST

static enum sf_status normalise_repeated(enum sf_match match, const char *piece, size_t times)
{
    static char text[SF_KEYWORD_MAX + 2];
    char *end = text;
    while (times-- > 0)
        end = stpcpy(end, piece);
    struct sf_span normal;
    return sf_match_normalise(match, SF_MATCH_LOOKUP, (struct sf_span){text, (size_t)(end - text)},
                              &scratch, &normal);
}

START_TEST(a_keyword_and_its_normal_form_are_at_most_64_kib)
{
    ck_assert_int_eq(normalise_repeated(SF_MATCH_NOCASE, "A", SF_KEYWORD_MAX), SF_OK);
    ck_assert_int_eq(normalise_repeated(SF_MATCH_EXACT, "A", SF_KEYWORD_MAX + 1), SF_INVALID);
    ck_assert_int_eq(normalise_repeated(SF_MATCH_NOCASE, "\u0390", SF_KEYWORD_MAX / 2), SF_OK);
    /* Two bytes that fold into three. */
    ck_assert_int_eq(normalise_repeated(SF_MATCH_NOCASE, "\u023a", SF_KEYWORD_MAX / 3), SF_OK);
    ck_assert_int_eq(normalise_repeated(SF_MATCH_NOCASE, "\u023a", SF_KEYWORD_MAX / 3 + 1),
                     SF_INVALID);
    ck_assert_int_eq(normalise_repeated(SF_MATCH_HOST, "\u00fc.", 300), SF_INVALID);
}
END_TEST

START_TEST(ascii_allocates_nothing_and_the_rest_may_fail)
{
    fail_allocation_after(0);
    ck_assert_int_eq(normalise_repeated(SF_MATCH_NOCASE, "Ab", 9000), SF_OK);
    ck_assert_int_eq(normalise_repeated(SF_MATCH_DOMAIN, "https://u@A.example:1/", 1), SF_OK);
    ck_assert(!allocation_failed());

    fail_allocation_after(0);
    ck_assert_int_eq(normalise_repeated(SF_MATCH_NOCASE, "\u00df", 9000), SF_NO_MEMORY);
    fail_allocation_after(0);
    ck_assert_int_eq(normalise_repeated(SF_MATCH_HOST, "\u00fc.example/@x", 1), SF_NO_MEMORY);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, text_is_folded_and_composed);
    tcase_add_test(tests, a_host_has_one_spelling);
    tcase_add_test(tests, only_a_lookup_may_give_a_url_or_a_mail_address);
    tcase_add_test(tests, names_have_parents_and_addresses_none);
    tcase_add_test(tests, every_character_folds_as_defined_and_only_once);
    tcase_add_test(tests, a_keyword_and_its_normal_form_are_at_most_64_kib);
    tcase_add_test(tests, ascii_allocates_nothing_and_the_rest_may_fail);
}
