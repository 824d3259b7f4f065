/* Any encoding to UTF-8, by iconv. */
#include "common/base/alloc.h"
#include "common/list/input/stream.h"
#include "common/list/text.h"

#include <errno.h>
#include <iconv.h>
#include <stdio.h>

struct decoder {
    struct sf_stream stream;
    iconv_t converter;
    bool open;
    size_t unit; /* the bytes to step over where the input is not text */
};

static bool open_converter(iconv_t *converter, const char *encoding)
{
    *converter = iconv_open("UTF-8", encoding);
    return (intptr_t)*converter != -1;
}

bool sf_encoding_exists(const char *name)
{
    /* A suffix such as //IGNORE would drop characters in silence. */
    iconv_t converter;
    if (name[0] == '\0' || strchr(name, '/') != NULL || !open_converter(&converter, name))
        return false;
    iconv_close(converter);
    return true;
}

static enum sf_status convert(struct sf_stream *stream, char *out, size_t room, size_t *length,
                              struct sf_error *error)
{
    struct decoder *decoder = (struct decoder *)stream;
    struct sf_span *in = &stream->source->ahead;
    char *to = out;

    for (size_t wanted = 1; to == out; wanted = in->len + 1) {
        enum sf_status status = sf_stream_fill(stream->source, wanted, error);
        if (status != SF_OK)
            return status;
        if (in->len == 0) {
            /* Some converters hold a letter back, in case an accent follows. */
            iconv(decoder->converter, NULL, NULL, &to, &room);
            break;
        }
        if (in->len < wanted)
            return SF_FAIL(error, SF_CORRUPT, "it is cut short, in the middle of a character");

        char *from = (char *)in->ptr;
        size_t left = in->len;
        bool broken =
            iconv(decoder->converter, &from, &left, &to, &room) == (size_t)-1 && errno == EILSEQ;
        sf_span_take(in, in->len - left);
        if (broken && room > 0) {
            *to++ = SF_UNDECODABLE;
            sf_span_take(in, SF_MIN(decoder->unit, in->len));
        }
    }
    *length = (size_t)(to - out);
    return SF_OK;
}

static void close_converter(struct sf_stream *stream)
{
    struct decoder *decoder = (struct decoder *)stream;
    if (decoder->open)
        iconv_close(decoder->converter);
}

static size_t unit_of(const char *encoding)
{
    static const char *const two[] = {"utf-16", "utf16", "ucs-2", "ucs2", "unicode", NULL};
    static const char *const four[] = {"utf-32", "utf32", "ucs-4", "ucs4", NULL};
    if (sf_text_starts_any(sf_span_of(encoding), two))
        return 2;
    return sf_text_starts_any(sf_span_of(encoding), four) ? 4 : 1;
}

/* The encoding that a byte-order mark names, or NULL. */
static const char *take_mark(struct sf_span *text)
{
    static const struct {
        const char *encoding;
        struct sf_span mark;
    } marks[] = {
        {"UTF-8", {"\xef\xbb\xbf", 3}},    {"UTF-32LE", {"\xff\xfe\0\0", 4}},
        {"UTF-32BE", {"\0\0\xfe\xff", 4}}, {"UTF-16LE", {"\xff\xfe", 2}},
        {"UTF-16BE", {"\xfe\xff", 2}},
    };
    for (size_t i = 0; i < SF_COUNT(marks); i++) {
        struct sf_span mark = marks[i].mark;
        if (text->len >= mark.len && memcmp(text->ptr, mark.ptr, mark.len) == 0) {
            sf_span_take(text, mark.len);
            return marks[i].encoding;
        }
    }
    return NULL;
}

enum sf_status sf_stream_decode(struct sf_stream **top, const char *encoding,
                                struct sf_wrapping *wrapping, struct sf_error *error)
{
    enum sf_status status = sf_stream_peek(*top, 4, error);
    if (status != SF_OK)
        return status;
    const char *marked = take_mark(&(*top)->ahead);
    wrapping->marked = marked != NULL;
    if (marked != NULL)
        encoding = marked;
    snprintf(wrapping->encoding, sizeof wrapping->encoding, "%s", encoding);
    struct sf_span name = sf_span_of(encoding);
    if (name.len == 0 || sf_span_is(name, "UTF-8") || sf_span_is(name, "UTF8"))
        return SF_OK;

    static const struct sf_stream_kind kind = {convert, close_converter};
    struct decoder *decoder = sf_stream_push(top, &kind, sizeof *decoder);
    if (decoder == NULL || !sf_alloc_allowed())
        return sf_explain(error, SF_NO_MEMORY);
    decoder->open = open_converter(&decoder->converter, encoding);
    if (!decoder->open)
        return SF_FAIL_ERRNO(error, "iconv cannot convert from %s", sf_quote(name).text);
    decoder->unit = unit_of(encoding);
    wrapping->converted = true;
    return SF_OK;
}
