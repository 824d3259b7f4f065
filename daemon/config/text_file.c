#include "daemon/config/text_file.h"

#include "common/list/input/blocks.h"
#include "common/list/text.h"

enum { TEXT_MAX = 16 << 20 };

static enum sf_status read_all(struct sf_buffer *text, struct sf_stream *stream,
                               struct sf_error *error)
{
    enum sf_status status;
    while ((status = sf_stream_fill(stream, 1, error)) == SF_OK && stream->ahead.len > 0) {
        struct sf_span piece = sf_span_take(&stream->ahead, stream->ahead.len);
        sf_buffer_add(text, piece.ptr, piece.len);
        if (text->failed)
            return sf_explain(error, SF_NO_MEMORY);
        if (text->len > TEXT_MAX)
            return SF_FAIL(error, SF_INVALID, "the file is over %d MiB", TEXT_MAX >> 20);
    }
    return status;
}

enum sf_status sf_text_read(struct sf_buffer *text, const char *path, struct sf_error *error)
{
    struct sf_stream *stream = NULL;
    struct sf_wrapping wrapping = {0};
    /* To a stream, "-" would be standard input. */
    enum sf_status status =
        sf_stream_open(&stream, strcmp(path, "-") == 0 ? "./-" : path, -1, NULL, error);
    if (status == SF_OK)
        status = sf_stream_decode(&stream, "", &wrapping, error);
    if (status == SF_OK)
        status = read_all(text, stream, error);
    sf_stream_close(stream);

    struct sf_span all = sf_buffer_span(text);
    if (wrapping.converted &&
        (status == SF_CORRUPT || memchr(all.ptr, SF_UNDECODABLE, all.len) != NULL))
        status = SF_FAIL(error, SF_INVALID, "cannot decode its %s", wrapping.encoding);
    if (status == SF_OK && memchr(all.ptr, '\0', all.len) != NULL)
        status = SF_FAIL(error, SF_INVALID, "the file has zero bytes in it: save it as UTF-8 text");
    if (status != SF_OK)
        sf_error_prefix(error, "%s", path);
    return status;
}

bool sf_text_lines_next(struct sf_text_lines *lines, struct sf_span *line)
{
    while (sf_line_next(&lines->rest, line)) {
        lines->number++;
        /* Files that were joined, or converted with their mark, keep a byte-order mark inside. */
        if (sf_text_starts(*line, "\xef\xbb\xbf"))
            sf_span_take(line, 3);
        *line = sf_span_trim(*line);
        if (line->len > 0 && line->ptr[0] != '#' && line->ptr[0] != ';')
            return true;
    }
    return false;
}
