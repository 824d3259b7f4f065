/* Keywords to 64-bit hashes. A fingerprint is the top bits of one. */
#ifndef SF_FILTER_HASH_H
#define SF_FILTER_HASH_H

#include "common/filter/options.h"

/* Of keywords that are normalised already, and at most SF_KEYWORD_MAX long. */
void sf_hash_many(enum sf_hash hash, uint64_t seed, const struct sf_span *keywords, size_t n,
                  uint64_t *hashes);

#endif
