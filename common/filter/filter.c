/* Making a filter, measuring it, and freeing it. */
#include "common/base/error.h"
#include "common/base/system.h"
#include "common/filter/internal.h"
#include "common/filter/layers.h"
#include "common/table/region.h"

#include <stdatomic.h>

/* Without its extra fields, a filter has only its options to tell it the plan. */
static bool needs_extra(const struct sf_filter *filter, const struct sf_plan *plan)
{
    struct sf_plan implied = sf_plan_from_options(&filter->options);
    bool differs = implied.count != plan->count;
    for (unsigned tier = 0; tier < plan->count; tier++)
        differs |= implied.tiers[tier].limit != plan->tiers[tier].limit;
    return differs || sf_section_kind(filter, 0)->account != NULL;
}

enum sf_status sf_filter_make(struct sf_filter **filter, const struct sf_filter_options *options,
                              const struct sf_plan *plan, uint64_t epoch)
{
    static _Atomic uint64_t serial;
    struct sf_filter *made = *filter = sf_metered_alloc(sizeof *made);
    if (made == NULL)
        return SF_NO_MEMORY;
    *made = (struct sf_filter){.options = *options,
                               .serial = ++serial,
                               .first_limit = plan->tiers[0].limit,
                               .epoch = epoch,
                               .tiers = (uint8_t)plan->count,
                               .scheme = (uint8_t)sf_scheme_for(options),
                               .keeps_repeats = options->counted};
    for (unsigned tier = 0; tier < plan->count; tier++)
        made->tier_bits[tier] = (uint8_t)plan->tiers[tier].bits;
    size_t bytes = sf_shapes_bytes(made);
    if ((bytes == 0 || (made->shapes = sf_metered_alloc(bytes)) != NULL) &&
        (!needs_extra(made, plan) || sf_filter_make_extra(made, plan)))
        return SF_OK;
    sf_filter_free(made);
    *filter = NULL;
    return SF_NO_MEMORY;
}

enum sf_status sf_filter_create(struct sf_filter **filter, const struct sf_filter_options *options,
                                uint64_t secret, struct sf_error *error)
{
    *filter = NULL;
    enum sf_status status = sf_options_check(options, error);
    if (status != SF_OK)
        return status;
    struct sf_filter_options seeded = *options;
    seeded.hash = (uint8_t)sf_options_hash(options);
    if (!sf_options_given(options, SF_OPTION_SEED))
        seeded.seed = secret;
    struct sf_plan plan = sf_plan_from_options(options);
    return sf_explain(
        error, sf_filter_make(filter, &seeded, &plan, sf_epoch_at(options, sf_wall_clock())));
}

enum sf_status sf_filter_create_like(struct sf_filter **filter, const struct sf_filter *model)
{
    struct sf_plan plan = sf_filter_plan(model);
    return sf_filter_make(filter, &model->options, &plan, model->epoch);
}

enum sf_status sf_filter_new(struct sf_filter **filter, const char *options, struct sf_error *error)
{
    *filter = NULL;
    struct sf_filter_options parsed = {0};
    struct sf_span rest = sf_span_of(options != NULL ? options : "");
    for (struct sf_span word; (word = sf_span_word(&rest)).len > 0;) {
        enum sf_status status = sf_options_parse_word(&parsed, word, error);
        if (status != SF_OK)
            return status;
    }
    uint64_t secret;
    if (!sf_random(&secret))
        return SF_FAIL_ERRNO(error, "cannot get a random seed");
    return sf_filter_create(filter, &parsed, secret, error);
}

void sf_filter_free(struct sf_filter *filter)
{
    while (filter != NULL && (filter->extra == NULL || filter->extra->sharers-- == 0)) {
        struct sf_filter *base = filter->extra != NULL ? filter->extra->base : NULL;
        for (unsigned section = 0; section < SF_SECTIONS; section++)
            sf_table_free(sf_section_table(filter, section));
        sf_rules_free(sf_layer_rules(filter));
        sf_metered_free(filter->extra, sf_filter_extra_bytes(filter));
        sf_metered_free(filter->shapes, sf_shapes_bytes(filter));
        sf_metered_free(filter, sizeof *filter);
        filter = base;
    }
}

void sf_filter_exchange(struct sf_filter *a, struct sf_filter *b)
{
    SF_SWAP(struct sf_filter, *a, *b);
}

struct sf_rules *sf_filter_open_rules(struct sf_filter *filter)
{
    if (sf_layer_rules(filter) == NULL && sf_filter_need_extra(filter))
        filter->extra->rules = sf_rules_new(filter->options.seed);
    return sf_layer_rules(filter);
}

