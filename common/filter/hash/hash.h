/* Keywords to 64-bit hashes. A fingerprint is the top bits of one. */
#ifndef SF_HASH_HASH_H
#define SF_HASH_HASH_H

#include "common/filter/options.h"

/* By the options' hash and seed. The keywords must be in normal form, and not much over
 * SF_KEYWORD_MAX bytes long. If they are `padded`, so that SF_KEY_PADDING bytes may be read past
 * the end of each, it is faster. */
void sf_hash_many(const struct sf_filter_options *options, const struct sf_span *keywords, size_t n,
                  bool padded, uint64_t *hashes);

/* ---- The first 64 bits of MurmurHash3 x64_128, plain or keyed ----
 *
 * MurmurHash3 scrambles each word of input before its seed has any part, so anyone can choose words
 * whose differences cancel, under every seed. The keyed hash therefore gives it other input: the
 * keyword is padded to whole blocks, with the length of the last one in its last byte, and each
 * word w becomes (w ^ mask) * multiplier. The mask hides what is added to a word by a change of its
 * bits, and the multiplier hides what that sum becomes. */

enum { SF_MURMUR_BLOCK = 16, SF_MURMUR_LANES = 8 };

struct sf_murmur {
    uint32_t seed;
    bool keyed;
    uint64_t mask, multiplier;
};

/* The vector versions need n >= SF_MURMUR_LANES. */
void sf_murmur_many(const struct sf_murmur *murmur, const struct sf_span *keywords, size_t n,
                    uint64_t *hashes);
void sf_murmur_many_avx2(const struct sf_murmur *murmur, const struct sf_span *keywords, size_t n,
                         bool padded, uint64_t *hashes);
void sf_murmur_many_avx512(const struct sf_murmur *murmur, const struct sf_span *keywords, size_t n,
                           uint64_t *hashes);

#endif
