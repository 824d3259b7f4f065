/* A declared filter's lists from one load to the next. Each download becomes that list's last good
 * copy, and the filter is filled from the copies, so a URL that fails keeps no other list from
 * being fresh. */
#ifndef SF_LISTS_FEEDS_H
#define SF_LISTS_FEEDS_H

#include "daemon/lists/lists.h"
#include "daemon/lists/pace.h"

/* What lasts from one load of a filter to the next. Its declaration and a load each hold it. */
struct sf_feeds {
    unsigned references;
    bool has_url;
    bool is_current;  /* the last load gave the filter all that the copies hold */
    bool has_tallies; /* a load has succeeded */
    char *failure;    /* why the last load failed, or NULL */
    size_t count;
    struct sf_feed {
        struct sf_tally tally; /* of a file, at the last good load */
        struct sf_feed_status status;
        struct sf_pace pace; /* its `number` is 0 until a load has resumed it */
        /* Only a load touches these two. */
        int copy;                /* with no data directory: a temporary file, or -1 */
        struct sf_download body; /* one that a load got, and failed before it could use */
    } at[];                      /* by the list's index */
};

/* *feeds is NULL if the declaration has no lists. False for lack of memory. */
bool sf_feeds_new(struct sf_feeds **feeds, const struct sf_declaration *declaration);
/* Both return or take NULL too. */
struct sf_feeds *sf_feeds_share(struct sf_feeds *feeds);
void sf_feeds_release(struct sf_feeds *feeds);
/* When the next URL is to be asked, by the steady clock; or SF_NEVER. */
uint64_t sf_feeds_due_at(const struct sf_feeds *feeds);
/* At the start: removes the copies of URLs that are no longer declared. */
void sf_feeds_sweep(const struct sf_lists *lists);

/* What a load is for, which decides the URLs that it asks and the lists that it doubts. */
enum sf_occasion {
    SF_LOAD_RESUMED, /* a start with a filter that can serve: it asks no URL */
    SF_LOAD_FIRST,   /* any other start: those that are due */
    SF_LOAD_RETRY,   /* those that are due; if they bring no news, the filter may stay */
    SF_LOAD_REFRESH, /* those that are due */
    SF_LOAD_ASKED,   /* by a client or a signal: all */
    SF_LOAD_FORCED   /* the same, and a list may have shrunk to any size */
};

/* One load's work on the feeds, in a job. Start with the fields down to `listener`. */
struct sf_feeding {
    const struct sf_lists *owner;
    const struct sf_declaration *declaration;
    struct sf_feeds *feeds;
    enum sf_occasion occasion;
    /* Would the filter lose keywords, or have none at all, if it went without this list? */
    bool (*is_needed)(void *context, size_t index);
    struct sf_watch watch; /* its context is that of `is_needed` too */
    struct sf_list_listener listener;

    struct sf_list_copies copies; /* for the build */
    bool has_news;                /* a list has changed */
    struct sf_fetched *lists;
};

/* Downloads the lists. It fails only as the watch does, or for lack of memory. */
enum sf_status sf_feeding_begin(struct sf_feeding *feeding, struct sf_error *error);
/* Takes note of what a list gave the build. Fails for a file that has shrunk with no one there. */
enum sf_status sf_feeding_note(const struct sf_feeding *feeding, size_t index,
                               struct sf_tally tally, struct sf_error *error);
/* The same for the filter's keywords, from the same lists, while their own tallies are unknown. */
enum sf_status sf_feeding_check_whole(const struct sf_feeding *feeding, uint64_t keywords,
                                      uint64_t before, struct sf_error *error);
/* On the loop: updates each feed. Returns the failure of the first URL that has one, or NULL. */
const char *sf_feeding_record(const struct sf_feeding *feeding, bool is_loaded);
void sf_feeding_end(struct sf_feeding *feeding);

/* Replaces *kept with what clients may see of a load's failure, or with NULL. Only the log may have
 * a list's text. */
void sf_keep_failure(char **kept, const struct sf_error *failure);

#endif
