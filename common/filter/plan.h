/* A filter's plan: the widths of its fingerprints, and how many may have each.
 *
 * n fingerprints of k bits give a false-positive rate of n / 2^k. To hold a rate at any size, a
 * filter has tiers of growing width, each with a share of the rate, and an add goes to the first
 * that has room. A new filter has a tier for its capacity, and one for 2^32 more keywords.
 *
 * That one is far too wide for the first of them. A filter that grows gradually, as with
 * capacity=auto, has up to SF_GRADUAL_TIERS tiers in its place, for 2^22, 2^27 and 2^32 keywords,
 * at the price of a probe for each that is in use. Trimming and merging can leave more. */
#ifndef SF_FILTER_PLAN_H
#define SF_FILTER_PLAN_H

#include "common/filter/options.h"

enum { SF_TIERS_MAX = 8, SF_WIDTHS = 64 + 1 };

struct sf_tier {
    unsigned bits;
    uint64_t limit; /* the fingerprints that its share allows; the last tier takes more */
};

struct sf_plan {
    unsigned count;
    struct sf_tier tiers[SF_TIERS_MAX]; /* narrowest first */
};

static inline double sf_rate_of(uint64_t fingerprints, unsigned bits)
{
    return (double)fingerprints / (double)(UINT64_C(1) << (bits - 1)) / 2; /* avoids 1 << 64 */
}

/* For options that passed sf_options_check. */
struct sf_plan sf_plan_from_options(const struct sf_filter_options *options);

/* A tier for each width in `counts`, with that count as its limit; the last is `widest`. Beyond
 * SF_TIERS_MAX widths, some join the next narrower one. Overwrites `counts`. */
struct sf_plan sf_plan_from_counts(uint64_t counts[SF_WIDTHS], unsigned widest);
/* The false-positive rate with every tier at its limit, and cut to at most `clamp` bits. */
double sf_plan_rate(const struct sf_plan *plan, unsigned clamp);
/* Does that rate stay under `error`, and leave a share of it for growth? */
bool sf_plan_holds(const struct sf_plan *plan, unsigned clamp, double error);
/* Spends the unused part of `error` on growth: the last tier's limit rises to `capacity` if that
 * fits, and new, wider tiers take the rest. With SF_TIERS_MAX tiers, the last takes it all. */
void sf_plan_finish(struct sf_plan *plan, const struct sf_filter_options *options,
                    uint64_t capacity);

#endif
