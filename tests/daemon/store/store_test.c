/* The store when nothing fails: names, limits, restarts, snapshots and tasks. */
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
    store_open();
    for (unsigned i = 0; i < FILTERS; i++) {
        unsigned number = i * 7919 % FILTERS;
        snprintf(name, sizeof name, "../f%05u", number);
        require(store_create(name, "") == SF_OK && store_add(name, number, number + 10) == SF_OK);
    }
    long syncs = disk.syncs;
    expect_done(run_task(TASK(SAVE, "")));
    ck_assert_int_lt(disk.syncs - syncs, 20);
    ck_assert_uint_eq(count_matches("data/*"), 3);
    store_restart(false);

    size_t bytes = 0;
    ck_assert_uint_eq(tested.store->catalog.count, FILTERS);
    for (unsigned i = 0; i < FILTERS; i++) {
        snprintf(name, sizeof name, "../f%05u", i);
        require(store_at(i) == store_find(name) && store_tally(name, i, i + 11) == 10);
        bytes += sf_filter_bytes(store_get(name)->filter);
    }
    ck_assert_uint_lt(bytes, 40 * MEGABYTE);
    for (unsigned i = 0; i < FILTERS; i += 2) {
        snprintf(name, sizeof name, "../f%05u", i);
        require(store_drop(name) == SF_OK && store_find(name) == NULL);
    }
    ck_assert_str_eq(store_at(1)->name.ptr, "../f00003");
    store_close();
}

TEST(the_number_of_filters_is_limited)
{
    tested.settings.data_dir = NULL;
    store_open();
    for (unsigned i = 0; i < SF_FILTERS_MAX; i++) {
        char name[32];
        snprintf(name, sizeof name, "f%06u", i);
        require(store_create(name, "") == SF_OK);
    }
    expect_error(store_create("more", ""), SF_NO_MEMORY, "limit of 100000 filters");
    expect_done(store_rename("f000001", "more"));
    expect_done(store_clear("more"));
    expect_error(run_task(TASK(SAVE, "")), SF_IO, "no data directory");
    store_close();
}

TEST(create_clear_rename_and_drop_are_kept)
{
    disk_install();
    store_open();
    store_fill("a", "error=1e-6", 0, 1000);
    expect_done(store_create("a", "error=1e-6"));
    expect_error(store_create("a", "error=1e-5"), SF_EXISTS, "error");
    expect_error(store_create("b", "bits=20 error=1e-5"), SF_INVALID, "bits");
    store_fill("b", "", 1000, 2000);
    store_fill("c", "counted=yes", 0, 10);
    store_fill("d", "", 0, 10);
    expect_done(run_task(TASK(SAVE, "")));
    expect_done(store_rename("a", "b"));
    expect_done(store_rename("b", "b"));
    expect_done(store_clear("c"));
    expect_done(store_drop("d"));
    check_restarts();

    ck_assert_uint_eq(tested.store->catalog.count, 2);
    ck_assert_uint_eq(store_tally("b", 0, 1000), 1000);
    ck_assert_uint_eq(store_tally("b", 1000, 2000), 0);
    ck_assert_uint_eq(store_tally("c", 0, 10), 0);
    expect_done(store_create("c", "counted=yes"));
    ck_assert_uint_eq(count_matches("data/*.sepf"), 1);
    store_close();
}

TEST_EACH(every_kind_of_filter_comes_back_from_the_log_and_from_a_snapshot, kinds)
{
    disk_install();
    store_open();
    store_fill("f", kinds[_i], 0, 3000);
    expect_done(store_add("f", 0, 500));
    expect_done(store_remove("f", 2000, 3000));
    check_restarts();
    expect_done(store_remove("f", 0, 100));
    expect_done(store_add("f", 5000, 6000));
    check_restarts();
    ck_assert_uint_ge(store_tally("f", 100, 2000), 1900);
    store_close();
}

