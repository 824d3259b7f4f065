/* `find` under the matches that pick words or addresses out of a text, and the batch calls. */
#include "common/base/simd.h"
#include "tests/support/finding.h"
#include "tests/support/suite.h"
#include "tests/support/words.h"

#include <stdio.h>

#define MD5 "0123456789abcdef0123456789abcdef"
#define INDICATORS                                                                                 \
    "t.co|ads.example|192.0.2.1|198.51.100.0/24|2001:db8::1|files.example/a/b|sales@spam.example|" \
    "files.example/get?id=7&x=1|b\u00fccher.example|~ok.ads.example|" MD5

/* ---- Addresses ---- */

static const struct {
    const char *text, *found;
} logs[] = {
    /* Never a part of another. */
    {"bads.example ads.example.org x-ads.example \u00e9ads.example ads.examples", ""},
    {"192.0.2.15 1192.0.2.1 1.192.0.2.1 192.0.2.1.5 v192.0.2.1 192.0.2.1.nip.example", ""},
    {"2001:db8::15 2001:db8::1:2 12001:db8::1 x" MD5 " " MD5 "0 12:30:45 std::vector", ""},
    {"files.example/a/bc files.example/a presales@spam.example x+sales@spam.example", ""},
    {"ads.example@mail.example b%61ds.example", ""},
    /* Shorter than a vector. */
    {"a&t.co", "t.co|"},
    {"x,t.co)", "t.co|"},
    /* Prose. */
    {"See ads.example. Or (X.Ads.Example), ...ads.example... ads.example? _ads.example_",
     "ads.example|X.Ads.Example=ads.example|ads.example|ads.example|ads.example|"},
    {"\u201cads.example\u201d \u8bbf\u95eeads.example\u4e86\u3002 ads.example\uc5d0 "
     "B\u00dcCHER.example",
     "ads.example|ads.example|ads.example|B\u00dcCHER.example=xn--bcher-kva.example|"},
    {"[it](https://files.example/a/b/c_(d)), 'files.example/a/b'; http://ads.example!",
     "https://files.example/a/b/c_(d)=files.example/a/b|files.example/a/b|"
     "http://ads.example=ads.example|"},
    {"https://files.example/a/b\u4e86\u89e3 http://ads.example\u4e86",
     "https://files.example/a/b=files.example/a/b|http://ads.example=ads.example|"},
    {"<a href=\"//files.example/get?id=7&amp;x=1\">",
     "files.example/get?id=7&amp;x=1=files.example/get?id=7&x=1|"},
    /* Web, DNS, mail and firewall logs. */
    {"198.51.100.7 - - \"GET /x HTTP/1.1\" 200 \"https://u@x.ads.example:8443/p?q=1\" \"Go/1.1\"",
     "198.51.100.7=198.51.100.0/24|https://u@x.ads.example:8443/p?q=1=ads.example|"},
    {"CONNECT ads.example:443 HIER_DIRECT/192.0.2.1 http://3221225985/",
     "ads.example|192.0.2.1|http://3221225985/=192.0.2.1|"},
    {"client 192.0.2.1#53 (ads.example): query[A] ads.example. IN 192.0.2.1@53",
     "192.0.2.1|ads.example|ads.example|192.0.2.1|"},
    {"from=<Sales+a=b@Spam.example>, relay=mx.ads.example[192.0.2.1]:25 to=sales@spam.example",
     "Sales+a=b@Spam.example=sales@spam.example|mx.ads.example=ads.example|192.0.2.1|"
     "sales@spam.example|"},
    {"[2001:DB8:0::1]:443 IPv6:2001:db8::1: src:2001:db8::1%eth0 2001:db8::1:54321 2001:db8::1.",
     "2001:DB8:0::1=2001:db8::1|2001:db8::1|2001:db8::1|2001:db8::1|2001:db8::1|"},
    {"::ffff:192.0.2.1 64:ff9b::192.0.2.1 http://[2001:db8::1]/",
     "::ffff:192.0.2.1=192.0.2.1|192.0.2.1|http://[2001:db8::1]/=2001:db8::1|"},
    {"outside:192.0.2.1/22 198.51.100.8/29 10.0.0.1-192.0.2.1 ip_192.0.2.1",
     "192.0.2.1|198.51.100.8/29=198.51.100.0/24|192.0.2.1|192.0.2.1|"},
    {"MD5=0123456789ABCDEF0123456789abcdef,/tmp/" MD5 ".exe md5_" MD5,
     "0123456789ABCDEF0123456789abcdef=" MD5 "|" MD5 "|" MD5 "|"},
    {"1,http://files.example/a/b,192.0.2.1,http://ads.example/,http://ads.example/x",
     "http://files.example/a/b=files.example/a/b|192.0.2.1|http://ads.example/=ads.example|"
     "http://ads.example/x=ads.example|"},
    {"\033[31mads.example\033[0m", "ads.example|"},
    {"1,http://ads.example/a,GET,200 u=http://ads.example/a,ip=192.0.2.1 http://ads.example/@1,2",
     "http://ads.example/a=ads.example|http://ads.example/a=ads.example|192.0.2.1|"
     "http://ads.example/@1,2=ads.example|"},
    {"x#012ads.example A (3)www(3)ads(7)example(0) http://ads\u3002example/",
     "ads.example|www(3)ads(7)example=ads.example|http://ads\u3002example/=ads.example|"},
    {"C:\\Program Files\\nads.example\nQ:\\nads.example \"C:\\\\x\\nads.example",
     "ads.example|ads.example|"},
    /* JSON. */
    {"{\"u\":\"https:\\/\\/files.example\\/a\\/b\",\"m\":\"x\\nads.example\\t\\\"192.0.2.1\\\"\"}",
     "https:\\/\\/files.example\\/a\\/b=files.example/a/b|ads.example|192.0.2.1|"},
    {"files.example/get?id=7\\u0026x=1 \\u003csales@spam.example\\u003e b\\u00fccher.example",
     "files.example/get?id=7\\u0026x=1=files.example/get?id=7&x=1|sales@spam.example|"
     "b\\u00fccher.example=xn--bcher-kva.example|"},
    /* Defanged. */
    {"hxxps[://]files[.]example/a/b 192[.]0(.)2{dot}1 sales [at] spam [dot] example",
     "hxxps[://]files[.]example/a/b=files.example/a/b|192[.]0(.)2{dot}1=192.0.2.1|"
     "sales [at] spam [dot] example=sales@spam.example|"},
    /* Other readings. */
    {"files.example/a/b//../x http://files.example/a/b/(.)(.)/x files.example/get?id=7&x=1&y",
     "files.example/a/b//../x=files.example/a/b|http://files.example/a/b/(.)(.)/x=files.example/a/"
     "b|"
     "files.example/get?id=7&x=1&y=files.example/get?id=7&x=1|"},
    /* One URL in another. */
    {"https://r.example/?u=http://files.example/a/b&v=ads.example",
     "http://files.example/a/b=files.example/a/b|ads.example|"},
    {"/r?u=https%3A%2F%2Ffiles.example%2Fa%2Fb&to=sales%2540spam.example&q=a%20ads.example",
     "https%3A%2F%2Ffiles.example%2Fa%2Fb=files.example/a/b|"
     "sales%2540spam.example=sales@spam.example|ads.example|"},
    /* Exceptions. */
    {"https://ok.ads.example/a;GET;192.0.2.1", "192.0.2.1|"},
    {"x.ok.ads.example \\nok.ads.example http://ok.ads.example/?192.0.2.1 ads.example",
     "ads.example|"},
    {"http://ok.ads.example%2F@ads.example/", "http://ok.ads.example%2F@ads.example/=ads.example|"},
};

