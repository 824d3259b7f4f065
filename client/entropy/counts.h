/* Counts of uniform codes in the compact table, for more codes than the processor's caches hold.
 *
 * Counts are first added up in a backlog that keeps them nearly in order, and then go to the table
 * in one sweep. So a frequent code reaches the table once a sweep, and the table is walked from
 * end to end, not at random. */
#ifndef SF_ENTROPY_COUNTS_H
#define SF_ENTROPY_COUNTS_H

#include "common/table/region.h"
#include "common/table/table.h"

struct sf_counts {
    struct sf_table *table;
    struct sf_region backlog;
    unsigned slot_bits;
    size_t waiting; /* codes in the backlog */
};

/* After a failure of any call, only sf_counts_free may follow. */
enum sf_status sf_counts_start(struct sf_counts *counts, unsigned key_bits);
void sf_counts_free(struct sf_counts *counts);

/* Adds steps[i], which must not be 0, to the count of codes[i]; or 1 if `steps` is NULL. */
enum sf_status sf_counts_add(struct sf_counts *counts, const uint64_t *codes, const uint64_t *steps,
                             size_t n);
/* Ends the counting: sweeps the backlog into the table, and frees it. */
enum sf_status sf_counts_settle(struct sf_counts *counts);

#endif
