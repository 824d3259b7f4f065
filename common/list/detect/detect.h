/* What the start of a list suggests beyond its format: the match that its entries want, and a
 * syntax that was not understood. Left unsaid, either would have every lookup answer NO. */
#ifndef SF_LIST_ADVICE_H
#define SF_LIST_ADVICE_H

#include "common/list/format.h"

struct sf_advice {
    enum sf_match implied;    /* the match that the list takes if none is given */
    double addresses;         /* the share of its entries that are names or addresses */
    struct sf_error on_match; /* for if it is read as exact all the same; or empty */
    struct sf_error on_lines; /* for if its lines are taken as they stand; or empty */
    bool is_empty;            /* known to have no entry */
};

/* Reads the sample with a parser of its own. Fails only for lack of memory. */
enum sf_status sf_advise_on_match(const struct sf_format *format, const struct sf_sample *sample,
                                  const struct sf_list_options *options, struct sf_advice *advice);
/* For a list that no format claimed, or that is read `as_table` of one column. */
void sf_advise_on_lines(const struct sf_sample *sample, bool as_table, struct sf_advice *advice);

#endif
