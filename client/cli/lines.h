/* Lines from a descriptor, in batches of whatever has arrived, so that none waits for the next. */
#ifndef SF_CLI_LINE_READER_H
#define SF_CLI_LINE_READER_H

#include "client/cli/target/target.h"

enum { SF_LINE_READER_MIB = 256 }; /* of a line */

/* It is large: keep it off the stack. */
struct sf_line_reader {
    int fd;
    const char *path;

    /* The batch: each line as it came, and its text without a line end or a byte-order mark. */
    size_t count;
    struct sf_span raw[SF_TARGET_BATCH], text[SF_TARGET_BATCH];
    uint64_t number; /* of the batch's first line, from 1 */

    bool ended;
    struct sf_buffer bytes;
    size_t start,
        searched; /* the next line is from the first on, and has no LF before the second */
};

/* "-" is standard input. Close it even after a failure. */
enum sf_status sf_line_reader_open(struct sf_line_reader *lines, const char *path,
                                   struct sf_error *error);
void sf_line_reader_close(struct sf_line_reader *lines);

/* Waits only while it has no whole line. The count is 0 at the end. Input that starts as
 * compressed data or as UTF-16 is SF_INVALID, as is a line over the limit. It fails once the
 * program is interrupted. */
enum sf_status sf_line_reader_next(struct sf_line_reader *lines, struct sf_error *error);

#endif
