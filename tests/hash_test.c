/* The hashes, which stored fingerprints depend on. */
#include "common/base/bytes.h"
#include "common/base/simd.h"
#include "common/filter/hash/hash.h"
#include "tests/support/suite.h"

#include <murmurhash.h>
#include <sys/mman.h>

START_TEST(the_library_gives_smhashers_check_value)
{
    uint8_t key[256];
    uint64_t hashes[256][2];
    for (unsigned i = 0; i < 256; i++) {
        key[i] = (uint8_t)i;
        lmmh_x64_128(key, i, 256 - i, hashes[i]);
    }
    uint64_t final[2];
    lmmh_x64_128(hashes, sizeof hashes, 0, final);
    ck_assert_uint_eq(sf_load32(final), 0x6384BA69);
}
END_TEST

START_TEST(known_keywords_keep_their_hashes)
{
    struct sf_span fox = sf_span_of("The quick brown fox jumps over the lazy dog");
    uint64_t hash;
    sf_hash_many(SF_HASH_MURMUR3, 0, &fox, 1, &hash);
    ck_assert_uint_eq(hash, 0xe34bbc7bbc071b6c);
    sf_hash_many(SF_HASH_MURMUR3, 0x700000007, &fox, 1, &hash); /* folds to 0 */
    ck_assert_uint_eq(hash, 0xe34bbc7bbc071b6c);
    sf_hash_many(SF_HASH_XXH3, 0, &fox, 1, &hash);
    ck_assert_uint_eq(hash, 0xce7d19a5418fb365);
}
END_TEST

START_TEST(vectors_agree_with_the_library_up_to_the_end_of_memory)
{
    enum { BYTES = 65536, MOST = 40 };
    char *bytes = mmap(NULL, 2 * BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    require(bytes != MAP_FAILED && mprotect(bytes + BYTES, BYTES, PROT_NONE) == 0);
    uint64_t random = 1;
    for (size_t i = 0; i < BYTES; i++)
        bytes[i] = (char)next_random(&random);

    for (enum sf_simd level = 0; level < SF_SIMD_LEVELS && sf_simd_force(level); level++) {
        for (size_t round = 0; round < 3000; round++) {
            struct sf_span keywords[MOST];
            uint64_t hashes[MOST];
            uint64_t expected[MOST];
            for (size_t i = 0; i < MOST; i++) {
                size_t length = round % 7 == 0 && next_random(&random) % 8 > 0
                                    ? 8
                                    : next_random(&random) % (1 + round / 10);
                keywords[i] = (struct sf_span){bytes + BYTES - length - i % 3 * round, length};
            }
            uint32_t seed = (uint32_t)next_random(&random);
            sf_hash_many(SF_HASH_MURMUR3, seed, keywords, round % MOST, hashes);
            sf_murmur_many(seed, keywords, round % MOST, expected);
            require(memcmp(hashes, expected, round % MOST * sizeof *hashes) == 0);

            for (size_t i = 0; i < MOST; i++)
                keywords[i].ptr -= SF_KEY_PADDING;
            sf_hash_padded(SF_HASH_MURMUR3, seed, keywords, round % MOST, hashes);
            sf_murmur_many(seed, keywords, round % MOST, expected);
            require(memcmp(hashes, expected, round % MOST * sizeof *hashes) == 0);
        }
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_library_gives_smhashers_check_value);
    tcase_add_test(tests, known_keywords_keep_their_hashes);
    tcase_add_test(tests, vectors_agree_with_the_library_up_to_the_end_of_memory);
}
