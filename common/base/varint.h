/* Numbers in seven bits a byte, lowest first, with the top bit set in all bytes but the last. */
#ifndef SF_BASE_VARINT_H
#define SF_BASE_VARINT_H

#include "common/base/buffer.h"
#include "common/base/bytes.h"

enum { SF_VARINT_MAX = 10 };

/* Returns its end. */
static inline char *sf_varint_put(char *at, uint64_t number)
{
    for (; number >= 0x80; number >>= 7)
        *at++ = (char)(number | 0x80);
    *at++ = (char)number;
    return at;
}

static inline void sf_varint_add(struct sf_buffer *out, uint64_t number)
{
    char *at = sf_buffer_room(out, SF_VARINT_MAX);
    if (at != NULL)
        out->len += (size_t)(sf_varint_put(at, number) - at);
}

static inline bool sf_varint_take(struct sf_span *bytes, uint64_t *number)
{
    *number = 0;
    for (unsigned shift = 0; shift < 64 && bytes->len > 0; shift += 7) {
        uint8_t byte = (uint8_t)*sf_span_take(bytes, 1).ptr;
        *number |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return true;
    }
    return false;
}

#endif
