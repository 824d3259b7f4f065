/* The hashes, which stored fingerprints depend on. */
#include "common/base/bytes.h"
#include "common/base/simd.h"
#include "common/filter/hash/hash.h"
#include "tests/support/suite.h"
#include "tests/support/twins.h"

#include <murmurhash.h>
#include <sys/mman.h>

TEST(the_library_gives_smhashers_check_value)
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

static uint64_t hash_of(enum sf_hash hash, uint64_t seed, struct sf_span keyword)
{
    uint64_t result;
    struct sf_filter_options options = {.hash = (uint8_t)hash, .seed = seed};
    sf_hash_many(&options, &keyword, 1, false, &result);
    return result;
}

/* As docs/formats.md has it, step by step. */
static uint64_t keyed_by_the_manual(uint64_t seed, struct sf_span keyword)
{
    enum { PIECE = 1024 };
    static char input[SF_KEYWORD_MAX + 16];
    size_t length = keyword.len / 16 * 16 + 16;
    memset(input, 0, length);
    memcpy(input, keyword.ptr, keyword.len);
    input[length - 1] = (char)(keyword.len % 16);
    uint64_t key[2], halves[2];
    lmmh_x64_128(&seed, sizeof seed, 0, key);
    for (size_t at = 0; at < length; at += 8)
        sf_store64(input + at, (sf_load64(input + at) ^ key[0]) * (key[1] | 1));

    char *rest = input;
    for (; length > PIECE; rest += PIECE - 16, length -= PIECE - 16) {
        lmmh_x64_128(rest, PIECE, (uint32_t)(seed ^ seed >> 32), halves);
        memcpy(rest + PIECE - 16, halves, 16);
    }
    lmmh_x64_128(rest, (unsigned)length, (uint32_t)(seed ^ seed >> 32), halves);
    return halves[0];
}

static void fill_at_random(char *bytes, size_t length, uint64_t *random)
{
    for (size_t i = 0; i < length; i++)
        bytes[i] = (char)next_random(random);
}

TEST(the_keyed_hash_is_the_librarys_over_keyed_input)
{
    static char bytes[SF_KEYWORD_MAX];
    uint64_t random = 1;
    fill_at_random(bytes, sizeof bytes, &random);
    for (size_t length = 0; length <= sizeof bytes; length += length < 4096 ? 1 : 1024) {
        struct sf_span keyword = {bytes, length};
        uint64_t seed = next_random(&random);
        require(hash_of(SF_HASH_MURMUR3_KEYED, seed, keyword) ==
                keyed_by_the_manual(seed, keyword));
    }
}

static void expect_apart(struct sf_span one, struct sf_span other, uint64_t *random)
{
    for (int i = 0; i < 200; i++) {
        uint64_t seed = next_random(random);
        require(hash_of(SF_HASH_MURMUR3_KEYED, seed, one) !=
                hash_of(SF_HASH_MURMUR3_KEYED, seed, other));
    }
}

static void expect_twins_apart(struct sf_span one, struct sf_span other, uint64_t *random)
{
    uint64_t seed = next_random(random);
    require(!sf_span_equal(one, other));
    require(hash_of(SF_HASH_MURMUR3, seed, one) == hash_of(SF_HASH_MURMUR3, seed, other));
    expect_apart(one, other, random);
}

TEST(twins_of_one_length_are_none_under_the_keyed_hash)
{
    static char bytes[SF_KEYWORD_MAX], twin[SF_KEYWORD_MAX];
    uint64_t random = 2;
    for (size_t length = 24; length <= sizeof bytes;
         length = length < 2100 ? length + 1 : length * 2) {
        struct sf_span keyword = {bytes, length};
        fill_at_random(bytes, length, &random);
        require(equal_twin(keyword, twin));
        expect_twins_apart(keyword, (struct sf_span){twin, length}, &random);
    }
}

TEST(twins_of_two_lengths_are_none_under_the_keyed_hash)
{
    char bytes[64], twin[sizeof bytes + TWIN_ROOM];
    uint64_t random = 3;
    size_t found[sizeof bytes / 16] = {0};
    for (size_t length = 16; length < sizeof bytes; length++) {
        struct sf_span keyword = {bytes, length};
        for (size_t tries = 0; tries < 10000; tries++) {
            size_t other = length / 16 * 16 + tries % 16;
            fill_at_random(bytes, length, &random);
            if (unequal_twin(keyword, other, twin)) {
                expect_twins_apart(keyword, (struct sf_span){twin, other}, &random);
                found[length / 16]++;
            }
        }
    }
    for (size_t blocks = 1; blocks < SF_COUNT(found); blocks++)
        ck_assert_uint_ge(found[blocks], 20);
}

