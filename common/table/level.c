#include "common/table/level.h"

enum {
    TYPICAL_SIZE = 140,   /* keys in a bucket */
    DIRECTORY_MARGIN = 4, /* vector code loads 16 bytes for a 12-byte entry */
};

static unsigned machine_width(unsigned bits)
{
    return bits <= 8 ? 8 : 1U << sf_bit_width(bits - 1);
}

static void choose_widths(struct sf_level *level)
{
    unsigned layout = level->shape.layout;
    level->skipped = level->depth;
    if (layout == SF_LAYOUT_INDEXED)
        level->skipped += SF_SLOT_BITS;
    else if (layout == SF_LAYOUT_PLAIN && !level->shape.plain_quotients)
        level->skipped = 0;

    /* One bit is stored even where none is needed, which spares every kernel a case. */
    unsigned key_bits = level->shape.key_bits;
    level->stored = key_bits > level->skipped ? key_bits - level->skipped : 1;
    bool whole_words = layout == SF_LAYOUT_AVX || layout == SF_LAYOUT_PLAIN;
    level->width = whole_words ? machine_width(level->stored) : level->stored;
    level->fixed_bits = layout == SF_LAYOUT_INDEXED ? SF_SLOTS : 0;
    level->per_key = level->width + (layout == SF_LAYOUT_INDEXED);
    level->lanes = sf_lanes_of(level->width, 64);
    level->half_lanes = sf_lanes_of(level->width, 60);
}

bool sf_level_init(struct sf_level *level, const struct sf_table_shape *shape, unsigned depth)
{
    *level = (struct sf_level){.depth = depth, .shape = *shape};
    choose_widths(level);
    size_t count = (size_t)1 << depth;
    if (!sf_region_array(&level->directory, count * sizeof *level->buckets + DIRECTORY_MARGIN))
        return false;
    level->buckets = (struct sf_bucket *)(void *)level->directory.base;

    size_t typical = sf_level_key_bytes(level, TYPICAL_SIZE);
    size_t largest = sf_level_key_bytes(level, SF_BUCKET_MAX);
    if (shape->layout == SF_LAYOUT_SINGLE) {
        level->has_values = true;
        typical += sf_value_bytes(TYPICAL_SIZE, shape->value_bits);
        largest += sf_value_bytes(SF_BUCKET_MAX, 64);
    }
    sf_arena_init(&level->keys, &level->buckets->handle, sizeof *level->buckets, count, typical,
                  largest);
    return true;
}

static bool start_values(struct sf_level *level)
{
    size_t count = (size_t)1 << level->depth;
    if (!sf_region_array(&level->value_directory, count * sizeof *level->value_handles))
        return false;
    level->value_handles = (uint32_t *)(void *)level->value_directory.base;
    sf_arena_init(&level->values, level->value_handles, sizeof *level->value_handles, count,
                  sf_value_bytes(TYPICAL_SIZE, SF_MAX(level->shape.value_bits, 4)),
                  sf_value_bytes(SF_BUCKET_MAX, 64));
    level->has_values = true;
    return true;
}

void sf_level_free(struct sf_level *level)
{
    sf_arena_free(&level->keys);
    sf_arena_free(&level->values);
    sf_region_free(&level->directory);
    sf_region_free(&level->value_directory);
    *level = (struct sf_level){0};
}

void sf_level_expect(struct sf_level *level, uint64_t keys)
{
    level->keys.expected = keys / 8 * level->per_key;
}

size_t sf_level_bytes(const struct sf_level *level)
{
    return sf_arena_bytes(&level->keys) + sf_arena_bytes(&level->values) + level->directory.size +
           level->value_directory.size;
}

void sf_level_discard(struct sf_level *level, size_t from, size_t to)
{
    sf_region_discard(&level->directory, from * sizeof *level->buckets,
                      to * sizeof *level->buckets);
    sf_region_discard(&level->value_directory, from * sizeof *level->value_handles,
                      to * sizeof *level->value_handles);
}

/* ---- Buckets ---- */

/* The bytes in use in a bucket's two blocks. */
struct usage {
    size_t keys, values;
};

