/* Cuts a stream into blocks of whole lines, and a block into its lines, all in place. A line ends
 * at LF, CRLF, CR or the end of the text. */
#ifndef SF_INPUT_BLOCKS_H
#define SF_INPUT_BLOCKS_H

#include "common/list/input/stream.h"

/* Where a line that is too long for the window may be cut, to go on in the next block. */
enum sf_line_cut { SF_CUT_NOWHERE, SF_CUT_AT_BLANKS, SF_CUT_ANYWHERE };

/* Start with `stream` and `cut`. */
struct sf_blocks {
    struct sf_stream *stream;
    enum sf_line_cut cut;

    bool resumed;    /* the block starts with the rest of the previous block's line */
    bool unfinished; /* the block is the start of one line */
    bool dropping;   /* and what is left of that line, or of its last word, will be dropped */
};

/* *block is empty at the end, and valid until the next call. */
enum sf_status sf_blocks_next(struct sf_blocks *blocks, struct sf_span *block,
                              struct sf_error *error);

/* The whole lines in the first SF_WINDOW bytes, not consumed: the same however reads fall. */
struct sf_sample {
    struct sf_span text;
    bool whole; /* there is no more */
};
enum sf_status sf_blocks_sample(struct sf_stream *stream, struct sf_sample *sample,
                                struct sf_error *error);

/* Takes up to `max` lines off *text, at least one if it is not empty, and returns how many. */
size_t sf_lines_take(struct sf_span *text, struct sf_span *lines, size_t max);
/* Takes one. False if there is none. */
bool sf_line_next(struct sf_span *text, struct sf_span *line);

enum sf_text_kind {
    SF_TEXT_ASCII,
    SF_TEXT_UTF8,
    SF_TEXT_FLAWED /* it has broken UTF-8, or a byte that sf_is_control */
};

enum sf_text_kind sf_text_kind_of(struct sf_span text);

static inline bool sf_is_control(char c)
{
    return ((unsigned char)c < ' ' && c != '\t' && c != '\n' && c != '\r') || c == 0x7f;
}

#endif