TEST_EACH(addresses_are_found_as_logs_write_them, logs)
{
    struct sf_filter *filter = filter_with("match=address");
    give(filter, INDICATORS);
    expect_found(filter, logs[_i].text, logs[_i].found);
    struct sf_span text = sf_span_of(logs[_i].text);
    for (size_t cut = 1; cut < text.len; cut++) {
        char *found = found_in_steps(filter, text, cut, SIZE_MAX, false);
        require(strcmp(found, logs[_i].found) == 0);
        free(found);
    }
    sf_filter_free(filter);
}

TEST(an_exception_for_one_reading_hides_nothing)
{
    struct sf_filter *filter = filter_with("match=address");
    give(filter, "e.example|ads.example|~e.example/ok|~r.example/ok|~r.example/go?id=7");
    expect_found(filter, "e.example/x/(.)(.)/ok e.example/ok/(.)(.)/ok",
                 "e.example/x/(.)(.)/ok=e.example|");
    expect_found(filter, "r.example/x//../ok?u=ads.example", "ads.example|");
    expect_found(filter, "r.example/go?id=7&u=ads.example", "ads.example|");
    expect_found(filter, "r.example/ok?u=ads.example", "");
    sf_filter_free(filter);
}

static const struct {
    const char *options, *found_in_subdomain;
} host_matches[] = {{"match=host", ""}, {"match=domain", "x.ads.example=ads.example|"}};

