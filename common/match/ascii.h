/* Classes of ASCII characters, whatever the locale. */
#ifndef SF_MATCH_ASCII_H
#define SF_MATCH_ASCII_H

#include <stdbool.h>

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

#endif
