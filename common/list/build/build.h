/* Makes a filter out of lists and .sepf files. */
#ifndef SF_LIST_BUILD_H
#define SF_LIST_BUILD_H

#include "common/list/build/set.h"

struct sf_build {
    const char *const *paths;
    size_t path_count;
    size_t allow_count; /* how many of the last paths are allowlists */
    struct sf_filter_options options;
    struct sf_list_options list_options;
    uint64_t secret; /* the seed, unless the options or a .sepf file give one */
    bool frugal;   /* be slower, and do without 8 bytes a keyword (128 MiB at most) of work space */
    bool dry_run;  /* read and check, but open no pipe, and store nothing: `error` is untested */
    bool for_find; /* as in struct sf_list_set; it also warns of entries that `find` cannot find */
    bool is_final; /* nothing is to be added before sf_build_fit, so its work may be done early */
    uint64_t now;  /* for a ttl: the caller's time in ms, which may be ahead of the wall clock */
    struct sf_list_listener listener;
    const struct sf_list_copies *copies; /* may be NULL */

    /* The match that these lists gave a filter before, for when the options give none. The lists
     * may not fall back from it to exact; and with `keeps_match`, may not change it at all.
     * With `is_forced`, lists that imply none take it. */
    enum sf_match former_match;
    bool keeps_match, is_forced;
    /* Likewise the hash, which a .sepf file overrides too. */
    enum sf_hash former_hash;
    bool keeps_hash;

    /* Optional; called with listener.context after each batch, and many times a second while the
     * input gives no keywords or a pipe is silent. A failure stops the build. */
    enum sf_status (*progress)(void *context, uint64_t keywords_read, struct sf_error *error);
    /* Optional; called after each path with what it gave. A failure stops the build. */
    enum sf_status (*loaded)(void *context, size_t path_index, struct sf_tally tally,
                             struct sf_error *error);

    /* Set by the build. */
    uint64_t keywords_read;
    bool has_unfindable;
    bool from_file; /* the filter began as a .sepf file */
    bool is_fitted;
};

/* The union of all paths. Builds share nothing, so several threads may each run one. */
enum sf_status sf_build_filter(struct sf_build *build, struct sf_filter **filter,
                               struct sf_error *error);
/* The last step: with `error` and no `capacity`, replaces the filter with one that is trimmed to
 * what it holds. After a failure *filter is as it was. */
enum sf_status sf_build_fit(struct sf_build *build, struct sf_filter **filter,
                            struct sf_error *error);

/* A .sepf file has no keywords to hash again, so its options must agree. `error` may trim it. */
enum sf_status sf_build_check_file(const struct sf_filter_options *given,
                                   const struct sf_filter_options *file, struct sf_error *error);

/* The options to fill a filter under, if it will be trimmed afterwards. A rate too low for 2^32
 * keywords may still suit a short list, so such an `error` is replaced with bits=64. */
struct sf_filter_options sf_build_filling_options(const struct sf_filter_options *options);

#endif
