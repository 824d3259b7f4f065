/* Why a keyword is found: the labels of the claims that stand, and what to tell Postfix. */
#ifndef SF_RULES_LABELS_H
#define SF_RULES_LABELS_H

#include "common/filter/filter.h"

/* Start with `name`. It may serve any number of calls, each of which fills it anew. Its texts are
 * valid until the filter changes. */
struct sf_labels {
    struct sf_span name; /* the label of an entry that has none; if it is empty, there is none */

    bool found;
    struct sf_span *at; /* sorted, and all different */
    size_t count, capacity;
    struct sf_span reply;  /* that of the first list that says yes; empty if that has none */
    struct sf_span action; /* that of the first access map that does; or empty */

    uint64_t reply_place, action_place; /* private */
};

void sf_labels_free(struct sf_labels *labels);

/* `action` is SF_LOOKUP or SF_LOOKUP_MAIL. An invalid keyword is not found. `meter` may be NULL.
 * Fails as sf_filter_query_within does. */
enum sf_status sf_filter_label(const struct sf_meter *meter, const struct sf_filter *filter,
                               enum sf_action action, struct sf_span keyword,
                               struct sf_labels *labels);

#endif
