/* The daemon's store in the test's own process, with clocks that move only when they are told to.
 * Keywords are the numbered ones of words.h. */
#ifndef SF_TESTS_KIT_H
#define SF_TESTS_KIT_H

#include "daemon/store/store.h"
#include "tests/support/suite.h"
#include "tests/support/words.h"

#include <stdatomic.h>

extern struct kit {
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
    enum sf_status task_code;
} kit;

/* Options are words, and lists are paths with blanks between them. It replaces any declaration of
 * that name, from the next opening on. */
void kit_declare(const char *name, const char *options, const char *lists);
void kit_forget_declarations(void);
/* A list of the keywords [from, to), put in place at once. */
void write_list(const char *path, uint64_t from, uint64_t to);

enum sf_status kit_try_open(void);
void kit_open(void);
void kit_close(void);
/* Closes the store, and leaves its directory as a kill would have: after any task under way. */
void kit_kill(void);
/* Either of the two, and then kit_open. */
void kit_restart(bool killed);

/* One turn of the loop, which waits if there is nothing to do. */
void kit_turn(void);
#define kit_until(condition) \
    while (!(condition))     \
    kit_turn()
/* Until the worker has nothing left to do. */
void kit_settle(void);
/* Moves both clocks on. */
void kit_pass(uint64_t milliseconds);

/* NULL if there is none; kit_entry fails the test instead. */
struct sf_entry *kit_find(const char *name);
struct sf_entry *kit_entry(const char *name);
/* Writes the change that gave this code, and gives its client's. The next six include it. */
enum sf_status kit_write(enum sf_status code);
enum sf_status kit_create(const char *name, const char *options);
/* One call of sf_store_change. */
enum sf_status kit_change(const char *name, enum sf_action action, uint64_t from, uint64_t to);
#define kit_add(name, from, to) kit_change(name, SF_ADD, from, to)
#define kit_remove(name, from, to) kit_change(name, SF_REMOVE, from, to)
#define kit_count(name, from, to) tally_words(kit_entry(name)->filter, from, to)
#define kit_drop(name) kit_write(sf_store_drop(kit.store, kit_entry(name), &kit.error))
#define kit_clear(name) kit_write(sf_store_clear(kit.store, kit_entry(name), &kit.error))
#define kit_expire(name, at) kit_write(sf_store_expire(kit.store, kit_entry(name), at, &kit.error))
#define kit_rename(name, to) \
    kit_write(sf_store_rename(kit.store, kit_entry(name), sf_span_of(to), &kit.error))

/* Submits a task; kit_run also waits for its outcome. */
enum sf_status kit_submit(struct sf_task task);
enum sf_status kit_run(struct sf_task task);
#define TASK(what, filter_name, ...) \
    ((struct sf_task){.kind = SF_TASK_##what, .name = sf_span_of(filter_name), __VA_ARGS__})

/* A hash of every name and every filter, options, edits and expiry included. */
uint64_t kit_digest(void);
/* Creates a filter, and adds the keywords [from, to). */
void kit_fill(const char *name, const char *options, uint64_t from, uint64_t to);
/* Checks that neither a kill nor a stop changes the digest. */
void kit_check_restarts(void);
/* A field of sf_store_report, as a number. */
uint64_t kit_stat(const char *field);
/* All that the store has said so far, valid until the next call. */
const char *kit_messages(void);

#define expect_done(call) ck_assert_msg((call) == SF_OK, "%s: %s", #call, kit.error.message)
#define expect_said(text, part) \
    ck_assert_msg(strstr(text, part) != NULL, "\"%s\" is not in \"%.900s\"", part, text)
#define expect_error(call, code, part)        \
    do {                                      \
        ck_assert_int_eq(call, code);         \
        expect_said(kit.error.message, part); \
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
