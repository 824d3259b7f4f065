#include "common/match/pick/unescaped.h"

#include "common/match/path.h"
#include "common/match/unicode.h"

enum { ESCAPE = 0x1b, COLOUR_MAX = 32, BACKSLASHES_MAX = 7, WINDOWS_PATH_MAX = 128 };

/* Appends bytes that stand for the text from `origin` on. */
static void put_meaning(struct sf_unescaped *unescaped, struct sf_span meaning, size_t origin)
{
    for (size_t i = 0; i < meaning.len; i++) {
        unescaped->origins[unescaped->length] = (uint16_t)origin;
        unescaped->bytes[unescaped->length++] = meaning.ptr[i];
    }
}

/* The number in `digits` hexadecimal digits after a backslash and a letter, or -1. */
static int read_hex_escape(struct sf_span text, size_t digits)
{
    int number = text.len >= 2 + digits ? 0 : -1;
    for (size_t i = 2; number >= 0 && i < 2 + digits; i++)
        number = sf_hex_value(text.ptr[i]) >= 0 ? 16 * number + sf_hex_value(text.ptr[i]) : -1;
    return number;
}

/* Is this backslash in a path such as C:\Tools\nc.exe? JSON would have doubled the first one. */
static bool is_in_windows_path(const char *backslash, const char *text_start)
{
    const char *at = backslash;
    for (; at - text_start >= 2 && backslash - at < WINDOWS_PATH_MAX && *at != '"' && *at != '\n';
         at--)
        if (*at == '\\' && at[-1] == ':' && sf_is_letter(at[-2]) &&
            (at - text_start == 2 || !sf_is_letter(at[-3])))
            return at[1] != '\\' && (at[-2] == 'C' || strchr("nrt", at[1]) == NULL);
    return false;
}

/* Each of the next ones returns the length of the escape that `text` starts with, or 1. Its
 * meaning, which is no longer, is its first byte unless they give another. */

static size_t read_backslash(struct sf_span text, const char *text_start, char room[4],
                             struct sf_span *meaning)
{
    size_t backslashes = 1; /* JSON within JSON has three before a slash */
    while (backslashes < SF_MIN(text.len - 1, BACKSLASHES_MAX) && text.ptr[backslashes] == '\\')
        backslashes++;
    if (text.len == 1)
        return 1;
    if (text.ptr[backslashes] == '/' || (backslashes == 1 && text.ptr[1] == '.')) {
        meaning->ptr = text.ptr + backslashes;
        return backslashes + 1;
    }
    size_t digits = text.ptr[1] == 'u' ? 4 : 2;
    int code = text.ptr[1] == 'u' || text.ptr[1] == 'x' ? read_hex_escape(text, digits) : -1;
    /* The backslash stays, to part what is on either side. */
    bool is_blank = text.ptr[1] == 'n' || text.ptr[1] == 'r' || text.ptr[1] == 't';
    if (code < 0)
        return backslashes > 1 || (is_blank && !is_in_windows_path(text.ptr, text_start)) ? 2 : 1;
    room[0] = (char)code;
    *meaning = (struct sf_span){
        room, digits == 2 ? 1 : (size_t)utf8proc_encode_char(code, (utf8proc_uint8_t *)room)};
    return 2 + digits;
}

static size_t read_colour(struct sf_span text)
{
    size_t length = 2;
    if (text.len < length || text.ptr[1] != '[')
        return 1;
    while (length < SF_MIN(text.len, COLOUR_MAX) &&
           (sf_is_digit(text.ptr[length]) || text.ptr[length] == ';'))
        length++;
    return length < text.len && sf_is_letter(text.ptr[length]) ? length + 1 : 1;
}

/* Windows' DNS log writes (3)ads(7)example(0). */
static size_t read_label_length(struct sf_span text, struct sf_span *meaning)
{
    size_t end = 1, length = 0;
    while (end < SF_MIN(text.len, 3) && sf_is_digit(text.ptr[end]))
        length = 10 * length + (size_t)(text.ptr[end++] - '0');
    size_t next = end + 1 + length;
    if (length == 0 || next + 1 >= text.len || text.ptr[end] != ')' || text.ptr[next] != '(' ||
        !sf_is_digit(text.ptr[next + 1]))
        return 1;
    for (size_t at = end + 1; at < next; at++)
        if ((unsigned char)text.ptr[at] <= ' ')
            return 1;
    meaning->ptr = ".";
    return end + 1;
}

