/* Whole lines of one file on their way through `find`: read, searched, and then printed. */
#ifndef SF_FIND_BLOCK_H
#define SF_FIND_BLOCK_H

#include "common/base/buffer.h"
#include "common/sepfilter.h"

enum { SF_FIND_LINE_MAX = 256 << 20 };

struct sf_block_match {
    uint32_t start, length, keyword_length;
};

/* Start with {0}. It is used again and again. */
struct sf_block {
    uint64_t file; /* counts the files from 1 */
    struct sf_buffer name;
    bool in_directory; /* -r came upon the file */
    struct sf_buffer text;
    bool is_last;          /* of its file; only then may the text be empty, or lack a line end */
    enum sf_status status; /* why the rest of the file cannot be read */
    bool unopened;         /* nor could any of it */
    struct sf_error error;

    struct sf_buffer matches;  /* of struct sf_block_match, in order */
    struct sf_buffer keywords; /* theirs, one after another */
};

#endif
