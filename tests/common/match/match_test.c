/* The normal forms. Stored filters depend on them: a row here may be added, but never changed. */
#include "common/base/util.h"
#include "common/filter/filter.h"
#include "common/match/hostname.h"
#include "common/match/kinds/host.h"
#include "tests/support/keys.h"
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
    {"-\u00fc.example", "xn----eha.example"},
    {"ab--\u00fc-.example", "xn--ab----nva.example"},
    {"stra\u00dfe\u2665.de", "xn--strae-oqa7538d.de"},
    {"\u00df\u2603.example", "xn--zca031q.example"},
    {"\u039f\u0394\u039f\u03a3.\u03bf\u03b4\u03bf\u03c2", "xn--pxavbq.xn--pxavbm"},
    {"\u4f8b\u3048\uff0e\u30c6\u30b9\u30c8", "xn--r8jz45g.xn--zckzah"},
    {"\u1112\u1161\u11ab.example", "xn--6q8b.example"},
    {"\u0915\u094d\u200d\u0937.example", "xn--11b2ezcw70k.example"},
    {"\u0645\u06cc\u200c\u0631\u0648.example", "xn--wgb3bk04c632h.example"},
    {"\u10a0.example", "xn--rkj.example"},
    {"\U0001f600\ufe0f.example", "xn--e28h.example"},
    {"\U0001ccd6d\u2064s.example", "ads.example"},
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
    {"\u0301a.example", NULL},
    {"a\u200db.example", NULL},
    {"xn--\u00fc.example", NULL},
    {"a\u2488b.example", NULL},
    {"a\uff0fb.example", NULL},
    {"a.\u00ad.example", NULL},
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

/* None of these can be stored. Each gives the hosts that a lookup tries. */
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
    {"ads.example/@someone", "ads.example someone"},
    {"ads.example/r?u=http://good.example", "ads.example"},
    {"some.one+x@Ads.example", "ads.example"},
    {"\"a@b\"@ads.example", "ads.example"},
    {"SRS0=a/b=c.d@ads.example", "ads.example"},
    {"a#b@ads.example", "a ads.example"},
    {"Some One <a@ads.example>", "ads.example"},
    {"mailto:a@ads.example?cc=b@good.example", "ads.example"},
    {"a@[192.0.2.1]", "192.0.2.1"},
    {"a@[IPv6:2001:db8::1]", "2001:db8::1"},
    {"file:///etc/hosts", NULL},
    {"http://ads.example:x/", NULL},
    {"http://ads.example%00.good.example/", NULL},
    {"someone@", NULL},
    {"<>", NULL},

    /* A URL, a mail address, or both. */
    {"@ads.example", "ads.example"},
    {"john.doe#1@ads.example", "john.doe ads.example"},
    {"john.doe/1@ads.example", "john.doe ads.example"},
    {"john.doe?1@ads.example", "john.doe ads.example"},
    {"//a/@ads.example", "a ads.example"},
    {"\"http://a/\"@ads.example", "a ads.example"},
    {"ads.example/x@good.example", "ads.example good.example"},
    {"ads.example/<x@good.example>", "ads.example good.example"},
    {"<ads.example/x@good.example>", "good.example"},
    {"good.example/@ads.example/x", "good.example"},
    {"https://good.example/x@ads.example", "good.example"},

    /* What browsers forgive. */
    {"https:/ads.example/", "ads.example"},
    {"https:\\\\ads.example\\", "ads.example"},
    {"https:ads.example", "ads.example"},
    {"WSS:///\\/ads.example/", "ads.example"},
    {"ftp:u:p@ads.example:21", "ads.example"},
    {"ftp:21", "ftp"},
    {"\\\\ads.example\\x", "ads.example"},
    {" \x01https://ads.example \r\n", "ads.example"},
    {"ht\ttps:\n/\r/ads.ex\tample:4\t43/", "ads.example"},
    {"view-source:https://ads.example/", "ads.example"},
    {"http://3221225985./", "192.0.2.1"},
    {"http:3221225985", "192.0.2.1"},
    {"http://0300.0X.0x2.01/", "192.0.2.1"},
    {"http://\uff11\uff19\uff12\u3002%35%31%33/", "192.0.2.1"},
    {"http://4294967296/", NULL},
    {"http://192.256.1/", NULL},
    {"http://192.0.65536/", NULL},
    {"http://192.0.2.08/", NULL},
    {"http://1.192.0.2.1/", NULL},

    /* Unicode has not assigned this character. */
    {"a\U00050000.example", "xn--a-k184c.example"},
};

