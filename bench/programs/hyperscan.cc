/* Counts the lines of a text that hold a word of a list, with Hyperscan's matcher for literals.
 *
 * Arguments: list=PATH text=PATH. The edges of words are checked for each match: compiled in as
 * \b, they scan no faster, and take sixty times as long to compile for 100,000 words. */
#include "bench/programs/support.h"

#include <cctype>
#include <hs/hs.h>
#include <memory>
#include <numeric>

namespace
{
struct Search {
    std::string_view text;
    std::vector<size_t> lengths;
    size_t counted_until = 0, lines = 0;
};

bool is_in_word(std::string_view text, size_t at)
{
    return at < text.size() &&
           (std::isalnum(static_cast<unsigned char>(text[at])) || text[at] == '_');
}

int count_match(unsigned id, unsigned long long /* start */, unsigned long long end,
                unsigned /* flags */, void *context)
{
    auto &search = *static_cast<Search *>(context);
    if (end > search.counted_until && !is_in_word(search.text, end) &&
        !is_in_word(search.text, end - search.lengths[id] - 1)) {
        search.lines++;
        search.counted_until = search.text.find('\n', end);
    }
    return 0;
}

hs_database_t *compile(const std::string &list, std::vector<size_t> &lengths)
{
    std::vector<const char *> words;
    for (std::string_view word : split(list, '\n')) {
        words.push_back(word.data());
        lengths.push_back(word.size());
    }
    std::vector<unsigned> ids(words.size()), flags(words.size());
    std::iota(ids.begin(), ids.end(), 0);
    hs_database_t *database = nullptr;
    hs_compile_error_t *error = nullptr;
    if (hs_compile_lit_multi(words.data(), flags.data(), ids.data(), lengths.data(),
                             unsigned(words.size()), HS_MODE_BLOCK, nullptr, &database,
                             &error) != HS_SUCCESS)
        throw std::runtime_error(error->message);
    return database;
}
} // namespace

int main(int argc, char **argv)
{
    return guarded([&] {
        Arguments arguments(argc, argv);
        std::string text = read_file(arguments.text("text"));
        Search search{.text = text, .lengths = {}};
        std::unique_ptr<hs_database_t, decltype(&hs_free_database)> database(
            compile(read_file(arguments.text("list")), search.lengths), hs_free_database);
        hs_scratch_t *scratch = nullptr;
        require(hs_alloc_scratch(database.get(), &scratch) == HS_SUCCESS, "no scratch space");

        /* The best of three, so that a cold cache does not count against it. */
        double best = 0;
        for (int pass = 0; pass < 3; pass++) {
            search.counted_until = search.lines = 0;
            double start = nanoseconds(CLOCK_PROCESS_CPUTIME_ID);
            require(hs_scan(database.get(), text.data(), unsigned(text.size()), 0, scratch,
                            count_match, &search) == HS_SUCCESS,
                    "the scan failed");
            double time = nanoseconds(CLOCK_PROCESS_CPUTIME_ID) - start;
            best = pass == 0 ? time : std::min(best, time);
        }
        hs_free_scratch(scratch);
        report("lines", double(search.lines));
        report("scan", best);
    });
}
