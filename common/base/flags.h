/* Reads a command line: `--name value`, `--name=value` and `-n value` in any place, until `--`.
 * Switches may share a word, and a value may follow its letter at once: -vc, -k7. */
#ifndef SF_BASE_FLAGS_H
#define SF_BASE_FLAGS_H

#include "common/base/option.h"

/* A table whose rows are flags, and the struct that they set. An array of groups ends with one
 * whose table is NULL. */
struct sf_flag_group {
    const struct sf_option *table;
    void *target;
    const char *letters; /* the short forms of the table's first rows; a blank for none */
    unsigned given;      /* receives a bit for each row that the command line has */
};

/* Start with `groups` and `next`. */
struct sf_flag_reader {
    struct sf_flag_group *groups;
    char *const *next;   /* the words end with NULL */
    const char *letters; /* the unread letters of a word such as -vc */
    bool after_dashes;

    /* What was read last. */
    char *word;
    bool is_flag;
    const struct sf_option *option; /* NULL if no group has the flag */
    struct sf_flag_group *group;
    struct sf_span value; /* "yes" for a bare switch; its pointer is NULL if it is missing */
};

/* Reads the next flag or other word. False at the end. */
bool sf_flag_next(struct sf_flag_reader *reader);

/* Sets all the flags in `words`, which ends with NULL, and moves the *count other words to the
 * front, in order. The last *literal of those came after `--`. */
enum sf_status sf_flags_parse(struct sf_flag_group *groups, char **words, size_t *count,
                              size_t *literal, struct sf_error *error);

/* Appends a line of help for each row that has its bit in `rows`. */
void sf_flags_help(const struct sf_flag_group *group, unsigned rows, struct sf_buffer *out);
/* Ends a line of help that began at offset `start` with `text`, in the second column. */
void sf_flags_describe(size_t start, const char *text, struct sf_buffer *out);

#endif
