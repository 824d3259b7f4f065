/* What every suite has: a main function, a scratch directory, seeded numbers, failing allocations.
 */
#ifndef SF_TESTS_SUITE_H
#define SF_TESTS_SUITE_H

#include <check.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Each tests/NAME_test.c defines this. Every test runs in a process of its own, whose working
 * directory is new and empty. */
void add_tests(TCase *tests);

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

/* For add_tests: how many of the first `wanted` levels of enum sf_simd this processor has. It
 * reports the others as skipped. */
int simd_levels(int wanted);

void write_file(const char *path, const void *bytes, size_t length);
void write_text(const char *path, const char *text);
/* The contents and a terminating zero, to free(). `length` may be NULL. */
char *read_file(const char *path, size_t *length);

#endif
