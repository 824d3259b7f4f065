/* tests/data/store-vN is a data directory of format version N, which every release must open.
 * Version 1 has every type of record and kind of filter, and its log is in two files. Version 2 has
 * shapes and exceptions in each kind of file, and a list's copy. Never remake them. */
#include "tests/support/test_store.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

/* Each holds the keywords [from, to) and no others. */
static const struct {
    const char *name, *options;
    uint64_t from, to;
} filters[] = {
    {"plain", "", 100, 600},
    {"grown", "error=1e-6 capacity=20", 0, 250},
    {"nocase", "match=nocase hash=xxh3 seed=7 layout=cht policy=half", 0, 10},
    {"host", "match=host layout=avx", 0, 10},
    {"domain", "match=domain layout=single", 0, 10},
    {"renamed", "layout=plain", 0, 10},
    {"cleared", "counted=yes", 0, 0},
    {"counted", "counted=yes bits=40", 0, 40},
    {"ttl", "ttl=100s", 0, 40},
    {"trimmed", "error=1e-6", 0, 600},
    {"merged", NULL, 0, 250},
};

static void open_copy(void)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/tests/data/store-v1", source_root());
    copy_directory(path, "data");
    declare_filter("trimmed", "error=1e-8", "");
    store_open();
}

static void check_contents(void)
{
    ck_assert_uint_eq(tested.store->catalog.count, SF_COUNT(filters) + 1);
    for (size_t i = 0; i < SF_COUNT(filters); i++) {
        struct sf_filter *filter = store_get(filters[i].name)->filter;
        uint64_t keywords = filters[i].to - filters[i].from;
        ck_assert_uint_eq(find_words(filter, filters[i].from, filters[i].to), keywords);
        ck_assert_uint_eq(find_words(filter, 0, 1000), keywords);
        if (filters[i].options != NULL)
            expect_done(store_create(filters[i].name, filters[i].options));
    }
    ck_assert_uint_eq(store_tally("counted", 0, 5), 15);
    ck_assert_uint_eq(store_tally("counted", 5, 40), 40);
    ck_assert_uint_eq(store_tally("fed", 0, 10), 0);
    ck_assert_uint_eq(store_tally("fed", 10, 1010), 100);
    /* An earlier release may have told its secret to a reader, so the keyed hash has another. */
    const struct sf_filter_options *plain = sf_filter_options(store_get("plain")->filter);
    ck_assert_uint_eq(plain->hash, SF_HASH_MURMUR3);
    ck_assert_uint_eq(sf_catalog_secret(&tested.store->catalog, plain), plain->seed);
    ck_assert_uint_ne(sf_catalog_secret(&tested.store->catalog, &(struct sf_filter_options){0}),
                      plain->seed);
}

TEST(version_1_opens_and_can_be_written_again)
{
    open_copy();
    check_contents();
    store_restart(false);
    check_contents();
    ck_assert_ptr_null(strstr(store_messages(), "torn"));

    /* The directory's time is a minute after the first adds. */
    pass_time(65000);
    ck_assert_uint_eq(store_tally("ttl", 0, 20), 0);
    ck_assert_uint_eq(store_tally("ttl", 20, 40), 20);
    store_close();
}

TEST(version_1_remembers_its_lists_and_its_edits)
{
    write_list("list", 0, 0);
    write_list("other", 0, 1);
    declare_filter("fed", "", "list other");
    open_copy();
    expect_said(store_get("fed")->reload_failure, "list: it is suddenly empty");
    write_list("list", 0, 200);
    expect_done(run_task(TASK(RELOAD, "fed")));
    ck_assert_uint_eq(store_tally("fed", 0, 10), 0);
    ck_assert_uint_eq(store_tally("fed", 10, 1010), 200);
    store_close();
}

/* A digit for each of the keywords, which have blanks between them. */
static const char *answers(const char *name, const char *keywords)
{
    static char digits[16];
    size_t n = 0;
    for (struct sf_span rest = sf_span_of(keywords), word; (word = sf_span_word(&rest)).len > 0;) {
        uint64_t count;
        require(sf_filter_lookup(store_get(name)->filter, word.ptr, word.len, &count) == SF_OK);
        digits[n++] = (char)('0' + count);
    }
    digits[n] = '\0';
    return digits;
}

TEST(version_2_opens_with_its_shapes_exceptions_and_copies)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/tests/data/store-v2", source_root());
    copy_directory(path, "data");
    setenv("http_proxy", "no-such-kind://nowhere", 1); /* a download fails before it connects */
    setenv("no_proxy", "", 1);
    write_text("local", "new.example\n");
    declare_filter("fed", "match=address", "http://lists.example/ads local");
    store_open();
    for (int round = 0; round < 2; round++) {
        ck_assert_str_eq(answers("nets", "10.2.87.9 10.2.88.0 10.0.0.7 10.0.1.7 2001:db8::1"),
                         "10001");
        ck_assert_str_eq(answers("nets", "http://f.example/a/b f.example Me+x@f.example"), "101");
        ck_assert_str_eq(answers("small", "x.a.example ok.a.example x.y.z.b.example"), "201");
        ck_assert_str_eq(answers("fed", "new.example old.example ads.example 192.0.2.9"), "1011");
        ck_assert_str_eq(answers("fed", "rule.ads.example mine.ads.example back.ads.example"),
                         "001");
        store_restart(false);
    }
    store_close();
}
