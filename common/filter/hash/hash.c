#include "common/filter/hash/hash.h"

#include "common/base/bytes.h"
#include "common/base/simd.h"

#include <murmurhash.h>
#include <xxhash.h>

/* Keyed input is hashed this many words at a time, and each piece's hash starts the next. */
enum { PIECE_WORDS = 128 };

/* Up to 8 bytes, by loads that may overlap: a copy of any length would stall the load after it. */
static uint64_t load_few(const char *at, size_t length)
{
    const uint8_t *bytes = (const uint8_t *)at;
    if (length >= 4)
        return sf_load32(at) | (uint64_t)sf_load32(at + length - 4) << 8 * (length - 4);
    if (length == 0)
        return 0;
    return bytes[0] | (uint64_t)bytes[length / 2] << 8 * (length / 2) |
           (uint64_t)bytes[length - 1] << 8 * (length - 1);
}

static uint64_t hash_keyed(const struct sf_murmur *murmur, struct sf_span keyword)
{
    uint64_t words[PIECE_WORDS], halves[2], mask = murmur->mask, multiplier = murmur->multiplier;
    size_t count = 0;
    while (keyword.len >= SF_MURMUR_BLOCK) {
        const char *block = sf_span_take(&keyword, SF_MURMUR_BLOCK).ptr;
        sf_store64(&words[count++], (sf_load64(block) ^ mask) * multiplier);
        sf_store64(&words[count++], (sf_load64(block + 8) ^ mask) * multiplier);
        if (count == PIECE_WORDS) {
            lmmh_x64_128(words, sizeof words, murmur->seed, halves);
            sf_store64(&words[0], halves[0]);
            sf_store64(&words[1], halves[1]);
            count = 2;
        }
    }
    size_t head = SF_MIN(keyword.len, 8);
    uint64_t first = load_few(keyword.ptr, head);
    uint64_t second = load_few(keyword.ptr + head, keyword.len - head) | (uint64_t)keyword.len
                                                                             << 56;
    sf_store64(&words[count++], (first ^ mask) * multiplier);
    sf_store64(&words[count++], (second ^ mask) * multiplier);
    lmmh_x64_128(words, (unsigned)(count * sizeof *words), murmur->seed, halves);
    return halves[0];
}

static uint64_t hash_plain(const struct sf_murmur *murmur, struct sf_span keyword)
{
    uint64_t halves[2];
    lmmh_x64_128(keyword.ptr, (unsigned)keyword.len, murmur->seed, halves);
    return halves[0];
}

void sf_murmur_many(const struct sf_murmur *murmur, const struct sf_span *keywords, size_t n,
                    uint64_t *hashes)
{
    for (size_t i = 0; i < n; i++)
        hashes[i] =
            murmur->keyed ? hash_keyed(murmur, keywords[i]) : hash_plain(murmur, keywords[i]);
}

static struct sf_murmur murmur_of(enum sf_hash hash, uint64_t seed)
{
    /* MurmurHash3 takes a seed of 32 bits, but the key depends on all 64. */
    struct sf_murmur murmur = {(uint32_t)(seed ^ seed >> 32), hash == SF_HASH_MURMUR3_KEYED, 0, 0};
    if (murmur.keyed) {
        uint64_t halves[2];
        sf_store64(&seed, seed);
        lmmh_x64_128(&seed, sizeof seed, 0, halves);
        murmur.mask = halves[0];
        murmur.multiplier = halves[1] | 1; /* odd, so that no two words become one */
    }
    return murmur;
}

void sf_hash_many(const struct sf_filter_options *options, const struct sf_span *keywords, size_t n,
                  bool padded, uint64_t *hashes)
{
    uint64_t seed = options->seed;
    if (options->hash == SF_HASH_XXH3) {
        for (size_t i = 0; i < n; i++)
            hashes[i] = XXH3_64bits_withSeed(keywords[i].ptr, keywords[i].len, seed);
        return;
    }
    struct sf_murmur murmur = murmur_of(options->hash, seed);
#ifdef __x86_64__
    if (n >= SF_MURMUR_LANES && sf_simd_level() >= SF_SIMD_AVX2) {
        if (sf_simd_level() == SF_SIMD_AVX512)
            sf_murmur_many_avx512(&murmur, keywords, n, hashes);
        else
            sf_murmur_many_avx2(&murmur, keywords, n, padded, hashes);
        return;
    }
#endif
    (void)padded;
    sf_murmur_many(&murmur, keywords, n, hashes);
}
