/* A level: a directory of 2^depth buckets, and the blocks that hold their quotients and values.
 *
 * A code's first `depth` bits pick its bucket, so the buckets are in code order. A bucket stores
 * only the bits that a code's position does not imply: its quotient. How a block is laid out is in
 * kernels/indexed.h, and for the paper's four layouts in kernels/scanned.h. */
#ifndef SF_TABLE_LEVEL_H
#define SF_TABLE_LEVEL_H

#include "common/sepfilter.h"
#include "common/table/arena.h"
#include "common/table/bits.h"

enum {
    SF_BUCKET_MAX = 255,
    SF_DEPTH_MAX = 31,
    SF_SLOT_BITS = 7, /* of the indexed layout */
    SF_SLOTS = 1 << SF_SLOT_BITS,
    SF_GROUPS = 8,
    SF_GROUP_SLOTS = SF_SLOTS / SF_GROUPS,
    /* Scratch bytes to build any block in: 255 quotients and values, and the kernels' overrun. */
    SF_BLOCK_ROOM = 4096 + 64,
};

/* The directory is an array of these. */
struct sf_bucket {
    /* Running totals of keys by group. The last is the size, and all that scanned layouts keep. */
    uint8_t counts[SF_GROUPS];
    uint32_t handle; /* of its block in the `keys` arena */
};

/* What all the levels of a table have in common. */
struct sf_table_spec {
    uint8_t key_bits, value_bits;
    uint8_t layout;
    bool half_policy : 1;
    bool plain_quotients : 1; /* the plain layout stores quotients, once it has a reservation */
    /* Each value is the end of its quotient, as if the keys were that much longer. Searches mask it
     * off, and to all else the level is one without values. */
    bool inline_values : 1;
};

/* A bucket's values are one byte that gives their width, then the packed values in the order of the
 * quotients. The single layout appends them to the quotients' block. The others give them a block
 * of their own, here, once any is above 0. */
struct sf_values {
    uint32_t *handles;
    struct sf_arena arena;
    struct sf_region directory;
};

struct sf_level {
    struct sf_bucket *buckets;
    unsigned depth;
    unsigned skipped;      /* the leading bits of a code that are not stored */
    unsigned stored;       /* the bits after them that are: the quotient */
    unsigned width;        /* the bits that a quotient occupies: `stored`, or that rounded up */
    unsigned fixed_bits;   /* the bits that a block takes whatever its keys */
    unsigned per_key;      /* the bits that each key adds */
    struct sf_lanes lanes; /* of the quotients in a word */
    uint8_t half_span;     /* their span in 60 bits: an unaligned 16-byte load holds two such */
    uint8_t value_mask;    /* the bits of a quotient that are an inline value */
    struct sf_table_spec spec;
    bool has_values; /* that are not inline */

    struct sf_arena keys;
    struct sf_region directory;
    struct sf_values *values; /* or NULL */
};

/* One bucket of one level. */
struct sf_place {
    struct sf_level *level;
    struct sf_bucket *bucket;
};

/* Where a code is in its bucket, or where it would go. */
struct sf_spot {
    bool found;
    unsigned rank; /* the keys before it */
    size_t at;     /* the bit where its quotient starts */
    size_t mark;   /* its bit in the indexed layout's unary string */
};

/* NULL if memory is short. sf_level_free and sf_level_bytes accept NULL. */
struct sf_level *sf_level_new(const struct sf_table_spec *spec, unsigned depth);
void sf_level_free(struct sf_level *level);
/* A hint that this many keys are coming, so that huge pages will be filled. 0 withdraws it. */
void sf_level_expect(struct sf_level *level, uint64_t keys);
size_t sf_level_bytes(const struct sf_level *level);
/* Gives back the directory's memory for buckets [from, to), which must be empty. */
void sf_level_discard(struct sf_level *level, size_t from, size_t to);

/* Makes room for `size` keys, and widens the values to hold `value`. Failure changes no content. */
bool sf_bucket_make_room(struct sf_place place, unsigned size, uint64_t value);
/* Gives back the room that a bucket no longer needs. */
void sf_bucket_release_room(struct sf_place place);
/* Copies counts, packed quotients and values into a bucket that has no values yet. `values` may be
 * NULL for zeros. Failure changes no content. */
