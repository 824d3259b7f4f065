#include "common/base/buffer.h"

#include "common/base/alloc.h"

#include <stdio.h>

void sf_buffer_free(struct sf_buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct sf_buffer){0};
}

bool sf_buffer_grow(struct sf_buffer *buffer, size_t extra)
{
    char *data = NULL;
    if (extra < SIZE_MAX - buffer->len)
        data = sf_grow(buffer->data, &buffer->cap, SF_MAX(buffer->len + extra + 1, 64), 1);
    if (data == NULL)
        buffer->failed = true;
    else
        buffer->data = data;
    return data != NULL;
}

void sf_buffer_vprintf(struct sf_buffer *buffer, const char *format, va_list args)
{
    va_list again;
    va_copy(again, args);
    int length = vsnprintf(NULL, 0, format, args);
    char *room = length >= 0 ? sf_buffer_room(buffer, (size_t)length + 1) : NULL;
    if (room != NULL)
        buffer->len += (size_t)vsnprintf(room, (size_t)length + 1, format, again);
    else
        buffer->failed = true;
    va_end(again);
}

void sf_buffer_printf(struct sf_buffer *buffer, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    sf_buffer_vprintf(buffer, format, args);
    va_end(args);
}

void sf_buffer_printable(struct sf_buffer *buffer, struct sf_span text)
{
    while (text.len > 0) {
        size_t length = sf_printable_length(text);
        if (length > 0)
            sf_buffer_add(buffer, sf_span_take(&text, length).ptr, length);
        else
            sf_buffer_printf(buffer, "\\x%02x", (unsigned char)*sf_span_take(&text, 1).ptr);
    }
}

void sf_buffer_drop(struct sf_buffer *buffer, size_t length)
{
    buffer->len -= length;
    if (length > 0 && buffer->len > 0)
        memmove(buffer->data, buffer->data + length, buffer->len);
}
