/* The kernels in this folder are the table's hot code, written once as inline functions. Each
 * kernels_*.c compiles them for one instruction set. Lookups and changes are compiled once for the
 * indexed layout and once for the scanned ones, so nothing is dispatched key by key. */
#ifndef SF_TABLE_KERNELS_KERNELS_H
#define SF_TABLE_KERNELS_KERNELS_H

#include "common/table/kernels/changes.h"
#include "common/table/kernels/pack_avx512.h"
#include "common/table/kernels/split.h"

static size_t sf_encode(const struct sf_transform *shared, const uint64_t *keys, size_t n,
                        uint64_t *restrict codes)
{
    enum { RUN = 8 }; /* loops of a fixed length become vector code */
    const struct sf_transform transform = *shared;
    uint64_t all[RUN] = {0};
    size_t i = 0;
    for (; i + RUN <= n; i += RUN) {
        for (size_t j = 0; j < RUN; j++)
            all[j] |= keys[i + j];
        if (transform.mixes)
            for (size_t j = 0; j < RUN; j++)
                codes[i + j] = sf_transform_apply(transform, keys[i + j]);
        else
            for (size_t j = 0; j < RUN; j++)
                codes[i + j] = keys[i + j] << transform.unused;
    }
    /* If any key was too wide, start again, and let the last loop stop at it. */
    for (size_t j = 0; j < RUN; j++)
        i = all[j] > transform.mask ? 0 : i;
    for (; i < n && keys[i] <= transform.mask; i++)
        codes[i] = sf_transform_apply(transform, keys[i]);
    return i;
}

SF_INLINE void sf_unpack_values(struct sf_place place, uint64_t *values)
{
    if (values == NULL)
        return;
    const uint8_t *packed = place.level->has_values ? sf_bucket_values(place) : NULL;
    unsigned size = sf_bucket_size(place), width = packed != NULL ? packed[0] : 0;
    for (size_t i = 0; i < size; i++)
        values[i] = width > 0 ? sf_bits_get(packed + 1, i * width, width) : 0;
}

/* This leaves inline values where they are, at the ends of the codes. */
SF_INLINE void sf_unpack_codes(struct sf_place place, uint64_t *codes)
{
    if (place.level->spec.layout == SF_LAYOUT_INDEXED)
        sf_indexed_unpack(place, codes);
    else
        sf_scanned_unpack(place, codes);
}

static void sf_unpack(struct sf_place place, uint64_t *codes, uint64_t *values)
{
    const struct sf_level *level = place.level;
    sf_unpack_codes(place, codes);
    if (!level->spec.inline_values) {
        sf_unpack_values(place, values);
        return;
    }
    unsigned below = 64 - level->skipped - level->stored, mask = level->value_mask;
    for (unsigned i = 0, size = sf_bucket_size(place); i < size; i++) {
        uint64_t value = codes[i] >> below & mask;
        codes[i] -= value << below;
        if (values != NULL)
            values[i] = value;
    }
}

static bool sf_pack(struct sf_place place, const uint64_t *codes, const uint64_t *values,
                    unsigned size)
{
    if (size == 0)
        return true;
    uint64_t longer[SF_BUCKET_MAX];
    if (values != NULL && place.level->spec.inline_values) {
        for (unsigned i = 0; i < size; i++)
            longer[i] = codes[i] | sf_level_code_bits(place.level, values[i]);
        codes = longer;
        values = NULL;
    }
    uint8_t counts[SF_GROUPS] = {0};
    uint8_t block[SF_BLOCK_ROOM];
    memset(block, 0, sf_level_key_bytes(place.level, size) + 16);
    if (place.level->spec.layout == SF_LAYOUT_INDEXED)
        sf_indexed_pack(place.level, codes, size, counts, block);
    else
        sf_scanned_pack(place.level, codes, size, counts, block);
    return sf_bucket_fill(place, counts, block, values);
}

static bool sf_split(struct sf_place whole, struct sf_place low, struct sf_place high)
{
    unsigned size = sf_bucket_size(whole);
    uint64_t room[SF_BUCKET_MAX];
    uint64_t *values = whole.level->has_values ? room : NULL;
    sf_unpack_values(whole, values);
#ifdef __BMI2__
    struct sf_half_group halves[2 * SF_GROUPS];
    if (whole.level->spec.layout == SF_LAYOUT_INDEXED && sf_halve_groups(whole, halves))
        return sf_refine(whole, halves, values, low) &&
               sf_refine(whole, halves + SF_GROUPS, SF_FROM(values, sf_bucket_size(low)), high);
#endif
    uint64_t codes[SF_BUCKET_MAX];
    sf_unpack_codes(whole, codes);
    uint64_t middle = sf_level_start(high.level, sf_bucket_index(high));
    unsigned lows = sf_partition(codes, values, size, middle);
    return sf_pack(low, codes, values, lows) &&
           sf_pack(high, codes + lows, SF_FROM(values, lows), size - lows);
}

#define SF_DEFINE_CALLS(family, indexed)                                                        \
    static bool family##_find_one(const struct sf_table *table, uint64_t code, uint64_t *value) \
    {                                                                                           \
        return sf_find_one(indexed, table, code, value);                                        \
    }                                                                                           \
    static bool family##_has(const struct sf_table *table, uint64_t code)                       \
    {                                                                                           \
        return (indexed) ? sf_has(table, code) : family##_find_one(table, code, NULL);          \
    }                                                                                           \
    static void family##_find(const struct sf_table *table, const uint64_t *codes, size_t n,    \
                              bool *found, uint64_t *values)                                    \
    {                                                                                           \
        sf_find_many(indexed, table, codes, n, found, values);                                  \
    }                                                                                           \
    static enum sf_status family##_change(struct sf_table *table, struct sf_table_batch *batch) \
    {                                                                                           \
        return sf_change_many(indexed, table, batch);                                           \
    }

SF_DEFINE_CALLS(indexed, true)
SF_DEFINE_CALLS(scanned, false)

/* The file that includes this one defines the name. */
const struct sf_kernels SF_KERNELS_NAME = {
    .indexed = {indexed_find_one, indexed_has, indexed_find, indexed_change},
    .scanned = {scanned_find_one, scanned_has, scanned_find, scanned_change},
    .encode = sf_encode,
    .unpack = sf_unpack,
    .pack = sf_pack,
    .split = sf_split,
};

#endif
