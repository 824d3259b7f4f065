/* gzip, zstd and xz, each by its own library, since libarchive skips some of their checks.
 *
 * An unpacker is within a member, or `whole`: just past the end of one. There another member may
 * follow, or the input may end. Input that ends anywhere else is cut short. */
#include "common/base/alloc.h"
#include "common/base/bytes.h"
#include "common/list/input/stream.h"
#include "common/list/text.h"

#define ZLIB_CONST
#include <lzma.h>
#include <zlib.h>
#include <zstd.h>
#include <zstd_errors.h>

enum { MAGIC_MAX = 10, LAYERS_MAX = 3 };

struct unpacker {
    struct sf_stream stream;
    const struct codec *codec;
    bool whole; /* the input so far ends where an archive may */
    z_stream gzip;
    ZSTD_DStream *zstd;
    lzma_stream xz;
};

struct output {
    char *bytes;
    size_t room, length;
};

struct codec {
    const char *name, *suffix;
    bool (*start)(struct unpacker *unpacker);
    /* Takes what it can off *in, which is empty only at the end. A failure may leave a cause.
     * SF_INVALID: the data needs too much memory. */
    enum sf_status (*step)(struct unpacker *unpacker, struct sf_span *in, struct output *out,
                           const char **cause);
};

static bool start_gzip(struct unpacker *unpacker)
{
    return inflateInit2(&unpacker->gzip, 16 + MAX_WBITS) == Z_OK;
}

static enum sf_status step_gzip(struct unpacker *unpacker, struct sf_span *in, struct output *out,
                                const char **cause)
{
    z_stream *gzip = &unpacker->gzip;
    if (unpacker->whole) {
        /* Another member may follow, or the zeros that pad a tape block. */
        while (in->len > 0 && in->ptr[0] == '\0')
            sf_span_take(in, 1);
        if (in->len == 0)
            return SF_OK;
        inflateReset(gzip);
    }
    gzip->next_in = (const Bytef *)in->ptr;
    gzip->avail_in = (uInt)in->len;
    gzip->next_out = (Bytef *)out->bytes;
    gzip->avail_out = (uInt)out->room;
    int result = inflate(gzip, Z_NO_FLUSH);
    sf_span_take(in, in->len - gzip->avail_in);
    out->length = out->room - gzip->avail_out;
    unpacker->whole = result == Z_STREAM_END;
    if (result == Z_OK || result == Z_STREAM_END || result == Z_BUF_ERROR)
        return SF_OK;
    *cause = gzip->msg;
    return result == Z_MEM_ERROR ? SF_NO_MEMORY : SF_CORRUPT;
}

static bool start_zstd(struct unpacker *unpacker)
{
    unpacker->zstd = ZSTD_createDStream();
    return unpacker->zstd != NULL &&
           !ZSTD_isError(
               ZSTD_DCtx_setParameter(unpacker->zstd, ZSTD_d_windowLogMax, SF_UNPACK_MEMORY_LOG));
}

static enum sf_status step_zstd(struct unpacker *unpacker, struct sf_span *in, struct output *out,
                                const char **cause)
{
    if (unpacker->whole && in->len == 0)
        return SF_OK;
    ZSTD_inBuffer from = {in->ptr, in->len, 0};
    ZSTD_outBuffer to = {out->bytes, out->room, 0};
    size_t result = ZSTD_decompressStream(unpacker->zstd, &to, &from);
    sf_span_take(in, from.pos);
    out->length = to.pos;
    unpacker->whole = result == 0;
    if (!ZSTD_isError(result))
        return SF_OK;
    *cause = ZSTD_getErrorName(result);
    if (ZSTD_getErrorCode(result) == ZSTD_error_frameParameter_windowTooLarge)
        return SF_INVALID;
    return ZSTD_getErrorCode(result) == ZSTD_error_memory_allocation ? SF_NO_MEMORY : SF_CORRUPT;
}

static bool start_xz(struct unpacker *unpacker)
{
    return lzma_stream_decoder(&unpacker->xz, 1 << SF_UNPACK_MEMORY_LOG, LZMA_CONCATENATED) ==
           LZMA_OK;
}

static enum sf_status step_xz(struct unpacker *unpacker, struct sf_span *in, struct output *out,
                              const char **cause)
{
    (void)cause;
    if (unpacker->whole)
        return SF_OK;
    lzma_stream *xz = &unpacker->xz;
    xz->next_in = (const uint8_t *)in->ptr;
    xz->avail_in = in->len;
    xz->next_out = (uint8_t *)out->bytes;
    xz->avail_out = out->room;
    lzma_ret result = lzma_code(xz, in->len > 0 ? LZMA_RUN : LZMA_FINISH);
    sf_span_take(in, in->len - xz->avail_in);
    out->length = out->room - xz->avail_out;
    unpacker->whole = result == LZMA_STREAM_END;
    if (result == LZMA_OK || result == LZMA_STREAM_END || result == LZMA_BUF_ERROR)
        return SF_OK;
    if (result == LZMA_MEMLIMIT_ERROR)
        return SF_INVALID;
    return result == LZMA_MEM_ERROR ? SF_NO_MEMORY : SF_CORRUPT;
}

