/* The range files of Pwned Passwords. Each is named for the five digits that its digests start
 * with, and leaves those out. This stream puts them back, for one file or a directory of them.
 *
 * In a directory it is between files (`file` is NULL), at the start of a line, where it writes the
 * digits, or `in_line`. */
#include "common/list/input/stream.h"

#include "common/list/text.h"

#include <dirent.h>
#include <errno.h>
#include <limits.h>
#include <stdio.h>

enum { PREFIX_DIGITS = 5, SHA1_DIGITS = 40, NTLM_DIGITS = 32 };

struct pwned {
    struct sf_stream stream;
    struct sf_wrapping *wrapping;
    DIR *directory;         /* NULL if the one file is the stream below */
    struct sf_stream *file; /* the one being read, or NULL */
    char prefix[PREFIX_DIGITS];
    size_t prefix_length; /* 0 for a file whose digests are whole */
    bool in_line;
    char path[PATH_MAX];
    size_t directory_length;
};

bool sf_pwned_is_line(struct sf_span text)
{
    size_t digits = sf_text_run(text, SF_HEX_DIGITS);
    return (digits + PREFIX_DIGITS == SHA1_DIGITS || digits + PREFIX_DIGITS == NTLM_DIGITS) &&
           digits < text.len && text.ptr[digits] == ':';
}

/* Such as EB4FD or eb4fd.txt, at the end of a path. Gives the digits. */
static const char *range_named(const char *path)
{
    const char *name = sf_span_after_last(sf_span_of(path), '/').ptr;
    bool fits =
        sf_text_run(sf_span_of(name), SF_HEX_DIGITS) == PREFIX_DIGITS &&
        (name[PREFIX_DIGITS] == '\0' || sf_span_is(sf_span_of(name + PREFIX_DIGITS), ".txt"));
    return fits ? name : NULL;
}

/* Opens `path` as `file`, and reads as far as its first digest. */
static enum sf_status open_text(struct pwned *pwned, const char *name, struct sf_wrapping *wrapping,
                                struct sf_error *error)
{
    enum sf_status status =
        sf_stream_open(&pwned->file, pwned->path, -1, pwned->stream.watch, error);
    if (status != SF_OK)
        return status;
    status = sf_stream_unpack(&pwned->file, name, wrapping, error);
    if (status != SF_OK)
        return status;
    status = sf_stream_decode(&pwned->file, "", wrapping, error);
    return status == SF_OK ? sf_stream_fill(pwned->file, SHA1_DIGITS, error) : status;
}

static enum sf_status open_range(struct pwned *pwned, const char *name, struct sf_error *error)
{
    struct sf_wrapping inner = {.name = ""};
    size_t room = sizeof pwned->path - pwned->directory_length;
    if ((size_t)snprintf(pwned->path + pwned->directory_length, room, "/%s", name) >= room)
        return SF_FAIL(error, SF_INVALID, "its path is too long");
    enum sf_status status = open_text(pwned, name, &inner, error);
    if (status != SF_OK)
        return status;

    if (range_named(inner.name) == NULL || pwned->file->ahead.len == 0) {
        pwned->wrapping->unread_ranges++;
        sf_stream_close(pwned->file);
        pwned->file = NULL;
        return SF_OK;
    }
    memcpy(pwned->prefix, name, PREFIX_DIGITS);
    pwned->prefix_length = sf_pwned_is_line(pwned->file->ahead) ? PREFIX_DIGITS : 0;
    pwned->wrapping->ranges++;
    return SF_OK;
}

/* Leaves `file` NULL at the end of the directory. */
static enum sf_status next_range(struct pwned *pwned, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    while (status == SF_OK && pwned->file == NULL) {
        errno = 0;
        const struct dirent *item = readdir(pwned->directory);
        if (item == NULL && errno != 0)
            return SF_FAIL_ERRNO(error, "cannot list it");
        if (item == NULL && pwned->wrapping->ranges == 0)
            return SF_FAIL(error, SF_INVALID,
                           "it is a directory, and holds no range files of Pwned Passwords");
        if (item == NULL)
            return SF_OK;
        struct sf_span name = sf_span_of(item->d_name);
        if (sf_text_run(name, SF_HEX_DIGITS) != PREFIX_DIGITS ||
            sf_span_before(name, '.').len != PREFIX_DIGITS)
            status = sf_watch_check(pwned->stream.watch, error);
        else if ((status = open_range(pwned, item->d_name, error)) != SF_OK)
            sf_error_prefix(error, "%s", sf_quote(name).text);
    }
    return status;
}

