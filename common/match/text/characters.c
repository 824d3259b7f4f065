#include "common/match/text/characters.h"

#include "common/match/ascii.h"

enum { HYPHEN = 0x2010 };

struct code_range {
    utf8proc_int32_t first, last;
};

/* The ranges are in ascending order. */
static bool is_in_ranges(utf8proc_int32_t code, const struct code_range *ranges, size_t count)
{
    for (size_t i = 0; i < count && code >= ranges[i].first; i++)
        if (code <= ranges[i].last)
            return true;
    return false;
}

/* utf8proc knows no scripts, so these are their blocks. */
static bool is_unspaced(utf8proc_int32_t code)
{
    static const struct code_range blocks[] = {
        {0x0e00, 0x0eff},   /* Thai and Lao */
        {0x1000, 0x109f},   /* Myanmar */
        {0x1780, 0x17ff},   /* Khmer */
        {0x3000, 0x30ff},   /* kana, and letters such as 々 */
        {0x31f0, 0x31ff},   /* kana */
        {0x3400, 0x9fff},   /* Han */
        {0xa9e0, 0xa9ff},   /* Myanmar */
        {0xaa60, 0xaa7f},   /* Myanmar */
        {0xf900, 0xfaff},   /* Han */
        {0xff66, 0xff9f},   /* half-width kana */
        {0x1aff0, 0x1b16f}, /* kana */
    };
    return is_in_ranges(code, blocks, SF_COUNT(blocks));
}

static enum sf_character character_of_ascii(char c)
{
    if (sf_is_letter(c) || sf_is_digit(c))
        return SF_LETTER;
    if (sf_is_blank(c) || c == '-' || c == '_')
        return SF_GAP;
    return c < ' ' || c == 0x7f ? SF_BREAK : SF_SIGN;
}

enum sf_character sf_character_of(utf8proc_int32_t code)
{
    if (code < 0x80)
        return code == SF_NOT_UTF8 ? SF_BREAK : character_of_ascii((char)code);
    /* Planes and blocks that Unicode is still filling must not depend on utf8proc's age. */
    if (code >= 0x20000 && code <= 0x3ffff)
        return SF_UNSPACED;
    if (code >= 0x1f1e6 && code <= 0x1faff)
        return SF_EMOJI;

    const utf8proc_property_t *property = utf8proc_get_property(code);
    switch (property->category) {
    case UTF8PROC_CATEGORY_LU:
    case UTF8PROC_CATEGORY_LL:
    case UTF8PROC_CATEGORY_LT:
    case UTF8PROC_CATEGORY_LM:
    case UTF8PROC_CATEGORY_LO:
    case UTF8PROC_CATEGORY_ND:
    case UTF8PROC_CATEGORY_NL:
        /* Hangul's vowels and final consonants compose with what is before them, as marks do. */
        if (code >= 0x1160 && code <= 0x11ff)
            return SF_MARK;
        return is_unspaced(code) ? SF_UNSPACED : SF_LETTER;
    case UTF8PROC_CATEGORY_MN:
    case UTF8PROC_CATEGORY_MC:
    case UTF8PROC_CATEGORY_ME:
        return SF_MARK;
    case UTF8PROC_CATEGORY_ZS:
        return SF_GAP;
    case UTF8PROC_CATEGORY_ZL:
    case UTF8PROC_CATEGORY_ZP:
    case UTF8PROC_CATEGORY_CC:
        return SF_BREAK;
    default:
        if (property->boundclass == UTF8PROC_BOUNDCLASS_EXTENDED_PICTOGRAPHIC)
            return SF_EMOJI;
        return code == HYPHEN ? SF_GAP : SF_SIGN;
    }
}

/* The hamza and madda marks stay, since they make other letters. */
static bool is_vowel_mark(utf8proc_int32_t code)
{
    static const struct code_range marks[] = {
        {0x0591, 0x05bd}, {0x05bf, 0x05bf}, {0x05c1, 0x05c2}, {0x05c4, 0x05c5},
        {0x05c7, 0x05c7}, {0x0610, 0x061a}, {0x0640, 0x0640}, /* the tatweel */
        {0x064b, 0x0652}, {0x0656, 0x065e}, {0x0670, 0x0670}, {0x06d6, 0x06dc},
        {0x06df, 0x06e4}, {0x06e7, 0x06e8}, {0x06ea, 0x06ed}};
    return code <= 0x06ed && is_in_ranges(code, marks, SF_COUNT(marks));
}

size_t sf_character_fold(utf8proc_int32_t code, utf8proc_int32_t folded[SF_FOLDED_MAX])
{
    enum { DOTLESS_I = 0x131, APOSTROPHE = 0x2019 };
    folded[0] = code >= 'A' && code <= 'Z' ? code | 0x20 : code;
    if (code < 0x80 || sf_is_hangul(code)) /* a syllable would only be composed again */
        return 1;
    utf8proc_ssize_t count = utf8proc_decompose_char(
        code, folded, SF_FOLDED_MAX,
        UTF8PROC_DECOMPOSE | UTF8PROC_COMPAT | UTF8PROC_CASEFOLD | UTF8PROC_IGNORE, NULL);
    size_t kept = 0;
    for (utf8proc_ssize_t i = 0; i < SF_MIN(count, SF_FOLDED_MAX); i++) {
        folded[kept] = folded[i] == DOTLESS_I ? 'i' : folded[i] == APOSTROPHE ? '\'' : folded[i];
        kept += !is_vowel_mark(folded[kept]);
    }
    return kept;
}
