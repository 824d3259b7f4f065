/* The one reader of host names in ASCII. It is inlined where a name is normalised (hostname.c), and
 * where a lookup lists its parents (kinds/host.c). */
#ifndef SF_MATCH_PLAIN_HOST_H
#define SF_MATCH_PLAIN_HOST_H

#include "common/match/ascii.h"

enum { SF_PLAIN_HOST_ROOM = SF_MASK_BYTES, SF_PLAIN_LABELS_MAX = SF_PLAIN_HOST_ROOM / 2 };

struct sf_plain_host {
    size_t len;        /* 0 if there is none */
    uint64_t dots;     /* a mask */
    bool has_capitals; /* or the bytes that follow it have */
};

struct sf_name_masks {
    uint64_t in_labels, dots;
    sf_bytes capitals;
};

SF_INLINE void sf_name_masks_add(struct sf_name_masks *name, sf_bytes bytes, size_t at, char *room)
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

/* Reads the name that the text starts with, if none of its labels is empty, and copies it to `room`
 * in lower case. It may write all SF_PLAIN_HOST_ROOM bytes there. Of a name that long or longer, it
 * reads only the labels that end before that. */
SF_INLINE struct sf_plain_host sf_plain_host_at(struct sf_span text, char *restrict room)
{
    typedef uint64_t two_words __attribute__((vector_size(16)));
    struct sf_name_masks name = {0};
    if (text.len < SF_BYTES_WIDTH) {
        uint64_t second = text.len > 8 ? (uint64_t)sf_eight_at(text, 8, 0) : 0;
        sf_name_masks_add(&name, (sf_bytes)(two_words){(uint64_t)sf_eight_at(text, 0, 0), second},
                          0, room);
    } else {
#pragma GCC unroll 4
        for (size_t step = 0; step < SF_PLAIN_HOST_ROOM; step += SF_BYTES_WIDTH) {
            size_t at = SF_MIN(step, text.len - SF_BYTES_WIDTH); /* the last loads overlap */
            sf_name_masks_add(&name, sf_bytes_load(text.ptr + at), at, room);
            if (step == SF_BYTES_WIDTH &&
                SF_LIKELY((uint32_t)(name.in_labels | name.dots) != UINT32_MAX))
                break; /* it has ended within 32 bytes, as most do */
        }
    }

    uint64_t others = ~(name.in_labels | name.dots), end = others & -others;
    if (SF_UNLIKELY(end == 0))
        end = UINT64_C(1) << 63 >> __builtin_clzll(name.dots | 1); /* the last dot */
    uint64_t dots = name.dots & (end - 1), starts = dots << 1 | 1;
    if ((starts & (dots | end)) != 0)
        return (struct sf_plain_host){0};
    return (struct sf_plain_host){sf_lowest_bit(end), dots, sf_bytes_mask(name.capitals) != 0};
}

#endif
