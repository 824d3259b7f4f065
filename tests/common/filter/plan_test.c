/* capacity=auto and other gradual growth; and what a small filter costs. */
#include "common/filter/internal.h"
#include "tests/support/suite.h"
#include "tests/support/words.h"

#include <math.h>

static double reach_of(const struct sf_plan *plan)
{
    double reach = 0;
    for (unsigned tier = 0; tier < plan->count; tier++)
        reach += (double)plan->tiers[tier].limit;
    return reach;
}

/* The bits above lg(1/error) that n keywords need, before the table's own. */
static double excess_at(const struct sf_plan *plan, double error, double n)
{
    double bits = 0, left = n;
    for (unsigned tier = 0; left > 0; tier++) {
        double held = fmin(left, (double)plan->tiers[tier].limit);
        bits += held * (plan->tiers[tier].bits - log2(held));
        left -= held;
    }
    return bits / n + log2(error);
}

TEST(gradual_growth_holds_its_rate_and_stays_narrow)
{
    static const uint64_t capacities[] = {0, 1, 100, 70000, 5000000, 3000000000};
    for (int step = 0; step < 38; step++) {
        for (size_t i = 0; i < SF_COUNT(capacities); i++) {
            double error = 0.5 * pow(0.65, step);
            struct sf_filter_options options = {error, capacities[i], .gradual = true};
            require(sf_options_check(&options, NULL) == SF_OK);
            struct sf_plan plan = sf_plan_from_options(&options);
            require(sf_plan_rate(&plan, 64) <= error * (1 + 1e-12) && reach_of(&plan) >= 0x1p32);
            require(plan.count <= 1 + SF_GRADUAL_TIERS && plan.tiers[0].limit >= capacities[i]);
            for (unsigned tier = 1; tier < plan.count; tier++)
                require(plan.tiers[tier].bits > plan.tiers[tier - 1].bits);
            for (int power = 22; capacities[i] == 0 && power < 32; power++)
                require(excess_at(&plan, error, ldexp(1, power)) < 5);
        }
    }
}

/* The first tier is cut short, so that a test can fill it. */
static struct sf_filter *with_short_tiers(const char *options)
{
    struct sf_filter *model = filter_with(options), *filter;
    struct sf_plan plan = sf_filter_plan(model);
    ck_assert_uint_eq(plan.count, SF_GRADUAL_TIERS);
    plan.tiers[0].limit = 3000;
    plan.tiers[1].limit = 20000;
    require(sf_filter_make(&filter, &model->options, &plan, model->epoch) == SF_OK);
    sf_filter_free(model);
    return filter;
}

static struct sf_filter *saved_and_opened(struct sf_filter *filter)
{
    struct sf_filter *opened;
    require(sf_filter_save(filter, "f.sepf", NULL) == SF_OK);
    require(sf_filter_open(&opened, "f.sepf", NULL) == SF_OK);
    check_same_filter(filter, opened);
    sf_filter_free(filter);
    return opened;
}

static const char *const autos[] = {"error=1e-6 capacity=auto",
                                    "error=1e-6 capacity=auto counted=yes",
                                    "error=1e-6 capacity=auto ttl=1d"};

TEST_EACH(an_auto_filter_climbs_and_stays_auto, autos)
{
    struct sf_filter *filter = with_short_tiers(autos[_i]), *other = filter_with(autos[_i]);
    ck_assert_uint_eq(add_words(filter, 0, 10000), 10000);
    filter = saved_and_opened(filter);
    ck_assert_uint_eq(add_words(filter, 0, 50000), 40000);
    ck_assert(sf_section_count(filter, 0) == 3000 && sf_section_count(filter, 2) == 27000);
    ck_assert_uint_eq(tally_words(filter, 0, 60000), _i == 1 ? 60000 : 50000);

    add_words(other, 50000, 60000);
    require(sf_filter_merge(filter, other, NULL) == SF_OK);
    require(sf_filter_trim(filter, 1e-3, NULL) == SF_OK);
    add_words(filter, 60000, 200000);
    filter = saved_and_opened(filter);
    ck_assert_uint_eq(find_words(filter, 0, 200000), 200000);
    check_error_rate(filter, 1e-3);
    ck_assert_str_eq(sf_options_format(&filter->options, SF_OPTION_CAPACITY).text, "auto");
    struct sf_plan plan = sf_filter_plan(filter);
    ck_assert(sf_plan_rate(&plan, 64) <= 1e-3 && reach_of(&plan) >= 0x1p32);
    sf_filter_free(filter);
    sf_filter_free(other);
}

TEST(auto_is_an_option_of_its_own)
{
    struct sf_filter *alone = filter_with("error=1e-6");
    struct sf_filter *gradual = filter_with("error=1e-6 capacity=auto");
    ck_assert_int_eq(sf_options_differ(&alone->options, &gradual->options, ~0U),
                     SF_OPTION_CAPACITY);
    ck_assert(gradual->tier_bits[0] == 44 && gradual->tier_bits[1] == 49 &&
              gradual->tier_bits[2] == 54);
    struct sf_filter_options inherited = {0};
    sf_options_inherit(&inherited, &gradual->options);
    ck_assert(sf_capacity_is_auto(&inherited));
    require(sf_options_parse_word(&inherited, sf_span_of("capacity=9"), NULL) == SF_OK);
    ck_assert(!inherited.gradual);
    sf_filter_free(alone);
    sf_filter_free(gradual);
}

TEST(small_filters_take_little)
{
    struct sf_filter *filter = filter_with("error=1e-6 capacity=1000");
    add_words(filter, 0, 5);
    ck_assert_uint_le(sf_filter_bytes(filter), 220);
    for (uint64_t from = 5; from < 1000; from += 5)
        add_words(filter, from, from + 5);
    ck_assert_uint_le(sf_filter_bytes(filter), 3600);
    sf_filter_free(filter);
}
