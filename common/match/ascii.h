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

/* -1 if it is no hexadecimal digit. */
static inline int sf_hex_value(char c)
{
    if (sf_is_digit(c))
        return c - '0';
    return (c | 0x20) >= 'a' && (c | 0x20) <= 'f' ? (c | 0x20) - 'a' + 10 : -1;
}

enum { SF_DIGEST_MIN = 32, SF_DIGEST_MAX = 128 };

static inline bool sf_is_digest(struct sf_span text)
{
    if (text.len < SF_DIGEST_MIN || text.len > SF_DIGEST_MAX)
        return false;
    while (text.len > 0 && sf_hex_value(text.ptr[0]) >= 0)
        sf_span_take(&text, 1);
    return text.len == 0;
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

/* ---- Eight ASCII bytes at once ---- */

#define SF_EACH_BYTE(byte) (UINT64_C(0x0101010101010101) * (byte))

/* The top bit of each byte from `first` to `last`. Adding 0x80 - N sets that of each from N up. */
static inline uint64_t sf_bytes_within(uint64_t word, unsigned first, unsigned last)
{
    return (word + SF_EACH_BYTE(0x80 - first)) & ~(word + SF_EACH_BYTE(0x7f - last)) &
           SF_EACH_BYTE(0x80);
}

static inline uint64_t sf_lower_eight(uint64_t word)
{
    return word | sf_bytes_within(word, 'A', 'Z') >> 2;
}

/* Has it only a to z and digits? Its loads overlap, so that few branches depend on the length. */
static inline bool sf_is_lower_alphanumeric(struct sf_span text)
{
    uint64_t all = SF_EACH_BYTE(0x80), word = SF_EACH_BYTE('a');
    for (size_t at = 0; at < text.len; at += 8) {
        if (text.len >= 8)
            word = sf_load64(text.ptr + SF_MIN(at, text.len - 8));
        else if (text.len >= 4)
            word = (uint64_t)sf_load32(text.ptr) << 32 | sf_load32(text.ptr + text.len - 4);
        else
            for (size_t i = 0; i < text.len; i++)
                word = word << 8 | (uint8_t)text.ptr[i];
        all &= (sf_bytes_within(word, 'a', 'z') | sf_bytes_within(word, '0', '9')) & ~word;
    }
    return all == SF_EACH_BYTE(0x80);
}

#endif
