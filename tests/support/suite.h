/* What every suite has: a main function, a scratch directory, seeded numbers, failing allocations.
 */
#ifndef SF_TESTS_SUITE_H
#define SF_TESTS_SUITE_H

#include "common/base/util.h"

#include <check.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Each of these heads a test's body, and registers it. A test runs in a process of its own, whose
 * working directory is new and empty. It runs once; or for each element of an array; or `count`
 * times, which is worked out at the start and may be 0. `_i` counts the runs from 0. */
#define TEST(name) TEST_TIMES(name, 1)
#define TEST_EACH(name, array) TEST_TIMES(name, SF_COUNT(array))
#define TEST_TIMES(name, count)                                       \
    static void name(int _i);                                         \
    static void add_##name(TCase *tests)                              \
    {                                                                 \
        static const TTest test = {#name, name, __FILE__, __LINE__};  \
        tcase_add_loop_test(tests, &test, 0, (int)(count));           \
    }                                                                 \
    __attribute__((constructor)) static void register_##name(void)    \
    {                                                                 \
        static struct registration registration = {add_##name, NULL}; \
        register_test(&registration);                                 \
    }                                                                 \
    static void name(int _i __attribute__((unused)))

struct registration {
    void (*add)(TCase *tests);
    struct registration *next;
};

void register_test(struct registration *registration);

/* As ck_assert, for inner loops: libcheck writes to a file for each assertion that holds. */
#define require(condition)                              \
    do {                                                \
        if (!(condition))                               \
            ck_abort_msg("%s is not true", #condition); \
    } while (0)

/* The checkout, as an absolute path. */
const char *source_root(void);

/* The next number of the sequence that starts from a seed in *state. */
uint64_t next_random(uint64_t *state);

/* Lets n allocations succeed and fails the next one, once. */
void fail_allocation_after(long n);
/* Lets all succeed again, and tells whether one did fail. */
bool allocation_failed(void);

/* For TEST_TIMES: how many of the first `wanted` levels of enum sf_simd this processor has. It
 * reports the others as skipped. */
int simd_levels(int wanted);

void write_file(const char *path, const void *bytes, size_t length);
void write_text(const char *path, const char *text);
/* The contents and a terminating zero, to free(). `length` may be NULL. */
char *read_file(const char *path, size_t *length);

#endif
