/* Little-endian integers at any alignment. */
#ifndef SF_BASE_BYTES_H
#define SF_BASE_BYTES_H

#include "common/base/util.h"

#include <endian.h>
#include <string.h>

SF_INLINE uint64_t sf_load64(const void *at)
{
    uint64_t word;
    memcpy(&word, at, sizeof word);
    return le64toh(word);
}

SF_INLINE uint32_t sf_load32(const void *at)
{
    uint32_t word;
    memcpy(&word, at, sizeof word);
    return le32toh(word);
}

SF_INLINE void sf_store64(void *at, uint64_t word)
{
    word = htole64(word);
    memcpy(at, &word, sizeof word);
}

SF_INLINE void sf_store32(void *at, uint32_t word)
{
    word = htole32(word);
    memcpy(at, &word, sizeof word);
}

#endif
