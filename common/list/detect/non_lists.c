/* Turns away what a failed download or a wrong path leaves in place of a list. */
#include "common/list/detect/detect.h"

enum { CONTROLS_PERCENT = 3, STRAY_CONTROLS = 3, TAR_MAGIC_AT = 257 };

static const char *known_binary(struct sf_span text)
{
    if (sf_text_starts(text, "\xd0\xcf\x11\xe0"))
        return SF_WORKBOOK;
    if (sf_text_starts(text, "%PDF-"))
        return "a PDF document, not a list";
    if (text.len > TAR_MAGIC_AT + 5 && memcmp(text.ptr + TAR_MAGIC_AT, "ustar", 5) == 0 &&
        text.ptr[TAR_MAGIC_AT - 1] == '\0')
        return "a tar archive" SF_UNPACK_IT;
    return sf_stream_foreign_packing(text);
}

static const char *unknown_binary(struct sf_span text, bool raw)
{
    if (sf_text_kind_of(text) != SF_TEXT_FLAWED)
        return NULL;
    size_t controls = 0, zeros[2] = {0, 0};
    for (size_t i = 0; i < text.len; i++) {
        controls += sf_is_control(text.ptr[i]);
        zeros[i % 2] += text.ptr[i] == '\0';
    }
    if (controls <= STRAY_CONTROLS || controls * 100 <= text.len * CONTROLS_PERCENT ||
        (raw && zeros[0] + zeros[1] == 0))
        return NULL;

    /* In UTF-16, every other byte of a line end or a Latin letter is zero. */
    if (zeros[1] > 8 * zeros[0] + STRAY_CONTROLS && zeros[1] * 8 > text.len)
        return "binary data, or UTF-16 with no byte-order mark; if so, give encoding=utf-16le";
    if (zeros[0] > 8 * zeros[1] + STRAY_CONTROLS && zeros[0] * 8 > text.len)
        return "binary data, or UTF-16 with no byte-order mark; if so, give encoding=utf-16be";
    return "binary data, not a list; if it is text, give its encoding=";
}

/* The whole body that some servers send with a failure: "404: Not Found". */
static bool is_http_failure(struct sf_span text)
{
    static const char *const reasons[] = {
        "Bad Request",         "Unauthorized",      "Forbidden",   "Not Found",
        "page not found",      "Too Many Requests", "Bad Gateway", "Internal Server Error",
        "Service Unavailable", "Gateway Timeout",   NULL};
    if (sf_text_run(text, SF_DIGITS) != 3)
        return sf_span_is(text, "Not Found");
    sf_span_take(&text, sf_text_run(text, SF_DIGITS ": "));
    return sf_parse_choice(text, reasons) >= 0;
}

static const char *web_page(struct sf_span text, bool raw)
{
    static const char *const documents[] = {"<!doctype html", "<html", "<head>", NULL};
    static const char *const fragments[] = {"<!--", "<body", "<title",  "<meta", "<script",
                                            "<h1",  "<h2",   "<center", "<div",  "<br",
                                            "<p>",  "<pre",  NULL};
    text = sf_text_trim(text);
    if (sf_text_starts_any(text, documents))
        return "an HTML page, not a list; did the download fail?";
    if (sf_text_starts(text, "<?xml"))
        return "an XML or HTML page, not a list; did the download fail?";
    if (raw)
        return NULL;
    if (sf_text_starts_any(text, fragments))
        return "an HTML page, not a list; did the download fail? If not, give format=raw";
    if (is_http_failure(text))
        return "a web server's error message, not a list; did the download fail?";
    if (sf_text_starts(text, "version https://git-lfs."))
        return "a Git LFS pointer, not the list that it stands for";
    return NULL;
}

enum sf_status sf_list_refuse_non_list(const struct sf_sample *sample, bool raw,
                                       struct sf_error *error)
{
    const char *what = known_binary(sample->text);
    if (what == NULL)
        what = unknown_binary(sample->text, raw);
    if (what == NULL)
        what = web_page(sample->text, raw);
    return what != NULL ? SF_FAIL(error, SF_INVALID, "it is %s", what) : SF_OK;
}