bool sf_bucket_fill(struct sf_place place, const uint8_t counts[SF_GROUPS],
                    const uint8_t *quotients, const uint64_t *values);
void sf_bucket_empty(struct sf_place place);

/* Two shifts, since at depth 0 a single one would be by 64, which is undefined. */
SF_INLINE size_t sf_level_index(const struct sf_level *level, uint64_t code)
{
    return code >> 1 >> (63 - level->depth);
}

SF_INLINE struct sf_place sf_level_place(struct sf_level *level, uint64_t code)
{
    return (struct sf_place){level, level->buckets + sf_level_index(level, code)};
}

/* The lowest code of a bucket; it wraps to 0 for the one past the last. */
SF_INLINE uint64_t sf_level_start(const struct sf_level *level, size_t index)
{
    return (uint64_t)index << 1 << (63 - level->depth);
}

SF_INLINE uint64_t sf_level_quotient(const struct sf_level *level, uint64_t code)
{
    return code << level->skipped >> (64 - level->stored);
}

/* A quotient, shifted back to its place in a code. */
SF_INLINE uint64_t sf_level_code_bits(const struct sf_level *level, uint64_t quotient)
{
    return quotient << (64 - level->stored - level->skipped);
}

/* Quotients from a word's lowest bit on, without their inline values. */
#define SF_WITHOUT_VALUES(level, word) ((word) & ~((level)->lanes.lows * (level)->value_mask))

SF_INLINE size_t sf_level_key_bits(const struct sf_level *level, unsigned size)
{
    return level->fixed_bits + (size_t)size * level->per_key;
}

SF_INLINE size_t sf_level_key_bytes(const struct sf_level *level, unsigned size)
{
    return (sf_level_key_bits(level, size) + 7) / 8;
}

SF_INLINE size_t sf_value_bytes(unsigned size, unsigned width)
{
    return 1 + (size * width + 7) / 8;
}

SF_INLINE size_t sf_bucket_index(struct sf_place place)
{
    return (size_t)(place.bucket - place.level->buckets);
}

/* The highest code that belongs in the bucket. */
SF_INLINE uint64_t sf_bucket_last(struct sf_place place)
{
    return sf_level_start(place.level, sf_bucket_index(place) + 1) - 1;
}

SF_INLINE unsigned sf_bucket_size(struct sf_place place)
{
    return place.bucket->counts[SF_GROUPS - 1];
}

SF_INLINE uint8_t *sf_bucket_keys(struct sf_place place)
{
    return sf_arena_at(&place.level->keys, place.bucket->handle);
}

/* Only for a level that has values. */
SF_INLINE uint8_t *sf_bucket_values(struct sf_place place)
{
    const struct sf_level *level = place.level;
    if (level->spec.layout == SF_LAYOUT_SINGLE)
        return sf_bucket_keys(place) + sf_level_key_bytes(level, sf_bucket_size(place));
    return sf_arena_at(&level->values->arena, level->values->handles[sf_bucket_index(place)]);
}

/* The value of a code that was found. */
SF_INLINE uint64_t sf_spot_value(struct sf_place place, struct sf_spot spot)
{
    if (place.level->value_mask != 0)
        return sf_bits_window(sf_bucket_keys(place), spot.at) & place.level->value_mask;
    if (!place.level->has_values)
        return 0;
    const uint8_t *values = sf_bucket_values(place);
    return sf_bits_get(values + 1, (size_t)spot.rank * values[0], values[0]);
}

/* The bytes to allocate, under the table's growth policy, for a block that needs `needed`. */
SF_INLINE size_t sf_policy_size(const struct sf_level *level, const struct sf_arena *arena,
                                size_t needed, size_t headroom)
{
    return SF_MIN(needed + (level->spec.half_policy ? needed / 2 : headroom), arena->largest);
}

/* Moves a block that is far larger than `used` to a smaller one, if memory allows. */
SF_INLINE void sf_bucket_shrink(struct sf_place place, struct sf_arena *arena, uint32_t handle,
                                size_t used)
{
    size_t capacity = sf_arena_capacity(arena, handle);
    size_t tolerated = place.level->spec.half_policy ? used : 0;
    if (capacity > used + tolerated + sf_arena_step(arena, capacity))
        sf_arena_resize(arena, sf_bucket_index(place), used,
                        sf_policy_size(place.level, arena, used, 0));
}

#endif
