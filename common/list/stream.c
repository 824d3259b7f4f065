#include "common/list/stream.h"

#include "common/base/alloc.h"
#include "common/base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

/* With room past the window for a converter to finish a character. */
enum { BUFFER_BYTES = SF_WINDOW + 64 };

void *sf_stream_push(struct sf_stream **top, const struct sf_stream_kind *kind, size_t size)
{
    struct sf_stream *stream = sf_calloc(1, size);
    char *buffer = stream != NULL ? sf_malloc(BUFFER_BYTES) : NULL;
    if (buffer == NULL) {
        free(stream);
        return NULL;
    }
    *stream = (struct sf_stream){kind, *top, {buffer, 0}, false, buffer};
    *top = stream;
    return stream;
}

void sf_stream_close(struct sf_stream *top)
{
    while (top != NULL) {
        struct sf_stream *source = top->source;
        if (top->kind->release != NULL)
            top->kind->release(top);
        free(top->buffer);
        free(top);
        top = source;
    }
}

enum sf_status sf_stream_fill(struct sf_stream *stream, size_t wanted, struct sf_error *error)
{
    struct sf_span *ahead = &stream->ahead;
    while (ahead->len < wanted && !stream->ended) {
        if (ahead->ptr != stream->buffer)
            ahead->ptr = memmove(stream->buffer, ahead->ptr, ahead->len);
        size_t length = 0;
        enum sf_status status = stream->kind->produce(stream, stream->buffer + ahead->len,
                                                      BUFFER_BYTES - ahead->len, &length, error);
        if (status != SF_OK)
            return status;
        ahead->len += length;
        stream->ended = length == 0;
    }
    return SF_OK;
}

struct file {
    struct sf_stream stream;
    int fd;
    bool owned, regular;
    uint64_t size, offset;
};

static enum sf_status read_file(struct sf_stream *stream, char *out, size_t room, size_t *length,
                                struct sf_error *error)
{
    struct file *file = (struct file *)stream;
    ssize_t got;
    do
        got = sf_fs.read(file->fd, out, room);
    while (got < 0 && errno == EINTR);
    if (got < 0)
        return SF_FAIL_ERRNO(error, "cannot read it");
    *length = (size_t)got;
    file->offset += *length;
    return SF_OK;
}

static void close_file(struct sf_stream *stream)
{
    struct file *file = (struct file *)stream;
    if (file->owned)
        sf_fs.close(file->fd);
}

enum sf_status sf_stream_open(struct sf_stream **top, const char *path, struct sf_error *error)
{
    static const struct sf_stream_kind kind = {read_file, close_file};
    struct file *file = sf_stream_push(top, &kind, sizeof *file);
    if (file == NULL)
        return sf_explain(error, SF_NO_MEMORY);

    bool named = strcmp(path, "-") != 0;
    file->fd = named ? sf_fs.open(path, O_RDONLY | O_NOCTTY, 0) : STDIN_FILENO;
    file->owned = named && file->fd >= 0;
    struct stat facts;
    if (file->fd < 0 || fstat(file->fd, &facts) != 0)
        return SF_FAIL_ERRNO(error, "cannot open it");
    file->regular = S_ISREG(facts.st_mode);
    file->size = (uint64_t)facts.st_size;
    return SF_OK;
}

double sf_stream_progress(const struct sf_stream *top)
{
    while (top->source != NULL)
        top = top->source;
    const struct file *file = (const struct file *)top;
    if (!file->regular)
        return -1;
    uint64_t used = file->offset - top->ahead.len;
    return used < file->size ? (double)used / (double)file->size : 1;
}
