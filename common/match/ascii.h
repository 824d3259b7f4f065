/* Classes of ASCII characters, whatever the locale. */
#ifndef SF_MATCH_ASCII_H
#define SF_MATCH_ASCII_H

#include "common/base/bytes.h"
#include "common/base/span.h"

static inline bool sf_is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static inline bool sf_is_letter(char c)
{
    return (c | 0x20) >= 'a' && (c | 0x20) <= 'z'; /* setting 0x20 turns A-Z into a-z */
}

static inline char sf_to_lower(char c)
{
    return (char)(c >= 'A' && c <= 'Z' ? c | 0x20 : c);
}

/* -1 if it is no hexadecimal digit. */
static inline int sf_hex_value(char c)
{
    if (sf_is_digit(c))
        return c - '0';
    return (c | 0x20) >= 'a' && (c | 0x20) <= 'f' ? (c | 0x20) - 'a' + 10 : -1;
}

/* If *text starts with %XX, takes that off and gives the byte. */
static inline bool sf_take_escape(struct sf_span *text, char *byte)
{
    const char *at = text->ptr;
    if (text->len < 3 || at[0] != '%' || sf_hex_value(at[1]) < 0 || sf_hex_value(at[2]) < 0)
        return false;
    *byte = (char)(sf_hex_value(at[1]) * 16 + sf_hex_value(at[2]));
    sf_span_take(text, 3);
    return true;
}

/* ---- Eight bytes at once, in the compiler's portable vectors ---- */

/* A test gives 0xff for each byte that passes. As a uint64_t, the first byte is the lowest. */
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

/* Digits, and the letters from a to `last`; with `fold` at 0x20, in either case. */
SF_INLINE sf_eight sf_eight_alphanumeric(sf_eight bytes, uint8_t last, uint8_t fold)
{
    return sf_eight_within(bytes | fold, 'a', last) | sf_eight_within(bytes, '0', '9');
}

SF_INLINE sf_eight sf_eight_lower(sf_eight bytes)
{
    return bytes | (sf_eight_within(bytes, 'A', 'Z') & 0x20);
}

/* A bit for each byte that passed a test: the product gathers them in its top byte. */
SF_INLINE uint64_t sf_eight_bits(sf_eight test)
{
    return (uint64_t)(test & 1) * UINT64_C(0x0102040810204080) >> 56;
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

SF_INLINE bool sf_is_alphanumeric_to(struct sf_span text, uint8_t last, uint8_t fold)
{
    sf_eight others = {0};
    for (size_t at = 0; at < text.len; at += 8)
        others |= ~sf_eight_alphanumeric(text.len >= 8
                                             ? sf_eight_load(text.ptr + SF_MIN(at, text.len - 8))
                                             : sf_eight_at(text, 0, 'a'),
                                         last, fold);
    return (uint64_t)others == 0;
}

enum { SF_DIGEST_MIN = 32, SF_DIGEST_MAX = 128 };

static inline bool sf_is_digest(struct sf_span text)
{
    return text.len >= SF_DIGEST_MIN && text.len <= SF_DIGEST_MAX &&
           sf_is_alphanumeric_to(text, 'f', 0x20);
}

#endif
