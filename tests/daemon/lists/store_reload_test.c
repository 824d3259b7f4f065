/* Filters that are fed from lists: reloads, their failures, and the edits made between them. */
#include "common/filter/layers.h"
#include "daemon/persist/state.h"
#include "tests/support/disk.h"
#include "tests/support/test_store.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define reload() run_task(TASK(RELOAD, "f"))
#define check_loaded() sf_lists_check_loaded(&tested.store->lists, sf_span_of("f"), &tested.error)
#define revert() run_task(TASK(REVERT, "f"))

static void open_fed(const char *options, uint64_t keywords)
{
    disk_install();
    write_list("list", 0, keywords);
    declare_filter("f", options, "list");
    store_open();
}

TEST(a_reload_takes_the_new_list_and_frees_the_old_file)
{
    open_fed("error=1e-6", 1000);
    ck_assert_uint_eq(store_get("f")->reloaded_at, tested.wall / 1000);
    store_get("f")->counts.lookups = 7;
    write_list("list", 500, 3000);
    pass_time(5000);
    expect_done(reload());
    ck_assert_uint_eq(store_tally("f", 0, 500), 0);
    ck_assert_uint_eq(store_tally("f", 500, 3000), 2500);
    ck_assert_uint_eq(store_get("f")->reloaded_at, tested.wall / 1000);
    ck_assert_uint_eq(store_get("f")->counts.lookups, 7);
    store_close();
    ck_assert_uint_eq(count_matches("data/*.sepf"), 1);
}

static const char *const sorts_of_filter[] = {"", "error=1e-7", "counted=yes", "ttl=1h"};

TEST_EACH(edits_outlast_reloads_and_restarts_until_a_revert, sorts_of_filter)
{
    open_fed(sorts_of_filter[_i], 1000);
    expect_done(store_add("f", 50000, 50100));
    expect_done(store_remove("f", 0, 100));
    for (uint64_t round = 0; round < 4; round++) {
        /* The list grows enough for the fingerprints to widen. */
        write_list("list", 0, 2000 << round);
        if (round % 2 == 0)
            expect_done(reload());
        else
            store_restart(round == 1);
        expect_done(store_add("f", 50100 + round, 50101 + round));
        ck_assert_uint_eq(store_tally("f", 0, 100), 0);
        ck_assert_uint_eq(store_tally("f", 100, 20000), (2000 << round) - 100);
        ck_assert_uint_eq(store_tally("f", 50000, 51000), 101 + round);
    }
    expect_done(run_task(TASK(TRIM, "f", .rate = 1e-6)));
    store_restart(true);
    ck_assert_uint_eq(store_tally("f", 50000, 51000), 104);

    expect_done(revert());
    store_restart(true);
    ck_assert_uint_eq(store_tally("f", 0, 100), 100);
    ck_assert_uint_eq(store_tally("f", 50000, 51000), 0);
    store_close();
}

static const struct {
    const char *contents, *cause;
} bad_lists[] = {{NULL, "No such file"},
                 {"", "suddenly empty"},
                 {"<!DOCTYPE html>\n<html><body>Not found</body></html>\n", "HTML"}};

TEST_EACH(a_bad_list_leaves_the_last_good_copy_serving, bad_lists)
{
    open_fed("", 1000);
    expect_done(store_add("f", 5000, 5001));
    uint64_t digest = store_digest();
    const char *contents = bad_lists[_i].contents, *cause = bad_lists[_i].cause;
    if (contents != NULL)
        write_file("list", contents, strlen(contents));
    else
        unlink("list");

    expect_error(reload(), SF_BAD_LIST, cause);
    expect_error(revert(), SF_BAD_LIST, cause);
    expect_said(store_messages(), cause);
    for (int restarts = 0; restarts < 3; store_restart(restarts++ == 0)) {
        expect_said(store_get("f")->reload_failure, cause);
        ck_assert_uint_eq(store_digest(), digest);
    }

    expect_done(store_add("f", 5001, 5002));
    write_list("list", 0, 10);
    expect_done(reload());
    ck_assert_ptr_null(store_get("f")->reload_failure);
    ck_assert_uint_eq(store_tally("f", 0, 6000), 12);
    store_close();
}

