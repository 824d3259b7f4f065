/* The table as the filter uses it: on codes, which are uniform keys aligned to the top of a word.
 * common/sepfilter.h has the rest. */
#ifndef SF_TABLE_TABLE_H
#define SF_TABLE_TABLE_H

#include "common/sepfilter.h"

enum sf_operation { SF_INSERT, SF_PUT, SF_INCREMENT, SF_ERASE };

/* One operation on n codes, in order. Any array but `codes` may be NULL. */
struct sf_table_batch {
    enum sf_operation operation;
    const uint64_t *codes;
    size_t n;
    const uint64_t *operands; /* values or steps; without them, `operand` serves for all */
    uint64_t operand;
    bool *changed;    /* receives whether the code was added or erased */
    uint64_t *values; /* receives the value that it has afterwards */
    size_t done;      /* receives how many went before a failure */
};

struct sf_node;

/* Fails only for lack of memory, or with SF_OVERFLOW. An erase cannot fail. */
enum sf_status sf_codes_change(struct sf_table *table, struct sf_table_batch *batch);
/* A put that cannot fail, since the table keeps the code and its value in this very node. */
void sf_codes_put_node(struct sf_table *table, struct sf_node *node);
/* `values` may be NULL. */
void sf_codes_find(const struct sf_table *table, const uint64_t *codes, size_t n, bool *found,
                   uint64_t *values);
bool sf_codes_find_one(const struct sf_table *table, uint64_t code, uint64_t *value);
/* As sf_table_scan, in ascending order. */
size_t sf_codes_scan(const struct sf_table *table, struct sf_cursor *cursor, uint64_t *codes,
                     uint64_t *values, size_t max);

/* Puts strictly ascending codes, far faster than one by one where several go to a bucket.
 * The table should expect about as many keys as their density implies. `values` may be NULL. */
enum sf_status sf_codes_load(struct sf_table *table, const uint64_t *codes, const uint64_t *values,
                             size_t n);
/* sf_table_reserve, without its effect on the plain layout. Expecting 0 cannot fail. */
enum sf_status sf_table_expect(struct sf_table *table, uint64_t keys);

/* Takes a few steps of a doubling or halving that is due. True if more are left. */
bool sf_table_tidy(struct sf_table *table);

#endif