/* What would collide if the keying were simpler: zeros or the padding itself at the end, top bits,
 * which pass any multiplier, and words that change places. */
TEST(the_keying_has_no_twins_of_its_own)
{
    enum { WORDS = 8 };
    char bytes[8 * WORDS + 16], twin[sizeof bytes];
    uint64_t random = 4;
    for (size_t length = 0; length < 8 * WORDS; length++) {
        memset(bytes, 0, sizeof bytes);
        fill_at_random(bytes, length, &random);
        for (size_t longer = length + 1; longer < sizeof bytes; longer++)
            expect_apart((struct sf_span){bytes, length}, (struct sf_span){bytes, longer}, &random);
        bytes[length | 15] = (char)(length % 16);
        expect_apart((struct sf_span){bytes, length}, (struct sf_span){bytes, (length | 15) + 1},
                     &random);
    }
    struct sf_span one = {bytes, 8 * WORDS}, other = {twin, 8 * WORDS};
    for (unsigned words = 1; words < 1 << WORDS; words++) {
        memcpy(twin, bytes, sizeof bytes);
        for (unsigned i = 0; i < WORDS; i++)
            twin[8 * i + 7] = (char)(twin[8 * i + 7] ^ (words >> i & 1) << 7);
        expect_apart(one, other, &random);
    }
    for (unsigned i = 1; i < WORDS; i++) {
        memcpy(twin, bytes, sizeof bytes);
        sf_store64(twin, sf_load64(bytes + 8 * i));
        sf_store64(twin + 8 * i, sf_load64(bytes));
        expect_apart(one, other, &random);
    }
}

TEST(the_keyed_hash_depends_on_all_of_its_seed)
{
    struct sf_span word = sf_span_of("apple");
    for (unsigned bit = 0; bit < 32; bit++) {
        uint64_t folds_to_zero = UINT64_C(0x100000001) << bit;
        require(hash_of(SF_HASH_MURMUR3, folds_to_zero, word) == hash_of(SF_HASH_MURMUR3, 0, word));
        require(hash_of(SF_HASH_MURMUR3_KEYED, folds_to_zero, word) !=
                hash_of(SF_HASH_MURMUR3_KEYED, 0, word));
    }
}

TEST(known_keywords_keep_their_hashes)
{
    struct sf_span fox = sf_span_of("The quick brown fox jumps over the lazy dog");
    ck_assert_uint_eq(hash_of(SF_HASH_MURMUR3, 0, fox), 0xe34bbc7bbc071b6c);
    ck_assert_uint_eq(hash_of(SF_HASH_MURMUR3, 0x700000007, fox),
                      0xe34bbc7bbc071b6c); /* folds to 0 */
    ck_assert_uint_eq(hash_of(SF_HASH_XXH3, 0, fox), 0xce7d19a5418fb365);
    ck_assert_uint_eq(hash_of(SF_HASH_MURMUR3_KEYED, 42, fox), 0xf8d21f629b6cc6b2);
}

TEST_TIMES(vectors_agree_with_the_library_up_to_the_end_of_memory, 2)
{
    enum { BYTES = 65536, MOST = 40 };
    char *bytes = mmap(NULL, 2 * BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    require(bytes != MAP_FAILED && mprotect(bytes + BYTES, BYTES, PROT_NONE) == 0);
    uint64_t random = 1;
    fill_at_random(bytes, BYTES, &random);
    enum sf_hash hash = _i ? SF_HASH_MURMUR3_KEYED : SF_HASH_MURMUR3;

    for (enum sf_simd level = 0; level < SF_SIMD_LEVELS && sf_simd_force(level); level++) {
        for (size_t round = 0; round < 3000; round++) {
            struct sf_span keywords[MOST];
            uint64_t hashes[MOST];
            for (size_t i = 0; i < MOST; i++) {
                size_t length = round % 7 == 0 && next_random(&random) % 8 > 0
                                    ? 8
                                    : next_random(&random) % (1 + round / 10);
                keywords[i] = (struct sf_span){bytes + BYTES - length - i % 3 * round, length};
            }
            uint64_t seed = next_random(&random);
            struct sf_filter_options options = {.hash = (uint8_t)hash, .seed = seed};
            sf_hash_many(&options, keywords, round % MOST, false, hashes);
            for (size_t i = 0; i < round % MOST; i++)
                require(hashes[i] == hash_of(hash, seed, keywords[i]));

            for (size_t i = 0; i < MOST; i++)
                keywords[i].ptr -= SF_KEY_PADDING;
            sf_hash_many(&options, keywords, round % MOST, true, hashes);
            for (size_t i = 0; i < round % MOST; i++)
                require(hashes[i] == hash_of(hash, seed, keywords[i]));
        }
    }
}
