/* match=nocase: Unicode's canonical caseless match. Only long text that is not ASCII allocates. */
#include "common/base/alloc.h"
#include "common/match/ascii.h"
#include "common/match/pick/pick.h"
#include "common/match/unicode.h"

enum {
    MARKS_MAX = 30, /* combining marks in a row, as in Unicode's stream-safe text */
    GROWTH_MAX = 2, /* code points for each byte of a character, once decomposed and folded */
    STACK_CODES = 512
};

/* False if a byte is not ASCII. `out` has room for a whole number of eights. */
static bool lower_ascii(struct sf_span text, char *out)
{
    sf_eight all = {0};
    for (size_t at = 0; at < text.len; at += 8) {
        sf_eight bytes = sf_eight_at(text, at, 0);
        sf_store64(out + at, (uint64_t)(bytes | (sf_eight_within(bytes, 'A', 'Z') & 0x20)));
        all |= bytes;
    }
    return (uint64_t)(all & 0x80) == 0;
}

/* Latin, Greek, Cyrillic and Han letters: in NFC, and never composed with the one before. */
static bool stands_alone(utf8proc_int32_t code)
{
    return code < 0x300 || (code >= 0x388 && code <= 0x3ce) || (code >= 0x400 && code <= 0x482) ||
           (code >= 0x4e00 && code <= 0x9fff);
}

/* The fast path of fold_unicode. False if a character needs the full algorithm. */
static bool fold_letters(struct sf_span text, char *out, struct sf_span *normal)
{
    if (text.len > SF_KEYWORD_MAX / 2)
        return false;
    *normal = (struct sf_span){out, 0};
    while (text.len > 0) {
        if ((unsigned char)text.ptr[0] < 0x80) {
            out[normal->len++] = sf_to_lower(*sf_span_take(&text, 1).ptr);
            continue;
        }
        utf8proc_int32_t code = 0, folded = 0;
        if (!sf_take_code(&text, &code) || !stands_alone(code) ||
            utf8proc_decompose_char(code, &folded, 1, UTF8PROC_CASEFOLD, NULL) != 1)
            return false;
        normal->len += (size_t)utf8proc_encode_char(folded, (utf8proc_uint8_t *)out + normal->len);
    }
    return true;
}

static bool decompose(struct sf_span text, struct sf_unicode *codes)
{
    while (text.len > 0) {
        utf8proc_int32_t code = 0;
        if (!sf_take_code(&text, &code) || !sf_unicode_append(codes, code, UTF8PROC_DECOMPOSE))
            return false;
    }
    return true;
}

static bool fold(const struct sf_unicode *from, struct sf_unicode *to)
{
    for (size_t i = 0; i < from->count; i++)
        if (!sf_unicode_append(to, from->at[i], UTF8PROC_CASEFOLD | UTF8PROC_DECOMPOSE))
            return false;
    return true;
}

static bool encode(const struct sf_unicode *codes, char *scratch, struct sf_span *normal)
{
    size_t length = 0;
    for (size_t i = 0; i < codes->count; i++) {
        utf8proc_uint8_t bytes[4];
        size_t size = (size_t)utf8proc_encode_char(codes->at[i], bytes);
        if (size > SF_KEYWORD_MAX - length)
            return false;
        memcpy(scratch + length, bytes, size);
        length += size;
    }
    *normal = (struct sf_span){scratch, length};
    return true;
}

/* NFC(fold(NFD(text))): Unicode's canonical caseless match. Folding in the same pass as NFD would
 * tell equivalent texts apart, since it turns the mark U+0345 into a letter before it is sorted. */
static enum sf_status fold_unicode(struct sf_span text, char *scratch, struct sf_span *normal)
{
    utf8proc_int32_t stack[2 * STACK_CODES];
    size_t capacity = GROWTH_MAX * text.len;
    utf8proc_int32_t *memory =
        capacity <= STACK_CODES ? stack : sf_malloc(2 * capacity * sizeof *memory);
    if (memory == NULL)
        return SF_NO_MEMORY;

    struct sf_unicode decomposed = {.at = memory, .capacity = capacity, .marks_max = MARKS_MAX};
    struct sf_unicode folded = {
        .at = memory + capacity, .capacity = capacity, .marks_max = MARKS_MAX};
    bool valid = decompose(text, &decomposed) && fold(&decomposed, &folded) &&
                 sf_unicode_compose(&folded) && encode(&folded, scratch, normal);
    if (memory != stack)
        free(memory);
    return valid ? SF_OK : SF_INVALID;
}

static enum sf_status fold_case(struct sf_span text, char *scratch, struct sf_span *normal)
{
    struct sf_span folded = {scratch, text.len};
    if (!lower_ascii(text, scratch) && !fold_letters(text, scratch, &folded))
        return fold_unicode(text, scratch, normal);
    *normal = folded;
    return SF_OK;
}

const struct sf_match_kind sf_match_nocase = {
    .expects = "UTF-8 text of at most 64 KiB", .normalise = fold_case, .picker = &sf_picker_words};
