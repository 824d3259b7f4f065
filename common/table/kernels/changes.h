/* Inserts, updates and erases in a table that has levels. */
#ifndef SF_TABLE_KERNELS_CHANGES_H
#define SF_TABLE_KERNELS_CHANGES_H

#include "common/table/kernels/lookups.h"

/* The bucket's values, or NULL if they take no bits because all are 0. */
SF_INLINE uint8_t *sf_stored_values(struct sf_mode mode, struct sf_place place)
{
    uint8_t *values = mode.valued && place.level->has_values ? sf_bucket_values(place) : NULL;
    return values != NULL && values[0] > 0 ? values : NULL;
}

SF_INLINE struct sf_gap sf_value_gap(const uint8_t *values, unsigned rank, unsigned size)
{
    return (struct sf_gap){rank * values[0], size * values[0], .width = values[0]};
}

/* True only if sf_bucket_make_room would have nothing to do. */
SF_INLINE bool sf_has_room(struct sf_mode mode, struct sf_place place, unsigned size,
                           uint64_t value)
{
    const struct sf_level *level = place.level;
    if (sf_level_key_bytes(level, size) > sf_arena_capacity(&level->keys, place.bucket->handle))
        return false;
    if (!mode.valued || !level->has_values)
        return value == 0;
    if (!mode.indexed)
        return false;
    uint32_t handle = level->values->handles[sf_bucket_index(place)];
    unsigned width = sf_arena_at(&level->values->arena, handle)[0];
    return sf_bit_width(value) <= width &&
           (width == 0 ||
            sf_value_bytes(size, width) <= sf_arena_capacity(&level->values->arena, handle));
}

SF_INLINE bool sf_insert_at(struct sf_mode mode, struct sf_place place, struct sf_spot spot,
                            uint64_t code, uint64_t value)
{
    unsigned size = sf_bucket_size(place);
    uint64_t inline_value = value & place.level->value_mask;
    value -= inline_value;
    if (!sf_has_room(mode, place, size + 1, value) && !sf_bucket_make_room(place, size + 1, value))
        return false;

    if (mode.indexed)
        sf_indexed_insert(place, spot, code, inline_value);
    else
        sf_scanned_insert(place, spot, code);

    uint8_t *values = sf_stored_values(mode, place);
    if (values != NULL)
        sf_gap_open(values + 1, sf_value_gap(values, spot.rank, size), value);
    return true;
}

SF_INLINE void sf_erase_at(struct sf_mode mode, struct sf_place place, struct sf_spot spot,
                           uint64_t code)
{
    unsigned size = sf_bucket_size(place);
    uint8_t *values = sf_stored_values(mode, place);
    if (values != NULL)
        sf_gap_close(values + 1, sf_value_gap(values, spot.rank, size));

    if (mode.indexed)
        sf_indexed_erase(place, spot, code);
    else
        sf_scanned_erase(place, spot);

    if (mode.valued || size == 1)
        sf_bucket_release_room(place);
    else
        sf_bucket_shrink(place, &place.level->keys, place.bucket->handle,
                         sf_level_key_bytes(place.level, size - 1));
}

SF_INLINE bool sf_update_at(struct sf_place place, struct sf_spot spot, uint64_t value)
{
    if (place.level->value_mask != 0) {
        sf_bits_put(sf_bucket_keys(place), spot.at, place.level->spec.value_bits, value);
        return true;
    }
    bool fits = place.level->has_values && sf_bit_width(value) <= sf_bucket_values(place)[0];
    if (!fits && !sf_bucket_make_room(place, sf_bucket_size(place), value))
        return false;
    uint8_t *values = sf_bucket_values(place);
    sf_bits_put(values + 1, spot.rank * values[0], values[0], value);
    return true;
}

/* Serves code number `batch->done`, whose spot is known. SF_CROWDED if its bucket is full. */
SF_INLINE enum sf_status sf_change_at(struct sf_mode mode, struct sf_table *table,
                                      struct sf_table_batch *batch, struct sf_place place,
                                      struct sf_spot spot)
{
    uint64_t code = batch->codes[batch->done], old = 0;
    uint64_t value = mode.valued ? sf_operand_of(batch) : 0;
    if (batch->operation == SF_ERASE) {
        if (spot.found) {
            sf_erase_at(mode, place, spot, code);
            table->count--;
        }
    } else if (!spot.found) {
        if (SF_UNLIKELY(sf_bucket_size(place) == SF_BUCKET_MAX))
            return SF_CROWDED;
        sf_operate(batch->operation, false, 0, &value);
        if (!sf_insert_at(mode, place, spot, code, value))
            return SF_NO_MEMORY;
        table->count++;
    } else {
        old = mode.valued ? sf_spot_value(place, spot) : 0;
        if (mode.valued && !sf_operate(batch->operation, true, old, &value))
            return SF_OVERFLOW;
        if (value != old && !sf_update_at(place, spot, value))
            return SF_NO_MEMORY;
    }
    sf_note_outcome(batch, spot.found, old, value);
    return SF_OK;
}

