#include "common/filter/hash/hash.h"

#include "common/base/simd.h"

#include <murmurhash.h>
#include <xxhash.h>

void sf_murmur_many(uint32_t seed, const struct sf_span *keywords, size_t n, uint64_t *hashes)
{
    for (size_t i = 0; i < n; i++) {
        uint64_t halves[2];
        lmmh_x64_128(keywords[i].ptr, (unsigned)keywords[i].len, seed, halves);
        hashes[i] = halves[0];
    }
}

static void hash_keywords(enum sf_hash hash, uint64_t seed, const struct sf_span *keywords,
                          size_t n, bool padded, uint64_t *hashes)
{
    if (hash == SF_HASH_XXH3) {
        for (size_t i = 0; i < n; i++)
            hashes[i] = XXH3_64bits_withSeed(keywords[i].ptr, keywords[i].len, seed);
        return;
    }
    /* MurmurHash3 takes a seed of 32 bits. */
    uint32_t folded = (uint32_t)(seed ^ seed >> 32);
#ifdef __x86_64__
    if (n >= SF_MURMUR_LANES && sf_simd_level() >= SF_SIMD_AVX2) {
        if (sf_simd_level() == SF_SIMD_AVX512)
            sf_murmur_many_avx512(folded, keywords, n, hashes);
        else
            sf_murmur_many_avx2(folded, keywords, n, padded, hashes);
        return;
    }
#endif
    (void)padded;
    sf_murmur_many(folded, keywords, n, hashes);
}

void sf_hash_many(enum sf_hash hash, uint64_t seed, const struct sf_span *keywords, size_t n,
                  uint64_t *hashes)
{
    hash_keywords(hash, seed, keywords, n, false, hashes);
}

void sf_hash_padded(enum sf_hash hash, uint64_t seed, const struct sf_span *keywords, size_t n,
                    uint64_t *hashes)
{
    hash_keywords(hash, seed, keywords, n, true, hashes);
}
