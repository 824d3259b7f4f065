/* Plans the tiers of a trimmed filter or of a union, and has rebuild.c fill them. */
#include "common/filter/remake/trim_merge.h"

#include "common/base/alloc.h"
#include "common/filter/layers.h"
#include "common/filter/remake/rebuild.h"

static unsigned last_bits(const struct sf_filter *filter)
{
    return sf_section_bits(filter, filter->tiers - 1U);
}

static unsigned main_bits(const struct sf_filter *filter)
{
    return sf_section_bits(filter, sf_filter_main_tier(filter));
}

/* What a new filter is to be. In `sizes`, each limit is the fingerprints to expect. */
struct design {
    struct sf_filter_options options;
    struct sf_plan sizes, plan;
    bool keeps_repeats;
};

static void plan_growth(struct design *design, uint64_t capacity)
{
    design->plan = design->sizes;
    if (design->options.error == 0)
        design->plan.tiers[design->plan.count - 1].limit = 0;
    else
        sf_plan_finish(&design->plan, &design->options, capacity);
}

/* Over a base, which has the rest of the rate, short fingerprints get no more company. The last of
 * the sizes is that of whole hashes. */
static void plan_over_base(struct design *design)
{
    design->plan = design->sizes;
    design->plan.tiers[design->plan.count - 1].limit = sf_limit_over_base(&design->options);
}

static enum sf_status build(struct sf_rebuild *rebuild, const struct design *design,
                            struct sf_filter **result)
{
    uint64_t epoch = sf_epoch_at(&design->options, 0);
    for (size_t i = 0; design->options.ttl > 0 && i < rebuild->count; i++)
        epoch = SF_MAX(epoch, rebuild->sources[i].layer->epoch);
    enum sf_status status =
        sf_explain(rebuild->error, sf_filter_make(result, &design->options, &design->plan, epoch));
    if (status != SF_OK)
        return status;
    (*result)->keeps_repeats |= design->keeps_repeats;
    status = sf_rebuild_fill(rebuild, *result, &design->sizes);
    if (status != SF_OK) {
        sf_filter_free(*result);
        *result = NULL;
    }
    return status;
}

static bool has_repeats(const struct sf_filter *layer)
{
    return layer->keeps_repeats || sf_section_count(layer, SF_REPEATS) > 0;
}

/* Gives *result a base, which it takes, or frees both. */
static enum sf_status end_with_base(enum sf_status status, struct sf_filter **result,
                                    struct sf_filter *base, struct sf_error *error)
{
    if (status == SF_OK && base != NULL)
        status = sf_filter_lay_over(*result, base, error);
    sf_filter_free(base);
    if (status != SF_OK) {
        sf_filter_free(*result);
        *result = NULL;
    }
    return status;
}

/* ---- Copying ---- */

enum sf_status sf_filter_copy_over(struct sf_filter **result, const struct sf_filter *filter,
                                   const struct sf_filter_options *options,
                                   const struct sf_watch *watch, struct sf_error *error)
{
    *result = NULL;
    struct sf_remake_source source = {.layer = filter, .whole = filter};
    struct sf_rebuild rebuild = {&source, 1, true, .watch = watch, .error = error};
    enum sf_status status = sf_rebuild_begin(&rebuild);
    if (status == SF_OK) {
        struct design design = {*options, sf_rebuild_survey(&rebuild, 64),
                                .keeps_repeats = has_repeats(filter)};
        plan_over_base(&design);
        status = build(&rebuild, &design, result);
    }
    sf_rebuild_end(&rebuild);
    return status;
}

/* ---- Trimming ---- */

