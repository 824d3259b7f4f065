/* The store when the power, the disk or the memory fails, at every point of one script. */
#include "common/base/alloc.h"
#include "common/base/file.h"
#include "tests/support/disk.h"
#include "tests/support/test_store.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

/* ---- The script: every kind of record, with filters on both sides of the size for a file ---- */

enum verb { CREATE, ADD, REMOVE, CLEAR, DROP, EXPIRE, RENAME, SAVE, TRIM, MERGE, RELOAD, INSTALL };

static const struct step {
    enum verb verb;
    const char *name, *text;
    uint64_t from, to;
} script[] = {
    {CREATE, "a", .text = ""},
    {ADD, "a", .from = 0, 600},
    {CREATE, "b", .text = "counted=yes bits=24"},
    {ADD, "b", .from = 0, 40},
    {ADD, "fed", .from = 100, 120},
    {EXPIRE, "b", .to = INT64_MAX},
    {SAVE, .name = ""},
    {ADD, "b", .from = 20, 60},
    {REMOVE, "a", .from = 0, 30},
    {REMOVE, "fed", .from = 0, 5},
    {CREATE, "c", .text = "ttl=1h"},
    {ADD, "c", .from = 0, 100},
    {CREATE, "d", .text = ""},
    {ADD, "d", .from = 1000, 1100},
    {EXPIRE, "a", .to = INT64_MAX - 1},
    {MERGE, "a", .text = "d"},
    {RENAME, "b", .text = "d"},
    {ADD, "a", .from = 2000, 2100},
    {RELOAD, .name = "fed"},
    {INSTALL, "e", .from = 0, 600},
    {ADD, "e", .from = 600, 620},
    {SAVE, .name = ""},
    {CLEAR, .name = "c"},
    {TRIM, .name = "a"},
    {ADD, "e", .from = 700, 800},
    {DROP, .name = "d"},
    {ADD, "a", .from = 3000, 3100},
};
enum { STEPS = SF_COUNT(script) };

/* In one step. A table allocates for every few keywords, each time in the same way. */
static uint64_t most_keywords = UINT64_MAX;

/* The test's own allocations and file calls are not the ones that fail. */
static _Thread_local bool spared;
static atomic_long allocations, failing_allocation;

static bool count_allocation(void)
{
    return spared || ++allocations != failing_allocation;
}

static uint64_t digest(void)
{
    spared = true;
    uint64_t result = store_digest();
    spared = false;
    return result;
}

static enum sf_status start_step(const struct step *step)
{
    bool needs_filter = step->verb >= ADD && step->verb <= RENAME;
    if (needs_filter && store_find(step->name) == NULL)
        return SF_NO_SUCH_FILTER;
    switch (step->verb) {
    case CREATE:
        return store_create(step->name, step->text);
    case ADD:
    case REMOVE:
        return store_change(step->name, step->verb == ADD ? SF_ADD : SF_REMOVE, step->from,
                            step->from + SF_MIN(step->to - step->from, most_keywords));
    case CLEAR:
        return store_clear(step->name);
    case DROP:
        return store_drop(step->name);
    case EXPIRE:
        return store_expire(step->name, step->to);
    case RENAME:
        return store_rename(step->name, step->text);
    case SAVE:
        return submit_task(TASK(SAVE, ""));
    case TRIM:
        return run_task(TASK(TRIM, step->name, .rate = 1e-4));
    case MERGE:
        return run_task(TASK(MERGE, step->name, .source = sf_span_of(step->text)));
    case RELOAD:
        /* The same list, which is then compiled and swapped in again. */
        require(utimensat(AT_FDCWD, "list", NULL, 0) == 0);
        return run_task(TASK(RELOAD, step->name));
    default:
        spared = true;
        struct sf_filter *filter = filter_with("");
        add_words(filter, step->from, step->to);
        spared = false;
        return run_task(TASK(INSTALL, step->name, .filter = filter));
    }
}

static void set_up(enum sf_fsync policy)
{
    write_list("list", 0, 50);
    declare_filter("fed", "", "list");
    tested.settings.fsync = policy;
    disk_install();
}

/* ---- Power cuts and kills ---- */

/* A state is the number of steps taken. */
static atomic_size_t begun, acknowledged, durable;
static struct image {
    size_t least, most;
} images[2000];
static size_t image_count;
static uint64_t seed;

static const char *image_path(size_t image)
{
    static char path[32];
    snprintf(path, sizeof path, "image-%zu", image);
    return path;
}

static void take_images(void)
{
    require(image_count + 2 <= SF_COUNT(images));
    images[image_count] = (struct image){durable, begun};
    disk_cut_power(image_path(image_count++), &seed);
    if (next_random(&seed) % 3 == 0) {
        images[image_count] = (struct image){acknowledged, begun};
        disk_cut_power(image_path(image_count++), NULL);
    }
}