TEST_EACH(host_and_domain_find_what_they_look_up, host_matches)
{
    struct sf_filter *filter = filter_with(host_matches[_i].options);
    give(filter, "ads.example|192.0.2.1");
    expect_found(filter, "a@ads[.]example http://192.0.2.1/x bads.example",
                 "a@ads[.]example=ads.example|http://192.0.2.1/x=192.0.2.1|");
    expect_found(filter, "x.ads.example", host_matches[_i].found_in_subdomain);
    sf_filter_free(filter);
}

static const struct {
    size_t step;
    bool has_blanks;
} plantings[] = {{SF_SEARCH_STEP, true}, {SF_SEARCH_STEP, false}, {100, true}, {100, false}};

/* The naive search here is the record of where each was planted. Some texts have no blank. */
TEST_EACH(planted_addresses_are_found_in_their_places, plantings)
{
    static const struct {
        const char *written, *keyword;
    } items[] = {{"x.ads.example", "ads.example"},
                 {"192[.]0[.]2[.]1", "192.0.2.1"},
                 {"2001:db8:0::1", "2001:db8::1"},
                 {"http:\\/\\/files.example\\/a\\/b", "files.example/a/b"},
                 {"Sales@spam.example", "sales@spam.example"},
                 {MD5, MD5},
                 {"bads.example", NULL},
                 {"ok.ads.example", NULL},
                 {"192.0.2.15", NULL},
                 {"http://r.example/a%20b", NULL},
                 {"word", NULL}};
    static const char *const between[] = {"\",\"", "|", "\\n", "<>", "\u3002", "\xff", ". ", "\n"};
    struct sf_filter *filter = filter_with("match=address");
    give(filter, INDICATORS);
    struct sf_buffer text = {0}, expected = {0};
    for (uint64_t seed = (uint64_t)_i + 1; text.len < 150000;) {
        size_t item = next_random(&seed) % SF_COUNT(items);
        if (items[item].keyword != NULL)
            sf_buffer_printf(&expected, "%zu+%zu=%s|", text.len, strlen(items[item].written),
                             items[item].keyword);
        sf_buffer_text(&text, items[item].written);
        sf_buffer_text(
            &text,
            between[next_random(&seed) % (SF_COUNT(between) - (plantings[_i].has_blanks ? 0 : 2))]);
        if (next_random(&seed) % 3000 == 0) {
            repeat(&text, "b", 23000 + next_random(&seed) % 3000);
            sf_buffer_text(&text, "ads.example|");
        }
    }
    sf_buffer_add(&expected, "", 1);
    size_t step = plantings[_i].step;
    char *found = found_in_steps(filter, sf_buffer_span(&text), step, step, true);
    ck_assert(strcmp(found, expected.data) == 0);
    free(found);
    sf_buffer_free(&text);
    sf_buffer_free(&expected);
    sf_filter_free(filter);
}

static const char *const pieces[] = {"%22ads.example%22%2C", "%41%41%41%41%41"};

TEST_EACH(a_long_encoded_value_is_searched_to_its_end, pieces)
{
    enum { PIECES = 4000 };
    struct sf_filter *filter = filter_with("match=address");
    give(filter, INDICATORS);
    struct sf_buffer text = {0}, expected = {0};
    repeat(&text, pieces[_i], PIECES);
    sf_buffer_add(&text, "%20t.co", sizeof "%20t.co");
    repeat(&expected, "ads.example|", _i == 0 ? PIECES : 0);
    sf_buffer_add(&expected, "t.co|", sizeof "t.co|");
    expect_found(filter, text.data, expected.data);
    sf_buffer_free(&text);
    sf_buffer_free(&expected);
    sf_filter_free(filter);
}

/* ---- Words ---- */

