/* The main thread is in one of three places:
 *
 *   HOME     It has the loop.
 *   AWAY     It is in a write, and no one has the loop.
 *   COVERED  It is still in that write, and the standby has the loop.
 *
 * Normally it goes from HOME to AWAY and back. The standby turns AWAY to COVERED, and only the
 * standby turns that to HOME, once the main thread has recalled it. */
#include "daemon/persist/standby.h"

#include "common/base/error.h"

#include <errno.h>
#include <time.h>

enum { LOOK_EVERY_NS = 1000 * 1000, LOOKS_BEFORE_PARKING = 20 };

/* The state's low two bits. */
enum { HOME, AWAY, COVERED, PLACES = 4 };

static uint64_t at_place(uint64_t state, unsigned place)
{
    return state - state % PLACES + place;
}

static void wake_other(struct sf_standby *standby)
{
    pthread_mutex_lock(&standby->lock);
    pthread_cond_broadcast(&standby->changed);
    pthread_mutex_unlock(&standby->lock);
}

static void wait_while(struct sf_standby *standby, uint64_t state)
{
    pthread_mutex_lock(&standby->lock);
    while (standby->state == state && !standby->quit)
        pthread_cond_wait(&standby->changed, &standby->lock);
    pthread_mutex_unlock(&standby->lock);
}

static void cover(struct sf_standby *standby, uint64_t away)
{
    if (!atomic_compare_exchange_strong(&standby->state, &away, at_place(away, COVERED)))
        return;
    uv_ref((uv_handle_t *)&standby->recall);
    while (!atomic_exchange(&standby->recalled, false))
        uv_run(standby->recall.loop, UV_RUN_ONCE);
    uv_unref((uv_handle_t *)&standby->recall);
    standby->state = at_place(away, HOME);
    wake_other(standby);
}

static void *keep_watch(void *argument)
{
    struct sf_standby *standby = argument;
    for (unsigned idle_looks = 0; !standby->quit;) {
        uint64_t seen = standby->state;
        nanosleep(&(struct timespec){.tv_nsec = LOOK_EVERY_NS}, NULL);
        if (standby->state != seen) {
            idle_looks = 0;
        } else if (seen % PLACES == AWAY) {
            cover(standby, seen);
        } else if (++idle_looks >= LOOKS_BEFORE_PARKING) {
            standby->parked = true;
            wait_while(standby, seen);
            standby->parked = false;
            idle_looks = 0;
        }
    }
    return NULL;
}

void sf_standby_leave(struct sf_standby *standby)
{
    standby->state += PLACES + AWAY; /* one atomic add counts the write and turns HOME to AWAY */
    if (standby->parked)
        wake_other(standby);
}

void sf_standby_return(struct sf_standby *standby)
{
    uint64_t state = at_place(standby->state, AWAY);
    if (atomic_compare_exchange_strong(&standby->state, &state, at_place(state, HOME)))
        return;
    standby->recalled = true;
    uv_async_send(&standby->recall);
    wait_while(standby, state);
}

enum sf_status sf_standby_start(struct sf_standby *standby, uv_loop_t *loop, struct sf_error *error)
{
    *standby =
        (struct sf_standby){.lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};
    int cause = -uv_async_init(loop, &standby->recall, NULL);
    if (cause == 0) {
        uv_unref((uv_handle_t *)&standby->recall);
        cause = pthread_create(&standby->thread, NULL, keep_watch, standby);
        if (cause != 0)
            uv_close((uv_handle_t *)&standby->recall, NULL);
    }
    standby->started = cause == 0;
    errno = cause;
    return standby->started ? SF_OK : SF_FAIL_ERRNO(error, "cannot start a thread");
}

void sf_standby_stop(struct sf_standby *standby)
{
    if (!standby->started)
        return;
    standby->quit = true;
    wake_other(standby);
    pthread_join(standby->thread, NULL);
    pthread_cond_destroy(&standby->changed);
    pthread_mutex_destroy(&standby->lock);
    uv_close((uv_handle_t *)&standby->recall, NULL);
    standby->started = false;
}
