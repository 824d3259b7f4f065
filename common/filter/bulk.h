/* Bulk loading, several times faster than adds: it gathers fingerprints (8 bytes each, 128 MiB at
 * most), sorts them, and writes each bucket once. It falls back on ordinary adds when room runs
 * out, or if the filter holds more than presence (state.h) or is not empty. */
#ifndef SF_FILTER_BULK_H
#define SF_FILTER_BULK_H

#include "common/base/error.h"
#include "common/filter/filter.h"
#include "common/table/region.h"

/* The codes that are gathered for one section, dealt into piles by their top byte. */
struct sf_piles {
    uint64_t gathered;
    bool is_full;
    struct sf_region index, pages;
};

/* Start with {filter}, which may change in no other way meanwhile. */
struct sf_bulk {
    struct sf_filter *filter;
    bool direct; /* sf_bulk_add gathers no more; set it at the start to spare the memory */
    unsigned section;
    uint64_t streak; /* the codes that sf_bulk_put has put into that section in a row */
    struct sf_piles piles, prefixes;
};

/* The keywords must be in normal form for the filter's match, or for one that it covers. */
enum sf_status sf_bulk_add(struct sf_bulk *bulk, const struct sf_claim *claim,
                           const struct sf_span *keywords, size_t n);

/* ---- The same in steps ---- */

/* Hashes the prefixes of the first keywords, as many as fit, and takes those keywords off. Returns
 * the number of hashes. */
enum { SF_PREFIX_HASHES = 512 };
size_t sf_prefixes_hash(const struct sf_filter_options *options, const struct sf_span **keywords,
                        size_t *n, uint64_t hashes[SF_PREFIX_HASHES]);
/* These two add hashes, in any order. The filter needs their shapes too: sf_shapes_join. */
enum sf_status sf_bulk_add_prefixes(struct sf_bulk *bulk, const uint64_t *hashes, size_t n);
enum sf_status sf_bulk_add_hashes(struct sf_bulk *bulk, const struct sf_claim *claim,
                                  const uint64_t *hashes, size_t n);

/* ---- Replaying, and ending ---- */

/* For replaying a log, on a bulk that starts as {0}: adds at most SF_CHUNK codes to a section,
 * empty or not, that is a set. Gathering starts once a long streak has gone to one section. */
enum sf_status sf_bulk_put(struct sf_bulk *bulk, struct sf_filter *filter, unsigned section,
                           const uint64_t *codes, size_t n);
/* Puts what was gathered into the filter. After a failure, the filter is fit only to be freed. */
enum sf_status sf_bulk_flush(struct sf_bulk *bulk);
/* After adds: the same, and a trim to `rate` unless that is 0, in one pass. *keywords is how many
 * there were before the trim. */
enum sf_status sf_bulk_finish(struct sf_bulk *bulk, double rate, uint64_t *keywords,
                              const struct sf_watch *watch, struct sf_error *error);
/* Drops whatever was not flushed. */
void sf_bulk_free(struct sf_bulk *bulk);

#endif
