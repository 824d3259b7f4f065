/* What each character counts as in a text, and what match=text folds it to. */
#ifndef SF_TEXT_CHARACTERS_H
#define SF_TEXT_CHARACTERS_H

#include "common/match/unicode.h"

/* The first three are what words are made of. */
enum sf_character {
    SF_LETTER,   /* or a digit */
    SF_UNSPACED, /* a letter of a script that is written without spaces */
    SF_MARK,     /* it belongs to the character before it */
    SF_SIGN,
    SF_EMOJI,
    SF_GAP,  /* a blank, a hyphen or an underscore */
    SF_BREAK /* a line end, another control character, or a byte that is not UTF-8 */
};

enum { SF_NOT_UTF8 = -1, SF_FOLDED_MAX = 18 };

static inline bool sf_character_is_of_word(enum sf_character character)
{
    return character <= SF_MARK;
}

static inline bool sf_is_hangul(utf8proc_int32_t code)
{
    return code >= 0xac00 && code <= 0xd7a3;
}

/* Takes a character off *text, which is not empty; or one byte, as SF_NOT_UTF8. */
static inline utf8proc_int32_t sf_character_take(struct sf_span *text)
{
    utf8proc_int32_t code = (unsigned char)text->ptr[0];
    if (code >= 0x80 && sf_take_code(text, &code))
        return code;
    return (unsigned char)*sf_span_take(text, 1).ptr < 0x80 ? code : SF_NOT_UTF8;
}

enum sf_character sf_character_of(utf8proc_int32_t code);

/* Writes its decomposed and folded form, and returns the length: 0 if it is passed over. */
size_t sf_character_fold(utf8proc_int32_t code, utf8proc_int32_t folded[SF_FOLDED_MAX]);

#endif
