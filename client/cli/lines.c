#include "client/cli/lines.h"

#include "client/console.h"
#include "common/base/file.h"
#include "common/list/text.h"

#include <errno.h>
#include <inttypes.h>

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

static enum sf_status move_to_room(struct sf_buffer *room, struct sf_span bytes,
                                   struct sf_error *error)
{
    if (room->len + sf_span_before(bytes, '\n').len > SF_LINE_MIB << 20)
        return SF_TOO_LONG;
    sf_buffer_add(room, bytes.ptr, bytes.len);
    return sf_explain(error, room->failed ? SF_NO_MEMORY : SF_OK);
}

enum sf_status sf_await_lines(struct sf_stream *stream, struct sf_buffer *room,
                              struct sf_span *text, struct sf_error *error)
{
    struct sf_span *ahead = &stream->ahead;
    const char *last_end;
    room->len = 0;
    for (size_t searched = 0;; searched = ahead->len) {
        enum sf_status status = sf_stream_fill(stream, searched + 1, error);
        if (status != SF_OK)
            return status;
        last_end = memrchr(ahead->ptr + searched, '\n', ahead->len - searched);
        if (last_end != NULL || stream->ended)
            break;
        if (ahead->len >= SF_WINDOW &&
            (status = move_to_room(room, sf_span_take(ahead, ahead->len), error)) != SF_OK)
            return status;
    }
    *text =
        sf_span_take(ahead, last_end != NULL ? (size_t)(last_end + 1 - ahead->ptr) : ahead->len);
    if (room->len == 0)
        return SF_OK;
    enum sf_status status = move_to_room(room, *text, error);
    *text = sf_buffer_span(room);
    return status;
}

/* ---- Files ---- */

/* A list's stream would wake twenty times a second to ask its watch, and a Squid helper is idle for
 * most of its life. This one sleeps in the read, which a signal interrupts. */
struct file {
    struct sf_stream stream;
    int fd;
    const char *path;
};

static enum sf_status read_file(struct sf_stream *stream, char *out, size_t room, size_t *length,
                                struct sf_error *error)
{
    const struct file *file = (const struct file *)stream;
    for (;;) {
        ssize_t got = sf_fs.read(file->fd, out, room);
        if (got < 0 && errno != EINTR)
            return SF_FAIL_ERRNO(error, "cannot read %s", file->path);
        /* Ctrl-C also ends the writer of a pipe, perhaps in mid-line. */
        enum sf_status status = sf_console_check(error);
        *length = got > 0 ? (size_t)got : 0;
        if (got >= 0 || status != SF_OK)
            return status;
    }
}

static void close_file(struct sf_stream *stream)
{
    sf_console_close(((struct file *)stream)->fd);
}

static enum sf_status open_next(struct sf_lines *lines, struct sf_error *error)
{
    static const struct sf_stream_kind kind = {read_file, close_file};
    const char *path = *lines->paths++;
    lines->paths_left--;
    lines->path = strcmp(path, "-") == 0 ? "standard input" : path;
    lines->number = 1;
    sf_stream_close(lines->stream);
    lines->stream = NULL;
    struct file *file = sf_stream_push(&lines->stream, &kind, sizeof *file);
    if (file == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    file->path = lines->path;
    return sf_console_open(&file->fd, path, error);
}

enum sf_status sf_lines_open(struct sf_lines *lines, const char *const *paths, size_t count,
                             struct sf_error *error)
{
    static const char *const standard_input[] = {"-"};
    lines->paths = count > 0 ? paths : standard_input;
    lines->paths_left = SF_MAX(count, 1);
    return open_next(lines, error);
}

void sf_lines_close(struct sf_lines *lines)
{
    sf_stream_close(lines->stream);
    sf_buffer_free(&lines->room);
}

/* Leaves `rest` empty only after the last file. */
static enum sf_status read_more(struct sf_lines *lines, struct sf_error *error)
{
    for (;;) {
        enum sf_status status = sf_await_lines(lines->stream, &lines->room, &lines->rest, error);
        if (status == SF_TOO_LONG)
            return SF_FAIL(error, status, "%s: line %" PRIu64 " is over %d MiB", lines->path,
                           lines->number, SF_LINE_MIB);
        if (status != SF_OK || lines->rest.len > 0 || lines->paths_left == 0)
            return status;
        if ((status = open_next(lines, error)) != SF_OK)
            return status;
    }
}

/* ---- Batches ---- */

static void cut_batch(struct sf_lines *lines)
{
    struct sf_span rest = lines->rest;
    size_t count = 0;
    for (; count < SF_BATCH && rest.len > 0; count++) {
        struct sf_span text = sf_span_before(rest, '\n');
        lines->raw[count] = sf_span_take(&rest, SF_MIN(text.len + 1, rest.len));
        text.len -= text.len > 0 && text.ptr[text.len - 1] == '\r';
        lines->text[count] = text;
    }
    lines->rest = rest;
    lines->count = count;
}

/* `load` decodes compressed or UTF-16 input, but here it would just match nothing. */
static enum sf_status read_first_line(struct sf_lines *lines, struct sf_error *error)
{
    struct sf_span first = lines->raw[0];
    const char *packing = sf_stream_packing(first);
    if (packing != NULL)
        return SF_FAIL(error, SF_INVALID, "%s is compressed with %s: unpack it into a pipe",
                       lines->path, packing);
    if (sf_text_starts(first, "\xff\xfe") || sf_text_starts(first, "\xfe\xff"))
        return SF_FAIL(error, SF_INVALID, "%s is UTF-16: pipe it through iconv -f utf-16 -t utf-8",
                       lines->path);
    if (sf_text_starts(first, BYTE_ORDER_MARK))
        sf_span_take(&lines->text[0], strlen(BYTE_ORDER_MARK));
    return SF_OK;
}

enum sf_status sf_lines_next(struct sf_lines *lines, struct sf_error *error)
{
    lines->number += lines->count;
    lines->count = 0;
    enum sf_status status = sf_console_check(error);
    if (status == SF_OK && lines->rest.len == 0)
        status = read_more(lines, error);
    if (status != SF_OK)
        return status;
    cut_batch(lines);
    return lines->number == 1 && lines->count > 0 ? read_first_line(lines, error) : SF_OK;
}

void sf_lines_print(const struct sf_lines *lines, size_t index, struct sf_buffer *out)
{
    struct sf_span line = lines->raw[index];
    sf_buffer_add(out, line.ptr, line.len);
    if (line.ptr[line.len - 1] != '\n')
        sf_buffer_text(out, "\n");
}

enum sf_status sf_lines_unanswered(const struct sf_lines *lines, size_t index, const char *why,
                                   struct sf_error *error)
{
    return SF_FAIL(error, SF_IO, "%s: no answer for line %" PRIu64 ": %s", lines->path,
                   lines->number + index, why);
}
