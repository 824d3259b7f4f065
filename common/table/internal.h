/* The table's structure, private to common/table/. A code is in one of three places:
 *
 * - A small table has all its codes in one sorted array (small.c).
 * - A table that has outgrown that has a level of buckets (level.h), or two while it doubles or
 *   halves (resize.c).
 * - A code whose bucket is full, where doubling is not worth its cost, is in a search tree, the
 *   overflow (overflow.c). */
#ifndef SF_TABLE_INTERNAL_H
#define SF_TABLE_INTERNAL_H

#include "common/table/level.h"
#include "common/table/table.h"
#include "common/table/transform.h"

/* The handle of a coarse bucket that was split early: its codes are in the fine level. */
#define SF_MOVED UINT32_MAX
/* array + i, or NULL for a NULL array. */
#define SF_FROM(array, i) ((array) != NULL ? (array) + (i) : NULL)

enum { SF_COARSE, SF_FINE };
enum sf_phase { SF_SETTLED, SF_DOUBLING, SF_HALVING }; /* see resize.c */

/* Lookups and changes. The kernels' versions ignore the overflow, and their `change` stops with
 * SF_CROWDED at a code that must go there. That status never leaves the table. */
struct sf_table_calls {
    bool (*find_one)(const struct sf_table *table, uint64_t code, uint64_t *value);
    bool (*has)(const struct sf_table *table, uint64_t code); /* a quicker find_one */
    void (*find)(const struct sf_table *table, const uint64_t *codes, size_t n, bool *found,
                 uint64_t *values);
    /* The batch's `done` must be 0. */
    enum sf_status (*change)(struct sf_table *table, struct sf_table_batch *batch);
};

/* The hot routines of kernels/, compiled for one instruction set. */
struct sf_kernels {
    struct sf_table_calls indexed, scanned; /* by the table's layout */
    /* Turns keys into codes, stopping before one that is too wide, and returns how many. */
    size_t (*encode)(const struct sf_transform *transform, const uint64_t *keys, size_t n,
                     uint64_t *codes);
    /* Reads out a bucket's codes, which only the indexed layout sorts. `values` may be NULL. */
    void (*unpack)(struct sf_place place, uint64_t *codes, uint64_t *values);
    /* Writes codes into a bucket that is empty, or that has no values and so may be overwritten.
     * `values` may be NULL. False if memory is short. */
    bool (*pack)(struct sf_place place, const uint64_t *codes, const uint64_t *values,
                 unsigned size);
    /* Copies a coarse bucket to its two empty fine ones. A failure may leave keys in `low`. */
    bool (*split)(struct sf_place whole, struct sf_place low, struct sf_place high);
};
extern const struct sf_kernels sf_kernels_scalar, sf_kernels_avx2, sf_kernels_avx512;

struct sf_sieve {
    struct sf_region words;
    uint64_t word_count;
    struct sf_cursor filled; /* it has the codes below this, and serves once that is done */
    uint64_t changes;        /* since it was made; while it fills, those since its last step */
    uint64_t changes_max;    /* after so many, it is made anew */
};

/* What a table has once it is no longer small. */
struct sf_levels {
    const struct sf_kernels *kernels;
    struct sf_level *at[2]; /* SF_COARSE, and SF_FINE, which is NULL while it is settled */
    uint64_t boundary;      /* the codes below it are in the fine level */
    enum sf_phase phase;
    unsigned unpaid;        /* changes since the boundary last moved */
    uint64_t expected;      /* the keys last reserved for */
    uint64_t halve_below;   /* the count under which halving starts */
    struct sf_sieve *sieve; /* or NULL */
};

/* A daemon may hold a great many small tables, so every byte here counts. */
struct sf_table {
    const struct sf_table_calls *calls; /* its own, or overflow.c's while that has codes */
    union {
        struct sf_levels *levels;
        uint64_t *small; /* ascending codes, followed by their values once any is above 0 */
    };
    uint64_t count;           /* of keys, including the overflow's */
    struct sf_node *overflow; /* its root */
    uint64_t overflow_count;
    uint64_t secret; /* of the transform */
    struct sf_table_spec spec;
    uint8_t sieve_bits; /* 0 for no sieve */
    uint8_t small_room; /* the codes that `small` has room for */
    bool mixes : 1;     /* keys go through the transform */
    bool has_levels : 1, small_has_values : 1;
};

/* The code's bucket in the level `which`, whether or not that is where the code belongs. */
SF_INLINE struct sf_place sf_place_in(const struct sf_table *table, size_t which, uint64_t code)
{
    return sf_level_place(table->levels->at[which], code);
}

/* The bucket where the code belongs. */
SF_INLINE struct sf_place sf_place_of(const struct sf_table *table, uint64_t code)
{
    struct sf_place place = sf_place_in(table, code < table->levels->boundary, code);
    return SF_UNLIKELY(place.bucket->handle == SF_MOVED) ? sf_place_in(table, SF_FINE, code)
                                                         : place;
}

