/* Fills filters from the lists that are declared for them. */
#ifndef SF_LISTS_RELOAD_H
#define SF_LISTS_RELOAD_H

#include "daemon/lists/feeds.h"

struct sf_reload {
    struct sf_lists *lists;
    const struct sf_declaration *declaration;
    struct sf_feeds *feeds; /* NULL if it has no lists */
    enum sf_occasion occasion;
    uint64_t now; /* from sf_catalog_now */
    bool revert;  /* what clients put in the filter is discarded */

    /* Shared with the loop. */
    atomic_bool cancelled;
    _Atomic uint64_t keywords_read;
};

/* In a job. A failure leaves the old filter serving, if there is one, and shows in `info` and in
 * the daemon's messages. A filter that has no lists is only made if it is missing. */
enum sf_status sf_reload_run(struct sf_reload *order, struct sf_error *error);
/* Did one of the declaration's lists give this filter keywords? */
bool sf_reload_has_fed(const struct sf_declaration *declaration, const struct sf_filter_ref *ref);

/* ---- loads.c ---- */

/* After a load of a declared filter: sets the times of its next refresh, and of a retry. */
void sf_loads_plan(struct sf_lists *lists, struct sf_declared *declared, enum sf_occasion occasion);
/* Cancels the loads whose lists are no longer the ones declared. */
void sf_loads_reconsider(struct sf_lists *lists);

#endif
