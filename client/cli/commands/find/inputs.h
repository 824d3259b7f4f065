/* The files that `find` searches, as a row of blocks: unpacked, in UTF-8 if they have a byte-order
 * mark, and each as soon as its lines have come. */
#ifndef SF_FIND_INPUTS_H
#define SF_FIND_INPUTS_H

#include "client/cli/cli.h"
#include "common/list/input/stream.h"

#include <fts.h>
#include <stdatomic.h>

struct sf_block_match {
    uint32_t start, length, keyword_length;
};

/* Whole lines of one file on their way through `find`: read, searched, and then printed. Start with
 * {0}; it is used again and again. */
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

/* Start with the first three fields. It must not move, and is for one thread at a time. */
struct sf_inputs {
    char *const *paths; /* none for standard input, or with `recursive` for this directory */
    size_t count;
    bool recursive;
    /* Any thread may set this to the last file that is no longer wanted; UINT64_MAX ends all. */
    _Atomic uint64_t unwanted;

    uint64_t bytes; /* read so far */
    size_t taken;   /* paths */
    FTS *tree;
    uint64_t file;
    const char *name;
    struct sf_stream *stream; /* NULL between files */
    struct sf_wrapping wrapping;
    struct sf_watch watch;
};

/* False when there is no more. A file that cannot be read gives a block that says why. */
bool sf_inputs_next(struct sf_inputs *inputs, struct sf_block *block);
void sf_inputs_close(struct sf_inputs *inputs);

#endif
