/* MurmurHash3 x64_128 with a keyword in each vector lane, built for each instruction set. The
 * scalar hash spends most of its time on branches on the length, which masked loads avoid. */
#ifndef SF_HASH_HASH_KERNEL_H
#define SF_HASH_HASH_KERNEL_H

#include "common/filter/hash/hash.h"

#include <immintrin.h>

#ifdef __AVX512F__
enum { SF_HASH_LANES = 8 };
#else
enum { SF_HASH_LANES = 4 };
#endif
enum { SF_MURMUR_BLOCK = 16 };

typedef uint64_t sf_hashes __attribute__((vector_size(8 * SF_HASH_LANES)));
typedef int64_t sf_lengths __attribute__((vector_size(8 * SF_HASH_LANES)));

_Static_assert(sizeof(struct sf_span) == 16 && offsetof(struct sf_span, len) == 8,
               "the lengths are the odd words of an array of spans");

/* A block of each keyword, or the state of each hash. */
struct sf_halves {
    sf_hashes first, second;
};

SF_INLINE struct sf_halves sf_murmur_start(uint32_t seed)
{
    return (struct sf_halves){(sf_hashes){0} + seed, (sf_hashes){0} + seed};
}

SF_INLINE sf_hashes sf_rotate(sf_hashes words, unsigned bits)
{
    return words << bits | words >> (64 - bits);
}

/* Mixes in a zero-padded block. `left` is each keyword's length from the block's start on. */
SF_INLINE void sf_murmur_absorb(struct sf_halves *state, struct sf_halves block, sf_lengths left)
{
    const uint64_t c1 = 0x87c37b91114253d5;
    const uint64_t c2 = 0x4cf5ad432745937f;
    /* A keyword's tail takes these two steps and no others, and zeros change nothing. */
    sf_hashes h1 = state->first ^ sf_rotate(block.first * c1, 31) * c2;
    sf_hashes h2 = state->second ^ sf_rotate(block.second * c2, 33) * c1;

    /* A blend: h ^ (whole & (h ^ x)) is x in the lanes with a whole block, and h in the rest. */
    sf_hashes whole = (sf_hashes)(left > SF_MURMUR_BLOCK - 1);
    h1 ^= whole & (h1 ^ ((sf_rotate(h1, 27) + state->second) * 5 + 0x52dce729));
    h2 ^= whole & (h2 ^ ((sf_rotate(h2, 31) + h1) * 5 + 0x38495ab5));
    *state = (struct sf_halves){h1, h2};
}

SF_INLINE sf_hashes sf_avalanche(sf_hashes h)
{
    h = (h ^ h >> 33) * 0xff51afd7ed558ccd;
    h = (h ^ h >> 33) * 0xc4ceb9fe1a85ec53;
    return h ^ h >> 33;
}

SF_INLINE sf_hashes sf_murmur_finish(struct sf_halves state, sf_lengths lengths)
{
    sf_hashes h2 = state.second ^ (sf_hashes)lengths;
    sf_hashes h1 = (state.first ^ (sf_hashes)lengths) + h2;
    return sf_avalanche(h1) + sf_avalanche(h1 + h2);
}

#endif
