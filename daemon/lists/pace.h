/* When a list's server is to be asked again. Publishers ban hosts that ask too often, so the time
 * of the last answer, and any wait that the server expects, outlast a restart. */
#ifndef SF_LISTS_PACE_H
#define SF_LISTS_PACE_H

#include "common/list/input/fetch.h"

#define SF_NEVER UINT64_MAX

/* Start with the first three fields, and then sf_pace_resume. */
struct sf_pace {
    const char *directory; /* the data directory, or NULL */
    uint64_t number;       /* of the list's copy */
    uint64_t reading;      /* a digest of its options: an answer to others counts for nothing */

    uint64_t answered_at; /* its last good answer, in ms since 1970, or 0 */
    uint64_t due_at;      /* by the steady clock */
    unsigned failures;    /* in a row */
    bool is_rebuffed;     /* the wait is the server's due, and not only our own back-off */
};

/* In all of these, `refresh` is the list's, in seconds, or 0. */

/* In a job. `copied_at` is the time of a copy that is up to date with `reading`, or 0. If a wait
 * still holds, *cause gets the failure that began it. */
void sf_pace_resume(struct sf_pace *pace, uint64_t copied_at, uint64_t refresh,
                    struct sf_error *cause);
void sf_pace_succeed(struct sf_pace *pace, uint64_t refresh);
void sf_pace_fail(struct sf_pace *pace, const struct sf_download *download, uint64_t refresh);
/* In a job. It syncs nothing and reports nothing, since a loss costs only one early request. */
void sf_pace_save(const struct sf_pace *pace, const char *cause);

/* The milliseconds to wait after this many failures in a row. */
uint64_t sf_pace_back_off(unsigned failures);

#endif
