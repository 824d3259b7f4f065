/* Private to this folder: what its files share. Each file calls only those listed before it.
 *
 * The way from a URL to a served filter:
 *
 *     schedule.c   finds that the list is due, or a client asks
 *     downloads.c  fetches it, beside all the others
 *     schedule.c   starts a load of its filter, with whatever answers have come
 *     feed.c       tells whether the list has changed; if so, judges it, and keeps it as its copy
 *     load.c       compiles the lists that have changed, and joins them with the others' copies
 *     serve.c      swaps that in, as the base of what clients have changed */
#ifndef SF_LISTS_STATE_H
#define SF_LISTS_STATE_H

#include "daemon/lists/copies.h"
#include "daemon/lists/lists.h"
#include "daemon/lists/pace.h"
#include "daemon/persist/swap.h"

#include <stdatomic.h>

/* One list of a declared filter, for as long as it is declared. */
struct sf_feed {
    unsigned references;
    uint64_t number; /* names its copy, and stands for it in the origin of a base */
    bool is_url;

    /* The loop's. A load's end brings the first group up to date. */
    struct sf_feed_status status;
    uint64_t due_at;                 /* by the steady clock, or SF_NEVER */
    struct sf_validators validators; /* of its copy... */
    uint64_t validated_options;      /* ...which hold only under these options; 0 for none */
    bool is_due;                     /* a file: the next load is to look at it */
    struct sf_request_for_list *asked, *answered; /* a URL: under way, and for the next load */
    bool is_awaited; /* a reload is not over until the request under way has been answered */
    bool asks_again; /* that request began before a reload was asked for */

    /* The loads'. */
    bool is_resumed; /* what the data directory knows of it has been read */
    bool has_copy;
    bool wants_body; /* its copy is for other options, so only the whole list will do */
    struct sf_note note;
    struct sf_pace pace;
    struct sf_download body; /* one that a load could not come to judge */
    char *failure;           /* of the last try, or NULL */
};

struct sf_request_for_list {
    struct sf_fetch fetch;
    struct sf_validators known;
    struct sf_declarations *declarations; /* held, for the URL and its options */
    struct sf_feed *feed;                 /* held while it is under way */
    struct sf_declared *declared;         /* likewise */
    TAILQ_ENTRY(sf_request_for_list) link;
};

/* What a load is for, which decides the lists that it doubts. */
enum sf_occasion {
    SF_LOAD_TIMED,  /* no one is there to see that a file has shrunk */
    SF_LOAD_ASKED,  /* by a client or a signal, or at the start */
    SF_LOAD_FORCED, /* the same, and a list may have shrunk to any size */
};

/* One declared name, for as long as it is declared, or something holds it. */
struct sf_declared {
    unsigned references;
    const struct sf_declaration *declaration; /* NULL once it is not */
    struct sf_filter_options defaults;        /* the options that an add would create it with */
    bool is_new;            /* declared without lists while serving, and not yet made */
    bool is_first;          /* the start waits for its downloads */
    bool is_unloaded;       /* see sf_lists_check_loaded */
    struct sf_feed **feeds; /* one for each of the declaration's lists */
    size_t feed_count;
    struct sf_copies copies; /* the loads' */
    char *failure;           /* why the last load failed, or NULL */
    unsigned failures;       /* in a row, of those that were no list's */
    uint64_t retry_at;       /* after such a one, by the steady clock; or SF_NEVER */

    /* schedule.c's. */
    TAILQ_ENTRY(sf_declared) link; /* among those that want a load, or those that have one */
    bool wants_load;
    uint64_t wanted_at, patience;
    enum sf_occasion occasion;
    bool reverts;
    struct sf_waiter *waiters;
    struct sf_load *load; /* that is running */
    char name[];
};

/* ---- declared.c ---- */

struct sf_declared *sf_declared_find(const struct sf_lists *lists, struct sf_span name);
/* With one reference, and no lists. NULL for lack of memory. */
struct sf_declared *sf_declared_new(const struct sf_lists *lists, const char *name);
void sf_declared_release(struct sf_declared *declared);
/* The feeds of a declaration: those of `old` where it has the same lists, and otherwise new ones.
 * `old` may be NULL. NULL for lack of memory. */
struct sf_feed **sf_feeds_new(const struct sf_lists *lists,
                              const struct sf_declaration *declaration,
                              const struct sf_declared *old);
void sf_feeds_release(struct sf_feed **feeds, size_t count);
void sf_feed_release(struct sf_feed *feed);
void sf_request_free(struct sf_request_for_list *request);

/* Counts a filter among those that are unloaded, or no longer. */
void sf_declared_set_unloaded(struct sf_lists *lists, struct sf_declared *declared, bool unloaded);
/* Makes the options that a load gave a filter its name's defaults. If a client drops it and adds
 * again, the new filter has them too, so that it can lie over the lists again. */
void sf_declared_remember(struct sf_lists *lists, struct sf_declared *declared,
                          const struct sf_filter_options *loaded);
/* Is this list one that a base was made from? Release 1 knew it by its path. */
bool sf_origin_has(const struct sf_origin *origin, uint64_t number, const char *path);
/* Replaces *kept with what clients may see of a failure, or with NULL. Only the log may have a
 * list's text. */
void sf_keep_failure(char **kept, const struct sf_error *failure);

