#include "common/filter/report.h"

#include "common/filter/internal.h"

#include <inttypes.h>
#include <stdio.h>

void sf_report_text(const struct sf_report *report, const char *name, const char *value)
{
    report->field(report->context, name, value);
}

void sf_report_number(const struct sf_report *report, const char *name, uint64_t value)
{
    char text[24];
    snprintf(text, sizeof text, "%" PRIu64, value);
    sf_report_text(report, name, text);
}

/* The layer that has the most fingerprints. */
static const struct sf_filter *main_layer(const struct sf_filter *filter)
{
    const struct sf_filter *most = filter;
    for (; filter != NULL; filter = sf_layer_below(filter))
        most = sf_tiers_count(filter) >= sf_tiers_count(most) ? filter : most;
    return most;
}

void sf_filter_report_size(const struct sf_filter *filter, const struct sf_report *report)
{
    uint64_t keywords = sf_filter_keywords(filter);
    size_t bytes = sf_filter_bytes(filter);
    sf_report_number(report, "keywords", keywords);
    sf_report_number(report, "bytes", bytes);

    char text[32];
    snprintf(text, sizeof text, "%.2f", keywords > 0 ? 8 * (double)bytes / (double)keywords : 0);
    sf_report_text(report, "bits_per_keyword", text);
    sf_report_number(report, "fingerprint_bits",
                     sf_section_bits(main_layer(filter), sf_filter_main_tier(main_layer(filter))));
    snprintf(text, sizeof text, "%.4g", sf_filter_error_rate(filter));
    sf_report_text(report, "error_rate", text);
}

/* Over a base, adds have what that leaves of the rate, and go to the widest tier. */
static uint64_t reach_of_rate(const struct sf_filter *filter)
{
    struct sf_plan plan = sf_filter_plan(filter);
    if (sf_layer_below(filter) != NULL) {
        double left = SF_MAX(filter->options.error - sf_filter_error_rate(filter), 0);
        double room = left / sf_rate_of(1, plan.tiers[plan.count - 1].bits);
        return sf_count_sum(sf_filter_keywords(filter), (uint64_t)SF_MIN(room, 0x1p62));
    }
    uint64_t reach = 0;
    for (unsigned tier = 0; tier < filter->tiers; tier++)
        reach = sf_count_sum(reach, SF_MIN(plan.tiers[tier].limit, SF_STATE_MAX));
    return reach;
}

void sf_filter_report(const struct sf_filter *filter, const struct sf_report *report)
{
    sf_filter_report_size(filter, report);
    for (enum sf_filter_option option = 0; option < SF_OPTION_COUNT; option++) {
        struct sf_text value = sf_options_format(&filter->options, option);
        if (option != SF_OPTION_SEED &&
            (option != SF_OPTION_MATCH_FROM || filter->options.match_is_implied) &&
            value.text[0] != '\0')
            sf_report_text(report, sf_filter_option_table[option].name, value.text);
    }

    if (filter->options.error > 0)
        sf_report_number(report, "error_holds_to", reach_of_rate(filter));
    if (sf_section_kind(filter, 0)->counts_adds)
        sf_report_number(report, "copies", sf_filter_copies(filter));
    const struct sf_match_kind *match = sf_match_kinds[filter->options.match];
    if (match->prefixes != NULL) {
        sf_report_number(report, "prefixes", sf_layers_count(filter, SF_PREFIXES));
    } else if (filter->shapes != NULL) {
        uint64_t room[SF_SHAPE_WORDS_MAX];
        unsigned keys =
            match->most_keys != NULL ? match->most_keys(sf_layers_shapes(filter, room)) : 0;
        sf_report_number(report, "keys_per_lookup", SF_MAX(keys, 1));
    }
    if (sf_filter_exceptions(filter) > 0)
        sf_report_number(report, "exceptions", sf_filter_exceptions(filter));
}
