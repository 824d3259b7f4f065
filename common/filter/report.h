/* What `info` says of a filter. */
#ifndef SF_FILTER_REPORT_H
#define SF_FILTER_REPORT_H

#include "common/sepfilter.h"

/* Where `field value` pairs go. A value is a number or a word. */
struct sf_report {
    void (*field)(void *context, const char *name, const char *value);
    void *context;
};

void sf_report_text(const struct sf_report *report, const char *name, const char *value);
void sf_report_number(const struct sf_report *report, const char *name, uint64_t value);

/* What clients have asked of a filter since the server started, in keywords. */
struct sf_usage {
    uint64_t lookups, hits, adds, removes;
};

/* The fields that `list` shows: keywords, bytes, and so on. */
void sf_filter_report_size(const struct sf_filter *filter, const struct sf_report *report);
/* The same fields, and then the options. A seed is never shown. */
void sf_filter_report(const struct sf_filter *filter, const struct sf_report *report);

#endif