static bool is_task(enum verb verb)
{
    return verb > SAVE;
}

/* Once a save has begun its new log, it goes on a turn at a time under the steps that follow. */
static void run_script_under_cuts(uint64_t *states)
{
    for (size_t i = 0; i < STEPS; i++) {
        begun = i + 1;
        uint64_t logged = store_stat("log_bytes");
        enum sf_status status; /* a step may have to wait for the save, as a client would */
        turn_until((status = start_step(&script[i])) != SF_LATER);
        ck_assert_msg(status == SF_OK, "step %zu gave %d: %s", i, (int)status,
                      tested.error.message);
        if (script[i].verb == SAVE)
            turn_until(store_stat("log_bytes") != logged);
        states[i + 1] = digest();
        acknowledged = i + 1;
        uint64_t lsn = sf_persist_unsettled(tested.store->persist);
        turn_until(tested.settled >= lsn);
        if (tested.settings.fsync == SF_FSYNC_ALWAYS || is_task(script[i].verb))
            durable = i + 1;
        if (tested.tasks > 0)
            turn_loop();
    }
    store_close();
    durable = STEPS;
    take_images();
}

static const enum sf_fsync policies[] = {SF_FSYNC_EVERYSEC, SF_FSYNC_ALWAYS, SF_FSYNC_NO};

TEST_EACH(a_power_cut_at_any_call_leaves_a_state_that_the_policy_allows, policies)
{
    uint64_t states[STEPS + 1];
    seed = (uint64_t)_i;
    set_up(policies[_i]);
    disk_follow("data");
    disk.before_call = take_images;
    store_open();
    size_t before_any_secret = image_count;
    states[0] = digest();
    run_script_under_cuts(states);
    disk.before_call = NULL;
    disk_follow(NULL);

    ck_assert_uint_gt(image_count, 100);
    for (size_t i = 0; i < image_count; i++) {
        tested.settings.data_dir = image_path(i);
        store_open();
        uint64_t found = digest();
        bool allowed = i < before_any_secret && store_tally("fed", 0, 100) == 50;
        for (size_t state = images[i].least; state <= images[i].most; state++)
            allowed |= found == states[state];
        if (!allowed)
            ck_abort_msg("image %zu holds none of the states %zu to %zu", i, images[i].least,
                         images[i].most);
        store_close();
    }
    expect_said(store_messages(), "torn tail");
}

/* ---- The Nth call and the Nth allocation ---- */

/* Stops a few steps after the count has reached n. */
static void run_script_until(const atomic_long *count, long n)
{
    uint64_t after = digest();
    for (size_t i = 0, beyond = 0; i < STEPS && beyond < 4; i++, beyond += *count >= n) {
        uint64_t before = after;
        enum sf_status status = start_step(&script[i]);
        await_tasks();
        after = digest();
        if (status != SF_OK && after != before &&
            strstr(tested.error.message, "the new filter serves") == NULL)
            ck_abort_msg("step %zu failed, and changed something: %s", i, tested.error.message);
    }
}

static void fail_each_in_turn(atomic_long *count, atomic_long *failing)
{
    char directory[32];
    tested.settings.data_dir = directory;
    long n = 1;
    for (bool reached = true; reached; n++) {
        snprintf(directory, sizeof directory, "data-%ld", n);
        *count = 0;
        *failing = n;
        if (store_try_open() != SF_OK) {
            require(*count >= n && tested.error.message[0] != '\0');
            store_open();
        }
        run_script_until(count, n);
        uint64_t state = digest();
        copy_directory(directory, "killed");
        sf_store_close(tested.store);
        reached = *count >= n;
        *failing = 0;

        for (int killed = 0; killed < 2; killed++) {
            tested.settings.data_dir = killed ? "killed" : directory;
            store_open();
            if (digest() != state)
                ck_abort_msg("with failure %ld, %s is not what was served", n,
                             tested.settings.data_dir);
            store_close();
        }
        tested.settings.data_dir = directory;
        require(sf_filter_total_bytes() == 0 && !disk.sync_retried);
    }
    ck_assert_int_gt(n, 100);
}

TEST(any_file_call_may_fail)
{
    set_up(SF_FSYNC_NO);
    fail_each_in_turn(&disk.calls, &disk.failing_call);
}

TEST(any_allocation_may_fail)
{
    set_up(SF_FSYNC_NO);
    most_keywords = 4;
    sf_alloc_gate = count_allocation;
    fail_each_in_turn(&allocations, &failing_allocation);
}

