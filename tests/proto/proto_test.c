/* The parsers and the reply writers, with no daemon. */
#include "common/base/simd.h"
#include "proto/http.h"
#include "proto/line.h"
#include "proto/reply.h"
#include "proto/resp.h"
#include "proto/socketmap.h"
#include "tests/support/suite.h"

#include <stdlib.h>

typedef enum sf_parse parse_function(struct sf_parser *, struct sf_span *, struct sf_request *);

static enum sf_parse parse_line(struct sf_parser *parser, struct sf_span *in,
                                struct sf_request *request)
{
    struct sf_span tail;
    enum sf_parse result = sf_line_parse(parser, in, false, request, &tail);
    if (result != SF_PARSED)
        return result;
    if (sf_span_is(request->verb, "put") || sf_span_is(request->verb, "mput"))
        return sf_line_split_terms(parser, tail, sf_span_is(request->verb, "put") ? 2 : 0, request);
    return sf_line_split(parser, tail, sf_span_is(request->verb, "add") ? 2 : 0, request);
}

static void describe(struct sf_buffer *out, const struct sf_request *request)
{
    sf_buffer_add(out, request->verb.ptr, request->verb.len);
    for (size_t i = 0; i < request->count; i++) {
        sf_buffer_text(out, "|");
        sf_buffer_add(out, request->args[i].ptr, request->args[i].len);
    }
    sf_buffer_text(out, request->style == SF_STYLE_CRLF ? "<crlf>" : ";");
}

/* What the parser makes of `text`, given its first bytes and then `step` more at a time. Each call
 * sees a new copy of exactly the bytes so far, so a sanitizer catches a look past or behind. */
static const char *read_in_pieces(parse_function *parse, size_t limit, const char *text,
                                  size_t first, size_t step)
{
    static const char *const verdicts[] = {[SF_PARSE_PARTIAL] = "",
                                           [SF_PARSE_TOO_LONG] = "<too long>",
                                           [SF_PARSE_BROKEN] = "<broken>"};
    static struct sf_buffer out;
    struct sf_words words = {0};
    struct sf_parser parser = {.limit = limit, .words = &words};
    size_t length = strlen(text);
    size_t used = 0;
    enum sf_parse result = SF_PARSE_PARTIAL;
    out.len = 0;
    for (size_t come = first; result == SF_PARSE_PARTIAL; come = SF_MIN(come + step, length)) {
        char *copy = malloc(come - used);
        require(copy != NULL);
        struct sf_span in = {memcpy(copy, text + used, come - used), come - used};
        struct sf_request request;
        while ((result = parse(&parser, &in, &request)) == SF_PARSED)
            describe(&out, &request);
        used = come - in.len;
        free(copy);
        if (come == length)
            break;
    }
    sf_buffer_printf(&out, "%s", verdicts[result]);
    sf_words_free(&words);
    return out.data;
}

static void expect_at_every_split(parse_function *parse, size_t limit, const char *text,
                                  const char *expected)
{
    for (size_t first = 1; first <= strlen(text); first++) {
        const char *got = read_in_pieces(parse, limit, text, first, strlen(text));
        if (strcmp(got, expected) != 0)
            ck_abort_msg("%s\nsplit at %zu gave %s\nand not %s", text, first, got, expected);
    }
    ck_assert_str_eq(read_in_pieces(parse, limit, text, 1, 1), expected);
}

#define TEN "0123456789"
#define NINETY TEN TEN TEN TEN TEN TEN TEN TEN TEN

