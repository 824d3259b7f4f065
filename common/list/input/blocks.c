/* Normally a block is all the whole lines in the stream's window. A line that fills the window is
 * given in pieces, and the flags tell the state:
 *
 *     unfinished               the block was cut where `cut` allows, and the line goes on
 *     unfinished and dropping  it allows no cut, so the next call first drops the rest of the
 *                              line, or with SF_CUT_AT_BLANKS of the word
 *     resumed                  the block before this one was unfinished */
#include "common/list/input/blocks.h"

#include "common/base/simd.h"
#include "common/list/input/blocks_kernel.h"

static struct sf_span window_of(const struct sf_stream *stream)
{
    return (struct sf_span){stream->ahead.ptr, SF_MIN(stream->ahead.len, SF_WINDOW)};
}

/* The bytes up to and with the last line end. A CR at the very end may be half of one. */
static size_t whole_lines(struct sf_span text)
{
    size_t length = text.len > 0 && text.ptr[text.len - 1] == '\r' ? text.len - 1 : text.len;
    while (length > 0 && text.ptr[length - 1] != '\n' && text.ptr[length - 1] != '\r')
        length--;
    return length;
}

static bool ends_dropping(const struct sf_blocks *blocks, char c)
{
    return c == '\n' || c == '\r' || (blocks->cut == SF_CUT_AT_BLANKS && sf_is_blank(c));
}

static enum sf_status drop_rest(struct sf_blocks *blocks, struct sf_error *error)
{
    struct sf_span *ahead = &blocks->stream->ahead;
    while (blocks->dropping) {
        enum sf_status status = sf_stream_fill(blocks->stream, 1, error);
        if (status != SF_OK)
            return status;
        size_t length = 0;
        while (length < ahead->len && !ends_dropping(blocks, ahead->ptr[length]))
            length++;
        blocks->dropping = length > 0 && length == ahead->len;
        sf_span_take(ahead, length);
    }
    return SF_OK;
}

/* How much to give of a full window that holds no whole line. */
static size_t start_of_long_line(struct sf_blocks *blocks, struct sf_span window)
{
    size_t length = blocks->cut == SF_CUT_AT_BLANKS ? window.len : 0;
    while (length > 0 && !sf_is_blank(window.ptr[length - 1]))
        length--;
    blocks->unfinished = true;
    blocks->dropping = length == 0 && blocks->cut != SF_CUT_ANYWHERE;
    /* The last byte stays, since it may be a CR. */
    return length > 0 ? length : window.len - 1;
}

enum sf_status sf_blocks_next(struct sf_blocks *blocks, struct sf_span *block,
                              struct sf_error *error)
{
    struct sf_stream *stream = blocks->stream;
    enum sf_status status = drop_rest(blocks, error);
    if (status != SF_OK)
        return status;
    blocks->resumed = blocks->unfinished;
    blocks->unfinished = false;

    for (;;) {
        struct sf_span window = window_of(stream);
        size_t length = whole_lines(window);
        if (length == 0 && window.len == SF_WINDOW)
            length = start_of_long_line(blocks, window);
        if (length > 0 || stream->ended) {
            *block = sf_span_take(&stream->ahead, length > 0 ? length : window.len);
            return SF_OK;
        }
        status = sf_stream_fill(stream, window.len + 1, error);
        if (status != SF_OK)
            return status;
    }
}

enum sf_status sf_blocks_sample(struct sf_stream *stream, struct sf_sample *sample,
                                struct sf_error *error)
{
    enum sf_status status = sf_stream_fill(stream, SF_WINDOW, error);
    sample->text = window_of(stream);
    sample->whole = sample->text.len < SF_WINDOW;
    size_t length = sample->whole ? 0 : whole_lines(sample->text);
    if (length > 0)
        sample->text.len = length;
    return status;
}

size_t sf_lines_take(struct sf_span *text, struct sf_span *lines, size_t max)
{
    return SF_SIMD_CHOOSE(sf_cut_lines)(text, lines, max);
}

bool sf_line_next(struct sf_span *text, struct sf_span *line)
{
    return sf_lines_take(text, line, 1) == 1;
}

enum sf_text_kind sf_text_kind_of(struct sf_span text)
{
    return SF_SIMD_CHOOSE(sf_check_utf8)(text);
}
