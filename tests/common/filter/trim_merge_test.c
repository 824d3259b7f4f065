/* Trimming and merging. */
#include "common/base/error.h"
#include "common/base/system.h"
#include "common/filter/internal.h"
#include "common/filter/remake/trim_merge.h"
#include "tests/support/fed.h"

static struct sf_filter *filled(const char *options, uint64_t from, uint64_t to)
{
    struct sf_filter *filter = filter_with(options);
    add_words(filter, from, to);
    return filter;
}

static const char *const untrimmed[] = {"", "error=1e-3", "bits=40 hash=xxh3"};

TEST_EACH(a_trimmed_filter_is_as_small_as_one_sized_ahead, untrimmed)
{
    struct sf_filter *filter = filled(untrimmed[_i], 0, 200000);
    struct sf_filter *sized = filled("error=1e-3 capacity=200000", 0, 200000);
    ck_assert_int_eq(sf_filter_trim(filter, 1e-3, NULL), SF_OK);
    ck_assert_uint_le(sf_filter_bytes(filter), sf_filter_bytes(sized) * 21 / 20);
    check_error_rate(filter, 1e-3);

    /* It grows and is trimmed again, and the rate holds throughout. */
    for (uint64_t size = 300000; size <= 500000; size += 100000) {
        add_words(filter, size - 100000, size);
        check_error_rate(filter, 1e-3);
        ck_assert_int_eq(sf_filter_trim(filter, 1e-3, NULL), SF_OK);
        ck_assert_uint_eq(find_words(filter, 0, size), size);
    }
    sf_filter_free(filter);
    sf_filter_free(sized);
}

/* Trims after each `step` keywords, from `first` on. */
static struct sf_filter *often_trimmed(const char *options, double rate, uint64_t first,
                                       uint64_t step, unsigned trims)
{
    struct sf_filter *filter = filter_with(options);
    for (uint64_t i = 0; i < trims; i++) {
        add_words(filter, first + i * step, first + (i + 1) * step);
        struct sf_error error;
        ck_assert_msg(sf_filter_trim(filter, rate, &error) == SF_OK, "%s", error.message);
    }
    return filter;
}

TEST_TIMES(a_growing_filter_can_be_trimmed_again_and_again, 2)
{
    struct sf_filter *filter = often_trimmed(_i == 0 ? "" : "counted=yes", 1e-3, 0, 5000, 30);
    struct sf_plan plan = sf_filter_plan(filter);
    ck_assert_uint_eq(plan.count, SF_TIERS_MAX);
    ck_assert_uint_ge(plan.tiers[SF_TIERS_MAX - 1].limit, UINT64_C(1) << 31);
    ck_assert_double_le(sf_plan_rate(&plan, 64), 1e-3);
    ck_assert_uint_eq(find_words(filter, 0, 150000), 150000);
    check_error_rate(filter, 1e-3);

    size_t bytes = sf_filter_bytes(filter);
    ck_assert_int_eq(sf_filter_trim(filter, 1e-2, NULL), SF_OK);
    ck_assert_uint_lt(sf_filter_bytes(filter), bytes * 2 / 3);
    ck_assert_uint_eq(find_words(filter, 0, 150000), 150000);
    sf_filter_free(filter);
}

TEST(filters_of_many_widths_merge)
{
    struct sf_filter *target = often_trimmed("counted=yes", 1e-3, 0, 5000, 10);
    struct sf_filter *source = often_trimmed("counted=yes", 1e-7, 50000, 5000, 10);
    struct sf_error error;
    ck_assert_msg(sf_filter_merge(target, source, &error) == SF_OK, "%s", error.message);
    check_error_rate(target, 1e-3);
    ck_assert_uint_eq(remove_words(target, 0, 100000), 100000);
    ck_assert_uint_eq(sf_filter_keywords(target), 0);
    sf_filter_free(target);
    sf_filter_free(source);
}

TEST(trimming_adds_up_the_counts_of_collisions)
{
    struct sf_filter *filter = filled("counted=yes", 0, 30000);
    add_words(filter, 0, 10000);
    ck_assert_int_eq(sf_filter_trim(filter, 0.5, NULL), SF_OK);
    ck_assert_uint_lt(sf_filter_keywords(filter), 26000);
    ck_assert_uint_eq(remove_words(filter, 0, 30000) + remove_words(filter, 0, 10000), 40000);
    ck_assert_uint_eq(sf_filter_keywords(filter), 0);
    sf_filter_free(filter);
}

