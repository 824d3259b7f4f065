#include "common/base/simd.h"

#include "common/base/error.h"
#include "common/base/span.h"

#include <stdatomic.h>
#include <stdlib.h>

const char *const sf_simd_names[] = {"scalar", "avx2", "avx512", NULL};

static atomic_int chosen = -1;

static enum sf_simd highest_supported(void)
{
#ifdef __x86_64__
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("bmi2"))
        return SF_SIMD_SCALAR;
    bool avx512 = __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") &&
                  __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512vbmi") &&
                  __builtin_cpu_supports("avx512vbmi2") &&
                  __builtin_cpu_supports("avx512vpopcntdq");
    return avx512 ? SF_SIMD_AVX512 : SF_SIMD_AVX2;
#else
    return SF_SIMD_SCALAR;
#endif
}

static enum sf_simd fastest(void)
{
    enum sf_simd highest = highest_supported();
#ifdef __x86_64__
    /* Before Zen 3, AMD runs pdep in microcode, at hundreds of cycles. */
    if (__builtin_cpu_is("amdfam15h") || __builtin_cpu_is("amdfam17h"))
        return SF_SIMD_SCALAR;
#endif
    return highest;
}

static enum sf_status requested(enum sf_simd *level, struct sf_error *error)
{
    *level = fastest();
    const char *name = getenv("SEPFILTER_SIMD");
    if (name == NULL || name[0] == '\0')
        return SF_OK;

    int choice = sf_parse_choice(sf_span_of(name), sf_simd_names);
    if (choice < 0)
        return SF_FAIL(error, SF_INVALID, "SEPFILTER_SIMD must be scalar, avx2 or avx512, not %s",
                       sf_quote(sf_span_of(name)).text);
    if (choice > (int)highest_supported())
        return SF_FAIL(error, SF_INVALID, "SEPFILTER_SIMD asks for %s, which this processor lacks",
                       name);
    *level = (enum sf_simd)choice;
    return SF_OK;
}

enum sf_simd sf_simd_level(void)
{
    if (chosen < 0) {
        enum sf_simd level;
        requested(&level, NULL);
        chosen = (int)level;
    }
    return (enum sf_simd)chosen;
}

enum sf_status sf_simd_check(struct sf_error *error)
{
    enum sf_simd level;
    return requested(&level, error);
}

bool sf_simd_force(enum sf_simd level)
{
    if (level > highest_supported())
        return false;
    chosen = (int)level;
    return true;
}
