/* A growable byte buffer. Start with {0}.
 *
 * A failed allocation sets `failed` and drops that write, so a caller can write freely and check
 * once, at the end. */
#ifndef SF_BASE_BUFFER_H
#define SF_BASE_BUFFER_H

#include "common/base/span.h"

#include <stdarg.h>

struct sf_buffer {
    char *data;
    size_t len;
    size_t cap;
    bool failed;
};

/* Frees the bytes and leaves the buffer as new. */
void sf_buffer_free(struct sf_buffer *buffer);
/* The slow path of sf_buffer_room. */
bool sf_buffer_grow(struct sf_buffer *buffer, size_t extra);

/* Room for `extra` more bytes, or NULL. The caller adds what it wrote there to `len`. */
static inline char *sf_buffer_room(struct sf_buffer *buffer, size_t extra)
{
    if (SF_UNLIKELY(buffer->cap - buffer->len <= extra) && !sf_buffer_grow(buffer, extra))
        return NULL;
    return buffer->data + buffer->len;
}

static inline void sf_buffer_add(struct sf_buffer *buffer, const void *bytes, size_t length)
{
    char *room = length > 0 ? sf_buffer_room(buffer, length) : NULL;
    if (room != NULL) {
        memcpy(room, bytes, length);
        buffer->len += length;
    }
}

static inline void sf_buffer_text(struct sf_buffer *buffer, const char *text)
{
    sf_buffer_add(buffer, text, strlen(text));
}

static inline struct sf_span sf_buffer_span(const struct sf_buffer *buffer)
{
    return (struct sf_span){buffer->data != NULL ? buffer->data : "", buffer->len};
}

void sf_buffer_printf(struct sf_buffer *buffer, const char *format, ...) SF_PRINTF(2, 3);
void sf_buffer_vprintf(struct sf_buffer *buffer, const char *format, va_list args) SF_PRINTF(2, 0);
/* Appends untrusted text, with \xNN for each byte that is not part of a printable character. */
void sf_buffer_printable(struct sf_buffer *buffer, struct sf_span text);
/* Removes the first `length` bytes. */
void sf_buffer_drop(struct sf_buffer *buffer, size_t length);

#endif
