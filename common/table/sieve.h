/* A sieve is a Bloom filter in front of a table where most lookups miss. With five bits a code,
 * it turns away seven absent codes in eight at a fraction of a probe's cost. It is never stored: it
 * is made from the table's codes, and made anew, in steps, once half as many have come or gone. */
#ifndef SF_TABLE_SIEVE_H
#define SF_TABLE_SIEVE_H

#include "common/sepfilter.h"
#include "common/table/region.h"

struct sf_sieve {
    struct sf_region words;
    uint64_t word_count, codes_a_word;
    struct sf_cursor filled; /* it has the codes below this, and serves once that is done */
    uint64_t changes;        /* since it was made; while it fills, those that have not paid yet */
    uint64_t changes_max;
};

/* An empty one, for about so many bits a code. NULL if memory is short. */
struct sf_sieve *sf_sieve_new(unsigned bits);
/* Takes in codes that the table may have gained. */
void sf_sieve_note(struct sf_sieve *sieve, const uint64_t *codes, size_t n);
/* Fills the table's sieve as far as `changes` more inserts or erases pay for. */
void sf_sieve_keep_pace(struct sf_table *table, uint64_t changes);
/* Fills it a step further. False if there was nothing to do. */
bool sf_sieve_step(struct sf_table *table);
/* Tells which codes a filled sieve lets through. */
void sf_sieve_ask(const struct sf_sieve *sieve, const uint64_t *codes, size_t n, bool *passed);
/* As sf_codes_find, for a table whose sieve is filled. */
void sf_sieve_find(const struct sf_table *table, const uint64_t *codes, size_t n, bool *found,
                   uint64_t *values);
void sf_sieve_free(struct sf_sieve *sieve);

#endif
