#include "common/filter/match.h"

#include "common/base/alloc.h"
#include "common/base/bytes.h"
#include "common/filter/host.h"

#include <utf8proc.h>

const char *const sf_match_names[] = {"exact", "nocase", "host", "domain", NULL};

enum {
    /* The bound of Unicode's stream-safe text. Sorting a longer run takes quadratic time. */
    MARKS_MAX = 30,
    /* No character decomposes and folds into more code points for each of its bytes. */
    GROWTH_MAX = 2,
    STACK_CODES = 512,
    HANGUL_T_BASE = 0x11a7
};

#define EACH_BYTE(byte) (UINT64_C(0x0101010101010101) * (byte))

/* Eight ASCII bytes in lower case. */
static uint64_t lower_word(uint64_t word)
{
    uint64_t from_a = word + EACH_BYTE(0x80 - 'A');
    uint64_t past_z = word + EACH_BYTE(0x80 - 'Z' - 1);
    return word | (from_a & ~past_z & EACH_BYTE(0x80)) >> 2;
}

/* False at the first byte that is not ASCII. */
static bool lower_ascii(struct sf_span text, char *out)
{
    size_t at = 0;
    for (; at + 8 <= text.len; at += 8) {
        uint64_t word = sf_load64(text.ptr + at);
        if ((word & EACH_BYTE(0x80)) != 0)
            return false;
        sf_store64(out + at, lower_word(word));
    }
    for (; at < text.len; at++) {
        unsigned char byte = (unsigned char)text.ptr[at];
        if (byte >= 0x80)
            return false;
        out[at] = (char)lower_word(byte);
    }
    return true;
}

/* The length of the character that starts `text`, or 0 if it is not UTF-8. */
static size_t decode(struct sf_span text, utf8proc_int32_t *code)
{
    utf8proc_ssize_t length =
        utf8proc_iterate((const utf8proc_uint8_t *)text.ptr, (utf8proc_ssize_t)text.len, code);
    return length > 0 ? (size_t)length : 0;
}

/* Latin, Greek, Cyrillic and Han letters, which are in NFC and never join the one before. */
static bool stands_alone(utf8proc_int32_t code)
{
    return code < 0x300 || (code >= 0x388 && code <= 0x3ce) || (code >= 0x400 && code <= 0x482) ||
           (code >= 0x4e00 && code <= 0x9fff);
}

/* A short cut to the result of fold_unicode. False if a character needs the long way. */
static bool fold_letters(struct sf_span text, char *out, struct sf_span *normal)
{
    if (text.len > SF_KEYWORD_MAX / 2)
        return false;
    *normal = (struct sf_span){out, 0};
    while (text.len > 0) {
        if ((unsigned char)text.ptr[0] < 0x80) {
            out[normal->len++] = (char)lower_word((unsigned char)*sf_span_take(&text, 1).ptr);
            continue;
        }
        utf8proc_int32_t code = 0, folded = 0;
        size_t length = decode(text, &code);
        if (length == 0 || !stands_alone(code) ||
            utf8proc_decompose_char(code, &folded, 1, UTF8PROC_CASEFOLD, NULL) != 1)
            return false;
        normal->len += (size_t)utf8proc_encode_char(folded, (utf8proc_uint8_t *)out + normal->len);
        sf_span_take(&text, length);
    }
    return true;
}

struct codes {
    utf8proc_int32_t *at;
    size_t count, capacity;
    size_t marks; /* the combining marks at the end */
};

static int combining_class(utf8proc_int32_t code)
{
    return code < 0x300 ? 0 : utf8proc_get_property(code)->combining_class;
}

/* Appends what `code` maps to, and keeps combining marks in canonical order. */
static bool append_mapped(struct codes *codes, utf8proc_int32_t code, utf8proc_option_t mapping)
{
    utf8proc_ssize_t room = (utf8proc_ssize_t)(codes->capacity - codes->count);
    utf8proc_ssize_t added =
        utf8proc_decompose_char(code, codes->at + codes->count, room, mapping, NULL);
    if (added < 0 || added > room)
        return false;

    while (added-- > 0) {
        size_t place = codes->count++;
        utf8proc_int32_t next = codes->at[place];
        int rank = combining_class(next);
        codes->marks = rank == 0 ? 0 : codes->marks + 1;
        if (codes->marks > MARKS_MAX)
            return false;
        for (; rank != 0 && place > 0 && combining_class(codes->at[place - 1]) > rank; place--)
            codes->at[place] = codes->at[place - 1];
        codes->at[place] = next;
    }
    return true;
}

