/* Replaces a filter with one that a job builds while the old one serves. The new one is on disk
 * before one record gives it the name, so a crash leaves the state before or after. All of this
 * runs in a job that has the task lock. */
#ifndef SF_STORE_SWAP_H
#define SF_STORE_SWAP_H

#include "daemon/store/state.h"

/* Start with the store and the name. */
struct sf_swap {
    struct sf_store *store;
    struct sf_span name;
    struct sf_span source_name;         /* of a second filter to read, or empty */
    struct sf_filter_ref *old, *source; /* set while frozen; NULL for a missing filter */
    bool is_client;                     /* a client asked for it, so it may get SF_OVERRIDES */
    bool is_new; /* the new filter owes nothing to the old one, and outlives its expiry */
    bool frozen, committed;
};

/* Lets the job read both filters. Their writers wait, as does one that would create the name. */
void sf_swap_freeze(struct sf_swap *swap);
/* Saves the filter, which it takes even on failure, and swaps it in; that ends the freeze. If only
 * the log's sync fails, the new filter serves and `committed` is set. */
enum sf_status sf_swap_commit(struct sf_swap *swap, struct sf_filter *filter, unsigned flags,
                              struct sf_span sources, struct sf_error *error);
/* Ends the freeze, if there still is one. */
void sf_swap_thaw(struct sf_swap *swap);

/* Call it often while building. It fails at --max-memory and at the close, and needs no lock. */
enum sf_status sf_swap_check(struct sf_store *store, struct sf_error *error);
/* The same, but it needs the task lock: it runs a waiting checkpoint, so the log stays short. */
enum sf_status sf_swap_watch(void *store, struct sf_error *error);

#endif