/* What a lookup tries under match=domain, whether it is valid or not. */
static const struct row parents[] = {
    {"1.Ads.example.", "1.ads.example ads.example example"},
    {"192.0.2.1", "192.0.2.1"},
    {"a$.192.0.2.1", ""},
    {"[::1.2.3.4]", "::102:304"},
    {"http://a$b.ads.example/x.y", "ads.example example"},
    {"http://ads.example$/x.good.example", ""},
    {"a@b..ads.example", "ads.example example"},
    {"\xff\u3002b\u00fccher.example", "xn--bcher-kva.example example"},
    {X63 "x.ads.example", "ads.example example"},
    {"$.$.$.$.$.$.$.$.$.$.$.$.$.$.$.$.$.$.ads.example", "ads.example example"},
    {"a.b/c@d.e", "a.b b d.e e"},
    {"STRA\u1e9eE.example", "xn--strae-oqa.example example strasse.example example"},
};

static struct sf_match_scratch scratch;
static struct sf_span keys[KEYS_MAX];

/* Compares the keys, joined by spaces. */
static enum sf_status check_keys(enum sf_match match, enum sf_match_use use, struct row row)
{
    size_t count = 0;
    enum sf_status status = keys_of(match, use, sf_span_of(row.keyword), keys, &count);
    char joined[512] = "", *end = joined;
    for (size_t i = 0; i < count; i++)
        end += sprintf(end, "%s%.*s", i > 0 ? " " : "", (int)keys[i].len, keys[i].ptr);
    ck_assert_msg(strcmp(joined, row.normal != NULL ? row.normal : "") == 0, "%s gave %s",
                  sf_quote(sf_span_of(row.keyword)).text, sf_quote(sf_span_of(joined)).text);
    return status;
}

static void check_row(enum sf_match match, enum sf_match_use use, struct row row)
{
    ck_assert_msg(check_keys(match, use, row) == (row.normal != NULL ? SF_OK : SF_INVALID),
                  "%s has the wrong status", sf_quote(sf_span_of(row.keyword)).text);
}

TEST(text_is_folded_and_composed)
{
    for (size_t i = 0; i < SF_COUNT(texts); i++) {
        check_row(SF_MATCH_NOCASE, SF_MATCH_STORE, texts[i]);
        check_row(SF_MATCH_EXACT, SF_MATCH_STORE, (struct row){texts[i].keyword, texts[i].keyword});
    }
}

TEST(a_host_has_one_spelling)
{
    for (size_t i = 0; i < SF_COUNT(hosts); i++) {
        check_row(SF_MATCH_DOMAIN, SF_MATCH_STORE, hosts[i]);
        check_row(SF_MATCH_HOST, SF_MATCH_LOOKUP, hosts[i]);
    }
}

TEST(only_a_lookup_may_give_a_url_or_a_mail_address)
{
    for (size_t i = 0; i < SF_COUNT(lookups); i++) {
        check_row(SF_MATCH_HOST, SF_MATCH_LOOKUP, lookups[i]);
        check_row(SF_MATCH_HOST, SF_MATCH_STORE, (struct row){lookups[i].keyword, NULL});
    }
}

TEST(names_have_parents_and_addresses_none)
{
    for (size_t i = 0; i < SF_COUNT(parents); i++)
        check_keys(SF_MATCH_DOMAIN, SF_MATCH_LOOKUP, parents[i]);
}

TEST(a_capital_sharp_s_is_stored_one_way_and_looked_up_both_ways)
{
    const char *name = "STRA\u1e9eE.example";
    check_row(SF_MATCH_HOST, SF_MATCH_STORE, (struct row){name, "xn--strae-oqa.example"});
    check_row(SF_MATCH_HOST, SF_MATCH_LOOKUP,
              (struct row){name, "xn--strae-oqa.example strasse.example"});
    check_row(SF_MATCH_HOST, SF_MATCH_LOOKUP,
              (struct row){"http://\u00df%E1%BA%9E/", "xn--zcaa xn--ss-fia"});
}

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

