#include "common/base/system.h"

#include <time.h>
#include <unistd.h>

static uint64_t milliseconds(clockid_t clock)
{
    struct timespec now;
    if (clock_gettime(clock, &now) != 0 || now.tv_sec < 0)
        return 0;
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

static uint64_t wall(void)
{
    return milliseconds(CLOCK_REALTIME);
}

static uint64_t steady(void)
{
    return milliseconds(CLOCK_MONOTONIC);
}

uint64_t (*sf_wall_clock)(void) = wall;
uint64_t (*sf_steady_clock)(void) = steady;

bool sf_random(uint64_t *secret)
{
    return getentropy(secret, sizeof *secret) == 0;
}