static const struct {
    parse_function *parse;
    size_t limit;
    const char *text, *expected;
} cases[] = {
    {parse_line, 99, "ping\nping\r\n\n \t\r\nunfinished", "ping;ping<crlf>;<crlf>"},
    {parse_line, 99, " add\tf  two  \"words\" \t\r\n", "add|f|two  \"words\"<crlf>"},
    {parse_line, 99, "add f\nadd f \nadd\n", "add|f;add|f;add;"},
    {parse_line, 99, "add a_longer_filter_name a\rb\n", "add|a_longer_filter_name|a\rb;"},
    {parse_line, 99, "madd f a\tb  c \xa0\x89 \n", "madd|f|a|b|c|\xa0\x89;"},
    {parse_line, 99, "put f ttl=1m\t--  a  -- b \nmput f -- a  b\n",
     "put|f|ttl=1m|--|a  -- b;mput|f|--|a|b;"},
    {parse_line, 99, "put f a='b -- c' d=\"e\" -- f'\n", "put|f|a='b -- c'|d=\"e\"|--|f';"},
    {parse_line, 99, "put f a=\"b c\"d e=\" -- f\n", "put|f|a=\"b c\"d|e=\"|--|f;"},
    {parse_line, 99, "put\nput --\nput -- --\nput f 1 2 3 4 5 6\n",
     "put;put|--;put|--|--;put|f|1|2|3|4|5 6;"},
    {parse_line, 8, "1234567\n12345678\n", "1234567;<too long>"},

    {sf_resp_parse, 99, "*1\r\n$4\r\nPING\r\n*0\r\n*2\r\n$0\r\n\r\n$4\r\n\r\n\r\n\r\n*1\r\n$1",
     "PING;;|\r\n\r\n;"},
    {sf_resp_parse, 999,
     "*6\r\n$1\r\na\r\n$10\r\n" TEN "\r\n$0\r\n\r\n$99\r\n" NINETY
     "123456789\r\n$100\r\n" NINETY TEN "\r\n$2\r\n12\r\n",
     "a|" TEN "||" NINETY "123456789|" NINETY TEN "|12;"},
    {sf_resp_parse, 14, "*1\r\n$4\r\nPING\r\n*1\r\n$5\r\nPINGS\r\n", "PING;<too long>"},
    {sf_resp_parse, 99, "*1\r\n$999999999999999999\r\n", "<too long>"},
    {sf_resp_parse, 99, "*2147483648\r\n", "<too long>"},
    {sf_resp_parse, 99, "*1\r\n$18446744073709551617\r\na\r\n", "<broken>"},
    {sf_resp_parse, 99, "*-1\r\n", "<broken>"},
    {sf_resp_parse, 99, "*\r\n", "<broken>"},
    {sf_resp_parse, 99, "*1\n$1\na\n", "<broken>"},
    {sf_resp_parse, 999, "*1\r\n$-1\r\n" NINETY NINETY, "<broken>"},
    {sf_resp_parse, 999, "*1\r\n:1\r\na\r\n" NINETY NINETY, "<broken>"},
    {sf_resp_parse, 999, "*1\r\n$1\r\nab\r\n" NINETY NINETY, "<broken>"},
    {sf_resp_parse, 999, "*1\r\n$1\r\ra\r\n" NINETY NINETY, "<broken>"},
    {sf_resp_parse, 999, "*1\r\n$:\r\n" TEN "\r\n" NINETY NINETY, "<broken>"},

    {sf_socketmap_parse, 99, "19:blocked example.com,7:f a b,c,1:f,0:,9:unfin",
     "lookup|blocked|example.com;lookup|f|a b,c;lookup|f;lookup|;"},
    {sf_socketmap_parse, 8, "5:f abc,6:f abcd,", "lookup|f|abc;<too long>"},
    {sf_socketmap_parse, 99, "3:f ab,", "<broken>"},
    {sf_socketmap_parse, 99, ":,", "<broken>"},
    {sf_socketmap_parse, 99, "99999999999999999999:", "<broken>"},
    {sf_socketmap_parse, 99, "lookup f a\n", "<broken>"},

    {sf_http_parse, 99, "GET /metrics?x=1 HTTP/1.1\r\nHost: a\r\n\r\nHEAD / HTTP/1.0\n\n",
     "GET|/metrics|;HEAD|/|;"},
    {sf_http_parse, 99, "GET / HTTP/1.1\r\nauthorization:  bearer s3 \r\nA: b\r\n\r\n",
     "GET|/|s3;"},
    {sf_http_parse, 99, "GET / HTTP/1.1\r\nAuthorization: Basic s3\r\n\r\n", "GET|/|;"},
    {sf_http_parse, 99, "GET /\r\n\r\n", "<broken>"},
    {sf_http_parse, 99, "GET / HTTP/1.1\r\nA: " NINETY "\r\n\r\n", "<too long>"},
};

TEST_EACH(parses_alike_at_every_split, cases)
{
    expect_at_every_split(cases[_i].parse, cases[_i].limit, cases[_i].text, cases[_i].expected);
}

