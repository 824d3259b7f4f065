/* Which vector code runs: the best that the processor has, unless SEPFILTER_SIMD names another. */
#ifndef SF_BASE_SIMD_H
#define SF_BASE_SIMD_H

#include "common/sepfilter.h"

/* Each level includes those before it. */
enum sf_simd { SF_SIMD_SCALAR, SF_SIMD_AVX2, SF_SIMD_AVX512, SF_SIMD_LEVELS };
extern const char *const sf_simd_names[SF_SIMD_LEVELS + 1];

/* The level in use. A SEPFILTER_SIMD that is unknown or that the processor lacks is ignored. */
enum sf_simd sf_simd_level(void);
/* Reports such a SEPFILTER_SIMD. Each program calls this at start-up. */
enum sf_status sf_simd_check(struct sf_error *error);

/* The function NAME_avx2 if the level in use allows it, and otherwise NAME. */
#ifdef __x86_64__
#define SF_SIMD_CHOOSE(name) (sf_simd_level() >= SF_SIMD_AVX2 ? name##_avx2 : (name))
#else
#define SF_SIMD_CHOOSE(name) (name)
#endif

/* Is pdep so slow on this x86 processor that the scalar code wins? `vendor` is from CPUID leaf 0,
 * and `signature` is EAX of leaf 1. */
bool sf_simd_pdep_is_slow(const char *vendor, uint32_t signature);

/* For tests: objects made from now on use `level`. False if the processor lacks it. */
bool sf_simd_force(enum sf_simd level);

#endif