TEST_EACH(a_snapshot_of_a_changing_filter_is_made_exact_by_the_log, kinds)
{
    disk_install();
    store_open();
    store_fill("f", kinds[_i], 0, 40000);
    store_fill("g", "", 0, 1000);
    expect_done(submit_task(TASK(SAVE, "")));
    uint64_t turns = 0;
    for (; tested.tasks > 0; turns++, turn_loop()) {
        pass_time(turns < 12 ? 200 * SECOND : 0);
        uint64_t at = turns % 40 * 500;
        enum sf_status status = store_remove("f", at, at + 200);
        if (status == SF_LATER) /* the old log is being ended */
            continue;
        expect_done(status);
        expect_done(store_add("f", 50000 + at, 50500 + at));
        expect_done(store_find("g") != NULL ? store_rename("g", "h") : store_rename("h", "g"));
    }
    expect_done(tested.task_status);
    ck_assert_uint_gt(turns, 4);
    ck_assert_uint_gt(store_stat("log_bytes"), 1000);
    check_restarts();
    store_close();
}

static const char *const options[] = {"", "bits=20", "error=1e-6 capacity=140000",
                                      "layout=cht policy=half"};

/* Each run is long enough for the replay to gather its adds, and is followed by a record that must
 * find them in their filter. */
TEST_EACH(long_runs_of_adds_are_replayed_in_order_with_what_follows, options)
{
    enum { RUN = 150000 };
    disk_install();
    store_open();
    store_fill("f", options[_i], 0, 50000);
    expect_done(run_task(TASK(SAVE, "")));
    store_fill("dropped", options[_i], 0, RUN + 20000);
    expect_done(store_drop("dropped"));
    expect_done(store_add("f", RUN, 2 * RUN + 20000));
    expect_done(store_remove("f", 2 * RUN, 2 * RUN + 20000));
    store_fill("g", options[_i], 0, RUN);
    expect_done(store_add("f", 0, 60000));
    expect_done(store_rename("g", "h"));
    expect_done(store_add("f", 3 * RUN, 4 * RUN + 20000));
    ck_assert_uint_eq(store_stat("tasks"), 0);
    check_restarts();
    store_close();
}

TEST(only_changed_filters_are_written_again)
{
    disk_install();
    store_open();
    store_fill("still", "", 0, 1000);
    expect_done(run_task(TASK(SAVE, "")));
    char *first = strdup(last_match("data/*.sepf"));
    store_fill("busy", "", 0, 1000);
    store_restart(false);
    expect_done(store_add("still", 0, 10));
    expect_done(store_add("busy", 1000, 1001));
    expect_done(run_task(TASK(SAVE, "")));
    ck_assert_int_eq(access(first, F_OK), 0);
    ck_assert_uint_eq(count_matches("data/*.sepf"), 2);
    ck_assert_uint_eq(store_stat("disk_bytes"), directory_bytes("data"));
    free(first);
    store_close();
}

TEST(the_log_is_cut_as_it_grows)
{
    disk_install();
    store_open();
    expect_done(store_create("f", "hash=xxh3"));
    uint64_t most = 0;
    for (unsigned round = 0; round < 60; round++) {
        require(store_add("f", 0, 10000) == SF_OK && store_remove("f", 0, 10000) == SF_OK);
        uint64_t bytes = directory_bytes("data");
        most = SF_MAX(most, bytes);
        await_tasks();
    }
    ck_assert_uint_eq(store_stat("snapshots"), 2);
    ck_assert_uint_lt(most, 9 * MEGABYTE);
    store_close();
}

TEST(a_dropped_filter_leaves_the_disk_and_memory)
{
    disk_install();
    store_open();
    struct sf_filter *big = filter_with("hash=xxh3");
    add_words(big, 0, 1600000);
    expect_done(run_task(TASK(INSTALL, "big", .filter = big)));
    ck_assert_uint_gt(directory_bytes("data"), 8 * MEGABYTE);

    struct sf_filter_ref *ref = sf_ref_take(store_get("big"));
    expect_done(store_drop("big"));
    ck_assert_uint_eq(find_words(big, 0, 1000), 1000);
    sf_ref_release(&tested.store->catalog, ref);
    turn_until(directory_bytes("data") < 1000 && sf_filter_total_bytes() == 0);
    store_close();
}

