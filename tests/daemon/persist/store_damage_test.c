/* Data directories that are cut, altered, incomplete or too new, and what salvage makes of them. */
#include "common/base/bytes.h"
#include "common/datadir/record.h"
#include "tests/support/disk.h"
#include "tests/support/test_store.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
#include <xxhash.h>

enum { RECORDS = 5 };

static const char *const patterns[] = {"data/manifest", "data/0*.sepf", "data/log-*"};
enum { MANIFEST, SNAPSHOT, LOG };

/* Before each record of the log, and after the last. */
static struct {
    uint64_t offset, digest;
} states[RECORDS + 1];

static void note_state(size_t records)
{
    states[records].offset = store_stat("log_bytes");
    states[records].digest = store_digest();
}

/* Leaves a directory with each kind of file in "data", and a copy in "sound". */
static void make_directory(void)
{
    disk_install();
    tested.settings.fsync = SF_FSYNC_NO;
    store_open();
    expect_done(store_create("large", "bits=16"));
    expect_done(store_add("large", 0, 540));
    expect_done(store_create("small", ""));
    expect_done(store_add("small", 0, 3));
    expect_done(run_task(TASK(SAVE, "")));
    note_state(0);
    expect_done(store_add("small", 3, 6));
    note_state(1);
    expect_done(store_create("new", "counted=yes"));
    note_state(2);
    expect_done(store_rename("new", "renamed"));
    note_state(3);
    expect_done(store_remove("large", 0, 5));
    note_state(4);
    expect_done(store_add("small", 6, 9));
    note_state(5);
    store_kill();
    copy_directory("data", "sound");
}

static void flip(const char *path, size_t at)
{
    uint8_t byte;
    int fd = open(path, O_RDWR);
    require(fd >= 0 && pread(fd, &byte, 1, (off_t)at) == 1);
    byte ^= (uint8_t)(1 << at % 8);
    require(pwrite(fd, &byte, 1, (off_t)at) == 1 && close(fd) == 0);
}

static size_t size_of(const char *path)
{
    size_t size;
    free(read_file(path, &size));
    return size;
}

static void check_refusal(enum sf_status expected, const char *path, const char *text)
{
    uint64_t before = directory_digest("data");
    enum sf_status status = store_try_open();
    if (status != expected || strstr(tested.error.message, path) == NULL ||
        strstr(tested.error.message, text) == NULL)
        ck_abort_msg("damage to %s gave status %d: %s", path, status, tested.error.message);
    require(directory_digest("data") == before);
}

static void check_opens_with(size_t records)
{
    store_open();
    require(store_digest() == states[records].digest);
    require(store_add("small", 100, 101) == SF_OK);
    uint64_t digest = store_digest();
    store_restart(true);
    require(store_digest() == digest);
    store_close();
    copy_directory("sound", "data");
}

TEST_EACH(a_flipped_bit_stops_the_start_unless_it_is_in_the_last_record, patterns)
{
    make_directory();
    char *path = strdup(last_match(patterns[_i]));
    for (size_t at = 0, size = size_of(path); at < size; at++) {
        flip(path, at);
        if (_i == LOG && at >= states[RECORDS - 1].offset) {
            check_opens_with(RECORDS - 1);
            expect_said(store_messages(), "torn tail");
            continue;
        }
        bool is_version = _i == SNAPSHOT && at > 8 && at < 12;
        check_refusal(is_version ? SF_TOO_NEW : SF_CORRUPT, path, "offset");
        flip(path, at);
    }
    check_opens_with(RECORDS);
    free(path);
}

TEST_EACH(a_cut_file_stops_the_start_unless_it_is_the_log, patterns)
{
    make_directory();
    char *path = strdup(last_match(patterns[_i]));
    size_t records = RECORDS;
    for (size_t size = size_of(path); size-- > 0;) {
        require(truncate(path, (off_t)size) == 0);
        if (_i == LOG && size >= SF_FILE_HEADER_BYTES) {
            records -= size < states[records].offset;
            check_opens_with(records);
        } else {
            check_refusal(SF_CORRUPT, path, "offset");
        }
    }
    require(unlink(path) == 0);
    check_refusal(SF_CORRUPT, path, "is missing");
    free(path);
}

TEST(damage_is_named_by_its_offset)
{
    make_directory();
    flip(last_match(patterns[LOG]), states[2].offset + 30);
    char text[64];
    snprintf(text, sizeof text, ", offset %zu: ", (size_t)states[2].offset);
    check_refusal(SF_CORRUPT, text, "sepfilterd --data-dir data --salvage");
}

TEST_TIMES(a_newer_format_is_neither_opened_nor_salvaged, 2)
{
    make_directory();
    const char *path = last_match(patterns[_i == 0 ? MANIFEST : LOG]);
    size_t size;
    char *bytes = read_file(path, &size);
    sf_store64(bytes + 8, 4);
    sf_store64(bytes + 24, XXH3_64bits(bytes, 24));
    write_file(path, bytes, size);
    free(bytes);
    check_refusal(SF_TOO_NEW, path, "format version 4");
    ck_assert_int_eq(sf_persist_salvage("data", &tested.error), SF_TOO_NEW);
    check_refusal(SF_TOO_NEW, path, "format version 4");
}

