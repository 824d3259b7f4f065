/* Unicode normalisation a character at a time, on utf8proc's tables and in the caller's memory. */
#ifndef SF_MATCH_UNICODE_H
#define SF_MATCH_UNICODE_H

#include "common/base/span.h"

#include <utf8proc.h>

/* An array of code points. Start with `at`, `capacity` and `marks_max`. */
struct sf_unicode {
    utf8proc_int32_t *at;
    size_t count, capacity;
    size_t marks;     /* the combining marks at the end */
    size_t marks_max; /* sorting a run of marks takes quadratic time, so its length is limited */
};

/* Takes the first character off *text, which is not empty. False if it is not UTF-8. */
static inline bool sf_take_code(struct sf_span *text, utf8proc_int32_t *code)
{
    utf8proc_ssize_t length =
        utf8proc_iterate((const utf8proc_uint8_t *)text->ptr, (utf8proc_ssize_t)text->len, code);
    if (length > 0)
        sf_span_take(text, (size_t)length);
    return length > 0;
}

static inline int sf_combining_class(utf8proc_int32_t code)
{
    return code < 0x300 ? 0 : utf8proc_get_property(code)->combining_class;
}

/* Appends what `code` maps to, and keeps combining marks in canonical order. False if that would
 * pass `capacity` or `marks_max`. */
bool sf_unicode_append(struct sf_unicode *codes, utf8proc_int32_t code, utf8proc_option_t mapping);
/* Turns decomposed text into NFC. */
bool sf_unicode_compose(struct sf_unicode *codes);

#endif
