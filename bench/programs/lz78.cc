/* The LZ78 parse of text=PATH, with its trie in table=sepfilter or table=abseil.
 *
 * The trie is a map from a node's number and a byte to the number of that child. Each step needs
 * the one before, so nothing can be batched. The checksum covers every phrase of the parse. */
#include "bench/programs/support.h"
#include "common/sepfilter.h"

#include <absl/container/flat_hash_map.h>
#include <bit>

namespace
{

/* Both tries give a child's number. If it is missing, they add it as `fresh`, and give 0. */

class CompactTrie
{
  public:
    /* A text has no more phrases than bytes. Values start narrow, and widen as the numbers grow. */
    explicit CompactTrie(uint64_t text_bytes)
    {
        require(sf_table_new(&table, unsigned(std::bit_width(text_bytes)) + 8, 1, 0) == SF_OK,
                "the table could not be made");
    }

    CompactTrie(const CompactTrie &) = delete;
    CompactTrie &operator=(const CompactTrie &) = delete;

    ~CompactTrie()
    {
        sf_table_free(table);
    }

    uint64_t descend(uint64_t edge, uint64_t fresh)
    {
        uint64_t child = 0;
        if (!sf_table_find(table, edge, &child))
            require(sf_table_put(table, edge, fresh) == SF_OK, "the table refused a node");
        return child;
    }

  private:
    sf_table *table = nullptr;
};

class AbseilTrie
{
  public:
    explicit AbseilTrie(uint64_t text_bytes)
    {
        require(text_bytes <= UINT32_MAX, "the text is too long");
    }

    uint64_t descend(uint64_t edge, uint64_t fresh)
    {
        auto [child, added] = map.try_emplace(edge, uint32_t(fresh));
        return added ? 0 : child->second;
    }

  private:
    absl::flat_hash_map<uint64_t, uint32_t> map;
};

template <class Trie> void parse(std::string_view text)
{
    double before = resident("VmRSS:"), start = nanoseconds(CLOCK_THREAD_CPUTIME_ID);
    Trie trie(text.size());
    uint64_t phrases = 0, node = 0, checksum = 0;
    for (char byte : text) {
        uint64_t edge = node << 8 | uint8_t(byte);
        node = trie.descend(edge, phrases + 1);
        if (node == 0) {
            phrases++;
            checksum = checksum * 0x9e3779b97f4a7c15 + edge;
        }
    }
    report("time", nanoseconds(CLOCK_THREAD_CPUTIME_ID) - start);
    report("peak", resident("VmHWM:") - before);
    report("phrases", double(phrases));
    report("checksum", double(checksum >> 16));
}

} // namespace

int main(int argc, char **argv)
{
    return guarded([&] {
        Arguments arguments(argc, argv);
        std::string text = read_file(arguments.text("text"));
        if (arguments.is("table", "abseil"))
            parse<AbseilTrie>(text);
        else
            parse<CompactTrie>(text);
    });
}
