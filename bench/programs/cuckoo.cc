/* The cuckoo variant that the paper proposes, as a set of random 40-bit keys:
 *
 *     cuckoo n=4000000 slots=8
 *
 * A master and a slave table each have their own invertible transform, and buckets of `slots`
 * quotients. A key goes to its bucket in the master, or else in the slave. If both are full it
 * takes the place of a random key of theirs, which walks on. When a walk gets too long, the smaller
 * table doubles. With slots=0 the keys go to sepfilter's table instead.
 *
 * The figures are means over the sizes from n / 2 to n, which span a doubling of each table. Bits
 * are those of the packed buckets, or of sf_table_bytes. A probe is a visit to a bucket. */
#include "bench/programs/support.h"
#include "common/sepfilter.h"

#include <algorithm>
#include <array>
#include <bit>
#include <random>

namespace
{

constexpr unsigned KEY_BITS = 40;
constexpr uint64_t KEY_MASK = (UINT64_C(1) << KEY_BITS) - 1;
constexpr unsigned LONGEST_WALK = 500;
constexpr uint64_t SAMPLES = 32, SAMPLE_KEYS = 10000;

/* A multiplication between two xorshifts, each of which is its own inverse. */
class Transform
{
  public:
    explicit Transform(uint64_t odd) : factor(odd), inverse(odd)
    {
        for (int step = 0; step < 5; step++) /* each of Newton's doubles the right bits */
            inverse *= 2 - factor * inverse;
    }

    uint64_t apply(uint64_t key) const
    {
        return fold(fold(key) * factor & KEY_MASK);
    }

    uint64_t undo(uint64_t code) const
    {
        return fold(fold(code) * inverse & KEY_MASK);
    }

  private:
    static uint64_t fold(uint64_t key)
    {
        return key ^ key >> (KEY_BITS / 2 + 1);
    }

    uint64_t factor, inverse;
};

/* One of the two tables. Each quotient has a word here; bits() counts them as packed. */
class Side
{
  public:
    Side(uint64_t factor, unsigned bucket_slots)
        : transform(factor), slots(bucket_slots), sizes(1), quotients(slots)
    {
    }

    bool has(uint64_t key) const
    {
        auto [bucket, quotient] = split(transform.apply(key));
        auto first = quotients.begin() + ptrdiff_t(bucket * slots), end = first + sizes[bucket];
        return std::find(first, end, quotient) != end;
    }

    /* False if the bucket is full. */
    bool add(uint64_t key)
    {
        auto [bucket, quotient] = split(transform.apply(key));
        if (sizes[bucket] == slots)
            return false;
        quotients[bucket * slots + sizes[bucket]++] = quotient;
        return true;
    }

    /* Puts the key in a slot of its bucket, which is full, and returns the key that was there. */
    uint64_t exchange(uint64_t key, uint64_t slot)
    {
        auto [bucket, quotient] = split(transform.apply(key));
        std::swap(quotient, quotients[bucket * slots + slot]);
        return key_at(bucket, quotient);
    }

    void grow()
    {
        Side old = *this;
        depth++;
        sizes.assign(size_t(1) << depth, 0);
        quotients.assign(sizes.size() * slots, 0);
        for (size_t bucket = 0; bucket < old.sizes.size(); bucket++)
            for (size_t slot = 0; slot < old.sizes[bucket]; slot++)
                add(old.key_at(bucket, old.quotients[bucket * slots + slot]));
    }

    size_t buckets() const
    {
        return sizes.size();
    }

    /* With a fixed place for each bucket; or with only the quotients that it has, and a handle. */
    double bits(bool fixed) const
    {
        double count = 0;
        for (uint8_t size : sizes)
            count += fixed ? slots : size;
        return count * (KEY_BITS - depth) +
               double(sizes.size()) * double(std::bit_width(slots) + (fixed ? 0U : 32U));
    }

