/* The choice of vector code, and the masks that it works with. */
#include "common/base/masks.h"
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

TEST(a_mask_is_the_same_with_no_instruction_for_it)
{
    uint64_t random = 1;
    for (int round = 0; round < 10000; round++) {
        sf_bytes bytes = {0};
        uint64_t expected = 0;
        for (unsigned i = 0; i < SF_BYTES_WIDTH; i++) {
            bytes[i] = (int8_t)next_random(&random);
            expected |= (uint64_t)(bytes[i] < 0) << i;
        }
        require(sf_bytes_mask(bytes) == expected && sf_bytes_mask_portably(bytes) == expected);
    }
}

TEST(a_range_holds_just_its_bytes)
{
    for (int first = 0; first <= UINT8_MAX; first++)
        for (int last = first; last <= SF_MIN(first + 0x7f, UINT8_MAX); last++)
            for (int byte = 0; byte <= UINT8_MAX; byte++) {
                sf_bytes test =
                    sf_bytes_within((sf_bytes){(int8_t)byte}, (uint8_t)first, (uint8_t)last);
                require((sf_bytes_mask(test) & 1) == (byte >= first && byte <= last));
            }
}
