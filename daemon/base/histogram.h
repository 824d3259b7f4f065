/* A histogram of durations, in buckets that grow tenfold. Start with {0}. */
#ifndef SF_BASE_HISTOGRAM_H
#define SF_BASE_HISTOGRAM_H

#include "common/base/buffer.h"
#include "common/filter/report.h"

enum { SF_HISTOGRAM_BOUNDS = 5 }; /* from 100 microseconds to a second */

struct sf_histogram {
    uint64_t count, nanoseconds;
    uint64_t over[SF_HISTOGRAM_BOUNDS]; /* how many durations exceeded each bound */
};

void sf_histogram_add(struct sf_histogram *histogram, uint64_t nanoseconds);
/* As fields of `stats`: NAME, then NAME_over_100us and so on. */
void sf_histogram_report(const struct sf_histogram *histogram, const char *name,
                         const struct sf_report *report);
/* As the samples of a Prometheus histogram, in seconds. */
void sf_histogram_expose(const struct sf_histogram *histogram, const char *name,
                         struct sf_buffer *page);

#endif
