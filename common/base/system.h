/* What differs from run to run: the time, and random numbers. */
#ifndef SF_BASE_SYSTEM_H
#define SF_BASE_SYSTEM_H

#include <stdbool.h>
#include <stdint.h>

/* Milliseconds since 1970; it can be set back. Tests may replace both clocks. */
extern uint64_t (*sf_wall_clock)(void);
/* Monotonic, from an arbitrary start. */
extern uint64_t (*sf_steady_clock)(void);

/* From the kernel, and fit for a secret. On false, errno has the cause. */
bool sf_random(uint64_t *secret);

#endif
