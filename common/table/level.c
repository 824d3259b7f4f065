#include "common/table/level.h"

enum {
    TYPICAL_SIZE = 140,   /* keys in a bucket */
    DIRECTORY_MARGIN = 4, /* vector code loads 16 bytes for a 12-byte bucket */
};

static unsigned machine_width(unsigned bits)
{
    return bits <= 8 ? 8 : 1U << sf_bit_width(bits - 1);
}

static void choose_widths(struct sf_level *level)
{
    unsigned layout = level->spec.layout;
    level->skipped = level->depth;
    if (layout == SF_LAYOUT_INDEXED)
        level->skipped += SF_SLOT_BITS;
    else if (layout == SF_LAYOUT_PLAIN && !level->spec.plain_quotients)
        level->skipped = 0;

    /* One bit is stored even where none is needed, which spares every kernel a case. */
    unsigned inline_bits = level->spec.inline_values ? level->spec.value_bits : 0;
    unsigned key_bits = level->spec.key_bits + inline_bits;
    level->value_mask = (uint8_t)sf_low_bits(inline_bits);
    level->stored = key_bits > level->skipped ? key_bits - level->skipped : 1;
    bool whole_words = layout == SF_LAYOUT_AVX || layout == SF_LAYOUT_PLAIN;
    level->width = whole_words ? machine_width(level->stored) : level->stored;
    level->fixed_bits = layout == SF_LAYOUT_INDEXED ? SF_SLOTS : 0;
    level->per_key = level->width + (layout == SF_LAYOUT_INDEXED);
    level->lanes = sf_lanes_of(level->width);
    level->half_span = (uint8_t)(60 / level->width * level->width);
}

struct sf_level *sf_level_new(const struct sf_table_spec *spec, unsigned depth)
{
    SF_ASSERT(depth <= SF_DEPTH_MAX);
    struct sf_level *level = sf_metered_alloc(sizeof *level);
    size_t count = (size_t)1 << depth;
    if (level == NULL ||
        !sf_region_array(&level->directory, count * sizeof *level->buckets + DIRECTORY_MARGIN)) {
        sf_metered_free(level, sizeof *level);
        return NULL;
    }
    level->depth = depth;
    level->spec = *spec;
    choose_widths(level);
    level->buckets = (struct sf_bucket *)(void *)level->directory.base;

    size_t typical = sf_level_key_bytes(level, TYPICAL_SIZE);
    size_t largest = sf_level_key_bytes(level, SF_BUCKET_MAX);
    if (spec->layout == SF_LAYOUT_SINGLE) {
        level->has_values = true;
        typical += sf_value_bytes(TYPICAL_SIZE, spec->value_bits);
        largest += sf_value_bytes(SF_BUCKET_MAX, 64);
    }
    sf_arena_init(&level->keys, &level->buckets->handle, sizeof *level->buckets, count, typical,
                  largest);
    return level;
}

static bool start_values(struct sf_level *level)
{
    struct sf_values *values = sf_metered_alloc(sizeof *values);
    size_t count = (size_t)1 << level->depth;
    if (values == NULL || !sf_region_array(&values->directory, count * sizeof *values->handles)) {
        sf_metered_free(values, sizeof *values);
        return false;
    }
    values->handles = (uint32_t *)(void *)values->directory.base;
    sf_arena_init(&values->arena, values->handles, sizeof *values->handles, count,
                  sf_value_bytes(TYPICAL_SIZE, SF_MAX(level->spec.value_bits, 4U)),
                  sf_value_bytes(SF_BUCKET_MAX, 64));
    level->values = values;
    level->has_values = true;
    return true;
}

void sf_level_free(struct sf_level *level)
{
    if (level == NULL)
        return;
    if (level->values != NULL) {
        sf_arena_free(&level->values->arena);
        sf_region_free(&level->values->directory);
        sf_metered_free(level->values, sizeof *level->values);
    }
    sf_arena_free(&level->keys);
    sf_region_free(&level->directory);
    sf_metered_free(level, sizeof *level);
}

void sf_level_expect(struct sf_level *level, uint64_t keys)
{
    level->keys.expected = keys / 8 * level->per_key;
}

size_t sf_level_bytes(const struct sf_level *level)
{
    if (level == NULL)
        return 0;
    const struct sf_values *values = level->values;
    return sizeof *level + sf_arena_bytes(&level->keys) + level->directory.size +
           (values != NULL
                ? sizeof *values + sf_arena_bytes(&values->arena) + values->directory.size
                : 0);
}

