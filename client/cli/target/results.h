/* What has become of the keywords handed to a filter. */
#ifndef SF_CLI_RESULTS_H
#define SF_CLI_RESULTS_H

#include "common/filter/filter.h"

/* A result beside those of sf_filter_query: the keyword's daemon or partition gave no answer. */
#define SF_RESULT_UNKNOWN (SF_RESULT_INVALID - 1)

struct sf_totals {
    uint64_t acknowledged;
    uint64_t hits; /* found, added or removed */
};

static inline bool sf_result_is_hit(uint64_t result)
{
    return result != 0 && result < SF_RESULT_UNKNOWN;
}

#endif
