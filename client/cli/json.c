#include "client/cli/json.h"

#include "common/list/text.h"

#include <utf8proc.h>

void sf_json_literal(struct sf_buffer *out, struct sf_span text)
{
    if (out->len > 0 && strchr("\n{[:", out->data[out->len - 1]) == NULL)
        sf_buffer_text(out, ",");
    sf_buffer_add(out, text.ptr, text.len);
}

/* Takes the first character off the text. */
static void escape(struct sf_buffer *out, struct sf_span *text)
{
    utf8proc_int32_t decoded = 0;
    utf8proc_ssize_t length = utf8proc_iterate((const utf8proc_uint8_t *)text->ptr,
                                               (utf8proc_ssize_t)text->len, &decoded);
    sf_span_take(text, length > 0 ? (size_t)length : 1);
    unsigned code = length > 0 ? (unsigned)decoded : 0xfffd;
    if (code > 0xffff) { /* a UTF-16 surrogate pair: ten bits of code - 0x10000 in each half */
        sf_buffer_printf(out, "\\u%04x", 0xd800 + ((code - 0x10000) >> 10));
        code = 0xdc00 + (code & 0x3ff);
    }
    sf_buffer_printf(out, "\\u%04x", code);
}

void sf_json_string(struct sf_buffer *out, struct sf_span text)
{
    sf_json_literal(out, sf_span_of("\""));
    while (text.len > 0) {
        size_t length = *text.ptr >= ' ' && *text.ptr <= '~' ? 1 : sf_printable_length(text);
        if (*text.ptr == '"' || *text.ptr == '\\')
            sf_buffer_text(out, "\\");
        if (length > 0)
            sf_buffer_add(out, sf_span_take(&text, length).ptr, length);
        else
            escape(out, &text);
    }
    sf_buffer_text(out, "\"");
}

/* Takes up to `most` of these characters off the front. False if none is there. */
static bool take(struct sf_span *text, const char *characters, size_t most)
{
    size_t run = sf_text_run(*text, characters);
    return sf_span_take(text, SF_MIN(run, most)).len > 0;
}

static bool is_number(struct sf_span text)
{
    take(&text, "-", 1);
    if (!take(&text, "0", 1) && !take(&text, SF_DIGITS, SIZE_MAX))
        return false;
    if (take(&text, ".", 1) && !take(&text, SF_DIGITS, SIZE_MAX))
        return false;
    if (!take(&text, "eE", 1))
        return text.len == 0;
    take(&text, "+-", 1);
    return sf_text_is_number(text);
}

void sf_json_value(struct sf_buffer *out, struct sf_span text)
{
    (is_number(text) ? sf_json_literal : sf_json_string)(out, text);
}
