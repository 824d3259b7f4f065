/* Input streams, which stack: a file, then its decompressor, then its converter to UTF-8. */
#ifndef SF_INPUT_STREAM_H
#define SF_INPUT_STREAM_H

#include "common/base/error.h"

/* The most that a reader can look ahead, and so the longest line. */
enum { SF_WINDOW = 256 << 10 };

struct sf_stream;

struct sf_stream_kind {
    /* Writes at least one byte, or none at the end. `room` is never under 64. */
    enum sf_status (*produce)(struct sf_stream *stream, char *out, size_t room, size_t *length,
                              struct sf_error *error);
    void (*release)(struct sf_stream *stream); /* optional */
};

/* The first member of each kind's own state. */
struct sf_stream {
    const struct sf_stream_kind *kind;
    struct sf_stream *source; /* the one below */
    struct sf_span ahead;     /* produced and not yet used; readers take from its front */
    bool ended;               /* nothing follows `ahead` */
    char *buffer;
    const struct sf_watch *watch; /* the file's, or NULL */
    uint64_t unpacked;            /* the bytes that this stream has decompressed so far */
};

/* Puts a zeroed state of `size` bytes on top of *top, and returns it. NULL: no memory. */
void *sf_stream_push(struct sf_stream **top, const struct sf_stream_kind *kind, size_t size);
/* Closes the stream and all below it. */
void sf_stream_close(struct sf_stream *top);

/* Checks the watch, and reads until `wanted` bytes (at most SF_WINDOW) are ahead or the stream
 * ends. May move the bytes that are ahead. */
enum sf_status sf_stream_fill(struct sf_stream *stream, size_t wanted, struct sf_error *error);

/* The same, to look for a signature; it waits for no more than the first line, which would be the
 * last for a long time behind `tail -f`. */
enum sf_status sf_stream_peek(struct sf_stream *stream, size_t wanted, struct sf_error *error);

/* Each call below that takes **top may push streams, which the caller closes even if it fails. */

/* ---- The file (stream.c) ---- */

/* A file, or standard input for "-"; or, unless `fd` is -1, that descriptor, which it leaves open.
 * While it waits for a pipe, it keeps asking `watch`. */
enum sf_status sf_stream_open(struct sf_stream **top, const char *path, int fd,
                              const struct sf_watch *watch, struct sf_error *error);
bool sf_stream_is_directory(const struct sf_stream *top);
/* Closes all but the file, which must not be a pipe, and goes back to where that began. */
enum sf_status sf_stream_rewind(struct sf_stream **top, struct sf_error *error);
/* The size of the file under `top`; of a pipe, what has come so far. */
uint64_t sf_stream_file_bytes(const struct sf_stream *top);
/* The share of the file under `top` that was read; negative for a pipe. */
double sf_stream_progress(const struct sf_stream *top);

/* What was wrapped around a list's text. */
struct sf_wrapping {
    char name[256];      /* the end of the file's name, less .gz and the like, or a zip member's */
    const char *packing; /* the outermost: "gzip"; or NULL */
    char encoding[64];   /* empty if neither a byte-order mark nor the user named one */
    bool marked;         /* a byte-order mark named the encoding */
    bool converted;      /* the text passes through iconv */
    uint64_t ranges;     /* the files of Pwned Passwords so far */
    uint64_t unread_ranges; /* those besides that are empty or misnamed */
};

/* ---- Compression (unpack.c, zip.c) ---- */

enum {
    /* The input for one step of a decompressor, which can work long and yield nothing. */
    SF_PACKED_STEP = 32 << 10,
    /* Log2 of a decompressor's largest window: twice what xz's or zstd's top preset needs. */
    SF_UNPACK_MEMORY_LOG = 28
};

/* Counts bytes that `stream` has unpacked, and refuses more than a list may expand to. */
enum sf_status sf_stream_count_unpacked(struct sf_stream *stream, size_t length,
                                        struct sf_error *error);

/* The compression that these first bytes show, such as "gzip"; or NULL. */
const char *sf_stream_packing(struct sf_span start);
/* Likewise for one that cannot be undone here. It completes "it is ...". */
const char *sf_stream_foreign_packing(struct sf_span start);
/* The end of a message that refuses such a file. */
#define SF_UNPACK_IT "; unpack it first, or use gzip, zstd, xz or zip"
/* Stacks whatever undoes the compression that *top starts with, if any. `path` only gives
 * the wrapping its name. */
enum sf_status sf_stream_unpack(struct sf_stream **top, const char *path,
                                struct sf_wrapping *wrapping, struct sf_error *error);
/* Gives the only file of a zip archive; *name is valid until the next read. */
enum sf_status sf_stream_unzip(struct sf_stream **top, const char **name, struct sf_error *error);

/* ---- Pwned Passwords (pwned.c) ---- */

/* Stacks a stream that completes the digests, if the name and the first line are those of a range
 * file of Pwned Passwords. `wrapping` must outlast it. */
enum sf_status sf_stream_pwned_file(struct sf_stream **top, struct sf_wrapping *wrapping,
                                    struct sf_error *error);
/* The same on a directory, for all such files in it. */
enum sf_status sf_stream_pwned_directory(struct sf_stream **top, const char *path,
                                         struct sf_wrapping *wrapping, struct sf_error *error);
/* Does the text start as a line of such a file? */
bool sf_pwned_is_line(struct sf_span text);

/* ---- Encodings (decode.c) ---- */

/* Stands for bytes that are not text in the list's encoding. UTF-8 never holds it. */
#define SF_UNDECODABLE '\xff'

/* Takes off a byte-order mark, and stacks a converter to UTF-8 if the mark or else `encoding`,
 * which may be empty, calls for one. */
enum sf_status sf_stream_decode(struct sf_stream **top, const char *encoding,
                                struct sf_wrapping *wrapping, struct sf_error *error);
bool sf_encoding_exists(const char *name);

#endif