static struct sf_filter_options options_for_rate(const struct sf_filter *filter, double rate,
                                                 uint64_t coming)
{
    struct sf_filter_options options = filter->options;
    options.given &= ~(1U << SF_OPTION_BITS | 1U << SF_OPTION_CAPACITY);
    options.given |= 1U << SF_OPTION_ERROR | (unsigned)options.gradual << SF_OPTION_CAPACITY;
    options.error = rate;
    options.bits = 0;
    options.capacity = 0;
    /* A filter's options must be able to make another: this rate may need a capacity. */
    if (sf_options_check(&options, NULL) != SF_OK) {
        options.capacity = SF_MAX(sf_filter_keywords(filter) + coming, 1);
        options.given |= 1U << SF_OPTION_CAPACITY;
    }
    return options;
}

static enum sf_status refuse_trim(double present, double rate, struct sf_error *error)
{
    return SF_FAIL(error, SF_INVALID,
                   "the filter's error rate is %.3g already, and trimming cannot lower it to %g",
                   present, rate);
}

static enum sf_status build_trimmed(struct sf_rebuild *rebuild, struct sf_filter **result,
                                    double rate, uint64_t coming)
{
    const struct sf_filter *filter = rebuild->sources->layer;
    rebuild->counts[sf_section_bits(filter, 0)] += coming;
    unsigned clamp = last_bits(filter);
    struct design design = {options_for_rate(filter, rate, coming),
                            sf_rebuild_survey(rebuild, clamp),
                            .keeps_repeats = has_repeats(filter)};
    if (sf_plan_rate(&design.sizes, 64) > rate)
        return refuse_trim(sf_plan_rate(&design.sizes, 64), rate, rebuild->error);
    while (clamp > SF_BITS_MIN && sf_plan_holds(&design.sizes, clamp - 1, rate))
        clamp--;
    /* Growth needs a wide tier. With none to spare, the last one keeps its width. */
    struct sf_plan cut = sf_rebuild_survey(rebuild, clamp);
    if (cut.count < SF_TIERS_MAX)
        design.sizes = cut;
    plan_growth(&design, 0);
    return build(rebuild, &design, result);
}

static enum sf_status trim_layer(struct sf_filter **result, const struct sf_filter *layer,
                                 double rate, uint64_t coming, const struct sf_watch *watch,
                                 struct sf_error *error)
{
    *result = NULL;
    if (!(rate >= 0x1p-64 && rate < 1))
        return SF_FAIL(error, SF_INVALID, "error must be a rate between 2^-64 and 1, not %g", rate);
    struct sf_remake_source source = {.layer = layer, .whole = layer};
    struct sf_rebuild rebuild = {&source, 1, .watch = watch, .error = error};
    enum sf_status status = sf_rebuild_begin(&rebuild);
    if (status == SF_OK)
        status = build_trimmed(&rebuild, result, rate, coming);
    sf_rebuild_end(&rebuild);
    return status;
}

/* What the short fingerprints of a top layer leave of a rate. Whole hashes have the share that any
 * plan leaves for growth. */
static double rate_left(const struct sf_filter *upper, double rate)
{
    for (unsigned tier = 0; tier < upper->tiers && sf_section_bits(upper, tier) < 64; tier++)
        rate -= sf_rate_of(sf_section_count(upper, tier), sf_section_bits(upper, tier));
    return rate;
}

enum sf_status sf_filter_trimmed(struct sf_filter **result, const struct sf_filter *filter,
                                 double rate, const struct sf_watch *watch, struct sf_error *error)
{
    if (sf_layer_below(filter) == NULL)
        return trim_layer(result, filter, rate, 0, watch, error);
    struct sf_filter *base;
    struct sf_filter_options options = options_for_rate(filter, rate, 0);
    *result = NULL;
    if (rate > 0 && sf_filter_error_rate(filter) > rate)
        return refuse_trim(sf_filter_error_rate(filter), rate, error);
    enum sf_status status =
        trim_layer(&base, sf_layer_below(filter), rate_left(filter, rate), 0, watch, error);
    if (status == SF_OK)
        status = sf_filter_copy_over(result, filter, &options, watch, error);
    return end_with_base(status, result, base, error);
}

/* ---- Unions ---- */

static enum sf_status refuse_union(double present, double rate, struct sf_error *error)
{
    return SF_FAIL(error, SF_INVALID,
                   "the union would have an error rate of %.3g, above the target's "
                   "error=%g: the fingerprints are too short for so many keywords",
                   present, rate);
}

