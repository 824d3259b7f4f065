#include "client/cli/json.h"

#include <utf8proc.h>

static void escape(struct sf_buffer *out, unsigned code)
{
    if (code > 0xffff) { /* a UTF-16 surrogate pair: ten bits of code - 0x10000 in each half */
        sf_buffer_printf(out, "\\u%04x", 0xd800 + ((code - 0x10000) >> 10));
        code = 0xdc00 + (code & 0x3ff);
    }
    sf_buffer_printf(out, "\\u%04x", code);
}

void sf_json_string(struct sf_buffer *out, struct sf_span text)
{
    sf_buffer_text(out, "\"");
    while (text.len > 0) {
        utf8proc_int32_t code = 0;
        utf8proc_ssize_t length =
            utf8proc_iterate((const utf8proc_uint8_t *)text.ptr, (utf8proc_ssize_t)text.len, &code);
        struct sf_span character = sf_span_take(&text, length > 0 ? (size_t)length : 1);
        if (length <= 0)
            sf_buffer_text(out, "\\ufffd");
        else if (sf_printable_length(character) == 0)
            escape(out, (unsigned)code);
        else if (code == '"' || code == '\\')
            sf_buffer_printf(out, "\\%c", code);
        else
            sf_buffer_add(out, character.ptr, character.len);
    }
    sf_buffer_text(out, "\"");
}

/* Takes one of these characters off the front, if one is there. */
static bool take(struct sf_span *text, const char *characters)
{
    bool found = text->len > 0 && text->ptr[0] != '\0' && strchr(characters, text->ptr[0]) != NULL;
    sf_span_take(text, found);
    return found;
}

static bool take_digits(struct sf_span *text)
{
    bool any = false;
    while (take(text, "0123456789"))
        any = true;
    return any;
}

static bool is_number(struct sf_span text)
{
    take(&text, "-");
    if (!take(&text, "0") && !take_digits(&text))
        return false;
    if (take(&text, ".") && !take_digits(&text))
        return false;
    if (!take(&text, "eE"))
        return text.len == 0;
    take(&text, "+-");
    return take_digits(&text) && text.len == 0;
}

void sf_json_value(struct sf_buffer *out, struct sf_span text)
{
    if (is_number(text))
        sf_buffer_add(out, text.ptr, text.len);
    else
        sf_json_string(out, text);
}