TEST(with_nothing_else_to_serve_a_bad_list_stops_the_start)
{
    declare_filter("f", "", "absent");
    expect_error(store_try_open(), SF_INVALID, "nothing to serve");
    expect_said(store_messages(), "absent");
}

TEST_TIMES(an_empty_filter_that_no_list_made_is_no_good_copy, 2)
{
    declare_filter("f", "", "");
    store_open();
    (_i == 0 ? store_close : store_kill)();
    declare_filter("f", "", "list");
    store_open();
    expect_error(check_loaded(), SF_BAD_LIST, "No such file");

    write_list("list", 0, 10);
    store_restart(true);
    expect_done(check_loaded());
    ck_assert_uint_eq(store_tally("f", 0, 10), 10);
    ck_assert_ptr_null(strstr(store_messages(), "as it was"));
    store_close();
}

TEST(a_filter_with_nothing_from_its_lists_says_so)
{
    open_fed("", 10);
    expect_done(store_clear("f"));
    expect_done(store_add("f", 100, 103));
    unlink("list");
    expect_error(reload(), SF_BAD_LIST, "No such file");
    expect_said(store_messages(), "serves with nothing from its lists");
    store_restart(true);
    expect_error(check_loaded(), SF_BAD_LIST, "No such file");
    ck_assert_ptr_null(strstr(store_messages(), "as it was"));

    write_list("list", 0, 10);
    expect_done(reload());
    unlink("list");
    expect_error(reload(), SF_BAD_LIST, "No such file");
    expect_said(store_messages(), "serves as it was");
    store_close();
}

TEST(a_list_may_stay_empty_but_not_become_so)
{
    disk_install();
    write_list("one", 0, 10);
    write_list("two", 10, 20);
    write_list("local", 0, 0);
    declare_filter("f", "", "one two");
    store_open();
    declare_filter("f", "", "local two one");
    store_restart(false);
    ck_assert_ptr_null(store_get("f")->reload_failure);

    write_list("two", 0, 0);
    store_restart(true);
    expect_error(reload(), SF_BAD_LIST, "two: it is suddenly empty");
    ck_assert_uint_eq(store_tally("f", 0, 20), 20);
    expect_done(run_task(TASK(RELOAD, "f", .force = true)));
    ck_assert_uint_eq(store_tally("f", 0, 20), 10);
    store_close();
}

TEST(one_bad_list_does_not_hold_up_the_others)
{
    write_list("first", 0, 10);
    declare_filter("e", "", "first");
    declare_filter("plain", "", "");
    open_fed("", 10);
    unlink("first");
    write_list("list", 0, 20);
    expect_error(run_task(TASK(RELOAD, "")), SF_BAD_LIST, "filter \"e\"");
    ck_assert_uint_eq(store_tally("f", 0, 20), 20);
    expect_error(run_task(TASK(RELOAD, "plain")), SF_INVALID, "not fed from lists");
    expect_error(run_task(TASK(REVERT, "typo")), SF_NO_SUCH_FILTER, "typo");
    expect_error(run_task(TASK(MERGE, "f", .source = sf_span_of("e"))), SF_INVALID, "lists");
    store_close();
}

static const char *const changed_options[] = {"hash=xxh3", "seed=5", "match=nocase", "counted=yes"};

TEST_EACH(options_that_edits_cannot_follow_need_a_revert, changed_options)
{
    open_fed("", 10);
    expect_done(store_add("f", 100, 110));
    declare_filter("f", changed_options[_i], "list");
    store_restart(false);
    expect_said(store_get("f")->reload_failure, "`revert`");
    ck_assert_uint_eq(store_tally("f", 0, 200), 20);
    expect_done(revert());
    ck_assert_uint_eq(store_tally("f", 0, 200), 10);

    declare_filter("f", "", "list");
    store_restart(false);
    ck_assert_ptr_null(store_get("f")->reload_failure);
    store_close();
}

