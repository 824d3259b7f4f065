/* tests/data/store-v1 is a data directory of format version 1, which every release must open.
 * It has every type of record and kind of filter, and its log is in two files. Never remake it. */
#include "tests/support/kit.h"

#include <limits.h>
#include <stdio.h>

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
    kit_declare("trimmed", "error=1e-8", "");
    kit_open();
}

static void check_contents(void)
{
    ck_assert_uint_eq(sf_store_count(kit.store), SF_COUNT(filters) + 1);
    for (size_t i = 0; i < SF_COUNT(filters); i++) {
        struct sf_filter *filter = kit_entry(filters[i].name)->filter;
        uint64_t keywords = filters[i].to - filters[i].from;
        ck_assert_uint_eq(find_words(filter, filters[i].from, filters[i].to), keywords);
        ck_assert_uint_eq(find_words(filter, 0, 1000), keywords);
        if (filters[i].options != NULL)
            expect_done(kit_create(filters[i].name, filters[i].options));
    }
    ck_assert_uint_eq(kit_count("counted", 0, 5), 15);
    ck_assert_uint_eq(kit_count("counted", 5, 40), 40);
    ck_assert_uint_eq(kit_count("fed", 0, 10), 0);
    ck_assert_uint_eq(kit_count("fed", 10, 1010), 100);
    ck_assert_uint_eq(sf_store_secret(kit.store),
                      sf_filter_options(kit_entry("plain")->filter)->seed);
}

START_TEST(version_1_opens_and_can_be_written_again)
{
    open_copy();
    check_contents();
    kit_restart(false);
    check_contents();
    ck_assert_ptr_null(strstr(kit_messages(), "torn"));

    /* The directory's time is a minute after the first adds. */
    kit_pass(65000);
    ck_assert_uint_eq(kit_count("ttl", 0, 20), 0);
    ck_assert_uint_eq(kit_count("ttl", 20, 40), 20);
    kit_close();
}
END_TEST

START_TEST(version_1_remembers_its_lists_and_its_edits)
{
    write_list("list", 0, 0);
    write_list("other", 0, 1);
    kit_declare("fed", "", "list other");
    open_copy();
    expect_said(kit_entry("fed")->reload_failure, "list is suddenly empty");
    write_list("list", 0, 200);
    expect_done(kit_run(TASK(RELOAD, "fed")));
    ck_assert_uint_eq(kit_count("fed", 0, 10), 0);
    ck_assert_uint_eq(kit_count("fed", 10, 1010), 200);
    kit_close();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, version_1_opens_and_can_be_written_again);
    tcase_add_test(tests, version_1_remembers_its_lists_and_its_edits);
}
