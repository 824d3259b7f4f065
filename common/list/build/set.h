/* Reads the lists of one filter, for --load, --check-config, and the client's load, build
 * and parse. Normal forms depend on the match, so all the lists are first opened to settle that. */
#ifndef SF_LIST_SET_H
#define SF_LIST_SET_H

#include "common/filter/bulk.h"
#include "common/list/list.h"

/* Stands in for the lists that are URLs, for a caller who keeps its own copies of them. */
struct sf_list_copies {
    /* In place of opening one: gives the match that the list implies; or in *fd, a .sepf file to
     * read. */
    enum sf_status (*open)(void *context, size_t index, enum sf_match *implied, int *fd,
                           struct sf_error *error);
    /* In place of reading one: adds the list's keywords and exceptions, and tells how many. */
    enum sf_status (*add)(void *context, size_t index, struct sf_bulk *bulk, struct sf_tally *tally,
                          struct sf_error *error);
    void *context;
};

/* Start with the fields down to `context`. Close it whatever the outcome. */
struct sf_list_set {
    const char *const *paths;
    size_t count;
    size_t allow_count; /* how many of the last paths are allowlists */
    const struct sf_list_options *list_options;
    const struct sf_filter_options *options; /* a match that they give overrides the formats' */
    const enum sf_match *held; /* if not NULL, so does this one, of a filter that exists */
    const struct sf_list_copies *copies; /* may be NULL */
    struct sf_list_listener listener;
    struct sf_watch watch;
    bool spares_pipes; /* leave a pipe unopened, since reading would use it up */
    bool for_find;     /* a list implies match=address if it is mostly addresses, and else text */
    /* Called when a path is first opened. It may read a .sepf file, which nothing else will. */
    enum sf_status (*opened)(void *context, size_t index, struct sf_list *list,
                             struct sf_error *error);
    /* Called when a list has been read to its end and reported on. */
    enum sf_status (*ended)(void *context, size_t index, struct sf_tally tally,
                            struct sf_error *error);
    void *context;

    enum sf_match match; /* what the lists agreed on; the caller may change it before reading */
    uint64_t keywords;   /* read so far in this pass, exceptions included */
    struct sf_list_member {
        struct sf_list *list; /* kept open, if it is a pipe or the only member */
        int download;         /* a descriptor, or -1 */
        enum sf_match implied;
        bool is_list, is_pipe, has_copy, is_unframed;
    } * members;
};

static inline bool sf_list_set_allows(const struct sf_list_set *set, size_t index)
{
    return index >= set->count - set->allow_count;
}

/* Opens each path in turn and settles `match`. A format that implies none follows the others, and a
 * match yields, with a warning, to one that covers it. Any other conflict is SF_INVALID. Allowlists
 * have a say only if there is no other list. */
enum sf_status sf_list_set_open(struct sf_list_set *set, struct sf_error *error);

/* Where the keywords go: `take` is called each time some are in the array. */
struct sf_list_sink {
    struct sf_span *keywords;
    size_t capacity;
    enum sf_status (*take)(void *context, const struct sf_list *list, size_t count,
                           struct sf_error *error);
    bool rehearsal;       /* only to learn if a list is refused: no pipes, no reports, no `ended` */
    struct sf_bulk *bulk; /* for `copies` */
};

/* Reads the lists in order. */
enum sf_status sf_list_set_read(struct sf_list_set *set, const struct sf_list_sink *sink,
                                struct sf_error *error);
void sf_list_set_close(struct sf_list_set *set);

#endif
