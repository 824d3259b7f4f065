/* Reads the usual host name in one pass, 16 bytes at a time: one in ASCII, of under 64
 * bytes, whose last label does not start with a digit. hostname.h reads these and all others. */
#ifndef SF_MATCH_PLAIN_HOST_H
#define SF_MATCH_PLAIN_HOST_H

#include "common/match/ascii.h"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

enum { SF_PLAIN_HOST_ROOM = 64, SF_PLAIN_LABELS_MAX = SF_PLAIN_HOST_ROOM / 2 };

struct sf_plain_host {
    size_t len;    /* 0 if there is none */
    uint64_t dots; /* a bit for each */
    bool has_capitals;
};

typedef int8_t sf_sixteen __attribute__((vector_size(16)));
typedef uint8_t sf_sixteen_unsigned __attribute__((vector_size(16)));
typedef uint64_t sf_two_words __attribute__((vector_size(16)));

/* A bit for each byte that passed a test. */
SF_INLINE uint64_t sf_sixteen_bits(sf_sixteen test)
{
#ifdef __SSE2__
    return (uint32_t)_mm_movemask_epi8((__m128i)test);
#else
    sf_two_words halves = (sf_two_words)test;
    return sf_eight_bits((sf_eight)halves[0]) | sf_eight_bits((sf_eight)halves[1]) << 8;
#endif
}

/* The sum takes `first` to the least signed byte, so that one comparison checks both ends. */
SF_INLINE sf_sixteen sf_sixteen_within(sf_sixteen bytes, uint8_t first, uint8_t last)
{
    return (sf_sixteen)((sf_sixteen_unsigned)bytes + (uint8_t)(0x80 - first)) <
           (int8_t)(INT8_MIN + last - first + 1);
}

struct sf_name_bytes {
    uint64_t in_labels, dots;
    sf_sixteen capitals;
};

SF_INLINE void sf_name_bytes_take(struct sf_name_bytes *name, sf_sixteen bytes, size_t at,
                                  char *room)
{
    sf_sixteen capitals = sf_sixteen_within(bytes, 'A', 'Z');
    bytes |= capitals & 0x20;
    memcpy(room + at, &bytes, sizeof bytes);
    name->capitals |= capitals;
    name->dots |= sf_sixteen_bits(bytes == '.') << at;
    name->in_labels |=
        sf_sixteen_bits(sf_sixteen_within(bytes, 'a', 'z') | sf_sixteen_within(bytes, '0', '9') |
                        (bytes == '-') | (bytes == '_'))
        << at;
}

/* Takes as much of the text's start as could be a name, and copies it to `room` in lower case. It
 * may write all SF_PLAIN_HOST_ROOM bytes there. `has_capitals` may be of the bytes that follow. */
SF_INLINE struct sf_plain_host sf_plain_host_at(struct sf_span text, char *restrict room)
{
    struct sf_name_bytes name = {0};
    sf_sixteen bytes;
    if (text.len < sizeof bytes) {
        uint64_t second = text.len > 8 ? (uint64_t)sf_eight_at(text, 8, 0) : 0;
        bytes = (sf_sixteen)(sf_two_words){(uint64_t)sf_eight_at(text, 0, 0), second};
        sf_name_bytes_take(&name, bytes, 0, room);
    } else {
#pragma GCC unroll 4
        for (size_t step = 0; step < SF_PLAIN_HOST_ROOM; step += sizeof bytes) {
            size_t at = SF_MIN(step, text.len - sizeof bytes); /* the last loads overlap */
            memcpy(&bytes, text.ptr + at, sizeof bytes);
            sf_name_bytes_take(&name, bytes, at, room);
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
                                  sf_sixteen_bits(name.capitals) != 0};
}

#endif
