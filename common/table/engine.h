/* Lookups and changes, written once. Each engine_*.c compiles them for one instruction set, and
 * SF_ENGINES there makes a copy for each family of layouts, so nothing is chosen key by key.
 *
 * Time goes to cache misses, so a batch is a pipeline: while one code is served, the block of a
 * later one is being fetched, and the bucket of one later still. */
#ifndef SF_TABLE_ENGINE_H
#define SF_TABLE_ENGINE_H

#include "common/table/indexed.h"
#include "common/table/parts.h"
#include "common/table/scanned.h"

enum { CACHE_LINE = 64, FIND_AHEAD = 24, CHANGE_AHEAD = 8 };

SF_INLINE struct sf_spot seek(bool indexed, struct sf_place place, uint64_t code)
{
    return indexed ? sf_indexed_seek(place, code) : sf_scanned_seek(place, code);
}

/* ---- Prefetching ---- */

SF_INLINE void fetch_bucket(const struct sf_table *table, uint64_t code, bool values)
{
    struct sf_place place = sf_place_in(table, code < table->boundary, code);
    __builtin_prefetch(place.bucket);
    if (values && place.level->value_handles != NULL)
        __builtin_prefetch(place.level->value_handles + sf_bucket_index(place));
}

/* A fixed number of prefetches: a loop over just the lines that exist would be mispredicted. */
SF_INLINE void fetch_lines(const uint8_t *first, const uint8_t *last, size_t lines)
{
#pragma GCC unroll 8
    for (size_t i = 0; i < lines; i++)
        __builtin_prefetch(SF_MIN(first + i * CACHE_LINE, last));
}

SF_INLINE void fetch_block(bool indexed, const struct sf_table *table, uint64_t code, bool to_end,
                           bool values)
{
    struct sf_place place = sf_place_of(table, code);
    const struct sf_level *level = place.level;
    const uint8_t *block = sf_bucket_keys(place);
    const uint8_t *end = block + sf_level_key_bytes(level, sf_bucket_size(place));
    struct sf_group group = {0};
    if (indexed)
        group = sf_indexed_group(place, sf_indexed_slot(level, code) / SF_GROUP_SLOTS);

    if (indexed && !to_end) {
        __builtin_prefetch(block + group.at / 8);
        unsigned likely =
            (sf_indexed_slot(level, code) % SF_GROUP_SLOTS + 1) * group.size / SF_GROUP_SLOTS;
        __builtin_prefetch(block + sf_indexed_quotient_at(level, group, likely) / 8 + 8);
    } else {
        fetch_lines(block + group.at / 8, end, 7);
    }

    if (values && level->has_values) {
        /* The width that is on its way is taken to be the one that values start with. */
        const uint8_t *start = sf_bucket_values(place);
        size_t width = level->shape.value_bits;
        __builtin_prefetch(start);
        fetch_lines(start + group.before * width / 8, start + sf_bucket_size(place) * width / 8,
                    to_end ? 6 : 2);
    }
}

/* Keeps the pipeline full for code number i. */
SF_INLINE void fetch_ahead(bool indexed, const struct sf_table *table, const uint64_t *codes,
                           size_t n, size_t i, bool to_end, bool values)
{
    size_t ahead = to_end || !indexed ? CHANGE_AHEAD : FIND_AHEAD;
    if (SF_UNLIKELY(i == 0)) {
        for (size_t j = 0; j < SF_MIN(n, 2 * ahead); j++)
            fetch_bucket(table, codes[j], values);
        for (size_t j = 0; j < SF_MIN(n, ahead); j++)
            fetch_block(indexed, table, codes[j], to_end, values);
    }
    if (i + 2 * ahead < n)
        fetch_bucket(table, codes[i + 2 * ahead], values);
    if (i + ahead < n)
        fetch_block(indexed, table, codes[i + ahead], to_end, values);
}

/* ---- Lookups ---- */

SF_INLINE bool find_one(bool indexed, const struct sf_table *table, uint64_t code, uint64_t *value)
{
    struct sf_place place = sf_place_of(table, code);
    if (indexed && value == NULL)
        return sf_indexed_has(place, code);
    struct sf_spot spot = seek(indexed, place, code);
    if (value != NULL)
        *value = spot.found ? sf_bucket_value(place, spot.rank) : 0;
    return spot.found;
}

SF_INLINE void find(bool indexed, const struct sf_table *table, const uint64_t *codes, size_t n,
                    bool *found, uint64_t *values)
{
    if (values == NULL) {
        for (size_t i = 0; i < n; i++) {
            fetch_ahead(indexed, table, codes, n, i, false, false);
            found[i] = find_one(indexed, table, codes[i], NULL);
        }
        return;
    }
    for (size_t i = 0; i < n; i++) {
        fetch_ahead(indexed, table, codes, n, i, false, true);
        found[i] = find_one(indexed, table, codes[i], &values[i]);
    }
}

/* ---- Changes ---- */

SF_INLINE bool insert_at(bool indexed, struct sf_place place, struct sf_spot spot, uint64_t code,
                         uint64_t value)
{
    const struct sf_level *level = place.level;
    unsigned size = sf_bucket_size(place);
    bool fits = !level->has_values && value == 0 &&
                sf_level_key_bytes(level, size + 1) <=
                    sf_arena_capacity(&level->keys, place.bucket->handle);
    if (!fits && !sf_bucket_make_room(place, size + 1, value))
        return false;

    if (indexed)
        sf_indexed_insert(place, spot, code);
    else
        sf_scanned_insert(place, spot, code);

    uint8_t *values = level->has_values ? sf_bucket_values(place) : NULL;
    if (values != NULL && values[0] > 0)
        sf_bits_insert(values + 1, spot.rank * values[0], size * values[0], values[0], value);
    return true;
}

