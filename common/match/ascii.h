/* Classes of ASCII characters, whatever the locale. */
#ifndef SF_MATCH_ASCII_H
#define SF_MATCH_ASCII_H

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

#endif
