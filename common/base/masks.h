/* Tests many bytes at once, in the compiler's portable vectors. A test sets all the bits of each
 * byte that passes. A mask has a bit for each byte, with the first byte's lowest.
 *
 * Where lengths cannot be predicted, a loop reads the edges of its words or lines off a mask rather
 * than branch on each byte. Such a loop is written once, in a NAME_kernel.h. NAME.c compiles it for
 * any processor, NAME_avx2.c does so again with SF_MASKS_AVX2 defined, and SF_SIMD_CHOOSE picks. */
#ifndef SF_BASE_MASKS_H
#define SF_BASE_MASKS_H

#include "common/base/bytes.h"
#include "common/base/span.h"

#if defined(SF_MASKS_AVX2)
#include <immintrin.h>
#elif defined(__SSE2__)
#include <emmintrin.h>
#endif

/* ---- Eight bytes, for keywords and other short texts ---- */

/* As a uint64_t, the first byte is the lowest. */
typedef uint8_t sf_eight __attribute__((vector_size(8)));

SF_INLINE sf_eight sf_eight_load(const char *bytes)
{
    return (sf_eight)sf_load64(bytes);
}

/* The bytes from `at` on, which is within the text or 0, with `padding` for those past the end. The
 * last load overlaps the one before, so that few branches depend on the length. */
SF_INLINE sf_eight sf_eight_at(struct sf_span text, size_t at, char padding)
{
    uint64_t padded = UINT64_C(0x0101010101010101) * (uint8_t)padding, word = 0;
    if (SF_LIKELY(text.len >= 8)) {
        size_t from = SF_MIN(at, text.len - 8);
        return (sf_eight)(((sf_load64(text.ptr + from) ^ padded) >> 8 * (at - from)) ^ padded);
    }
    sf_span_take(&text, at);
    if (text.len >= 4)
        word = sf_load32(text.ptr) | (uint64_t)sf_load32(text.ptr + text.len - 4)
                                         << 8 * (text.len - 4);
    for (size_t i = 0; text.len < 4 && i < text.len; i++)
        word |= (uint64_t)(uint8_t)text.ptr[i] << 8 * i;
    return (sf_eight)(word | padded << 8 * text.len);
}

SF_INLINE sf_eight sf_eight_is(sf_eight bytes, uint8_t byte)
{
    return (sf_eight)(bytes == byte);
}

SF_INLINE sf_eight sf_eight_within(sf_eight bytes, uint8_t first, uint8_t last)
{
    return (sf_eight)(bytes - first <= (uint8_t)(last - first));
}

/* How many bytes come before the first that passed a test. */
SF_INLINE size_t sf_eight_before(sf_eight test)
{
    return (uint64_t)test != 0 ? (size_t)__builtin_ctzll((uint64_t)test) / 8 : 8;
}

/* For short texts, where a call of memchr would cost more than the search. */
SF_INLINE bool sf_has_either(struct sf_span text, uint8_t one, uint8_t other)
{
    sf_eight any = {0};
    for (size_t at = 0; at < text.len; at += 8)
        any |= sf_eight_is(sf_eight_at(text, at, 0), one) |
               sf_eight_is(sf_eight_at(text, at, 0), other);
    return (uint64_t)any != 0;
}

/* ---- As many as a register holds ---- */

#ifdef SF_MASKS_AVX2
enum { SF_BYTES_WIDTH = 32 };
#else
enum { SF_BYTES_WIDTH = 16 };
#endif

/* Signed, so the bytes that are not ASCII are the lowest. Test them with ==, < and >. */
typedef int8_t sf_bytes __attribute__((vector_size(SF_BYTES_WIDTH)));

SF_INLINE sf_bytes sf_bytes_load(const char *at)
{
    sf_bytes bytes;
    memcpy(&bytes, at, sizeof bytes);
    return bytes;
}

/* The sum takes `first` to the least signed byte, so that one comparison checks both ends. */
SF_INLINE sf_bytes sf_bytes_within(sf_bytes bytes, uint8_t first, uint8_t last)
{
    typedef uint8_t wrapping __attribute__((vector_size(SF_BYTES_WIDTH)));
    return (sf_bytes)((wrapping)bytes + (uint8_t)(0x80 - first)) <
           (int8_t)(INT8_MIN + last - first + 1);
}

/* sf_bytes_mask, for a processor with no instruction for it. */
SF_INLINE uint64_t sf_bytes_mask_portably(sf_bytes bytes)
{
    /* The product gathers eight top bits in its highest byte. */
    const uint64_t tops = UINT64_C(0x8080808080808080), gather = UINT64_C(0x0002040810204081);
    uint64_t mask = 0;
    for (unsigned at = 0; at < sizeof bytes; at += 8)
        mask |= (sf_load64((const char *)&bytes + at) & tops) * gather >> 56 << at;
    return mask;
}

/* The top bit of each byte: of a test, those that passed; of a text, those that are not ASCII. */
SF_INLINE uint64_t sf_bytes_mask(sf_bytes bytes)
{
#if defined(SF_MASKS_AVX2)
    return (uint32_t)_mm256_movemask_epi8((__m256i)bytes);
#elif defined(__SSE2__)
    return (uint32_t)_mm_movemask_epi8((__m128i)bytes);
#else
    return sf_bytes_mask_portably(bytes);
#endif
}

/* ---- As many as a mask holds ---- */

enum { SF_MASK_BYTES = 64 };

/* The SF_MASK_BYTES from `at` on. If the text ends among them, they are a copy in `padded`, filled
 * up with spaces. */
SF_INLINE const char *sf_mask_input(struct sf_span text, size_t at, char padded[SF_MASK_BYTES])
{
    if (SF_LIKELY(text.len - at >= SF_MASK_BYTES))
        return text.ptr + at;
    memset(padded, ' ', SF_MASK_BYTES);
    return memcpy(padded, text.ptr + at, text.len - at);
}

SF_INLINE uint64_t sf_mask_of(const char input[SF_MASK_BYTES], sf_bytes (*test)(sf_bytes))
{
    uint64_t mask = 0;
#pragma GCC unroll 4
    for (unsigned at = 0; at < SF_MASK_BYTES; at += SF_BYTES_WIDTH)
        mask |= sf_bytes_mask(test(sf_bytes_load(input + at))) << at;
    return mask;
}

#endif
