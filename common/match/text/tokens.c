/* A row takes ASCII from the kernel, 64 bytes at a time, and any other character by itself. Between
 * two characters it is in one of these states:
 *
 *     at a break  at the start, or after a line end: all but a gap opens a token
 *     in a gap    `in_gap`: likewise, and that token is spelled after a space
 *     in a token  a letter lengthens a word, a mark joins the `cluster`, all else ends it
 *     ended       a barrier stands for the end of the text */
#include "common/match/text/tokens.h"

#include "common/base/simd.h"
#include "common/match/text/tokens_kernel.h"

enum { DOT_ABOVE = 0x307 };

void sf_token_row_start(struct sf_token_row *tokens)
{
    memset(tokens, 0, offsetof(struct sf_token_row, cluster));
    tokens->folded = tokens->written = SF_BREAK;
}

/* ---- A character at a time ---- */

/* NFC, and the dot that Turkish İ leaves on its i goes. */
static void compose_cluster(struct sf_token_row *tokens)
{
    struct sf_unicode codes = {
        .at = tokens->cluster, .capacity = SF_CLUSTER_MAX, .marks_max = SF_CLUSTER_MAX};
    for (size_t i = 0; i < tokens->cluster_length; i++)
        sf_unicode_append(&codes, tokens->cluster[i], 0);
    while (codes.count > 1 && codes.at[0] == 'i' && codes.at[1] == DOT_ABOVE)
        memmove(codes.at + 1, codes.at + 2, (--codes.count - 1) * sizeof *codes.at);
    sf_unicode_compose(&codes);
    tokens->cluster_length = codes.count;
}

static void spell_cluster(struct sf_token_row *tokens)
{
    if (tokens->cluster_length == 0)
        return;
    if (tokens->cluster_length > 1)
        compose_cluster(tokens);
    for (size_t i = 0; i < tokens->cluster_length; i++)
        tokens->spelled += (uint32_t)utf8proc_encode_char(
            tokens->cluster[i], (utf8proc_uint8_t *)tokens->spelling + tokens->spelled);
    tokens->at[tokens->count - 1].to = tokens->spelled;
    tokens->cluster_length = 0;
}

static bool parts_freely(enum sf_character written)
{
    return written == SF_UNSPACED || written == SF_EMOJI || written == SF_BREAK;
}

static void open_token(struct sf_token_row *tokens, enum sf_character folded,
                       enum sf_character written, size_t start)
{
    unsigned edge = 0;
    if (!tokens->in_gap && !parts_freely(tokens->written) && !parts_freely(written))
        edge = (tokens->written == SF_LETTER ? SF_NO_START : 0U) |
               (written == SF_LETTER ? SF_NO_END : 0U);
    if (tokens->count > 0 && start < tokens->at[tokens->count - 1].end) /* as within "…" */
        edge = SF_NO_START | SF_NO_END;
    if (!tokens->in_gap && tokens->folded == SF_LETTER && folded == SF_LETTER)
        edge |= SF_JOINED;
    if (tokens->in_gap && (tokens->folded != SF_UNSPACED || folded != SF_UNSPACED))
        tokens->spelling[tokens->spelled++] = ' ';
    tokens->at[tokens->count++] =
        (struct sf_text_token){start, start, tokens->spelled, tokens->spelled, edge};
    tokens->folded = folded;
    tokens->written = written;
    tokens->in_gap = false;
}

/* `code` is a part of what the text's character at `start`, of the class `written`, folds to. */
static void take_folded(struct sf_token_row *tokens, utf8proc_int32_t code,
                        enum sf_character written, size_t start)
{
    enum sf_character folded = sf_character_of(code);
    if (folded == SF_GAP) {
        tokens->in_gap = true;
        return;
    }
    bool touches = !tokens->in_gap && tokens->folded != SF_BREAK;
    if (folded != SF_MARK || !touches) {
        spell_cluster(tokens);
        folded = folded == SF_MARK ? SF_LETTER : folded;
        written = folded == SF_UNSPACED ? folded : written == SF_MARK ? SF_LETTER : written;
        bool in_word = touches && folded == SF_LETTER && tokens->folded == SF_LETTER &&
                       ((written == SF_LETTER && tokens->written == SF_LETTER) ||
                        start < tokens->at[tokens->count - 1].end);
        if (!in_word)
            open_token(tokens, folded, written, start);
    }
    if (tokens->cluster_length < SF_CLUSTER_MAX)
        tokens->cluster[tokens->cluster_length++] = folded == SF_BREAK ? SF_BARRIER : code;
    tokens->at[tokens->count - 1].end = tokens->read;
}

static void take_character(struct sf_token_row *tokens, struct sf_span text)
{
    size_t start = tokens->read;
    struct sf_span rest = {text.ptr + start, text.len - start};
    utf8proc_int32_t code = sf_character_take(&rest), folded[SF_FOLDED_MAX];
    tokens->read = text.len - rest.len;
    enum sf_character written = sf_character_of(code);
    size_t count = sf_character_fold(code, folded);
    for (size_t i = 0; i < count; i++)
        take_folded(tokens, folded[i], written, start);
    /* A match covers the vowel marks and variation selectors of its last character. */
    if (count == 0 && sf_character_is_of_word(written) && !tokens->in_gap && tokens->count > 0)
        tokens->at[tokens->count - 1].end = tokens->read;
}

/* ---- The window ---- */

/* Is the last token sure to be complete, so that the ASCII kernel can take over? */
static bool is_at_ascii_edge(const struct sf_token_row *tokens, char next)
{
    return (unsigned char)next < 0x80 &&
           (tokens->in_gap || tokens->folded == SF_BREAK || sf_character_of(next) != SF_LETTER);
}

void sf_token_row_fill(struct sf_token_row *tokens, struct sf_span text, size_t most)
{
    void (*take_ascii)(struct sf_token_row *, struct sf_span, size_t) =
        SF_SIMD_CHOOSE(sf_take_ascii_tokens);
    size_t until = tokens->read + SF_MIN(most, text.len - tokens->read);
    while (tokens->read < until && sf_token_row_has_room(tokens)) {
        size_t before = tokens->read;
        if (is_at_ascii_edge(tokens, text.ptr[before])) {
            spell_cluster(tokens);
            take_ascii(tokens, text, until);
        }
        if (tokens->read == before)
            take_character(tokens, text);
    }
    if (tokens->read == text.len && sf_token_row_has_room(tokens)) {
        take_folded(tokens, SF_BARRIER, SF_BREAK, text.len);
        spell_cluster(tokens);
        tokens->ended = true;
    }
}

void sf_token_row_slide(struct sf_token_row *tokens, size_t first)
{
    if (tokens->count == 0)
        return;
    uint32_t dropped = tokens->at[first].from;
    tokens->count -= first;
    tokens->spelled -= dropped;
    if (first + dropped > 0) {
        memmove(tokens->at, tokens->at + first, tokens->count * sizeof *tokens->at);
        memmove(tokens->spelling, tokens->spelling + dropped, tokens->spelled);
    }
    for (size_t i = 0; i < tokens->count; i++) {
        tokens->at[i].from -= dropped;
        tokens->at[i].to -= dropped;
    }
    if (tokens->spelled > SF_KEYWORD_MAX) { /* a word that is longer than any keyword */
        tokens->spelling[0] = SF_BARRIER;
        tokens->at[0].to = tokens->spelled = 1;
    }
}
