/* A zip archive of one file, read front to back so that it may come from a pipe. Its states:
 *
 *     before the file  next_file passes over folders and clutter; sf_stream_unzip returns after it
 *     in the file      each call of unzip gives some of its data
 *     after the file   check_rest refuses a second one, and reads on to the archive's end record
 *
 * libarchive pulls its input through supply_input, which keeps a failure in `source_status` for
 * failure() to report. */
#include "common/base/alloc.h"
#include "common/list/input/stream.h"
#include "common/list/text.h"

#include <archive.h>
#include <archive_entry.h>
#include <errno.h>
#include <locale.h>

enum {
    END_SIGNATURE = 0x504b0506,
    END_RECORD_REST = 18,
    /* While it reads headers, libarchive takes link targets and folder data with no limit. */
    HEADERS_MAX = 16 << 20,
    LZMA_RATIO = 100
};

struct zip {
    struct sf_stream stream;
    struct archive *archive;
    enum sf_status source_status;
    struct sf_error source_error;
    locale_t utf8; /* in the C locale, libarchive drops a name that is not ASCII */
    bool in_header;
    uint64_t header_bytes;

    /* To find the end record: libarchive stops at the central directory, and misses a cut there. */
    uint32_t last_bytes;
    uint64_t offset, end_offset;
};

static la_ssize_t supply_input(struct archive *archive, void *context, const void **bytes)
{
    (void)archive;
    struct zip *zip = context;
    struct sf_stream *source = zip->stream.source;
    if (zip->source_status == SF_OK && zip->header_bytes > HEADERS_MAX)
        zip->source_status = SF_FAIL(
            &zip->source_error, SF_CORRUPT,
            "the zip archive is corrupt: it has over %d MiB outside its files", HEADERS_MAX >> 20);
    if (zip->source_status == SF_OK)
        zip->source_status = sf_stream_fill(source, 1, &zip->source_error);
    if (zip->source_status != SF_OK)
        return -1;

    struct sf_span piece = sf_span_take(&source->ahead, SF_MIN(source->ahead.len, SF_PACKED_STEP));
    for (size_t i = 0; i < piece.len; i++) {
        zip->last_bytes = zip->last_bytes << 8 | (unsigned char)piece.ptr[i];
        if (zip->last_bytes == END_SIGNATURE)
            zip->end_offset = zip->offset + i + 1 + END_RECORD_REST;
    }
    zip->offset += piece.len;
    zip->header_bytes += zip->in_header ? piece.len : 0;
    *bytes = piece.ptr;
    return (la_ssize_t)piece.len;
}

/* The current file's compression, which libarchive tells only in a text: "ZIP 6.3 (lzma)". */
static bool has_method(const struct zip *zip, const char *method)
{
    const char *format = archive_format_name(zip->archive);
    return format != NULL && sf_text_ends(sf_span_of(format), method);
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
    if (sf_text_starts(sf_span_of(cause), "Unsupported ZIP compression method"))
        return SF_FAIL(error, SF_INVALID,
                       "the zip archive is compressed with %s, which is not supported; unpack it "
                       "first",
                       has_method(zip, "(deflation-64-bit)") ? "Deflate64" : "a rare method");
    return SF_FAIL(error, SF_CORRUPT, "the zip archive is cut short or corrupt: %s",
                   sf_quote(sf_text_trim(sf_span_of(cause))).text);
}

static enum sf_status read_data(struct zip *zip, char *out, size_t room, size_t *length,
                                struct sf_error *error)
{
    la_ssize_t got = archive_read_data(zip->archive, out, room);
    if (got < 0)
        return failure(zip, error);
    *length = (size_t)got;

    /* libarchive lets LZMA and xz members have a window of up to 4 GiB, filled as they unpack. */
    uint64_t unpacked = zip->stream.unpacked;
    if (unpacked > 1 << SF_UNPACK_MEMORY_LOG &&
        unpacked / LZMA_RATIO > sf_stream_file_bytes(&zip->stream) &&
        (has_method(zip, "(lzma)") || has_method(zip, "(xz)")))
        return SF_FAIL(error, SF_INVALID,
                       "the zip archive's LZMA data expands to over %d MiB and over %d times its "
                       "size, and may need as much memory; unpack it first",
                       1 << (SF_UNPACK_MEMORY_LOG - 20), LZMA_RATIO);
    enum sf_status status = sf_stream_count_unpacked(&zip->stream, *length, error);
    return status == SF_OK ? sf_watch_check(zip->stream.watch, error) : status;
}

