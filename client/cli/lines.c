#include "client/cli/lines.h"

#include "client/console.h"
#include "common/base/error.h"
#include "common/base/file.h"
#include "common/list/input/stream.h"
#include "common/list/text.h"

#include <errno.h>
#include <inttypes.h>

enum { READ_BYTES = 256 << 10 };

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

enum sf_status sf_line_reader_open(struct sf_line_reader *lines, const char *path,
                                   struct sf_error *error)
{
    memset(lines, 0, sizeof *lines);
    lines->number = 1;
    lines->path = strcmp(path, "-") == 0 ? "standard input" : path;
    return sf_console_open(&lines->fd, path, error);
}

void sf_line_reader_close(struct sf_line_reader *lines)
{
    sf_console_close(lines->fd);
    sf_buffer_free(&lines->bytes);
}

static struct sf_span text_of(struct sf_span line, bool is_first)
{
    if (line.len > 0 && line.ptr[line.len - 1] == '\n')
        line.len--;
    if (line.len > 0 && line.ptr[line.len - 1] == '\r')
        line.len--;
    size_t mark = strlen(BYTE_ORDER_MARK);
    if (is_first && line.len >= mark && memcmp(line.ptr, BYTE_ORDER_MARK, mark) == 0)
        sf_span_take(&line, mark);
    return line;
}

static void cut_batch(struct sf_line_reader *lines)
{
    struct sf_span all = sf_buffer_span(&lines->bytes);
    while (lines->count < SF_TARGET_BATCH && lines->start < all.len) {
        const char *lf = memchr(all.ptr + lines->searched, '\n', all.len - lines->searched);
        lines->searched = lf != NULL ? (size_t)(lf - all.ptr) + 1 : all.len;
        if (lf == NULL && !lines->ended)
            return;
        struct sf_span line = {all.ptr + lines->start, lines->searched - lines->start};
        lines->raw[lines->count] = line;
        lines->text[lines->count] = text_of(line, lines->number + lines->count == 1);
        lines->count++;
        lines->start = lines->searched;
    }
}

static enum sf_status read_more(struct sf_line_reader *lines, struct sf_error *error)
{
    sf_buffer_drop(&lines->bytes, lines->start);
    lines->searched -= lines->start;
    lines->start = 0;
    if (lines->bytes.len > SF_LINE_READER_MIB << 20)
        return SF_FAIL(error, SF_INVALID, "%s: line %" PRIu64 " is over %d MiB", lines->path,
                       lines->number, SF_LINE_READER_MIB);
    char *room = sf_buffer_room(&lines->bytes, READ_BYTES);
    if (room == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    ssize_t got = sf_fs.read(lines->fd, room, READ_BYTES);
    if (got < 0 && errno != EINTR)
        return SF_FAIL_ERRNO(error, "cannot read %s", lines->path);
    lines->bytes.len += got > 0 ? (size_t)got : 0;
    lines->ended = got == 0;
    return SF_OK;
}

/* Refuses compressed or UTF-16 input: `load` decodes it, but here it would just match nothing. */
static enum sf_status screen(const struct sf_line_reader *lines, struct sf_error *error)
{
    struct sf_span first = lines->raw[0];
    const char *packing = sf_stream_packing(first);
    if (packing != NULL)
        return SF_FAIL(error, SF_INVALID, "%s is compressed with %s: unpack it into a pipe",
                       lines->path, packing);
    if (sf_text_starts(first, "\xff\xfe") || sf_text_starts(first, "\xfe\xff"))
        return SF_FAIL(error, SF_INVALID, "%s is UTF-16: pipe it through iconv -f utf-16 -t utf-8",
                       lines->path);
    return SF_OK;
}

enum sf_status sf_line_reader_next(struct sf_line_reader *lines, struct sf_error *error)
{
    lines->number += lines->count;
    lines->count = 0;
    enum sf_status status;
    for (cut_batch(lines);
         (status = sf_console_check(error)) == SF_OK && lines->count == 0 && !lines->ended;
         cut_batch(lines))
        if ((status = read_more(lines, error)) != SF_OK)
            return status;
    return status == SF_OK && lines->number == 1 && lines->count > 0 ? screen(lines, error)
                                                                     : status;
}