static bool decompose(struct sf_span text, struct codes *codes)
{
    while (text.len > 0) {
        utf8proc_int32_t code = 0;
        size_t length = decode(text, &code);
        if (length == 0 || !append_mapped(codes, code, UTF8PROC_DECOMPOSE))
            return false;
        sf_span_take(&text, length);
    }
    return true;
}

static bool fold(const struct codes *from, struct codes *to)
{
    for (size_t i = 0; i < from->count; i++)
        if (!append_mapped(to, from->at[i], UTF8PROC_CASEFOLD | UTF8PROC_DECOMPOSE))
            return false;
    return true;
}

static bool compose(struct codes *codes, struct sf_match_scratch *scratch, struct sf_span *normal)
{
    size_t length = 0;
    for (size_t start = 0, end; start < codes->count; start = end) {
        /* U+11A7 joins nothing, but some releases of utf8proc lose it after a Hangul syllable. */
        for (end = start + 1; end < codes->count && codes->at[end] != HANGUL_T_BASE;)
            end++;
        utf8proc_ssize_t count = utf8proc_normalize_utf32(
            codes->at + start, (utf8proc_ssize_t)(end - start), UTF8PROC_COMPOSE | UTF8PROC_STABLE);
        if (count < 0)
            return false;
        for (size_t i = 0; i < (size_t)count; i++) {
            utf8proc_uint8_t bytes[4];
            size_t size = (size_t)utf8proc_encode_char(codes->at[start + i], bytes);
            if (size > sizeof scratch->bytes - length)
                return false;
            memcpy(scratch->bytes + length, bytes, size);
            length += size;
        }
    }
    *normal = (struct sf_span){scratch->bytes, length};
    return true;
}

/* NFC(fold(NFD(text))): Unicode's canonical caseless match. Folding in the same pass as NFD would
 * tell equivalent texts apart, since it turns the mark U+0345 into a letter before it is sorted. */
static enum sf_status fold_unicode(struct sf_span text, struct sf_match_scratch *scratch,
                                   struct sf_span *normal)
{
    utf8proc_int32_t stack[2 * STACK_CODES];
    size_t capacity = GROWTH_MAX * text.len;
    utf8proc_int32_t *memory =
        capacity <= STACK_CODES ? stack : sf_malloc(2 * capacity * sizeof *memory);
    if (memory == NULL)
        return SF_NO_MEMORY;

    struct codes decomposed = {.at = memory, .capacity = capacity};
    struct codes folded = {.at = memory + capacity, .capacity = capacity};
    bool valid = decompose(text, &decomposed) && fold(&decomposed, &folded) &&
                 compose(&folded, scratch, normal);
    if (memory != stack)
        free(memory);
    return valid ? SF_OK : SF_INVALID;
}

static enum sf_status fold_case(struct sf_span text, struct sf_match_scratch *scratch,
                                struct sf_span *normal)
{
    struct sf_span folded = {scratch->bytes, text.len};
    if (!lower_ascii(text, scratch->bytes) && !fold_letters(text, scratch->bytes, &folded))
        return fold_unicode(text, scratch, normal);
    *normal = folded;
    return SF_OK;
}

enum sf_status sf_match_normalise(enum sf_match match, enum sf_match_use use,
                                  struct sf_span keyword, struct sf_match_scratch *scratch,
                                  struct sf_span *normal)
{
    if (keyword.len > SF_KEYWORD_MAX)
        return SF_INVALID;

    switch (match) {
    case SF_MATCH_EXACT:
        *normal = keyword;
        return SF_OK;
    case SF_MATCH_NOCASE:
        return fold_case(keyword, scratch, normal);
    case SF_MATCH_HOST:
    case SF_MATCH_DOMAIN:
        return use == SF_MATCH_LOOKUP ? sf_host_extract(keyword, scratch->bytes, normal)
                                      : sf_host_normalise(keyword, scratch->bytes, normal);
    }
    return SF_INVALID;
}

bool sf_match_parent(struct sf_span *host)
{
    struct sf_span label, parent;
    if (!sf_span_cut(*host, '.', &label, &parent) || sf_host_is_address(*host))
        return false;
    *host = parent;
    return true;
}

const char *sf_match_expects(enum sf_match match)
{
    switch (match) {
    case SF_MATCH_EXACT:
        break;
    case SF_MATCH_NOCASE:
        return "UTF-8 text of at most 64 KiB";
    case SF_MATCH_HOST:
    case SF_MATCH_DOMAIN:
        return "a host name";
    }
    return "at most 64 KiB long";
}
