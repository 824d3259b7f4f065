#include "common/datadir/record.h"

#include "common/base/bytes.h"
#include "common/base/error.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>
#include <xxhash.h>

#define MAGIC "\x89SEPL\r\n\x1a"
enum { MAGIC_BYTES = 8, FORMAT_VERSION = 3, READ_BYTES = 256 << 10 };

enum { HEADER_VERSION = 8, HEADER_FILE = 16, HEADER_CHECK = 24 };
enum { AT_TYPE, AT_FLAGS, AT_NAME_LENGTH, AT_ZERO, AT_BODY_LENGTH, AT_SYNCED = 8, AT_TIME = 16 };

/* The file and the offset seed the hash, so that a record is sound only where it was written. */
static uint64_t checksum(const char *bytes, size_t length, uint64_t file, uint64_t offset)
{
    return XXH3_64bits_withSeed(bytes, length, (file << 32) + offset);
}

void sf_record_file_header(struct sf_buffer *out, uint64_t file)
{
    char header[SF_FILE_HEADER_BYTES] = MAGIC;
    sf_store64(header + HEADER_VERSION, FORMAT_VERSION);
    sf_store64(header + HEADER_FILE, file);
    sf_store64(header + HEADER_CHECK, XXH3_64bits(header, HEADER_CHECK));
    sf_buffer_add(out, header, sizeof header);
}

size_t sf_record_begin(struct sf_buffer *out, enum sf_record_type type, unsigned flags,
                       struct sf_span name)
{
    size_t start = out->len;
    uint8_t head[SF_RECORD_HEAD_BYTES] = {[AT_TYPE] = (uint8_t)type,
                                          [AT_FLAGS] = (uint8_t)flags,
                                          [AT_NAME_LENGTH] = (uint8_t)name.len};
    sf_buffer_add(out, head, sizeof head);
    sf_buffer_add(out, name.ptr, name.len);
    return start;
}

void sf_record_number(struct sf_buffer *out, uint64_t number)
{
    char bytes[sizeof number];
    sf_store64(bytes, number);
    sf_buffer_add(out, bytes, sizeof bytes);
}

void sf_record_end(struct sf_buffer *out, size_t start, const struct sf_record_origin *origin)
{
    size_t length = out->len - start;
    out->failed |= length > UINT32_MAX;
    if (out->failed)
        return;
    char *head = out->data + start;
    size_t body = length - SF_RECORD_HEAD_BYTES - (uint8_t)head[AT_NAME_LENGTH];
    sf_store32(head + AT_BODY_LENGTH, (uint32_t)body);
    sf_store64(head + AT_SYNCED, origin->synced);
    sf_store64(head + AT_TIME, origin->time);
    sf_record_number(out, checksum(head, length, origin->file, origin->offset));
}

static uint64_t checked_length(const char *head)
{
    return (uint64_t)sf_load32(head + AT_BODY_LENGTH) + (uint8_t)head[AT_NAME_LENGTH] +
           SF_RECORD_HEAD_BYTES;
}

size_t sf_record_length(struct sf_span bytes)
{
    if (bytes.len < SF_RECORD_HEAD_BYTES)
        return 0;
    uint64_t length = checked_length(bytes.ptr) + SF_RECORD_CHECK_BYTES;
    return length <= bytes.len ? (size_t)length : 0;
}

bool sf_record_take_number(struct sf_span *body, uint64_t *number)
{
    if (body->len < sizeof *number)
        return false;
    *number = sf_load64(sf_span_take(body, sizeof *number).ptr);
    return true;
}

/* Points *bytes at the next `length`, or at NULL if the file has fewer. */
static enum sf_status peek(struct sf_reader *reader, uint64_t length, const char **bytes,
                           struct sf_error *error)
{
    struct sf_buffer *window = &reader->window;
    uint64_t left = reader->size - reader->offset;
    *bytes = NULL;
    if (length > left)
        return SF_OK;

    if (window->len - reader->used < length) {
        sf_buffer_drop(window, reader->used);
        reader->used = 0;
        size_t wanted = (size_t)SF_MIN(SF_MAX(length, READ_BYTES), left) - window->len;
        enum sf_status status =
            sf_directory_read(reader->path.text, reader->fd, wanted, window, error);
        if (status != SF_OK)
            return status;
    }
    *bytes = window->data + reader->used;
    return SF_OK;
}

static void consume(struct sf_reader *reader, size_t length)
{
    reader->used += length;
    reader->offset += length;
}

static enum sf_status check_header(const char *header, uint64_t file, struct sf_error *error)
{
    if (header == NULL || memcmp(header, MAGIC, MAGIC_BYTES) != 0 ||
        sf_load64(header + HEADER_CHECK) != XXH3_64bits(header, HEADER_CHECK))
        return SF_FAIL(error, SF_CORRUPT, "the header is damaged");
    uint64_t version = sf_load64(header + HEADER_VERSION);
    if (version > FORMAT_VERSION)
        return SF_FAIL(error, SF_TOO_NEW,
                       "format version %" PRIu64 " is newer than this release, which reads %d",
                       version, FORMAT_VERSION);
    if (version == 0 || sf_load64(header + HEADER_FILE) != file)
        return SF_FAIL(error, SF_CORRUPT, "the header is that of another file");
    return SF_OK;
}

