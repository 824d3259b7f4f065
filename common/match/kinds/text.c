/* match=text: a keyword is a word or a phrase, spelled as its folded tokens. */
#include "common/match/kinds/text.h"

#include "common/match/ascii.h"

_Static_assert((int)SF_TEXT_SHAPE_WORDS <= SF_SHAPE_WORDS_MAX, "callers have room for the shapes");
_Static_assert(1 << SF_PREFIXES_MAX == SF_PHRASE_TOKENS, "callers have room for the prefixes");

/* clang-format off */
const uint8_t sf_text_leads[256] = {
    [SF_BARRIER] = SF_LEAD_BARRIER,
    ['!'] = 1,  2,  3,  4,  5,  6,  7,  8,  9, 10, 11, 12, 13, 14, 15,
    [':'] = 16, 17, 18, 19, 20, 21, 22,
    ['['] = 23, 24, 25, 26, 27, 28,
    ['{'] = 29, 30, 31, 32};
/* clang-format on */

/* Most keywords are one word in lower case, and need no reading. */
static bool is_plain_word(struct sf_span keyword)
{
    return keyword.len > 0 && sf_is_alphanumeric_to(keyword, 'z', 0);
}

/* Returns how many tokens the keyword has; 0 if it is invalid. */
static size_t read_keyword(struct sf_span keyword, struct sf_token_row *tokens)
{
    sf_token_row_start(tokens);
    sf_token_row_fill(tokens, keyword, SIZE_MAX);
    if (!tokens->ended || tokens->count < 2 || tokens->count - 1 > SF_PHRASE_TOKENS)
        return 0;
    struct sf_span phrase = sf_token_row_phrase(tokens, 0, tokens->count - 2);
    bool fits = phrase.len <= (tokens->count == 2 ? SF_KEYWORD_MAX : SF_PHRASE_BYTES) &&
                memchr(phrase.ptr, SF_BARRIER, phrase.len) == NULL;
    return fits ? tokens->count - 1 : 0;
}

static SF_NOINLINE enum sf_status spell_phrase(struct sf_span keyword, char *scratch,
                                               struct sf_span *normal)
{
    struct sf_token_row tokens;
    size_t count = read_keyword(keyword, &tokens);
    if (count == 0)
        return SF_INVALID;
    *normal = sf_token_row_phrase(&tokens, 0, count - 1);
    normal->ptr = memcpy(scratch, normal->ptr, normal->len);
    return SF_OK;
}

static enum sf_status normalise_text(struct sf_span keyword, char *scratch, struct sf_span *normal)
{
    if (!is_plain_word(keyword))
        return spell_phrase(keyword, scratch, normal);
    *normal = keyword;
    return SF_OK;
}

/* Gives a key's prefixes, unless that is NULL, and returns its count of tokens. */
static SF_NOINLINE size_t count_tokens(struct sf_span key, struct sf_span *prefixes)
{
    struct sf_token_row tokens;
    size_t count = read_keyword(key, &tokens);
    for (size_t length = 1; prefixes != NULL && length < count; length *= 2)
        *prefixes++ = (struct sf_span){key.ptr, sf_token_row_phrase(&tokens, 0, length - 1).len};
    return SF_MAX(count, 1);
}

static unsigned shape_of_phrase(struct sf_span key)
{
    if (is_plain_word(key))
        return 0;
    return 64U * sf_text_leads[(unsigned char)key.ptr[0]] + (unsigned)count_tokens(key, NULL) - 1;
}

static size_t prefixes_of_phrase(struct sf_span key, struct sf_span prefixes[SF_PREFIXES_MAX])
{
    return is_plain_word(key) ? 0 : sf_bit_width(count_tokens(key, prefixes) - 1);
}

const struct sf_match_kind sf_match_text = {
    .expects = "a word or a phrase: UTF-8 with no control character, 1 to 64 tokens, and 4 KiB at "
               "most if several",
    .mostly_misses = true,
    .covers = 1U << SF_MATCH_NOCASE,
    .normalise = normalise_text,
    .shape_words = SF_TEXT_SHAPE_WORDS,
    .shape_of = shape_of_phrase,
    .prefixes = prefixes_of_phrase};
