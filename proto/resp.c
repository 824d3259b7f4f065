#include "proto/resp.h"

enum {
    MAX_DIGITS = 18,
    SMALLEST_STRING = sizeof "$0\r\n\r\n" - 1,
    LONGEST_SHORT_STRING = sizeof "$99\r\n\r\n" - 1 + 99
};

SF_INLINE bool is_crlf(const char *at)
{
    return memcmp(at, "\r\n", 2) == 0;
}

/* Takes a sigil, a number and CRLF. */
SF_INLINE enum sf_parse take_header(struct sf_span *rest, char sigil, uint64_t *number)
{
    if (rest->len > 0 && rest->ptr[0] != sigil)
        return SF_PARSE_BROKEN;
    size_t at = 1;
    *number = 0;
    for (; at < rest->len && at <= MAX_DIGITS && (unsigned)(rest->ptr[at] - '0') <= 9; at++)
        *number = *number * 10 + (unsigned)(rest->ptr[at] - '0');
    if (at < rest->len && (at == 1 || rest->ptr[at] != '\r'))
        return SF_PARSE_BROKEN;
    if (at + 2 > rest->len)
        return SF_PARSE_PARTIAL;
    if (rest->ptr[at + 1] != '\n')
        return SF_PARSE_BROKEN;
    sf_span_take(rest, at + 2);
    return SF_PARSED;
}

/* `room` is what the request may still take. *rest moves only past a whole string. */
static enum sf_parse take_string(struct sf_span *rest, size_t room, struct sf_span *string)
{
    struct sf_span body = *rest;
    uint64_t length = 0;
    enum sf_parse result = take_header(&body, '$', &length);
    if (result != SF_PARSED)
        return result;
    if (rest->len - body.len + length + 2 > room)
        return SF_PARSE_TOO_LONG;
    if (body.len < length + 2)
        return SF_PARSE_PARTIAL;
    if (!is_crlf(body.ptr + length))
        return SF_PARSE_BROKEN;
    *string = sf_span_take(&body, length);
    sf_span_take(&body, 2);
    *rest = body;
    return SF_PARSED;
}

/* Takes up to `count` strings of under 100 bytes, and returns how many. Whether a length has one
 * digit or two is unpredictable, so it does not branch on that. */
SF_INLINE size_t take_short_strings(struct sf_span *rest, size_t count, struct sf_span *strings)
{
    const char *at = rest->ptr;
    const char *end = at + rest->len;
    size_t taken = 0;
    for (; taken < count && end - at >= LONGEST_SHORT_STRING; taken++) {
        size_t first = (unsigned char)at[1] - (size_t)'0';
        size_t second = (unsigned char)at[2] - (size_t)'0';
        size_t two_digits = second <= 9;
        /* -two_digits is all ones or 0, so this is 10 * first + second, or just first. */
        size_t length = first + ((first * 9 + second) & -two_digits);
        const char *body = at + 4 + two_digits;
        if (at[0] != '$' || first > 9 || !is_crlf(body - 2) || !is_crlf(body + length))
            break;
        if (strings != NULL)
            strings[taken] = (struct sf_span){body, length};
        at = body + length + 2;
    }
    sf_span_take(rest, (size_t)(at - rest->ptr));
    return taken;
}

/* Reads the parser's `words_left` strings from `scanned` on, into `strings` unless it is NULL. */
SF_INLINE enum sf_parse take_strings(struct sf_parser *parser, struct sf_span window,
                                     struct sf_span *strings)
{
    struct sf_span rest = {window.ptr + parser->scanned, window.len - parser->scanned};
    size_t count = parser->words_left;
    size_t taken = 0;
    enum sf_parse result = SF_PARSED;
    while (result == SF_PARSED) {
        taken += take_short_strings(&rest, count - taken, strings != NULL ? strings + taken : NULL);
        if (taken == count)
            break;
        struct sf_span string;
        struct sf_span after = rest;
        result = take_string(&after, parser->limit - (window.len - rest.len), &string);
        if (result == SF_PARSED && strings != NULL)
            strings[taken] = string;
        taken += result == SF_PARSED;
        rest = after;
    }
    parser->scanned = window.len - rest.len;
    parser->words_left = count - taken;
    return result;
}

/* Reads on without keeping the strings: their bytes may move before the request is whole. */
static enum sf_parse skim(struct sf_parser *parser, struct sf_span window)
{
    return take_strings(parser, window, NULL);
}

static enum sf_parse read_whole(struct sf_parser *parser, struct sf_span window,
                                struct sf_request *request)
{
    struct sf_span rest = window;
    uint64_t count = 0;
    enum sf_parse result = take_header(&rest, SF_RESP_START, &count);
    if (result != SF_PARSED)
        return result;
    if (count > parser->limit / SMALLEST_STRING)
        return SF_PARSE_TOO_LONG;
    parser->scanned = window.len - rest.len;
    parser->words_left = count;
    if (count == 0)
        return SF_PARSED;

    /* Memory is reserved only once enough bytes have come to hold that many strings. */
    if (count > rest.len / SMALLEST_STRING || !sf_words_reserve(parser->words, count)) {
        result = skim(parser, window);
        return result == SF_PARSED ? SF_PARSE_NO_MEMORY : result;
    }
    result = take_strings(parser, window, parser->words->at);
    if (result == SF_PARSED) {
        request->verb = parser->words->at[0];
        request->args = parser->words->at + 1;
        request->count = count - 1;
    }
    return result;
}

enum sf_parse sf_resp_parse(struct sf_parser *parser, struct sf_span *in,
                            struct sf_request *request)
{
    *request = (struct sf_request){.style = SF_STYLE_RESP2};
    struct sf_span window = {in->ptr, sf_parser_window(parser, *in)};
    enum sf_parse result = parser->scanned > 0 ? skim(parser, window) : SF_PARSED;
    if (result == SF_PARSED)
        result = read_whole(parser, window, request);
    if (result == SF_PARSE_PARTIAL)
        return sf_parser_unfinished(parser, *in);
    if (result == SF_PARSED || result == SF_PARSE_NO_MEMORY)
        sf_span_take(in, parser->scanned);
    sf_parser_restart(parser);
    return result;
}

struct sf_span sf_resp_next_string(struct sf_span *rest)
{
    uint64_t length = 0;
    sf_span_take(rest, 2);
    take_header(rest, '$', &length);
    return sf_span_take(rest, length);
}
