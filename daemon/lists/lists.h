/* The filters that the configuration declares, and their loads from lists: at the start, on request
 * and on schedule. Calls are made on the loop.
 *
 * This header and declarations.h are all that the rest of the daemon knows of the folder. It in
 * turn only reads the catalog, but for a name's `reloaded_at` and `reload_failure`, and it changes
 * a filter only by handing a whole new one to daemon/persist/swap.h. */
#ifndef SF_LISTS_LISTS_H
#define SF_LISTS_LISTS_H

#include "daemon/base/workers.h"
#include "daemon/catalog/declarations.h"

/* ---- Its life ---- */

struct sf_catalog;
struct sf_lists;
struct sf_persist;

/* With nothing declared; NULL for lack of memory. The copies of lists go in `directory`, or with
 * NULL in temporary files. */
struct sf_lists *sf_lists_new(struct sf_workers *workers, struct sf_catalog *catalog,
                              struct sf_persist *persist, const char *directory);
/* Holds these declarations in place of the last, and cancels the loads of lists that they lack.
 * It loads nothing. Only memory can fail, which changes nothing. */
enum sf_status sf_lists_configure(struct sf_lists *lists, struct sf_declarations *declarations,
                                  struct sf_error *error);

/* At the start, after recovery: removes the copies of URLs that are no longer declared. */
void sf_lists_sweep(struct sf_lists *lists);
/* Then, for each name that is declared with lists: loads them, on this thread. A failure is logged,
 * and leaves the filter as it is stored, or else unloaded. */
void sf_lists_load_first(struct sf_lists *lists, struct sf_span name);

/* Call it a few times a second: it starts the loads that are due. */
void sf_lists_tick(struct sf_lists *lists);
/* Once the workers' `stopping` is set: fails the loads that wait. Those that run give up. */
void sf_lists_stop(struct sf_lists *lists);
/* Frees it, after the workers have stopped. NULL is harmless. */
void sf_lists_close(struct sf_lists *lists);

/* ---- Reloads ---- */

struct sf_reload_request {
    /* Of a filter that has lists. Empty for all of those, and to make the others that have been
     * declared since the start. */
    struct sf_span name;
    bool force;    /* accept lists that have shrunk */
    bool revert;   /* discard what clients have put in the filter */
    sf_done *done; /* optional */
    void *context;
};

/* On SF_OK `done` is called once, perhaps before this returns. */
enum sf_status sf_lists_reload(struct sf_lists *lists, const struct sf_reload_request *asked,
                               struct sf_error *error);
/* How many requests are not done. The timed loads of one tick count as one. */
size_t sf_lists_requests(const struct sf_lists *lists);

/* ---- Questions. What they point to is valid until the loop's next turn ---- */

/* NULL if the name is not declared. */
const struct sf_declaration *sf_lists_declaration(const struct sf_lists *lists,
                                                  struct sf_span name);
/* The options that an add would create the filter with; NULL if the name is not declared. */
const struct sf_filter_options *sf_lists_defaults(const struct sf_lists *lists,
                                                  struct sf_span name);

/* A filter that is declared with lists is unloaded until they have all been loaded once. These are
 * an error if one name, or any, is so. */
enum sf_status sf_lists_check_loaded(const struct sf_lists *lists, struct sf_span name,
                                     struct sf_error *error);
enum sf_status sf_lists_check_all_loaded(const struct sf_lists *lists, struct sf_error *error);
size_t sf_lists_unloaded(const struct sf_lists *lists);

/* How a list that comes by URL has fared. */
struct sf_feed_status {
    uint64_t fetched_at; /* ms since 1970 of the last good answer from its server, or 0 */
    char *failure;       /* why the last try failed, or NULL */
};

/* Of one of a declared filter's lists; NULL if that is a file. */
const struct sf_feed_status *sf_lists_feed(const struct sf_lists *lists, struct sf_span name,
                                           size_t index);
/* Does any list come by URL? */
bool sf_lists_have_url(const struct sf_lists *lists);

#endif
