/* Makes a filter out of lists and .sepf files. */
#ifndef SF_LIST_BUILD_H
#define SF_LIST_BUILD_H

#include "common/list/list.h"

struct sf_build {
    const char *const *paths;
    size_t path_count;
    struct sf_filter_options options;
    struct sf_list_options list_options;
    uint64_t secret; /* the seed, unless the options or a .sepf file give one */
    bool frugal;  /* be slower, and do without 8 bytes a keyword (128 MiB at most) of work space */
    uint64_t now; /* for a ttl: the caller's time, where that may be ahead of the wall clock */
    struct sf_list_listener listener;

    /* Optional; called with listener.context after each batch, and many times a second while the
     * input gives no keywords or a pipe is silent. A failure stops the build. */
    enum sf_status (*progress)(void *context, uint64_t keywords_read, struct sf_error *error);
    /* Optional; called after each path with the keywords it gave. A failure stops the build. */
    enum sf_status (*loaded)(void *context, size_t path_index, uint64_t keywords,
                             struct sf_error *error);
    /* Optional; may change the filter once all is read, before its fingerprints are shortened. */
    enum sf_status (*amend)(void *context, struct sf_filter *filter, struct sf_error *error);
};

/* The union of all paths. With `error` and no `capacity`, it is sized for what they hold.
 * Builds share nothing, so several threads may each run one. */
enum sf_status sf_build_filter(const struct sf_build *build, struct sf_filter **filter,
                               struct sf_error *error);

/* As sf_options_check, but a list may be short enough for a rate that 2^32 keywords are not. */
enum sf_status sf_build_check_options(const struct sf_filter_options *options,
                                      struct sf_error *error);

/* The match that the formats of several lists imply. Start with {0}. */
struct sf_implied {
    enum sf_match match;
    struct sf_quoted by;
};

/* Takes in one more list. A list with no match of its own follows the others, and host gives way to
 * domain, with a warning. Any other difference is SF_INVALID. */
enum sf_status sf_build_agree(struct sf_implied *implied, const struct sf_list *list,
                              const struct sf_list_listener *listener, struct sf_error *error);

#endif
