/* The choice of vector code. */
#include "common/base/simd.h"
#include "common/base/util.h"
#include "tests/support/suite.h"

TEST(processors_with_a_slow_pdep_are_known)
{
    static const struct {
        const char *name, *vendor;
        uint32_t signature;
        bool slow;
    } processors[] = {
        {"Excavator", "AuthenticAMD", 0x660f01, true}, {"Zen 1", "AuthenticAMD", 0x800f12, true},
        {"Zen 2", "AuthenticAMD", 0x830f10, true},     {"Dhyana", "HygonGenuine", 0x900f01, true},
        {"Zen 3", "AuthenticAMD", 0xa00f11, false},    {"Zen 5", "AuthenticAMD", 0xb00f21, false},
        {"Haswell", "GenuineIntel", 0x306c3, false},
    };
    for (size_t i = 0; i < SF_COUNT(processors); i++)
        ck_assert_msg(sf_simd_pdep_is_slow(processors[i].vendor, processors[i].signature) ==
                          processors[i].slow,
                      "%s", processors[i].name);
}
