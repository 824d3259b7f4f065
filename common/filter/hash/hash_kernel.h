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

typedef uint64_t sf_hashes __attribute__((vector_size(8 * SF_HASH_LANES)));
typedef int64_t sf_lengths __attribute__((vector_size(8 * SF_HASH_LANES)));

_Static_assert(sizeof(struct sf_span) == 16 && offsetof(struct sf_span, len) == 8,
               "the lengths are the odd words of an array of spans");

/* A block of each keyword, or the state of each hash. */
struct sf_halves {
    sf_hashes first, second;
};

/* The functions below take a struct sf_murmur by value. A kernel is built twice, with `keyed` a
 * constant in each. */
SF_INLINE struct sf_murmur sf_murmur_as(const struct sf_murmur *murmur, bool keyed)
{
    return (struct sf_murmur){murmur->seed, keyed, murmur->mask, murmur->multiplier};
}

SF_INLINE struct sf_halves sf_murmur_start(struct sf_murmur murmur)
{
    return (struct sf_halves){(sf_hashes){0} + murmur.seed, (sf_hashes){0} + murmur.seed};
}

SF_INLINE sf_hashes sf_rotate(sf_hashes words, unsigned bits)
{
    return words << bits | words >> (64 - bits);
}

/* Mixes in a zero-padded block. `left` is each keyword's length from the block's start on; with
 * `is_last`, that is under a block in every lane, which saves steps. */
SF_INLINE void sf_murmur_absorb(struct sf_murmur murmur, struct sf_halves *state,
                                struct sf_halves block, sf_lengths left, bool is_last)
{
    const uint64_t c1 = 0x87c37b91114253d5;
    const uint64_t c2 = 0x4cf5ad432745937f;
    sf_hashes whole = is_last ? (sf_hashes){0} : (sf_hashes)(left > SF_MURMUR_BLOCK - 1);
    uint64_t multiplier = 1;
    if (murmur.keyed) {
        block.first ^= murmur.mask;
        block.second ^= murmur.mask ^ (~whole & (sf_hashes)left << 56);
        multiplier = murmur.multiplier; /* it joins the first constants, and so costs nothing */
    }
    struct sf_halves tail = {state->first ^ sf_rotate(block.first * (multiplier * c1), 31) * c2,
                             state->second ^ sf_rotate(block.second * (multiplier * c2), 33) * c1};
    sf_hashes h1 = (sf_rotate(tail.first, 27) + state->second) * 5 + 0x52dce729;
    sf_hashes h2 = (sf_rotate(tail.second, 31) + h1) * 5 + 0x38495ab5;

    /* A plain keyword's tail takes only the first steps, in which zeros change nothing. A keyed one
     * has whole blocks up to its end, and no steps after it. */
    sf_hashes takes_all = murmur.keyed ? (sf_hashes)(left >= 0) : whole;
    struct sf_halves rest = murmur.keyed ? *state : tail;
    *state = (struct sf_halves){rest.first ^ (takes_all & (rest.first ^ h1)),
                                rest.second ^ (takes_all & (rest.second ^ h2))};
}

SF_INLINE sf_hashes sf_avalanche(sf_hashes h)
{
    h = (h ^ h >> 33) * 0xff51afd7ed558ccd;
    h = (h ^ h >> 33) * 0xc4ceb9fe1a85ec53;
    return h ^ h >> 33;
}

SF_INLINE sf_hashes sf_murmur_finish(struct sf_murmur murmur, struct sf_halves state,
                                     sf_lengths lengths)
{
    if (murmur.keyed)
        lengths = (lengths | (SF_MURMUR_BLOCK - 1)) + 1;
    sf_hashes h2 = state.second ^ (sf_hashes)lengths;
    sf_hashes h1 = (state.first ^ (sf_hashes)lengths) + h2;
    return sf_avalanche(h1) + sf_avalanche(h1 + h2);
}

#endif