static size_t read_escape(struct sf_span text, const char *text_start, char room[4],
                          struct sf_span *meaning)
{
    static const struct {
        const char *written, *meant;
    } spellings[] = {{"&amp;", "&"}, {"#011", "\t"}, {"#012", "\n"}, {"#015", "\r"}};
    *meaning = (struct sf_span){text.ptr, 1};
    if (text.ptr[0] == '\\')
        return read_backslash(text, text_start, room, meaning);
    if (text.ptr[0] == ESCAPE)
        return read_colour(text);
    if (text.ptr[0] == '(')
        return read_label_length(text, meaning);
    for (size_t i = 0; (text.ptr[0] == '&' || text.ptr[0] == '#') && i < SF_COUNT(spellings); i++) {
        size_t length = strlen(spellings[i].written);
        if (text.len >= length && memcmp(text.ptr, spellings[i].written, length) == 0) {
            meaning->ptr = spellings[i].meant;
            return length;
        }
    }
    return 1;
}

/* Takes the brackets off a defanged mark at the end, and the blanks off "bad [.] example". Returns
 * whether the blank that follows in the text is one of those. */
static bool refang_end(struct sf_unescaped *unescaped, bool blank_follows)
{
    const char *meant;
    size_t length = sf_defanged_end(sf_unescaped_span(unescaped, 0, unescaped->length), &meant);
    if (length == 0)
        return false;
    unescaped->length -= length;
    bool spaced = blank_follows && meant[0] != ':' && unescaped->length > 0 &&
                  unescaped->bytes[unescaped->length - 1] == ' ';
    unescaped->length -= spaced;
    put_meaning(unescaped, sf_span_of(meant), unescaped->origins[unescaped->length]);
    return spaced;
}

/* Where to stop, at or after `at`: at a control character, or at a blank that is not beside a
 * bracket. */
static size_t find_blank(struct sf_span text, size_t at)
{
    for (; at < text.len; at++) {
        if ((unsigned char)text.ptr[at] > ' ' || text.ptr[at] == ESCAPE)
            continue;
        if (text.ptr[at] != ' ' || at + 1 == text.len ||
            (strchr("])}", text.ptr[at - 1]) == NULL && strchr("[({", text.ptr[at + 1]) == NULL))
            break;
    }
    return at;
}

/* Copies the text from `at` up to the next byte that may start an escape, or end a defanged mark,
 * and returns its place. It goes by eights, which may overshoot. */
static size_t copy_plain(struct sf_unescaped *unescaped, struct sf_span text, size_t at)
{
    typedef uint16_t eight_origins __attribute__((vector_size(16)));
    size_t shift = at - unescaped->length;
    for (size_t plain = 8; plain == 8 && at < text.len; at += plain) {
        sf_eight bytes = sf_eight_at(text, at, ')');
        eight_origins origins = (eight_origins){0, 1, 2, 3, 4, 5, 6, 7} + (uint16_t)at;
        memcpy(unescaped->origins + at - shift, &origins, sizeof origins);
        sf_store64(unescaped->bytes + at - shift, (uint64_t)bytes);
        sf_eight marks = sf_eight_closes(bytes) | sf_eight_is(bytes, '\\') |
                         sf_eight_is(bytes, '&') | sf_eight_is(bytes, '#') |
                         sf_eight_is(bytes, '(') | sf_eight_is(bytes, ESCAPE);
        if (SF_UNLIKELY((uint64_t)marks != 0))
            plain = sf_eight_before(marks);
    }
    unescaped->length = at - shift;
    return at;
}

void sf_unescaped_read(struct sf_unescaped *unescaped, struct sf_span text, size_t start,
                       size_t least)
{
    const char *text_start = sf_span_take(&text, start).ptr;
    size_t whole = text.len;
    text.len = SF_MIN(whole, SF_UNESCAPED_MAX);
    text.len = find_blank(text, SF_MIN(least, text.len));
    unescaped->cut = text.len == SF_UNESCAPED_MAX && text.len < whole;
    unescaped->source = text.ptr;
    unescaped->length = unescaped->reread = 0;
    for (size_t at = 0; at < text.len;) {
        at = copy_plain(unescaped, text, at);
        if (at == text.len)
            break;
        char room[4];
        struct sf_span meaning;
        size_t origin = at;
        at +=
            read_escape((struct sf_span){text.ptr + at, text.len - at}, text_start, room, &meaning);
        if (meaning.ptr[0] == '\\' && at == origin + 2) /* it may have looked for a drive */
            unescaped->reread += WINDOWS_PATH_MAX;
        put_meaning(unescaped, meaning, origin);
        at += refang_end(unescaped, at < text.len && text.ptr[at] == ' ');
    }
    unescaped->origins[unescaped->length] = (uint16_t)text.len;
    memset(unescaped->bytes + unescaped->length, 0, SF_UNESCAPED_PADDING);
}

size_t sf_unescaped_decode(struct sf_unescaped *unescaped, size_t from, size_t to)
{
    size_t start = to;
    while (to > from) {
        char byte = unescaped->bytes[to - 1];
        struct sf_span last = sf_unescaped_span(unescaped, to - SF_MIN(to - from, 3), to);
        to -= sf_take_escape(&last, &byte) ? 3 : 1;
        unescaped->origins[--start] = unescaped->origins[to];
        unescaped->bytes[start] = byte;
    }
    return start;
}