TEST_TIMES(splits_words_as_the_plain_loop_does, simd_levels(SF_SIMD_LEVELS))
{
    require(sf_simd_force((enum sf_simd)_i));
    uint64_t state = 1;
    struct sf_words words = {0};
    for (int round = 0; round < 20000; round++) {
        size_t length = 1 + next_random(&state) % 300;
        uint64_t blank_one_in = 1 + next_random(&state) % (round % 2 == 0 ? 3 : 90);
        char *text = malloc(length);
        require(text != NULL);
        for (size_t i = 0; i < length; i++) {
            uint64_t number = next_random(&state);
            text[i] =
                (char)(number % blank_one_in == 0 ? " \t"[number >> 63] : (char)(number >> 32));
        }
        struct sf_span rest = {text, length};
        size_t count = 0;
        require(sf_words_split(&words, rest, &count));
        for (size_t i = 0; i < count; i++) {
            struct sf_span word = sf_span_word(&rest);
            require(word.len > 0 && word.ptr == words.at[i].ptr && word.len == words.at[i].len);
        }
        require(sf_span_word(&rest).len == 0);
        free(text);
    }
    sf_words_free(&words);
}

TEST(skips_a_request_that_memory_is_short_for)
{
    struct sf_words words = {0};
    struct sf_parser parser = {.limit = 99, .words = &words};
    struct sf_span in = sf_span_of("*1\r\n$1\r\na\r\n*1\r\n$1\r\nb\r\n");
    struct sf_request request;
    fail_allocation_after(0);
    ck_assert_int_eq(sf_resp_parse(&parser, &in, &request), SF_PARSE_NO_MEMORY);
    ck_assert_int_eq(sf_resp_parse(&parser, &in, &request), SF_PARSED);
    ck_assert(sf_span_is(request.verb, "b"));
    sf_words_free(&words);
}

TEST(gives_no_memory_to_a_count_alone)
{
    struct sf_words words = {0};
    struct sf_parser parser = {.limit = 4 << 20, .words = &words};
    struct sf_span in = sf_span_of("*600000\r\n");
    struct sf_request request;
    ck_assert_int_eq(sf_resp_parse(&parser, &in, &request), SF_PARSE_PARTIAL);
    ck_assert_uint_eq(words.capacity, 0);
}

TEST_TIMES(writes_each_style, SF_STYLE_RESP3 + 1)
{
    static const struct sf_vocabulary vocabulary = {
        {SF_ANSWER("no "), SF_ANSWER("yes "), SF_ANSWER("bad ")},
        {SF_ANSWER(":0\r\n"), SF_ANSWER(":1\r\n"), SF_ANSWER("-bad\r\n")},
        {SF_ANSWER("#f\r\n"), SF_ANSWER("#t\r\n"), SF_ANSWER("-bad\r\n")}};
    static const char *const expected[] = {
        "OK\n0\n18446744073709551615\nno yes bad\nERR busy a  b\nEND\n",
        "OK\r\n0\r\n18446744073709551615\r\nno yes bad\r\nERR busy a  b\r\nEND\r\n",
        "+OK\r\n:0\r\n:9223372036854775807\r\n*3\r\n:0\r\n:1\r\n-bad\r\n-ERR busy a  b\r\n"
        "*2\r\n$1\r\nk\r\n$-1\r\n",
        "+OK\r\n:0\r\n:9223372036854775807\r\n*3\r\n#f\r\n#t\r\n-bad\r\n-ERR busy a  b\r\n"
        "%1\r\n$1\r\nk\r\n_\r\n"};
    struct sf_buffer out = {0};
    struct sf_reply reply = {&out, (enum sf_style)_i};
    sf_reply_status(&reply, "OK");
    sf_reply_number(&reply, 0);
    sf_reply_number(&reply, UINT64_MAX);
    sf_reply_array(&reply, 3);
    sf_reply_answers(&reply, &vocabulary, (const uint64_t[]){0, 1, UINT64_MAX}, 3);
    sf_reply_error(&reply, SF_BUSY, "a\r\nb");
    sf_reply_end(&reply);
    if (sf_style_is_resp(reply.style)) {
        sf_reply_map(&reply, 1);
        sf_reply_text(&reply, "k");
        sf_reply_nil(&reply);
    }
    sf_buffer_add(&out, "", 1);
    ck_assert_str_eq(out.data, expected[_i]);
    sf_buffer_free(&out);
}
