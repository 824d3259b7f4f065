/* Private to this folder: what is known of each declared filter, and the queues of loads. */
#ifndef SF_LISTS_STATE_H
#define SF_LISTS_STATE_H

#include "daemon/catalog/catalog.h"
#include "daemon/lists/lists.h"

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

TAILQ_HEAD(sf_load_queue, sf_load);

/* loads.c's own. */
struct sf_loads {
    struct sf_load_queue waiting, running;
    size_t waiting_count;
    size_t requests; /* that are not done */
    uint64_t due_at; /* no timed load is due before this */
};

struct sf_lists {
    /* These never change, so a job may read them. */
    struct sf_workers *workers;
    struct sf_catalog *catalog;
    struct sf_persist *persist;
    const char *directory;

    struct sf_declarations *declarations;
    struct sf_declared *declared; /* one for each of those, in the same order */
    size_t count;                 /* of both */
    size_t unloaded;
    struct sf_loads loads;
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

#endif
