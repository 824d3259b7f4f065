/* The stages of `find`: inputs.c reads blocks of lines, find.c searches them, and report.c prints.
 */
#ifndef SF_CLI_FIND_H
#define SF_CLI_FIND_H

#include "client/cli/cli.h"
#include "common/list/input/stream.h"

#include <fts.h>
#include <stdatomic.h>

/* What is wanted of a line's matches. */
enum sf_detail { SF_FIRST_MATCH, SF_EVERY_MATCH, SF_KEYWORDS_AND_LABELS };

struct sf_block_match {
    uint32_t start, length;
    uint32_t keyword_length, labels_length;
};

/* Whole lines of one file on their way through `find`: read, searched, and then printed. Start with
 * `detail`; it is used again and again. */
struct sf_block {
    uint64_t file; /* counts the files from 1 */
    struct sf_buffer name;
    bool in_directory; /* -r came upon the file */
    struct sf_buffer text;
    bool is_last;          /* of its file; only then may the text be empty, or lack a line end */
    enum sf_status status; /* why the rest of the file cannot be read */
    bool unopened;         /* nor could any of it */
    struct sf_error error;

    enum sf_detail detail;
    size_t skipped_until;     /* the end of the last match's line, if only the first is wanted */
    struct sf_buffer matches; /* of struct sf_block_match, in order */
    struct sf_buffer details; /* each one's keyword, and its labels with a NUL after each */
    struct sf_labels labels;  /* of the match that is being collected */
};

/* ---- The files: unpacked, in UTF-8 if they have a byte-order mark, and as their lines come ----
 */

/* Start with the first three fields. It must not move, and is for one thread at a time. */
struct sf_inputs {
    struct sf_paths paths; /* at least one */
    bool recursive;
    bool hides_dot; /* the path is a "." that the user did not give, so no name starts with it */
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

/* ---- Printing what is selected, as grep would ---- */

struct sf_find_report {
    struct sf_cli *cli;
    bool names_files, colors, on_terminal;
    enum sf_detail detail;
    struct sf_buffer labels; /* of struct sf_span: those of the line that is being printed */
    bool any_selected;
    bool any_unread; /* a file could not be read to its end */

    /* Of the current file. */
    uint64_t file, lines, selected;
    bool hid_binary;
};

/* `files` is how many the command line names. */
struct sf_find_report sf_find_report_start(struct sf_cli *cli, size_t files);
/* Takes the blocks in order. Fails only if the output does. */
enum sf_status sf_find_report_block(struct sf_find_report *report, const struct sf_block *block,
                                    struct sf_error *error);
/* Is no more of the current file needed? */
bool sf_find_report_has_enough(const struct sf_find_report *report);

#endif