/* If cutting to `clamp` would break the rate or leave no tier for growth, keeps wider tiers. */
static enum sf_status widen_for_rate(struct sf_rebuild *rebuild, const struct sf_filter *model,
                                     unsigned clamp, struct sf_plan *sizes)
{
    double rate = model->options.error;
    enum sf_status status = SF_OK;
    for (unsigned tier = 0; status == SF_OK && tier < model->tiers; tier++)
        if (sf_section_bits(model, tier) > clamp &&
            (!sf_plan_holds(sizes, 64, rate) || sizes->count == SF_TIERS_MAX))
            status = sf_rebuild_survey_union(rebuild, sf_section_bits(model, tier), true, sizes);
    if (status != SF_OK || sf_plan_rate(sizes, 64) < rate)
        return status;
    return refuse_union(sf_plan_rate(sizes, 64), rate, rebuild->error);
}

static enum sf_status build_union(struct sf_rebuild *rebuild, const struct sf_filter *model,
                                  bool keeps_repeats, struct sf_filter **result)
{
    struct design design = {model->options, .keeps_repeats = keeps_repeats};
    unsigned clamp = main_bits(model);
    for (size_t i = 0; i < rebuild->count; i++)
        if (sf_tiers_count(rebuild->sources[i].layer) > 0)
            clamp = SF_MIN(clamp, main_bits(rebuild->sources[i].layer));
    bool has_rate = design.options.error > 0;
    enum sf_status status = sf_rebuild_survey_union(rebuild, clamp, has_rate, &design.sizes);
    if (status == SF_OK && has_rate)
        status = widen_for_rate(rebuild, model, clamp, &design.sizes);
    if (status != SF_OK)
        return status;
    if (!has_rate && clamp < main_bits(model)) {
        design.options.bits = (uint8_t)clamp;
        design.options.given |= 1U << SF_OPTION_BITS;
    }
    plan_growth(&design, sf_filter_plan(model).tiers[sf_filter_main_tier(model)].limit);
    return build(rebuild, &design, result);
}

static enum sf_status unite(struct sf_filter **result, const struct sf_filter *model,
                            bool keeps_repeats, struct sf_rebuild rebuild)
{
    enum sf_status status = sf_rebuild_begin(&rebuild);
    if (status == SF_OK)
        status = build_union(&rebuild, model, keeps_repeats, result);
    sf_rebuild_end(&rebuild);
    return status;
}

/* What one filter has removed from its base must not be lost to another that has it too. So its
 * base joins a union as a copy without those. *copy is NULL if it needs none. */
static enum sf_status settle_base(const struct sf_filter *filter, struct sf_filter **copy,
                                  const struct sf_watch *watch, struct sf_error *error)
{
    const struct sf_filter *base = sf_layer_below(filter);
    if (sf_section_count(filter, SF_REMOVALS) + sf_section_count(filter, SF_UNALLOWED) == 0)
        return SF_OK;
    enum sf_status status = sf_filter_copy_over(copy, base, &base->options, watch, error);
    return status == SF_OK ? sf_explain(error, sf_removals_carry_out(*copy, filter)) : status;
}

/* The parts' layers: the n top ones, and then their bases. */
struct layers {
    struct sf_remake_source *sources;
    size_t count;
    struct sf_filter **copies;
};

static enum sf_status gather_layers(struct layers *layers, const struct sf_part *parts, size_t n,
                                    const struct sf_watch *watch, struct sf_error *error)
{
    layers->sources = sf_calloc(2 * n + 1, sizeof *layers->sources);
    layers->copies = sf_calloc(n + 1, sizeof(void *));
    if (layers->sources == NULL || layers->copies == NULL)
        return sf_explain(error, SF_NO_MEMORY);
    enum sf_status status = SF_OK;
    layers->count = n;
    for (size_t i = 0; status == SF_OK && i < n; i++) {
        const struct sf_filter *filter = parts[i].filter, *base = sf_layer_below(filter);
        layers->sources[i] = (struct sf_remake_source){filter, filter, .stamp = parts[i].stamp};
        if (base == NULL ||
            (status = settle_base(filter, &layers->copies[i], watch, error)) != SF_OK)
            continue;
        layers->sources[layers->count] = layers->sources[i];
        layers->sources[layers->count++].layer =
            layers->copies[i] != NULL ? layers->copies[i] : base;
    }
    return status;
}

