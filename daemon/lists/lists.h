/* The filters that the configuration declares, and their loads from lists: at the start, on request
 * and on schedule. Calls are made on the loop.
 *
 * This header is all that the rest of the daemon knows of the folder. It in turn sets the catalog's
 * `declarations`, and a name's `reloaded_at` and `reload_failure`. It changes a filter only by
 * creating it, or through daemon/persist/swap.h. */
#ifndef SF_LISTS_LISTS_H
#define SF_LISTS_LISTS_H

#include "common/base/system.h"
#include "daemon/persist/change.h"

TAILQ_HEAD(sf_declared_queue, sf_declared);
TAILQ_HEAD(sf_request_queue, sf_request_for_list);
struct sf_feed;

/* Start with the first four fields. They never change, so a job may read them. */
struct sf_lists {
    struct sf_workers *workers;
    struct sf_catalog *catalog;
    struct sf_persist *persist;
    const char *directory; /* for the copies of lists; NULL: they go in temporary files */

    size_t unloaded; /* for others to read; see sf_lists_check_loaded */

    /* Private. */
    struct sf_declared **declared; /* one for each of the catalog's declarations, in their order */
    size_t count;
    struct sf_declared_queue waiting, running;
    size_t waiters;
    uint64_t due_at; /* no list is due before this */

    struct sf_downloader *downloader; /* NULL until it is needed */
    struct sf_job download_job;
    bool is_downloading;                       /* that job is with the workers */
    struct sf_request_queue to_ask, under_way; /* the second is the job's */
    void (*answered)(struct sf_lists *lists, struct sf_declared *declared,
                     struct sf_feed *feed);       /* for each answer... */
    void (*all_answered)(struct sf_lists *lists); /* ...and after those that came together */
};

/* ---- Its life ---- */

void sf_lists_init(struct sf_lists *lists);
/* Holds these declarations in place of the last, and cancels the loads of lists that they lack. It
 * makes and loads no filter. A failure changes nothing. The first call comes before recovery. */
enum sf_status sf_lists_configure(struct sf_lists *lists, struct sf_declarations *declarations,
                                  struct sf_error *error);
/* After recovery: makes, checks or loads every filter that is declared, on this thread. A load that
 * fails is only logged, and leaves the filter as it is stored, or else unloaded. */
enum sf_status sf_lists_start(struct sf_lists *lists, struct sf_error *error);
/* Call it a few times a second: it starts the loads that are due. Call it once more when the
 * workers' `stopping` is set: it then fails those that wait. */
void sf_lists_tick(struct sf_lists *lists);
/* After the workers have stopped. */
void sf_lists_free(struct sf_lists *lists);

/* For sf_store_submit: a reload or a revert. A reload of everything also makes the filters without
 * lists that have been declared since the start. `done` may be called before this returns. */
enum sf_status sf_lists_reload(struct sf_lists *lists, const struct sf_task *asked,
                               struct sf_error *error);

/* ---- Declared filters ---- */

/* As sf_change_create, with the name's defaults. It is an error if the filter is unloaded. */
enum sf_status sf_lists_create(const struct sf_lists *lists, struct sf_span name,
                               const struct sf_filter_options *options, struct sf_error *error);

/* A filter that is declared with lists is unloaded, and neither answers nor changes, until they
 * have all been loaded once. These are an error if one name, or any, is so. */
enum sf_status sf_lists_check_loaded(const struct sf_lists *lists, struct sf_span name,
                                     struct sf_error *error);
enum sf_status sf_lists_check_all_loaded(const struct sf_lists *lists, struct sf_error *error);

enum sf_feed_state {
    SF_FEED_LOADING, /* it has not failed, but does not serve yet */
    SF_FEED_FRESH,
    SF_FEED_STALE,  /* its last try, or its filter's, failed; what it gave before serves */
    SF_FEED_MISSING /* it failed, and has nothing to serve */
};
extern const char *const sf_feed_state_names[];

/* How one list has fared. */
struct sf_feed_status {
    enum sf_feed_state state;
    uint64_t entries; /* of an allowlist, its exceptions */
    uint64_t hits;    /* the keywords that it has found, or as an allowlist let through */
    uint64_t
        dated_at;  /* ms since 1970 of its server's last good answer, or its file's change; or 0 */
    char *failure; /* why the last try failed, or NULL */
    uint64_t copy; /* private */
};

/* In seconds. */
static inline uint64_t sf_feed_age(const struct sf_feed_status *feed)
{
    uint64_t now = sf_wall_clock();
    return (now - SF_MIN(now, feed->dated_at)) / 1000;
}

/* Of one of the lists of a declaration in the catalog. `named` is its filter, or NULL if there is
 * none. `failure` is valid until the loop's next turn. */
struct sf_feed_status sf_lists_feed(const struct sf_lists *lists,
                                    const struct sf_declaration *declaration,
                                    const struct sf_named_filter *named, size_t index);

#endif
