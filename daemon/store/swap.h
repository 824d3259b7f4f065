/* Replaces a filter with one that a job makes aside, while the old one answers. The new one is on
 * disk before one record gives it the name, so a crash leaves the state before or after.
 * All of this runs in a job that has the task lock. */
#ifndef SF_STORE_SWAP_H
#define SF_STORE_SWAP_H

#include "daemon/store/state.h"

/* Start with the store and the name. */
struct sf_swap {
    struct sf_store *store;
    struct sf_span name;
    struct sf_span source_name; /* of a second filter to read, or empty */
    struct sf_filter_ref *old,
        *source;             /* while they are frozen; NULL for a name that has no filter */
    unsigned declared_flags; /* those of the new filter's flags that its declaration decides */
    bool frozen, committed;
};

/* From now on the job may read both filters. Their writers wait, and so does one that would give
 * the name a filter. */
void sf_swap_freeze(struct sf_swap *swap);
/* Takes the filter, even on failure. It ends the freeze as soon as the new filter serves. */
enum sf_status sf_swap_commit(struct sf_swap *swap, struct sf_filter *filter, unsigned flags,
                              struct sf_span sources, struct sf_error *error);
/* Ends the freeze, if there still is one. */
void sf_swap_thaw(struct sf_swap *swap);

/* To call often while the new filter is made. It fails at --max-memory and at the close, and needs
 * no lock. */
enum sf_status sf_swap_check(struct sf_store *store, struct sf_error *error);
/* The same, but it also lets a checkpoint pass, so that the log does not wait for the job. */
enum sf_status sf_swap_watch(void *store, struct sf_error *error);

#endif
