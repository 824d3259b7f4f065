/* The two passes over every byte of a list, built for each instruction set (masks.h): the bodies of
 * sf_lines_take and sf_text_kind_of. */
#ifndef SF_INPUT_BLOCKS_KERNEL_H
#define SF_INPUT_BLOCKS_KERNEL_H

#include "common/base/masks.h"
#include "common/list/input/blocks.h"

enum sf_text_kind sf_check_utf8_avx2(struct sf_span text);
size_t sf_cut_lines_avx2(struct sf_span *text, struct sf_span *lines, size_t max);

/* ---- Lines ---- */

SF_INLINE sf_bytes sf_bytes_line_end(sf_bytes bytes)
{
    return (bytes == '\n') | (bytes == '\r');
}

static inline size_t sf_cut_lines(struct sf_span *text, struct sf_span *lines, size_t max)
{
    const struct sf_span all = *text;
    const char *start = all.ptr, *limit = all.ptr + all.len;
    size_t count = 0;

    for (size_t at = 0; at < all.len; at += SF_MASK_BYTES) {
        char padded[SF_MASK_BYTES];
        uint64_t ends = sf_mask_of(sf_mask_input(all, at, padded), sf_bytes_line_end);
        for (; ends != 0; ends &= ends - 1) { /* each step clears the lowest bit */
            const char *end = all.ptr + at + sf_lowest_bit(ends);
            if (end < start)
                continue; /* the LF of a CRLF */
            lines[count++] = (struct sf_span){start, (size_t)(end - start)};
            start = end + 1;
            if (*end == '\r' && start < limit && *start == '\n')
                start++;
            if (count == max) {
                sf_span_take(text, (size_t)(start - all.ptr));
                return count;
            }
        }
    }
    if (start < limit)
        lines[count++] = (struct sf_span){start, (size_t)(limit - start)};
    sf_span_take(text, all.len);
    return count;
}

/* ---- UTF-8 ---- */

/* From 0x80 up to but not including `bound`. */
SF_INLINE sf_bytes sf_bytes_high_below(sf_bytes bytes, uint8_t bound)
{
    return bytes < (int8_t)bound;
}

SF_INLINE sf_bytes sf_bytes_are(sf_bytes bytes, uint8_t byte)
{
    return bytes == (int8_t)byte;
}

/* The bytes that lead a character of `length` bytes or more: so many of their top bits are set. */
SF_INLINE sf_bytes sf_bytes_lead(sf_bytes bytes, unsigned length)
{
    int8_t top = (int8_t)(0xff00 >> length);
    return (bytes & top) == top;
}

/* As sf_is_control. */
SF_INLINE sf_bytes sf_bytes_control(sf_bytes bytes)
{
    return (sf_bytes_within(bytes, 0, 0x1f) ^
            (sf_bytes_within(bytes, '\t', '\n') | (bytes == '\r'))) |
           (bytes == 0x7f);
}

/* Where a character of three or four bytes is overlong, a surrogate or over U+10FFFF. */
SF_INLINE sf_bytes sf_bytes_out_of_range(sf_bytes previous, sf_bytes bytes)
{
    sf_bytes below_a0 = sf_bytes_high_below(bytes, 0xa0),
             below_90 = sf_bytes_high_below(bytes, 0x90);
    sf_bytes overlong =
        (sf_bytes_are(previous, 0xe0) & below_a0) | (sf_bytes_are(previous, 0xf0) & below_90);
    sf_bytes surrogate = sf_bytes_are(previous, 0xed) & ~below_a0;
    sf_bytes too_high =
        (sf_bytes_are(previous, 0xf4) & ~below_90) | sf_bytes_within(bytes, 0xf5, 0xff);
    return overlong | surrogate | too_high;
}

/* The bytes from `at` on that cannot follow the three before them. */
SF_INLINE sf_bytes sf_bytes_flawed(const char *at)
{
    sf_bytes bytes = sf_bytes_load(at), previous = sf_bytes_load(at - 1);
    sf_bytes flawed = sf_bytes_control(bytes) | sf_bytes_within(bytes, 0xc0, 0xc1);
    sf_bytes is_due = sf_bytes_lead(previous, 2); /* a continuation byte */
    if (sf_bytes_mask(sf_bytes_lead(bytes, 3) | sf_bytes_lead(sf_bytes_load(at - 3), 3)) != 0) {
        is_due |= sf_bytes_lead(sf_bytes_load(at - 2), 3) | sf_bytes_lead(sf_bytes_load(at - 3), 4);
        flawed |= sf_bytes_out_of_range(previous, bytes);
    }
    return flawed | (is_due ^ sf_bytes_high_below(bytes, 0xc0)); /* one is missing, or stray */
}

static inline enum sf_text_kind sf_check_utf8(struct sf_span text)
{
    enum { LOOK_BACK = 3 };
    sf_bytes flawed = {0}, seen = {0};
    /* The text's start and its end are read from a copy, between spaces. At least one of those is
     * read, which exposes a truncated last character. */
    for (size_t at = 0; at <= text.len;) {
        char padded[LOOK_BACK + SF_BYTES_WIDTH];
        size_t back = at == 0 ? 0 : LOOK_BACK;
        memset(padded, ' ', sizeof padded);
        memcpy(padded + LOOK_BACK - back, text.ptr + at - back,
               back + SF_MIN(text.len - at, SF_BYTES_WIDTH));
        flawed |= sf_bytes_flawed(padded + LOOK_BACK);
        seen |= sf_bytes_load(padded + LOOK_BACK);
        for (at += SF_BYTES_WIDTH; at + SF_BYTES_WIDTH <= text.len; at += SF_BYTES_WIDTH) {
            flawed |= sf_bytes_flawed(text.ptr + at);
            seen |= sf_bytes_load(text.ptr + at);
        }
    }
    if (sf_bytes_mask(flawed) != 0)
        return SF_TEXT_FLAWED;
    return sf_bytes_mask(seen) != 0 ? SF_TEXT_UTF8 : SF_TEXT_ASCII;
}

#endif
