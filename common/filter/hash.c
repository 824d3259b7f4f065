#include "common/filter/hash.h"

#include <murmurhash.h>
#include <xxhash.h>

void sf_hash_many(enum sf_hash hash, uint64_t seed, const struct sf_span *keywords, size_t n,
                  uint64_t *hashes)
{
    if (hash == SF_HASH_XXH3) {
        for (size_t i = 0; i < n; i++)
            hashes[i] = XXH3_64bits_withSeed(keywords[i].ptr, keywords[i].len, seed);
        return;
    }
    /* MurmurHash3 takes a seed of 32 bits. */
    uint32_t folded = (uint32_t)(seed ^ seed >> 32);
    for (size_t i = 0; i < n; i++) {
        uint64_t halves[2];
        lmmh_x64_128(keywords[i].ptr, (unsigned)keywords[i].len, folded, halves);
        hashes[i] = halves[0];
    }
}
