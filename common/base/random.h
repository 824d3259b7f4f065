/* Random numbers from the kernel, fit for secrets. */
#ifndef SF_BASE_RANDOM_H
#define SF_BASE_RANDOM_H

#include <stdbool.h>
#include <stdint.h>
#include <unistd.h>

/* On false, errno has the cause. */
static inline bool sf_random(uint64_t *secret)
{
    return getentropy(secret, sizeof *secret) == 0;
}

#endif
