/* match=address, shapes and exceptions, in the library. Stored filters depend on the normal forms
 * and the keys: a row here may be added, but never changed. */
#include "common/base/util.h"
#include "common/filter/remake/trim_merge.h"
#include "common/filter/sepf/sepf.h"
#include "tests/support/suite.h"
#include "tests/support/words.h"

#include <stdio.h>

#define MD5 "0123456789abcdef0123456789abcdef"

/* A NULL result: the keyword cannot be stored. */
static const struct {
    const char *keyword, *normal;
} forms[] = {
    {"Ads.Example.", "ads.example"},
    {"*.ads.example", "ads.example"},
    {".ads.example", "ads.example"},
    {"@ads.example", "ads.example"},
    {"*@ads.example", "ads.example"},
    {"B\u00fccher.example", "xn--bcher-kva.example"},
    {"bad[.]example", "bad.example"},
    {"192.0.2.7:8080", "192.0.2.7"},
    {"192.0.2.7/32", "192.0.2.7"},
    {"192.000.002.007", "192.0.2.7"},
    {"192.0.2.7/24", "192.0.2.0/24"},
    {"192.0.2.7/255.255.254.0", "192.0.2.0/23"},
    {"0.0.0.0/0", "0.0.0.0/0"},
    {"::ffff:192.0.2.7/120", "192.0.2.0/24"},
    {"::ffff:0:0/96", "::ffff:0:0/96"},
    {"files.example/ads/*/*", "files.example/ads"},
    {"[2001:DB8:0::7]:443", "2001:db8::7"},
    {"2001:db8:ffff::/33", "2001:db8:8000::/33"},
    {"http://192.0.2.7/24", "192.0.2.7/24/"},
    {"hxxps://u:p@Files.example:8443/a/./x/..//%62/#top", "files.example/a/b"},
    {"files.example/A?q=1", "files.example/A?q=1"},
    {"files.example/a%2fb|%7c%7e?[']", "files.example/a%2Fb%7C%7C~?%5B%27%5D"},
    {"https://files.example/", "files.example"},
    {"http://[2001:db8::7]/a", "[2001:db8::7]/a"},
    {"Sales+x[at]Spam.example", "sales@spam.example"},
    {"0123456789ABCDEF0123456789abcdef", MD5},
    {"192.0.2.0/33", NULL},
    {"192.0.2.0/255.0.255.0", NULL},
    {"192.0.2.256", NULL},
    {"192.0.2.8-1.", NULL},
    {"a.example and more", NULL},
    {"", NULL},
};

/* Each list ends at a NULL. */
static const struct {
    const char *entry, *found[8], *others[8];
} reaches[] = {
    {"ads.example",
     {"x.ADS.example", "https://ads.example:1/p", "a@x.ads.example", "ads[.]example"},
     {"bads.example", "ads.example.org", "example", "http://a.example/?ads.example"}},
    {"192.0.2.7",
     {"192.0.2.7:80", "http://3221225991/", "::ffff:192.0.2.7", "a@[192.0.2.7]"},
     {"192.0.2.70", "192.0.2.6/31"}},
    {"192.0.2.0/25",
     {"192.0.2.0", "192.0.2.127", "192.0.2.64/26", "http://192.0.2.9/x", "192.0.2.3-192.0.2.99"},
     {"192.0.2.128", "192.0.2.0/24", "192.0.2.3-192.0.2.128", "::192.0.2.1"}},
    {"0.0.0.0/0", {"255.255.255.255", "0.0.0.0"}, {"::1", "a.example"}},
    {"2001:db8::/32",
     {"2001:DB8:ffff::1", "http://[2001:db8::1]:80/"},
     {"2001:db9::", "2001::/16"}},
    {"192.0.2.10-192.0.2.99", {"192.0.2.10", "192.0.2.99"}, {"192.0.2.9", "192.0.2.100"}},
    {"https://files.example/a/b",
     {"ftp://x.files.example:21/a/b/", "files.example/a/b/c?q#f", "http://files.example/a//%62",
      "http://files.example/x/../a/b"},
     {"files.example/a/bc", "files.example/a", "files.example/A/b", "files.example",
      "http://a.example/?u=http://files.example/a/b"}},
    {"files.example/a?q=1",
     {"http://files.example/a?q=1#f"},
     {"files.example/a", "files.example/a?q=12"}},
    {"sales@spam.example",
     {"SALES+tag@Spam.example", "Sales <sales@spam.example>", "mailto:sales@spam.example"},
     {"presales@spam.example", "spam.example", "sales@x.spam.example"}},
    {MD5, {"0123456789ABCDEF0123456789ABCDEF"}, {MD5 "00"}},
};

