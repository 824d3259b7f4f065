/* One workload on one table, in a process of its own:
 *
 *     tables workload=set n=10000000 table=indexed calls=batched
 *
 * Times are the thread's CPU time, page faults included, in nanoseconds a key. Keys are made
 * between the timed calls. Memory is the growth of the resident set, in bytes. */
#include "bench/programs/contestant.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <murmurhash.h>
#include <numeric>

namespace
{

constexpr unsigned SET_BITS = 40;

/* Pages of code are left out: they come in as they are first run, whatever the table's size. */
class Memory
{
  public:
    double now() const
    {
        return resident("RssAnon:") - before;
    }

    double peak() const
    {
        return resident("VmHWM:") - resident("RssFile:") - before;
    }

    void report_both() const
    {
        report("bytes", now());
        report("peak", std::max(peak(), now()));
    }

  private:
    double before = resident("RssAnon:");
};

/* The ith of 2^bits - 1 distinct keys that look random, none of them 0. */
uint64_t random_key(uint64_t i, unsigned bits)
{
    uint64_t key = i + 1;
    for (uint64_t odd : {0x9e3779b97f4a7c15, 0xbf58476d1ce4e5b9, 0x94d049bb133111eb}) {
        key = key * odd & UINT64_MAX >> (64 - bits);
        key ^= key >> bits / 2;
    }
    return key;
}

uint64_t value_of(uint64_t key)
{
    return key * 0x9e3779b97f4a7c15 >> 32;
}

/* Visits 0 to n - 1 in an order unlike that of insertion: the factor is a prime above any n. */
uint64_t shuffled(uint64_t i, uint64_t n)
{
    return i * 2654435761 % n;
}

/* Feeds a table in chunks and times the table alone. */
class Trial
{
  public:
    using Source = std::function<uint64_t(uint64_t)>;

    Trial(const Arguments &arguments, Shape shape)
        : is_map(shape.value_bits > 0), table(make_contestant(arguments, shape))
    {
    }

    /* Each gives the table key(0) to key(n - 1), and returns the sum of its answers. */
    uint64_t insert(uint64_t n, const Source &key)
    {
        return run(n, key, [&](Keys chunk) {
            std::ranges::transform(chunk, values.begin(), value_of);
            return timed([&] { return table->insert(chunk, values.data()); });
        });
    }

    uint64_t find(uint64_t n, const Source &key)
    {
        return run(n, key, [&](Keys chunk) {
            size_t found = timed([&] { return table->find(chunk, values.data()); });
            for (size_t i = 0; is_map && found == chunk.size() && i < found; i++)
                require(values[i] == value_of(chunk[i]), "a key has the wrong value");
            return found;
        });
    }

    uint64_t erase(uint64_t n, const Source &key)
    {
        return run(n, key, [&](Keys chunk) { return timed([&] { return table->erase(chunk); }); });
    }

    uint64_t increment(uint64_t n, const Source &key, uint64_t &distinct)
    {
        return run(n, key, [&](Keys chunk) {
            auto totals = std::span(values).first(timed([&] {
                table->increment(chunk, values.data());
                return chunk.size();
            }));
            distinct += uint64_t(std::ranges::count(totals, 1));
            return std::accumulate(totals.begin(), totals.end(), uint64_t(0));
        });
    }

    const Memory &memory() const
    {
        return growth;
    }

    /* The time a key in the last of those calls. */
    double each() const
    {
        return spent / double(given);
    }

  private:
    uint64_t run(uint64_t n, const Source &key, const std::function<uint64_t(Keys)> &operation)
    {
        uint64_t sum = 0;
        given = n;
        spent = 0;
        for (uint64_t done = 0; done < n;) {
            size_t length = std::min<uint64_t>(CHUNK, n - done);
            for (size_t i = 0; i < length; i++)
                keys[i] = key(done++);
            sum += operation({keys.data(), length});
        }
        return sum;
    }

    size_t timed(const std::function<size_t()> &call)
    {
        double start = nanoseconds(CLOCK_THREAD_CPUTIME_ID);
        size_t answer = call();
        spent += nanoseconds(CLOCK_THREAD_CPUTIME_ID) - start;
        return answer;
    }

