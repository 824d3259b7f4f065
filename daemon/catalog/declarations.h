/* The filters that the flags and the configuration file name. Whoever reads those fills the set in,
 * on any thread. From then on it never changes, so any thread may read it, while references are
 * taken and released on the loop. */
#ifndef SF_CATALOG_DECLARATIONS_H
#define SF_CATALOG_DECLARATIONS_H

#include "common/filter/filter.h"
#include "common/list/build/build.h"

struct sf_declaration {
    char *name;
    struct sf_named_list *named; /* as they were written, until sf_declarations_finish */
    struct sf_list_spec *lists;  /* from then on; the allowlists are last */
    size_t list_count, capacity;
    uint64_t refresh; /* seconds from one load of a list to the next, unless it has its own; or 0 */
    struct sf_filter_options options;
    struct sf_list_options list_options;
    char *reply; /* for Postfix, or NULL */
    bool public; /* it answers those who have no way to send a token */
};

static inline bool sf_has_lists(const struct sf_declaration *declaration)
{
    return declaration != NULL && declaration->list_count > 0;
}

/* In seconds, or 0. */
static inline uint64_t sf_declaration_refresh(const struct sf_declaration *declaration,
                                              size_t index)
{
    uint64_t own = declaration->lists[index].refresh;
    return own > 0 ? own : declaration->refresh;
}

/* The first option in the mask that the filter has otherwise than declared, or SF_OPTION_COUNT. */
static inline enum sf_filter_option
sf_declaration_conflict(const struct sf_declaration *declaration, const struct sf_filter *filter,
                        unsigned mask)
{
    return sf_options_differ(&declaration->options, sf_filter_options(filter),
                             declaration->options.given & mask);
}

/* NULL is an empty set, to all but sf_declarations_add. */
struct sf_declarations {
    struct sf_declaration *at; /* in the order in which they were first named */
    size_t count, capacity;
    void *names; /* the index behind sf_declarations_find */
    size_t references;
};

/* An empty set with one reference, or NULL for lack of memory. */
struct sf_declarations *sf_declarations_new(void);
struct sf_declarations *sf_declarations_hold(struct sf_declarations *declarations);
/* The last release frees each declaration's name, lists and reply too. */
void sf_declarations_release(struct sf_declarations *declarations);

/* The declaration of that name, which is added if it is new; NULL for lack of memory. It may move
 * at the next call. */
struct sf_declaration *sf_declarations_add(struct sf_declarations *declarations,
                                           struct sf_span name);
/* Appends a list or an allowlist, as sf_list_spec_parse takes it. */
enum sf_status sf_declaration_add_list(struct sf_declaration *declaration, struct sf_span text,
                                       struct sf_span directory, bool allows,
                                       struct sf_error *error);
/* Once all has been read, gives each list the options of its filter that it has not given itself.
 */
enum sf_status sf_declarations_finish(struct sf_declarations *declarations, struct sf_error *error);

static inline size_t sf_declarations_count(const struct sf_declarations *declarations)
{
    return declarations != NULL ? declarations->count : 0;
}

/* NULL if the name is not declared. */
const struct sf_declaration *sf_declarations_find(const struct sf_declarations *declarations,
                                                  struct sf_span name);

#endif