static bool has(const struct sf_filter *filter, const char *keyword)
{
    uint64_t count;
    ck_assert_msg(sf_filter_lookup(filter, keyword, strlen(keyword), &count) == SF_OK, "%s",
                  keyword);
    return count > 0;
}

#define change(call, filter, keyword) require(call(filter, keyword, strlen(keyword), NULL) == SF_OK)

static struct sf_filter *through_a_file(const struct sf_filter *filter)
{
    struct sf_filter *copy;
    require(sf_filter_save(filter, "f.sepf", NULL) == SF_OK);
    require(sf_filter_open(&copy, "f.sepf", NULL) == SF_OK);
    return copy;
}

TEST(each_spelling_has_its_normal_form)
{
    static struct sf_match_scratch scratch, again;
    for (size_t i = 0; i < SF_COUNT(forms); i++) {
        struct sf_span normal = {"", 0}, same;
        enum sf_status status =
            sf_match_normalise(SF_MATCH_ADDRESS, sf_span_of(forms[i].keyword), &scratch, &normal);
        ck_assert_msg(forms[i].normal == NULL
                          ? status == SF_INVALID
                          : status == SF_OK && sf_span_equal(normal, sf_span_of(forms[i].normal)),
                      "%s gives %.*s", forms[i].keyword, (int)normal.len, normal.ptr);
        require(status != SF_OK ||
                (sf_match_normalise(SF_MATCH_ADDRESS, normal, &again, &same) == SF_OK &&
                 sf_span_equal(same, normal)));
    }
}

TEST(networks_keep_their_keys)
{
    char room[SF_PACKED_MAX];
    struct sf_span key = sf_key_pack(SF_MATCH_ADDRESS, sf_span_of("192.0.2.0/24"), room);
    ck_assert(sf_span_equal(key, (struct sf_span){"\0\x18\xc0\0\2\0\0\0", 8}));
    key = sf_key_pack(SF_MATCH_ADDRESS, sf_span_of("2001:db8::7"), room);
    ck_assert(sf_span_equal(
        key, (struct sf_span){"\0\x80\x20\x01\x0d\xb8\0\0\0\0\0\0\0\0\0\0\0\7\0\0", 20}));
}

static void check_reach(const struct sf_filter *filter, int row, bool inside, bool outside)
{
    for (const char *const *keyword = reaches[row].found; *keyword != NULL; keyword++)
        ck_assert_msg(has(filter, *keyword) == inside, "%s: %s", reaches[row].entry, *keyword);
    for (const char *const *keyword = reaches[row].others; *keyword != NULL; keyword++)
        ck_assert_msg(has(filter, *keyword) == outside, "%s: %s", reaches[row].entry, *keyword);
}

/* A lost shape would hide the entry, so it is followed wherever a fingerprint can go. */
TEST_EACH(an_entry_finds_what_it_covers_wherever_it_goes, reaches)
{
    static const char *const options[] = {"match=address", "match=address counted=yes hash=xxh3",
                                          "match=address ttl=1d layout=cht"};
    for (size_t i = 0; i < SF_COUNT(options); i++) {
        struct sf_filter *filter = filter_with(options[i]), *replayed = filter_with(options[i]),
                         *merged = filter_with(options[i]);
        struct sf_journal journal = {0};
        struct sf_buffer log = {0};
        struct sf_span entry = sf_span_of(reaches[_i].entry);
        uint64_t added;
        require(sf_filter_change(filter, SF_ADD, &entry, 1, &added, &journal) == SF_OK &&
                added == 1);
        sf_journal_encode(&journal, filter, &log);
        require(sf_journal_replay(replayed, sf_buffer_span(&log), NULL) == SF_OK);
        require(sf_filter_merge(merged, filter, NULL) == SF_OK);
        require(sf_filter_trim(merged, 1e-9, NULL) == SF_OK);

        struct sf_filter *all[] = {filter, replayed, merged, through_a_file(filter)};
        for (size_t j = 0; j < SF_COUNT(all); j++) {
            check_reach(all[j], _i, true, false);
            change(sf_filter_remove, all[j], reaches[_i].entry);
            check_reach(all[j], _i, false, false);
            sf_filter_free(all[j]);
        }
        sf_journal_free(&journal);
        sf_buffer_free(&log);
    }
}

