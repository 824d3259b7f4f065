/* Private to this folder: what its files share. Each file calls only those listed before it. */
#ifndef SF_LISTS_STATE_H
#define SF_LISTS_STATE_H

#include "daemon/lists/feeds.h"

struct sf_declared {
    struct sf_span name;
    const struct sf_declaration *declaration;
    struct sf_filter_options defaults; /* the options that an add would create it with */
    bool is_new;                       /* declared without lists while serving, and not yet made */
    bool is_unloaded;                  /* see sf_lists_check_loaded */
    struct sf_feeds *feeds;            /* NULL if it has no lists */
    uint64_t refresh_at, retry_at;     /* its next timed loads, by the steady clock, or SF_NEVER */
    unsigned failures;                 /* of loads, in a row */
};

/* ---- declared.c ---- */

struct sf_declared *sf_declared_find(const struct sf_lists *lists, struct sf_span name);
/* Do they name the same lists? `other` may be NULL. */
bool sf_declarations_share_lists(const struct sf_declaration *one,
                                 const struct sf_declaration *other);
/* Counts a filter among those that are unloaded, or no longer. */
void sf_declared_set_unloaded(struct sf_lists *lists, struct sf_declared *declared, bool unloaded);
/* Makes the options that a load gave a filter its name's defaults. If a client drops it and adds
 * again, the new filter has them too, so its edits can be carried into the next reload. */
void sf_declared_remember(struct sf_lists *lists, struct sf_span name,
                          const struct sf_filter_options *loaded);

/* ---- reload.c: fills a filter from its lists ---- */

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
