/* Reads lines as they arrive, so that none waits for the next. Unlike a list's, they end only at an
 * LF, and may be far longer than a stream's window. */
#ifndef SF_CLI_LINES_H
#define SF_CLI_LINES_H

#include "common/base/buffer.h"
#include "common/list/input/stream.h"

enum { SF_LINE_MIB = 256 }; /* the longest line */

/* Takes all the whole lines that have come, and waits only if there is none. The stream's last line
 * needs no LF, and after it *text is empty. *text is valid until the next call: it lies in the
 * stream, or in `room` if it starts with a long line. SF_TOO_LONG, with no message, for a line over
 * the limit. */
enum sf_status sf_await_lines(struct sf_stream *stream, struct sf_buffer *room,
                              struct sf_span *text, struct sf_error *error);

/* ---- The lines of plain files, in batches ---- */

enum { SF_BATCH = 16384 }; /* lines or keywords at a time: enough to keep a daemon busy */

/* Start with zeros. It is large: keep it off the stack. */
struct sf_lines {
    /* The batch: each line as it came, and its text without a line end or a byte-order mark. */
    size_t count;
    struct sf_span raw[SF_BATCH], text[SF_BATCH];
    const char *path; /* of its file, as messages show it */
    uint64_t number;  /* of its first line, from 1 */

    const char *const *paths; /* the files still to be opened */
    size_t paths_left;
    struct sf_stream *stream;
    struct sf_buffer room;
    struct sf_span rest; /* whole lines that the batch had no place for */
};

/* Opens the first of the files, where "-" is standard input, as is no file at all. It borrows
 * `paths`. Close it even after a failure. */
enum sf_status sf_lines_open(struct sf_lines *lines, const char *const *paths, size_t count,
                             struct sf_error *error);
void sf_lines_close(struct sf_lines *lines);

/* Reads the next batch, whose count is 0 after the last file. It refuses a file that starts as
 * compressed data or as UTF-16, and fails once the program is interrupted. */
enum sf_status sf_lines_next(struct sf_lines *lines, struct sf_error *error);

/* Appends one line of the batch as it came, with an LF if it had none. */
void sf_lines_print(const struct sf_lines *lines, size_t index, struct sf_buffer *out);
/* Fails, saying that the filter gave no answer for that line, and why. */
enum sf_status sf_lines_unanswered(const struct sf_lines *lines, size_t index, const char *why,
                                   struct sf_error *error);

#endif
