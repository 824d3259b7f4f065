/* A second thread that runs the loop while the main one is stuck in a write of the log.
 *
 * Handing every write to another thread would cost each change two context switches, so the main
 * thread writes between two runs of the loop. The standby looks every millisecond; if it sees the
 * same write twice, it runs the loop until that write returns. The two never run it at once. */
#ifndef SF_PERSIST_STANDBY_H
#define SF_PERSIST_STANDBY_H

#include "common/sepfilter.h"

#include <pthread.h>
#include <stdatomic.h>
#include <uv.h>

/* Start with {0}. Until it is started, leaving and returning do nothing. */
struct sf_standby {
    bool started;
    pthread_t thread;
    uv_async_t recall;
    _Atomic uint64_t state; /* a count of the writes, and in the low two bits who has the loop */
    atomic_bool parked, recalled, quit;
    pthread_mutex_t lock; /* for `changed` alone */
    pthread_cond_t changed;
};

enum sf_status sf_standby_start(struct sf_standby *standby, uv_loop_t *loop,
                                struct sf_error *error);
/* *standby must last until the loop's next turn. */
void sf_standby_stop(struct sf_standby *standby);

/* Call them outside uv_run, around a write. Between them, touch nothing that the loop owns. */
void sf_standby_leave(struct sf_standby *standby);
void sf_standby_return(struct sf_standby *standby);

#endif