/* Left to libarchive, a file that is passed over would be unpacked with no limit. */
static enum sf_status skip_data(struct zip *zip, struct sf_error *error)
{
    char ignored[16 << 10];
    enum sf_status status = SF_OK;
    for (size_t length = 1; status == SF_OK && length > 0;)
        status = read_data(zip, ignored, sizeof ignored, &length, error);
    return status;
}

/* *name is NULL after the last. */
static enum sf_status read_header(struct zip *zip, struct archive_entry **member, const char **name,
                                  struct sf_error *error)
{
    locale_t usual = uselocale(zip->utf8);
    zip->in_header = true;
    int result = archive_read_next_header(zip->archive, member);
    zip->in_header = false;
    /* The warning is for a name that cannot be converted. */
    bool found = result == ARCHIVE_OK || result == ARCHIVE_WARN;
    const char *path = found ? archive_entry_pathname(*member) : NULL;
    uselocale(usual);

    *name = found && path == NULL ? "" : path;
    return found || result == ARCHIVE_EOF ? SF_OK : failure(zip, error);
}

static bool is_clutter(struct sf_span name)
{
    return sf_text_starts(name, "__MACOSX/") || sf_text_ends(name, ".DS_Store");
}

static bool is_office_part(struct sf_span name)
{
    static const char *const parts[] = {"[Content_Types].xml", "_rels/.rels", "mimetype",
                                        "META-INF/manifest.xml", NULL};
    static const char *const folders[] = {"docProps/", "xl/", NULL};
    return sf_parse_choice(name, parts) >= 0 ||
           (sf_text_starts_any(name, folders) &&
            (sf_text_ends(name, ".xml") || sf_text_ends(name, ".rels")));
}

/* *name is NULL after the last file. */
static enum sf_status next_file(struct zip *zip, const char **name, struct sf_error *error)
{
    for (;;) {
        struct archive_entry *member = NULL;
        enum sf_status status = read_header(zip, &member, name, error);
        if (status != SF_OK || *name == NULL)
            return status;
        if (is_office_part(sf_span_of(*name)))
            return SF_FAIL(error, SF_INVALID, "it is " SF_WORKBOOK);
        if (archive_entry_is_encrypted(member))
            return SF_FAIL(error, SF_INVALID, "the zip archive is encrypted; unpack it first");
        if (archive_entry_filetype(member) != AE_IFDIR && !is_clutter(sf_span_of(*name)))
            return SF_OK;
        status = skip_data(zip, error);
        if (status != SF_OK)
            return status;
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
    while (supply_input(NULL, zip, &bytes) > 0)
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
    enum sf_status status = read_data(zip, out, room, length, error);
    return status != SF_OK || *length > 0 ? status : check_rest(zip, error);
}

static void close_archive(struct sf_stream *stream)
{
    struct zip *zip = (struct zip *)stream;
    archive_read_free(zip->archive);
    if (zip->utf8 != (locale_t)0)
        freelocale(zip->utf8);
}

enum sf_status sf_stream_unzip(struct sf_stream **top, const char **name, struct sf_error *error)
{
    static const struct sf_stream_kind kind = {unzip, close_archive};
    struct zip *zip = sf_stream_push(top, &kind, sizeof *zip);
    if (zip != NULL && sf_alloc_allowed())
        zip->archive = archive_read_new();
    if (zip == NULL || zip->archive == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    /* If that locale is missing, `utf8` is 0, with which uselocale changes nothing. */
    zip->utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);

    if (archive_read_support_format_zip_streamable(zip->archive) != ARCHIVE_OK ||
        archive_read_open(zip->archive, zip, NULL, supply_input, NULL) != ARCHIVE_OK)
        return failure(zip, error);
    enum sf_status status = next_file(zip, name, error);
    if (status == SF_OK && *name == NULL)
        return SF_FAIL(error, SF_INVALID, "the zip archive holds no file");
    return status;
}
