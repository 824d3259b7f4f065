/* The table's interface on codes, as the filter uses it. A code is a uniformly distributed key,
 * shifted to the top of a 64-bit word. common/sepfilter.h has the interface on keys, whose
 * sf_table_free and sf_table_bytes accept NULL. */
#ifndef SF_TABLE_TABLE_H
#define SF_TABLE_TABLE_H

#include "common/sepfilter.h"

#include <stdatomic.h>

enum sf_operation {
    SF_INSERT,    /* a new code gets the operand as its value, and an old one keeps its own */
    SF_PUT,       /* either gets the operand */
    SF_INCREMENT, /* the operand is added to the value, which for a new code starts at 0 */
    SF_TALLY,     /* a new code gets 0, and an old one 1 more, up to the operand */
    SF_ERASE
};

/* One operation on n codes, in order. Any array but `codes` may be NULL. */
struct sf_table_batch {
    enum sf_operation operation;
    const uint64_t *codes;
    size_t n;
    const uint64_t *operands; /* values or increments; if NULL, `operand` serves for all */
    uint64_t operand;
    bool *changed;    /* receives whether each code was added or erased */
    uint64_t *values; /* receives each code's value afterwards */
    uint64_t *olds; /* receives the value before of each code that was there, unless it is erased */
    size_t done;    /* receives how many codes were served: n, unless one failed */
};

/* Nodes that were made in memory that a caller had at hand, since no more was to be had. It is
 * freed with the last of them. This struct may lie in that memory too. */
struct sf_node_pool {
    void *memory;
    atomic_size_t users;
};

/* A code in the overflow (overflow.c). */
struct sf_node {
    uint64_t code, value;
    struct sf_node *children[2];
    struct sf_node_pool *pool; /* NULL if the table allocated the node */
};

/* Drops one reference, and frees the memory with the last. */
void sf_node_pool_release(struct sf_node_pool *pool);

/* Fails only for lack of memory, or with SF_OVERFLOW. An erase cannot fail. */
enum sf_status sf_codes_change(struct sf_table *table, struct sf_table_batch *batch);
/* The same for an SF_INSERT into a set, with only `changed`. It is quicker in a small table, but a
 * failure may then leave the whole batch undone. */
enum sf_status sf_codes_add(struct sf_table *table, struct sf_table_batch *batch);
/* A put that cannot fail: the table takes over the caller's node, and keeps it in the overflow. */
void sf_codes_put_node(struct sf_table *table, struct sf_node *node);
/* `values` may be NULL. That of an absent code is 0. */
void sf_codes_find(const struct sf_table *table, const uint64_t *codes, size_t n, bool *found,
                   uint64_t *values);
/* The same, but with a sieve it asks only that, and so also finds some absent codes. */
void sf_codes_may_have(const struct sf_table *table, const uint64_t *codes, size_t n, bool *found);
bool sf_codes_find_one(const struct sf_table *table, uint64_t code, uint64_t *value);
/* As sf_table_scan, in ascending order. */
size_t sf_codes_scan(const struct sf_table *table, struct sf_cursor *cursor, uint64_t *codes,
                     uint64_t *values, size_t max);

/* Bulk-loads strictly ascending codes, far faster than one by one where several share a bucket.
 * First tell sf_table_expect how many keys their density implies. `values` may be NULL. */
enum sf_status sf_codes_load(struct sf_table *table, const uint64_t *codes, const uint64_t *values,
                             size_t n);
/* As sf_table_reserve, but does not switch the plain layout from whole keys to quotients. It cannot
 * fail for 0 keys. */
enum sf_status sf_table_expect(struct sf_table *table, uint64_t keys);

/* Promises a new table that no value will be wider than its value_bits. If the layout and the keys'
 * width allow, it then keeps each in its key's own field, so that a change moves only one block. */
void sf_table_fix_values(struct sf_table *table);

/* Gives a new table a sieve: a Bloom filter in front of it, of about so many bits a code, which
 * makes misses quicker. */
void sf_table_add_sieve(struct sf_table *table, unsigned bits);
/* Fits the sieve, if there is one, to the codes that a bulk load has brought. */
void sf_table_renew_sieve(struct sf_table *table);

/* Takes a few steps of a doubling, a halving or a new sieve. True if more may be left. */
bool sf_table_tidy(struct sf_table *table);

#endif
