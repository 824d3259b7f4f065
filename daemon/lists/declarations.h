/* The filters that the flags and the configuration file name. Whoever reads those fills the set in,
 * on any thread. From then on it never changes, so any thread may read it, while references are
 * taken and released on the loop. */
#ifndef SF_LISTS_DECLARATIONS_H
#define SF_LISTS_DECLARATIONS_H

#include "daemon/store/store.h"

struct sf_declarations {
    struct sf_declaration *at; /* in the order in which they were first named */
    size_t count, capacity;
    void *names; /* the index behind sf_declarations_find */
    size_t references;
};

/* An empty set with one reference, or NULL for lack of memory. */
struct sf_declarations *sf_declarations_new(void);
struct sf_declarations *sf_declarations_hold(struct sf_declarations *declarations);
/* The last release frees each declaration's name, lists and reply too. NULL is harmless. */
void sf_declarations_release(struct sf_declarations *declarations);

/* The declaration of that name, which is added if it is new; NULL for lack of memory. It may move
 * at the next call. */
struct sf_declaration *sf_declarations_add(struct sf_declarations *declarations,
                                           struct sf_span name);
/* Appends a list or an allowlist. It takes `path`, even when it fails for lack of memory. */
bool sf_declaration_add_list(struct sf_declaration *declaration, char *path, bool allows);

/* NULL if the name is not declared. */
const struct sf_declaration *sf_declarations_find(const struct sf_declarations *declarations,
                                                  struct sf_span name);

#endif