TEST_TIMES(words_agree_with_a_naive_search_wherever_it_is_cut, simd_levels(SF_SIMD_AVX512))
{
    static const struct {
        const char *written;
        bool in_word;
    } atoms[] = {{"a", true},       {"B", true},        {"_", true},      {"7", true},
                 {" ", false},      {"-", false},       {"\n", false},    {"@[`{/:", false},
                 {"\u00e9", true},  {"\u0301", true},   {"\u574f", true}, {"\U00020000", true},
                 {"\u2026", false}, {"\xe2\x80", false}};
    require(sf_simd_force((enum sf_simd)_i));
    for (uint64_t round = 0, seed = 1; round < 60; round++) {
        struct sf_filter *filter = filter_with("");
        struct sf_buffer text = {0}, expected = {0};
        size_t start = 0, count = round == 0 ? 9000 : next_random(&seed) % 200;
        for (size_t i = 0; i <= count; i++) {
            size_t atom = next_random(&seed) % (round % 2 == 0 ? 8 : SF_COUNT(atoms));
            size_t length = text.len - start;
            if ((i == count || !atoms[atom].in_word) && length % 3 != 0) {
                require(sf_filter_add(filter, text.data + start, length, NULL) == SF_OK);
                sf_buffer_printf(&expected, "%zu+%zu=%.*s|", start, length, (int)length,
                                 text.data + start);
            }
            sf_buffer_text(&text, i < count ? atoms[atom].written : "");
            start = atoms[atom].in_word ? start : text.len;
        }
        sf_buffer_add(&expected, "", 1);
        for (size_t cut = 1; cut <= SF_MIN(text.len, 130); cut++) {
            char *found = found_in_steps(filter, sf_buffer_span(&text), cut, cut, true);
            require(strcmp(found, expected.data) == 0);
            free(found);
        }
        sf_buffer_free(&text);
        sf_buffer_free(&expected);
        sf_filter_free(filter);
    }
}

static bool stop_at_second(void *count, const struct sf_found *found)
{
    (void)found;
    return ++*(int *)count < 2;
}

TEST(nocase_folds_words_and_a_callback_may_stop)
{
    struct sf_filter *filter = filter_with("match=nocase");
    give(filter, "stra\u00dfe|two words|a|b|~b");
    expect_found(filter, "STRASSE, two words, A_ B A", "STRASSE=strasse|A=a|");
    int count = 0;
    ck_assert_int_eq(sf_filter_find(filter, "a a a a", 7, stop_at_second, &count), SF_OK);
    ck_assert_int_eq(sf_filter_find(filter, NULL, 0, stop_at_second, &count), SF_OK);
    ck_assert_int_eq(count, 2);
    sf_filter_free(filter);
}

/* ---- Batches ---- */

TEST(a_batch_serves_the_valid_keywords_and_marks_the_others)
{
    enum { N = 1300, BAD = 700 };
    static char texts[N][24];
    const char *keywords[N];
    size_t lengths[N];
    for (size_t i = 0; i < N; i++) {
        keywords[i] = texts[i];
        lengths[i] = (size_t)snprintf(texts[i], sizeof *texts,
                                      i == BAD ? "no host" : "h%zu.example", i % 1000);
    }
    struct sf_filter *filter = filter_with("match=domain counted=yes");
    bool changed[N], invalid[N];
    uint64_t counts[N];
    ck_assert_int_eq(sf_filter_add_many(filter, keywords, lengths, N, changed, invalid),
                     SF_INVALID);
    ck_assert_int_eq(sf_filter_lookup_many(filter, keywords, lengths, N, counts, NULL), SF_INVALID);
    for (size_t i = 0; i < N; i++)
        require(invalid[i] == (i == BAD) && changed[i] == (i < 1000 && i != BAD) &&
                counts[i] == (i == BAD ? 0 : 1U + (i % 1000 < N - 1000)));
    ck_assert_int_eq(sf_filter_remove_many(filter, keywords, lengths, BAD, NULL, NULL), SF_OK);
    ck_assert_uint_eq(sf_filter_keywords(filter), 300 + 1000 - BAD - 1);
    ck_assert_int_eq(sf_filter_lookup_many(filter, NULL, NULL, 0, NULL, NULL), SF_OK);
    sf_filter_free(filter);
}