SF_INLINE void erase_at(bool indexed, struct sf_place place, struct sf_spot spot, uint64_t code)
{
    uint8_t *values = place.level->has_values ? sf_bucket_values(place) : NULL;
    if (values != NULL && values[0] > 0)
        sf_bits_remove(values + 1, spot.rank * values[0], sf_bucket_size(place) * values[0],
                       values[0]);

    if (indexed)
        sf_indexed_erase(place, spot, code);
    else
        sf_scanned_erase(place, spot);
    sf_bucket_shrink(place);
}

/* `*value` is the operand, and becomes the result. */
SF_INLINE enum sf_status update_at(struct sf_place place, unsigned rank,
                                   enum sf_operation operation, uint64_t *value)
{
    uint64_t old = sf_bucket_value(place, rank);
    if (operation == SF_INSERT)
        *value = old;
    else if (operation == SF_INCREMENT && __builtin_add_overflow(old, *value, value))
        return SF_OVERFLOW;
    if (*value == old)
        return SF_OK;

    bool fits = place.level->has_values && sf_bit_width(*value) <= sf_bucket_values(place)[0];
    if (!fits && !sf_bucket_make_room(place, sf_bucket_size(place), *value))
        return SF_NO_MEMORY;
    uint8_t *values = sf_bucket_values(place);
    sf_bits_put(values + 1, rank * values[0], values[0], *value);
    return SF_OK;
}

SF_INLINE enum sf_status change_one(bool indexed, struct sf_table *table,
                                    enum sf_operation operation, uint64_t code, uint64_t *value)
{
    for (;;) {
        struct sf_place place = sf_place_of(table, code);
        struct sf_spot spot = seek(indexed, place, code);
        if (operation == SF_ERASE) {
            if (spot.found) {
                erase_at(indexed, place, spot, code);
                table->count--;
            }
            return SF_OK;
        }
        if (spot.found)
            return update_at(place, spot.rank, operation, value);
        if (SF_LIKELY(sf_bucket_size(place) < SF_BUCKET_MAX)) {
            if (!insert_at(indexed, place, spot, code, *value))
                return SF_NO_MEMORY;
            table->count++;
            return SF_OK;
        }
        enum sf_status status = sf_resize_relieve(table, code);
        if (status != SF_OK)
            return status;
    }
}

SF_INLINE enum sf_status change(bool indexed, struct sf_table *table, struct sf_batch *batch)
{
    const struct sf_batch work = *batch;
    for (size_t i = 0; i < work.n; i++) {
        fetch_ahead(indexed, table, work.codes, work.n, i, true, true);
        uint64_t count = table->count;
        uint64_t value = work.operands != NULL ? work.operands[i] : work.operand;
        enum sf_status status = change_one(indexed, table, work.operation, work.codes[i], &value);
        if (SF_UNLIKELY(status != SF_OK)) {
            batch->done = i;
            return status;
        }
        if (work.changed != NULL)
            work.changed[i] = table->count != count;
        if (work.values != NULL)
            work.values[i] = value;
    }
    batch->done = work.n;
    return SF_OK;
}

/* ---- Whole buckets ---- */

SF_INLINE void unpack(bool indexed, struct sf_place place, uint64_t *codes, uint64_t *values)
{
    if (indexed)
        sf_indexed_unpack(place, codes);
    else
        sf_scanned_unpack(place, codes);
    for (unsigned i = 0, size = sf_bucket_size(place); values != NULL && i < size; i++)
        values[i] = sf_bucket_value(place, i);
}

SF_INLINE bool pack(bool indexed, struct sf_place place, const uint64_t *codes,
                    const uint64_t *values, unsigned size)
{
    if (size == 0)
        return true;
    uint8_t counts[SF_GROUPS] = {0};
    uint8_t block[SF_BLOCK_ROOM];
    memset(block, 0, sf_level_key_bytes(place.level, size) + 16);
    if (indexed)
        sf_indexed_pack(place.level, codes, size, counts, block);
    else
        sf_scanned_pack(place.level, codes, size, counts, block);
    return sf_bucket_fill(place, counts, block, values);
}

#define SF_ENGINE(family, indexed)                                                              \
    static bool family##_find_one(const struct sf_table *table, uint64_t code, uint64_t *value) \
    {                                                                                           \
        return find_one(indexed, table, code, value);                                           \
    }                                                                                           \
    static void family##_find(const struct sf_table *table, const uint64_t *codes, size_t n,    \
                              bool *found, uint64_t *values)                                    \
    {                                                                                           \
        find(indexed, table, codes, n, found, values);                                          \
    }                                                                                           \
    static enum sf_status family##_change(struct sf_table *table, struct sf_batch *batch)       \
    {                                                                                           \
        return change(indexed, table, batch);                                                   \
    }                                                                                           \
    static void family##_unpack(struct sf_place place, uint64_t *codes, uint64_t *values)       \
    {                                                                                           \
        unpack(indexed, place, codes, values);                                                  \
    }                                                                                           \
    static bool family##_pack(struct sf_place place, const uint64_t *codes,                     \
                              const uint64_t *values, unsigned size)                            \
    {                                                                                           \
        return pack(indexed, place, codes, values, size);                                       \
    }

#define SF_ENGINES(name)                                                                \
    SF_ENGINE(indexed, true)                                                            \
    SF_ENGINE(scanned, false)                                                           \
    const struct sf_engines name = {                                                    \
        {indexed_find_one, indexed_find, indexed_change, indexed_unpack, indexed_pack}, \
        {scanned_find_one, scanned_find, scanned_change, scanned_unpack, scanned_pack}, \
    }

#endif