TEST(trimming_cannot_lengthen_fingerprints)
{
    struct sf_filter *filter = filled("bits=20", 0, 10000);
    struct sf_error error;
    ck_assert_int_eq(sf_filter_trim(filter, 1e-6, &error), SF_INVALID);
    ck_assert_ptr_nonnull(strstr(error.message, "cannot lower"));
    ck_assert_int_eq(sf_filter_trim(filter, 1, &error), SF_INVALID);
    ck_assert_uint_eq(find_words(filter, 0, 10000), 10000);
    sf_filter_free(filter);
}

TEST(an_empty_filter_can_be_trimmed_and_filled)
{
    struct sf_filter *filter = filter_with("");
    ck_assert_int_eq(sf_filter_trim(filter, 1e-3, NULL), SF_OK);
    add_words(filter, 0, 100000);
    check_error_rate(filter, 1e-3);
    sf_filter_free(filter);
}

TEST_TIMES(widths_merge_at_the_shorter, 2)
{
    struct sf_filter *target = filled(_i == 0 ? "" : "bits=28", 0, 60000);
    struct sf_filter *source = filled(_i == 0 ? "bits=28" : "", 40000, 100000);
    struct sf_filter *both = filled("bits=28", 0, 100000);
    ck_assert_int_eq(sf_filter_merge(target, source, NULL), SF_OK);
    check_same_filter(target, both);
    ck_assert_int_eq(sf_filter_merge(target, target, NULL), SF_OK);
    check_same_filter(target, both);
    sf_filter_free(target);
    sf_filter_free(source);
    sf_filter_free(both);
}

static const char *const sources[] = {"", "bits=27", "error=1e-4 capacity=100"};

TEST_EACH(a_merge_keeps_the_targets_rate, sources)
{
    struct sf_filter *target = filled("error=1e-3 capacity=5000", 0, 5000);
    struct sf_filter *source = filled(sources[_i], 2500, 40000);
    ck_assert_int_eq(sf_filter_merge(target, source, NULL), SF_OK);
    ck_assert_uint_eq(find_words(target, 0, 40000), 40000);
    ck_assert_uint_le(sf_filter_keywords(target), 40000);
    add_words(target, 40000, 200000);
    check_error_rate(target, 1e-3);
    sf_filter_free(target);
    sf_filter_free(source);
}

TEST(filters_that_cannot_merge_say_why)
{
    static const char *const cases[][2] = {
        {"bits=20", "above the target's error=1e-06"}, {"seed=2", "different seeds"},
        {"hash=xxh3", "hash: murmur3 and xxh3"},       {"match=nocase", "match: exact and nocase"},
        {"counted=yes", "counted: no and yes"},        {"ttl=1h", "ttl: none and 1h"},
    };
    struct sf_filter *target = filled("error=1e-6", 0, 100);
    for (size_t i = 0; i < SF_COUNT(cases); i++) {
        struct sf_filter *source = filled(cases[i][0], 100, 200);
        struct sf_error error;
        ck_assert_int_eq(sf_filter_merge(target, source, &error), SF_INVALID);
        ck_assert_msg(strstr(error.message, cases[i][1]) != NULL, "%s", error.message);
        sf_filter_free(source);
    }
    ck_assert_uint_eq(find_words(target, 0, 200), 100);
    sf_filter_free(target);
}

TEST(a_merge_adds_counts_and_keeps_the_later_expiry)
{
    struct sf_filter *target = filled("counted=yes", 0, 2000);
    struct sf_filter *source = filled("counted=yes", 1000, 3000);
    ck_assert_int_eq(sf_filter_merge(target, source, NULL), SF_OK);
    ck_assert_uint_eq(tally_words(target, 1000, 2000), 2000);
    ck_assert_uint_eq(sf_filter_copies(target), 4000);
    sf_filter_free(target);
    sf_filter_free(source);

    target = filled("ttl=1d", 0, 2000);
    source = filter_with("ttl=1d");
    uint64_t start = sf_wall_clock();
    sf_filter_set_time(source, start + 43200000);
    add_words(source, 1000, 3000);
    ck_assert_int_eq(sf_filter_merge(target, source, NULL), SF_OK);
    ck_assert_uint_eq(find_words(target, 0, 3000), 3000);
    sf_filter_set_time(target, start + 108000000);
    ck_assert_uint_eq(find_words(target, 0, 1000), 0);
    ck_assert_uint_eq(find_words(target, 1000, 3000), 2000);
    sf_filter_free(target);
    sf_filter_free(source);
}

