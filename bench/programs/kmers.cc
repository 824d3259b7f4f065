/* The peer of sepfilter-entropy: counts the 8-mers of text=PATH in Abseil's map, and gives H7.
 *
 * Time and peak memory are read when the count ends. The rest only checks the answer. */
#include "bench/programs/support.h"

#include <absl/container/flat_hash_map.h>
#include <array>
#include <cmath>
#include <fstream>

namespace
{

using Counts = absl::flat_hash_map<uint64_t, uint32_t>;

uint64_t count_kmers(const std::string &path, Counts &counts)
{
    std::ifstream file(path, std::ios::binary);
    require_call(file.is_open(), path.c_str());
    std::array<char, 1 << 16> block{};
    uint64_t kmer = 0;
    uint64_t length = 0;
    while (file.read(block.data(), block.size()).gcount() > 0) {
        for (char byte : std::string_view(block.data(), size_t(file.gcount()))) {
            kmer = kmer << 8 | uint8_t(byte);
            if (++length >= 8)
                counts[kmer]++;
        }
    }
    require(file.eof(), "the text could not be read");
    return length;
}

double sum_of_n_lg_n(const Counts &counts)
{
    double sum = 0;
    for (auto [kmer, n] : counts)
        sum += n * std::log2(n);
    return sum;
}

} // namespace

int main(int argc, char **argv)
{
    return guarded([&] {
        double start = nanoseconds(CLOCK_MONOTONIC);
        Counts kmers;
        uint64_t length = count_kmers(Arguments(argc, argv).text("text"), kmers);
        report("wall", nanoseconds(CLOCK_MONOTONIC) - start);
        report("peak", resident("VmHWM:"));
        report("distinct", double(kmers.size()));

        Counts contexts;
        for (auto [kmer, n] : kmers)
            contexts[kmer >> 8] += n;
        report("H7", (sum_of_n_lg_n(contexts) - sum_of_n_lg_n(kmers)) / double(length));
    });
}
