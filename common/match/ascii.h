/* Classes of ASCII characters, whatever the locale. */
#ifndef SF_MATCH_ASCII_H
#define SF_MATCH_ASCII_H

#include "common/base/masks.h"

static inline bool sf_is_letter(char c)
{
    return (c | 0x20) >= 'a' && (c | 0x20) <= 'z'; /* setting 0x20 turns A-Z into a-z */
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

/* ---- Many bytes at once ---- */

/* Digits, and the letters from a to `last`; with `fold` at 0x20, in either case. */
SF_INLINE sf_eight sf_eight_alphanumeric(sf_eight bytes, uint8_t last, uint8_t fold)
{
    return sf_eight_within(bytes | fold, 'a', last) | sf_eight_within(bytes, '0', '9');
}

SF_INLINE sf_bytes sf_bytes_letter(sf_bytes bytes)
{
    return sf_bytes_within(bytes | 0x20, 'a', 'z');
}

SF_INLINE sf_bytes sf_bytes_alphanumeric(sf_bytes bytes)
{
    return sf_bytes_letter(bytes) | sf_bytes_within(bytes, '0', '9');
}

SF_INLINE sf_bytes sf_bytes_high(sf_bytes bytes)
{
    return bytes < 0;
}

/* Does every byte pass sf_eight_alphanumeric? */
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

/* Hexadecimal, and as long as the digests from MD5 to SHA-512. */
static inline bool sf_is_digest(struct sf_span text)
{
    return text.len >= SF_DIGEST_MIN && text.len <= SF_DIGEST_MAX &&
           sf_is_alphanumeric_to(text, 'f', 0x20);
}

#endif