/* Replaces the operand in `*value` with the result of the operation on a code whose value is `old`:
 * 0 unless it was `found`. False if that would pass 2^64 - 1. */
SF_INLINE bool sf_operate(enum sf_operation operation, bool found, uint64_t old, uint64_t *value)
{
    if (operation == SF_INSERT && found)
        *value = old;
    if (operation == SF_TALLY)
        *value = old + (found && old < *value);
    return operation != SF_INCREMENT || !__builtin_add_overflow(old, *value, value);
}

/* For the batch's next code. */
SF_INLINE uint64_t sf_operand_of(const struct sf_table_batch *batch)
{
    return batch->operands != NULL ? batch->operands[batch->done] : batch->operand;
}

/* Reports what became of the batch's next code, and goes on to the one after. */
SF_INLINE void sf_note_outcome(struct sf_table_batch *batch, bool found, uint64_t old,
                               uint64_t value)
{
    size_t i = batch->done++;
    if (batch->changed != NULL)
        batch->changed[i] = found == (batch->operation == SF_ERASE);
    if (batch->values != NULL)
        batch->values[i] = value;
    if (batch->olds != NULL)
        batch->olds[i] = old;
}

/* ---- small.c ---- */

enum { SF_SMALL_MAX = 64 };

/* Its `change` takes no more new codes than SF_SMALL_MAX leaves room for. */
extern const struct sf_table_calls sf_small_calls;

static inline unsigned sf_small_size(const struct sf_table *table)
{
    return (unsigned)(table->count - table->overflow_count);
}

/* NULL while they are all 0. */
static inline uint64_t *sf_small_values(const struct sf_table *table)
{
    return table->small_has_values ? table->small + table->small_room : NULL;
}

static inline uint64_t sf_small_value(const struct sf_table *table, unsigned rank)
{
    return table->small_has_values ? sf_small_values(table)[rank] : 0;
}

static inline size_t sf_small_bytes(const struct sf_table *table)
{
    return table->small_room * sizeof *table->small << table->small_has_values;
}

/* The calls that ignore the overflow, of a table with or without levels. */
static inline const struct sf_table_calls *sf_own_calls(const struct sf_table *table)
{
    if (!table->has_levels)
        return &sf_small_calls;
    const struct sf_kernels *kernels = table->levels->kernels;
    return table->spec.layout == SF_LAYOUT_INDEXED ? &kernels->indexed : &kernels->scanned;
}

/* ---- codes.c ---- */

/* Gives a small table levels if it is to hold over SF_SMALL_MAX codes. Failure changes nothing. */
bool sf_levels_prepare(struct sf_table *table, uint64_t codes);
/* sf_codes_change for a table that is prepared, without advancing its resize or its sieve. */
enum sf_status sf_change_anywhere(struct sf_table *table, struct sf_table_batch *batch);

/* ---- overflow.c ---- */

/* The node with the least code from `first` to `last`, or NULL. */
const struct sf_node *sf_overflow_least(const struct sf_table *table, uint64_t first,
                                        uint64_t last);
/* Takes a node that has no children, and whose code is not in the table. */
void sf_overflow_add(struct sf_table *table, struct sf_node *node);
/* The code must be in the overflow. */
void sf_overflow_remove(struct sf_table *table, uint64_t code);
/* Serves a batch from `done` on, each code in its bucket or in the overflow. */
enum sf_status sf_overflow_change(struct sf_table *table, struct sf_table_batch *batch);
/* Moves codes from the overflow back to the bucket that starts at `code`, while it has room. */
void sf_overflow_refill(struct sf_table *table, uint64_t code);

/* ---- resize.c ---- */

/* Splits the code's bucket, which is full. SF_CROWDED if that is not worth a doubling. */
enum sf_status sf_resize_split_full(struct sf_table *table, uint64_t code);
/* Doubles until a full bucket is unlikely with so many keys. False if memory is short. */
bool sf_resize_to_hold(struct sf_table *table, uint64_t keys);
/* sf_table_expect, for a table with levels. */
enum sf_status sf_resize_expect(struct sf_table *table, uint64_t keys);
/* Moves the boundary by a bucket. False if there is nothing to do, or no memory to do it with. */
bool sf_resize_step(struct sf_table *table);
/* Moves the boundary in proportion to `changes` more inserts or erases. */
void sf_resize_keep_pace(struct sf_table *table, size_t changes);

/* ---- sieve.c ---- */

/* NULL if it has none. */
static inline struct sf_sieve *sf_sieve_of(const struct sf_table *table)
{
    return table->has_levels ? table->levels->sieve : NULL;
}

/* Takes in codes that the table may have gained. */
void sf_sieve_note(struct sf_sieve *sieve, const uint64_t *codes, size_t n);
/* Fills the table's sieve in proportion to `changes` more inserts or erases. */
void sf_sieve_keep_pace(struct sf_table *table, uint64_t changes);
/* Fills it a step further. False if there was nothing to do. */
bool sf_sieve_step(struct sf_table *table);

#endif
