/* Fills a new filter several times faster than adds can. It gathers the fingerprints, at 8 bytes
 * each and 128 MiB at most, sorts them, and writes each bucket once. Whatever it cannot gather, for
 * lack of room or because the filter is not plain and empty, it adds in the ordinary way. */
#ifndef SF_FILTER_BULK_H
#define SF_FILTER_BULK_H

#include "common/filter/filter.h"
#include "common/table/region.h"

/* Start with {filter}, which must not track edits, and may change in no other way meanwhile. */
struct sf_bulk {
    struct sf_filter *filter;
    bool direct; /* gather nothing more; set it at the start to spare the memory */
    unsigned part;
    uint64_t streak; /* of codes put into that part */
    uint64_t gathered;
    struct sf_region index, pages;
};

/* The keywords must be in normal form for the filter's match. */
enum sf_status sf_bulk_add(struct sf_bulk *bulk, const struct sf_span *keywords, size_t n);
/* For replaying a log, on a bulk that starts as {0}: puts at most SF_CHUNK codes into a plain part
 * of any filter, empty or not. Gathering starts once a long streak has gone to one part. */
enum sf_status sf_bulk_put(struct sf_bulk *bulk, struct sf_filter *filter, unsigned part,
                           const uint64_t *codes, size_t n);
/* Puts what was gathered into the filter. After a failure, the filter is fit only to be freed. */
enum sf_status sf_bulk_settle(struct sf_bulk *bulk);
/* Drops whatever was not settled. */
void sf_bulk_free(struct sf_bulk *bulk);

#endif
