/* The store and time: keywords with a ttl, and filters that expire. */
#include "daemon/persist/state.h"
#include "tests/support/disk.h"
#include "tests/support/test_store.h"

#include <stdlib.h>

enum { SECOND = 1000, MEGABYTE = 1 << 20 };

TEST_TIMES(a_ttl_holds_across_restarts_and_downtime, 2)
{
    bool killed = _i == 1;
    disk_install();
    store_open();
    store_fill("f", "ttl=100s", 0, 1000);
    pass_time(60 * SECOND);
    expect_done(store_add("f", 0, 400));
    (killed ? store_kill : store_close)();
    pass_time(40 * SECOND);
    store_open();
    ck_assert_uint_eq(store_tally("f", 0, 1000), 1000);
    pass_time(25 * SECOND);
    store_restart(killed);
    ck_assert_uint_eq(store_tally("f", 0, 1000), 400);

    /* A whole number of any cycle that the stamps might have. */
    (killed ? store_kill : store_close)();
    pass_time(UINT64_C(100) * SECOND * 1024 * 15);
    store_open();
    ck_assert_uint_eq(store_tally("f", 0, 1000), 0);
    store_close();
}

TEST_TIMES(a_clock_set_back_neither_hastens_nor_stops_expiry, 2)
{
    write_list("list", 0, 10);
    declare_filter("fed", "ttl=100s", "list");
    disk_install();
    store_open();
    store_fill("old", "ttl=100s", 0, 10);
    tested.wall -= 86400 * SECOND;
    pass_time(50 * SECOND);
    store_fill("new", "ttl=100s", 0, 10);
    expect_done(run_task(TASK(RELOAD, "")));
    pass_time(50 * SECOND);
    expect_done(store_add("new", 10, 11));
    ck_assert_uint_eq(store_tally("old", 0, 10), 10);
    ck_assert_uint_eq(store_tally("fed", 0, 10), 10);

    store_restart(_i == 1);
    pass_time(25 * SECOND);
    ck_assert_uint_eq(store_tally("old", 0, 10), 0);
    pass_time(25 * SECOND);
    ck_assert_uint_eq(store_tally("new", 0, 10), 10);
    pass_time(25 * SECOND);
    ck_assert_uint_eq(store_tally("new", 0, 10), 0);
    store_close();
}

static enum sf_status store_put(const char *name, const char *keyword, uint64_t label, uint64_t ttl)
{
    char text[24];
    struct sf_terms terms = {{.label = numbered_word(text, label)}, ttl};
    struct sf_span span = sf_span_of(keyword);
    return write_log(sf_change_keywords(tested.store->persist, store_get(name), SF_ADD, &terms,
                                        &span, 1, &tested.changed, &tested.error));
}

TEST(a_clock_set_back_does_not_hasten_the_end_of_a_first_put)
{
    store_open();
    store_fill("f", "", 1, 10);
    tested.wall -= 86400 * SECOND;
    expect_done(store_put("f", "w0", 0, 100));
    pass_time(99 * SECOND);
    ck_assert_uint_eq(store_tally("f", 0, 1), 1);
    pass_time(2 * SECOND);
    ck_assert_uint_eq(store_tally("f", 0, 1), 0);
    store_close();
}

TEST(puts_that_change_nothing_leave_no_labels_behind)
{
    store_open();
    expect_done(store_create("f", "match=host"));
    const struct sf_named_filter *named = store_get("f");
    turn_until(!named->ref->untidy);
    for (uint64_t label = 0; label < 10000; label++)
        expect_done(store_put("f", "no host", label, 0));
    ck_assert_uint_eq(tested.changed, SF_RESULT_INVALID);
    turn_until(!named->ref->untidy);
    ck_assert_uint_lt(sf_filter_bytes(named->filter), 10000);
    store_close();
}

