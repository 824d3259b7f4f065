#include "proto/socketmap.h"

enum { MAX_DIGITS = 18 };

static enum sf_parse take_netstring(const struct sf_parser *parser, struct sf_span *in,
                                    struct sf_span *body)
{
    size_t window = sf_parser_window(parser, *in);
    size_t digits = 0;
    while (digits < window && digits < MAX_DIGITS && (unsigned)(in->ptr[digits] - '0') <= 9)
        digits++;
    if (digits == window)
        return sf_parser_unfinished(parser, *in);
    uint64_t length = 0;
    if (in->ptr[digits] != ':' || !sf_parse_u64((struct sf_span){in->ptr, digits}, &length))
        return SF_PARSE_BROKEN;

    uint64_t whole = digits + 1 + length + 1;
    if (whole > parser->limit)
        return SF_PARSE_TOO_LONG;
    if (whole > in->len)
        return SF_PARSE_PARTIAL;
    if (in->ptr[whole - 1] != ',')
        return SF_PARSE_BROKEN;
    *body = (struct sf_span){in->ptr + digits + 1, length};
    sf_span_take(in, whole);
    return SF_PARSED;
}

enum sf_parse sf_socketmap_parse(struct sf_parser *parser, struct sf_span *in,
                                 struct sf_request *request)
{
    *request = (struct sf_request){.style = SF_STYLE_SOCKETMAP, .verb = sf_span_of("lookup")};
    struct sf_span body;
    enum sf_parse result = take_netstring(parser, in, &body);
    if (result != SF_PARSED)
        return result;
    if (!sf_words_reserve(parser->words, 2))
        return SF_PARSE_NO_MEMORY;
    struct sf_span *args = parser->words->at;
    args[0] = body;
    request->args = args;
    request->count = sf_span_cut(body, ' ', &args[0], &args[1]) ? 2 : 1;
    return SF_PARSED;
}

void sf_socketmap_reply(struct sf_buffer *out, const char *status, struct sf_span text)
{
    sf_buffer_printf(out, "%zu:%s ", strlen(status) + 1 + text.len, status);
    sf_buffer_add(out, text.ptr, text.len);
    sf_buffer_text(out, ",");
}
