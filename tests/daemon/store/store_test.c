/* The store when nothing fails: names, limits, restarts, snapshots and tasks. */
#include "daemon/store/state.h"
#include "tests/support/disk.h"
#include "tests/support/test_store.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum { SECOND = 1000, MEGABYTE = 1 << 20 };

/* Where a remove may take a colliding keyword along, a seed decides that it does not. */
static const char *const kinds[] = {
    "",           "error=1e-6 capacity=100 seed=1",       "bits=16 counted=yes",
    "ttl=1h",     "hash=xxh3 match=nocase seed=7",        "counted=yes error=1e-4 capacity=50",
    "layout=cht", "ttl=1h error=1e-4 capacity=100 seed=1"};

TEST(ten_thousand_small_filters_are_sorted_small_and_share_one_file)
{
    enum { FILTERS = 10000 };
    char name[32];
    disk_install();
    kit_open();
    for (unsigned i = 0; i < FILTERS; i++) {
        unsigned number = i * 7919 % FILTERS;
        snprintf(name, sizeof name, "../f%05u", number);
        require(kit_create(name, "") == SF_OK && kit_add(name, number, number + 10) == SF_OK);
    }
    long syncs = disk.syncs;
    expect_done(kit_run(TASK(SAVE, "")));
    ck_assert_int_lt(disk.syncs - syncs, 20);
    ck_assert_uint_eq(count_matches("data/*"), 3);
    kit_restart(false);

    size_t bytes = 0;
    ck_assert_uint_eq(sf_store_count(kit.store), FILTERS);
    for (unsigned i = 0; i < FILTERS; i++) {
        snprintf(name, sizeof name, "../f%05u", i);
        require(sf_store_at(kit.store, i) == kit_find(name) && kit_count(name, i, i + 11) == 10);
        bytes += sf_filter_bytes(kit_entry(name)->filter);
    }
    ck_assert_uint_lt(bytes, 40 * MEGABYTE);
    for (unsigned i = 0; i < FILTERS; i += 2) {
        snprintf(name, sizeof name, "../f%05u", i);
        require(kit_drop(name) == SF_OK && kit_find(name) == NULL);
    }
    ck_assert_str_eq(sf_store_at(kit.store, 1)->name.ptr, "../f00003");
    kit_close();
}

TEST(the_number_of_filters_is_limited)
{
    kit.settings.data_dir = NULL;
    kit_open();
    for (unsigned i = 0; i < SF_FILTERS_MAX; i++) {
        char name[32];
        snprintf(name, sizeof name, "f%06u", i);
        require(kit_create(name, "") == SF_OK);
    }
    expect_error(kit_create("more", ""), SF_NO_MEMORY, "limit of 100000 filters");
    expect_done(kit_rename("f000001", "more"));
    expect_done(kit_clear("more"));
    expect_error(kit_run(TASK(SAVE, "")), SF_IO, "no data directory");
    kit_close();
}

TEST(create_clear_rename_and_drop_are_kept)
{
    disk_install();
    kit_open();
    kit_fill("a", "error=1e-6", 0, 1000);
    expect_done(kit_create("a", "error=1e-6"));
    expect_error(kit_create("a", "error=1e-5"), SF_EXISTS, "error");
    expect_error(kit_create("b", "bits=20 error=1e-5"), SF_INVALID, "bits");
    kit_fill("b", "", 1000, 2000);
    kit_fill("c", "counted=yes", 0, 10);
    kit_fill("d", "", 0, 10);
    expect_done(kit_run(TASK(SAVE, "")));
    expect_done(kit_rename("a", "b"));
    expect_done(kit_rename("b", "b"));
    expect_done(kit_clear("c"));
    expect_done(kit_drop("d"));
    kit_check_restarts();

    ck_assert_uint_eq(sf_store_count(kit.store), 2);
    ck_assert_uint_eq(kit_count("b", 0, 1000), 1000);
    ck_assert_uint_eq(kit_count("b", 1000, 2000), 0);
    ck_assert_uint_eq(kit_count("c", 0, 10), 0);
    expect_done(kit_create("c", "counted=yes"));
    ck_assert_uint_eq(count_matches("data/*.sepf"), 1);
    kit_close();
}

