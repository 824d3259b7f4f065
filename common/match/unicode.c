#include "common/match/unicode.h"

enum { HANGUL_T_BASE = 0x11a7 };

bool sf_unicode_append(struct sf_unicode *codes, utf8proc_int32_t code, utf8proc_option_t mapping)
{
    utf8proc_ssize_t room = (utf8proc_ssize_t)(codes->capacity - codes->count);
    utf8proc_ssize_t added =
        utf8proc_decompose_char(code, codes->at + codes->count, room, mapping, NULL);
    if (added < 0 || added > room)
        return false;

    while (added-- > 0) {
        size_t place = codes->count++;
        utf8proc_int32_t next = codes->at[place];
        int rank = sf_combining_class(next);
        codes->marks = rank == 0 ? 0 : codes->marks + 1;
        if (codes->marks > codes->marks_max)
            return false;
        for (; rank != 0 && place > 0 && sf_combining_class(codes->at[place - 1]) > rank; place--)
            codes->at[place] = codes->at[place - 1];
        codes->at[place] = next;
    }
    return true;
}

bool sf_unicode_compose(struct sf_unicode *codes)
{
    size_t composed = 0;
    for (size_t start = 0, end; start < codes->count; start = end) {
        /* U+11A7 joins nothing, but some releases of utf8proc lose it after a Hangul syllable. */
        for (end = start + 1; end < codes->count && codes->at[end] != HANGUL_T_BASE;)
            end++;
        utf8proc_ssize_t count = utf8proc_normalize_utf32(
            codes->at + start, (utf8proc_ssize_t)(end - start), UTF8PROC_COMPOSE | UTF8PROC_STABLE);
        if (count < 0)
            return false;
        memmove(codes->at + composed, codes->at + start, (size_t)count * sizeof *codes->at);
        composed += (size_t)count;
    }
    codes->count = composed;
    return true;
}
