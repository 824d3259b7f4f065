/* The store and time: keywords with a ttl, and filters that expire. */
#include "daemon/persist/state.h"
#include "daemon/store/state.h"
#include "tests/support/disk.h"
#include "tests/support/test_store.h"

#include <stdlib.h>

enum { SECOND = 1000, MEGABYTE = 1 << 20 };

TEST_TIMES(a_ttl_holds_across_restarts_and_downtime, 2)
{
    bool killed = _i == 1;
    disk_install();
    kit_open();
    kit_fill("f", "ttl=100s", 0, 1000);
    kit_pass(60 * SECOND);
    expect_done(kit_add("f", 0, 400));
    (killed ? kit_kill : kit_close)();
    kit_pass(40 * SECOND);
    kit_open();
    ck_assert_uint_eq(kit_count("f", 0, 1000), 1000);
    kit_pass(25 * SECOND);
    kit_restart(killed);
    ck_assert_uint_eq(kit_count("f", 0, 1000), 400);

    /* A whole number of any cycle that the stamps might have. */
    (killed ? kit_kill : kit_close)();
    kit_pass(UINT64_C(100) * SECOND * 1024 * 15);
    kit_open();
    ck_assert_uint_eq(kit_count("f", 0, 1000), 0);
    kit_close();
}

TEST_TIMES(a_clock_set_back_neither_hastens_nor_stops_expiry, 2)
{
    write_list("list", 0, 10);
    kit_declare("fed", "ttl=100s", "list");
    disk_install();
    kit_open();
    kit_fill("old", "ttl=100s", 0, 10);
    kit.wall -= 86400 * SECOND;
    kit_pass(50 * SECOND);
    kit_fill("new", "ttl=100s", 0, 10);
    expect_done(kit_run(TASK(RELOAD, "")));
    kit_pass(50 * SECOND);
    expect_done(kit_add("new", 10, 11));
    ck_assert_uint_eq(kit_count("old", 0, 10), 10);
    ck_assert_uint_eq(kit_count("fed", 0, 10), 10);

    kit_restart(_i == 1);
    kit_pass(25 * SECOND);
    ck_assert_uint_eq(kit_count("old", 0, 10), 0);
    kit_pass(25 * SECOND);
    ck_assert_uint_eq(kit_count("new", 0, 10), 10);
    kit_pass(25 * SECOND);
    ck_assert_uint_eq(kit_count("new", 0, 10), 0);
    kit_close();
}

TEST_TIMES(an_expiry_stays_with_its_name_and_holds_across_downtime, 2)
{
    bool killed = _i == 1;
    disk_install();
    kit_open();
    kit_fill("a", "", 0, 1000);
    kit_fill("kept", "", 0, 10);
    uint64_t at = kit.wall + 100 * SECOND;
    expect_done(kit_expire("a", at));
    expect_done(kit_expire("kept", at));
    expect_done(kit_expire("kept", 0));
    expect_done(kit_run(TASK(TRIM, "a", .rate = 1e-6)));
    expect_done(kit_run(TASK(MERGE, "a", .source = sf_span_of("kept"))));
    expect_done(kit_run(TASK(INSTALL, "a", .filter = filter_with(""))));
    expect_done(kit_clear("a"));
    expect_done(kit_rename("a", "b"));
    kit_check_restarts();
    ck_assert_uint_eq(kit_entry("b")->expires_at, at);
    ck_assert_uint_eq(sf_store_expiring(kit.store), 1);

    (killed ? kit_kill : kit_close)();
    kit_pass(100 * SECOND);
    kit_open();
    ck_assert_uint_eq(sf_store_count(kit.store), 1);
    ck_assert_uint_eq(kit_count("kept", 0, 10), 10);
    kit_close();
}

TEST(an_expired_filter_is_missing_at_once_and_dropped_soon)
{
    static const char *const names[] = {"created", "installed", "loaded", "left", "long"};
    disk_install();
    kit_open();
    for (size_t i = 0; i < SF_COUNT(names); i++) {
        kit_fill(names[i], "", 0, 10);
        expect_done(kit_expire(names[i], kit.wall + SECOND));
    }
    struct sf_series *series;
    expect_done(sf_series_begin(kit.store, &series, kit_entry("long"), SF_ADD, &kit.error));
    kit_pass(SECOND);
    require(kit_find("left") == NULL && kit_find("long") != NULL);
    sf_series_free(kit.store, series);
    require(kit_find("long") == NULL);

    expect_done(kit_create("created", "bits=20"));
    expect_done(kit_run(TASK(INSTALL, "installed", .filter = filter_with(""))));
    expect_done(
        kit_run(TASK(INSTALL, "loaded", .filter = filter_with(""), .only_if_missing = true)));
    kit_until(sf_store_expiring(kit.store) == 0);
    kit_check_restarts();
    ck_assert_uint_eq(sf_store_count(kit.store), 3);
    for (size_t i = 0; i < 3; i++)
        ck_assert_uint_eq(kit_count(names[i], 0, 10), 0);
    kit_close();
}

TEST(a_filter_that_is_fed_from_lists_never_expires)
{
    write_list("list", 0, 50);
    kit_declare("fed", "", "list");
    disk_install();
    kit_open();
    expect_error(kit_expire("fed", kit.wall + SECOND), SF_INVALID, "fed from lists");
    kit_fill("f", "", 0, 10);
    expect_done(kit_expire("f", kit.wall + SECOND));
    expect_error(kit_rename("f", "fed"), SF_INVALID, "fed from lists");
    kit_pass(SECOND);
    ck_assert_uint_eq(kit_entry("fed")->expires_at, 0);
    kit_restart(true);
    ck_assert_uint_eq(sf_store_expiring(kit.store), 0);
    kit_close();
}

TEST(expired_keywords_give_their_memory_back_with_no_request)
{
    disk_install();
    kit_open();
    kit_fill("f", "ttl=100s", 0, 100000);
    size_t full = sf_filter_total_bytes();
    kit_pass(125 * SECOND);
    kit_until(sf_filter_total_bytes() < full / 4);
    kit_close();
}

TEST(an_idle_filter_is_left_alone_until_a_keyword_is_due)
{
    disk_install();
    kit_open();
    const struct sf_upkeep *upkeep = &kit.store->upkeep;
    kit_until(upkeep->wheel_tick > 0);
    kit_fill("f", "ttl=100s", 0, 10);
    const struct sf_filter_ref *ref = kit_entry("f")->ref;
    kit_until(!ref->untidy && !uv_is_active((const uv_handle_t *)&upkeep->idle));
    const uint64_t *ticks = &kit.store->persist->quiet_ticks;
    for (uint64_t until = *ticks + 3; *ticks < until; kit_turn())
        require(!uv_is_active((const uv_handle_t *)&upkeep->idle));
    kit_pass(125 * SECOND);
    kit_until(sf_filter_keywords(ref->filter) == 0);
    kit_close();
}

TEST(keywords_that_expired_during_downtime_stay_out_of_the_manifest)
{
    disk_install();
    kit_open();
    kit_fill("f", "ttl=100s", 0, 300000);
    kit_kill();
    kit_pass(125 * SECOND);
    kit_open();
    ck_assert_uint_eq(kit_count("f", 0, 10), 0);
    kit_settle();
    size_t bytes;
    free(read_file("data/manifest", &bytes));
    ck_assert_uint_lt(bytes, MEGABYTE / 2);
    kit_close();
}