/* Tiers of counts or times cannot hold what a base does, so the bases make a base of their own.
 * Over that, no fingerprint is cut. */
static enum sf_status unite_over_base(struct sf_filter **result, const struct sf_filter *model,
                                      struct sf_rebuild rebuild)
{
    struct design design = {model->options, .keeps_repeats = model->keeps_repeats};
    enum sf_status status = sf_rebuild_begin(&rebuild);
    if (status == SF_OK &&
        (status = sf_rebuild_survey_union(&rebuild, 64, true, &design.sizes)) == SF_OK) {
        plan_over_base(&design);
        status = build(&rebuild, &design, result);
    }
    sf_rebuild_end(&rebuild);
    return status;
}

static enum sf_status unite_bases(struct sf_filter **base, const struct sf_filter *upper,
                                  struct sf_rebuild rebuild)
{
    struct sf_filter *wide;
    struct sf_filter_options options = upper->options;
    double left = rate_left(upper, options.error);
    if (options.error == 0)
        sf_options_drop_width(&options);
    else if (left >= 0x1p-64)
        options = options_for_rate(upper, left, 0);
    else
        return refuse_union(sf_filter_error_rate(upper), options.error, rebuild.error);
    options = sf_base_options(&options);
    enum sf_status status = sf_explain(rebuild.error, sf_filter_create_over(&wide, &options));
    if (status == SF_OK)
        status = unite(base, wide, upper->options.counted, rebuild);
    sf_filter_free(wide);
    return status;
}

/* Tiers of counts or times have no rules, which would keep a name from covering those below it. */
static enum sf_status check_reach(const struct sf_filter *model, const struct sf_part *parts,
                                  size_t n, struct sf_error *error)
{
    if (sf_tiers_have_rules(model) || model->options.match == SF_MATCH_HOST)
        return SF_OK;
    for (size_t i = 0; i < n; i++)
        if (parts[i].filter->options.match == SF_MATCH_HOST && sf_tiers_count(parts[i].filter) > 0)
            return SF_FAIL(error, SF_INVALID,
                           "a filter with match=host that is counted or has a ttl cannot take "
                           "match=%s, under which its names would cover all below them; build it "
                           "from all its lists at once",
                           sf_match_names[model->options.match]);
    return SF_OK;
}

enum sf_status sf_filter_union(struct sf_filter **result, const struct sf_filter *model,
                               const struct sf_part *parts, size_t n, const struct sf_watch *watch,
                               struct sf_error *error)
{
    struct layers layers = {0};
    struct sf_filter *base = NULL;
    *result = NULL;
    if (check_reach(model, parts, n, error) != SF_OK)
        return SF_INVALID;
    enum sf_status status = gather_layers(&layers, parts, n, watch, error);
    size_t upper = sf_tiers_have_rules(model) ? layers.count : n;
    struct sf_rebuild rebuild = {layers.sources, upper, .watch = watch, .error = error};
    if (status == SF_OK)
        status = upper < layers.count ? unite_over_base(result, model, rebuild)
                                      : unite(result, model, model->keeps_repeats, rebuild);
    if (status == SF_OK && upper < layers.count) {
        rebuild.sources += upper;
        rebuild.count = layers.count - upper;
        status = unite_bases(&base, *result, rebuild);
    }
    for (size_t i = 0; layers.copies != NULL && i < n; i++)
        sf_filter_free(layers.copies[i]);
    free(layers.copies);
    free(layers.sources);
    return end_with_base(status, result, base, error);
}

