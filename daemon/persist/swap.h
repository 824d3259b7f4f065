/* Replaces a filter with one that a job builds while the old one serves. The new one is on disk
 * before one record gives it the name, so a crash leaves the state before or after.
 *
 * All of this runs in a job: begin, freeze if the new filter is made from the old, commit, end. */
#ifndef SF_PERSIST_SWAP_H
#define SF_PERSIST_SWAP_H

#include "daemon/persist/persist.h"

/* Start with the fields above the gap; only the first two are needed. */
struct sf_swap {
    struct sf_persist *persist;
    struct sf_span name;
    struct sf_span source_name; /* of a second filter to read */
    bool is_new; /* the new filter owes nothing to the old one, and outlives its expiry */

    enum { SF_SWAP_IDLE, SF_SWAP_BEGUN, SF_SWAP_FROZEN } state;
    struct sf_filter_ref *old, *source; /* to read while frozen; NULL for a missing filter */
    bool committed;
    struct sf_saved saved_base; /* its snapshot, until a record names that */
};

/* Waits for any other swap or checkpoint, and keeps those out until the end. So call it as late as
 * possible. */
void sf_swap_begin(struct sf_swap *swap);
/* Lets the job read both filters. Their writers wait, as does one that would create the name. */
void sf_swap_freeze(struct sf_swap *swap);
/* Saves the filter, which it takes even on failure, and swaps it in. `origin`, of its base, may be
 * NULL. After SF_UNSYNCED too, the new filter serves, and `committed` is set. */
enum sf_status sf_swap_commit(struct sf_swap *swap, struct sf_filter *filter, unsigned flags,
                              const struct sf_origin *origin, struct sf_error *error);
/* Likewise gives the filter that has the name a share of another base, with no freeze, if `fits`
 * says on the loop that it will do. If not, the result is SF_OK but `committed` is not set, and a
 * filter that lies over this base may be committed next. */
typedef bool sf_base_check(const void *context, const struct sf_filter_ref *ref);
enum sf_status sf_swap_base(struct sf_swap *swap, struct sf_filter *base,
                            const struct sf_origin *origin, sf_base_check *fits,
                            const void *context, struct sf_error *error);
/* Ends the freeze, if there still is one. */
void sf_swap_thaw(struct sf_swap *swap);
/* Thaws, and lets the others in. It is harmless without a begin. */
void sf_swap_end(struct sf_swap *swap);

/* An sf_watch whose context is the swap, for the whole of the building, even before the begin. It
 * fails at --max-memory and at the stop. After the begin it also runs a checkpoint that is waiting,
 * so that the log stays short. */
enum sf_status sf_swap_watch(void *context, struct sf_error *error);

#endif
