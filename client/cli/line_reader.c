#include "client/cli/line_reader.h"

#include "client/console.h"
#include "common/base/error.h"
#include "common/base/file.h"
#include "common/list/input/stream.h"
#include "common/list/text.h"

#include <errno.h>

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

enum sf_status sf_line_reader_open(struct sf_line_reader *lines, const char *path,
                                   struct sf_error *error)
{
    memset(lines, 0, sizeof *lines);
    lines->path = strcmp(path, "-") == 0 ? "standard input" : path;
    return sf_console_open(&lines->fd, path, error);
}

void sf_line_reader_close(struct sf_line_reader *lines)
{
    sf_console_close(lines->fd);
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
    lines->overlong = false;
    while (lines->count < SF_TARGET_BATCH && !lines->overlong) {
        struct sf_span line = {lines->bytes + lines->start, lines->end - lines->start};
        const char *lf = memchr(line.ptr, '\n', line.len);
        if (lf != NULL)
            line.len = (size_t)(lf - line.ptr) + 1;
        struct sf_span text = text_of(line, lines->finished == 0);
        bool whole = lf != NULL || lines->ended;
        bool overlong = lines->unfinished || text.len > SF_KEYWORD_MAX;

        /* An empty piece means something only as the end of an unfinished line. */
        if (line.len == 0 && !(lines->unfinished && whole))
            return;
        if (overlong ? lines->count > 0 : !whole)
            return;
        lines->raw[lines->count] = line;
        lines->text[lines->count++] = text;
        lines->start += line.len;
        lines->overlong = overlong;
        lines->unfinished = !whole;
        lines->finished += whole;
    }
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
    bool at_start = lines->number == 0;
    lines->count = 0;
    lines->number = lines->finished + 1;
    enum sf_status status;
    for (cut_batch(lines);
         (status = sf_console_check(error)) == SF_OK && lines->count == 0 && !lines->ended;
         cut_batch(lines)) {
        lines->end -= lines->start;
        memmove(lines->bytes, lines->bytes + lines->start, lines->end);
        lines->start = 0;
        ssize_t got =
            sf_fs.read(lines->fd, lines->bytes + lines->end, sizeof lines->bytes - lines->end);
        if (got < 0 && errno != EINTR)
            return SF_FAIL_ERRNO(error, "cannot read %s", lines->path);
        lines->end += got > 0 ? (size_t)got : 0;
        lines->ended = got == 0;
    }
    return status == SF_OK && at_start && lines->count > 0 ? screen(lines, error) : status;
}
