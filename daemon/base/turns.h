/* Times the loop's turns: all that it does between two waits for its sockets. A long one is logged,
 * with the request that took most of it. */
#ifndef SF_BASE_TURNS_H
#define SF_BASE_TURNS_H

#include "daemon/base/histogram.h"
#include "proto/verbs.h"

#include <uv.h>

/* Start with {0}. */
struct sf_turns {
    uv_check_t after_wait;
    uv_prepare_t before_wait;
    uint64_t began; /* by uv_hrtime, or 0 between turns */
    struct sf_histogram times;

    struct {
        uint64_t milliseconds;
        const char *verb; /* or NULL */
        size_t filter_length;
        char filter[SF_NAME_MAX];
    } longest; /* of this turn's requests */
};

void sf_turns_start(struct sf_turns *turns, uv_loop_t *loop);
/* The loop must run once more to close the handles. */
void sf_turns_stop(struct sf_turns *turns);

/* Call it first in a socket's callback: libuv does not tell when its wait has ended. */
static inline void sf_turns_enter(struct sf_turns *turns)
{
    if (turns->began == 0)
        turns->began = uv_hrtime();
}

/* Notes a request's time, if it is the turn's longest. `verb` must last; `filter` may be empty. */
void sf_turns_charge(struct sf_turns *turns, uint64_t milliseconds, const char *verb,
                     struct sf_span filter);

#endif