static enum sf_status read_file_header(struct sf_reader *reader, struct sf_error *error)
{
    const char *header = NULL;
    enum sf_status status = peek(reader, SF_FILE_HEADER_BYTES, &header, error);
    if (status != SF_OK)
        return status;
    if (header != NULL) {
        reader->is_old = sf_load64(header + HEADER_VERSION) < FORMAT_VERSION;
        consume(reader, SF_FILE_HEADER_BYTES);
    }
    return sf_reader_blame(reader, 0, check_header(header, reader->file, error), error);
}

enum sf_status sf_reader_open(struct sf_reader *reader, const char *directory, uint64_t file,
                              struct sf_error *error)
{
    *reader = (struct sf_reader){
        .path = sf_directory_path(directory, file == 0 ? SF_FILE_MANIFEST : SF_FILE_LOG, file),
        .file = file};
    enum sf_status status = sf_directory_open(reader->path.text, &reader->fd, &reader->size, error);
    return status == SF_OK ? read_file_header(reader, error) : status;
}

enum sf_status sf_reader_borrow(struct sf_reader *reader, int fd, const char *name, uint64_t file,
                                struct sf_error *error)
{
    *reader = (struct sf_reader){.fd = fd, .file = file};
    snprintf(reader->path.text, sizeof reader->path.text, "%s", name);
    off_t size = lseek(fd, 0, SEEK_END);
    if (size < 0 || lseek(fd, 0, SEEK_SET) != 0)
        return SF_FAIL_ERRNO(error, "cannot read %s", name);
    reader->size = (uint64_t)size;
    return read_file_header(reader, error);
}

void sf_reader_close(struct sf_reader *reader)
{
    sf_directory_close(&reader->fd);
    sf_buffer_free(&reader->window);
}

/* *length is that of the sound record at the offset, or 0. */
static enum sf_status measure_record(struct sf_reader *reader, size_t *length,
                                     struct sf_error *error)
{
    const char *head;
    *length = 0;
    enum sf_status status = peek(reader, SF_RECORD_HEAD_BYTES, &head, error);
    /* These cheap tests spare a scan through damaged bytes nearly all of its checksums. */
    if (head == NULL || head[AT_TYPE] == 0 || head[AT_ZERO] != 0 ||
        sf_load64(head + AT_SYNCED) > reader->offset)
        return status;

    uint64_t checked = checked_length(head);
    status = peek(reader, checked + SF_RECORD_CHECK_BYTES, &head, error);
    if (head != NULL &&
        sf_load64(head + checked) == checksum(head, (size_t)checked, reader->file, reader->offset))
        *length = (size_t)checked + SF_RECORD_CHECK_BYTES;
    return status;
}

enum sf_status sf_reader_next(struct sf_reader *reader, struct sf_record *record, bool *found,
                              struct sf_error *error)
{
    size_t length;
    enum sf_status status = measure_record(reader, &length, error);
    *found = length > 0;
    if (!*found)
        return status;

    const char *head = reader->window.data + reader->used;
    struct sf_span name = {head + SF_RECORD_HEAD_BYTES, (uint8_t)head[AT_NAME_LENGTH]};
    *record = (struct sf_record){
        .type = (enum sf_record_type)(uint8_t)head[AT_TYPE],
        .flags = (uint8_t)head[AT_FLAGS],
        .name = name,
        .body = {name.ptr + name.len, sf_load32(head + AT_BODY_LENGTH)},
        .origin = {reader->file, reader->offset, sf_load64(head + AT_SYNCED),
                   sf_load64(head + AT_TIME)},
    };
    consume(reader, length);
    return SF_OK;
}

enum sf_status sf_reader_skip(struct sf_reader *reader, bool *hole, struct sf_error *error)
{
    bool zeros = true;
    *hole = false;
    for (;;) {
        size_t length;
        const char *byte = NULL;
        enum sf_status status = measure_record(reader, &length, error);
        if (status == SF_OK && length == 0)
            status = peek(reader, 1, &byte, error);
        if (byte == NULL)
            return status;

        zeros &= *byte == 0;
        consume(reader, 1);
        if (reader->offset % SF_SECTOR_BYTES == 0) {
            *hole |= zeros;
            zeros = true;
        }
    }
}

enum sf_status sf_reader_blame(const struct sf_reader *reader, uint64_t offset,
                               enum sf_status status, struct sf_error *error)
{
    if (status != SF_OK)
        sf_error_prefix(error, "%s, offset %" PRIu64, reader->path.text, offset);
    return status;
}

enum sf_status sf_reader_damaged(const struct sf_reader *reader, uint64_t offset,
                                 struct sf_error *error)
{
    sf_error_set(error, offset < reader->size ? "a record is damaged" : "the file is cut short");
    return sf_reader_blame(reader, offset, SF_CORRUPT, error);
}