TEST_TIMES(a_start_that_fails_at_any_point_loses_nothing, 2)
{
    atomic_long *count = _i == 0 ? &disk.calls : &allocations;
    atomic_long *failing = _i == 0 ? &disk.failing_call : &failing_allocation;
    set_up(SF_FSYNC_NO);
    most_keywords = 4;
    sf_alloc_gate = count_allocation;
    store_open();
    run_script_until(count, LONG_MAX);
    uint64_t state = digest();
    store_kill();
    copy_directory("data", "original");

    long refusals = 0;
    for (long n = 1, reached = true; reached; n++) {
        copy_directory("original", "data");
        *count = 0;
        *failing = n;
        enum sf_status status = store_try_open();
        *failing = 0;
        reached = *count >= n;
        require(status == SF_OK || status == (_i == 0 ? SF_IO : SF_NO_MEMORY));
        if (status != SF_OK) {
            refusals++;
            store_open();
        }
        require(digest() == state);
        store_close();
    }
    ck_assert_int_gt(refusals, 10);
}

/* ---- Failures that last ---- */

static uint64_t open_with_data(enum sf_fsync policy)
{
    set_up(policy);
    store_open();
    expect_done(store_create("f", "counted=yes"));
    expect_done(store_add("f", 0, 1000));
    return digest();
}

static void check_writes_are_refused(const char *cause)
{
    uint64_t state = digest();
    expect_error(store_add("f", 500, 1500), SF_UNWRITTEN, cause);
    expect_error(store_remove("f", 0, 10), SF_UNWRITTEN, cause);
    expect_error(store_create("g", ""), SF_UNWRITTEN, cause);
    expect_error(store_clear("f"), SF_UNWRITTEN, cause);
    expect_error(store_rename("f", "g"), SF_UNWRITTEN, cause);
    expect_error(store_drop("f"), SF_UNWRITTEN, cause);
    expect_error(run_task(TASK(TRIM, "f", .rate = 0.01)), SF_UNWRITTEN, cause);
    expect_error(run_task(TASK(SAVE, "")), SF_IO, cause);
    expect_said(sf_persist_failure(tested.store->persist), cause);
    ck_assert_uint_eq(digest(), state);
}

static void check_it_mends_itself(void)
{
    for (; sf_persist_failure(tested.store->persist) != NULL; turn_loop())
        pass_time(100);
    expect_done(store_add("f", 2000, 2010));
    uint64_t state = digest();
    store_restart(true);
    ck_assert_uint_eq(digest(), state);
    ck_assert_ptr_null(strstr(store_messages(), "torn"));
    store_close();
}

TEST_TIMES(a_full_disk_refuses_writes_until_there_is_room, 2)
{
    open_with_data(SF_FSYNC_EVERYSEC);
    disk.full = true;
    disk.truncates_fail = _i == 1;
    check_writes_are_refused("No space left");
    await_tasks();
    ck_assert_uint_eq(count_matches("data/*"), 4);
    disk.full = disk.truncates_fail = false;
    check_it_mends_itself();
}

static void take_image_of_a_kill(void)
{
    disk_cut_power(image_path(image_count++), NULL);
}

/* The snapshot of what is left needs more room than there is, until the old one has gone. */
TEST_TIMES(drop_and_clear_make_room_on_a_full_disk, 2)
{
    bool drops = _i;
    set_up(SF_FSYNC_NO);
    disk_follow("data");
    store_open();
    expect_done(store_create("big", ""));
    expect_done(store_add("big", 0, 200000));
    expect_done(run_task(TASK(SAVE, "")));
    expect_done(store_create("f", ""));
    expect_done(store_add("f", 0, 100000));
    expect_done(store_add("big", 200000, 200010));
    disk.capacity = disk_used();
    expect_error(store_add("f", 100000, 100001), SF_UNWRITTEN, "No space left");

    expect_done(drops ? store_drop("big") : store_clear("big"));
    uint64_t state = digest();
    disk.before_call = take_image_of_a_kill;
    turn_until(sf_persist_failure(tested.store->persist) == NULL);
    await_tasks();
    disk.before_call = NULL;
    ck_assert_uint_lt(disk_used(), disk.capacity / 2);
    expect_done(store_add("f", 100000, 100001));
    store_close();

    disk_follow(NULL);
    ck_assert_uint_gt(image_count, 20);
    for (size_t i = 0; i < image_count; i++) {
        tested.settings.data_dir = image_path(i);
        store_open();
        ck_assert_uint_eq(digest(), state);
        store_close();
    }
}

/* The log's last page may have room for the record, so that no write of the log ever fails. */
TEST(a_drop_makes_room_on_a_disk_that_is_full_for_snapshots_alone)
{
    set_up(SF_FSYNC_NO);
    disk_follow("data");
    store_open();
    expect_done(store_create("big", ""));
    expect_done(store_add("big", 0, 200000));
    expect_done(run_task(TASK(SAVE, "")));
    expect_done(store_drop("big"));
    disk.capacity = disk_used();
    expect_done(run_task(TASK(SAVE, "")));
    ck_assert_uint_lt(disk_used(), disk.capacity / 2);
    store_close();
}