TEST_EACH(an_exception_covers_as_an_entry_does, reaches)
{
    struct sf_filter *filter = filter_with("match=address ttl=1s"),
                     *merged = filter_with("match=address ttl=1s");
    change(sf_filter_allow, filter, reaches[_i].entry);
    sf_filter_set_time(filter, UINT64_C(1) << 50);
    require(sf_filter_merge(merged, filter, NULL) == SF_OK);
    require(sf_filter_trim(merged, 1e-9, NULL) == SF_OK);
    struct sf_filter *all[] = {filter, merged, through_a_file(filter)};
    for (size_t j = 0; j < SF_COUNT(all); j++) {
        ck_assert_uint_eq(sf_filter_keywords(all[j]), 0);
        change(sf_filter_add, all[j], "0.0.0.0/0");
        change(sf_filter_add, all[j], "::/0");
        change(sf_filter_add, all[j], "example");
        change(sf_filter_add, all[j], "org");
        change(sf_filter_add, all[j], MD5);
        change(sf_filter_add, all[j], MD5 "00");
        for (const char *const *keyword = reaches[_i].found; *keyword != NULL; keyword++)
            ck_assert_msg(!has(all[j], *keyword), "%s", *keyword);
        ck_assert(has(all[j], "2001:db9::") && has(all[j], "other.example"));
        change(sf_filter_unallow, all[j], reaches[_i].entry);
        check_reach(all[j], _i, true, true);
        sf_filter_free(all[j]);
    }
}

static const char *const matches_with_parents[] = {"match=address", "match=domain"};

TEST_EACH(an_exception_holds_only_for_its_own_reading, matches_with_parents)
{
    struct sf_filter *filter = filter_with(matches_with_parents[_i]);
    change(sf_filter_add, filter, "ads.example");
    change(sf_filter_allow, filter, "ok.example");
    change(sf_filter_allow, filter, "ok.ads.example");
    ck_assert(has(filter, "ads.example/?me@ok.example") &&
              has(filter, "ok.example/me@ads.example"));
    ck_assert(!has(filter, "ok.ads.example/?me@other.example") &&
              !has(filter, "me@ok.ads.example"));
    ck_assert(!has(filter, "http://ok.ads.example/?me@ads.example"));
    sf_filter_free(filter);
}

static const struct {
    const char *entry, *url;
    bool found;
} other_readings[] = {
    {"e.example/a/b", "http://e.example/a/b//../x", true},
    {"e.example/a/b", "e.example/a\\b\\\\\\%2e%2E\\.\t./x", true},
    {"e.example/a/b", "http://e.example/a//../b", true},
    {"e.example/a/b", "http://e.example/a/x//../b", true},
    {"e.example/a/b", "hxxp://e[.]example/a/b//../x", true},
    {"e.example/a/b", "http://e.example/a/b/(.)(.)/x", true},
    {"e.example/a/b", "http://e.example/a/b/[dot]{.}/x", true},
    {"e.example/a/b", "http://e.example/a/b/(%2e)./x", true},
    {"e.example/a/b", "http://e.example/a/b/(.)/../x", true},
    {"e.example/a/b", "http://e.example/a/b/x[://]../../../y", true},
    {"e.example/a/b", "http://e.example/a/b//(.)(.)/../../x", true},
    {"e.example/a/b", "http://e.example/a/b//../../x", false},
    {"e.example/a/b", "http://e.example/a%2Fb", false},
    {"e.example/a(1).exe", "http://e.example/a%281%29.exe", true},
    {"e.example/a%281%29.exe", "http://e.example/a(1%29.exe/x", true},
    {"e.example/a(1)%2Cb", "http://e.example/a%281%29,b", true},
    {"e.example/a%40b?u=http://x/", "http://e.example/a@b?u=http%3a%2f%2fx%2f&y", true},
    {"e.example/a(1).exe", "http://e.example/a%25281%2529.exe", false},
    {"e.example/get?k=YQ==", "http://e.example/get?k=YQ%3D%3D", true},
    {"e.example/get?id=7", "http://e.example/get?id=7&x=1", true},
    {"e.example/?a=1&b=2", "http://x.e.example?a=1&b=2&&c#d", true},
    {"192.0.2.7/24?a", "http://192.0.2.7/24?a&", true},
    {"e.example/get?id=7", "http://e.example/get?id=70&x=1", false},
    {"e.example/get?id=7", "http://e.example/get?id=7%26x=1", false},
    {"e.example/get?id=7", "http://e.example/get?id%3D7", false},
    {"e.example/get?id=7&x=1", "http://e.example/get?id=7", false},
};

