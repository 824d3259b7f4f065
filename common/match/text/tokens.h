/* Reads a text as match=text does (docs/matching.md): as a row of tokens, whose folded spellings
 * follow one another in a buffer, so that every phrase is one stretch of it. The text may be of any
 * length, and is read through a window. Nothing is allocated.
 *
 * Tokens are cut after folding, so that a normal form reads as the same tokens as the texts that it
 * matches. But "Brand™" folds to one word and still holds "brand": there the word is in two tokens,
 * and the second is SF_JOINED. */
#ifndef SF_TEXT_TOKENS_H
#define SF_TEXT_TOKENS_H

#include "common/match/match.h"
#include "common/match/text/characters.h"

enum {
    SF_PHRASE_TOKENS = 64,
    SF_PHRASE_BYTES = 4 << 10, /* of more than one token; a search hashes it again for each */
    SF_WINDOW_TOKENS = 512,
    SF_WINDOW_BYTES = SF_KEYWORD_MAX + (4 << 10),
    SF_CLUSTER_MAX = 32 /* a character and its marks, decomposed; more are dropped */
};

/* What holds at the edge between a token and the one before. */
enum {
    SF_NO_START = 1, /* no match may start there */
    SF_NO_END = 2,   /* or end there */
    SF_JOINED = 4    /* the two are one word once they are folded */
};

/* The spelling of a token that no phrase can cross. */
#define SF_BARRIER '\n'

struct sf_text_token {
    size_t start, end; /* in the text */
    uint32_t from, to; /* in the spelling */
    unsigned edge;
};

/* It holds no pointer, so the text may move between calls. */
struct sf_token_row {
    size_t read;      /* bytes of the text */
    bool ended;       /* all of them, and the last token is a barrier that stands for the end */
    size_t count;     /* the last may yet grow */
    uint32_t spelled; /* bytes of `spelling` */

    /* Of the last token: what it is once folded, and what it was in the text. */
    enum sf_character folded, written;
    bool in_gap;
    size_t cluster_length; /* its last character, which waits here for any marks */
    utf8proc_int32_t cluster[SF_CLUSTER_MAX];

    struct sf_text_token at[SF_WINDOW_TOKENS];
    char spelling[SF_WINDOW_BYTES + SF_KEY_PADDING];
};

void sf_token_row_start(struct sf_token_row *tokens);
/* Reads on until the window is full, or about `most` more bytes of the text are read. */
void sf_token_row_fill(struct sf_token_row *tokens, struct sf_span text, size_t most);
/* Drops the tokens before `first`. Unless that is the last, those that stay must be no more than a
 * keyword's and one. */
void sf_token_row_slide(struct sf_token_row *tokens, size_t first);

/* The spelling of the tokens from `first` to `last`, both included. */
static inline struct sf_span sf_token_row_phrase(const struct sf_token_row *tokens, size_t first,
                                                 size_t last)
{
    uint32_t from = tokens->at[first].from;
    return (struct sf_span){tokens->spelling + from, tokens->at[last].to - from};
}

static inline bool sf_token_is_barrier(const struct sf_token_row *tokens, size_t index)
{
    return tokens->spelling[tokens->at[index].from] == SF_BARRIER;
}

#endif
