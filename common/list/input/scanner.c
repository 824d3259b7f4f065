/* The portable scanner, a word at a time. */
#include "common/list/input/blocks_kernel.h"

#include "common/base/bytes.h"
#include "common/base/simd.h"

#include <utf8proc.h>

#define ONES UINT64_C(0x0101010101010101)
#define TOPS (ONES * 0x80)

/* Sets the top bit of each byte below `bound`. Adding 0x80 - bound carries there in all others. */
SF_INLINE uint64_t bytes_below(uint64_t word, unsigned bound)
{
    return ~(((word & ~TOPS) + ONES * (0x80 - bound)) | word) & TOPS;
}

SF_INLINE uint64_t bytes_equal(uint64_t word, unsigned byte)
{
    return bytes_below(word ^ ONES * byte, 1); /* the XOR turns an equal byte into 0 */
}

SF_INLINE uint64_t line_ends(uint64_t word)
{
    return bytes_equal(word, '\n') | bytes_equal(word, '\r');
}

SF_INLINE uint64_t controls(uint64_t word)
{
    uint64_t allowed = line_ends(word) | bytes_equal(word, '\t');
    return (bytes_below(word, ' ') & ~allowed) | bytes_equal(word, 0x7f);
}

/* The length, 7 or 8, of the whole characters in `word` if all are valid text of one or two bytes;
 * otherwise 0. That covers the Latin, Greek, Cyrillic, Hebrew and Arabic scripts. */
SF_INLINE size_t short_characters(uint64_t word)
{
    uint64_t leads = word & word << 1 & TOPS;            /* 11xxxxxx */
    uint64_t tails = word & TOPS & ~leads;               /* 10xxxxxx: must follow each lead */
    uint64_t longer = leads & word << 2;                 /* 111xxxxx */
    uint64_t overlong = bytes_equal(word & ~ONES, 0xc0); /* 0xc0 or 0xc1 */
    if ((controls(word) | longer | overlong | (tails ^ leads << 8)) != 0)
        return 0;
    return 8 - (size_t)(leads >> 63); /* a lead in the last byte waits for the next word */
}

static enum sf_text_kind check_text(struct sf_span text)
{
    uint64_t seen = 0;
    while (text.len > 0) {
        uint64_t word = text.len >= 8 ? sf_load64(text.ptr) : 0;
        size_t length = short_characters(word);
        if (length == 0) {
            utf8proc_int32_t code = 0;
            utf8proc_ssize_t result = utf8proc_iterate((const utf8proc_uint8_t *)text.ptr,
                                                       (utf8proc_ssize_t)text.len, &code);
            if (result <= 0 || sf_is_control(text.ptr[0]))
                return SF_TEXT_FLAWED;
            length = (size_t)result;
            word = (unsigned char)text.ptr[0];
        }
        seen |= word;
        sf_span_take(&text, length);
    }
    return (seen & TOPS) != 0 ? SF_TEXT_UTF8 : SF_TEXT_ASCII;
}

static inline uint64_t find_ends(const char *stride)
{
    uint64_t ends = 0;
    for (unsigned at = 0; at < SF_SCAN_STRIDE; at += 8) {
        /* A movemask: the product gathers the eight top bits in its highest byte. */
        uint64_t gathered = line_ends(sf_load64(stride + at)) * UINT64_C(0x0002040810204081);
        ends |= gathered >> 56 << at;
    }
    return ends;
}

static size_t cut_lines(struct sf_span *text, struct sf_span *lines, size_t max)
{
    return sf_scanner_cut_with(find_ends, text, lines, max);
}

const struct sf_scanner sf_scanner_portable = {check_text, cut_lines};

const struct sf_scanner *sf_scanner_choose(void)
{
#ifdef __x86_64__
    if (sf_simd_level() >= SF_SIMD_AVX2)
        return &sf_scanner_avx2;
#endif
    return &sf_scanner_portable;
}