/* A base has its counts in SF_REPEATS, or in its tiers if release 1 made it. */
TEST_TIMES(a_merge_takes_any_number_of_removals_at_once, 2)
{
    const uint64_t many = UINT64_C(1) << 60;
    struct sf_filter *base = _i == 0 ? base_with("counted=yes", 0, 1) : filled("counted=yes", 0, 1);
    uint64_t hash, state;
    require(sf_section_scan(base, 0, &(struct sf_cursor){0}, &hash, &state, 1) == 1);
    require(sf_section_merge(base, _i == 0 ? SF_REPEATS : 0, hash, many, NULL) == SF_OK);
    struct sf_filter *fed = filter_over("counted=yes", base);
    for (uint64_t removed = many - 1; removed <= many + 2; removed++) {
        struct sf_filter *merged = filled("counted=yes", 0, 1);
        require(sf_section_set(fed, SF_REMOVALS, hash, removed, NULL) == SF_OK);
        ck_assert_int_eq(sf_filter_merge(merged, fed, NULL), SF_OK);
        ck_assert_uint_eq(tally_words(merged, 0, 1), many + 2 - SF_MIN(removed, many + 1));
        sf_filter_free(merged);
    }
    sf_filter_free(fed);
}

TEST(fingerprints_that_have_expired_do_not_stand_in_the_way)
{
    uint64_t start = sf_wall_clock();
    struct sf_filter *filter = filled("bits=30 ttl=1d", 0, 20000), *trimmed, *merged;
    sf_filter_advance(filter, start + 43200000);
    add_words(filter, 20000, 20100);
    sf_filter_advance(filter, start + 108000000);
    ck_assert_uint_eq(sf_expiry_backlog(filter), sf_section_count(filter, 0) - 100);

    ck_assert_int_eq(sf_filter_trimmed(&trimmed, filter, 1e-6, NULL, NULL), SF_OK);
    ck_assert_int_eq(sf_filter_merged(&merged, trimmed, filter, NULL, NULL), SF_OK);
    ck_assert_uint_eq(find_words(merged, 20000, 20100), 100);
    ck_assert_uint_eq(sf_expiry_backlog(merged), 0);
    ck_assert(sf_filter_error_rate(merged) <= 1e-6);
    sf_filter_free(filter);
    sf_filter_free(trimmed);
    sf_filter_free(merged);
}

TEST_TIMES(a_failed_allocation_leaves_the_filter, 2)
{
    struct sf_filter *source = filled("counted=yes", 500, 2000);
    long n = 0;
    for (bool failed = true; failed; n++) {
        struct sf_filter *filter = filled("counted=yes", 0, 1000);
        fail_allocation_after(n);
        enum sf_status status =
            _i == 0 ? sf_filter_trim(filter, 1e-9, NULL) : sf_filter_merge(filter, source, NULL);
        failed = allocation_failed();
        require(status == SF_OK || (failed && status == SF_NO_MEMORY));
        require(tally_words(filter, 0, 2000) == (status == SF_OK && _i == 1 ? 2500 : 1000));
        sf_filter_free(filter);
    }
    ck_assert_int_gt(n, 5);
    sf_filter_free(source);
}

static enum sf_status stop(void *context, struct sf_error *error)
{
    return --*(int *)context > 0 ? SF_OK : SF_FAIL(error, SF_IO, "stopped");
}

TEST(a_watch_stops_the_work)
{
    struct sf_filter *filter = filled("", 0, 50000);
    struct sf_filter *result;
    struct sf_error error;
    int calls = 3;
    struct sf_watch watch = {stop, &calls};
    ck_assert_int_eq(sf_filter_trimmed(&result, filter, 1e-3, &watch, &error), SF_IO);
    ck_assert(result == NULL && calls == 0 && strcmp(error.message, "stopped") == 0);
    sf_filter_free(filter);
}