static struct usage usage_of(const struct sf_level *level, unsigned size, unsigned value_width)
{
    size_t keys = sf_level_key_bytes(level, size);
    size_t values = sf_value_bytes(size, value_width);
    if (level->shape.layout == SF_LAYOUT_SINGLE)
        return (struct usage){keys + values, 0};
    return (struct usage){keys, value_width > 0 ? values : 0};
}

static unsigned value_width(struct sf_place place)
{
    return place.level->has_values ? sf_bucket_values(place)[0] : 0;
}

static unsigned width_for(const struct sf_level *level, uint64_t value)
{
    return value > 0 ? SF_MAX(sf_bit_width(value), level->shape.value_bits) : 0;
}

static bool grow_values(struct sf_place place, size_t used, size_t needed)
{
    struct sf_level *level = place.level;
    if (needed == 0)
        return true;
    if (!level->has_values && !start_values(level))
        return false;
    /* A first block inherits the width 0 from the arena's zeros. */
    return sf_bucket_grow(place, &level->values, level->value_handles[sf_bucket_index(place)],
                          SF_MAX(used, 1), needed);
}

static void widen(uint8_t *values, unsigned size, unsigned width)
{
    unsigned old = values[0];
    for (size_t i = size; i-- > 0;)
        sf_bits_put(values + 1, i * width, width, sf_bits_get(values + 1, i * old, old));
    values[0] = (uint8_t)width;
}

bool sf_bucket_make_room(struct sf_place place, unsigned size, uint64_t value)
{
    struct sf_level *level = place.level;
    unsigned old_width = value_width(place);
    unsigned width = SF_MAX(old_width, width_for(level, value));
    struct usage used = usage_of(level, sf_bucket_size(place), old_width);
    struct usage needed = usage_of(level, size, width);
    if (!sf_bucket_grow(place, &level->keys, place.bucket->handle, used.keys, needed.keys) ||
        !grow_values(place, used.values, needed.values))
        return false;
    if (width > old_width)
        widen(sf_bucket_values(place), sf_bucket_size(place), width);
    return true;
}

void sf_bucket_release_room(struct sf_place place)
{
    struct sf_level *level = place.level;
    if (sf_bucket_size(place) == 0) {
        sf_bucket_empty(place);
        return;
    }
    struct usage used = usage_of(level, sf_bucket_size(place), value_width(place));
    sf_bucket_shrink(place, &level->keys, place.bucket->handle, used.keys);
    if (used.values > 0)
        sf_bucket_shrink(place, &level->values, level->value_handles[sf_bucket_index(place)],
                         used.values);
}

bool sf_bucket_fill(struct sf_place place, const uint8_t counts[SF_GROUPS],
                    const uint8_t *quotients, const uint64_t *values)
{
    struct sf_level *level = place.level;
    unsigned size = counts[SF_GROUPS - 1];
    uint64_t any = 0;
    for (unsigned i = 0; values != NULL && i < size; i++)
        any |= values[i];
    if (!sf_bucket_make_room(place, size, any))
        return false;

    unsigned width = value_width(place);
    memcpy(place.bucket->counts, counts, SF_GROUPS);
    memcpy(sf_bucket_keys(place), quotients, sf_level_key_bytes(level, size));
    if (width > 0 || level->shape.layout == SF_LAYOUT_SINGLE) {
        uint8_t packed[SF_BLOCK_ROOM];
        memset(packed, 0, sf_value_bytes(size, width) + 16);
        for (size_t i = 0; any > 0 && i < size; i++)
            sf_bits_or(packed, 8 + i * width, values[i]);
        packed[0] = (uint8_t)width;
        memcpy(sf_bucket_values(place), packed, sf_value_bytes(size, width));
    }
    return true;
}

void sf_bucket_empty(struct sf_place place)
{
    struct sf_level *level = place.level;
    size_t index = sf_bucket_index(place);
    sf_arena_resize(&level->keys, index, 0, 0);
    if (level->value_handles != NULL)
        sf_arena_resize(&level->values, index, 0, 0);
    memset(place.bucket->counts, 0, SF_GROUPS);
}
