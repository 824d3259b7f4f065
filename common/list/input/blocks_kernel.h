/* The two passes over every byte of a list: checking its UTF-8 and finding its line ends. */
#ifndef SF_INPUT_SCANNER_H
#define SF_INPUT_SCANNER_H

#include "common/base/span.h"
#include "common/base/util.h"

enum sf_text_kind {
    SF_TEXT_ASCII,
    SF_TEXT_UTF8,
    SF_TEXT_FLAWED /* broken UTF-8, or an ASCII control character other than tab, LF and CR */
};

struct sf_scanner {
    enum sf_text_kind (*check)(struct sf_span text);
    /* Takes up to `max` lines off *text, at least one if it is not empty, and returns how many.
     * A line ends at LF, CRLF, CR or the end of the text. */
    size_t (*cut)(struct sf_span *text, struct sf_span *lines, size_t max);
};

extern const struct sf_scanner sf_scanner_portable, sf_scanner_avx2;

/* The one for sf_simd_level(). */
const struct sf_scanner *sf_scanner_choose(void);

static inline bool sf_is_control(char c)
{
    return ((unsigned char)c < ' ' && c != '\t' && c != '\n' && c != '\r') || c == 0x7f;
}

enum { SF_SCAN_STRIDE = 64 };

/* The body of each `cut`. `find_ends` gives a bit for each CR or LF in SF_SCAN_STRIDE bytes. */
SF_INLINE size_t sf_scanner_cut_with(uint64_t (*find_ends)(const char *), struct sf_span *text,
                                     struct sf_span *lines, size_t max)
{
    const char *start = text->ptr, *limit = text->ptr + text->len;
    size_t count = 0;

    for (size_t at = 0; at < text->len; at += SF_SCAN_STRIDE) {
        const char *stride = text->ptr + at;
        uint64_t ends;
        if (SF_LIKELY(limit - stride >= SF_SCAN_STRIDE)) {
            ends = find_ends(stride);
        } else {
            char padded[SF_SCAN_STRIDE] = {0};
            ends = find_ends(memcpy(padded, stride, (size_t)(limit - stride)));
        }
        for (; ends != 0; ends &= ends - 1) { /* each step clears the lowest bit */
            const char *end = stride + __builtin_ctzll(ends);
            if (end < start)
                continue; /* the LF of a CRLF */
            lines[count++] = (struct sf_span){start, (size_t)(end - start)};
            start = end + 1;
            if (*end == '\r' && start < limit && *start == '\n')
                start++;
            if (count == max) {
                sf_span_take(text, (size_t)(start - text->ptr));
                return count;
            }
        }
    }
    if (start < limit)
        lines[count++] = (struct sf_span){start, (size_t)(limit - start)};
    sf_span_take(text, text->len);
    return count;
}

#endif
