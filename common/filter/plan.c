#include "common/filter/plan.h"

/* The least share of the rate that is kept for growth. It costs the wide tier 8 bits at worst, and
 * the narrow one a bit in one case out of 177. */
static const double growth_share = 1.0 / 256;

static uint64_t fingerprints_for(double rate, unsigned bits)
{
    double count = rate / sf_rate_of(1, bits);
    return count <= 0 ? 0 : count < 0x1p63 ? (uint64_t)count : UINT64_C(1) << 63;
}

/* The next width below `bits` that has fingerprints, or 0. */
static unsigned width_below(const uint64_t *counts, unsigned bits)
{
    while (bits > 1)
        if (counts[--bits] > 0)
            return bits;
    return 0;
}

/* Cuts the fingerprints of one width to the next, where that adds least to the rate. */
static void drop_a_width(uint64_t *counts, unsigned widest)
{
    unsigned chosen = 0;
    double least = 0;
    for (unsigned bits = width_below(counts, widest), below;
         bits > 0 && (below = width_below(counts, bits)) > 0; bits = below) {
        double cost = sf_rate_of(counts[bits], below) - sf_rate_of(counts[bits], bits);
        if (chosen == 0 || cost < least) {
            chosen = bits;
            least = cost;
        }
    }
    counts[width_below(counts, chosen)] += counts[chosen];
    counts[chosen] = 0;
}

struct sf_plan sf_plan_from_counts(uint64_t counts[SF_WIDTHS], unsigned widest)
{
    unsigned widths = 1;
    for (unsigned bits = 1; bits < widest; bits++)
        widths += counts[bits] > 0;
    for (; widths > SF_TIERS_MAX; widths--)
        drop_a_width(counts, widest);

    struct sf_plan plan = {0};
    for (unsigned bits = 1; bits <= widest; bits++)
        if (counts[bits] > 0 || bits == widest)
            plan.tiers[plan.count++] = (struct sf_tier){bits, counts[bits]};
    return plan;
}

double sf_plan_rate(const struct sf_plan *plan, unsigned clamp)
{
    double rate = 0;
    for (unsigned i = 0; i < plan->count; i++)
        rate += sf_rate_of(plan->tiers[i].limit, SF_MIN(plan->tiers[i].bits, clamp));
    return rate;
}

bool sf_plan_holds(const struct sf_plan *plan, unsigned clamp, double error)
{
    return sf_plan_rate(plan, clamp) <= error * (1 - growth_share);
}

/* Gives `rate` to a new tier in which that is enough for `size` fingerprints, or to the last. */
static void add_tier(struct sf_plan *plan, double rate, double size)
{
    unsigned last = plan->count > 0 ? plan->tiers[plan->count - 1].bits : 0;
    unsigned bits = SF_MAX(last, SF_BITS_MIN);
    while (plan->count < SF_TIERS_MAX && bits < 64 && rate / sf_rate_of(1, bits) < size)
        bits++;
    if (bits > last)
        plan->tiers[plan->count++] = (struct sf_tier){bits, 0};
    plan->tiers[plan->count - 1].limit += fingerprints_for(rate, bits);
}

/* Shares `rate` equally among the gradual tiers that are well above the `held` fingerprints. */
static void add_gradual_tiers(struct sf_plan *plan, double rate, double held)
{
    enum { STEP = 5 }; /* bits from one tier to the next */
    double size = SF_MAX((double)SF_CAPACITY_DEFAULT, held * (1 << STEP));
    unsigned tiers = 1;
    for (; tiers < SF_GRADUAL_TIERS && plan->count + tiers < SF_TIERS_MAX &&
           size / (1 << STEP) > 4 * held;
         tiers++)
        size /= 1 << STEP;
    for (unsigned tier = 0; tier < tiers; tier++)
        add_tier(plan, rate / tiers, size * (1 << STEP * tier));
}

void sf_plan_finish(struct sf_plan *plan, const struct sf_filter_options *options,
                    uint64_t capacity)
{
    double error = options->error;
    struct sf_tier *last = &plan->tiers[plan->count - 1];
    double left = error - sf_plan_rate(plan, 64);
    uint64_t affordable = last->limit + fingerprints_for(left - error * growth_share, last->bits);
    /* Take at least half of what is affordable: that costs the next tier one bit at most. */
    last->limit = SF_MAX(last->limit, SF_MIN(affordable, SF_MAX(capacity, affordable / 2)));

    left = error - sf_plan_rate(plan, 64);
    if (options->gradual)
        add_gradual_tiers(plan, left, (double)last->limit);
    else
        add_tier(plan, left,
                 SF_MAX((double)SF_CAPACITY_DEFAULT, (double)last->limit / growth_share));
}

struct sf_plan sf_plan_from_options(const struct sf_filter_options *options)
{
    if (options->error == 0)
        return (struct sf_plan){1, {{.bits = options->bits > 0 ? options->bits : 64U}}};

    struct sf_plan plan = {0};
    if (sf_capacity_is_auto(options)) {
        add_gradual_tiers(&plan, options->error, 0);
        return plan;
    }
    uint64_t capacity = options->capacity > 0 ? options->capacity : SF_CAPACITY_DEFAULT;
    double share = options->gradual ? options->error / 2 : options->error;
    plan = (struct sf_plan){1, {{SF_BITS_MIN, capacity}}};
    while (plan.tiers[0].bits < 64 && !sf_plan_holds(&plan, 64, share))
        plan.tiers[0].bits++;
    sf_plan_finish(&plan, options, capacity);
    return plan;
}
