#include "common/filter/remake/rebuild.h"

/* ---- Surveys ---- */

static enum sf_status next_run(struct sf_rebuild *rebuild)
{
    enum sf_status status = sf_explain(rebuild->error, sf_streams_next(rebuild->streams));
    return status == SF_OK ? sf_watch_check(rebuild->watch, rebuild->error) : status;
}

/* Opens streams on the old tiers that feed a new one: at least as wide, narrower than the next. */
static enum sf_status open_tier(struct sf_rebuild *rebuild, const struct sf_plan *sizes,
                                unsigned tier, struct sf_filter *into)
{
    unsigned least = sizes->tiers[tier].bits;
    unsigned most = tier + 1 < sizes->count ? sizes->tiers[tier + 1].bits - 1 : 64;
    enum sf_status status = SF_OK;
    sf_streams_begin(rebuild->streams, least, into, tier);
    for (size_t i = 0; i < rebuild->count; i++) {
        const struct sf_filter *layer = rebuild->sources[i].layer;
        for (unsigned old = 0; status == SF_OK && old < layer->tiers; old++)
            if (sf_section_bits(layer, old) >= least && sf_section_bits(layer, old) <= most)
                status = sf_streams_add(rebuild->streams, &rebuild->sources[i], old);
    }
    return sf_explain(rebuild->error, status);
}

/* Reads the streams to their end, and adds their codes to *count. */
static enum sf_status count_streams(struct sf_rebuild *rebuild, uint64_t *count)
{
    enum sf_status status;
    while ((status = next_run(rebuild)) == SF_OK && rebuild->streams->count > 0)
        *count += rebuild->streams->count;
    return status;
}

enum sf_status sf_rebuild_begin(struct sf_rebuild *rebuild)
{
    size_t streams = 0;
    for (size_t i = 0; i < rebuild->count; i++)
        streams += SF_MAX(rebuild->sources[i].layer->tiers,
                          sf_source_confines(&rebuild->sources[i]) ? 2U : 1U);
    if ((rebuild->streams = sf_streams_new(SF_MAX(streams, 1))) == NULL)
        return sf_explain(rebuild->error, SF_NO_MEMORY);

    enum sf_status status = SF_OK;
    for (size_t i = 0; i < rebuild->count; i++) {
        const struct sf_filter *layer = rebuild->sources[i].layer;
        for (unsigned tier = 0; status == SF_OK && tier < layer->tiers; tier++) {
            uint64_t *count = &rebuild->counts[sf_section_bits(layer, tier)];
            if (sf_expiry_backlog(layer) == 0) {
                *count += sf_section_count(layer, tier);
            } else {
                sf_streams_begin(rebuild->streams, 64, NULL, tier);
                sf_streams_add(rebuild->streams, &rebuild->sources[i], tier);
                status = count_streams(rebuild, count);
            }
        }
    }
    return status;
}

void sf_rebuild_end(struct sf_rebuild *rebuild)
{
    for (size_t i = 0; i < rebuild->count; i++)
        sf_remake_source_free(&rebuild->sources[i]);
    sf_streams_free(rebuild->streams);
}

struct sf_plan sf_rebuild_survey(const struct sf_rebuild *rebuild, unsigned clamp)
{
    uint64_t counts[SF_WIDTHS] = {0};
    for (unsigned bits = 0; bits < SF_WIDTHS; bits++)
        counts[SF_MIN(bits, clamp)] += rebuild->counts[bits];
    return sf_plan_from_counts(counts, clamp);
}

/* Uniform codes tell their number by the stretch that the first run covers. */
static enum sf_status estimate_streams(struct sf_rebuild *rebuild, uint64_t *most)
{
    const struct sf_streams *run = rebuild->streams;
    enum sf_status status = next_run(rebuild);
    double count = (double)run->count;
    if (run->count == SF_RUN)
        count *= 0x1p64 / (double)SF_MAX(run->codes[SF_RUN - 1], 1);
    *most = count < 0.9 * (double)*most ? (uint64_t)count : *most;
    return status;
}

enum sf_status sf_rebuild_survey_union(struct sf_rebuild *rebuild, unsigned clamp, bool exactly,
                                       struct sf_plan *sizes)
{
    enum sf_status status = SF_OK;
    *sizes = sf_rebuild_survey(rebuild, clamp);
    for (unsigned tier = 0; status == SF_OK && tier < sizes->count; tier++) {
        uint64_t *limit = &sizes->tiers[tier].limit;
        *limit = exactly ? 0 : *limit;
        if ((status = open_tier(rebuild, sizes, tier, NULL)) == SF_OK)
            status = (exactly ? count_streams : estimate_streams)(rebuild, limit);
    }
    return status;
}

/* ---- Filling ---- */

/* A set needs no second, wider fingerprint of a keyword that it finds already. */
static void drop_known(struct sf_streams *run, const struct sf_filter *filter, unsigned tier)
{
    for (unsigned narrower = 0; narrower < tier; narrower++) {
        size_t kept = 0;
        for (size_t i = 0; i < run->count; i++)
            if (sf_section_get_one(filter, narrower, run->codes[i]) == 0)
                run->codes[kept++] = run->codes[i];
        run->count = kept;
    }
}

