/* The time, in milliseconds, behind pointers that tests can replace. */
#ifndef SF_BASE_CLOCK_H
#define SF_BASE_CLOCK_H

#include <stdint.h>

/* Since 1970. This clock can be set back. */
extern uint64_t (*sf_wall_clock)(void);
/* Monotonic, from an arbitrary start. */
extern uint64_t (*sf_steady_clock)(void);

#endif