TEST(every_character_folds_as_defined_and_only_once)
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
                require(sf_match_normalise(SF_MATCH_NOCASE, sf_span_of(pass == 0 ? text : expected),
                                           &scratch, &normal) == SF_OK);
                require(sf_span_equal(normal, sf_span_of(expected)));
            }
            free(expected);
        }
    }
}

/* Valid until the next call. */
static struct sf_span repeat(const char *piece, size_t times, const char *ending)
{
    static char text[SF_KEYWORD_MAX + 3];
    char *end = text;
    while (times-- > 0)
        end = stpcpy(end, piece);
    return (struct sf_span){text, (size_t)(stpcpy(end, ending) - text)};
}

static enum sf_status normalise_repeated(enum sf_match match, const char *piece, size_t times)
{
    size_t count = 0;
    return keys_of(match, SF_MATCH_LOOKUP, repeat(piece, times, ""), keys, &count);
}

TEST(padding_hides_no_name)
{
    static const char *const paddings[] = {"\u00ad", "%C2%AD", "\t",      " ", "/",
                                           "@",      "a.",     "\u00fc.", "$."};
    struct sf_filter *filter = NULL;
    require(sf_filter_new(&filter, "match=domain seed=1", NULL) == SF_OK);
    require(sf_filter_add(filter, "ads.example", strlen("ads.example"), NULL) == SF_OK);
    for (size_t i = 0; i < SF_COUNT(paddings); i++) {
        size_t times = (SF_KEYWORD_MAX - strlen("ads.example")) / strlen(paddings[i]);
        struct sf_span keyword = repeat(paddings[i], times, "ads.example");
        uint64_t count = 0;
        ck_assert_int_eq(sf_filter_lookup(filter, keyword.ptr, keyword.len, &count), SF_OK);
        ck_assert_uint_eq(count, 1);
    }
    sf_filter_free(filter);
}

/* Two readings in two spellings, of over 120 labels each, with only the very last key stored. */
TEST(a_batch_tries_every_key_of_every_keyword)
{
    char found[2 * SF_HOST_MAX + 2];
    char *domain = stpcpy(found, repeat("a.", 121, "b\u1e9e/@").ptr);
    stpcpy(domain, repeat("a.", 123, "\u1e9e").ptr);
    struct sf_span keywords[30];
    for (size_t i = 0; i < SF_COUNT(keywords); i++)
        keywords[i] = sf_span_of(i % 3 == 0 ? repeat("a.", 126, "a").ptr : found);

    struct sf_filter *filter = NULL;
    require(sf_filter_new(&filter, "match=domain seed=1", NULL) == SF_OK);
    require(sf_filter_add(filter, "ss", 2, NULL) == SF_OK);
    uint64_t results[SF_COUNT(keywords)];
    require(sf_filter_query(filter, SF_LOOKUP, keywords, SF_COUNT(keywords), results) == SF_OK);
    for (size_t i = 0; i < SF_COUNT(keywords); i++)
        ck_assert_uint_eq(results[i], i % 3 != 0);
    sf_filter_free(filter);
}

TEST(a_keyword_and_its_normal_form_are_at_most_64_kib)
{
    ck_assert_int_eq(normalise_repeated(SF_MATCH_NOCASE, "A", SF_KEYWORD_MAX), SF_OK);
    ck_assert_int_eq(normalise_repeated(SF_MATCH_EXACT, "A", SF_KEYWORD_MAX + 1), SF_INVALID);
    ck_assert_int_eq(normalise_repeated(SF_MATCH_NOCASE, "\u0390", SF_KEYWORD_MAX / 2), SF_OK);
    /* Two bytes that fold into three. */
    ck_assert_int_eq(normalise_repeated(SF_MATCH_NOCASE, "\u023a", SF_KEYWORD_MAX / 3), SF_OK);
    ck_assert_int_eq(normalise_repeated(SF_MATCH_NOCASE, "\u023a", SF_KEYWORD_MAX / 3 + 1),
                     SF_INVALID);
    ck_assert_int_eq(normalise_repeated(SF_MATCH_HOST, "\u00fc.", 300), SF_INVALID);
    ck_assert_int_eq(normalise_repeated(SF_MATCH_HOST, "a/", SF_KEYWORD_MAX / 2), SF_OK);
    ck_assert_int_eq(normalise_repeated(SF_MATCH_HOST, "a/", SF_KEYWORD_MAX / 2 + 1), SF_INVALID);
}