static void note_explained(void *context, bool is_exception, struct sf_span entry)
{
    sf_buffer_printf(context, "%s%.*s|", is_exception ? "@@" : "", (int)entry.len, entry.ptr);
}

/* Valid until the next call. */
static const char *explained(const struct sf_filter *filter, const char *keyword)
{
    static struct sf_buffer told;
    told.len = 0;
    require(sf_filter_explain(filter, sf_span_of(keyword), note_explained, &told) == SF_OK);
    sf_buffer_add(&told, "", 1);
    return told.data;
}

TEST_EACH(a_lookup_tries_the_other_readings_of_a_url, other_readings)
{
    const char *url = other_readings[_i].url;
    struct sf_filter *filter = filter_with("match=address");
    change(sf_filter_add, filter, other_readings[_i].entry);
    ck_assert_msg(has(filter, url) == other_readings[_i].found, "%s", url);
    ck_assert_msg((*explained(filter, url) != '\0') == other_readings[_i].found, "%s", url);
    sf_filter_free(filter);
}

static const char paddings[] = {'&', 'x'};

TEST_EACH(padding_after_a_listed_query_hides_nothing, paddings)
{
    static char url[20000] = "e.example/get?id=7";
    struct sf_filter *filter = filter_with("match=address");
    change(sf_filter_add, filter, url);
    memset(url + strlen(url), paddings[_i], sizeof url - 100);
    url[strlen("e.example/get?id=7")] = '&';
    ck_assert(has(filter, url));
    sf_filter_free(filter);
}

TEST(no_reading_is_a_way_around_a_block)
{
    static const char *const allowed[] = {"e.example/ok.html", "e.example/a(1)", "e.example/b%2C",
                                          "e.example/get?id=7", "e.example/c?id=7&x=1"};
    static const char *const blocked[] = {
        "e.example/x//../ok.html",   "e.example/ok.html//../x",     "e.example/x/(.)(.)/ok.html",
        "e.example/ok(.)html",       "e.example/a%281%29",          "e.example/b,",
        "e.example/get?id=7&id=666", "http://u(@)ok.www.e.example/"};
    struct sf_filter *filter = filter_with("match=address");
    change(sf_filter_add, filter, "e.example");
    change(sf_filter_add, filter, "e.example/c?id=7");
    change(sf_filter_allow, filter, "ok.www.e.example");
    for (size_t i = 0; i < SF_COUNT(allowed); i++) {
        change(sf_filter_allow, filter, allowed[i]);
        ck_assert_msg(!has(filter, allowed[i]), "%s", allowed[i]);
    }
    for (size_t i = 0; i < SF_COUNT(blocked); i++)
        ck_assert_msg(has(filter, blocked[i]), "%s", blocked[i]);
    ck_assert(!has(filter, "e.example/ok.html/x//../y") &&
              !has(filter, "hxxp://e[.]example/ok[.]html") &&
              !has(filter, "hxxp://ok[.]www.e.example/") && !has(filter, "me[at]ok.www.e.example"));
    ck_assert_str_eq(explained(filter, "e.example/get?id=7&id=666"), "e.example|");
    sf_filter_free(filter);
}

static enum sf_status count_keys(void *count, const struct sf_keys *keys)
{
    *(unsigned *)count += (unsigned)keys->count;
    return SF_OK;
}

