/* The lists that come by URL. Each download becomes that list's last good copy, and the filter is
 * filled from the copies, so a URL that fails keeps no other list from being fresh. */
#ifndef SF_STORE_FEEDS_H
#define SF_STORE_FEEDS_H

#include "daemon/store/state.h"

/* What lasts from one load of a filter to the next. Its declaration and a load each hold it. */
struct sf_feeds {
    unsigned references;
    bool is_current; /* the last load gave the filter all that the copies hold */
    size_t count;
    struct sf_feed {
        struct sf_feed_status status;
        int copy; /* with no data directory: a temporary file, or -1; only a load touches it */
    } at[];       /* by the list's index, files included */
};

/* *feeds is NULL if the declaration has no URL. False for lack of memory. */
bool sf_feeds_new(struct sf_feeds **feeds, const struct sf_declaration *declaration);
/* Both return or take NULL too. */
struct sf_feeds *sf_feeds_share(struct sf_feeds *feeds);
void sf_feeds_release(struct sf_feeds *feeds);

/* At the start: removes the copies of URLs that are no longer declared. */
void sf_feeds_sweep(struct sf_store *store);

enum sf_fetching { SF_FETCH_ALL, SF_FETCH_FAILED, SF_FETCH_NONE };

/* One load's work on the feeds, in a job. Start with the fields down to `listener`. */
struct sf_feeding {
    struct sf_store *store;
    const struct sf_declaration *declaration;
    struct sf_feeds *feeds;
    enum sf_fetching fetching;
    /* Would the filter lose keywords, or have none at all, if it went without this list? */
    bool (*is_needed)(void *context, size_t index);
    struct sf_watch watch; /* its context is that of `is_needed` too */
    struct sf_list_listener listener;

    struct sf_list_keeper keeper; /* for the build */
    bool has_news;                /* a list has changed */
    struct sf_fetched *lists;
};

/* Downloads the lists. It fails only as the watch does, or for lack of memory. */
enum sf_status sf_feeding_begin(struct sf_feeding *feeding, struct sf_error *error);
/* On the loop: updates each feed's status. Returns the first failure, or NULL. */
const char *sf_feeding_record(const struct sf_feeding *feeding);
void sf_feeding_end(struct sf_feeding *feeding);

#endif
