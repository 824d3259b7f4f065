/* A stream is pulled: sf_stream_fill has its kind produce bytes until enough are `ahead`, and the
 * kind fills the stream below it likewise. Once the kind produces none the stream has `ended`, and
 * only what is ahead is left. After a failure it may only be closed. The lowest is a file. */
#include "common/list/input/stream.h"

#include "common/base/alloc.h"
#include "common/base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    /* With room past the window for a converter to finish a character. */
    BUFFER_BYTES = SF_WINDOW + 64,
    WAIT_MILLISECONDS = 50,
    /* How far a list may expand. The ratio is twice the most that gzip can reach. */
    EXPANSION_FREE_GIB = 1,
    EXPANSION_RATIO = 2000,
    EXPANSION_MAX_GIB = 512
};

void *sf_stream_push(struct sf_stream **top, const struct sf_stream_kind *kind, size_t size)
{
    struct sf_stream *stream = sf_calloc(1, size);
    char *buffer = stream != NULL ? sf_malloc(BUFFER_BYTES) : NULL;
    if (buffer == NULL) {
        free(stream);
        return NULL;
    }
    *stream = (struct sf_stream){.kind = kind,
                                 .source = *top,
                                 .ahead = {buffer, 0},
                                 .buffer = buffer,
                                 .watch = *top != NULL ? (*top)->watch : NULL};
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
    SF_ASSERT(wanted <= SF_WINDOW);
    struct sf_span *ahead = &stream->ahead;
    enum sf_status status = sf_watch_check(stream->watch, error);
    while (status == SF_OK && ahead->len < wanted && !stream->ended) {
        if (ahead->ptr != stream->buffer)
            ahead->ptr = memmove(stream->buffer, ahead->ptr, ahead->len);
        size_t length = 0;
        status = stream->kind->produce(stream, stream->buffer + ahead->len,
                                       BUFFER_BYTES - ahead->len, &length, error);
        if (status != SF_OK)
            return status;
        ahead->len += length;
        stream->ended = length == 0;
    }
    return status;
}

enum sf_status sf_stream_peek(struct sf_stream *stream, size_t wanted, struct sf_error *error)
{
    enum sf_status status = SF_OK;
    const struct sf_span *ahead = &stream->ahead;
    while (status == SF_OK && ahead->len < wanted && !stream->ended &&
           sf_span_before(*ahead, '\n').len == ahead->len)
        status = sf_stream_fill(stream, ahead->len + 1, error);
    return status;
}

/* ---- The file ---- */

struct file {
    struct sf_stream stream;
    int fd;
    bool owned, regular, is_directory;
    uint64_t size, offset; /* the offset counts from where the reading began */
};

/* Polls first: on a named pipe with no writer yet, read reports the end, but poll waits. */
static ssize_t read_when_ready(const struct file *file, char *out, size_t room)
{
    struct pollfd input = {.fd = file->fd, .events = POLLIN};
    int ready = file->regular ? 1 : poll(&input, 1, WAIT_MILLISECONDS);
    if (ready == 0)
        errno = EAGAIN;
    return ready > 0 ? sf_fs.read(file->fd, out, room) : -1;
}

static enum sf_status read_file(struct sf_stream *stream, char *out, size_t room, size_t *length,
                                struct sf_error *error)
{
    struct file *file = (struct file *)stream;
    enum sf_status status;
    while ((status = sf_watch_check(stream->watch, error)) == SF_OK) {
        ssize_t got = read_when_ready(file, out, room);
        if (got >= 0) {
            *length = (size_t)got;
            file->offset += *length;
            break;
        }
        if (errno != EINTR && errno != EAGAIN)
            return SF_FAIL_ERRNO(error, "cannot read it");
    }
    return status;
}

static void close_file(struct sf_stream *stream)
{
    struct file *file = (struct file *)stream;
    if (file->owned)
        sf_fs.close(file->fd);
}

/* Does not block, on a pipe with no writer or on a file that a file server has leased. */
static enum sf_status open_named(struct file *file, const char *path, struct sf_error *error)
{
    enum sf_status status;
    while ((status = sf_watch_check(file->stream.watch, error)) == SF_OK) {
        file->fd = sf_fs.open(path, O_RDONLY | O_NOCTTY | O_NONBLOCK, 0);
        file->owned = file->fd >= 0;
        if (file->owned)
            break;
        if (errno != EWOULDBLOCK)
            return SF_FAIL_ERRNO(error, "cannot open it");
        poll(NULL, 0, WAIT_MILLISECONDS);
    }
    return status;
}

enum sf_status sf_stream_open(struct sf_stream **top, const char *path, int fd,
                              const struct sf_watch *watch, struct sf_error *error)
{
    static const struct sf_stream_kind kind = {read_file, close_file};
    struct file *file = sf_stream_push(top, &kind, sizeof *file);
    if (file == NULL)
        return sf_explain(error, SF_NO_MEMORY);

    file->stream.watch = watch;
    file->fd = fd >= 0 ? fd : STDIN_FILENO;
    enum sf_status status =
        fd < 0 && strcmp(path, "-") != 0 ? open_named(file, path, error) : SF_OK;
    if (status != SF_OK)
        return status;
    struct stat facts;
    if (fstat(file->fd, &facts) != 0)
        return SF_FAIL_ERRNO(error, "cannot open it");
    file->regular = S_ISREG(facts.st_mode);
    file->is_directory = file->owned && S_ISDIR(facts.st_mode);
    file->size = (uint64_t)facts.st_size;
    return SF_OK;
}

static const struct file *file_under(const struct sf_stream *top)
{
    while (top->source != NULL)
        top = top->source;
    return (const struct file *)top;
}

bool sf_stream_is_directory(const struct sf_stream *top)
{
    return file_under(top)->is_directory;
}

enum sf_status sf_stream_rewind(struct sf_stream **top, struct sf_error *error)
{
    while ((*top)->source != NULL) {
        struct sf_stream *above = *top;
        *top = above->source;
        above->source = NULL;
        sf_stream_close(above);
    }
    struct file *file = (struct file *)*top;
    if (lseek(file->fd, -(off_t)file->offset, SEEK_CUR) < 0)
        return SF_FAIL_ERRNO(error, "cannot read it again");
    file->offset = file->stream.ahead.len = 0;
    file->stream.ended = false;
    return SF_OK;
}

uint64_t sf_stream_file_bytes(const struct sf_stream *top)
{
    const struct file *file = file_under(top);
    return SF_MAX(file->size, file->offset);
}

enum sf_status sf_stream_count_unpacked(struct sf_stream *stream, size_t length,
                                        struct sf_error *error)
{
    stream->unpacked += length;
    if (stream->unpacked > (uint64_t)EXPANSION_MAX_GIB << 30)
        return SF_FAIL(error, SF_INVALID, "it expands to over %d GiB; unpack it first",
                       EXPANSION_MAX_GIB);
    if (stream->unpacked > (uint64_t)EXPANSION_FREE_GIB << 30 &&
        stream->unpacked / EXPANSION_RATIO > sf_stream_file_bytes(stream))
        return SF_FAIL(error, SF_INVALID,
                       "it expands to over %d GiB and over %d times its size, as a compression "
                       "bomb does; if it is a list, unpack it first",
                       EXPANSION_FREE_GIB, EXPANSION_RATIO);
    return SF_OK;
}

double sf_stream_progress(const struct sf_stream *top)
{
    const struct file *file = file_under(top);
    if (!file->regular)
        return -1;
    uint64_t used = file->offset - file->stream.ahead.len;
    return used < file->size ? (double)used / (double)file->size : 1;
}