/* The URL has every reading and every spelling. */
TEST(keys_per_lookup_is_the_most_that_a_url_needs)
{
    uint64_t shapes[SF_SHAPE_WORDS_MAX] = {0};
    unsigned shape = sf_match_address.shape_of(sf_span_of("e.example/a?q")), count = 0;
    shapes[shape / 64] = UINT64_C(1) << shape % 64;
    struct sf_span url =
        sf_span_of("http://e.example/x//../../a(%28(.),%2C?,%2C&&&&&&&&&&&&&&&&&&");
    require(sf_keys_walk(SF_MATCH_ADDRESS, SF_MATCH_LOOKUP, shapes, &url, 1, NULL, count_keys,
                         &count) == SF_OK);
    ck_assert_uint_eq(count, sf_match_address.most_keys(shapes));
}

TEST(explain_goes_from_the_most_specific)
{
    struct sf_filter *filter = filter_with("match=address");
    change(sf_filter_add, filter, "192.0.0.0/8");
    change(sf_filter_add, filter, "192.0.2.4-192.0.2.9");
    change(sf_filter_add, filter, "http://192.0.2.7/a");
    change(sf_filter_allow, filter, "192.0.2.0/24");
    ck_assert_str_eq(explained(filter, "http://192.0.2.7/a/b"),
                     "192.0.2.7/a|192.0.2.4/30|@@192.0.2.0/24|192.0.0.0/8|");
    sf_filter_free(filter);
}

/* With 16 bits and as many names as that gives codes, every other key that is tried would hit. */
static const char *const narrow_filters[] = {"match=address bits=16", "match=domain bits=16"};

TEST_EACH(only_the_shapes_held_are_tried, narrow_filters)
{
    struct sf_filter *filter = filter_with(narrow_filters[_i]);
    char name[64];
    for (unsigned i = 0; i < 65536; i++) {
        snprintf(name, sizeof name, "n%u.b.c.example", i);
        change(sf_filter_add, filter, name);
    }
    for (unsigned i = 0; i < 100; i++) {
        snprintf(name, sizeof name, i % 2 == 0 ? "http://x.y.top%u/a/b" : "192.0.2.%u", i);
        require(!has(filter, name));
    }
    sf_filter_free(filter);
}

static const enum sf_action adding[] = {SF_ADD, SF_ALLOW};

TEST_EACH(a_failed_change_is_undone_with_its_shapes, adding)
{
    const struct sf_span entries[] = {sf_span_of("a.example/x"), sf_span_of("::1-ffff::")};
    struct sf_filter *filter = filter_with("match=address"), *empty = filter_with("match=address");
    bool failed = true;
    for (long n = 0; failed; n++) {
        struct sf_journal journal = {0};
        uint64_t results[2];
        fail_allocation_after(n);
        enum sf_status status = sf_filter_change(filter, adding[_i], entries, 2, results, &journal);
        failed = allocation_failed();
        require(status == SF_OK || (failed && status == SF_NO_MEMORY));
        require(status != SF_OK || adding[_i] == SF_ALLOW || has(filter, "2001:db8::1"));
        sf_journal_undo(&journal, filter);
        sf_journal_free(&journal);
        check_same_filter(filter, empty);
    }
    sf_filter_free(filter);
    sf_filter_free(empty);
}

/* ---- The keys that only a list can make ---- */

static const struct {
    enum sf_match match;
    const char *keyword, *literal, *normal;
} literals[] = {
    {SF_MATCH_ADDRESS, ".", ".", NULL},
    {SF_MATCH_DOMAIN, ".", ".", NULL},
    {SF_MATCH_HOST, ".", NULL, NULL},
    {SF_MATCH_ADDRESS, "..", NULL, NULL},
    {SF_MATCH_ADDRESS, "Sales+X@Spam.example", "sales+x@spam.example", "sales@spam.example"},
    {SF_MATCH_ADDRESS, "+x@spam.example", "+x@spam.example", "+x@spam.example"},
    {SF_MATCH_ADDRESS, "192.000.002.007", "192.0.2.7", "192.0.2.7"},
    {SF_MATCH_DOMAIN, "Ads.Example.", "ads.example", "ads.example"},
    {SF_MATCH_NOCASE, "A+b@C", "a+b@c", "a+b@c"},
};

