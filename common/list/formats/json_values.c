/* yajl knows the grammar. Two small states are kept beside it:
 *
 *     the field    a key replaces the last name in `field`; an object or an array saves its length
 *                  in `outer_lengths` when it opens, and restores that when it closes
 *     the escapes  each byte is seen before yajl gets it: outside an escape, `taken` bytes
 *                  into one, or after a high surrogate that `awaits_low`
 *
 * Normally all the bytes go to yajl in one call. The closing quote of a string that has a lone
 * surrogate goes by itself, so that on_string knows which string it is. */
#include "common/list/formats/json_values.h"

#include "common/base/alloc.h"
#include "common/base/error.h"
#include "common/match/ascii.h"

#include <yajl/yajl_parse.h>

/* ---- Tokens. Each returns whether to go on. ---- */

static struct sf_json_reader *begin_value(void *context)
{
    struct sf_json_reader *reader = context;
    reader->unbroken = 0;
    reader->documents += reader->depth == 0;
    return reader;
}

static int tell_item(void *context, struct sf_span text, bool is_string)
{
    struct sf_json_reader *reader = begin_value(context);
    struct sf_span field = {reader->field, reader->field_length};
    if (field.len == 0 || field.len > SF_JSON_FIELD_MAX)
        field = sf_span_of(field.len == 0 ? "." : "(too long)");
    reader->take(reader->context, &(struct sf_json_item){field, text, is_string, reader->arrays > 0,
                                                         reader->ends_flawed_string});
    return true;
}

static int on_string(void *context, const unsigned char *text, size_t length)
{
    return tell_item(context, (struct sf_span){(const char *)text, length}, true);
}

static int on_number(void *context, const char *text, size_t length)
{
    return tell_item(context, (struct sf_span){text, length}, false);
}

static int on_null(void *context)
{
    return begin_value(context) != NULL;
}

static int on_boolean(void *context, int value)
{
    (void)value;
    return on_null(context);
}

static int on_open(void *context)
{
    struct sf_json_reader *reader = begin_value(context);
    if (reader->depth == SF_JSON_DEPTH_MAX)
        return false;
    reader->outer_lengths[reader->depth++] = reader->field_length;
    return true;
}

static int on_close(void *context)
{
    struct sf_json_reader *reader = context;
    reader->unbroken = 0;
    SF_ASSERT(reader->depth > 0);
    reader->field_length = reader->outer_lengths[--reader->depth];
    return true;
}

static int tell_object(struct sf_json_reader *reader, bool opens)
{
    struct sf_span field = {reader->field, reader->field_length};
    if (reader->enclose != NULL && field.len <= SF_JSON_FIELD_MAX)
        reader->enclose(reader->context, field, opens);
    return true;
}

static int on_open_object(void *context)
{
    return on_open(context) && tell_object(context, true);
}

static int on_close_object(void *context)
{
    return on_close(context) && tell_object(context, false);
}

static int on_open_array(void *context)
{
    ((struct sf_json_reader *)context)->arrays++;
    return on_open(context);
}

static int on_close_array(void *context)
{
    ((struct sf_json_reader *)context)->arrays--;
    return on_close(context);
}

static int on_key(void *context, const unsigned char *key, size_t length)
{
    struct sf_json_reader *reader = context;
    size_t outer = reader->outer_lengths[reader->depth - 1];
    reader->unbroken = 0;
    reader->field_length = outer + (outer > 0) + length;
    if (reader->field_length <= SF_JSON_FIELD_MAX)
        memcpy(mempcpy(reader->field + outer, ".", outer > 0 ? 1 : 0), key, length);
    return true;
}

/* ---- Memory. yajl does not check its allocations, so a failure jumps out of it. ---- */

static void *json_realloc(void *context, void *old, size_t size)
{
    void *memory = sf_realloc(old, size);
    if (memory == NULL)
        longjmp(((struct sf_json_reader *)context)->out_of_memory, 1);
    return memory;
}

/* Only the handle's few fixed parts come from here. It could not be freed half made, so these
 * bypass the hook that fails allocations in tests. */
static void *json_malloc(void *context, size_t size)
{
    void *memory = malloc(size);
    if (memory == NULL)
        longjmp(((struct sf_json_reader *)context)->out_of_memory, 1);
    return memory;
}

static void json_free(void *context, void *memory)
{
    (void)context;
    free(memory);
}

/* ---- Surrogates. yajl reads a lone one as "?", or joins it to any escape that follows. ---- */

