/* sf_filter_find in steps, for a caller who must not be held up by a long text. */
#ifndef SF_FIND_SEARCH_H
#define SF_FIND_SEARCH_H

#include "common/filter/rules/labels.h"
#include "common/filter/work.h"
#include "common/match/pick/pick.h"

/* Most steps take this many bytes of a text or fewer, and some tens of microseconds. */
enum { SF_SEARCH_STEP = 16 << 10 };

/* It is large, but needs no freeing. Between steps the text may move, and the filter may change or
 * be replaced by another of the same match. */
struct sf_search {
    bool done;
    /* NULL, unless the caller sets them after the start. It may change them between steps. */
    const struct sf_meter *meter;
    struct sf_labels *labels; /* gets those of each match, before the callback is told of that */
    uint64_t keys;            /* how many were looked up so far, under match=text */
    size_t found_until;       /* the end of the last match */
    size_t allowed_until,
        allowlisted_until; /* the farthest ends so far of exceptions of each kind */
    struct sf_pick_cursor cursor;
    struct sf_token_row tokens;
};

void sf_search_start(struct sf_search *search);
/* Goes on by at most about `most` bytes, which is above 0. Fails only for lack of memory, or with
 * SF_OVERFLOW past the limit of its work. */
enum sf_status sf_search_step(struct sf_search *search, const struct sf_filter *filter,
                              struct sf_span text, size_t most, sf_find_callback *callback,
                              void *context);

/* A whole search in one call. */
enum sf_status sf_search_all(const struct sf_meter *meter, struct sf_labels *labels,
                             const struct sf_filter *filter, struct sf_span text,
                             sf_find_callback *callback, void *context);

#endif
