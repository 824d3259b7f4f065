/* Keywords to 64-bit hashes. A fingerprint is the top bits of one. */
#ifndef SF_HASH_HASH_H
#define SF_HASH_HASH_H

#include "common/filter/options.h"

/* Of keywords that are normalised already, and at most SF_KEYWORD_MAX long. */
void sf_hash_many(enum sf_hash hash, uint64_t seed, const struct sf_span *keywords, size_t n,
                  uint64_t *hashes);

/* The first half of MurmurHash3 x64_128: from the library, and for n of at least SF_MURMUR_LANES
 * with a keyword in each lane of a vector. */
enum { SF_MURMUR_LANES = 8 };
void sf_murmur_many(uint32_t seed, const struct sf_span *keywords, size_t n, uint64_t *hashes);
void sf_murmur_many_avx2(uint32_t seed, const struct sf_span *keywords, size_t n, uint64_t *hashes);
void sf_murmur_many_avx512(uint32_t seed, const struct sf_span *keywords, size_t n,
                           uint64_t *hashes);

#endif
