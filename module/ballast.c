#include "module/ballast.h"

#include "common/base/alloc.h"
#include "common/filter/filter.h"
#include "module/host.h"

#include <pthread.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <unistd.h>

enum { WEIGHT_BYTES = 64 << 10 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static void **weights;
static size_t capacity;
static atomic_size_t held;

static size_t weights_needed(void)
{
    return (sf_filter_total_bytes() + WEIGHT_BYTES - 1) / WEIGHT_BYTES;
}

static bool add_weight(void)
{
    void **grown = sf_grow(weights, &capacity, held + 1, sizeof *weights);
    if (grown == NULL)
        return false;
    weights = grown;
    char *weight = sf_host.TryAlloc(WEIGHT_BYTES);
    if (weight == NULL)
        return false;
    weights[held++] = weight;

    /* The allocator may hand out pages that were in use. If this fails, they only stay so. */
    size_t page = (size_t)getpagesize();
    size_t skipped = sf_round_up((uintptr_t)weight, page) - (uintptr_t)weight;
    (void)madvise(weight + skipped, (WEIGHT_BYTES - skipped) / page * page, MADV_DONTNEED);
    return true;
}

void sf_ballast_adjust(void)
{
    if (held == weights_needed())
        return;
    pthread_mutex_lock(&lock);
    while (held > weights_needed())
        sf_host.Free(weights[--held]);
    while (held < weights_needed() && add_weight())
        continue;
    pthread_mutex_unlock(&lock);
}
