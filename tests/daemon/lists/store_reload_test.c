/* Filters that are fed from lists: reloads, their failures, and the edits made between them. */
#include "common/filter/edits.h"
#include "tests/support/disk.h"
#include "tests/support/test_store.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define reload() kit_run(TASK(RELOAD, "f"))
#define check_loaded() sf_store_check_loaded(kit.store, sf_span_of("f"), &kit.error)
#define revert() kit_run(TASK(REVERT, "f"))

static void open_fed(const char *options, uint64_t keywords)
{
    disk_install();
    write_list("list", 0, keywords);
    kit_declare("f", options, "list");
    kit_open();
}

TEST(a_reload_takes_the_new_list_and_frees_the_old_file)
{
    open_fed("error=1e-6", 1000);
    ck_assert_uint_eq(kit_entry("f")->reloaded_at, kit.wall / 1000);
    kit_entry("f")->counts.lookups = 7;
    write_list("list", 500, 3000);
    kit_pass(5000);
    expect_done(reload());
    ck_assert_uint_eq(kit_count("f", 0, 500), 0);
    ck_assert_uint_eq(kit_count("f", 500, 3000), 2500);
    ck_assert_uint_eq(kit_entry("f")->reloaded_at, kit.wall / 1000);
    ck_assert_uint_eq(kit_entry("f")->counts.lookups, 7);
    kit_close();
    ck_assert_uint_eq(count_matches("data/*.sepf"), 1);
}

TEST_TIMES(edits_outlast_reloads_and_restarts_until_a_revert, 4)
{
    static const char *const options[] = {"", "error=1e-7", "counted=yes", "ttl=1h"};
    open_fed(options[_i], 1000);
    expect_done(kit_add("f", 50000, 50100));
    expect_done(kit_remove("f", 0, 100));
    for (uint64_t round = 0; round < 4; round++) {
        /* The list grows enough for the fingerprints to widen. */
        write_list("list", 0, 2000 << round);
        if (round % 2 == 0)
            expect_done(reload());
        else
            kit_restart(round == 1);
        expect_done(kit_add("f", 50100 + round, 50101 + round));
        ck_assert_uint_eq(kit_count("f", 0, 100), 0);
        ck_assert_uint_eq(kit_count("f", 100, 20000), (2000 << round) - 100);
        ck_assert_uint_eq(kit_count("f", 50000, 51000), 101 + round);
    }
    expect_done(kit_run(TASK(TRIM, "f", .rate = 1e-6)));
    kit_restart(true);
    ck_assert_uint_eq(kit_count("f", 50000, 51000), 104);

    expect_done(revert());
    kit_restart(true);
    ck_assert_uint_eq(kit_count("f", 0, 100), 100);
    ck_assert_uint_eq(kit_count("f", 50000, 51000), 0);
    kit_close();
}

static const struct {
    const char *contents, *cause;
} bad_lists[] = {{NULL, "No such file"},
                 {"", "suddenly empty"},
                 {"<!DOCTYPE html>\n<html><body>Not found</body></html>\n", "HTML"}};

TEST_EACH(a_bad_list_leaves_the_last_good_copy_serving, bad_lists)
{
    open_fed("", 1000);
    expect_done(kit_add("f", 5000, 5001));
    uint64_t digest = kit_digest();
    const char *contents = bad_lists[_i].contents, *cause = bad_lists[_i].cause;
    if (contents != NULL)
        write_file("list", contents, strlen(contents));
    else
        unlink("list");

    expect_error(reload(), SF_BAD_LIST, cause);
    expect_error(revert(), SF_BAD_LIST, cause);
    expect_said(kit_messages(), cause);
    for (int restarts = 0; restarts < 3; kit_restart(restarts++ == 0)) {
        expect_said(kit_entry("f")->reload_failure, cause);
        ck_assert_uint_eq(kit_digest(), digest);
    }

    expect_done(kit_add("f", 5001, 5002));
    write_list("list", 0, 10);
    expect_done(reload());
    ck_assert_ptr_null(kit_entry("f")->reload_failure);
    ck_assert_uint_eq(kit_count("f", 0, 6000), 12);
    kit_close();
}

TEST(with_nothing_else_to_serve_a_bad_list_stops_the_start)
{
    kit_declare("f", "", "absent");
    expect_error(kit_try_open(), SF_INVALID, "nothing to serve");
    expect_said(kit_messages(), "absent");
}

TEST_TIMES(an_empty_filter_that_no_list_made_is_no_good_copy, 2)
{
    kit_declare("f", "", "");
    kit_open();
    (_i == 0 ? kit_close : kit_kill)();
    kit_declare("f", "", "list");
    kit_open();
    expect_error(check_loaded(), SF_BAD_LIST, "No such file");

    write_list("list", 0, 10);
    kit_restart(true);
    expect_done(check_loaded());
    ck_assert_uint_eq(kit_count("f", 0, 10), 10);
    ck_assert_ptr_null(strstr(kit_messages(), "as it was"));
    kit_close();
}

