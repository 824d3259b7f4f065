#include "daemon/base/histogram.h"

#include <inttypes.h>

static const struct {
    uint64_t nanoseconds;
    const char *name;
} bounds[SF_HISTOGRAM_BOUNDS] = {{100000, "100us"},
                                 {1000000, "1ms"},
                                 {10000000, "10ms"},
                                 {100000000, "100ms"},
                                 {1000000000, "1s"}};

void sf_histogram_add(struct sf_histogram *histogram, uint64_t nanoseconds)
{
    histogram->count++;
    histogram->nanoseconds += nanoseconds;
    for (size_t i = 0; i < SF_HISTOGRAM_BOUNDS && nanoseconds > bounds[i].nanoseconds; i++)
        histogram->over[i]++;
}

void sf_histogram_report(const struct sf_histogram *histogram, const char *name,
                         const struct sf_report *report)
{
    sf_report_number(report, name, histogram->count);
    for (size_t i = 0; i < SF_HISTOGRAM_BOUNDS; i++)
        sf_report_number(report, sf_sprintf("%s_over_%s", name, bounds[i].name).text,
                         histogram->over[i]);
}

void sf_histogram_expose(const struct sf_histogram *histogram, const char *name,
                         struct sf_buffer *page)
{
    for (size_t i = 0; i < SF_HISTOGRAM_BOUNDS; i++)
        sf_buffer_printf(page, "sepfilter_%s_bucket{le=\"%g\"} %" PRIu64 "\n", name,
                         (double)bounds[i].nanoseconds / 1e9,
                         histogram->count - histogram->over[i]);
    sf_buffer_printf(page, "sepfilter_%s_bucket{le=\"+Inf\"} %" PRIu64 "\n", name,
                     histogram->count);
    sf_buffer_printf(page, "sepfilter_%s_sum %.6f\n", name, (double)histogram->nanoseconds / 1e9);
    sf_buffer_printf(page, "sepfilter_%s_count %" PRIu64 "\n", name, histogram->count);
}
