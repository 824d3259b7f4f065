/* The client programs' command lines: parsing them, and their help. */
#ifndef SF_CLIENT_USAGE_H
#define SF_CLIENT_USAGE_H

#include "common/base/flags.h"

/* Sets the flags among the words, which end with NULL, and leaves the *count other words at the
 * front, in order. The last *literal of those came after `--`. */
enum sf_status sf_flags_parse(struct sf_flag_group *groups, char **words, size_t *count,
                              size_t *literal, struct sf_error *error);

/* A line for each row that has its bit in `rows`. */
void sf_flags_help(const struct sf_flag_group *group, unsigned rows, struct sf_buffer *out);
/* Ends a line of help that began at offset `start` with `text`, in the second column. */
void sf_flags_describe(size_t start, const char *text, struct sf_buffer *out);

#endif
