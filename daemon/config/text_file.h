/* Small text files as editors save them: with a byte-order mark, in UTF-16, with any line ends. */
#ifndef SF_CONFIG_TEXT_FILE_H
#define SF_CONFIG_TEXT_FILE_H

#include "common/base/buffer.h"
#include "common/sepfilter.h"

/* Fills an empty buffer, which the caller frees in any case. Messages start with the path. */
enum sf_status sf_text_read(struct sf_buffer *text, const char *path, struct sf_error *error);

struct sf_text_lines {
    struct sf_span rest;
    unsigned number; /* of the last line given */
};

/* The next line that is neither blank nor a comment, trimmed. False at the end. */
bool sf_text_lines_next(struct sf_text_lines *lines, struct sf_span *line);

#endif
