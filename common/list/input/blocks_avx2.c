/* The scanner, 32 bytes at a time. */
#include "common/list/input/blocks_kernel.h"

#include <immintrin.h>

enum { WIDTH = 32, LOOK_BACK = 3 };

SF_INLINE __m256i load_vector(const char *at)
{
    return _mm256_loadu_si256((const void *)at);
}

SF_INLINE __m256i each(unsigned byte)
{
    return _mm256_set1_epi8((char)byte);
}

SF_INLINE __m256i equal(__m256i bytes, unsigned byte)
{
    return _mm256_cmpeq_epi8(bytes, each(byte));
}

/* Not zero in each byte that is above `byte`, since the subtraction saturates at 0. */
SF_INLINE __m256i excess(__m256i bytes, unsigned byte)
{
    return _mm256_subs_epu8(bytes, each(byte));
}

/* From 0x80 up to but not including `byte`: as signed numbers, these are the lowest. */
SF_INLINE __m256i high_below(__m256i bytes, unsigned byte)
{
    return _mm256_cmpgt_epi8(each(byte), bytes);
}

SF_INLINE __m256i line_ends_avx2(__m256i bytes)
{
    return equal(bytes, '\n') | equal(bytes, '\r');
}

SF_INLINE __m256i controls_avx2(__m256i bytes)
{
    /* Looked up by its low four bits, an allowed control character finds itself. */
    __m256i allowed = _mm256_broadcastsi128_si256(
        _mm_setr_epi8(-1, 0, 0, 0, 0, 0, 0, 0, 0, '\t', '\n', 0, 0, '\r', 0, 0));
    __m256i found = _mm256_cmpeq_epi8(_mm256_shuffle_epi8(allowed, bytes), bytes);
    return (equal(excess(bytes, 0x1f), 0) & ~found) | equal(bytes, 0x7f);
}

/* Not zero where a character of three or four bytes is overlong, a surrogate or over U+10FFFF. */
SF_INLINE __m256i out_of_range(__m256i previous, __m256i bytes)
{
    __m256i below_a0 = high_below(bytes, 0xa0), below_90 = high_below(bytes, 0x90);
    __m256i overlong = (equal(previous, 0xe0) & below_a0) | (equal(previous, 0xf0) & below_90);
    __m256i surrogate = equal(previous, 0xed) & ~below_a0;
    __m256i too_high = (equal(previous, 0xf4) & ~below_90) | excess(bytes, 0xf4);
    return overlong | surrogate | too_high;
}

/* Not zero in each byte that cannot follow the three before it. */
SF_INLINE __m256i flaws(const char *at)
{
    __m256i bytes = load_vector(at), previous = load_vector(at - 1);
    __m256i flawed = controls_avx2(bytes) | equal(bytes & each(0xfe), 0xc0);
    __m256i owed = excess(previous, 0xbf); /* not zero where a continuation byte is due */

    __m256i long_leads = excess(_mm256_max_epu8(bytes, load_vector(at - 3)), 0xdf);
    if (!_mm256_testz_si256(long_leads, long_leads)) {
        owed |= excess(load_vector(at - 2), 0xdf) | excess(load_vector(at - 3), 0xef);
        flawed |= out_of_range(previous, bytes);
    }
    /* Where "none is due" equals "this is a continuation byte", one is missing or stray. */
    return flawed | _mm256_cmpeq_epi8(equal(owed, 0), high_below(bytes, 0xc0));
}

static enum sf_text_kind check_text_avx2(struct sf_span text)
{
    __m256i flawed = each(0), seen = each(0);
    /* The loop reads at least one byte of padding, which exposes a truncated last character. */
    for (size_t at = 0; at <= text.len; at += WIDTH) {
        const char *bytes = text.ptr + at;
        char padded[LOOK_BACK + WIDTH];
        if (SF_UNLIKELY(at == 0 || text.len - at < WIDTH)) {
            size_t back = at == 0 ? 0 : LOOK_BACK;
            memset(padded, ' ', sizeof padded);
            memcpy(padded + LOOK_BACK - back, bytes - back, back + SF_MIN(text.len - at, WIDTH));
            bytes = padded + LOOK_BACK;
        }
        flawed |= flaws(bytes);
        seen |= load_vector(bytes);
    }
    if (!_mm256_testz_si256(flawed, flawed))
        return SF_TEXT_FLAWED;
    return _mm256_movemask_epi8(seen) != 0 ? SF_TEXT_UTF8 : SF_TEXT_ASCII;
}

static inline uint64_t find_ends_avx2(const char *stride)
{
    uint64_t low = (uint32_t)_mm256_movemask_epi8(line_ends_avx2(load_vector(stride)));
    uint64_t high = (uint32_t)_mm256_movemask_epi8(line_ends_avx2(load_vector(stride + WIDTH)));
    return high << WIDTH | low;
}

static size_t cut_lines_avx2(struct sf_span *text, struct sf_span *lines, size_t max)
{
    return sf_scanner_cut_with(find_ends_avx2, text, lines, max);
}

const struct sf_scanner sf_scanner_avx2 = {check_text_avx2, cut_lines_avx2};
