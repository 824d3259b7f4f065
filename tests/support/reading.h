/* Reads a list to its end, and keeps all that came of it. */
#ifndef SF_TESTS_READING_H
#define SF_TESTS_READING_H

#include "common/list/list.h"

#define BYTES(literal) ((struct sf_span){literal, sizeof(literal) - 1})

struct reading {
    enum sf_status status;
    struct sf_buffer keywords; /* each followed by |, and an exception preceded by @@ */
    char said[8192];           /* the error, or the report with "warning: " before each warning */
};

/* Sets list and filter options from words: "format=csv match=host". The words "allows" and
 * "inherits" set those fields. */
void parse_list_options(const char *words, struct sf_list_options *list,
                        struct sf_filter_options *filter);
/* A listener's `say`, whose context is the `said` of a reading. */
void collect_said(void *said, bool warning, const char *line);

/* Takes `batch` keywords at a time. The caller frees the keywords. With the word "beside" among the
 * options, it is read as beside a list of addresses. With "claims", a keyword is spelled with all
 * its claim: @@ or allow:, then = for the name alone or *. for what is below it, the keyword,
 * ^RANK, #GROUP, [CELL] and {ACTION}. */
struct reading read_list(const char *path, const char *options, size_t batch);

struct list_case {
    const char *name, *options;
    struct sf_span content;
    const char *keywords; /* NULL if the list is refused */
    const char *said;     /* a part of it; with no "warning: " here, there may be none there */
};

/* Writes the file, and reads it both in one go and in dribs and drabs. */
void check_list(const struct list_case *expected);

/* For a table of cases, whose contents are literals. */
#define LIST_CASE(name, options, content, keywords, said)             \
    {                                                                 \
        name, options, {content, sizeof(content) - 1}, keywords, said \
    }

#endif