TEST(lists_do_not_overwrite_keywords_that_came_from_clients)
{
    disk_install();
    store_open();
    expect_done(store_create("f", ""));
    expect_done(store_add("f", 100, 110));
    write_list("list", 0, 10);
    declare_filter("f", "", "list");
    store_restart(true);
    expect_done(run_task(TASK(TRIM, "f", .rate = 1e-6)));
    expect_error(reload(), SF_BAD_LIST, "`revert`");
    expect_done(store_rename("f", "kept"));
    expect_done(reload());
    ck_assert_uint_eq(store_tally("kept", 100, 110), 10);
    ck_assert_uint_eq(store_tally("f", 0, 200), 10);
    store_close();
}

TEST(a_start_without_the_declaration_forgets_no_edit)
{
    open_fed("", 10);
    expect_done(store_add("f", 100, 101));
    forget_declarations();
    store_restart(false);
    expect_done(store_add("f", 101, 102));
    declare_filter("f", "", "list");
    store_restart(false);
    ck_assert_ptr_null(store_get("f")->reload_failure);
    ck_assert_uint_eq(store_tally("f", 0, 200), 12);
    store_close();
}

TEST(nothing_replaces_a_fed_filter)
{
    open_fed("", 10);
    store_fill("other", "", 50, 60);
    expect_error(run_task(TASK(INSTALL, "f", .filter = filter_with(""))), SF_INVALID,
                 "fed from lists");
    expect_error(store_rename("other", "f"), SF_INVALID, "fed from lists");
    ck_assert_uint_eq(store_tally("f", 0, 200), 10);
    ck_assert_uint_eq(store_tally("other", 50, 60), 10);
    store_close();
}

TEST_TIMES(an_emptied_fed_filter_gets_its_lists_back_at_the_next_load, 2)
{
    open_fed("match=nocase seed=1 error=1e-12", 10);
    expect_done(_i == 0 ? store_clear("f") : store_drop("f"));
    if (_i == 1)
        expect_done(store_create("f", ""));
    expect_done(store_add("f", 100, 101));
    ck_assert_uint_eq(store_tally("f", 0, 200), 1);
    store_restart(true);
    ck_assert_uint_eq(store_tally("f", 0, 10), 10);
    ck_assert_uint_eq(store_tally("f", 10, 200), 1);
    store_close();
}

TEST(a_fed_filter_that_a_client_made_anew_keeps_its_hash_and_match)
{
    open_fed("", 10);
    expect_done(store_drop("f"));
    store_fill("f", "hash=xxh3 match=nocase", 100, 101);
    expect_done(reload());
    ck_assert_uint_eq(store_tally("f", 0, 200), 11);
    ck_assert_int_eq(sf_filter_options(store_get("f")->filter)->hash, SF_HASH_XXH3);
    ck_assert_int_eq(sf_filter_options(store_get("f")->filter)->match, SF_MATCH_NOCASE);

    expect_done(revert());
    ck_assert_uint_eq(store_tally("f", 0, 200), 10);
    ck_assert_int_eq(sf_filter_options(store_get("f")->filter)->hash, SF_HASH_XXH3);
    ck_assert_int_eq(sf_filter_options(store_get("f")->filter)->match, SF_MATCH_EXACT);
    store_close();
}

TEST_TIMES(a_fed_filter_that_is_renamed_keeps_no_edits, 2)
{
    open_fed("", 1000);
    expect_done(store_add("f", 2000, 2010));
    expect_done(run_task(TASK(SAVE, "")));
    expect_done(store_rename("f", "copy"));
    store_restart(_i == 1);
    ck_assert_uint_eq(store_get("copy")->ref->flags, 0);
    ck_assert_uint_eq(store_tally("copy", 0, 3000), 1010);
    ck_assert_uint_eq(store_tally("f", 0, 3000), 1000);
    store_close();
}