static enum sf_status fill_section(struct sf_rebuild *rebuild, struct sf_filter *filter,
                                   unsigned section, uint64_t expected)
{
    struct sf_streams *run = rebuild->streams;
    bool drops_known = rebuild->count > 1 && sf_section_is_tier(section) &&
                       !filter->keeps_repeats && sf_state_is_set(sf_section_kind(filter, section));
    enum sf_status status =
        sf_explain(rebuild->error, sf_section_expect(filter, section, expected));
    while (status == SF_OK && (status = next_run(rebuild)) == SF_OK && run->count > 0) {
        if (drops_known)
            drop_known(run, filter, section);
        status = sf_explain(rebuild->error,
                            sf_section_load(filter, section, run->codes, run->states, run->count));
    }
    return status;
}

/* Gives rule 0 to the tiers, and finds whether they stay a set. */
static enum sf_status choose_scheme(struct sf_rebuild *rebuild, struct sf_filter *filter)
{
    bool any_rules = false;
    for (size_t i = 0; i < rebuild->count; i++)
        any_rules |=
            rebuild->sources[i].stamp != NULL || sf_layer_rules(rebuild->sources[i].layer) != NULL;
    for (size_t i = 0; any_rules && sf_tiers_have_rules(filter) && i < rebuild->count; i++) {
        struct sf_remake_source *source = &rebuild->sources[i];
        uint32_t rule = 0;
        /* Bulk loading makes room before it has put anything in. */
        if (sf_tiers_count(source->layer) == 0 && rebuild->count > 1)
            continue;
        enum sf_status status = sf_source_rule(
            source, filter, sf_tiers_have_rules(source->layer) ? 0 : SF_RULES_MAX, true, &rule);
        if (status != SF_OK)
            return status;
        if (rule > 0 || source->layer->scheme == SF_RULED)
            filter->scheme = SF_RULED;
    }
    return SF_OK;
}

/* The sections of a source that feed one of the new filter's, beside the tiers: a bit for each. */
static unsigned sections_feeding(const struct sf_rebuild *rebuild,
                                 const struct sf_remake_source *source, unsigned section)
{
    if (section == SF_EXCEPTIONS || section == SF_PASSING)
        return !sf_source_confines(source) ? 1U << section
               : section == SF_PASSING     ? 1U << SF_PASSING | 1U << SF_EXCEPTIONS
                                           : 0;
    if (section == SF_REMOVALS || section == SF_UNALLOWED)
        return (unsigned)rebuild->keeps_removals << section;
    return section != SF_REPEATS ? 1U << section : 0; /* those come with their entries */
}

static enum sf_status fill_other(struct sf_rebuild *rebuild, struct sf_filter *filter,
                                 unsigned section)
{
    uint64_t count = 0;
    enum sf_status status = SF_OK;
    sf_streams_begin(rebuild->streams, 64, filter, section);
    for (size_t i = 0; i < rebuild->count; i++) {
        struct sf_remake_source *source = &rebuild->sources[i];
        for (unsigned left = sections_feeding(rebuild, source, section);
             status == SF_OK && left != 0; left &= left - 1) {
            count += sf_section_count(source->layer, sf_lowest_bit(left));
            status = sf_streams_add(rebuild->streams, source, sf_lowest_bit(left));
        }
    }
    return status == SF_OK && count > 0 ? fill_section(rebuild, filter, section, count)
                                        : sf_explain(rebuild->error, status);
}

/* They come in order, so their table is sized first, for as many as there can be. */
static enum sf_status expect_repeats(const struct sf_rebuild *rebuild, struct sf_filter *filter)
{
    uint64_t most = 0;
    for (size_t i = 0; filter->keeps_repeats && i < rebuild->count; i++)
        most += sf_section_count(rebuild->sources[i].layer, SF_PUTS) +
                (sf_tiers_have_rules(filter) ? sf_tiers_count(rebuild->sources[i].layer) : 0);
    return most > 0 ? sf_section_expect(filter, SF_REPEATS, most) : SF_OK;
}

enum sf_status sf_rebuild_fill(struct sf_rebuild *rebuild, struct sf_filter *filter,
                               const struct sf_plan *sizes)
{
    enum sf_status status = choose_scheme(rebuild, filter);
    status = sf_explain(rebuild->error, status == SF_OK ? expect_repeats(rebuild, filter) : status);
    for (unsigned tier = 0; status == SF_OK && tier < sizes->count; tier++)
        if ((status = open_tier(rebuild, sizes, tier, filter)) == SF_OK)
            status = fill_section(rebuild, filter, tier, sizes->tiers[tier].limit);
    for (unsigned section = SF_EXCEPTIONS; status == SF_OK && section <= SF_PREFIXES; section++)
        status = fill_other(rebuild, filter, section);
    for (size_t i = 0; i < rebuild->count; i++) {
        const struct sf_filter *layer = rebuild->sources[i].layer;
        sf_shapes_inherit(filter, layer);
        if (filter->extra != NULL && layer->extra != NULL)
            filter->extra->now = SF_MAX(filter->extra->now, layer->extra->now);
    }
    if (status == SF_OK)
        sf_filter_end_load(filter);
    return status;
}