/* Serves an indexed table in rounds of one probe's codes, until a code fails. A round finds all
 * its spots first, so that the searches overlap instead of each waiting behind a mispredicted
 * branch. A spot is sought again if an earlier code of the round has changed its bucket. */
SF_INLINE enum sf_status sf_change_in_rounds(struct sf_mode mode, struct sf_table *table,
                                             struct sf_table_batch *batch)
{
    struct sf_level *coarse = table->levels->at[SF_COARSE];
    /* A bump arena is small enough to stay in the cache for the length of a batch. */
    bool prefetches = sf_arena_is_paged(&coarse->keys);
    sf_prefetch_first(mode, table, batch->codes + batch->done, batch->n - batch->done);
    while (batch->n - batch->done >= SF_PROBE_LANES) {
        const uint64_t *codes = batch->codes + batch->done;
        struct sf_place places[SF_PROBE_LANES];
        for (size_t i = 0; !mode.settled && i < SF_PROBE_LANES; i++)
            places[i] = sf_place_of(table, codes[i]);
        struct sf_spots spots;
        if (mode.settled)
            sf_probe_seek(coarse, codes, &spots);
        else
            sf_probe_seek_places(places, codes, &spots);

        for (size_t i = 0; i < SF_PROBE_LANES; i++) {
            if (prefetches)
                sf_prefetch_evenly(mode, table, batch->codes, batch->n, batch->done);
            struct sf_place place = mode.settled ? sf_level_place(coarse, codes[i]) : places[i];
            struct sf_spot spot = sf_spots_get(&spots, i);
            if (SF_UNLIKELY(sf_load64(place.bucket->counts) != spots.counts[i]))
                spot = sf_indexed_seek(place, codes[i]);
            enum sf_status status = sf_change_at(mode, table, batch, place, spot);
            if (SF_UNLIKELY(status != SF_OK))
                return status;
        }
    }
    return SF_OK;
}

/* Serves the rest of a batch a code at a time, until one fails. */
SF_INLINE enum sf_status sf_change_in_turn(bool indexed, struct sf_table *table,
                                           struct sf_table_batch *batch)
{
    const struct sf_mode mode = {indexed, .valued = true};
    enum sf_status status = SF_OK;
    while (status == SF_OK && batch->done < batch->n) {
        sf_prefetch_next(mode, table, batch->codes, batch->n, batch->done);
        uint64_t code = batch->codes[batch->done];
        struct sf_place place = sf_place_of(table, code);
        status = sf_change_at(mode, table, batch, place, sf_seek(indexed, place, code));
    }
    return status;
}

/* Serves the rest of a batch in the way that suits the table as it is now, until a code fails. */
SF_INLINE enum sf_status sf_change_rest(bool indexed, struct sf_table *table,
                                        struct sf_table_batch *batch)
{
    enum sf_status status = SF_OK;
    const struct sf_mode any = {indexed, .valued = true};
    const struct sf_mode map = {indexed, .settled = true, .valued = true};
    const struct sf_mode set = {indexed, .settled = true};
    if (!indexed)
        sf_prefetch_first(any, table, batch->codes + batch->done, batch->n - batch->done);
    else if (table->levels->phase != SF_SETTLED)
        status = sf_change_in_rounds(any, table, batch);
    else if (table->levels->at[SF_COARSE]->has_values || table->spec.inline_values ||
             batch->operands != NULL || batch->operand > 0)
        status = sf_change_in_rounds(map, table, batch);
    else
        status = sf_change_in_rounds(set, table, batch);
    return status == SF_OK ? sf_change_in_turn(indexed, table, batch) : status;
}

SF_INLINE enum sf_status sf_change_many(bool indexed, struct sf_table *table,
                                        struct sf_table_batch *shared)
{
    struct sf_table_batch batch = *shared; /* a copy that no store can alias stays in registers */
    batch.done = 0;                        /* as it is; knowing so gives the loops quicker code */
    enum sf_status status;
    while ((status = sf_change_rest(indexed, table, &batch)) == SF_CROWDED &&
           (status = sf_resize_split_full(table, batch.codes[batch.done])) == SF_OK)
        continue;
    shared->done = batch.done;
    return status;
}

#endif
