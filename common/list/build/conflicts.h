/* Finds the entries that are meant to beat an exception. In a filter the exception wins, so the
 * user must be told. */
#ifndef SF_LIST_CONFLICTS_H
#define SF_LIST_CONFLICTS_H

#include "common/list/list.h"

/* Start with {0}. */
struct sf_conflicts {
    struct sf_filter *exceptions; /* holds them as its keywords */
    struct sf_buffer unchecked;   /* such entries, each with a NUL after it */
    uint64_t count;
    struct sf_text first;
};

/* Takes a batch of sf_list_read. An entry is checked against all earlier exceptions, and against
 * later ones until 4 MiB of such entries have followed it. Fails only for lack of memory. */
enum sf_status sf_conflicts_note(struct sf_conflicts *conflicts, enum sf_match match,
                                 enum sf_role role, const struct sf_span *keywords, size_t n);
/* After the last batch: warns if there are any. */
enum sf_status sf_conflicts_report(struct sf_conflicts *conflicts,
                                   const struct sf_list_listener *listener);
void sf_conflicts_free(struct sf_conflicts *conflicts);

#endif