TEST(small_filters_count_in_full)
{
    disk_install();
    store_open();
    store_fill("few", "", 0, 2);
    expect_done(store_create("none", ""));
    await_tasks();
    size_t each =
        sf_filter_bytes(store_get("few")->filter) + sf_filter_bytes(store_get("none")->filter);
    ck_assert_uint_eq(sf_filter_total_bytes(), each);
    store_close();
}

TEST(max_memory_refuses_growth_and_nothing_else)
{
    tested.settings.max_memory = MEGABYTE;
    disk_install();
    store_open();
    store_fill("small", "", 0, 10);
    expect_done(store_create("f", ""));
    uint64_t added = 0;
    while (store_add("f", added, added + 1000) == SF_OK)
        require((added += 1000) < 1000000);
    expect_error(store_add("f", added, added + 1), SF_NO_MEMORY, "--max-memory");
    ck_assert_int_eq(store_create("g", ""), SF_NO_MEMORY);
    ck_assert_int_eq(run_task(TASK(MERGE, "small", .source = sf_span_of("f"))), SF_NO_MEMORY);
    ck_assert_uint_eq(store_tally("f", 0, added + 1000), added);
    expect_done(store_remove("f", 0, 10));

    tested.settings.max_memory /= 2;
    store_restart(true);
    ck_assert_uint_eq(store_tally("f", 0, added), added - 10);
    expect_said(store_messages(), "adds are refused");
    await_tasks();
    expect_done(store_drop("f"));
    expect_done(store_add("small", 10, 20));
    store_close();
}

TEST_TIMES(trim_and_merge_are_kept, 2)
{
    disk_install();
    store_open();
    store_fill("a", "counted=yes", 0, _i == 0 ? 100 : 5000);
    store_fill("b", "counted=yes", 50, 150);
    store_restart(false);
    store_fill("c", "counted=yes", 0, 1);
    expect_done(run_task(TASK(MERGE, "a", .source = sf_span_of("b"))));
    expect_done(run_task(TASK(MERGE, "a", .source = sf_span_of("c"))));
    expect_done(run_task(TASK(MERGE, "a", .source = sf_span_of("a"))));
    check_restarts();
    ck_assert_uint_eq(store_tally("a", 0, 100), 151);

    expect_done(run_task(TASK(TRIM, "a", .rate = 1e-5)));
    expect_done(store_add("a", 9000, 9100));
    check_restarts();
    ck_assert_double_gt(sf_filter_error_rate(store_get("a")->filter), 1e-6);
    ck_assert_uint_ge(store_tally("a", 0, 100) + store_tally("a", 9000, 9100), 251);

    store_fill("seeded", "counted=yes seed=3", 0, 10);
    uint64_t digest = store_digest();
    expect_error(run_task(TASK(MERGE, "b", .source = sf_span_of("seeded"))), SF_INVALID, "seed");
    expect_error(run_task(TASK(MERGE, "b", .source = sf_span_of("x"))), SF_NO_SUCH_FILTER, "x");
    expect_error(run_task(TASK(TRIM, "y", .rate = 0.1)), SF_NO_SUCH_FILTER, "y");
    ck_assert_uint_eq(store_digest(), digest);
    expect_done(store_add("b", 0, 1));
    store_close();
}

TEST(writers_wait_for_a_task_and_readers_do_not)
{
    disk_install();
    store_open();
    store_fill("target", "", 0, 1000);
    store_fill("source", "", 1000, 2000);
    store_fill("other", "", 0, 1);
    disk.syncs_wait = true;
    expect_done(submit_task(TASK(MERGE, "target", .source = sf_span_of("source"))));
    turn_until(store_add("target", 0, 1) == SF_LATER);
    ck_assert_int_eq(store_remove("source", 1000, 1001), SF_LATER);
    ck_assert_int_eq(store_drop("source"), SF_LATER);
    ck_assert_int_eq(store_clear("target"), SF_LATER);
    ck_assert_int_eq(store_rename("other", "target"), SF_LATER);
    ck_assert_uint_eq(store_tally("target", 0, 2000), 1000);
    expect_done(store_add("other", 1, 2));
    ck_assert_uint_eq(tested.resumes, 0);

    disk.syncs_wait = false;
    turn_until(tested.resumes == 1);
    expect_done(store_add("target", 2000, 2001));
    ck_assert_uint_eq(store_tally("target", 0, 3000), 2001);
    store_close();
}

