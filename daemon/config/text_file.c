#include "daemon/config/text_file.h"

#include "common/base/error.h"
#include "common/base/file.h"

#include <fcntl.h>
#include <iconv.h>

#define UTF8_MARK "\xef\xbb\xbf"

enum { PIECE = 16 << 10, TEXT_MAX = 16 << 20 };

static bool starts_with(const struct sf_buffer *text, const char *mark)
{
    return text->len >= strlen(mark) && memcmp(text->data, mark, strlen(mark)) == 0;
}

static enum sf_status read_all(struct sf_buffer *text, int fd, struct sf_error *error)
{
    for (ssize_t got = PIECE; got == PIECE; text->len += (size_t)got) {
        if (text->len > TEXT_MAX)
            return SF_FAIL(error, SF_INVALID, "the file is over %d MiB", TEXT_MAX >> 20);
        char *room = sf_buffer_room(text, PIECE);
        if (room == NULL)
            return sf_explain(error, SF_NO_MEMORY);
        got = sf_file_read(fd, room, PIECE);
        if (got < 0)
            return SF_FAIL_ERRNO(error, "cannot read");
    }
    return SF_OK;
}

static enum sf_status decode_utf16(struct sf_buffer *text, struct sf_error *error)
{
    struct sf_buffer utf8 = {0};
    size_t room = text->len * 2;
    char *to = sf_buffer_room(&utf8, room);
    if (to == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    iconv_t converter = iconv_open("UTF-8", "UTF-16");
    char *from = text->data;
    size_t left = text->len;
    if ((intptr_t)converter != -1) {
        iconv(converter, &from, &left, &to, &room);
        iconv_close(converter);
    }
    utf8.len = (size_t)(to - utf8.data);
    sf_buffer_free(text);
    *text = utf8;
    return left == 0 ? SF_OK : SF_FAIL(error, SF_INVALID, "cannot decode its UTF-16");
}

static enum sf_status decode(struct sf_buffer *text, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    if (starts_with(text, "\xff\xfe") || starts_with(text, "\xfe\xff"))
        status = decode_utf16(text, error);
    if (starts_with(text, UTF8_MARK))
        sf_buffer_drop(text, strlen(UTF8_MARK));
    if (status == SF_OK && text->len > 0 && memchr(text->data, '\0', text->len) != NULL)
        return SF_FAIL(error, SF_INVALID, "the file has zero bytes in it: save it as UTF-8 text");
    return status;
}

enum sf_status sf_text_read(struct sf_buffer *text, const char *path, struct sf_error *error)
{
    int fd = sf_fs.open(path, O_RDONLY | O_CLOEXEC, 0);
    if (fd < 0)
        return SF_FAIL_ERRNO(error, "%s: cannot open", path);
    enum sf_status status = read_all(text, fd, error);
    sf_fs.close(fd);
    if (status == SF_OK)
        status = decode(text, error);
    if (status != SF_OK)
        sf_error_prefix(error, "%s", path);
    return status;
}

bool sf_text_lines_next(struct sf_text_lines *lines, struct sf_span *line)
{
    struct sf_span *rest = &lines->rest;
    while (rest->len > 0) {
        size_t length = 0;
        while (length < rest->len && rest->ptr[length] != '\n' && rest->ptr[length] != '\r')
            length++;
        *line = sf_span_trim(sf_span_take(rest, length));
        sf_span_take(rest, rest->len >= 2 && memcmp(rest->ptr, "\r\n", 2) == 0 ? 2 : rest->len > 0);
        lines->number++;
        if (line->len > 0 && line->ptr[0] != '#' && line->ptr[0] != ';')
            return true;
    }
    return false;
}
