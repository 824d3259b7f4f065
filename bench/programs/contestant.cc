#include "bench/programs/contestant.h"

#include "common/sepfilter.h"

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>
#include <algorithm>
#include <array>
#include <bloom.h>
#include <cmath>
#include <sparsehash/sparse_hash_map>
#include <sparsehash/sparse_hash_set>
#include <unordered_map>
#include <unordered_set>
#include <utility>

namespace
{

void check(sf_status status)
{
    if (status != SF_OK)
        throw std::runtime_error(sf_status_text(status));
}

using OwnedTable = std::unique_ptr<sf_table, decltype(&sf_table_free)>;

OwnedTable new_table(Shape shape, unsigned flags, bool reserve)
{
    sf_table *table = nullptr;
    check(sf_table_new(&table, shape.key_bits, shape.value_bits, flags));
    OwnedTable owned(table, sf_table_free);
    if (reserve)
        check(sf_table_reserve(table, shape.keys));
    return owned;
}

class OneAtATime final : public Contestant
{
  public:
    OneAtATime(OwnedTable owned, Shape shape)
        : table(std::move(owned)), is_map(shape.value_bits > 0)
    {
    }

    size_t insert(Keys keys, const uint64_t *values) override
    {
        size_t count = 0;
        for (size_t i = 0; i < keys.size(); i++) {
            bool added = false;
            check(sf_table_insert(table.get(), keys[i], is_map ? values[i] : 0, &added));
            count += added;
        }
        return count;
    }

    size_t find(Keys keys, uint64_t *values) override
    {
        size_t count = 0;
        for (size_t i = 0; i < keys.size(); i++)
            count += sf_table_find(table.get(), keys[i], is_map ? &values[i] : nullptr);
        return count;
    }

    size_t erase(Keys keys) override
    {
        size_t count = 0;
        for (uint64_t key : keys)
            count += sf_table_erase(table.get(), key);
        return count;
    }

    void increment(Keys keys, uint64_t *totals) override
    {
        for (size_t i = 0; i < keys.size(); i++)
            check(sf_table_increment(table.get(), keys[i], 1, &totals[i]));
    }

  private:
    OwnedTable table;
    bool is_map;
};

class Batched final : public Contestant
{
  public:
    Batched(OwnedTable owned, Shape shape) : table(std::move(owned)), is_map(shape.value_bits > 0)
    {
    }

    size_t insert(Keys keys, const uint64_t *values) override
    {
        check(sf_table_insert_many(table.get(), keys.data(), is_map ? values : nullptr, keys.size(),
                                   answers.data(), nullptr));
        return yeses(keys);
    }

    size_t find(Keys keys, uint64_t *values) override
    {
        sf_table_find_many(table.get(), keys.data(), keys.size(), answers.data(),
                           is_map ? values : nullptr);
        return yeses(keys);
    }

    size_t erase(Keys keys) override
    {
        sf_table_erase_many(table.get(), keys.data(), keys.size(), answers.data());
        return yeses(keys);
    }

    void increment(Keys keys, uint64_t *totals) override
    {
        check(sf_table_increment_many(table.get(), keys.data(), keys.size(), totals, nullptr));
    }

  private:
    size_t yeses(Keys keys) const
    {
        return size_t(std::count(answers.data(), answers.data() + keys.size(), true));
    }

    OwnedTable table;
    bool is_map;
    std::array<bool, CHUNK> answers{};
};

/* Any container in the style of the standard library. With `ahead`, it is asked to prefetch for
 * the key that many places further on. */
template <class Table, size_t ahead> class Peer final : public Contestant
{
    using Key = typename Table::key_type;
    static constexpr bool is_map = !std::is_same_v<Key, typename Table::value_type>;

  public:
    explicit Peer(uint64_t room) : table(room)
    {
        /* Abseil's constructor counts slots, where the others count keys. */
        if constexpr (requires { table.reserve(room); })
            table.reserve(room);
    }

    size_t insert(Keys keys, const uint64_t *values) override
    {
        return count_if(keys, [&](Key key, [[maybe_unused]] size_t i) {
            if constexpr (is_map)
                return table.insert({key, uint32_t(values[i])}).second;
            else
                return table.insert(key).second;
        });
    }

    size_t find(Keys keys, uint64_t *values) override
    {
        return count_if(keys, [&](Key key, [[maybe_unused]] size_t i) {
            auto place = table.find(key);
            if constexpr (is_map)
                values[i] = place != table.end() ? place->second : 0;
            return place != table.end();
        });
    }

    size_t erase(Keys keys) override
    {
        /* sparsehash needs a key for its tombstones, and no workload that erases uses 0. To name
         * it a second time would rebuild the table. */
        if constexpr (requires { table.set_deleted_key(0); })
            if (!std::exchange(has_erased, true))
                table.set_deleted_key(0);
        return count_if(keys, [&](Key key, size_t) { return table.erase(key); });
    }

    void increment(Keys keys, uint64_t *totals) override
    {
        require(is_map, "a set cannot count");
        if constexpr (is_map)
            count_if(keys, [&](Key key, size_t i) { return totals[i] = ++table[key]; });
    }

  private:
    template <class Operation> size_t count_if(Keys keys, Operation operation)
    {
        size_t count = 0;
        for (size_t i = 0; i < keys.size(); i++) {
            if constexpr (ahead > 0)
                table.prefetch(Key(keys[std::min(i + ahead, keys.size() - 1)]));
            count += operation(Key(keys[i]), i) != 0;
        }
        return count;
    }

    Table table;
    bool has_erased = false;
};

/* Sized ahead, for the error rate that a table of the same keys has. */
class Bloom final : public Contestant
{
  public:
    explicit Bloom(Shape shape)
    {
        double error = std::ldexp(double(shape.keys), -int(shape.key_bits));
        require(bloom_init(&filter, int(shape.keys), error) == 0, "libbloom refuses this size");
    }