  private:
    std::pair<size_t, uint64_t> split(uint64_t code) const
    {
        return {code >> (KEY_BITS - depth), code & KEY_MASK >> depth};
    }

    uint64_t key_at(size_t bucket, uint64_t quotient) const
    {
        return transform.undo(bucket << (KEY_BITS - depth) | quotient);
    }

    Transform transform;
    unsigned slots, depth = 0;
    std::vector<uint8_t> sizes;
    std::vector<uint64_t> quotients;
};

struct Answer {
    bool found;
    unsigned probes;
};

class Cuckoo
{
  public:
    explicit Cuckoo(unsigned bucket_slots)
        : slots(bucket_slots), sides{Side(0xbf58476d1ce4e5b9, slots),
                                     Side(0x94d049bb133111eb, slots)}
    {
    }

    void add(uint64_t key)
    {
        for (unsigned walked = 1; !sides[0].add(key) && !sides[1].add(key); walked++) {
            uint64_t choice = random() % (2 * uint64_t(slots));
            key = sides.at(choice / slots).exchange(key, choice % slots);
            if (walked % LONGEST_WALK == 0)
                sides.at(sides[1].buckets() < sides[0].buckets()).grow();
        }
    }

    Answer find(uint64_t key) const
    {
        return sides[0].has(key) ? Answer{true, 1} : Answer{sides[1].has(key), 2};
    }

    double bits(bool fixed) const
    {
        return sides[0].bits(fixed) + sides[1].bits(fixed);
    }

  private:
    unsigned slots;
    std::array<Side, 2> sides;
    std::mt19937_64 random{slots};
};

/* sepfilter's table, in which a key has one bucket. */
class Chained
{
  public:
    Chained()
    {
        require(sf_table_new(&table, KEY_BITS, 0, 0) == SF_OK, "the table could not be made");
    }

    Chained(const Chained &) = delete;
    Chained &operator=(const Chained &) = delete;

    ~Chained()
    {
        sf_table_free(table);
    }

    void add(uint64_t key)
    {
        require(sf_table_insert(table, key, 0, nullptr) == SF_OK, "the table refused a key");
    }

    Answer find(uint64_t key) const
    {
        return {sf_table_find(table, key, nullptr), 1};
    }

    double bits(bool /*fixed*/) const
    {
        return 8 * double(sf_table_bytes(table));
    }

  private:
    sf_table *table = nullptr;
};

template <class Set> void fill_and_sample(Set &&set, uint64_t n)
{
    const Transform keys(0x9e3779b97f4a7c15); /* distinct keys that look random */
    double fixed = 0, exact = 0, hit = 0, miss = 0;
    for (uint64_t sample = 1, size = 0; sample <= SAMPLES; sample++) {
        for (; size < n / 2 + n / 2 * sample / SAMPLES; size++)
            set.add(keys.apply(size));
        fixed += set.bits(true) / double(size);
        exact += set.bits(false) / double(size);
        for (uint64_t i = 0; i < SAMPLE_KEYS; i++) {
            Answer present = set.find(keys.apply(i * size / SAMPLE_KEYS));
            Answer absent = set.find(keys.apply(n + i));
            require(present.found && !absent.found, "an answer was wrong");
            hit += present.probes;
            miss += absent.probes;
        }
    }
    report("fixed", fixed / SAMPLES);
    report("exact", exact / SAMPLES);
    report("hit", hit / SAMPLES / SAMPLE_KEYS);
    report("miss", miss / SAMPLES / SAMPLE_KEYS);
}

} // namespace

int main(int argc, char **argv)
{
    return guarded([&] {
        Arguments arguments(argc, argv);
        uint64_t slots = arguments.number("slots"), n = arguments.number("n");
        require(slots <= UINT8_MAX && n >= 2, "slots is at most 255, and n at least 2");
        if (slots > 0)
            fill_and_sample(Cuckoo(unsigned(slots)), n);
        else
            fill_and_sample(Chained(), n);
    });
}
