/* A request, whatever dialect it came in, and what the parsers have in common.
 *
 * Each parser takes one request off the front of `in`, which it changes only if it has found the
 * request's end. The request borrows from `in` and from the parser's words. */
#ifndef SF_PROTO_REQUEST_H
#define SF_PROTO_REQUEST_H

#include "proto/words.h"

/* How a request's reply is written. */
enum sf_style {
    SF_STYLE_LF,
    SF_STYLE_CRLF,
    SF_STYLE_RESP2,
    SF_STYLE_RESP3,
    SF_STYLE_SOCKETMAP,
    SF_STYLE_HTTP
};

static inline bool sf_style_is_resp(enum sf_style style)
{
    return style == SF_STYLE_RESP2 || style == SF_STYLE_RESP3;
}

struct sf_request {
    enum sf_style style;
    struct sf_span verb; /* `ptr` is NULL for a blank request, which gets no reply */
    const struct sf_span *args;
    size_t count;
};

enum sf_parse {
    SF_PARSED,
    SF_PARSE_PARTIAL,   /* call again with these bytes and more */
    SF_PARSE_NO_MEMORY, /* the request was skipped, and the next may be read */
    SF_PARSE_TOO_LONG,  /* after these two, the framing is lost */
    SF_PARSE_BROKEN
};

/* One for each stream. */
struct sf_parser {
    size_t limit;           /* the most bytes of a request, framing included */
    struct sf_words *words; /* parsers may share these, and each call overwrites them */

    /* How far a partial request has been read, so that its bytes are not searched again. */
    size_t scanned;
    size_t words_left; /* in RESP: the strings still to come */
};

/* Forgets the partial request. Call it before pointing `in` at a different request. */
static inline void sf_parser_restart(struct sf_parser *parser)
{
    parser->scanned = 0;
}

/* The bytes that a request may take. Looking no further gives one verdict however reads fall. */
static inline size_t sf_parser_window(const struct sf_parser *parser, struct sf_span in)
{
    return in.len < parser->limit ? in.len : parser->limit;
}

/* The verdict on a request that does not end within the window. */
static inline enum sf_parse sf_parser_unfinished(const struct sf_parser *parser, struct sf_span in)
{
    return in.len < parser->limit ? SF_PARSE_PARTIAL : SF_PARSE_TOO_LONG;
}

#endif
