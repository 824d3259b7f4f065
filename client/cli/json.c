#include "client/cli/json.h"

#include <inttypes.h>
#include <utf8proc.h>

static void separate(struct sf_buffer *out)
{
    char last = out->len > 0 ? out->data[out->len - 1] : (char)'\n';
    if (last != '\n' && last != '{' && last != '[' && last != ':')
        sf_buffer_text(out, ",");
}

void sf_json_begin(struct sf_buffer *out, char bracket)
{
    sf_json_literal(out, (struct sf_span){&bracket, 1});
}

void sf_json_end(struct sf_buffer *out, char bracket)
{
    sf_buffer_add(out, &bracket, 1);
}

void sf_json_end_line(struct sf_buffer *out, char bracket)
{
    sf_json_end(out, bracket);
    sf_buffer_text(out, "\n");
}

void sf_json_literal(struct sf_buffer *out, struct sf_span text)
{
    separate(out);
    sf_buffer_add(out, text.ptr, text.len);
}

/* ---- Strings ---- */

static void escape(struct sf_buffer *out, unsigned code)
{
    if (code > 0xffff) { /* a UTF-16 surrogate pair: ten bits of code - 0x10000 in each half */
        sf_buffer_printf(out, "\\u%04x", 0xd800 + ((code - 0x10000) >> 10));
        code = 0xdc00 + (code & 0x3ff);
    }
    sf_buffer_printf(out, "\\u%04x", code);
}

static void take_character(struct sf_buffer *out, struct sf_span *text)
{
    utf8proc_int32_t code = 0;
    utf8proc_ssize_t length =
        utf8proc_iterate((const utf8proc_uint8_t *)text->ptr, (utf8proc_ssize_t)text->len, &code);
    struct sf_span character = sf_span_take(text, length > 0 ? (size_t)length : 1);
    if (length <= 0)
        sf_buffer_text(out, "\\ufffd");
    else if (sf_printable_length(character) == 0)
        escape(out, (unsigned)code);
    else if (code == '"' || code == '\\')
        sf_buffer_printf(out, "\\%c", code);
    else
        sf_buffer_add(out, character.ptr, character.len);
}

static bool is_plain(char c)
{
    return c >= ' ' && c <= '~' && c != '"' && c != '\\';
}

void sf_json_string(struct sf_buffer *out, struct sf_span text)
{
    sf_json_literal(out, sf_span_of("\""));
    while (text.len > 0) {
        size_t plain = 0;
        while (plain < text.len && is_plain(text.ptr[plain]))
            plain++;
        sf_buffer_add(out, sf_span_take(&text, plain).ptr, plain);
        if (text.len > 0)
            take_character(out, &text);
    }
    sf_buffer_text(out, "\"");
}

void sf_json_name(struct sf_buffer *out, struct sf_span name)
{
    sf_json_string(out, name);
    sf_buffer_text(out, ":");
}

void sf_json_put_text(struct sf_buffer *out, const char *name, struct sf_span text)
{
    sf_json_name(out, sf_span_of(name));
    sf_json_string(out, text);
}

/* ---- Numbers ---- */

void sf_json_put_number(struct sf_buffer *out, const char *name, uint64_t number)
{
    sf_json_name(out, sf_span_of(name));
    sf_buffer_printf(out, "%" PRIu64, number);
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
        sf_json_literal(out, text);
    else
        sf_json_string(out, text);
}
