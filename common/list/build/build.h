/* From lists to a filter, in steps:
 *
 *     download   all the URLs, side by side
 *     survey     each list: what match does it need?
 *     settle     the filter's match, hash and seed
 *     compile    each list alone, into a filter of whole hashes
 *     join       those, in one pass
 *
 * sf_build_filter takes them all. `load` reads the lists in place of the last two, and the daemon
 * leaves out the lists that it has compiled before. Builds share nothing, so several threads may
 * each run one. */
#ifndef SF_BUILD_BUILD_H
#define SF_BUILD_BUILD_H

#include "common/list/list.h"
#include "common/list/spec.h"

/* What a list's start tells of the match that it needs: see struct sf_list_facts. */
struct sf_needs {
    enum sf_match implied, beside, to_find;
};

/* One list on its way. Start with sf_source_of. */
struct sf_source {
    const struct sf_list_spec *spec;
    struct sf_download download; /* of a URL; its `fd` is closed with the source */
    /* Unless NULL, this gives it a label, an importance and a reply in place of the spec's. */
    const struct sf_claim *model;

    /* From the survey. */
    uint64_t identity;    /* tells it from other lists */
    struct sf_text label; /* given, or by default */
    struct sf_list *list; /* kept open, if it is a pipe or the only one */
    double addresses;
    struct sf_needs needs;
    bool is_sepf, is_pipe;
    bool has_rules;
    bool is_left_out; /* the steps pass it over */

    /* From reading it. */
    struct sf_tally tally;
    struct sf_filter *filter; /* what it was compiled to, or the .sepf file that it is */
    bool is_stamped;          /* the claims in that are its own already */
    bool is_final;            /* and that is all of the filter */
    bool ends_open;
};

struct sf_source sf_source_of(const struct sf_list_spec *spec);
/* Closes it and frees its filter. It keeps all that was learned of it. */
void sf_source_close(struct sf_source *source);

/* Start with the fields above the last gap, of which only the first three are needed. */
struct sf_build {
    struct sf_source *sources;
    size_t count;
    struct sf_filter_options options; /* as they were given */

    uint64_t secret; /* the seed, unless the options or a .sepf file give one */
    const struct sf_filter_options *keeps_hash; /* likewise, a filter whose hash it is to have */
    /* The match of the filter that the lists are for, where the options give none. If it `widens`,
     * lists of hosts may make it broader. If it is not `match_is_implied`, it counts as given. */
    const struct sf_filter_options *held;
    bool widens;
    enum { SF_FOR_FILTER, SF_FOR_FILE, SF_FOR_FIND, SF_FOR_BASE } purpose;
    bool drops_default_labels; /* as it does anyway for a filter that is counted or has a ttl */
    bool frugal;  /* be slower, and do without 8 bytes a keyword (128 MiB at most) of work space */
    bool dry_run; /* read and check, but open no pipe, and store nothing: `error` is untested */
    uint64_t now; /* for a ttl: the caller's time in ms, which may be ahead of the wall clock */
    struct sf_list_listener listener;
    struct sf_watch watch; /* optional; also asked after each batch of keywords */

    struct sf_filter_options settled; /* the filter's, with its seed */
    const struct sf_source
        *overruled;         /* the list for which `held` would not do, if that failed it */
    uint64_t keywords_read; /* exceptions included */
    bool has_unfindable;    /* for `find`, which has been warned */
};

/* Any failure's message names its list. */

enum sf_status sf_build_download(struct sf_build *build, struct sf_error *error);
/* A .sepf file is read whole, unless `only_opens`: then it stays open, for its bytes. */
enum sf_status sf_source_survey(struct sf_build *build, struct sf_source *source, bool only_opens,
                                struct sf_error *error);
enum sf_status sf_build_settle(struct sf_build *build, struct sf_error *error);

/* How a list is to be read, once the match is settled. */
struct sf_list_reading {
    enum sf_match match;
    enum sf_reach plain;
};
struct sf_list_reading sf_source_reading(const struct sf_build *build,
                                         const struct sf_source *source);
/* What it gives its claims. It borrows from the source. */
struct sf_stamp sf_source_stamp(const struct sf_build *build, const struct sf_source *source);

/* The claim that a filter with this match gets, for one that a list with this stamp has read. */
static inline struct sf_claim sf_claim_for(struct sf_claim claim, const struct sf_stamp *stamp,
                                           enum sf_match match)
{
    /* There it says nothing, and a claim that says nothing is the cheapest. */
    if (match == SF_MATCH_HOST && stamp->list == 0)
        claim.reach = SF_REACH_ALL;
    return sf_claim_stamped(claim, stamp);
}

/* Where keywords go: `take` is called each time some are in the array, and sf_list_stretches has
 * their claims, for sf_claim_for to complete. */
struct sf_list_sink {
    struct sf_span *keywords;
    size_t capacity;
    enum sf_status (*take)(void *context, const struct sf_source *source, size_t count,
                           struct sf_error *error);
    void *context;
    bool is_quiet; /* the list is not reported on */
};
/* Reads a list to its end, and closes it. Any but a pipe can be read again. */
enum sf_status sf_source_read(struct sf_build *build, struct sf_source *source,
                              const struct sf_list_sink *sink, struct sf_error *error);

/* For a base it goes without its stamp, so that it can be kept, and serve under other labels. If it
 * is to be the whole of the filter, `alone` saves the time of a join. */
enum sf_status sf_source_compile(struct sf_build *build, struct sf_source *source, bool alone,
                                 struct sf_error *error);
/* Takes the sources' filters. With `error` and no `capacity`, it is trimmed to what it holds. */
enum sf_status sf_build_join(struct sf_build *build, struct sf_filter **filter,
                             struct sf_error *error);

/* The first three steps; and all of them. Close the sources whatever the outcome. */
enum sf_status sf_build_open(struct sf_build *build, bool only_opens, struct sf_error *error);
enum sf_status sf_build_filter(struct sf_build *build, struct sf_filter **filter,
                               struct sf_error *error);

/* A .sepf file has no keywords to hash again, so its options must agree. `error` may trim it. */
enum sf_status sf_build_check_file(const struct sf_filter_options *given,
                                   const struct sf_filter_options *file, struct sf_error *error);
/* The options to fill a filter under, if it will be trimmed afterwards. A rate too low for 2^32
 * keywords may still suit a short list, so such an `error` is replaced with bits=64. */
struct sf_filter_options sf_build_filling_options(const struct sf_filter_options *options);

static inline const struct sf_watch *sf_build_watch(const struct sf_build *build)
{
    return build->watch.check != NULL ? &build->watch : NULL;
}

static inline bool sf_is_sized_by_content(const struct sf_filter_options *options)
{
    return sf_options_given(options, SF_OPTION_ERROR) &&
           !sf_options_given(options, SF_OPTION_CAPACITY);
}

#endif