TEST(a_filter_file_serves_as_a_list)
{
    disk_install();
    struct sf_filter *shipped = filter_with("error=1e-6 capacity=2000");
    add_words(shipped, 0, 1000);
    ck_assert_int_eq(sf_filter_save(shipped, "list.sepf", NULL), SF_OK);
    declare_filter("f", "", "list.sepf");
    store_open();
    expect_done(store_drop("f"));
    expect_done(store_create("f", ""));
    expect_done(store_add("f", 5000, 5010));

    add_words(shipped, 1000, 1500);
    ck_assert_int_eq(sf_filter_save(shipped, "list.sepf", NULL), SF_OK);
    expect_done(reload());
    ck_assert_int_eq(truncate("list.sepf", 2000), 0);
    expect_error(reload(), SF_BAD_LIST, "list.sepf");
    ck_assert_uint_eq(store_tally("f", 0, 1500) + store_tally("f", 5000, 5010), 1510);
    sf_filter_free(shipped);
    store_close();
}

TEST(a_list_that_would_pass_max_memory_is_refused)
{
    tested.settings.max_memory = 1 << 20;
    open_fed("", 1000);
    write_list("list", 0, 300000);
    expect_error(reload(), SF_NO_MEMORY, "--max-memory");
    ck_assert_uint_eq(store_tally("f", 0, 2000), 1000);
    expect_done(store_add("f", 5000, 5001));
    store_close();
}

/* The list becomes a pipe, so the reload lasts for as long as the test likes. */
TEST(writes_and_snapshots_go_on_while_a_list_is_read)
{
    open_fed("", 10);
    expect_done(store_create("busy", "hash=xxh3"));
    require(unlink("list") == 0 && mkfifo("list", 0600) == 0);
    expect_done(submit_task(TASK(RELOAD, "f")));
    int pipe;
    turn_until((pipe = open("list", O_WRONLY | O_NONBLOCK)) >= 0);

    expect_done(store_add("f", 100, 110));
    while (store_stat("log_bytes") < 9 << 20)
        require(store_add("busy", 0, 10000) == SF_OK && store_remove("busy", 0, 10000) == SF_OK);
    char lines[4096];
    for (size_t i = 0; i < sizeof lines; i += 4)
        memcpy(lines + i, "w20\n", 4);
    for (uint64_t before = store_stat("snapshots"); store_stat("snapshots") == before; turn_loop())
        while (write(pipe, lines, sizeof lines) > 0)
            continue;
    ck_assert_uint_eq(tested.tasks, 1);
    ck_assert_uint_eq(store_tally("f", 0, 200), 20);

    close(pipe);
    turn_until(tested.tasks == 0);
    expect_done(tested.task_status);
    ck_assert_uint_eq(store_tally("f", 0, 200), 11);
    store_close();
}

TEST(a_name_that_is_taken_during_a_reload_still_gets_its_lists)
{
    open_fed("", 1000);
    expect_done(store_drop("f"));
    await_tasks();
    size_t files = count_matches("data/*.sepf");
    disk.syncs_wait = true;
    expect_done(submit_task(TASK(RELOAD, "f")));
    turn_until(count_matches("data/*.sepf") > files);
    expect_done(store_create("f", ""));
    disk.syncs_wait = false;
    await_tasks();
    expect_done(tested.task_status);
    ck_assert_uint_eq(store_tally("f", 0, 1000), 1000);
    store_close();
}

/* The revert saves its base first, and a checkpoint sweeps the files that no record names. */
TEST(a_snapshot_amid_a_revert_leaves_the_new_base_on_disk)
{
    open_fed("", 1000);
    size_t files = count_matches("data/*.sepf");
    disk.syncs_wait = true;
    expect_done(submit_task(TASK(REVERT, "f")));
    turn_until(count_matches("data/*.sepf") > files);
    sf_checkpoint_want(tested.store->persist);
    disk.syncs_wait = false;
    await_tasks();
    expect_done(tested.task_status);
    check_restarts();
    ck_assert_uint_eq(store_tally("f", 0, 1000), 1000);
    store_close();
}

TEST_TIMES(a_missing_list_gives_up_on_copies_that_cannot_stand_in, 2)
{
    write_list("a", 0, 10);
    write_list("b", 10, 20);
    write_list("c", 20, 30);
    declare_filter("f", "match=exact", _i == 0 ? "a b" : "a b c");
    store_open();
    store_close();
    declare_filter("f", "match=nocase", "a absent");
    store_open();
    expect_said(store_get("f")->reload_failure, "absent");
    ck_assert_uint_eq(store_tally("f", 0, 20), 20);
    store_close();
}