TEST_EACH(a_literal_differs_only_in_the_root_and_in_tags, literals)
{
    static struct sf_match_scratch scratch;
    for (int is_literal = 0; is_literal < 2; is_literal++) {
        const char *expected = is_literal ? literals[_i].literal : literals[_i].normal;
        struct sf_span spelled;
        enum sf_status status = (is_literal ? sf_match_literal : sf_match_normalise)(
            literals[_i].match, sf_span_of(literals[_i].keyword), &scratch, &spelled);
        ck_assert(expected == NULL ? status == SF_INVALID
                                   : status == SF_OK && sf_span_is(spelled, expected));
    }
}

static void add_as_a_list(struct sf_filter *filter, const char *keyword)
{
    struct sf_span entry = sf_span_of(keyword);
    uint64_t added;
    require(sf_filter_change_on(&(struct sf_terms){.claim.list = 1}, filter, SF_ADD, &entry, 1,
                                &added, NULL) == SF_OK);
    require(added == 1);
}

static bool removes(struct sf_filter *filter, const char *keyword)
{
    bool removed = false;
    sf_filter_remove(filter, keyword, strlen(keyword), &removed);
    return removed;
}

TEST_TIMES(the_root_covers_every_name_and_no_address, 2)
{
    struct sf_filter *made = filter_with(_i == 0 ? "match=domain" : "match=address");
    ck_assert_int_eq(sf_filter_add(made, ".", 1, NULL), SF_INVALID);
    ck_assert_int_eq(sf_filter_remove(made, ".", 1, NULL), SF_INVALID);
    add_as_a_list(made, ".");
    change(sf_filter_allow, made, "ok.example");
    struct sf_filter *filter = through_a_file(made);
    ck_assert(has(filter, "example") && has(filter, "a.b.c.example"));
    ck_assert(has(filter, "https://a.example/p") && has(filter, "someone@a.example"));
    ck_assert(!has(filter, "x.ok.example") && !has(filter, "192.0.2.7") && !has(filter, "::1"));

    ck_assert(!removes(filter, "a.example") && has(filter, "a.example"));
    ck_assert(removes(filter, ".") && !has(filter, "a.example"));
    sf_filter_free(made);
    sf_filter_free(filter);
}

TEST(a_tagged_entry_covers_its_tag_alone)
{
    struct sf_filter *made = filter_with("match=address");
    add_as_a_list(made, "Sales+X@spam.example");
    struct sf_filter *filter = through_a_file(made);
    ck_assert(has(filter, "sales+x@SPAM.example") && has(filter, "S <sales+x@spam.example>"));
    ck_assert(!has(filter, "sales@spam.example") && !has(filter, "sales+y@spam.example"));
    ck_assert(!removes(filter, "sales@spam.example") && !removes(filter, "sales+y@spam.example"));
    ck_assert(removes(filter, "SALES+x@spam.example") && !has(filter, "sales+x@spam.example"));

    change(sf_filter_add, made, "boss+x@spam.example");
    ck_assert(has(made, "boss@spam.example") && has(made, "boss+y@spam.example"));
    sf_filter_free(made);
    sf_filter_free(filter);
}

TEST_TIMES(an_ip_address_of_a_narrower_match_is_found_and_removed_as_text, 2)
{
    struct sf_filter *narrow = filter_with(_i == 0 ? "match=host" : "match=domain");
    struct sf_filter *model = filter_with("match=address"), *filter;
    change(sf_filter_add, narrow, "192.0.2.7");
    change(sf_filter_add, narrow, "2001:DB8:0::7");
    require(sf_filter_union(&filter, model, &(struct sf_part){narrow, NULL}, 1, NULL, NULL) ==
            SF_OK);
    ck_assert(has(filter, "192.0.2.7") && has(filter, "http://3221225991/a"));
    ck_assert(has(filter, "[2001:db8::7]:80") && has(filter, "::ffff:192.0.2.7"));
    ck_assert(!has(filter, "192.0.2.8") && !has(filter, "192.0.2.6/31"));

    change(sf_filter_add, filter, "192.0.2.7"); /* now it has both keys */
    ck_assert(removes(filter, "192.000.002.007") && !has(filter, "192.0.2.7"));
    ck_assert(removes(filter, "2001:db8::7/128") && !has(filter, "2001:db8::7"));
    ck_assert_uint_eq(sf_filter_keywords(filter), 0);
    sf_filter_free(narrow);
    sf_filter_free(model);
    sf_filter_free(filter);
}
