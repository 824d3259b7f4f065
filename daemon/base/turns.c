#include "daemon/base/turns.h"

#include "daemon/base/messages.h"

#include <inttypes.h>

enum { MILLISECOND = 1000 * 1000, LOOP_CLOCK_ERROR = 2 * MILLISECOND, LOGGED_MS = 100 };

/* If no socket's callback has begun the turn, the loop's coarse clock tells when it woke. */
static void after_wait(uv_check_t *check)
{
    struct sf_turns *turns = check->data;
    if (turns->began != 0)
        return;
    uint64_t now = uv_hrtime(), woke = uv_now(check->loop) * MILLISECOND;
    turns->began = now > woke + LOOP_CLOCK_ERROR ? woke : now;
}

static void warn_of(const struct sf_turns *turns, uint64_t milliseconds)
{
    struct sf_span filter = {turns->longest.filter, turns->longest.filter_length};
    if (turns->longest.verb == NULL)
        sf_warn("a turn of the loop took %" PRIu64 " ms, and no request was slow", milliseconds);
    else
        sf_warn("a turn of the loop took %" PRIu64 " ms, %" PRIu64 " of them in %s%s%s",
                milliseconds, SF_MIN(turns->longest.milliseconds, milliseconds),
                turns->longest.verb, filter.len > 0 ? " on the filter " : "",
                filter.len > 0 ? sf_quote(filter).text : "");
}

static void before_wait(uv_prepare_t *prepare)
{
    struct sf_turns *turns = prepare->data;
    if (turns->began == 0)
        return;
    uint64_t nanoseconds = uv_hrtime() - turns->began;
    sf_histogram_add(&turns->times, nanoseconds);
    if (nanoseconds > (uint64_t)LOGGED_MS * MILLISECOND)
        warn_of(turns, nanoseconds / MILLISECOND);
    turns->began = turns->longest.milliseconds = 0;
    turns->longest.verb = NULL;
}

void sf_turns_charge(struct sf_turns *turns, uint64_t milliseconds, const char *verb,
                     struct sf_span filter)
{
    if (milliseconds <= turns->longest.milliseconds)
        return;
    turns->longest.milliseconds = milliseconds;
    turns->longest.verb = verb;
    turns->longest.filter_length = SF_MIN(filter.len, sizeof turns->longest.filter);
    memcpy(turns->longest.filter, filter.ptr, turns->longest.filter_length);
}

void sf_turns_start(struct sf_turns *turns, uv_loop_t *loop)
{
    uv_check_init(loop, &turns->after_wait);
    uv_prepare_init(loop, &turns->before_wait);
    turns->began = 0; /* the start is no turn, though it may have run the loop */
    turns->after_wait.data = turns->before_wait.data = turns;
    uv_check_start(&turns->after_wait, after_wait);
    uv_prepare_start(&turns->before_wait, before_wait);
}

void sf_turns_stop(struct sf_turns *turns)
{
    uv_close((uv_handle_t *)&turns->after_wait, NULL);
    uv_close((uv_handle_t *)&turns->before_wait, NULL);
}
