#include "common/base/simd.h"

#include "common/base/error.h"

#include <stdatomic.h>
#include <stdlib.h>

#ifdef __x86_64__
#include <cpuid.h>
#endif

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

/* Before Zen 3, AMD runs pdep in microcode, at hundreds of cycles. Hygon's family 18h is a Zen 1,
 * which __builtin_cpu_is does not know. */
bool sf_simd_pdep_is_slow(const char *vendor, uint32_t signature)
{
    enum { ZEN_3 = 0x19 };
    unsigned family = signature >> 8 & 0xf;
    if (family == 0xf)
        family += signature >> 20 & 0xff;
    return family < ZEN_3 &&
           (strcmp(vendor, "AuthenticAMD") == 0 || strcmp(vendor, "HygonGenuine") == 0);
}

static enum sf_simd fastest(void)
{
#ifdef __x86_64__
    unsigned vendor[4] = {0}, signature = 0, unused = 0;
    if (__get_cpuid(0, &unused, &vendor[0], &vendor[2], &vendor[1]) &&
        __get_cpuid(1, &signature, &unused, &unused, &unused) &&
        sf_simd_pdep_is_slow((const char *)vendor, signature))
        return SF_SIMD_SCALAR;
#endif
    return highest_supported();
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