void sf_filter_forget_rules(struct sf_filter *filter)
{
    if (sf_layer_rules(filter) == NULL)
        return;
    sf_table_free(sf_section_exchange(filter, SF_PASSING, NULL));
    for (unsigned section = 0; section <= SF_PUTS; section++) {
        for (struct sf_cursor cursor = {0};
             sf_section_kind(filter, section)->has_rule && !cursor.done;) {
            uint64_t codes[SF_CHUNK], states[SF_CHUNK];
            size_t n = sf_section_scan(filter, section, &cursor, codes, states, SF_CHUNK);
            for (size_t i = 0; i < n; i++) /* a lower value needs no more memory */
                sf_section_set(filter, section, codes[i], states[i] - sf_state_rule(states[i]),
                               NULL);
        }
    }
    struct sf_rules *rules = filter->extra->rules;
    filter->extra->rules = NULL;
    sf_rules_free(rules);
    filter->scheme = filter->scheme == SF_RULED ? SF_PLAIN : filter->scheme;
}

bool sf_tiers_are_unused(const struct sf_filter *filter)
{
    for (unsigned tier = 0; tier < filter->tiers; tier++)
        if (sf_section_table(filter, tier) != NULL)
            return false;
    return true;
}

const struct sf_filter_options *sf_filter_options(const struct sf_filter *filter)
{
    return &filter->options;
}

uint64_t sf_filter_serial(const struct sf_filter *filter)
{
    return filter->serial;
}

uint64_t sf_filter_own_codes(const struct sf_filter *filter)
{
    uint64_t count = sf_tiers_count(filter);
    for (unsigned section = SF_EXCEPTIONS; section < SF_PREFIXES; section++)
        count += section != SF_REPEATS ? sf_section_count(filter, section) : 0;
    return count;
}

size_t sf_filter_own_bytes(const struct sf_filter *filter)
{
    size_t bytes = sizeof *filter + sf_shapes_bytes(filter) +
                   sf_rules_bytes(sf_layer_rules(filter)) +
                   (filter->extra != NULL ? sf_filter_extra_bytes(filter) : 0);
    for (unsigned section = 0; section < SF_SECTIONS; section++)
        bytes += sf_table_bytes(sf_section_table(filter, section));
    return bytes;
}

size_t sf_filter_bytes(const struct sf_filter *filter)
{
    size_t bytes = 0;
    for (; filter != NULL; filter = sf_layer_below(filter))
        bytes += sf_filter_own_bytes(filter);
    return bytes;
}

size_t sf_filter_total_bytes(void)
{
    return sf_region_total();
}

double sf_filter_error_rate(const struct sf_filter *filter)
{
    double rate = 0;
    for (; filter != NULL; filter = sf_layer_below(filter))
        for (unsigned tier = 0; tier < filter->tiers; tier++)
            rate += (1 - rate) *
                    sf_rate_of(sf_section_count(filter, tier), sf_section_bits(filter, tier));
    return rate;
}

unsigned sf_filter_main_tier(const struct sf_filter *filter)
{
    unsigned most = 0;
    for (unsigned tier = 1; tier < filter->tiers; tier++)
        if (sf_section_count(filter, tier) > sf_section_count(filter, most))
            most = tier;
    return most;
}

enum sf_filter_option sf_filter_mismatch(const struct sf_filter *a, const struct sf_filter *b,
                                         bool match_may_differ)
{
    enum sf_filter_option option =
        sf_options_differ(&a->options, &b->options,
                          1U << SF_OPTION_HASH | (unsigned)!match_may_differ << SF_OPTION_MATCH |
                              1U << SF_OPTION_COUNTED | 1U << SF_OPTION_TTL);
    return option == SF_OPTION_COUNT && a->options.seed != b->options.seed ? SF_OPTION_SEED
                                                                           : option;
}

void sf_filter_end_load(struct sf_filter *filter)
{
    for (unsigned section = 0; section < SF_SECTIONS; section++) {
        if (sf_section_count(filter, section) > 0) {
            sf_table_expect(sf_section_table(filter, section), 0);
            sf_table_renew_sieve(sf_section_table(filter, section));
        } else {
            sf_table_free(sf_section_exchange(filter, section, NULL));
        }
    }
}

bool sf_filter_tidy(struct sf_filter *filter, bool is_unshared)
{
    if (sf_expiry_sweep(filter) || sf_collection_step(filter, is_unshared))
        return true;
    for (unsigned section = 0; section < SF_SECTIONS; section++)
        if (sf_section_table(filter, section) != NULL &&
            sf_table_tidy(sf_section_table(filter, section)))
            return true;
    return false;
}
