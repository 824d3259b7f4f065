#include "proto/line.h"

#include "common/base/bytes.h"

/* sf_span_word, eight bytes at a time: the lowest set bit, over 8, is the first blank's offset. */
SF_INLINE struct sf_span take_word(struct sf_span *rest)
{
    while (rest->len > 0 && sf_is_blank(rest->ptr[0]))
        sf_span_take(rest, 1);
    size_t length = 0;
    while (rest->len - length >= sizeof(uint64_t)) {
        uint64_t blanks = sf_blank_bytes(sf_load64(rest->ptr + length));
        if (blanks != 0)
            return sf_span_take(rest, length + (size_t)__builtin_ctzll(blanks) / 8);
        length += sizeof(uint64_t);
    }
    while (length < rest->len && !sf_is_blank(rest->ptr[length]))
        length++;
    return sf_span_take(rest, length);
}

enum sf_parse sf_line_parse(struct sf_parser *parser, struct sf_span *in, bool ended,
                            struct sf_request *request, struct sf_span *tail)
{
    *request = (struct sf_request){.style = SF_STYLE_LF};
    size_t window = sf_parser_window(parser, *in);
    const char *lf = memchr(in->ptr + parser->scanned, '\n', window - parser->scanned);
    if (SF_UNLIKELY(lf == NULL) && (!ended || window == parser->limit)) {
        parser->scanned = window;
        return sf_parser_unfinished(parser, *in);
    }
    sf_parser_restart(parser);

    struct sf_span line = {in->ptr, lf != NULL ? (size_t)(lf - in->ptr) : in->len};
    sf_span_take(in, line.len + (lf != NULL));
    if (line.len > 0 && line.ptr[line.len - 1] == '\r') {
        request->style = SF_STYLE_CRLF;
        line.len--;
    }
    struct sf_span verb = take_word(&line);
    if (verb.len > 0)
        request->verb = verb;
    *tail = line;
    return SF_PARSED;
}

enum sf_parse sf_line_split(struct sf_parser *parser, struct sf_span tail, size_t most,
                            struct sf_request *request)
{
    struct sf_words *words = parser->words;
    size_t count = 0;
    if (most == 0) {
        if (!sf_words_split(words, tail, &count))
            return SF_PARSE_NO_MEMORY;
    } else {
        if (!sf_words_reserve(words, most))
            return SF_PARSE_NO_MEMORY;
        for (; count < most; count++) {
            struct sf_span word = count + 1 < most ? take_word(&tail) : sf_span_trim(tail);
            if (word.len == 0)
                break;
            words->at[count] = word;
        }
    }
    request->args = words->at;
    request->count = count;
    return SF_PARSED;
}

bool sf_line_is_http(struct sf_span verb, struct sf_span tail)
{
    static const char host[] = "Host:";
    static const char version[] = " HTTP/";
    struct sf_span start = {verb.ptr, SF_MIN(verb.len, sizeof host - 1)};
    return sf_span_is(verb, "POST") || sf_span_is(start, host) ||
           memmem(tail.ptr, tail.len, version, sizeof version - 1) != NULL;
}
