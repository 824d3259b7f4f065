/* What a table is made of, for the files of this directory.
 *
 * A settled table has one level, the coarse one. While it doubles or halves it has a fine one too,
 * with twice the buckets: codes below the boundary are there, and the boundary moves a bucket at a
 * time. A coarse bucket that fills before its turn is split early, and leaves SF_MOVED behind.
 * Where a bucket is full and doubling is not worth its cost, further codes go to the overflow. */
#ifndef SF_TABLE_INTERNAL_H
#define SF_TABLE_INTERNAL_H

#include "common/table/level.h"
#include "common/table/overflow.h"
#include "common/table/table.h"
#include "common/table/transform.h"

#define SF_MOVED UINT32_MAX
/* The rest of an array that may be absent. */
#define SF_FROM(array, i) ((array) != NULL ? (array) + (i) : NULL)

enum { SF_COARSE, SF_FINE };
enum sf_motion { SF_SETTLED, SF_DOUBLING, SF_HALVING };

/* Lookups and changes. An engine's know only the buckets: its change stops with SF_CROWDED at a
 * code that is for the overflow. */
struct sf_table_calls {
    bool (*has)(const struct sf_table *table, uint64_t code);
    bool (*find_one)(const struct sf_table *table, uint64_t code, uint64_t *value);
    void (*find)(const struct sf_table *table, const uint64_t *codes, size_t n, bool *found,
                 uint64_t *values);
    enum sf_status (*change)(struct sf_table *table, struct sf_table_batch *batch);
};

/* The routines of one family of layouts, for one instruction set. */
struct sf_engine {
    struct sf_table_calls calls;
    /* Turns keys into codes, stopping before one that is too wide, and returns how many. */
    size_t (*encode)(const struct sf_transform *transform, const uint64_t *keys, size_t n,
                     uint64_t *codes);
    /* A bucket's codes, in order in the indexed layout. `values` may be NULL. */
    void (*unpack)(struct sf_place place, uint64_t *codes, uint64_t *values);
    /* The reverse, into an empty bucket, or in place of the keys of one that has no values.
     * `values` may be NULL. */
    bool (*pack)(struct sf_place place, const uint64_t *codes, const uint64_t *values,
                 unsigned size);
    /* Copies a bucket's keys to its two successors, which are empty. Failure may fill the first. */
    bool (*split)(struct sf_place whole, struct sf_place low, struct sf_place high);
};

struct sf_engines {
    struct sf_engine indexed, scanned;
};
extern const struct sf_engines sf_engines_scalar, sf_engines_avx2, sf_engines_avx512;

struct sf_table {
    const struct sf_table_calls *calls; /* the engine's, unless the overflow has codes */
    uint64_t boundary;
    struct sf_level levels[2];
    uint64_t count; /* with those in the overflow */

    enum sf_motion motion;
    uint64_t expected;    /* keys, by the last reservation */
    uint64_t halve_below; /* keys */
    uint64_t unpaid;      /* changes since the boundary last moved */

    const struct sf_engine *engine;
    struct sf_overflow overflow;
    struct sf_table_shape shape;
    struct sf_transform transform;
};

SF_INLINE struct sf_place sf_place_in(const struct sf_table *table, size_t which, uint64_t code)
{
    /* Lookups and changes share one type of place; lookups only read through it. */
    return sf_level_place((struct sf_level *)&table->levels[which], code);
}

SF_INLINE struct sf_place sf_place_of(const struct sf_table *table, uint64_t code)
{
    struct sf_place place = sf_place_in(table, code < table->boundary, code);
    return SF_UNLIKELY(place.bucket->handle == SF_MOVED) ? sf_place_in(table, SF_FINE, code)
                                                         : place;
}

/* `*value` is the operand, and becomes what a code with the value `old` is to have. False if that
 * would pass 2^64 - 1. */
SF_INLINE bool sf_operate(enum sf_operation operation, uint64_t old, uint64_t *value)
{
    if (operation == SF_INSERT)
        *value = old;
    return operation != SF_INCREMENT || !__builtin_add_overflow(old, *value, value);
}

/* Serves the rest of a batch, in the buckets or the overflow. */
enum sf_status sf_crowded_resume(struct sf_table *table, struct sf_table_batch *batch);
/* Moves codes from the overflow to the bucket that starts at this one, while it has room. */
void sf_crowded_refill(struct sf_table *table, uint64_t code);

/* Splits the code's bucket, which is full. SF_CROWDED if that is not worth a doubling. */
enum sf_status sf_resize_split_full(struct sf_table *table, uint64_t code);
/* Moves the boundary as far as `changes` more inserts or erases pay for. */
void sf_resize_keep_pace(struct sf_table *table, size_t changes);

#endif