TEST(only_long_unicode_text_allocates)
{
    fail_allocation_after(0);
    ck_assert_int_eq(normalise_repeated(SF_MATCH_NOCASE, "Ab", 9000), SF_OK);
    ck_assert_int_eq(normalise_repeated(SF_MATCH_DOMAIN, "https://u@\u00dc.example:1/", 1), SF_OK);
    ck_assert(!allocation_failed());

    fail_allocation_after(0);
    ck_assert_int_eq(normalise_repeated(SF_MATCH_NOCASE, "\u00df", 9000), SF_NO_MEMORY);
}

static void add_with_parents(void *run, struct sf_span name, bool whole)
{
    (void)whole;
    sf_host_add_parents(run, name, true);
}

/* In a block of its own length, so that a sanitizer sees any read past it. */
static struct sf_span random_url(uint64_t *random)
{
    static const char *const starts[] = {"", "", "http://", "https://", "http:/", "HTTP://"};
    static const char *const pieces[] = {"a",  "Z", "-", "_", "7", "0x", X10, X10, "b.",  "c.",
                                         "d.", ".", "/", "@", ":", "`",  "{", "[", "\x80"};
    char text[256], *end = stpcpy(text, starts[next_random(random) % SF_COUNT(starts)]);
    size_t choices = next_random(random) % 2 == 0 ? 11 : SF_COUNT(pieces);
    for (uint64_t left = next_random(random) % 20; left > 0; left--)
        end = stpcpy(end, pieces[next_random(random) % choices]);
    size_t length = (size_t)(end - text);
    char *copy = malloc(SF_MAX(length, 1));
    require(copy != NULL);
    return (struct sf_span){memcpy(copy, text, length), length};
}

TEST(the_shortcut_for_plain_hosts_agrees_with_the_long_way)
{
    static struct sf_keys quick, slow;
    uint64_t random = 1, taken = 0;
    for (int round = 0; round < 100000; round++) {
        struct sf_span url = random_url(&random), normal, twin;
        uint64_t shapes[2] = {next_random(&random), 0};
        quick.shapes = slow.shapes = round % 2 == 0 ? shapes : NULL;
        quick.use = slow.use = round % 5 == 0 ? SF_MATCH_LOOKUP_MAIL : SF_MATCH_LOOKUP;
        quick.count = quick.used = slow.count = slow.used = 0;
        if (sf_host_add_plainly(&quick, url, true)) {
            taken++;
            require(sf_host_visit(url, scratch.bytes, add_with_parents, &slow) == SF_OK);
        }
        require(quick.count == slow.count);
        for (size_t i = 0; i < quick.count; i++)
            require(sf_span_equal(quick.at[i], slow.at[i]));

        char room[SF_HOST_MAX];
        bool valid = sf_host_normalise(url, scratch.bytes, &normal) == SF_OK;
        require(valid == sf_host_normalise_tail(url, 0, room, &twin));
        require(!valid || sf_span_equal(normal, twin));
        free((void *)url.ptr);
    }
    ck_assert_uint_gt(taken, 10000);
}

/* The reader of ASCII takes under 64 bytes at a time. */
TEST(long_names_agree_with_the_slow_path)
{
    static const size_t lengths[] = {0, 1, 2, 15, 16, 30, 31, 32, 61, 62, 63, 64};
    uint64_t random = 1, valid_count = 0;
    for (int round = 0; round < 100000; round++) {
        char text[6 * 65], room[SF_HOST_MAX];
        struct sf_span name = {text, 0}, normal, twin;
        for (uint64_t labels = 1 + next_random(&random) % 6; labels > 0; labels--) {
            size_t length = lengths[next_random(&random) % SF_COUNT(lengths)];
            memset(text + name.len, "aaaZ7-/"[next_random(&random) % 7], length);
            name.len += length;
            text[name.len++] = '.';
        }
        name.len -= next_random(&random) % 2;
        bool valid = sf_host_normalise_ascii(name, scratch.bytes, &normal);
        require(valid == sf_host_normalise_tail(name, 0, room, &twin));
        require(!valid || sf_span_equal(normal, twin));
        valid_count += valid;
    }
    ck_assert_uint_gt(valid_count, 10000);
}