enum sf_status sf_filter_stamp(struct sf_filter *filter, const struct sf_stamp *stamp, bool *done)
{
    const struct sf_rules *own = sf_layer_rules(filter);
    *done = filter->scheme == SF_PLAIN && sf_layer_below(filter) == NULL &&
            !sf_filter_has_exceptions(filter) && sf_section_count(filter, SF_PUTS) == 0;
    if (!*done)
        return SF_OK;
    struct sf_claim claim = sf_claim_stamped(sf_rule_claim(sf_rules_at(own, 0)), stamp);
    struct sf_rules *rules =
        sf_filter_need_extra(filter) ? sf_rules_new(filter->options.seed) : NULL;
    uint32_t number;
    enum sf_status status =
        rules != NULL ? sf_rules_number(rules, &claim, true, &number) : SF_NO_MEMORY;
    if (status == SF_OK)
        SF_SWAP(struct sf_rules *, rules, filter->extra->rules);
    sf_rules_free(rules);
    return status;
}

/* ---- Merging ---- */

static const char *or_none(const char *text)
{
    return text[0] != '\0' ? text : "none";
}

enum sf_status sf_filters_check_alike(const struct sf_filter *target,
                                      const struct sf_filter *source, bool match_may_differ,
                                      struct sf_error *error)
{
    enum sf_filter_option option = sf_filter_mismatch(target, source, match_may_differ);
    if (option == SF_OPTION_SEED)
        return SF_FAIL(error, SF_INVALID,
                       "the filters have different seeds: to merge, both need the same seed=N");
    if (option == SF_OPTION_HASH)
        return SF_FAIL(
            error, SF_INVALID,
            "the filters differ in hash: %s and %s; fingerprints cannot be converted, so "
            "make the first anew with hash=%s and the second's seed, if it was given one, or load "
            "both from their lists",
            sf_hash_names[target->options.hash], sf_hash_names[source->options.hash],
            sf_hash_names[source->options.hash]);
    if (option != SF_OPTION_COUNT)
        return SF_FAIL(error, SF_INVALID, "the filters differ in %s: %s and %s",
                       sf_filter_option_table[option].name,
                       or_none(sf_options_format(&target->options, option).text),
                       or_none(sf_options_format(&source->options, option).text));

    return SF_OK;
}

enum sf_status sf_filter_merged(struct sf_filter **result, const struct sf_filter *target,
                                const struct sf_filter *source, const struct sf_watch *watch,
                                struct sf_error *error)
{
    const struct sf_part parts[] = {{target, NULL}, {source, NULL}};
    *result = NULL;
    enum sf_status status = sf_filters_check_alike(target, source, false, error);
    return status == SF_OK ? sf_filter_union(result, target, parts, SF_COUNT(parts), watch, error)
                           : status;
}

/* ---- In place ---- */

enum sf_status sf_filter_become(struct sf_filter *filter, struct sf_filter *result)
{
    sf_filter_exchange(filter, result);
    sf_filter_free(result);
    return SF_OK;
}

enum sf_status sf_filter_trim_ahead(struct sf_filter *filter, double rate, uint64_t coming,
                                    const struct sf_watch *watch, struct sf_error *error)
{
    struct sf_filter *result;
    enum sf_status status = coming > 0 ? trim_layer(&result, filter, rate, coming, watch, error)
                                       : sf_filter_trimmed(&result, filter, rate, watch, error);
    return status == SF_OK ? sf_filter_become(filter, result) : status;
}

enum sf_status sf_filter_trim(struct sf_filter *filter, double rate, struct sf_error *error)
{
    return sf_filter_trim_ahead(filter, rate, 0, NULL, error);
}

enum sf_status sf_filter_merge(struct sf_filter *target, const struct sf_filter *source,
                               struct sf_error *error)
{
    struct sf_filter *result;
    enum sf_status status = sf_filter_merged(&result, target, source, NULL, error);
    return status == SF_OK ? sf_filter_become(target, result) : status;
}