TEST_EACH(every_kind_of_filter_comes_back_from_the_log_and_from_a_snapshot, kinds)
{
    disk_install();
    kit_open();
    kit_fill("f", kinds[_i], 0, 3000);
    expect_done(kit_add("f", 0, 500));
    expect_done(kit_remove("f", 2000, 3000));
    kit_check_restarts();
    expect_done(kit_remove("f", 0, 100));
    expect_done(kit_add("f", 5000, 6000));
    kit_check_restarts();
    ck_assert_uint_ge(kit_count("f", 100, 2000), 1900);
    kit_close();
}

TEST_EACH(a_snapshot_of_a_changing_filter_is_made_exact_by_the_log, kinds)
{
    disk_install();
    kit_open();
    kit_fill("f", kinds[_i], 0, 40000);
    kit_fill("g", "", 0, 1000);
    expect_done(kit_submit(TASK(SAVE, "")));
    uint64_t turns = 0;
    for (; kit.tasks > 0; turns++, kit_turn()) {
        kit_pass(turns < 12 ? 200 * SECOND : 0);
        uint64_t at = turns % 40 * 500;
        enum sf_status code = kit_remove("f", at, at + 200);
        if (code == SF_LATER) /* the old log is being ended */
            continue;
        expect_done(code);
        expect_done(kit_add("f", 50000 + at, 50500 + at));
        expect_done(kit_find("g") != NULL ? kit_rename("g", "h") : kit_rename("h", "g"));
    }
    expect_done(kit.task_code);
    ck_assert_uint_gt(turns, 4);
    ck_assert_uint_gt(kit_stat("log_bytes"), 1000);
    kit_check_restarts();
    kit_close();
}

static const char *const options[] = {"", "bits=20", "error=1e-6 capacity=140000",
                                      "layout=cht policy=half"};

/* Each run is long enough for the replay to gather its adds, and is followed by a record that must
 * find them in their filter. */
TEST_EACH(long_runs_of_adds_are_replayed_in_order_with_what_follows, options)
{
    enum { RUN = 150000 };
    disk_install();
    kit_open();
    kit_fill("f", options[_i], 0, 50000);
    expect_done(kit_run(TASK(SAVE, "")));
    kit_fill("dropped", options[_i], 0, RUN + 20000);
    expect_done(kit_drop("dropped"));
    expect_done(kit_add("f", RUN, 2 * RUN + 20000));
    expect_done(kit_remove("f", 2 * RUN, 2 * RUN + 20000));
    kit_fill("g", options[_i], 0, RUN);
    expect_done(kit_add("f", 0, 60000));
    expect_done(kit_rename("g", "h"));
    expect_done(kit_add("f", 3 * RUN, 4 * RUN + 20000));
    ck_assert_uint_eq(kit_stat("tasks"), 0);
    kit_check_restarts();
    kit_close();
}

TEST(only_changed_filters_are_written_again)
{
    disk_install();
    kit_open();
    kit_fill("still", "", 0, 1000);
    expect_done(kit_run(TASK(SAVE, "")));
    char *first = strdup(last_match("data/*.sepf"));
    kit_fill("busy", "", 0, 1000);
    kit_restart(false);
    expect_done(kit_add("still", 0, 10));
    expect_done(kit_add("busy", 1000, 1001));
    expect_done(kit_run(TASK(SAVE, "")));
    ck_assert_int_eq(access(first, F_OK), 0);
    ck_assert_uint_eq(count_matches("data/*.sepf"), 2);
    ck_assert_uint_eq(kit_stat("disk_bytes"), directory_bytes("data"));
    free(first);
    kit_close();
}

TEST(the_log_is_cut_as_it_grows)
{
    disk_install();
    kit_open();
    expect_done(kit_create("f", "hash=xxh3"));
    uint64_t most = 0;
    for (unsigned round = 0; round < 60; round++) {
        require(kit_add("f", 0, 10000) == SF_OK && kit_remove("f", 0, 10000) == SF_OK);
        uint64_t bytes = directory_bytes("data");
        most = SF_MAX(most, bytes);
        kit_settle();
    }
    ck_assert_uint_eq(kit_stat("snapshots"), 2);
    ck_assert_uint_lt(most, 9 * MEGABYTE);
    kit_close();
}

