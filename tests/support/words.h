/* Filters filled with numbered keywords: "w0", "w1" and so on. */
#ifndef SF_TESTS_WORDS_H
#define SF_TESTS_WORDS_H

#include "common/filter/journal.h"

/* With seed=1, unless the options give another. */
struct sf_filter *filter_with(const char *options);

/* Keyword `number`, which borrows from `text`. */
struct sf_span numbered_word(char text[24], uint64_t number);

/* Fills `numbers` with the first n, from `from` on, whose keywords' hashes under seed=1 start with
 * the same so many bits as `like`. */
void crowding_words(uint64_t *numbers, size_t n, uint64_t from, uint64_t like, unsigned bits);

/* Runs the action on keywords [from, to), and returns the sum of the results. */
uint64_t run_words(struct sf_filter *filter, enum sf_action action, uint64_t from, uint64_t to,
                   struct sf_journal *journal);
#define add_words(filter, from, to) run_words(filter, SF_ADD, from, to, NULL)
#define remove_words(filter, from, to) run_words(filter, SF_REMOVE, from, to, NULL)
#define find_words(filter, from, to) run_words(filter, SF_LOOKUP, from, to, NULL)
#define tally_words(filter, from, to) run_words(filter, SF_LOOKUP_COUNT, from, to, NULL)

/* Looks up absent words until 400 false positives are due by the filter's own figure, and fails
 * unless it sees that many to within 5 standard deviations: 300 to 500. The figure must be at most
 * `rate`.
 */
void check_error_rate(struct sf_filter *filter, double rate);

/* The filter's .sepf bytes, with its base. */
struct sf_buffer encoded(const struct sf_filter *filter);
void check_same_filter(const struct sf_filter *a, const struct sf_filter *b);

#endif
