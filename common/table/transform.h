/* The paper's invertible transform from integer keys to codes: three xorshifts and three odd
 * multiplications modulo 2^k, after an xor with a secret, so that an attacker cannot choose keys
 * that share a bucket. */
#ifndef SF_TABLE_TRANSFORM_H
#define SF_TABLE_TRANSFORM_H

#include "common/base/util.h"

#include <stdbool.h>

struct sf_transform {
    uint64_t mask; /* the bits of a key */
    uint64_t secret;
    unsigned unused; /* 64 minus the bits of a key */
    unsigned shift;  /* over half of a key's bits, which makes a xorshift its own inverse */
    bool mixes;      /* false for keys that are uniform as they come */
};

/* Odd factors, and their inverses modulo 2^64 and so modulo any 2^k. */
static const uint64_t sf_factors[] = {0x9e3779b97f4a7c15, 0xbf58476d1ce4e5b9, 0x94d049bb133111eb};
static const uint64_t sf_inverses[] = {0xf1de83e19937733d, 0x96de1b173f119089, 0x319642b2d24d8ec3};

SF_INLINE struct sf_transform sf_transform_of(unsigned key_bits, bool mixes, uint64_t secret)
{
    uint64_t mask = UINT64_MAX >> (64 - key_bits) % 64;
    return (struct sf_transform){mask, secret & mask, 64 - key_bits, key_bits / 2 + 1, mixes};
}

SF_INLINE uint64_t sf_transform_apply(struct sf_transform transform, uint64_t key)
{
    if (transform.mixes) {
        key ^= transform.secret;
#pragma GCC unroll 3
        for (size_t i = 0; i < SF_COUNT(sf_factors); i++)
            key = (key ^ key >> transform.shift) * sf_factors[i] & transform.mask;
    }
    return key << transform.unused;
}

SF_INLINE uint64_t sf_transform_undo(struct sf_transform transform, uint64_t code)
{
    uint64_t key = code >> transform.unused;
    if (transform.mixes) {
#pragma GCC unroll 3
        for (size_t i = SF_COUNT(sf_inverses); i > 0; i--) {
            key = key * sf_inverses[i - 1] & transform.mask;
            key ^= key >> transform.shift;
        }
        key ^= transform.secret;
    }
    return key;
}

#endif