TEST(a_dropped_filter_leaves_the_disk_and_memory)
{
    disk_install();
    kit_open();
    struct sf_filter *big = filter_with("hash=xxh3");
    add_words(big, 0, 1600000);
    expect_done(kit_run(TASK(INSTALL, "big", .filter = big)));
    ck_assert_uint_gt(directory_bytes("data"), 8 * MEGABYTE);

    struct sf_filter_ref *ref = sf_ref_take(kit_entry("big"));
    expect_done(kit_drop("big"));
    ck_assert_uint_eq(find_words(big, 0, 1000), 1000);
    sf_ref_release(kit.store, ref);
    kit_until(directory_bytes("data") < 1000 && sf_filter_total_bytes() == 0);
    kit_close();
}

TEST(small_filters_count_in_full)
{
    disk_install();
    kit_open();
    kit_fill("few", "", 0, 2);
    expect_done(kit_create("none", ""));
    kit_settle();
    size_t each =
        sf_filter_bytes(kit_entry("few")->filter) + sf_filter_bytes(kit_entry("none")->filter);
    ck_assert_uint_eq(sf_filter_total_bytes(), each);
    kit_close();
}

TEST(max_memory_refuses_growth_and_nothing_else)
{
    kit.settings.max_memory = MEGABYTE;
    disk_install();
    kit_open();
    kit_fill("small", "", 0, 10);
    expect_done(kit_create("f", ""));
    uint64_t added = 0;
    while (kit_add("f", added, added + 1000) == SF_OK)
        require((added += 1000) < 1000000);
    expect_error(kit_add("f", added, added + 1), SF_NO_MEMORY, "--max-memory");
    ck_assert_int_eq(kit_create("g", ""), SF_NO_MEMORY);
    ck_assert_int_eq(kit_run(TASK(MERGE, "small", .source = sf_span_of("f"))), SF_NO_MEMORY);
    ck_assert_uint_eq(kit_count("f", 0, added + 1000), added);
    expect_done(kit_remove("f", 0, 10));

    kit.settings.max_memory /= 2;
    kit_restart(true);
    ck_assert_uint_eq(kit_count("f", 0, added), added - 10);
    expect_said(kit_messages(), "adds are refused");
    kit_settle();
    expect_done(kit_drop("f"));
    expect_done(kit_add("small", 10, 20));
    kit_close();
}

TEST_TIMES(trim_and_merge_are_kept, 2)
{
    disk_install();
    kit_open();
    kit_fill("a", "counted=yes", 0, _i == 0 ? 100 : 5000);
    kit_fill("b", "counted=yes", 50, 150);
    kit_restart(false);
    kit_fill("c", "counted=yes", 0, 1);
    expect_done(kit_run(TASK(MERGE, "a", .source = sf_span_of("b"))));
    expect_done(kit_run(TASK(MERGE, "a", .source = sf_span_of("c"))));
    expect_done(kit_run(TASK(MERGE, "a", .source = sf_span_of("a"))));
    kit_check_restarts();
    ck_assert_uint_eq(kit_count("a", 0, 100), 151);

    expect_done(kit_run(TASK(TRIM, "a", .rate = 1e-5)));
    expect_done(kit_add("a", 9000, 9100));
    kit_check_restarts();
    ck_assert_double_gt(sf_filter_error_rate(kit_entry("a")->filter), 1e-6);
    ck_assert_uint_ge(kit_count("a", 0, 100) + kit_count("a", 9000, 9100), 251);

    kit_fill("seeded", "counted=yes seed=3", 0, 10);
    uint64_t digest = kit_digest();
    expect_error(kit_run(TASK(MERGE, "b", .source = sf_span_of("seeded"))), SF_INVALID, "seed");
    expect_error(kit_run(TASK(MERGE, "b", .source = sf_span_of("x"))), SF_NO_SUCH_FILTER, "x");
    expect_error(kit_run(TASK(TRIM, "y", .rate = 0.1)), SF_NO_SUCH_FILTER, "y");
    ck_assert_uint_eq(kit_digest(), digest);
    expect_done(kit_add("b", 0, 1));
    kit_close();
}

