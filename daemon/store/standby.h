/* A second thread that runs the loop while the main one is stuck in a write.
 *
 * Handing every write to another thread would cost each change two context switches. So the main
 * thread makes it itself, between two runs of the loop, and a healthy disk gives it back within
 * microseconds. The standby looks every millisecond, and if it sees the same absence twice, it
 * runs the loop until the main thread returns. The two never run it at once. */
#ifndef SF_STORE_STANDBY_H
#define SF_STORE_STANDBY_H

#include "common/sepfilter.h"

#include <pthread.h>
#include <stdatomic.h>
#include <uv.h>

/* Start with {0}. Until it is started, leaving and returning do nothing. */
struct sf_standby {
    bool started;
    pthread_t thread;
    uv_async_t recall;
    _Atomic uint64_t state; /* the absence's number, and who has the loop */
    atomic_bool parked, recalled, quit;
    pthread_mutex_t lock; /* for `changed` alone */
    pthread_cond_t changed;
};

enum sf_status sf_standby_start(struct sf_standby *standby, uv_loop_t *loop,
                                struct sf_error *error);
/* The memory is needed until the loop's next turn. */
void sf_standby_stop(struct sf_standby *standby);

/* Outside uv_run. Between these two, the caller must touch nothing that the loop owns. */
void sf_standby_leave(struct sf_standby *standby);
void sf_standby_return(struct sf_standby *standby);

#endif
