/* Filters to search with, and what they find, for the suites of `find`. */
#ifndef SF_TESTS_FINDING_H
#define SF_TESTS_FINDING_H

#include "tests/support/found.h"

/* The keywords are parted by |, and one that starts with ~ is an exception. */
void give(struct sf_filter *filter, const char *keywords);

/* `expected` is as list_found writes it. */
#define expect_found(...) check_found(__LINE__, __VA_ARGS__)
void check_found(int line, const struct sf_filter *filter, const char *text, const char *expected);

void repeat(struct sf_buffer *out, const char *text, size_t times);

#endif
