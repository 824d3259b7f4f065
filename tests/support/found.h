/* The matches in a text, as one string to compare. It needs no libcheck, for the fuzzer's sake. */
#ifndef SF_TESTS_FOUND_H
#define SF_TESTS_FOUND_H

#include "common/filter/find/search.h"

#include <stdlib.h>

struct listing {
    struct sf_span text;
    bool by_offset;
    size_t end;
    struct sf_buffer out;
};

/* "WRITTEN=KEYWORD|", or only "KEYWORD|" if the two are alike; or "START+LENGTH=KEYWORD|". */
static inline bool list_found(void *context, const struct sf_found *found)
{
    struct listing *listing = context;
    if (found->start < listing->end || found->length == 0 ||
        found->start + found->length > listing->text.len)
        abort();
    struct sf_span written = {listing->text.ptr + found->start, found->length};
    struct sf_span keyword = {found->keyword, found->keyword_length};
    if (memchr(written.ptr, '\n', written.len) != NULL)
        abort();
    listing->end = found->start + found->length;
    if (listing->by_offset)
        sf_buffer_printf(&listing->out, "%zu+%zu=", found->start, found->length);
    else if (!sf_span_equal(written, keyword))
        sf_buffer_printf(&listing->out, "%.*s=", (int)written.len, written.ptr);
    sf_buffer_add(&listing->out, keyword.ptr, keyword.len);
    sf_buffer_text(&listing->out, "|");
    return true;
}

/* Searches in a first step of `first` bytes, and then in steps of `most`. The text is copied, so
 * that a sanitizer sees any read beyond it. The result is terminated, and is to free(). */
static inline char *found_in_steps(const struct sf_filter *filter, struct sf_span text,
                                   size_t first, size_t most, bool by_offset)
{
    static struct sf_search search;
    char *copy = malloc(text.len + (text.len == 0));
    struct listing listing = {.text = {memcpy(copy, text.ptr, text.len), text.len},
                              .by_offset = by_offset};
    for (sf_search_start(&search); !search.done; first = most)
        if (sf_search_step(&search, filter, listing.text, first, list_found, &listing) != SF_OK)
            abort();
    sf_buffer_add(&listing.out, "", 1);
    free(copy);
    return listing.out.data;
}

#endif
