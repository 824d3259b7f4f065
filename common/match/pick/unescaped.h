/* A stretch of a text, freed of what logs and reports put around addresses: the escapes of JSON, C
 * and rsyslog, the label lengths of Windows' DNS log, "&amp;", a terminal's colours, and defanging
 * (path.h). Each byte knows its place in the text. */
#ifndef SF_PICK_UNESCAPED_H
#define SF_PICK_UNESCAPED_H

#include "common/base/span.h"

enum { SF_UNESCAPED_MAX = 24 << 10, SF_UNESCAPED_PADDING = 16 };

struct sf_unescaped {
    const char *source; /* where it starts in the text */
    size_t length;
    size_t reread; /* as in struct sf_pick_cursor */
    bool cut;      /* it ends within a word, since no blank came in time */
    char bytes[SF_UNESCAPED_MAX + SF_UNESCAPED_PADDING]; /* zeros follow them */
    /* The offset of each from `source`, and then that of the end. */
    uint16_t origins[SF_UNESCAPED_MAX + SF_UNESCAPED_PADDING];
};

/* Reads `text` from `start` on: up to the first blank after `least` bytes, but SF_UNESCAPED_MAX at
 * most. */
void sf_unescaped_read(struct sf_unescaped *unescaped, struct sf_span text, size_t start,
                       size_t least);

/* Undoes the %XX escapes from `from` up to `to`. The result ends at `to`; returns its start. */
size_t sf_unescaped_decode(struct sf_unescaped *unescaped, size_t from, size_t to);

static inline struct sf_span sf_unescaped_span(const struct sf_unescaped *unescaped, size_t from,
                                               size_t to)
{
    return (struct sf_span){unescaped->bytes + from, to - from};
}

/* The same bytes as the text has them. */
static inline struct sf_span sf_unescaped_written(const struct sf_unescaped *unescaped, size_t from,
                                                  size_t to)
{
    return (struct sf_span){unescaped->source + unescaped->origins[from],
                            (size_t)(unescaped->origins[to] - unescaped->origins[from])};
}

#endif