    std::array<uint64_t, CHUNK> keys{};
    std::array<uint64_t, CHUNK> values{};
    uint64_t given = 0;
    double spent = 0;
    bool is_map;
    Memory growth; /* first read when the chunks are there and the table is not */
    std::unique_ptr<Contestant> table;
};

/* Inserts n random keys, looks up `sample` that are there and as many that are not, and erases
 * `erase` of them. */
void random_keys(const Arguments &arguments, Shape shape)
{
    uint64_t n = shape.keys;
    uint64_t sample = std::min(n, arguments.number("sample", "4000000"));
    uint64_t erased = std::min(n, arguments.number("erase", "1000000000"));
    auto present = [&](uint64_t i) { return random_key(shuffled(i, n), shape.key_bits); };
    auto absent = [&](uint64_t i) { return random_key(n + i, shape.key_bits); };

    Trial trial(arguments, shape);
    require(trial.insert(n, [&](uint64_t i) { return random_key(i, shape.key_bits); }) == n,
            "a new key was not added");
    report("insert", trial.each());
    trial.memory().report_both();
    require(trial.find(sample, present) == sample, "a key was lost");
    report("hit", trial.each());
    require(trial.find(sample, absent) == 0, "an absent key was found");
    report("miss", trial.each());
    require(trial.erase(erased, present) == erased, "a key was not erased");
    report("erase", trial.each());
    require(trial.find(std::min(erased, CHUNK), present) == 0, "an erased key was found");
}

void set(const Arguments &arguments)
{
    random_keys(arguments, {SET_BITS, 0, true, arguments.number("n")});
}

void map(const Arguments &arguments)
{
    random_keys(arguments, {32, 32, false, arguments.number("n")});
}

/* The slowest run of 64 inserts, which bounds the slowest one and spares most clock readings. */
void longest_pause(const Arguments &arguments)
{
    constexpr uint64_t run = 64;
    uint64_t n = arguments.number("n");
    Trial trial(arguments, {SET_BITS, 0, true, n});
    std::pair<double, uint64_t> longest; /* and how many keys there were */
    for (uint64_t done = 0; done < n; done += run) {
        auto key = [&](uint64_t i) { return random_key(done + i, SET_BITS); };
        require(trial.insert(run, key) == run, "a new key was not added");
        longest = std::max(longest, {trial.each() * run, done});
    }
    report("pause", longest.first);
    report("at", double(longest.second));
}

/* Bits a key above lg(1/e) from n/10 keys to n, by the peak so far. It is read after every chunk,
 * and each of `points` equal stretches reports its worst. */
void space(const Arguments &arguments)
{
    uint64_t n = arguments.number("n");
    std::vector<double> worst(arguments.number("points"));
    uint64_t first = n / 10;
    Trial trial(arguments, {SET_BITS, 0, true, n});
    for (uint64_t done = 0; done < n;) {
        uint64_t step = done < first ? first : std::min(CHUNK, n - done);
        auto key = [&](uint64_t i) { return random_key(done + i, SET_BITS); };
        require(trial.insert(step, key) == step, "a new key was not added");
        done += step;
        double bits = 8 * trial.memory().peak() / double(done) - (SET_BITS - std::log2(done));
        double &stretch = worst[(done - first) * worst.size() / (n - first + 1)];
        stretch = std::max(stretch, bits);
    }
    for (size_t i = 0; i < worst.size(); i++)
        report(std::to_string(i), worst[i]);
}

uint32_t udb2_hash(uint32_t key)
{
    key += ~(key << 15);
    key ^= key >> 10;
    key += key << 3;
    key ^= key >> 6;
    key += ~(key << 11);
    return key ^ key >> 16;
}

/* Counts n keys, of which about a quarter are distinct. */
void udb2(const Arguments &arguments)
{
    uint64_t n = arguments.number("n");
    uint64_t distinct = 0;
    uint32_t x = 1;
    auto key = [&](uint64_t) {
        x = udb2_hash(x);
        return udb2_hash(x % uint32_t(n / 4));
    };
    Trial trial(arguments, {32, 32, false, n / 4});
    report("checksum", double(trial.increment(n, key, distinct)));
    report("distinct", double(distinct));
    report("count", trial.each());
    trial.memory().report_both();
}

/* The fingerprints of a list's lines, as wide as an error rate of one in a million needs. */
void fingerprints(const Arguments &arguments)
{
    std::string text = read_file(arguments.text("list"));
    std::vector<std::string_view> words = split(text, '\n');
    uint64_t n = words.size();
    uint64_t sample = std::min(n, arguments.number("sample"));
    auto bits = unsigned(std::ceil(std::log2(double(n) * 1e6)));
    auto fingerprint = [&](uint64_t i, uint32_t seed) {
        std::array<uint64_t, 2> hash{};
        lmmh_x64_128(words[i].data(), unsigned(words[i].size()), seed, hash.data());
        return hash[0] >> (64 - bits);
    };

    Trial trial(arguments, {bits, 0, true, n});
    uint64_t collisions = n - trial.insert(n, [&](uint64_t i) { return fingerprint(i, 1); });
    report("insert", trial.each());
    trial.memory().report_both();
    uint64_t hits = trial.find(sample, [&](uint64_t i) { return fingerprint(shuffled(i, n), 1); });
    report("hit", trial.each());
    uint64_t false_hits = trial.find(sample, [&](uint64_t i) { return fingerprint(i, 2); });
    report("miss", trial.each());
    report("keys", double(n));
    require(hits == sample, "a keyword was lost");
    require(collisions + false_hits < 10 + n / 100000, "there are too many false positives");
}

} // namespace

int main(int argc, char **argv)
{
    return guarded([&] {
        const std::map<std::string, void (*)(const Arguments &)> workloads = {
            {"set", set},     {"map", map},   {"pause", longest_pause},
            {"space", space}, {"udb2", udb2}, {"fingerprints", fingerprints}};
        Arguments arguments(argc, argv);
        auto workload = workloads.find(arguments.text("workload"));
        require(workload != workloads.end(), "there is no such workload");
        workload->second(arguments);
    });
}
