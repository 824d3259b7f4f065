/* Which vector code runs: the best that the processor has, unless SEPFILTER_SIMD names another. */
#ifndef SF_BASE_SIMD_H
#define SF_BASE_SIMD_H

#include "common/sepfilter.h"

/* Each level includes those before it. */
enum sf_simd { SF_SIMD_SCALAR, SF_SIMD_AVX2, SF_SIMD_AVX512, SF_SIMD_LEVELS };
extern const char *const sf_simd_names[SF_SIMD_LEVELS + 1];

/* The level in use. A SEPFILTER_SIMD that cannot be honoured is passed over here... */
enum sf_simd sf_simd_level(void);
/* ...and reported here, which each program calls first. */
enum sf_status sf_simd_check(struct sf_error *error);

/* Should this x86 processor do without the vector code? It is named by CPUID's leaves 0 and 1. */
bool sf_simd_pdep_is_slow(const char *vendor, uint32_t signature);

/* For tests: objects made from now on use `level`. False if the processor lacks it. */
bool sf_simd_force(enum sf_simd level);

#endif
