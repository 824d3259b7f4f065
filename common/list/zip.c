/* A zip archive of one file, read front to back so that it may come from a pipe. */
#include "common/base/alloc.h"
#include "common/list/stream.h"
#include "common/list/text.h"

#include <archive.h>
#include <archive_entry.h>
#include <errno.h>

enum { END_SIGNATURE = 0x504b0506, END_RECORD_REST = 18 };

struct zip {
    struct sf_stream stream;
    struct archive *archive;
    enum sf_status source_status;
    struct sf_error source_error;

    /* libarchive stops at the directory, so it misses a cut there. */
    uint32_t last_bytes;
    uint64_t offset, end_offset;
};

static la_ssize_t feed(struct archive *archive, void *context, const void **bytes)
{
    (void)archive;
    struct zip *zip = context;
    struct sf_stream *source = zip->stream.source;
    if (zip->source_status == SF_OK)
        zip->source_status = sf_stream_fill(source, 1, &zip->source_error);
    if (zip->source_status != SF_OK)
        return -1;

    struct sf_span piece = sf_span_take(&source->ahead, source->ahead.len);
    for (size_t i = 0; i < piece.len; i++) {
        zip->last_bytes = zip->last_bytes << 8 | (unsigned char)piece.ptr[i];
        if (zip->last_bytes == END_SIGNATURE)
            zip->end_offset = zip->offset + i + 1 + END_RECORD_REST;
    }
    zip->offset += piece.len;
    *bytes = piece.ptr;
    return (la_ssize_t)piece.len;
}

static enum sf_status failure(struct zip *zip, struct sf_error *error)
{
    if (zip->source_status != SF_OK)
        return SF_FAIL(error, zip->source_status, "%s", zip->source_error.message);
    if (archive_errno(zip->archive) == ENOMEM)
        return sf_explain(error, SF_NO_MEMORY);
    const char *cause = archive_error_string(zip->archive);
    if (cause == NULL)
        return SF_FAIL(error, SF_CORRUPT, "the zip archive is cut short or corrupt");
    return SF_FAIL(error, SF_CORRUPT, "the zip archive is cut short or corrupt: %s",
                   sf_quote(sf_text_trim(sf_span_of(cause))).text);
}

static bool is_clutter(struct sf_span name)
{
    return sf_text_starts(name, "__MACOSX/") || sf_text_ends(name, ".DS_Store");
}

static bool is_office_part(struct sf_span name)
{
    static const char *const parts[] = {
        "[Content_Types].xml", "_rels/", "docProps/", "xl/", "mimetype", "META-INF/", NULL};
    return sf_text_starts_any(name, parts);
}

/* *name is NULL after the last file. */
static enum sf_status next_file(struct zip *zip, const char **name, struct sf_error *error)
{
    for (;;) {
        struct archive_entry *entry = NULL;
        int result = archive_read_next_header(zip->archive, &entry);
        *name = NULL;
        if (result == ARCHIVE_EOF)
            return SF_OK;
        /* The warning is for a name that the locale cannot spell. */
        if (result != ARCHIVE_OK && result != ARCHIVE_WARN)
            return failure(zip, error);

        const char *path = archive_entry_pathname(entry);
        *name = path != NULL ? path : "";
        if (is_office_part(sf_span_of(*name)))
            return SF_FAIL(error, SF_INVALID, "it is " SF_WORKBOOK);
        if (archive_entry_filetype(entry) == AE_IFDIR || is_clutter(sf_span_of(*name)))
            continue;
        if (archive_entry_is_encrypted(entry))
            return SF_FAIL(error, SF_INVALID, "the zip archive is encrypted; unpack it first");
        return SF_OK;
    }
}

static enum sf_status check_rest(struct zip *zip, struct sf_error *error)
{
    const char *name = NULL;
    enum sf_status status = next_file(zip, &name, error);
    if (status != SF_OK)
        return status;
    if (name != NULL)
        return SF_FAIL(error, SF_INVALID,
                       "the zip archive holds more than one file, such as %s; unpack it and load "
                       "the files you want",
                       sf_quote(sf_span_of(name)).text);

    const void *bytes = NULL;
    while (feed(NULL, zip, &bytes) > 0)
        continue;
    if (zip->source_status != SF_OK)
        return failure(zip, error);
    if (zip->end_offset == 0 || zip->end_offset > zip->offset)
        return SF_FAIL(error, SF_CORRUPT, "the zip archive is cut short");
    return SF_OK;
}

static enum sf_status unzip(struct sf_stream *stream, char *out, size_t room, size_t *length,
                            struct sf_error *error)
{
    struct zip *zip = (struct zip *)stream;
    la_ssize_t got = archive_read_data(zip->archive, out, room);
    if (got < 0)
        return failure(zip, error);
    *length = (size_t)got;
    return got > 0 ? SF_OK : check_rest(zip, error);
}

static void release(struct sf_stream *stream)
{
    archive_read_free(((struct zip *)stream)->archive);
}

enum sf_status sf_stream_unzip(struct sf_stream **top, const char **name, struct sf_error *error)
{
    static const struct sf_stream_kind kind = {unzip, release};
    struct zip *zip = sf_stream_push(top, &kind, sizeof *zip);
    if (zip != NULL && sf_alloc_allowed())
        zip->archive = archive_read_new();
    if (zip == NULL || zip->archive == NULL)
        return sf_explain(error, SF_NO_MEMORY);

    if (archive_read_support_format_zip_streamable(zip->archive) != ARCHIVE_OK ||
        archive_read_open(zip->archive, zip, NULL, feed, NULL) != ARCHIVE_OK)
        return failure(zip, error);
    enum sf_status status = next_file(zip, name, error);
    if (status == SF_OK && *name == NULL)
        return SF_FAIL(error, SF_INVALID, "the zip archive holds no file");
    return status;
}
