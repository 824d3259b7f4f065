/* The table's structure, private to common/table/.
 *
 * A table starts with its few codes in an array, and gets levels when it outgrows that.
 *
 * A settled table has one level, the coarse one. While it doubles or halves it also has a fine one,
 * with twice the buckets. Codes below `boundary` are in the fine level, and the boundary moves a
 * bucket at a time. A coarse bucket that fills before its turn is split early. Where a bucket is
 * full and doubling is not worth its cost, further codes go to the overflow. */
#ifndef SF_TABLE_INTERNAL_H
#define SF_TABLE_INTERNAL_H

#include "common/table/level.h"
#include "common/table/overflow.h"
#include "common/table/sieve.h"
#include "common/table/table.h"
#include "common/table/transform.h"

/* The handle of a coarse bucket that was split early: its codes are in the fine level. */
#define SF_MOVED UINT32_MAX
/* array + i, or NULL for a NULL array. */
#define SF_FROM(array, i) ((array) != NULL ? (array) + (i) : NULL)

enum { SF_COARSE, SF_FINE };
enum sf_motion { SF_SETTLED, SF_DOUBLING, SF_HALVING };

/* Lookups and changes. An engine's versions ignore the overflow, and its `change` stops with
 * SF_CROWDED at a code that must go there. */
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
    /* Reads out a bucket's codes, which only the indexed layout sorts. `values` may be NULL. */
    void (*unpack)(struct sf_place place, uint64_t *codes, uint64_t *values);
    /* Writes codes into a bucket that is empty, or that has no values and so may be overwritten.
     * `values` may be NULL. False if memory is short. */
    bool (*pack)(struct sf_place place, const uint64_t *codes, const uint64_t *values,
                 unsigned size);
    /* Copies a coarse bucket to its two empty fine ones. A failure may leave keys in `low`. */
    bool (*split)(struct sf_place whole, struct sf_place low, struct sf_place high);
};

struct sf_engines {
    struct sf_engine indexed, scanned;
};
extern const struct sf_engines sf_engines_scalar, sf_engines_avx2, sf_engines_avx512;

struct sf_levels {
    const struct sf_engine *engine;
    struct sf_level *at[2]; /* the fine one is NULL while the table is settled */
    uint64_t boundary;
    enum sf_motion motion;
    unsigned unpaid;        /* changes since the boundary last moved */
    uint64_t expected;      /* the keys last reserved for */
    uint64_t halve_below;   /* the count under which halving starts */
    struct sf_sieve *sieve; /* or NULL */
};

/* A daemon may hold a great many small tables, so every byte here counts. */
struct sf_table {
    const struct sf_table_calls *calls; /* its own, or crowded.c's if the overflow has codes */
    union {
        struct sf_levels *levels;
        uint64_t *few; /* see few.h */
    };
    uint64_t count; /* of keys, including the overflow's */
    struct sf_overflow overflow;
    uint64_t secret; /* of the transform */
    struct sf_table_shape shape;
    uint8_t sieve_bits; /* 0 for no sieve */
    uint8_t few_room;
    bool mixes : 1, has_levels : 1, few_have_values : 1;
};

static inline struct sf_sieve *sf_sieve_of(const struct sf_table *table)
{
    return table->has_levels ? table->levels->sieve : NULL;
}

SF_INLINE struct sf_place sf_place_in(const struct sf_table *table, size_t which, uint64_t code)
{
    return sf_level_place(table->levels->at[which], code);
}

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

/* Gives the table levels if it is to hold more than a few codes. Failure changes nothing. */
bool sf_levels_prepare(struct sf_table *table, uint64_t codes);
void sf_levels_free(struct sf_levels *levels);
/* sf_codes_change without the upkeep, for a table that is prepared. */
enum sf_status sf_change_anywhere(struct sf_table *table, struct sf_table_batch *batch);

/* Adds a node to the overflow. Its code must not be in the table. */
void sf_crowded_add(struct sf_table *table, struct sf_node *node);
/* Serves a batch from `done` on, each code in its bucket or in the overflow. */
enum sf_status sf_crowded_resume(struct sf_table *table, struct sf_table_batch *batch);
/* Moves codes from the overflow back to the bucket that starts at `code`, while it has room. */
void sf_crowded_refill(struct sf_table *table, uint64_t code);

/* Splits the code's bucket, which is full. SF_CROWDED if that is not worth a doubling. */
enum sf_status sf_resize_split_full(struct sf_table *table, uint64_t code);
/* Doubles until a full bucket is unlikely with so many keys. False if memory is short. */
bool sf_resize_to_hold(struct sf_table *table, uint64_t keys);
/* sf_table_expect and sf_table_tidy, for a table with levels. */
enum sf_status sf_resize_expect(struct sf_table *table, uint64_t keys);
bool sf_resize_tidy(struct sf_table *table);
/* Moves the boundary as far as `changes` more inserts or erases pay for. */
void sf_resize_keep_pace(struct sf_table *table, size_t changes);

#endif
