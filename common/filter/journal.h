/* The changes made to one filter, to log or to undo. Start with {0}. */
#ifndef SF_FILTER_JOURNAL_H
#define SF_FILTER_JOURNAL_H

#include "common/filter/bulk.h"

/* One fingerprint's change of state (state.h), where 0 is absent. */
struct sf_change {
    uint64_t code;
    uint64_t before, after;
    unsigned section; /* which of the filter's tables */
};

struct sf_journal {
    struct sf_change *changes;
    size_t count; /* set it to 0 to start again */
    size_t capacity;
};

void sf_journal_free(struct sf_journal *journal);

/* Makes room for so many more changes, and for undoing them. False if memory is short. */
bool sf_journal_reserve(struct sf_journal *journal, size_t more);

/* Undoes the changes, last first, and empties the journal. Undo later journals first. Lookups and
 * tidying may have come between, and what has expired meanwhile stays gone. It cannot fail: short
 * of memory, the filter takes over the journal's array, and leaves the journal as {0}. */
void sf_journal_undo(struct sf_journal *journal, struct sf_filter *filter);

/* Appends each change's code and new state, never its keyword. docs/formats.md gives the bytes. */
void sf_journal_encode(const struct sf_journal *journal, const struct sf_filter *filter,
                       struct sf_buffer *out);
/* Applies what sf_journal_encode wrote for a filter of the same widths; twice is harmless.
 * Fails with SF_CORRUPT or SF_NO_MEMORY. With a `bulk`, adds may wait there until it is flushed. */
enum sf_status sf_journal_replay(struct sf_filter *filter, struct sf_span bytes,
                                 struct sf_bulk *bulk);

#endif