/* ---- A load: one job's work on one filter ---- */

/* One list during it. */
struct sf_loading {
    struct sf_feed *feed;
    struct sf_request_for_list *answer; /* from its server, or NULL */
    bool is_due;                        /* a file to look at */
    bool is_coming;                     /* its server has yet to answer */

    enum {
        SF_LIST_MISSING, /* it has nothing to give */
        SF_LIST_KEPT,    /* a copy serves */
        SF_LIST_CHANGED, /* it is to be read */
        SF_LIST_SURVEYED,
        SF_LIST_COMPILED
    } state;
    bool was_tried;
    size_t passed;       /* of the former base's lists, so that each stands in once at most */
    uint64_t copy;       /* its number: the feed's, or that of the list whose place it has taken */
    struct sf_note note; /* of what it gives */
    struct sf_claim model; /* in the second case, a claim that that list had */
    uint64_t version;      /* of what is to be read, and its time */
    uint64_t time;
};

/* Start with the fields down to the gap. */
struct sf_load {
    struct sf_job job;
    struct sf_lists *lists;
    struct sf_declared *declared;
    struct sf_declarations *declarations; /* held, since a reload may replace them meanwhile */
    const struct sf_declaration *declaration;
    enum sf_occasion occasion;
    bool reverts;      /* what clients put in the filter is discarded */
    bool only_resumes; /* it learns what the data directory has, and no more */
    uint64_t now;      /* from sf_catalog_now */
    uint64_t started_at;
    struct sf_waiter *waiters;
    struct sf_loading *at; /* one for each of the declaration's lists */

    /* Shared with the loop. */
    atomic_bool cancelled;
    _Atomic uint64_t keywords_read;

    /* Of the filter as the load began; nothing if it was not fed from lists. */
    struct sf_buffer former_lists;
    struct sf_origin former;
    struct sf_filter *former_base; /* a share, or NULL */

    struct sf_filter_options former_options;
    bool was_fed, had_edits;

    struct sf_swap swap;
    struct sf_build build;
    struct sf_filter_options options; /* of the filter that it made */
    uint64_t keywords;
    enum sf_status status; /* SF_LATER: it needs a download that is under way */
    struct sf_error error;
};

/* ---- feed.c: one list, in a job ---- */

/* The digest of struct sf_note's `options`. */
uint64_t sf_feed_options(const struct sf_list_spec *spec);
/* Sets the list's state by its copy, its server's answer, and its file. */
void sf_feed_look(struct sf_load *load, size_t index);
/* Has a file read, changed or not. */
void sf_feed_reread(struct sf_load *load, size_t index);
/* These two refuse a list that is more likely a failure than a change: by its start, and by all. */
enum sf_status sf_feed_judge_survey(const struct sf_load *load, size_t index,
                                    struct sf_error *error);
enum sf_status sf_feed_judge(const struct sf_load *load, size_t index, bool is_relied_on,
                             struct sf_error *error);
/* Makes what was compiled its copy. */
void sf_feed_keep(struct sf_load *load, size_t index);
/* It falls back on its copy, if it has one. */
void sf_feed_fail(struct sf_load *load, size_t index, enum sf_status status,
                  const struct sf_error *error);
/* Notes that its copy cannot be read after all. */
void sf_feed_lose_copy(struct sf_load *load, size_t index, const struct sf_error *error);

/* ---- serve.c, in a job ---- */

/* Can what clients have changed in a filter with these options go to one with those? */
enum sf_status sf_edits_can_follow(const struct sf_filter_options *own,
                                   const struct sf_filter_options *wanted, struct sf_error *error);
/* Takes the base, and puts it under the filter that has the name, or under a new one. */
enum sf_status sf_load_serve(struct sf_load *load, struct sf_filter *base,
                             const struct sf_origin *origin);
/* For a filter that has no lists. */
enum sf_status sf_load_make_if_missing(struct sf_load *load);

/* ---- load.c ---- */

/* In a job. A failure leaves the old filter serving, if there is one. */
void sf_load_run(struct sf_load *load);

/* ---- downloads.c ---- */

/* Asks the server of one of a declared filter's lists, and leaves its answer in the feed. False if
 * it cannot, for lack of memory. */
bool sf_downloads_ask(struct sf_lists *lists, struct sf_declared *declared, size_t index);
/* Before the workers start: runs them here, for up to so long. False if none is left. */
bool sf_downloads_turn(struct sf_lists *lists, unsigned wait_ms);
/* From then on: has a job run them. */
void sf_downloads_tick(struct sf_lists *lists);
void sf_downloads_free(struct sf_lists *lists);

/* ---- schedule.c ---- */

/* At the start: runs a load on this thread. */
void sf_schedule_load_now(struct sf_lists *lists, struct sf_declared *declared, bool only_resumes);
/* Asks for those of its lists that are due. */
void sf_schedule_due(struct sf_lists *lists, struct sf_declared *declared);
/* For sf_lists' two callbacks. */
void sf_schedule_answered(struct sf_lists *lists, struct sf_declared *declared,
                          struct sf_feed *feed);
void sf_schedule_run(struct sf_lists *lists);
/* For one whose lists have changed or gone: those who wait for them get their turn all the same. */
void sf_schedule_dismiss(struct sf_lists *lists, struct sf_declared *declared);

#endif