static size_t copy_with_prefixes(struct pwned *pwned, struct sf_span *text, char *out, size_t room)
{
    size_t length = 0;
    while (text->len > 0 && room - length > PREFIX_DIGITS) {
        if (!pwned->in_line && text->ptr[0] != '\r' && text->ptr[0] != '\n') {
            memcpy(out + length, pwned->prefix, pwned->prefix_length);
            length += pwned->prefix_length;
        }
        size_t line = sf_span_before(*text, '\n').len + 1;
        struct sf_span piece = sf_span_take(text, SF_MIN(SF_MIN(line, text->len), room - length));
        memcpy(out + length, piece.ptr, piece.len);
        length += piece.len;
        pwned->in_line = out[length - 1] != '\n';
    }
    return length;
}

static enum sf_status read_ranges(struct sf_stream *stream, char *out, size_t room, size_t *length,
                                  struct sf_error *error)
{
    struct pwned *pwned = (struct pwned *)stream;
    for (*length = 0; *length == 0;) {
        enum sf_status status = pwned->directory != NULL ? next_range(pwned, error) : SF_OK;
        struct sf_stream *file = pwned->directory != NULL ? pwned->file : stream->source;
        if (status != SF_OK || file == NULL)
            return status;
        status = sf_stream_fill(file, 1, error);
        if (status != SF_OK)
            return status;
        *length = copy_with_prefixes(pwned, &file->ahead, out, room);
        if (*length > 0 || pwned->directory == NULL)
            break;
        sf_stream_close(pwned->file);
        pwned->file = NULL;
        *out = '\n'; /* for a last line that has none */
        *length = pwned->in_line;
        pwned->in_line = false;
    }
    return SF_OK;
}

static void close_ranges(struct sf_stream *stream)
{
    struct pwned *pwned = (struct pwned *)stream;
    sf_stream_close(pwned->file);
    if (pwned->directory != NULL)
        closedir(pwned->directory);
}

static struct pwned *push_pwned(struct sf_stream **top, struct sf_wrapping *wrapping)
{
    static const struct sf_stream_kind kind = {read_ranges, close_ranges};
    struct pwned *pwned = sf_stream_push(top, &kind, sizeof *pwned);
    if (pwned != NULL)
        pwned->wrapping = wrapping;
    return pwned;
}

enum sf_status sf_stream_pwned_file(struct sf_stream **top, struct sf_wrapping *wrapping,
                                    struct sf_error *error)
{
    const char *digits = range_named(wrapping->name);
    enum sf_status status = digits != NULL ? sf_stream_fill(*top, SHA1_DIGITS, error) : SF_OK;
    if (status != SF_OK || digits == NULL || !sf_pwned_is_line((*top)->ahead))
        return status;
    struct pwned *pwned = push_pwned(top, wrapping);
    if (pwned == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    memcpy(pwned->prefix, digits, PREFIX_DIGITS);
    pwned->prefix_length = PREFIX_DIGITS;
    wrapping->ranges = 1;
    return SF_OK;
}

enum sf_status sf_stream_pwned_directory(struct sf_stream **top, const char *path,
                                         struct sf_wrapping *wrapping, struct sf_error *error)
{
    struct pwned *pwned = push_pwned(top, wrapping);
    if (pwned == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    pwned->directory_length = strlen(path);
    if (!sf_span_terminate(sf_span_of(path), pwned->path, sizeof pwned->path))
        return SF_FAIL(error, SF_INVALID, "its path is too long");
    pwned->directory = opendir(path);
    return pwned->directory != NULL ? SF_OK : SF_FAIL_ERRNO(error, "cannot list it");
}