static enum sf_status unpack(struct sf_stream *stream, char *bytes, size_t room, size_t *length,
                             struct sf_error *error)
{
    struct unpacker *unpacker = (struct unpacker *)stream;
    const char *name = unpacker->codec->name;
    struct output out = {bytes, room, 0};
    for (bool last = false; out.length == 0 && !last;) {
        enum sf_status status = sf_stream_fill(stream->source, 1, error);
        if (status != SF_OK)
            return status;
        struct sf_span *ahead = &stream->source->ahead;
        struct sf_span in = {ahead->ptr, SF_MIN(ahead->len, SF_PACKED_STEP)};
        last = in.len == 0;
        const char *cause = NULL;
        status = unpacker->codec->step(unpacker, &in, &out, &cause);
        sf_span_take(ahead, (size_t)(in.ptr - ahead->ptr));
        if (status == SF_INVALID)
            return SF_FAIL(error, status,
                           "the %s data needs over %d MiB of memory; unpack it first", name,
                           1 << (SF_UNPACK_MEMORY_LOG - 20));
        if (status == SF_CORRUPT)
            return SF_FAIL(error, status, "the %s data is corrupt%s%s", name,
                           cause != NULL ? ": " : "", cause != NULL ? cause : "");
        if (status != SF_OK)
            return sf_explain(error, status);
    }
    if (out.length == 0 && !unpacker->whole)
        return SF_FAIL(error, SF_CORRUPT, "the %s data is cut short", name);
    *length = out.length;
    return sf_stream_count_unpacked(stream, out.length, error);
}

/* Each library's cleanup is safe on a state that was never started. */
static void close_codecs(struct sf_stream *stream)
{
    struct unpacker *unpacker = (struct unpacker *)stream;
    inflateEnd(&unpacker->gzip);
    ZSTD_freeDStream(unpacker->zstd);
    lzma_end(&unpacker->xz);
}

static const struct codec *codec_for(struct sf_span start)
{
    static const struct codec gzip = {"gzip", ".gz", start_gzip, step_gzip};
    static const struct codec zstd = {"zstd", ".zst", start_zstd, step_zstd};
    static const struct codec xz = {"xz", ".xz", start_xz, step_xz};

    if (sf_text_starts(start, "\x1f\x8b"))
        return &gzip;
    uint32_t magic = start.len >= sizeof magic ? sf_load32(start.ptr) : 0;
    if (magic == ZSTD_MAGICNUMBER ||
        (magic & ZSTD_MAGIC_SKIPPABLE_MASK) == ZSTD_MAGIC_SKIPPABLE_START)
        return &zstd;
    return sf_text_starts(start, "\3757zXZ") ? &xz : NULL;
}

const char *sf_stream_packing(struct sf_span start)
{
    const struct codec *codec = codec_for(start);
    if (codec != NULL)
        return codec->name;
    return sf_text_starts(start, "PK\3\4") || sf_text_starts(start, "PK\5\6") ? "zip" : NULL;
}

const char *sf_stream_foreign_packing(struct sf_span start)
{
    if (sf_text_starts(start, "7z\xbc\xaf"))
        return "a 7-Zip archive" SF_UNPACK_IT;
    if (sf_text_starts(start, "Rar!\x1a"))
        return "a RAR archive" SF_UNPACK_IT;
    if (sf_text_starts(start, "\x04\x22\x4d\x18"))
        return "compressed with LZ4" SF_UNPACK_IT;
    if (start.len >= 10 && sf_text_starts(start, "BZh") && memcmp(start.ptr + 4, "1AY&SY", 6) == 0)
        return "compressed with bzip2" SF_UNPACK_IT;
    return NULL;
}

static void set_name(struct sf_wrapping *wrapping, const char *name)
{
    size_t length = strlen(name), kept = SF_MIN(length, sizeof wrapping->name - 1);
    memcpy(wrapping->name, name + length - kept, kept + 1);
}

static enum sf_status push_codec(struct sf_stream **top, const struct codec *codec,
                                 struct sf_wrapping *wrapping, struct sf_error *error)
{
    static const struct sf_stream_kind kind = {unpack, close_codecs};
    struct unpacker *unpacker = sf_stream_push(top, &kind, sizeof *unpacker);
    if (unpacker == NULL || !sf_alloc_allowed() || !codec->start(unpacker))
        return sf_explain(error, SF_NO_MEMORY);
    unpacker->codec = codec;
    if (sf_text_ends(sf_span_of(wrapping->name), codec->suffix))
        *strrchr(wrapping->name, '.') = '\0';
    return SF_OK;
}

enum sf_status sf_stream_unpack(struct sf_stream **top, const char *path,
                                struct sf_wrapping *wrapping, struct sf_error *error)
{
    set_name(wrapping, path);
    for (unsigned layers = 0;; layers++) {
        enum sf_status status = sf_stream_peek(*top, MAGIC_MAX, error);
        if (status != SF_OK)
            return status;
        const char *packing = sf_stream_packing((*top)->ahead);
        if (packing == NULL)
            return SF_OK;
        if (layers == LAYERS_MAX)
            return SF_FAIL(error, SF_INVALID, "it is compressed over %d times; unpack it first",
                           LAYERS_MAX);
        if (layers == 0)
            wrapping->packing = packing;

        const struct codec *codec = codec_for((*top)->ahead);
        const char *member = NULL;
        status = codec != NULL ? push_codec(top, codec, wrapping, error)
                               : sf_stream_unzip(top, &member, error);
        if (status != SF_OK)
            return status;
        if (member != NULL)
            set_name(wrapping, member);
    }
}
