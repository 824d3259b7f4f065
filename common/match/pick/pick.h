/* A pick is a stretch of a text that `find` looks up. Every match but text has a picker. */
#ifndef SF_PICK_PICK_H
#define SF_PICK_PICK_H

#include "common/match/text/tokens.h"

enum { SF_PICKS_MAX = 512 };

/* How far a picker has come in a text. Start with {0}. */
struct sf_pick_cursor {
    size_t read;
    bool in_word;
    size_t word_start;
    size_t reread; /* bytes that it has gone over again, to look ahead or back */
};

/* Takes at most SF_PICKS_MAX picks: each as it is written in the text, and as a keyword to look up.
 * They come in the order of their starts, and may overlap. Of those with one start, the first is
 * the likeliest reading. */
typedef void sf_pick_consumer(void *context, const struct sf_span *written,
                              const struct sf_span *keywords, size_t n);

struct sf_picker {
    /* Goes on from the cursor by about `most` bytes. The text is done once all of it is read. */
    void (*pick)(struct sf_pick_cursor *cursor, struct sf_span text, size_t most,
                 sf_pick_consumer *consume, void *context);
    /* Could this normal form be picked out of a text, as it stands? */
    bool (*can_pick)(struct sf_span normal);
    const char *picks; /* completes "find tries only ..." */
};

extern const struct sf_picker sf_picker_words, sf_picker_addresses;

#endif
