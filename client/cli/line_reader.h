/* Lines from a descriptor, in batches of whatever has arrived, so that none waits for the next. */
#ifndef SF_CLI_LINE_READER_H
#define SF_CLI_LINE_READER_H

#include "client/cli/target.h"

/* It is large: keep it off the stack. */
struct sf_line_reader {
    int fd;
    const char *path;

    /* The batch: each line as it came, and its text without a line end or a byte-order mark. */
    size_t count;
    struct sf_span raw[SF_TARGET_BATCH], text[SF_TARGET_BATCH];
    /* A line whose text is over SF_KEYWORD_MAX comes alone, and may take several batches. */
    bool overlong;
    bool unfinished; /* the next batch has more of it */
    uint64_t number; /* of the batch's first line, from 1 */

    uint64_t finished; /* lines read to their end */
    bool ended;
    size_t start, end; /* of the unread part of `bytes` */
    char bytes[4 * SF_KEYWORD_MAX];
};

/* "-" is standard input. Close it even after a failure. */
enum sf_status sf_line_reader_open(struct sf_line_reader *lines, const char *path,
                                   struct sf_error *error);
void sf_line_reader_close(struct sf_line_reader *lines);

/* Waits only while it has no whole line. The count is 0 at the end. Input that starts as
 * compressed data or as UTF-16 is SF_INVALID. It fails once the program is interrupted. */
enum sf_status sf_line_reader_next(struct sf_line_reader *lines, struct sf_error *error);

#endif
