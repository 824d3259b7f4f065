/* Filters in two layers, as the daemon has those that it feeds from lists. */
#ifndef SF_TESTS_FED_H
#define SF_TESTS_FED_H

#include "common/filter/layers.h"
#include "tests/support/suite.h"
#include "tests/support/words.h"

/* A base for a filter with these options, that has the keywords [from, to). */
static inline struct sf_filter *base_with(const char *options, uint64_t from, uint64_t to)
{
    struct sf_filter *model = filter_with(options), *base;
    struct sf_filter_options lower = sf_base_options(sf_filter_options(model));
    require(sf_filter_create(&base, &lower, lower.seed, NULL) == SF_OK);
    if (sf_filter_options(model)->counted)
        sf_filter_count_repeats(base);
    sf_filter_free(model);
    add_words(base, from, to);
    return base;
}

/* Takes the base, in place of any that the filter had. */
static inline void swap_base(struct sf_filter *filter, struct sf_filter *base)
{
    require(sf_filter_seal_base(base) && sf_filter_lay_over(filter, base, NULL) == SF_OK);
    sf_filter_free(base);
}

/* Takes the base. */
static inline struct sf_filter *filter_over(const char *options, struct sf_filter *base)
{
    struct sf_filter *model = filter_with(options), *filter;
    require(sf_filter_create_over(&filter, sf_filter_options(model)) == SF_OK);
    sf_filter_free(model);
    swap_base(filter, base);
    return filter;
}

/* A filter of the keywords [0, size), which are in a base if it `is_fed`. */
static inline struct sf_filter *filter_holding(const char *options, uint64_t size, bool is_fed)
{
    if (is_fed)
        return filter_over(options, base_with(options, 0, size));
    struct sf_filter *filter = filter_with(options);
    add_words(filter, 0, size);
    return filter;
}

#endif
