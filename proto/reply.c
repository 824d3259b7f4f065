#include "proto/reply.h"

#include "proto/http.h"
#include "proto/socketmap.h"

enum { HEADER_MAX = sizeof "*18446744073709551615\r\n" };

SF_INLINE char *put_line_end(char *at, enum sf_style style)
{
    *at = '\r';
    at += style != SF_STYLE_LF; /* branch-free: in the LF style, the LF overwrites the CR */
    *at = '\n';
    return at + 1;
}

static void end_line(const struct sf_reply *reply)
{
    char *room = sf_buffer_room(reply->out, 2);
    if (room != NULL)
        reply->out->len += (size_t)(put_line_end(room, reply->style) - room);
}

/* A line with a number, and in RESP a sigil before it. It takes HEADER_MAX bytes at most. */
SF_INLINE char *write_header(char *at, enum sf_style style, char sigil, uint64_t number)
{
    *at = sigil;
    char *first = at + sf_style_is_resp(style), *end = first + 1;
    for (uint64_t rest = number; rest >= 10; rest /= 10)
        end++;
    for (char *digit = end; digit > first; number /= 10)
        *--digit = (char)('0' + number % 10);
    return put_line_end(end, style);
}

static void put_header(const struct sf_reply *reply, char sigil, uint64_t number)
{
    char *room = sf_buffer_room(reply->out, HEADER_MAX);
    if (room != NULL)
        reply->out->len += (size_t)(write_header(room, reply->style, sigil, number) - room);
}

static void put_message(struct sf_buffer *out, const char *message)
{
    size_t start = out->len;
    sf_buffer_text(out, message);
    for (size_t i = start; i < out->len; i++)
        if ((unsigned char)out->data[i] < ' ')
            out->data[i] = ' ';
}

void sf_reply_error(const struct sf_reply *reply, enum sf_status status, const char *message)
{
    bool hopeless = status == SF_INVALID || status == SF_OVERFLOW || status == SF_TOO_LONG;
    if (message[0] == '\0')
        message = sf_status_text(status);
    if (reply->style == SF_STYLE_SOCKETMAP) {
        sf_socketmap_reply(reply->out, hopeless ? "PERM" : "TEMP", sf_span_of(message));
        return;
    }
    if (reply->style == SF_STYLE_HTTP)
        sf_http_head(reply->out, hopeless ? "400 Bad Request" : "503 Service Unavailable", NULL,
                     strlen(message) + 2);
    else if (status == SF_REDIS_ERROR)
        sf_buffer_text(reply->out, "-");
    else
        sf_buffer_printf(reply->out, "%sERR %s ", sf_style_is_resp(reply->style) ? "-" : "",
                         sf_status_code(status));
    put_message(reply->out, message);
    end_line(reply);
}

void sf_reply_status(const struct sf_reply *reply, const char *word)
{
    if (sf_style_is_resp(reply->style))
        sf_buffer_text(reply->out, "+");
    sf_buffer_text(reply->out, word);
    end_line(reply);
}

void sf_reply_number(const struct sf_reply *reply, uint64_t number)
{
    /* RESP's integers are signed. */
    put_header(reply, ':', sf_style_is_resp(reply->style) ? SF_MIN(number, INT64_MAX) : number);
}

void sf_reply_string(const struct sf_reply *reply, struct sf_span bytes)
{
    char *room = sf_buffer_room(reply->out, HEADER_MAX + bytes.len + 2), *at = room;
    if (room == NULL)
        return;
    if (sf_style_is_resp(reply->style))
        at = write_header(at, reply->style, '$', bytes.len);
    at = bytes.len > 0 ? mempcpy(at, bytes.ptr, bytes.len) : at;
    reply->out->len += (size_t)(put_line_end(at, reply->style) - room);
}

void sf_reply_text(const struct sf_reply *reply, const char *text)
{
    sf_reply_string(reply, sf_span_of(text));
}

void sf_reply_array(const struct sf_reply *reply, size_t count)
{
    if (sf_style_is_resp(reply->style))
        put_header(reply, '*', count);
}

void sf_reply_end(const struct sf_reply *reply)
{
    if (!sf_style_is_resp(reply->style))
        sf_reply_status(reply, "END");
}

void sf_reply_answers(const struct sf_reply *reply, const struct sf_vocabulary *vocabulary,
                      const uint64_t *results, size_t n)
{
    const struct sf_answer *answers = reply->style == SF_STYLE_RESP2   ? vocabulary->resp2
                                      : reply->style == SF_STYLE_RESP3 ? vocabulary->resp3
                                                                       : vocabulary->line;
    char *room = sf_buffer_room(reply->out, n * sizeof *answers);
    if (room == NULL)
        return;
    char *at = room;
#pragma GCC unroll 4
    for (size_t i = 0; i < n; i++) {
        /* Branch-free: two comparisons add up to the index 0, 1 or 2. */
        const struct sf_answer *answer = answers + (results[i] != 0) + (results[i] == UINT64_MAX);
        size_t length = answer->len;
        memcpy(at, answer, sizeof *answer); /* all 16 bytes; the next overwrites the excess */
        at += length;
    }
    if (!sf_style_is_resp(reply->style))
        at = put_line_end(at - 1, reply->style);
    reply->out->len += (size_t)(at - room);
}

void sf_reply_reopen(const struct sf_reply *reply)
{
    struct sf_buffer *out = reply->out;
    if (sf_style_is_resp(reply->style) || out->failed)
        return;
    out->len -= reply->style == SF_STYLE_CRLF;
    out->data[out->len - 1] = ' ';
}

void sf_reply_nil(const struct sf_reply *reply)
{
    sf_buffer_text(reply->out, reply->style == SF_STYLE_RESP3 ? "_\r\n" : "$-1\r\n");
}

void sf_reply_map(const struct sf_reply *reply, size_t count)
{
    if (reply->style == SF_STYLE_RESP3)
        put_header(reply, '%', count);
    else
        put_header(reply, '*', 2 * count);
}

/* ---- Fields ---- */

static void put_as_text(void *context, const char *name, const char *value)
{
    const struct sf_fields *fields = context;
    struct sf_buffer *out = fields->reply->out;
    sf_buffer_text(out, fields->before);
    sf_buffer_text(out, name);
    sf_buffer_text(out, fields->between);
    put_message(out, value);
    sf_buffer_text(out, fields->after);
}

static void put_in_map(void *context, const char *name, const char *value)
{
    struct sf_fields *fields = context;
    sf_reply_text(fields->reply, name);
    sf_reply_text(fields->reply, value);
    fields->count++;
}

void sf_fields_open(struct sf_fields *fields, const struct sf_reply *reply)
{
    *fields = (struct sf_fields){
        .report = {sf_style_is_resp(reply->style) ? put_in_map : put_as_text, fields},
        .reply = reply,
        .before = "",
        .between = " ",
        .after = reply->style == SF_STYLE_LF ? "\n" : "\r\n",
        .start = reply->out->len};
}

void sf_fields_close(const struct sf_fields *fields)
{
    if (!sf_style_is_resp(fields->reply->style)) {
        sf_reply_end(fields->reply);
        return;
    }
    /* The count is known only now, so the map's header is written last and moved to the front. */
    struct sf_buffer *out = fields->reply->out;
    size_t start = fields->start, end = out->len;
    sf_reply_map(fields->reply, fields->count);
    if (out->failed)
        return;
    char header[HEADER_MAX];
    size_t length = out->len - end;
    memcpy(header, out->data + end, length);
    memmove(out->data + start + length, out->data + start, end - start);
    memcpy(out->data + start, header, length);
}
