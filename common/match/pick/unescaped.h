/* A passage of a text, with the disguises that logs and reports put on addresses taken off: the
 * escapes of JSON, C and rsyslog, the label lengths of Windows' DNS log, "&amp;", a terminal's
 * colours, and defanging. Each byte knows its place in the text. */
#ifndef SF_PICK_PASSAGE_H
#define SF_PICK_PASSAGE_H

#include "common/base/span.h"

enum { SF_PASSAGE_MAX = 24 << 10, SF_PASSAGE_PADDING = 16 };

struct sf_passage {
    const char *source;
    size_t length;
    size_t reread; /* as in the cursor */
    bool cut;      /* it ends within a word, since no blank came in time */
    char bytes[SF_PASSAGE_MAX + SF_PASSAGE_PADDING]; /* zeros follow them */
    uint16_t
        origins[SF_PASSAGE_MAX + SF_PASSAGE_PADDING]; /* offsets from `source`, and then the end */
};

/* Reads `text` from `start` on: up to the first blank after `least` bytes, but SF_PASSAGE_MAX at
 * most. */
void sf_passage_read(struct sf_passage *passage, struct sf_span text, size_t start, size_t least);

/* Undoes the %XX escapes from `from` up to `to`. The result ends at `to`; returns its start. */
size_t sf_passage_unescape(struct sf_passage *passage, size_t from, size_t to);

static inline struct sf_span sf_passage_span(const struct sf_passage *passage, size_t from,
                                             size_t to)
{
    return (struct sf_span){passage->bytes + from, to - from};
}

/* The same bytes as the text has them. */
static inline struct sf_span sf_passage_written(const struct sf_passage *passage, size_t from,
                                                size_t to)
{
    return (struct sf_span){passage->source + passage->origins[from],
                            (size_t)(passage->origins[to] - passage->origins[from])};
}

#endif
