/* Command lines: `--name value`, `--name=value` and `-n value` in any place, until `--`. */
#ifndef SF_CLIENT_FLAGS_H
#define SF_CLIENT_FLAGS_H

#include "common/base/option.h"

/* An array of groups ends with one whose table is NULL. */
struct sf_flag_group {
    const struct sf_option *table;
    void *target;
    const char *letters; /* the short forms of the table's first rows */
    unsigned given;      /* receives a bit for each row that the command line has */
};

/* Sets the flags among *count words, and leaves the other words at the front, in order.
 * *literal, unless NULL, receives how many of those came after `--`. */
enum sf_status sf_flags_parse(struct sf_flag_group *groups, char **words, size_t *count,
                              size_t *literal, struct sf_error *error);

/* A line for each row that has its bit in `rows`. */
void sf_flags_help(const struct sf_flag_group *group, unsigned rows, struct sf_buffer *out);
/* Ends a line of help that began at offset `start` with `text`, in the second column. */
void sf_flags_describe(size_t start, const char *text, struct sf_buffer *out);

/* Defines set_FIELD, which sets a bool in a TYPE, for the row of a switch. */
#define SF_SWITCH_SETTER(type, field)                                                 \
    static enum sf_status set_##field(void *target, struct sf_span value)             \
    {                                                                                 \
        return sf_parse_yes_no(value, &((type *)target)->field) ? SF_OK : SF_INVALID; \
    }

#endif