TEST(a_filter_with_nothing_from_its_lists_says_so)
{
    open_fed("", 10);
    expect_done(kit_clear("f"));
    expect_done(kit_add("f", 100, 103));
    unlink("list");
    expect_error(reload(), SF_BAD_LIST, "No such file");
    expect_said(kit_messages(), "serves with nothing from its lists");
    kit_restart(true);
    expect_error(check_loaded(), SF_BAD_LIST, "No such file");
    ck_assert_ptr_null(strstr(kit_messages(), "as it was"));

    write_list("list", 0, 10);
    expect_done(reload());
    unlink("list");
    expect_error(reload(), SF_BAD_LIST, "No such file");
    expect_said(kit_messages(), "serves as it was");
    kit_close();
}

TEST(a_list_may_stay_empty_but_not_become_so)
{
    disk_install();
    write_list("one", 0, 10);
    write_list("two", 10, 20);
    write_list("local", 0, 0);
    kit_declare("f", "", "one two");
    kit_open();
    kit_declare("f", "", "local two one");
    kit_restart(false);
    ck_assert_ptr_null(kit_entry("f")->reload_failure);

    write_list("two", 0, 0);
    kit_restart(true);
    expect_error(reload(), SF_BAD_LIST, "two is suddenly empty");
    ck_assert_uint_eq(kit_count("f", 0, 20), 20);
    expect_done(kit_run(TASK(RELOAD, "f", .force = true)));
    ck_assert_uint_eq(kit_count("f", 0, 20), 10);
    kit_close();
}

TEST(one_bad_list_does_not_hold_up_the_others)
{
    write_list("first", 0, 10);
    kit_declare("e", "", "first");
    kit_declare("plain", "", "");
    open_fed("", 10);
    unlink("first");
    write_list("list", 0, 20);
    expect_error(kit_run(TASK(RELOAD, "")), SF_BAD_LIST, "filter \"e\"");
    ck_assert_uint_eq(kit_count("f", 0, 20), 20);
    expect_error(kit_run(TASK(RELOAD, "plain")), SF_INVALID, "not fed from lists");
    expect_error(kit_run(TASK(REVERT, "typo")), SF_NO_SUCH_FILTER, "typo");
    expect_error(kit_run(TASK(MERGE, "f", .source = sf_span_of("e"))), SF_INVALID, "lists");
    kit_close();
}

TEST_TIMES(options_that_edits_cannot_follow_need_a_revert, 4)
{
    static const char *const options[] = {"hash=xxh3", "seed=5", "match=nocase", "counted=yes"};
    open_fed("", 10);
    expect_done(kit_add("f", 100, 110));
    kit_declare("f", options[_i], "list");
    kit_restart(false);
    expect_said(kit_entry("f")->reload_failure, "`revert`");
    ck_assert_uint_eq(kit_count("f", 0, 200), 20);
    expect_done(revert());
    ck_assert_uint_eq(kit_count("f", 0, 200), 10);

    kit_declare("f", "", "list");
    kit_restart(false);
    ck_assert_ptr_null(kit_entry("f")->reload_failure);
    kit_close();
}

TEST(lists_do_not_overwrite_keywords_that_came_from_clients)
{
    disk_install();
    kit_open();
    expect_done(kit_create("f", ""));
    expect_done(kit_add("f", 100, 110));
    write_list("list", 0, 10);
    kit_declare("f", "", "list");
    kit_restart(true);
    expect_done(kit_run(TASK(TRIM, "f", .rate = 1e-6)));
    expect_error(reload(), SF_BAD_LIST, "`revert`");
    expect_done(kit_rename("f", "kept"));
    expect_done(reload());
    ck_assert_uint_eq(kit_count("kept", 100, 110), 10);
    ck_assert_uint_eq(kit_count("f", 0, 200), 10);
    kit_close();
}

TEST(a_start_without_the_declaration_forgets_no_edit)
{
    open_fed("", 10);
    expect_done(kit_add("f", 100, 101));
    kit_forget_declarations();
    kit_restart(false);
    expect_done(kit_add("f", 101, 102));
    kit_declare("f", "", "list");
    kit_restart(false);
    ck_assert_ptr_null(kit_entry("f")->reload_failure);
    ck_assert_uint_eq(kit_count("f", 0, 200), 12);
    kit_close();
}

TEST(nothing_replaces_a_fed_filter)
{
    open_fed("", 10);
    kit_fill("other", "", 50, 60);
    expect_error(kit_run(TASK(INSTALL, "f", .filter = filter_with(""))), SF_INVALID,
                 "fed from lists");
    expect_error(kit_rename("other", "f"), SF_INVALID, "fed from lists");
    ck_assert_uint_eq(kit_count("f", 0, 200), 10);
    ck_assert_uint_eq(kit_count("other", 50, 60), 10);
    kit_close();
}

