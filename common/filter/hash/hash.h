/* Keywords to 64-bit hashes. A fingerprint is the top bits of one. */
#ifndef SF_HASH_HASH_H
#define SF_HASH_HASH_H

#include "common/filter/options.h"

/* The keywords must be in normal form, and not much over SF_KEYWORD_MAX bytes long. */
void sf_hash_many(enum sf_hash hash, uint64_t seed, const struct sf_span *keywords, size_t n,
                  uint64_t *hashes);
/* The same, faster, where SF_KEY_PADDING bytes may be read past the end of each. */
void sf_hash_padded(enum sf_hash hash, uint64_t seed, const struct sf_span *keywords, size_t n,
                    uint64_t *hashes);

/* The first 64 bits of MurmurHash3 x64_128. The vector versions need n >= SF_MURMUR_LANES. */
enum { SF_MURMUR_LANES = 8 };
void sf_murmur_many(uint32_t seed, const struct sf_span *keywords, size_t n, uint64_t *hashes);
void sf_murmur_many_avx2(uint32_t seed, const struct sf_span *keywords, size_t n, bool padded,
                         uint64_t *hashes);
void sf_murmur_many_avx512(uint32_t seed, const struct sf_span *keywords, size_t n,
                           uint64_t *hashes);

#endif