TEST_TIMES(an_expiry_stays_with_its_name_and_holds_across_downtime, 2)
{
    bool killed = _i == 1;
    disk_install();
    store_open();
    store_fill("a", "", 0, 1000);
    store_fill("kept", "", 0, 10);
    uint64_t at = tested.wall + 100 * SECOND;
    expect_done(store_expire("a", at));
    expect_done(store_expire("kept", at));
    expect_done(store_expire("kept", 0));
    expect_done(run_task(TASK(TRIM, "a", .rate = 1e-6)));
    expect_done(run_task(TASK(MERGE, "a", .source = sf_span_of("kept"))));
    expect_done(run_task(TASK(INSTALL, "a", .filter = filter_with(""))));
    expect_done(store_clear("a"));
    expect_done(store_rename("a", "b"));
    check_restarts();
    ck_assert_uint_eq(store_get("b")->expires_at, at);
    ck_assert_uint_eq(tested.store->catalog.expiring, 1);

    (killed ? store_kill : store_close)();
    pass_time(100 * SECOND);
    store_open();
    ck_assert_uint_eq(tested.store->catalog.count, 1);
    ck_assert_uint_eq(store_tally("kept", 0, 10), 10);
    store_close();
}

TEST(an_expired_filter_is_missing_at_once_and_dropped_soon)
{
    static const char *const names[] = {"created", "installed", "loaded", "left", "long"};
    disk_install();
    store_open();
    for (size_t i = 0; i < SF_COUNT(names); i++) {
        store_fill(names[i], "", 0, 10);
        expect_done(store_expire(names[i], tested.wall + SECOND));
    }
    struct sf_series *series;
    expect_done(
        sf_series_begin(tested.store->persist, &series, store_get("long"), SF_ADD, &tested.error));
    pass_time(SECOND);
    require(store_find("left") == NULL && store_find("long") != NULL);
    sf_series_free(series);
    require(store_find("long") == NULL);

    expect_done(store_create("created", "bits=20"));
    expect_done(run_task(TASK(INSTALL, "installed", .filter = filter_with(""))));
    expect_done(
        run_task(TASK(INSTALL, "loaded", .filter = filter_with(""), .only_if_missing = true)));
    turn_until(tested.store->catalog.expiring == 0);
    check_restarts();
    ck_assert_uint_eq(tested.store->catalog.count, 3);
    for (size_t i = 0; i < 3; i++)
        ck_assert_uint_eq(store_tally(names[i], 0, 10), 0);
    store_close();
}

TEST(a_filter_that_is_fed_from_lists_never_expires)
{
    write_list("list", 0, 50);
    declare_filter("fed", "", "list");
    disk_install();
    store_open();
    expect_error(store_expire("fed", tested.wall + SECOND), SF_INVALID, "fed from lists");
    store_fill("f", "", 0, 10);
    expect_done(store_expire("f", tested.wall + SECOND));
    expect_error(store_rename("f", "fed"), SF_INVALID, "fed from lists");
    pass_time(SECOND);
    ck_assert_uint_eq(store_get("fed")->expires_at, 0);
    store_restart(true);
    ck_assert_uint_eq(tested.store->catalog.expiring, 0);
    store_close();
}

TEST(expired_keywords_give_their_memory_back_with_no_request)
{
    disk_install();
    store_open();
    store_fill("f", "ttl=100s", 0, 100000);
    size_t full = sf_filter_total_bytes();
    pass_time(125 * SECOND);
    turn_until(sf_filter_total_bytes() < full / 4);
    store_close();
}

TEST(an_idle_filter_is_left_alone_until_a_keyword_is_due)
{
    disk_install();
    store_open();
    const struct sf_upkeep *upkeep = &tested.store->upkeep;
    turn_until(upkeep->wheel_tick > 0);
    store_fill("f", "ttl=100s", 0, 10);
    const struct sf_filter_ref *ref = store_get("f")->ref;
    turn_until(!ref->untidy && !uv_is_active((const uv_handle_t *)&upkeep->idle));
    const uint64_t *ticks = &tested.store->persist->quiet_ticks;
    for (uint64_t until = *ticks + 3; *ticks < until; turn_loop())
        require(!uv_is_active((const uv_handle_t *)&upkeep->idle));
    pass_time(125 * SECOND);
    turn_until(sf_filter_keywords(ref->filter) == 0);
    store_close();
}

TEST(keywords_that_expired_during_downtime_stay_out_of_the_manifest)
{
    disk_install();
    store_open();
    store_fill("f", "ttl=100s", 0, 300000);
    store_kill();
    pass_time(125 * SECOND);
    store_open();
    ck_assert_uint_eq(store_tally("f", 0, 10), 0);
    await_tasks();
    size_t bytes;
    free(read_file("data/manifest", &bytes));
    ck_assert_uint_lt(bytes, MEGABYTE / 2);
    store_close();
}