TEST(a_write_that_fails_undoes_all_that_it_was_to_carry)
{
    uint64_t state = open_with_data(SF_FSYNC_NO);
    tested.unwritten = true;
    for (size_t i = 0; i < STEPS; i++)
        if (script[i].verb < SAVE)
            start_step(&script[i]);
    expect_done(store_rename("fed", "f"));
    ck_assert_uint_ne(digest(), state);
    disk.failing_call = disk.calls + 1;
    turn_until(tested.undos > 0);
    ck_assert_uint_eq(digest(), state);
    tested.unwritten = false;
    check_it_mends_itself();
}

TEST(a_full_disk_does_not_prevent_a_stop_or_a_start)
{
    uint64_t state = open_with_data(SF_FSYNC_EVERYSEC);
    disk.full = true;
    store_restart(false);
    ck_assert_uint_eq(digest(), state);
    store_close();
}

TEST(a_failed_sync_is_not_tried_again)
{
    open_with_data(SF_FSYNC_ALWAYS);
    turn_until(tested.settled >= sf_persist_unsettled(tested.store->persist));
    disk.syncs_fail = true;
    expect_done(store_add("f", 1000, 1010));
    turn_until(tested.sync_failures > 0);
    check_writes_are_refused("Input/output error");
    await_tasks();
    disk.syncs_fail = false;
    ck_assert_int_eq(store_add("f", 0, 1), SF_UNWRITTEN);
    check_it_mends_itself();
    ck_assert(!disk.sync_retried);
}

TEST(a_series_that_ends_on_a_broken_log_changes_nothing)
{
    open_with_data(SF_FSYNC_ALWAYS);
    turn_until(tested.settled >= sf_persist_unsettled(tested.store->persist));
    expect_done(store_create("g", ""));
    turn_until(tested.settled >= sf_persist_unsettled(tested.store->persist));

    struct sf_series *series;
    char word[24];
    struct sf_span keyword = numbered_word(word, 0);
    uint64_t result;
    expect_done(
        sf_series_begin(tested.store->persist, &series, store_get("g"), SF_ADD, &tested.error));
    expect_done(sf_series_add(series, NULL, &keyword, 1, &result, &tested.error));
    disk.syncs_fail = true;
    expect_done(store_add("f", 1000, 1010));
    turn_until(tested.sync_failures > 0);

    enum sf_status status;
    turn_until((status = sf_series_commit(series, &tested.error)) != SF_LATER);
    expect_error(status, SF_UNWRITTEN, "Input/output error");
    sf_series_free(series);
    ck_assert_uint_eq(store_tally("g", 0, 1), 0);
    await_tasks();
    disk.syncs_fail = false;
    check_it_mends_itself();
}

static int (*plain_sync)(int fd);

static int sync_all_but_manifests(int fd)
{
    char link[32], path[PATH_MAX] = {0};
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    require(readlink(link, path, sizeof path - 1) > 0);
    errno = ENOSPC;
    return strstr(path, "/manifest.") != NULL ? -1 : plain_sync(fd);
}

TEST(a_manifest_that_cannot_be_synced_leaves_no_snapshots_behind)
{
    set_up(SF_FSYNC_NO);
    store_open();
    expect_done(store_create("f", ""));
    expect_done(store_add("f", 0, 1000));
    plain_sync = sf_fs.sync;
    sf_fs.sync = sync_all_but_manifests;
    for (int attempt = 0; attempt < 3; attempt++)
        expect_error(run_task(TASK(SAVE, "")), SF_IO, "No space left");
    ck_assert_uint_eq(count_matches("data/*.sepf"), 0);
    sf_fs.sync = plain_sync;
    check_it_mends_itself();
}

TEST(a_stop_that_cannot_sync_says_so)
{
    open_with_data(SF_FSYNC_NO);
    disk.syncs_fail = true;
    ck_assert(!sf_store_close(tested.store));
    expect_said(store_messages(), "may not be on disk");
}

TEST(writers_wait_rather_than_outrun_a_snapshot)
{
    char name[201] = {0};
    memset(name, 'n', sizeof name - 1);
    open_with_data(SF_FSYNC_NO);
    expect_done(store_create(name, "counted=yes hash=xxh3"));
    disk.syncs_wait = true;
    enum sf_status status;
    while ((status = store_add(name, 0, 1)) == SF_OK)
        require(store_stat("log_bytes") < 65 << 20);
    ck_assert_int_eq(status, SF_LATER);
    disk.syncs_wait = false;
    await_tasks();
    ck_assert_uint_gt(tested.resumes, 0);
    expect_done(store_add(name, 0, 1));
    store_close();
}