TEST_TIMES(an_emptied_fed_filter_gets_its_lists_back_at_the_next_load, 2)
{
    open_fed("match=nocase seed=1 error=1e-12", 10);
    expect_done(_i == 0 ? kit_clear("f") : kit_drop("f"));
    if (_i == 1)
        expect_done(kit_create("f", ""));
    expect_done(kit_add("f", 100, 101));
    ck_assert_uint_eq(kit_count("f", 0, 200), 1);
    kit_restart(true);
    ck_assert_uint_eq(kit_count("f", 0, 10), 10);
    ck_assert_uint_eq(kit_count("f", 10, 200), 1);
    kit_close();
}

TEST_TIMES(a_fed_filter_that_is_renamed_keeps_no_edits, 2)
{
    open_fed("", 1000);
    expect_done(kit_add("f", 2000, 2010));
    expect_done(kit_run(TASK(SAVE, "")));
    expect_done(kit_rename("f", "copy"));
    kit_restart(_i == 1);
    ck_assert_uint_eq(sf_edits_count(kit_entry("copy")->filter), 0);
    ck_assert_uint_eq(kit_count("copy", 0, 3000), 1010);
    ck_assert_uint_eq(kit_count("f", 0, 3000), 1000);
    kit_close();
}

TEST(a_filter_file_serves_as_a_list)
{
    disk_install();
    struct sf_filter *shipped = filter_with("error=1e-6 capacity=2000");
    add_words(shipped, 0, 1000);
    ck_assert_int_eq(sf_filter_save(shipped, "list.sepf", NULL), SF_OK);
    kit_declare("f", "", "list.sepf");
    kit_open();
    expect_done(kit_drop("f"));
    expect_done(kit_create("f", ""));
    expect_done(kit_add("f", 5000, 5010));

    add_words(shipped, 1000, 1500);
    ck_assert_int_eq(sf_filter_save(shipped, "list.sepf", NULL), SF_OK);
    expect_done(reload());
    ck_assert_int_eq(truncate("list.sepf", 2000), 0);
    expect_error(reload(), SF_BAD_LIST, "list.sepf");
    ck_assert_uint_eq(kit_count("f", 0, 1500) + kit_count("f", 5000, 5010), 1510);
    sf_filter_free(shipped);
    kit_close();
}

TEST(a_list_that_would_pass_max_memory_is_refused)
{
    kit.settings.max_memory = 1 << 20;
    open_fed("", 1000);
    write_list("list", 0, 300000);
    expect_error(reload(), SF_NO_MEMORY, "--max-memory");
    ck_assert_uint_eq(kit_count("f", 0, 2000), 1000);
    expect_done(kit_add("f", 5000, 5001));
    kit_close();
}

/* The list becomes a pipe, so the reload lasts for as long as the test likes. */
TEST(writes_and_snapshots_go_on_while_a_list_is_read)
{
    open_fed("", 10);
    expect_done(kit_create("busy", "hash=xxh3"));
    require(unlink("list") == 0 && mkfifo("list", 0600) == 0);
    expect_done(kit_submit(TASK(RELOAD, "f")));
    int pipe;
    kit_until((pipe = open("list", O_WRONLY | O_NONBLOCK)) >= 0);

    expect_done(kit_add("f", 100, 110));
    while (kit_stat("log_bytes") < 9 << 20)
        require(kit_add("busy", 0, 10000) == SF_OK && kit_remove("busy", 0, 10000) == SF_OK);
    char lines[4096];
    for (size_t i = 0; i < sizeof lines; i += 4)
        memcpy(lines + i, "w20\n", 4);
    for (uint64_t before = kit_stat("snapshots"); kit_stat("snapshots") == before; kit_turn())
        while (write(pipe, lines, sizeof lines) > 0)
            continue;
    ck_assert_uint_eq(kit.tasks, 1);
    ck_assert_uint_eq(kit_count("f", 0, 200), 20);

    close(pipe);
    kit_until(kit.tasks == 0);
    expect_done(kit.task_code);
    ck_assert_uint_eq(kit_count("f", 0, 200), 11);
    kit_close();
}

TEST(a_name_that_a_reload_is_about_to_fill_cannot_be_taken)
{
    open_fed("", 1000);
    expect_done(kit_drop("f"));
    kit_settle();
    size_t files = count_matches("data/*.sepf");
    disk.syncs_wait = true;
    expect_done(kit_submit(TASK(RELOAD, "f")));
    kit_until(count_matches("data/*.sepf") > files);
    ck_assert_int_eq(kit_create("f", ""), SF_LATER);
    disk.syncs_wait = false;
    kit_until(kit.resumes > 0);
    ck_assert_uint_eq(kit_count("f", 0, 1000), 1000);
    kit_close();
}
