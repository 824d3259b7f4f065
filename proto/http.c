#include "proto/http.h"

/* The length of the request line and the headers, to the end of the empty line; 0 without one. */
static size_t head_length(struct sf_span window, size_t from)
{
    for (size_t at = SF_MAX(from, 2); at < window.len; at++) {
        const char *here = window.ptr + at;
        if (here[0] == '\n' && here[here[-1] == '\r' ? -2 : -1] == '\n')
            return at + 1;
    }
    return 0;
}

static struct sf_span take_line(struct sf_span *head)
{
    struct sf_span line = *head;
    sf_span_cut(*head, '\n', &line, head);
    line.len -= line.len > 0 && line.ptr[line.len - 1] == '\r';
    return line;
}

static struct sf_span bearer_token(struct sf_span headers)
{
    while (headers.len > 0) {
        struct sf_span name, value;
        if (sf_span_cut(take_line(&headers), ':', &name, &value) &&
            sf_span_is(name, "Authorization") && sf_span_is(sf_span_word(&value), "Bearer"))
            return sf_span_trim(value);
    }
    return headers;
}

enum sf_parse sf_http_parse(struct sf_parser *parser, struct sf_span *in,
                            struct sf_request *request)
{
    *request = (struct sf_request){.style = SF_STYLE_HTTP};
    struct sf_span window = {in->ptr, sf_parser_window(parser, *in)};
    size_t length = head_length(window, parser->scanned);
    if (length == 0) {
        parser->scanned = window.len;
        return sf_parser_unfinished(parser, *in);
    }
    sf_parser_restart(parser);

    struct sf_span head = {in->ptr, length};
    struct sf_span line = take_line(&head);
    struct sf_span method = sf_span_word(&line);
    struct sf_span path = sf_span_word(&line);
    struct sf_span version = sf_span_trim(line);
    if (!sf_span_is(version, "HTTP/1.1") && !sf_span_is(version, "HTTP/1.0"))
        return SF_PARSE_BROKEN;
    sf_span_take(in, length);
    if (!sf_words_reserve(parser->words, 2))
        return SF_PARSE_NO_MEMORY;

    parser->words->at[0] = sf_span_before(path, '?');
    parser->words->at[1] = bearer_token(head);
    *request = (struct sf_request){SF_STYLE_HTTP, method, parser->words->at, 2};
    return SF_PARSED;
}

void sf_http_head(struct sf_buffer *out, const char *status, const char *headers, size_t length)
{
    sf_buffer_printf(out, "HTTP/1.1 %s\r\n%sContent-Length: %zu\r\nConnection: close\r\n\r\n",
                     status, headers != NULL ? headers : "Content-Type: text/plain\r\n", length);
}
