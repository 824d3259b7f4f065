#include "tests/support/words.h"

#include "common/filter/hash/hash.h"
#include "common/filter/sepf/sepf.h"
#include "tests/support/suite.h"

#include <stdio.h>

enum { BATCH = 700 };

struct sf_filter *filter_with(const char *options)
{
    char seeded[256];
    snprintf(seeded, sizeof seeded, "seed=1 %s", options);
    struct sf_filter *filter;
    struct sf_error error;
    ck_assert_msg(sf_filter_new(&filter, seeded, &error) == SF_OK, "%s", error.message);
    return filter;
}

struct sf_span numbered_word(char text[24], uint64_t number)
{
    char *at = text + 24;
    do
        *--at = (char)('0' + number % 10);
    while ((number /= 10) > 0);
    *--at = 'w';
    return (struct sf_span){at, (size_t)(text + 24 - at)};
}

void crowding_words(uint64_t *numbers, size_t n, uint64_t from, uint64_t like, unsigned bits)
{
    for (size_t found = 0; found < n; from++) {
        char text[24];
        struct sf_span keyword = numbered_word(text, from);
        uint64_t hash;
        sf_hash_many(&(struct sf_filter_options){.hash = SF_HASH_MURMUR3, .seed = 1}, &keyword, 1,
                     false, &hash);
        if ((hash ^ like) <= UINT64_MAX >> bits)
            numbers[found++] = from;
    }
}

uint64_t run_words(struct sf_filter *filter, enum sf_action action, uint64_t from, uint64_t to,
                   struct sf_journal *journal)
{
    uint64_t sum = 0;
    while (from < to) {
        char texts[BATCH][24];
        struct sf_span keywords[BATCH];
        uint64_t results[BATCH];
        size_t n = 0;
        for (; n < BATCH && from < to; n++)
            keywords[n] = numbered_word(texts[n], from++);
        if (action == SF_LOOKUP || action == SF_LOOKUP_COUNT)
            require(sf_filter_query(filter, action, keywords, n, results) == SF_OK);
        else
            require(sf_filter_change(filter, action, keywords, n, results, journal) == SF_OK);
        for (size_t i = 0; i < n; i++)
            sum += results[i];
    }
    return sum;
}

void check_error_rate(struct sf_filter *filter, double rate)
{
    const uint64_t first_absent = UINT64_C(1) << 40;
    ck_assert_double_le(sf_filter_error_rate(filter), rate);
    uint64_t lookups = (uint64_t)(400 / sf_filter_error_rate(filter));
    uint64_t found = find_words(filter, first_absent, first_absent + lookups);
    ck_assert_uint_ge(found, 300);
    ck_assert_uint_le(found, 500);
}

struct sf_buffer encoded(const struct sf_filter *filter)
{
    struct sf_buffer bytes = {0};
    for (struct sf_sepf_encoder encoder = {0}; !encoder.done;)
        require(sf_sepf_encode(&encoder, filter, &bytes) == SF_OK);
    return bytes;
}

void check_same_filter(const struct sf_filter *a, const struct sf_filter *b)
{
    struct sf_buffer left = encoded(a);
    struct sf_buffer right = encoded(b);
    require(sf_span_equal(sf_buffer_span(&left), sf_buffer_span(&right)));
    require(sf_filter_keywords(a) == sf_filter_keywords(b));
    require(sf_filter_copies(a) == sf_filter_copies(b));
    sf_buffer_free(&left);
    sf_buffer_free(&right);
}
