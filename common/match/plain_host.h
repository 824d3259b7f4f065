/* Reads the usual host name in one pass, 16 bytes at a time: one in ASCII, of under 64
 * bytes, whose last label does not start with a digit. hostname.h reads these and all others. */
#ifndef SF_MATCH_PLAIN_HOST_H
#define SF_MATCH_PLAIN_HOST_H

#include "common/match/ascii.h"

enum { SF_PLAIN_HOST_ROOM = 64, SF_PLAIN_LABELS_MAX = SF_PLAIN_HOST_ROOM / 2 };

struct sf_plain_host {
    size_t len;    /* 0 if there is none */
    uint64_t dots; /* a bit for each */
    bool has_capitals;
};

struct sf_name_bytes {
    uint64_t in_labels, dots;
    sf_bytes capitals;
};

SF_INLINE void sf_name_bytes_take(struct sf_name_bytes *name, sf_bytes bytes, size_t at, char *room)
{
    sf_bytes capitals = sf_bytes_within(bytes, 'A', 'Z');
    bytes |= capitals & 0x20;
    memcpy(room + at, &bytes, sizeof bytes);
    name->capitals |= capitals;
    name->dots |= sf_bytes_mask(bytes == '.') << at;
    name->in_labels |=
        sf_bytes_mask(sf_bytes_within(bytes, 'a', 'z') | sf_bytes_within(bytes, '0', '9') |
                      (bytes == '-') | (bytes == '_'))
        << at;
}

/* Takes as much of the text's start as could be a name, and copies it to `room` in lower case. It
 * may write all SF_PLAIN_HOST_ROOM bytes there. `has_capitals` may be of the bytes that follow. */
SF_INLINE struct sf_plain_host sf_plain_host_at(struct sf_span text, char *restrict room)
{
    typedef uint64_t two_words __attribute__((vector_size(16)));
    struct sf_name_bytes name = {0};
    sf_bytes bytes;
    if (text.len < sizeof bytes) {
        uint64_t second = text.len > 8 ? (uint64_t)sf_eight_at(text, 8, 0) : 0;
        bytes = (sf_bytes)(two_words){(uint64_t)sf_eight_at(text, 0, 0), second};
        sf_name_bytes_take(&name, bytes, 0, room);
    } else {
#pragma GCC unroll 4
        for (size_t step = 0; step < SF_PLAIN_HOST_ROOM; step += sizeof bytes) {
            size_t at = SF_MIN(step, text.len - sizeof bytes); /* the last loads overlap */
            sf_name_bytes_take(&name, sf_bytes_load(text.ptr + at), at, room);
            if (step == sizeof bytes &&
                SF_LIKELY((uint32_t)(name.in_labels | name.dots) != UINT32_MAX))
                break; /* it has ended within 32 bytes, as most do */
        }
    }

    uint64_t others = ~(name.in_labels | name.dots), end = others & -others;
    uint64_t dots = name.dots & (end - 1), starts = dots << 1 | 1;
    if (end == 0 || (starts & (dots | end)) != 0 || sf_is_digit(room[sf_bit_width(starts) - 1]))
        return (struct sf_plain_host){0};
    return (struct sf_plain_host){(size_t)__builtin_ctzll(end), dots,
                                  sf_bytes_mask(name.capitals) != 0};
}

#endif
