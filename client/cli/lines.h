/* Reads the lines of plain files as they arrive, so that none waits for the next. Unlike a list's,
 * they end only at an LF, and may be very long. */
#ifndef SF_CLI_LINES_H
#define SF_CLI_LINES_H

#include "client/cli/cli.h"

/* A batch of lines, with room for what a filter says of them. */
struct sf_lines {
    const char *path; /* of their file, as messages show it */
    uint64_t number;  /* of the first, from 1 */
    size_t count;
    /* Each as it came, and its text without a line end or a byte-order mark. */
    struct sf_span raw[SF_BATCH], text[SF_BATCH];
    uint64_t results[SF_BATCH];
};

/* Hands each batch to `take`, until that fails or the program is interrupted. "-" is standard
 * input, as is no file at all. It refuses a file that starts as compressed data or as UTF-16. */
typedef enum sf_status sf_lines_taker(void *context, struct sf_lines *lines,
                                      struct sf_error *error);
enum sf_status sf_lines_read(struct sf_paths files, sf_lines_taker *take, void *context,
                             struct sf_error *error);

/* Appends one line of the batch as it came, with an LF if it had none. */
void sf_lines_print(const struct sf_lines *lines, size_t index, struct sf_buffer *out);
/* Fails, saying that the filter gave no answer for that line, and why. */
enum sf_status sf_lines_unanswered(const struct sf_lines *lines, size_t index, const char *why,
                                   struct sf_error *error);

#endif