    ~Bloom() override
    {
        bloom_free(&filter);
    }

    size_t insert(Keys keys, const uint64_t *) override
    {
        return size_t(std::ranges::count_if(
            keys, [&](uint64_t key) { return bloom_add(&filter, &key, sizeof key) == 0; }));
    }

    size_t find(Keys keys, uint64_t *) override
    {
        return size_t(std::ranges::count_if(
            keys, [&](uint64_t key) { return bloom_check(&filter, &key, sizeof key) == 1; }));
    }

    size_t erase(Keys) override
    {
        throw std::runtime_error("a Bloom filter cannot erase");
    }

    void increment(Keys, uint64_t *) override
    {
        throw std::runtime_error("a Bloom filter cannot count");
    }

  private:
    bloom filter{};
};

template <class Set, class Map, size_t ahead = 0>
std::unique_ptr<Contestant> make_peer(Shape shape, bool reserve)
{
    uint64_t room = reserve ? shape.keys : 0;
    if (shape.value_bits == 0)
        return std::make_unique<Peer<Set, ahead>>(room);
    require(shape.key_bits <= 32, "the peers' maps have 32-bit keys");
    return std::make_unique<Peer<Map, ahead>>(room);
}

} // namespace

std::unique_ptr<Contestant> make_contestant(const Arguments &arguments, Shape shape)
{
    /* The sets hold hashes, so all take std::hash, the identity. So do the maps, but for Abseil's,
     * which needs more than 32 bits of hash. */
    using AbseilSet = absl::flat_hash_set<uint64_t, std::hash<uint64_t>>;
    using AbseilMap = absl::flat_hash_map<uint32_t, uint32_t>;
    using SparseSet = google::sparse_hash_set<uint64_t>;
    using SparseMap = google::sparse_hash_map<uint32_t, uint32_t>;
    using StandardSet = std::unordered_set<uint64_t>;
    using StandardMap = std::unordered_map<uint32_t, uint32_t>;
    const std::map<std::string, unsigned> layouts = {{"indexed", SF_LAYOUT_INDEXED},
                                                     {"cht", SF_LAYOUT_CHT},
                                                     {"single", SF_LAYOUT_SINGLE},
                                                     {"avx", SF_LAYOUT_AVX},
                                                     {"plain", SF_LAYOUT_PLAIN}};

    std::string name = arguments.text("table");
    bool batched = arguments.is("calls", "batched");
    bool reserve = arguments.is("reserve", "yes");
    if (name == "abseil" && batched)
        return make_peer<AbseilSet, AbseilMap, 16>(shape, reserve);
    if (name == "abseil")
        return make_peer<AbseilSet, AbseilMap>(shape, reserve);
    if (name == "sparsehash")
        return make_peer<SparseSet, SparseMap>(shape, reserve);
    if (name == "std")
        return make_peer<StandardSet, StandardMap>(shape, reserve);
    if (name == "libbloom")
        return std::make_unique<Bloom>(shape);

    require(layouts.contains(name), "there is no such table");
    unsigned flags = layouts.at(name);
    if (arguments.is("policy", "half"))
        flags |= SF_POLICY_HALF;
    if (shape.uniform)
        flags |= SF_KEYS_UNIFORM;
    if (batched)
        return std::make_unique<Batched>(new_table(shape, flags, reserve), shape);
    return std::make_unique<OneAtATime>(new_table(shape, flags, reserve), shape);
}