static void end_character(struct sf_json_escapes *escapes)
{
    escapes->any_lone |= escapes->awaits_low != ((escapes->code & 0xfc00) == 0xdc00);
    escapes->awaits_low = (escapes->code & 0xfc00) == 0xd800;
    escapes->taken = escapes->code = 0;
}

/* Reads up to the closing quote of the next string that has a lone one, and returns how far. */
static size_t pass_sound_strings(struct sf_json_escapes *escapes, struct sf_span bytes)
{
    for (size_t at = 0; at < bytes.len; at++) {
        if (escapes->taken == 0 && !escapes->awaits_low && !escapes->any_lone)
            at += sf_span_before((struct sf_span){bytes.ptr + at, bytes.len - at}, '\\').len;
        if (at == bytes.len)
            break;
        char c = bytes.ptr[at];
        bool is_quote = escapes->taken == 0 && c == '"';
        bool is_digit = escapes->taken >= strlen("\\u");
        if (is_digit)
            escapes->code = escapes->code << 4 | (unsigned)sf_hex_value(c);
        if ((!is_digit && c != "\\u"[escapes->taken]) || ++escapes->taken == strlen("\\uXXXX"))
            end_character(escapes);
        if (is_quote && escapes->any_lone)
            return at;
    }
    return bytes.len;
}

/* ---- Reading ---- */

static enum sf_status explain_json(struct sf_json_reader *reader, struct sf_error *error)
{
    unsigned char *message = yajl_get_error(reader->handle, false, NULL, 0);
    const char *cause = strstr((const char *)message, ": "); /* after "parse error" */
    cause = cause != NULL ? cause + 2 : (const char *)message;
    sf_error_set(error, "it is not valid JSON: %.*s", (int)strcspn(cause, "\n"), cause);
    yajl_free_error(reader->handle, message);
    return SF_INVALID;
}

static enum sf_status call_yajl(struct sf_json_reader *reader, struct sf_span bytes,
                                struct sf_error *error)
{
    static const yajl_callbacks callbacks = {.yajl_null = on_null,
                                             .yajl_boolean = on_boolean,
                                             .yajl_number = on_number,
                                             .yajl_string = on_string,
                                             .yajl_start_map = on_open_object,
                                             .yajl_map_key = on_key,
                                             .yajl_end_map = on_close_object,
                                             .yajl_start_array = on_open_array,
                                             .yajl_end_array = on_close_array};
    if (reader->handle == NULL) {
        yajl_alloc_funcs memory = {json_malloc, json_realloc, json_free, reader};
        reader->handle = yajl_alloc(&callbacks, &memory, reader);
        yajl_config(reader->handle, yajl_allow_multiple_values, true);
        /* Only keywords must be UTF-8, and the list reader checks those. */
        yajl_config(reader->handle, yajl_dont_validate_strings, true);
    }
    if (reader->unbroken > SF_JSON_TOKEN_MAX)
        return SF_FAIL(error, SF_INVALID, "a JSON value is over %d MiB", SF_JSON_TOKEN_MAX >> 20);
    reader->unbroken += bytes.len;
    yajl_status status =
        bytes.len > 0 ? yajl_parse(reader->handle, (const unsigned char *)bytes.ptr, bytes.len)
                      : yajl_complete_parse(reader->handle);
    if (status == yajl_status_client_canceled)
        return SF_FAIL(error, SF_INVALID, "the JSON is nested over %d deep", SF_JSON_DEPTH_MAX);
    return status == yajl_status_ok ? SF_OK : explain_json(reader, error);
}

static enum sf_status read_by_strings(struct sf_json_reader *reader, struct sf_span bytes,
                                      struct sf_error *error)
{
    enum sf_status status;
    do {
        size_t sound = pass_sound_strings(&reader->escapes, bytes);
        reader->ends_flawed_string = sound == 0 && bytes.len > 0;
        reader->escapes.any_lone &= !reader->ends_flawed_string;
        status = call_yajl(reader, sf_span_take(&bytes, sound + reader->ends_flawed_string), error);
    } while (status == SF_OK && bytes.len > 0);
    return status;
}

enum sf_status sf_json_read(struct sf_json_reader *reader, struct sf_span bytes,
                            struct sf_error *error)
{
    if (setjmp(reader->out_of_memory) != 0) /* NOLINT(cert-err52-cpp) */
        return sf_explain(error, SF_NO_MEMORY);
    return read_by_strings(reader, bytes, error);
}

void sf_json_close(struct sf_json_reader *reader)
{
    if (reader->handle != NULL)
        yajl_free(reader->handle);
    reader->handle = NULL;
}
