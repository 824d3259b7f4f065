/* Small helpers that every module uses. */
#ifndef SF_BASE_UTIL_H
#define SF_BASE_UTIL_H

#include <stddef.h>
#include <stdint.h>

#define SF_COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define SF_CONTAINER(pointer, type, member) \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

/* These evaluate an argument twice. */
#define SF_MIN(a, b) ((a) < (b) ? (a) : (b))
#define SF_MAX(a, b) ((a) > (b) ? (a) : (b))
#define SF_SWAP(type, a, b) \
    do {                    \
        type swapped = (a); \
        (a) = (b);          \
        (b) = swapped;      \
    } while (0)

#define SF_INLINE static inline __attribute__((always_inline))
#define SF_NOINLINE __attribute__((noinline)) /* for a rare path with a large frame */
#define SF_PRINTF(format_at, first_at) __attribute__((format(printf, format_at, first_at)))
#define SF_LIKELY(condition) __builtin_expect(!!(condition), 1)
#define SF_UNLIKELY(condition) __builtin_expect(!!(condition), 0)

/* States an invariant, never a fact about input. The tests' builds check it; in others it is
 * compiled and not run. */
#ifdef SF_ASSERTIONS
#include <assert.h>
#define SF_ASSERT(condition) assert(condition)
#else
#define SF_ASSERT(condition) ((void)(0 && (condition)))
#endif

/* The bits that x needs: 0 for 0. */
SF_INLINE unsigned sf_bit_width(uint64_t x)
{
    return x == 0 ? 0 : 64 - (unsigned)__builtin_clzll(x);
}

/* The place of the lowest set bit. x must not be 0. */
SF_INLINE unsigned sf_lowest_bit(uint64_t x)
{
    return (unsigned)__builtin_ctzll(x);
}

/* In each byte, the number of set bits up to its end: a popcount of each, and then a multiplication
 * that adds those up. The top byte is a popcount for a processor that may lack the instruction. */
SF_INLINE uint64_t sf_running_bit_counts(uint64_t x)
{
    const uint64_t ones = UINT64_MAX / 255;
    x -= x >> 1 & 0x55 * ones;
    x = (x & 0x33 * ones) + (x >> 2 & 0x33 * ones);
    return ((x + (x >> 4)) & 0x0f * ones) * ones;
}

/* A word whose lowest n bits are set, for n from 0 to 64. */
SF_INLINE uint64_t sf_low_bits(unsigned n)
{
    return n < 64 ? (UINT64_C(1) << n) - 1 : UINT64_MAX;
}

SF_INLINE size_t sf_round_up(size_t n, size_t power_of_two)
{
    return (n + power_of_two - 1) & ~(power_of_two - 1);
}

/* For qsort and bsearch. */
static inline int sf_compare_u64(const void *a, const void *b)
{
    uint64_t left = *(const uint64_t *)a, right = *(const uint64_t *)b;
    return (left > right) - (left < right);
}

enum { SF_CACHE_LINE = 64 };

/* Prefetches into the L2 cache. L1 can have far fewer misses in flight, and some processors drop
 * the prefetches that it has no room for. */
SF_INLINE void sf_prefetch(const void *at)
{
    __builtin_prefetch(at, 0, 2);
}

#endif