void sf_level_discard(struct sf_level *level, size_t from, size_t to)
{
    sf_region_discard(&level->directory, from * sizeof *level->buckets,
                      to * sizeof *level->buckets);
    if (level->values != NULL)
        sf_region_discard(&level->values->directory, from * sizeof *level->values->handles,
                          to * sizeof *level->values->handles);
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
    if (level->spec.layout == SF_LAYOUT_SINGLE)
        return (struct usage){keys + values, 0};
    return (struct usage){keys, value_width > 0 ? values : 0};
}

static unsigned value_width(struct sf_place place)
{
    return place.level->has_values ? sf_bucket_values(place)[0] : 0;
}

/* Uniform keys fill all buckets at much the same pace. So when one finds its bump arena full,
 * every bucket gets its headroom back, in one pass. */
static SF_NOINLINE bool renew_headroom(struct sf_place grown, struct sf_arena *arena, size_t size)
{
    struct sf_level *level = grown.level;
    uint16_t sizes[SF_BUMP_OWNERS];
    for (size_t i = 0; i < arena->owners; i++) {
        struct sf_place place = {level, level->buckets + i};
        unsigned keys = sf_bucket_size(place);
        struct usage used = usage_of(level, keys, keys > 0 ? value_width(place) : 0);
        size_t bytes = arena == &level->keys ? used.keys : used.values;
        sizes[i] = (uint16_t)SF_MIN(bytes + arena->headroom, arena->largest);
    }
    sizes[sf_bucket_index(grown)] = (uint16_t)size;
    return sf_arena_compact(arena, sizes, 0);
}

/* Makes a block hold `needed` bytes, keeping the first `used`. A bucket's first block gets no
 * headroom: it is often filled in one go, and may never grow. */
static bool grow_block(struct sf_place place, struct sf_arena *arena, uint32_t handle, size_t used,
                       size_t needed)
{
    if (needed <= sf_arena_capacity(arena, handle))
        return true;
    size_t size = sf_policy_size(place.level, arena, needed, handle != 0 ? arena->headroom : 0);
    return handle != 0 && sf_arena_is_full(arena, size)
               ? renew_headroom(place, arena, size)
               : sf_arena_resize(arena, sf_bucket_index(place), used, size);
}

static bool grow_values(struct sf_place place, size_t used, size_t needed)
{
    struct sf_level *level = place.level;
    if (needed == 0)
        return true;
    if (!level->has_values && !start_values(level))
        return false;
    /* A first block inherits the width 0 from the arena's zeros. */
    return grow_block(place, &level->values->arena, level->values->handles[sf_bucket_index(place)],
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
    SF_ASSERT(size <= SF_BUCKET_MAX);
    unsigned old_width = value_width(place);
    unsigned least = value > 0 ? SF_MAX(sf_bit_width(value), level->spec.value_bits) : 0;
    unsigned width = SF_MAX(old_width, least);
    struct usage used = usage_of(level, sf_bucket_size(place), old_width);
    struct usage needed = usage_of(level, size, width);
    if (!grow_block(place, &level->keys, place.bucket->handle, used.keys, needed.keys) ||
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
        sf_bucket_shrink(place, &level->values->arena,
                         level->values->handles[sf_bucket_index(place)], used.values);
}

bool sf_bucket_fill(struct sf_place place, const uint8_t counts[SF_GROUPS],
                    const uint8_t *quotients, const uint64_t *values)
{
    struct sf_level *level = place.level;
    unsigned size = counts[SF_GROUPS - 1];
    uint64_t any = 0;
    for (unsigned i = 0; values != NULL && i < size; i++)
        any |= values[i];
    SF_ASSERT(sf_bucket_size(place) == 0 || value_width(place) == 0);
    if (!sf_bucket_make_room(place, size, any))
        return false;

    unsigned width = value_width(place);
    memcpy(place.bucket->counts, counts, SF_GROUPS);
    memcpy(sf_bucket_keys(place), quotients, sf_level_key_bytes(level, size));
    if (width > 0 || level->spec.layout == SF_LAYOUT_SINGLE) {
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
    if (level->values != NULL)
        sf_arena_resize(&level->values->arena, index, 0, 0);
    memset(place.bucket->counts, 0, SF_GROUPS);
}
