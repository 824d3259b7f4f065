/* A list's stream would wake twenty times a second to ask its watch, and a Squid helper is idle for
 * most of its life. This reader sleeps in the read, which a signal interrupts. */
#include "client/cli/lines.h"

#include "common/base/file.h"
#include "common/list/input/stream.h"
#include "common/list/text.h"

#include <errno.h>
#include <inttypes.h>

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

struct reader {
    sf_lines_taker *take;
    void *context;
    struct sf_buffer bytes; /* from the start of a line on */
    struct sf_lines lines;
};

/* Returns the text that the batch had no place for. */
static struct sf_span cut_batch(struct sf_lines *lines, struct sf_span rest)
{
    size_t count = 0;
    for (; count < SF_BATCH && rest.len > 0; count++) {
        struct sf_span text = sf_span_before(rest, '\n');
        lines->raw[count] = sf_span_take(&rest, SF_MIN(text.len + 1, rest.len));
        text.len -= text.len > 0 && text.ptr[text.len - 1] == '\r';
        lines->text[count] = text;
    }
    lines->count = count;
    return rest;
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

/* Hands over the lines in the first `length` bytes, and drops them. */
static enum sf_status pass_on(struct reader *reader, size_t length, struct sf_error *error)
{
    struct sf_lines *lines = &reader->lines;
    for (struct sf_span rest = {reader->bytes.data, length}; rest.len > 0;) {
        /* Ctrl-C also ends the writer of a pipe, perhaps in mid-line. */
        enum sf_status status = sf_console_check(error);
        rest = cut_batch(lines, rest);
        if (status == SF_OK && lines->number == 1)
            status = read_first_line(lines, error);
        if (status != SF_OK || (status = reader->take(reader->context, lines, error)) != SF_OK)
            return status;
        lines->number += lines->count;
    }
    sf_buffer_drop(&reader->bytes, length);
    return SF_OK;
}

static enum sf_status read_file(struct reader *reader, int fd, struct sf_error *error)
{
    struct sf_buffer *bytes = &reader->bytes;
    enum sf_status status;
    for (ssize_t got = -1; (status = sf_console_check(error)) == SF_OK && got != 0;) {
        char *room = sf_buffer_room(bytes, SF_WINDOW);
        if (room == NULL)
            return sf_explain(error, SF_NO_MEMORY);
        if ((got = sf_fs.read(fd, room, SF_WINDOW)) < 0 && errno != EINTR)
            return SF_FAIL_ERRNO(error, "cannot read %s", reader->lines.path);
        struct sf_span fresh = {room, got > 0 ? (size_t)got : 0};
        if (bytes->len + sf_span_before(fresh, '\n').len > SF_LINE_MIB << 20)
            return SF_FAIL(error, SF_TOO_LONG, "%s: line %" PRIu64 " is over %d MiB",
                           reader->lines.path, reader->lines.number, SF_LINE_MIB);
        bytes->len += fresh.len;
        const char *last_end = memrchr(fresh.ptr, '\n', fresh.len);
        size_t whole = last_end != NULL ? (size_t)(last_end + 1 - bytes->data) : 0;
        if ((status = pass_on(reader, got == 0 ? bytes->len : whole, error)) != SF_OK)
            break;
    }
    return status;
}

enum sf_status sf_lines_read(struct sf_paths files, sf_lines_taker *take, void *context,
                             struct sf_error *error)
{
    static struct reader reader; /* too large for the stack */
    reader.take = take;
    reader.context = context;
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < SF_MAX(files.count, 1); i++) {
        const char *path = files.count > 0 ? files.at[i] : "-";
        reader.lines.path = strcmp(path, "-") == 0 ? "standard input" : path;
        reader.lines.number = 1;
        int fd;
        if ((status = sf_console_open(&fd, path, error)) == SF_OK)
            status = read_file(&reader, fd, error);
        sf_console_close(fd);
    }
    sf_buffer_free(&reader.bytes);
    return status;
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