TEST(closing_ends_the_tasks_that_wait)
{
    disk_install();
    store_open();
    store_fill("f", "", 0, 1000);
    for (int i = 0; i < 5; i++)
        expect_done(submit_task(TASK(TRIM, "f", .rate = 1e-3)));
    expect_done(submit_task(TASK(INSTALL, "g", .filter = filter_with(""))));
    store_restart(false);
    ck_assert_uint_eq(tested.tasks, 0);
    ck_assert_int_eq(tested.task_status, SF_BUSY);
    ck_assert_ptr_null(store_find("g"));
    ck_assert_uint_eq(store_tally("f", 0, 1000), 1000);
    store_close();
}

TEST(always_shares_one_sync_and_tells_when_it_is_over)
{
    tested.settings.fsync = SF_FSYNC_ALWAYS;
    disk_install();
    store_open();
    ck_assert_uint_eq(sf_persist_unsettled(tested.store->persist), 0);
    long syncs = disk.syncs;
    tested.unwritten = true;
    expect_done(store_create("f", ""));
    for (uint64_t i = 0; i < 50; i++)
        expect_done(store_add("f", i, i + 1));
    uint64_t lsn = sf_persist_unsettled(tested.store->persist);
    ck_assert_uint_gt(lsn, 0);
    turn_until(tested.settled >= lsn);
    ck_assert_int_eq(disk.syncs - syncs, 1);
    ck_assert_uint_eq(sf_persist_unsettled(tested.store->persist), 0);
    store_close();
}

TEST(everysec_syncs_with_no_reply_waiting)
{
    disk_install();
    store_open();
    long syncs = disk.syncs;
    store_fill("f", "", 0, 1);
    ck_assert_uint_eq(sf_persist_unsettled(tested.store->persist), 0);
    turn_until(disk.syncs > syncs);
    store_close();
}

TEST(a_declaration_makes_its_filter_and_checks_it_later)
{
    declare_filter("f", "error=1e-6 match=nocase", "");
    disk_install();
    store_open();
    expect_done(store_add("f", 0, 1000));
    declare_filter("f", "error=1e-6 match=nocase layout=avx", "");
    store_restart(true);
    ck_assert_uint_eq(sf_filter_options(store_get("f")->filter)->layout, SF_LAYOUT_AVX);
    store_close();

    declare_filter("f", "error=1e-3 match=nocase", "");
    expect_error(store_try_open(), SF_INVALID, "another `error`");
    declare_filter("f", "error=1e-6 match=nocase", "");
    store_open();
    expect_done(run_task(TASK(TRIM, "f", .rate = 1e-3)));
    store_restart(false);
    expect_said(store_messages(), "keeps the `error`");
    ck_assert_uint_eq(store_tally("f", 0, 1000), 1000);

    expect_done(store_drop("f"));
    expect_done(store_create("f", ""));
    ck_assert_int_eq(sf_filter_options(store_get("f")->filter)->match, SF_MATCH_NOCASE);
    store_close();
}

TEST(files_are_private_and_other_files_are_left_alone)
{
    umask(0);
    disk_install();
    store_open();
    write_list("data/20240101.sepf", 0, 1);
    write_list("data/log-book", 0, 1);
    store_fill("f", "", 0, 1000);
    store_restart(false);
    const char *const patterns[] = {"data", "data/lock", "data/manifest", "data/log-0*", "data/0*"};
    for (size_t i = 0; i < SF_COUNT(patterns); i++) {
        struct stat status;
        ck_assert_int_eq(stat(last_match(patterns[i]), &status), 0);
        ck_assert_uint_eq(status.st_mode & 077, 0);
    }
    ck_assert_uint_eq(count_matches("data/*"), 6);
    store_close();
}
