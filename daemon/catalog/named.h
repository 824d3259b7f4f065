/* A filter under its name. */
#ifndef SF_CATALOG_NAMED_H
#define SF_CATALOG_NAMED_H

#include "common/filter/filter.h"
#include "common/filter/report.h"

enum { SF_FILTERS_MAX = 100000 };

/* Valid until the loop's next turn, or the next drop, clear or rename of any filter. */
struct sf_named_filter {
    struct sf_span name;      /* also NUL-terminated */
    struct sf_filter *filter; /* to read; changes go through the store */
    struct sf_usage counts;   /* the caller updates them */
    uint64_t expires_at;      /* by sf_store_now, or 0 for never */
    uint64_t reloaded_at;     /* seconds since 1970 of the last good load, or 0 */
    char *reload_failure;     /* why the last load failed, or NULL */

    /* Unset in a filter that is being staged. */
    struct sf_filter_ref *ref;    /* the owner of `filter` */
    struct sf_named_filter *next; /* in its chain of the index */
    uint32_t hash;
    unsigned references; /* to this struct, which a checkpoint may keep after the name has gone */
};

/* Keeps the filter in memory, even if it is dropped or replaced, until the ref is released. */
struct sf_filter_ref *sf_ref_take(struct sf_named_filter *named);

#endif
