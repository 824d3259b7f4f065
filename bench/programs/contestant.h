/* Every table under test, behind one interface. A call takes thousands of keys, so each table runs
 * its own inlined loop and the virtual call costs nothing. */
#ifndef SF_BENCH_CONTESTANT_H
#define SF_BENCH_CONTESTANT_H

#include "bench/programs/support.h"

#include <memory>
#include <span>

constexpr size_t CHUNK = 8192; /* the most keys in one call */
using Keys = std::span<const uint64_t>;

struct Shape {
    unsigned key_bits;
    unsigned value_bits; /* 0 for a set, or 32 */
    bool uniform;        /* the keys are hashes, which no table needs to hash again */
    uint64_t keys;       /* how many will come: for a Bloom filter, and for reserve=yes */
};

class Contestant
{
  public:
    virtual ~Contestant() = default;
    /* These three return how many keys were new, found and erased. A set ignores `values`. */
    virtual size_t insert(Keys keys, const uint64_t *values) = 0;
    virtual size_t find(Keys keys, uint64_t *values) = 0;
    virtual size_t erase(Keys keys) = 0;
    /* Adds 1 to each key's value, and gives the new values. */
    virtual void increment(Keys keys, uint64_t *totals) = 0;
};

/* table=indexed|cht|single|avx|plain [policy=half] [calls=batched] [reserve=yes]
 * table=abseil [calls=batched] [reserve=yes]
 * table=sparsehash|std [reserve=yes]
 * table=libbloom */
std::unique_ptr<Contestant> make_contestant(const Arguments &arguments, Shape shape);

#endif
