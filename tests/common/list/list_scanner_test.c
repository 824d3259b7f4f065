/* The passes over a list's bytes, against a model that goes a character at a time. */
#include "common/base/simd.h"
#include "common/list/input/blocks.h"
#include "tests/support/suite.h"

#include <stdlib.h>
#include <utf8proc.h>

static enum sf_text_kind model_check(struct sf_span text)
{
    enum sf_text_kind kind = SF_TEXT_ASCII;
    while (text.len > 0) {
        utf8proc_int32_t code = 0;
        utf8proc_ssize_t length = utf8proc_iterate((const void *)text.ptr, (long)text.len, &code);
        if (length < 0 || code == 0x7f || (code < ' ' && code != 9 && code != 10 && code != 13))
            return SF_TEXT_FLAWED;
        kind = length > 1 ? SF_TEXT_UTF8 : kind;
        sf_span_take(&text, (size_t)length);
    }
    return kind;
}

static struct sf_span model_line(struct sf_span *text)
{
    size_t length = 0;
    while (length < text->len && text->ptr[length] != '\r' && text->ptr[length] != '\n')
        length++;
    struct sf_span line = sf_span_take(text, length);
    sf_span_take(text, text->len > 1 && memcmp(text->ptr, "\r\n", 2) == 0 ? 2 : text->len > 0);
    return line;
}

TEST_TIMES(any_two_bytes_are_judged_alike_wherever_they_stand, simd_levels(SF_SIMD_AVX2 + 1))
{
    require(sf_simd_force(_i));
    static const size_t places[] = {0, 7, 13, 14, 15, 29, 30, 31, 36, 38};
    for (unsigned pair = 0; pair <= 0xffff; pair++) {
        for (size_t i = 0; i < SF_COUNT(places); i++) {
            char text[42];
            memset(text, 'a', sizeof text);
            char *at = text + places[i];
            at[0] = (char)(pair >> 8);
            at[1] = (char)pair;
            memset(at + 2, 0x80, (pair >= 0xe000) + (pair >= 0xf000));
            struct sf_span span = {text, 40};
            require(sf_text_kind_of(span) == model_check(span));
        }
    }
}

TEST_TIMES(random_texts_are_judged_and_cut_alike, simd_levels(SF_SIMD_AVX2 + 1))
{
    static const char *const pieces[] = {"a",      "word ",  "\n",         "\r",   "\r\n", "\t",
                                         "\u017c", "\u20ac", "\U0001f600", "\x80", "\xe2", "\x01"};
    require(sf_simd_force(_i));
    uint64_t state = 7;
    for (int round = 0; round < 20000; round++) {
        char built[256], *end = built;
        size_t length = next_random(&state) % 200,
               kinds = 2 + next_random(&state) % (SF_COUNT(pieces) - 1);
        while (end < built + length)
            end = stpcpy(end, pieces[next_random(&state) % kinds]);
        /* On the heap, where a sanitizer sees a read past either end. */
        char *bytes = memcpy(malloc(SF_MAX(length, 1)), built, length);
        struct sf_span text = {bytes, length}, model = text, lines[40];
        require(sf_text_kind_of(text) == model_check(text));

        size_t max = 1 + next_random(&state) % SF_COUNT(lines);
        while (model.len > 0) {
            size_t count = sf_lines_take(&text, lines, max);
            require(count > 0 && count <= max);
            for (size_t i = 0; i < count; i++) {
                require(model.len > 0);
                struct sf_span line = model_line(&model);
                require(lines[i].ptr == line.ptr && lines[i].len == line.len);
            }
            require(text.ptr == model.ptr && text.len == model.len);
        }
        free(bytes);
    }
}
