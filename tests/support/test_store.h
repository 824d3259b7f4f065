/* The daemon's store in the test's own process, with clocks that move only when they are told to.
 * Keywords are the numbered ones of words.h. */
#ifndef SF_TESTS_TEST_STORE_H
#define SF_TESTS_TEST_STORE_H

#include "daemon/store/store.h"
#include "tests/support/suite.h"
#include "tests/support/words.h"

#include <stdatomic.h>

extern struct tested_store {
    struct sf_store_settings settings; /* the data directory is "data" */
    struct sf_store *store;
    uv_loop_t loop;
    struct sf_error error; /* of the latest failure */
    uint64_t changed;      /* the sum of the latest change's results */
    bool unwritten;        /* changes wait for the next turn, as they do in the daemon */
    _Atomic uint64_t wall, steady;

    /* What the listener and the tasks have reported. */
    uint64_t settled;
    unsigned sync_failures, undos, resumes, tasks;
    struct sf_error loss;
    enum sf_status task_status;
} tested;

/* Options are words, and lists are paths with blanks between them. It replaces any declaration of
 * that name, from the next opening on. */
void declare_filter(const char *name, const char *options, const char *lists);
void forget_declarations(void);
/* A list of the keywords [from, to), put in place at once. */
void write_list(const char *path, uint64_t from, uint64_t to);

enum sf_status store_try_open(void);
void store_open(void);
void store_close(void);
/* Closes the store, and leaves its directory as a kill would have: after any task under way. */
void store_kill(void);
/* Either of the two, and then store_open. */
void store_restart(bool killed);

/* One turn of the loop, which waits if there is nothing to do. */
void turn_loop(void);
#define turn_until(condition) \
    while (!(condition))      \
    turn_loop()
/* Until the worker has nothing left to do. */
void await_tasks(void);
/* Moves both clocks on. */
void pass_time(uint64_t milliseconds);

/* NULL if there is none; store_get fails the test instead. */
struct sf_named_filter *store_find(const char *name);
struct sf_named_filter *store_get(const char *name);
/* By its place in the order of names, even if it has expired. */
struct sf_named_filter *store_at(size_t place);
/* Writes the change that returned this status, and returns what its client would be told. The
 * changes below all include it. */
enum sf_status write_log(enum sf_status status);
enum sf_status store_create(const char *name, const char *options);
/* One call of sf_change_keywords. */
enum sf_status store_change(const char *name, enum sf_action action, uint64_t from, uint64_t to);
#define store_add(name, from, to) store_change(name, SF_ADD, from, to)
#define store_remove(name, from, to) store_change(name, SF_REMOVE, from, to)
#define store_tally(name, from, to) tally_words(store_get(name)->filter, from, to)
#define store_drop(name) \
    write_log(sf_change_drop(tested.store->persist, store_get(name), &tested.error))
#define store_clear(name) \
    write_log(sf_change_clear(tested.store->persist, store_get(name), &tested.error))
#define store_expire(name, at) \
    write_log(sf_change_expiry(tested.store->persist, store_get(name), at, &tested.error))
#define store_rename(name, to) \
    write_log(                 \
        sf_change_rename(tested.store->persist, store_get(name), sf_span_of(to), &tested.error))

/* Submits a task; run_task also waits for its outcome. */
enum sf_status submit_task(struct sf_task task);
enum sf_status run_task(struct sf_task task);
#define TASK(what, filter_name, ...) \
    ((struct sf_task){.kind = SF_TASK_##what, .name = sf_span_of(filter_name), __VA_ARGS__})

/* A hash of every name and every filter, options, edits and expiry included. */
uint64_t store_digest(void);
/* Creates a filter, and adds the keywords [from, to). */
void store_fill(const char *name, const char *options, uint64_t from, uint64_t to);
/* Checks that neither a kill nor a stop changes the digest. */
void check_restarts(void);
/* A field of sf_persist_report, as a number. */
uint64_t store_stat(const char *field);
/* All that the store has said so far, valid until the next call. */
const char *store_messages(void);

#define expect_done(call) ck_assert_msg((call) == SF_OK, "%s: %s", #call, tested.error.message)
#define expect_said(text, part) \
    ck_assert_msg(strstr(text, part) != NULL, "\"%s\" is not in \"%.900s\"", part, text)
#define expect_error(call, status, part)         \
    do {                                         \
        ck_assert_int_eq(call, status);          \
        expect_said(tested.error.message, part); \
    } while (0)

/* ---- Directories that hold only files ---- */

/* Replaces what `to` holds. */
void copy_directory(const char *from, const char *to);
/* Of the names and the contents. */
uint64_t directory_digest(const char *directory);
uint64_t directory_bytes(const char *directory);
/* The last path, in order, that matches a shell pattern; valid until the next call. */
const char *last_match(const char *pattern);
size_t count_matches(const char *pattern);

#endif
