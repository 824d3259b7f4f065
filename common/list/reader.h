/* A list that is being read: what open.c sets up, and list.c works with. */
#ifndef SF_LIST_READER_H
#define SF_LIST_READER_H

#include "common/list/detect/detect.h"

enum {
    SF_QUEUE_LINES = 256,
    SF_STRETCHES_MAX = 256,
    /* A batch is full at so many bytes of copies, which leaves room for any one more listing. */
    SF_COPIES_FULL = SF_KEYWORD_MAX,
    SF_COPIES_BYTES = SF_COPIES_FULL + SF_KEYWORD_MAX + SF_LABEL_MAX + SF_REPLY_MAX
};

struct sf_list {
    struct sf_text shown_path;
    struct sf_list_options options;
    int temporary; /* a download or the copy of a pipe, to close; or -1 */
    struct sf_wrapping wrapping;
    const struct sf_format *format; /* NULL for a .sepf file */
    bool match_given;               /* by the filter's options */
    enum sf_reach plain;            /* as sf_list_use_match has it */
    uint64_t digest;
    struct sf_comments comments;
    struct sf_advice advice;
    struct sf_list_parser parser;

    /* The stages, as list.c tells them. */
    struct sf_blocks blocks;
    struct sf_span block; /* its lines that are not yet in the queue */
    bool block_sound;     /* no keyword in it needs checking */
    struct sf_span queue[SF_QUEUE_LINES];
    size_t next, queued;
    bool queue_is_plain; /* its lines are worth trying as keywords without the format's parser */

    struct sf_span entry;      /* what is left of the current line's keywords */
    struct sf_listing listing; /* the latest of them */
    struct sf_pieces pieces;   /* of a range, and how many of them have been given */
    size_t piece_count, pieces_given;
    bool line_sound;                   /* no keyword of the line needs checking */
    bool line_taken;                   /* it has given one */
    bool in_comment;                   /* the rest of it is a comment */
    uint64_t blocks_seen, passes_seen; /* as the list means them, even if it is an allowlist */

    bool begun, flushed, ended; /* the reading of keywords */
    bool ends_open;             /* the latest block has no line end */
    enum sf_status status;      /* latched: every read after a failure fails too */
    struct sf_error error;

    struct sf_stretch stretches[SF_STRETCHES_MAX];
    size_t stretch_count;

    /* Holds one call's keywords, except those that are returned straight from the block. */
    size_t copied;
    char copies[SF_COPIES_BYTES];
    struct sf_match_scratch scratch;
};

/* Before the first line, shows the format all of the text if it has `preview`. */
enum sf_status sf_list_preview(struct sf_list *list);

#endif