TEST(writers_wait_for_a_task_and_readers_do_not)
{
    disk_install();
    kit_open();
    kit_fill("target", "", 0, 1000);
    kit_fill("source", "", 1000, 2000);
    kit_fill("other", "", 0, 1);
    disk.syncs_wait = true;
    expect_done(kit_submit(TASK(MERGE, "target", .source = sf_span_of("source"))));
    kit_until(kit_add("target", 0, 1) == SF_LATER);
    ck_assert_int_eq(kit_remove("source", 1000, 1001), SF_LATER);
    ck_assert_int_eq(kit_drop("source"), SF_LATER);
    ck_assert_int_eq(kit_clear("target"), SF_LATER);
    ck_assert_int_eq(kit_rename("other", "target"), SF_LATER);
    ck_assert_uint_eq(kit_count("target", 0, 2000), 1000);
    expect_done(kit_add("other", 1, 2));
    ck_assert_uint_eq(kit.resumes, 0);

    disk.syncs_wait = false;
    kit_until(kit.resumes == 1);
    expect_done(kit_add("target", 2000, 2001));
    ck_assert_uint_eq(kit_count("target", 0, 3000), 2001);
    kit_close();
}

TEST(closing_ends_the_tasks_that_wait)
{
    disk_install();
    kit_open();
    kit_fill("f", "", 0, 1000);
    for (int i = 0; i < 5; i++)
        expect_done(kit_submit(TASK(TRIM, "f", .rate = 1e-3)));
    expect_done(kit_submit(TASK(INSTALL, "g", .filter = filter_with(""))));
    kit_restart(false);
    ck_assert_uint_eq(kit.tasks, 0);
    ck_assert_int_eq(kit.task_code, SF_BUSY);
    ck_assert_ptr_null(kit_find("g"));
    ck_assert_uint_eq(kit_count("f", 0, 1000), 1000);
    kit_close();
}

TEST(always_shares_one_sync_and_tells_when_it_is_over)
{
    kit.settings.fsync = SF_FSYNC_ALWAYS;
    disk_install();
    kit_open();
    ck_assert_uint_eq(sf_store_unsettled(kit.store), 0);
    long syncs = disk.syncs;
    kit.unwritten = true;
    expect_done(kit_create("f", ""));
    for (uint64_t i = 0; i < 50; i++)
        expect_done(kit_add("f", i, i + 1));
    uint64_t mark = sf_store_unsettled(kit.store);
    ck_assert_uint_gt(mark, 0);
    kit_until(kit.settled >= mark);
    ck_assert_int_eq(disk.syncs - syncs, 1);
    ck_assert_uint_eq(sf_store_unsettled(kit.store), 0);
    kit_close();
}

TEST(everysec_syncs_with_no_reply_waiting)
{
    disk_install();
    kit_open();
    long syncs = disk.syncs;
    kit_fill("f", "", 0, 1);
    ck_assert_uint_eq(sf_store_unsettled(kit.store), 0);
    kit_until(disk.syncs > syncs);
    kit_close();
}

TEST(a_declaration_makes_its_filter_and_checks_it_later)
{
    kit_declare("f", "error=1e-6 match=nocase", "");
    disk_install();
    kit_open();
    expect_done(kit_add("f", 0, 1000));
    kit_declare("f", "error=1e-6 match=nocase layout=avx", "");
    kit_restart(true);
    ck_assert_uint_eq(sf_filter_options(kit_entry("f")->filter)->layout, SF_LAYOUT_AVX);
    kit_close();

    kit_declare("f", "error=1e-3 match=nocase", "");
    expect_error(kit_try_open(), SF_INVALID, "another `error`");
    kit_declare("f", "error=1e-6 match=nocase", "");
    kit_open();
    expect_done(kit_run(TASK(TRIM, "f", .rate = 1e-3)));
    kit_restart(false);
    expect_said(kit_messages(), "keeps the `error`");
    ck_assert_uint_eq(kit_count("f", 0, 1000), 1000);

    expect_done(kit_drop("f"));
    expect_done(kit_create("f", ""));
    ck_assert_int_eq(sf_filter_options(kit_entry("f")->filter)->match, SF_MATCH_NOCASE);
    kit_close();
}

TEST(files_are_private_and_other_files_are_left_alone)
{
    umask(0);
    disk_install();
    kit_open();
    write_list("data/20240101.sepf", 0, 1);
    write_list("data/log-book", 0, 1);
    kit_fill("f", "", 0, 1000);
    kit_restart(false);
    const char *const patterns[] = {"data", "data/lock", "data/manifest", "data/log-0*", "data/0*"};
    for (size_t i = 0; i < SF_COUNT(patterns); i++) {
        struct stat status;
        ck_assert_int_eq(stat(last_match(patterns[i]), &status), 0);
        ck_assert_uint_eq(status.st_mode & 077, 0);
    }
    ck_assert_uint_eq(count_matches("data/*"), 6);
    kit_close();
}
