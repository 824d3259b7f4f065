#include "proto/line.h"

#include "common/base/bytes.h"
#include "proto/terms.h"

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

/* A word, in which a quote after the first = runs to the next such quote, if there is one. */
static struct sf_span take_term(struct sf_span *rest)
{
    struct sf_span word = take_word(rest), name, value;
    if (!sf_span_cut(word, '=', &name, &value) || value.len == 0 ||
        (value.ptr[0] != '"' && value.ptr[0] != '\'') ||
        memchr(value.ptr + 1, value.ptr[0], value.len - 1) != NULL)
        return word;
    size_t inside = sf_span_before(*rest, value.ptr[0]).len;
    if (inside < rest->len)
        word.len += sf_span_take(rest, inside).len + take_word(rest).len;
    return word;
}

enum sf_parse sf_line_split_terms(struct sf_parser *parser, struct sf_span tail, size_t most,
                                  struct sf_request *request)
{
    struct sf_span head[1 + SF_TERMS_WORDS] = {take_word(&tail)};
    size_t n = head[0].len > 0;
    while (n < SF_COUNT(head) && (head[n] = take_term(&tail)).len > 0)
        if (sf_span_is(head[n++], SF_END_OF_TERMS))
            break;
    struct sf_words *words = parser->words;
    if (sf_line_split(parser, tail, most > 0 ? most - 1 : 0, request) != SF_PARSED ||
        !sf_words_reserve(words, request->count + SF_COUNT(head))) {
        request->count = 0;
        return SF_PARSE_NO_MEMORY;
    }
    memmove(words->at + n, words->at, request->count * sizeof *head);
    request->args = memcpy(words->at, head, n * sizeof *head);
    request->count += n;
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