/* Zeros where a sector was are a power cut's work only if no later record says it was synced. */
TEST_TIMES(a_hole_is_damage_once_it_was_synced, 2)
{
    bool synced = _i == 1;
    disk_install();
    tested.settings.fsync = synced ? SF_FSYNC_ALWAYS : SF_FSYNC_NO;
    store_open();
    expect_done(store_create("f", ""));
    expect_done(store_add("f", 0, 10));
    expect_done(store_add("f", 10, 300));
    turn_until(sf_persist_unsettled(tested.store->persist) == 0);
    expect_done(store_add("f", 300, 310));
    store_kill();

    const char *path = last_match(patterns[LOG]);
    static const char zeros[SF_SECTOR_BYTES];
    int fd = open(path, O_WRONLY);
    require(pwrite(fd, zeros, sizeof zeros, 2 * sizeof zeros) > 0 && close(fd) == 0);
    if (synced) {
        check_refusal(SF_CORRUPT, path, "offset");
        return;
    }
    store_open();
    ck_assert_uint_eq(store_tally("f", 0, 400), 10);
    store_close();
}

static void make_syncs_fail_later(void)
{
    disk.syncs_fail = count_matches("data/manifest.*") > 0;
}

/* A snapshot that fails leaves the log in two files. */
TEST(each_log_of_a_chain_is_needed)
{
    disk_install();
    store_open();
    expect_done(store_create("f", ""));
    expect_done(store_add("f", 0, 10));
    disk.before_call = make_syncs_fail_later;
    ck_assert_int_eq(run_task(TASK(SAVE, "")), SF_IO);
    disk.before_call = NULL;
    disk.syncs_fail = false;
    expect_done(store_add("f", 10, 20));
    store_kill();
    copy_directory("data", "sound");

    const char *first = "data/log-0000000000000001", *second = "data/log-0000000000000002";
    require(truncate(first, (off_t)size_of(first) - 1) == 0);
    check_refusal(SF_CORRUPT, first, "offset");
    copy_directory("sound", "data");
    require(unlink(second) == 0);
    check_refusal(SF_CORRUPT, second, "is missing");
    copy_directory("sound", "data");
    store_open();
    ck_assert_uint_eq(store_tally("f", 0, 20), 20);
    store_close();
}

/* ---- Salvage ---- */

static void salvage(void)
{
    require(unlink("data/lock") == 0);
    uint64_t damaged = directory_digest("data");
    ck_assert_msg(sf_persist_salvage("data", &tested.error) == SF_OK, "%s", tested.error.message);
    ck_assert_uint_eq(directory_digest(last_match("data/before-salvage-*")), damaged);
    store_open();
}

TEST(salvage_passes_over_a_damaged_record)
{
    make_directory();
    flip(last_match(patterns[LOG]), states[0].offset + 40);
    salvage();
    ck_assert_uint_eq(store_tally("small", 0, 3) + store_tally("small", 6, 9), 6);
    ck_assert_uint_eq(store_tally("small", 3, 6), 0);
    ck_assert_uint_eq(tested.store->catalog.count, 3);
    expect_said(store_messages(), "offset 32: a record is damaged");
    ck_assert_int_eq(sf_persist_salvage("data", &tested.error), SF_IO);
    expect_said(tested.error.message, "in use");
    store_close();
}

TEST(salvage_keeps_the_sound_part_of_a_snapshot)
{
    disk_install();
    store_open();
    expect_done(store_create("f", ""));
    expect_done(store_add("f", 0, 40000));
    store_restart(false);
    expect_done(store_add("f", 50000, 50010));
    store_kill();
    const char *path = last_match(patterns[SNAPSHOT]);
    flip(path, size_of(path) * 3 / 4);
    salvage();
    ck_assert_uint_gt(store_tally("f", 0, 40000), 25000);
    ck_assert_uint_eq(store_tally("f", 50000, 50010), 10);
    store_close();
}

TEST(salvage_without_a_manifest_finds_the_snapshots_and_the_secret)
{
    make_directory();
    store_open();
    uint64_t secret = sf_catalog_secret(&tested.store->catalog, &(struct sf_filter_options){0});
    store_close();
    copy_directory("sound", "data");
    require(unlink("data/manifest") == 0);
    salvage();
    ck_assert_uint_eq(store_tally("salvaged-1", 0, 540), 540);
    ck_assert_ptr_nonnull(store_find("renamed"));
    ck_assert_uint_eq(sf_catalog_secret(&tested.store->catalog, &(struct sf_filter_options){0}),
                      secret);
    store_close();
}

TEST_EACH(salvage_always_leaves_a_directory_that_opens, patterns)
{
    make_directory();
    char *path = strdup(last_match(patterns[_i]));
    for (size_t at = 0, size = size_of(path); at < size; at += 23) {
        flip(path, at);
        salvage();
        ck_assert_uint_ge(tested.store->catalog.count, 2);
        store_close();
        char aside[32];
        snprintf(aside, sizeof aside, "salvaged-%zu", at);
        require(rename("data", aside) == 0);
        copy_directory("sound", "data");
    }
    free(path);
}
