/* The indexed layout. The 7 bits after a code's bucket pick one of 128 slots, in 8 groups of 16.
 * A block is its groups in turn, and a group is
 *
 *     a unary string, with a 1 (a mark) for each key and a 0 closing each slot;
 *     the quotients of those keys, in order.
 *
 * The bucket's running counts give a group's place, so a lookup reads one or two cache lines. */
#ifndef SF_TABLE_KERNELS_INDEXED_H
#define SF_TABLE_KERNELS_INDEXED_H

#include "common/table/kernels/gap.h"
#include "common/table/level.h"

/* With more keys than this, a group's unary string is too long for one word. */
enum { SF_GROUP_IN_A_WORD = 63 - SF_GROUP_SLOTS };

struct sf_group {
    size_t at;       /* its first bit */
    unsigned before; /* the keys of earlier groups */
    unsigned size;
};

/* The keys of one slot. */
struct sf_run {
    unsigned first; /* counted from the start of the group */
    unsigned size;
};

SF_INLINE unsigned sf_indexed_slot(const struct sf_level *level, uint64_t code)
{
    return (unsigned)(code >> (64 - level->skipped)) % SF_SLOTS;
}

SF_INLINE struct sf_group sf_indexed_group(struct sf_place place, unsigned number)
{
    uint64_t counts = sf_load64(place.bucket->counts);
    /* counts[number - 1], or the 0 that is shifted in for the first group. */
    unsigned before = (uint8_t)(counts << 8 >> 8 * number);
    return (struct sf_group){
        .at = number * SF_GROUP_SLOTS + before * place.level->per_key,
        .before = before,
        .size = place.bucket->counts[number] - before,
    };
}

/* sf_indexed_run a bit at a time, for a unary string that is longer than a word. */
static __attribute__((noinline, cold, unused)) struct sf_run
sf_indexed_walk(const uint8_t *block, size_t at, unsigned slot)
{
    struct sf_run run = {0};
    for (;; at++) {
        if (block[at / 8] >> at % 8 & 1)
            run.size++;
        else if (slot-- > 0)
            run = (struct sf_run){.first = run.first + run.size};
        else
            return run;
    }
}

/* `slot` is counted within the group. */
SF_INLINE struct sf_run sf_indexed_run(const uint8_t *block, struct sf_group group, unsigned slot)
{
    if (SF_UNLIKELY(group.size > SF_GROUP_IN_A_WORD))
        return sf_indexed_walk(block, group.at, slot);
    /* `ends` has a 1 where a slot closes, so ends << 1 | 1 has one where each starts. Of the bits
     * before a slot's start, `slot` are the ends of earlier slots, and the rest are keys. */
    uint64_t ends = ~sf_bits_window(block, group.at);
    unsigned start = sf_bits_select(ends << 1 | 1, slot);
    return (struct sf_run){start - slot, sf_lowest_bit(ends >> start)};
}

SF_INLINE size_t sf_indexed_quotient_at(const struct sf_level *level, struct sf_group group,
                                        unsigned rank)
{
    return group.at + SF_GROUP_SLOTS + group.size + rank * level->width;
}

/* sf_indexed_compare for the quotients in the first `length` bits of a word. */
SF_INLINE unsigned sf_indexed_compare_word(const struct sf_level *level, uint64_t word,
                                           uint64_t wanted, unsigned length, bool less)
{
    struct sf_lanes lanes = level->lanes;
    word = SF_WITHOUT_VALUES(level, word);
    if (less)
        return (unsigned)__builtin_popcountll(
            sf_bits_low(SF_LANES_LESS(lanes, word, wanted), length));
    return sf_bits_low(SF_LANES_EQUAL(lanes, word, wanted), length) != 0;
}

/* With `less`, counts the quotients of a run that are below `quotient`; without, is nonzero if one
 * equals it. Runs seldom exceed three, so reading at least three keeps the branches predictable. */
SF_INLINE unsigned sf_indexed_compare(const struct sf_level *level, const uint8_t *block, size_t at,
                                      unsigned size, uint64_t quotient, bool less)
{
    struct sf_lanes lanes = level->lanes;
    uint64_t wanted = quotient * lanes.lows; /* a copy in each field */
    unsigned length = size * level->width;
    unsigned reach = SF_MAX(length, 3 * level->width);
    if (SF_LIKELY(reach <= lanes.span))
        return sf_indexed_compare_word(level, sf_bits_window(block, at), wanted, length, less);

    unsigned hits = 0;
    for (unsigned done = 0; done < reach; done += lanes.span)
        hits += sf_indexed_compare_word(level, sf_bits_window(block, at + done), wanted,
                                        SF_MIN(length - SF_MIN(done, length), 64), less);
    return hits;
}

/* The same test for quotients too wide to share a word, and narrow enough for one load each. */
SF_INLINE bool sf_indexed_has_wide(const struct sf_level *level, const uint8_t *block, size_t at,
                                   unsigned size, uint64_t quotient)
{
    bool found = false;
#pragma GCC unroll 3
    for (unsigned i = 0; i < 3; i++, at += level->width)
        found |= (sf_bits_low(SF_WITHOUT_VALUES(level, sf_load64(block + at / 8) >> at % 8),
                              level->width) == quotient) &
                 (i < size);
    return found | (SF_UNLIKELY(size > 3) &&
                    sf_indexed_compare(level, block, at, size - 3, quotient, false) > 0);
}

/* `block` may be any base that `group.at` is counted from, such as the arena's. */
SF_INLINE bool sf_indexed_group_has(const struct sf_level *level, const uint8_t *block,
                                    struct sf_group group, uint64_t code)
{
    struct sf_run run = sf_indexed_run(block, group, sf_indexed_slot(level, code) % SF_GROUP_SLOTS);
    size_t at = sf_indexed_quotient_at(level, group, run.first);
    uint64_t quotient = sf_level_quotient(level, code);
    if (level->width > 32 && level->width <= 57)
        return sf_indexed_has_wide(level, block, at, run.size, quotient);
    return sf_indexed_compare(level, block, at, run.size, quotient, false) > 0;
}

SF_INLINE bool sf_indexed_has(struct sf_place place, uint64_t code)
{
    unsigned number = sf_indexed_slot(place.level, code) / SF_GROUP_SLOTS;
    return sf_indexed_group_has(place.level, sf_bucket_keys(place), sf_indexed_group(place, number),
                                code);
}

/* Returns the spot where the code's run starts, and sets *size to the run's keys. */
SF_INLINE struct sf_spot sf_indexed_run_start(const struct sf_level *level, const uint8_t *block,
                                              struct sf_group group, uint64_t code, unsigned *size)
{
    unsigned slot = sf_indexed_slot(level, code) % SF_GROUP_SLOTS;
    struct sf_run run = sf_indexed_run(block, group, slot);
    *size = run.size;
    return (struct sf_spot){
        .rank = group.before + run.first,
        .at = sf_indexed_quotient_at(level, group, run.first),
        .mark = group.at + slot + run.first,
    };
}

/* Moves from the start of the code's run to the code's own spot. */
SF_INLINE struct sf_spot sf_indexed_advance(const struct sf_level *level, const uint8_t *block,
                                            struct sf_spot start, unsigned size, uint64_t code)
{
    uint64_t quotient = sf_level_quotient(level, code);
    unsigned below = sf_indexed_compare(level, block, start.at, size, quotient, true);
    size_t at = start.at + below * level->width;
    bool same = SF_WITHOUT_VALUES(level, sf_bits_get(block, at, level->width)) == quotient;
    return (struct sf_spot){same & (below < size), start.rank + below, at, start.mark + below};
}

SF_INLINE struct sf_spot sf_indexed_seek(struct sf_place place, uint64_t code)
{
    const uint8_t *block = sf_bucket_keys(place);
    unsigned number = sf_indexed_slot(place.level, code) / SF_GROUP_SLOTS;
    unsigned size;
    struct sf_spot start =
        sf_indexed_run_start(place.level, block, sf_indexed_group(place, number), code, &size);
    return sf_indexed_advance(place.level, block, start, size, code);
}

/* A 1 in the byte of the code's group and of each later one: one add updates all the counts. */
SF_INLINE uint64_t sf_indexed_count_step(const struct sf_level *level, uint64_t code)
{
    return SF_EACH_BYTE << sf_indexed_slot(level, code) / SF_GROUP_SLOTS * 8;
}

SF_INLINE void sf_indexed_insert(struct sf_place place, struct sf_spot spot, uint64_t code,
                                 uint64_t inline_value)
{
    const struct sf_level *level = place.level;
    uint8_t *block = sf_bucket_keys(place);
    size_t end = sf_level_key_bits(level, sf_bucket_size(place));
    sf_gap_open(block, (struct sf_gap){spot.at, end, level->width, true, spot.mark},
                sf_level_quotient(level, code) | inline_value);
    uint8_t *counts = place.bucket->counts;
    sf_store64(counts, sf_load64(counts) + sf_indexed_count_step(level, code));
}

SF_INLINE void sf_indexed_erase(struct sf_place place, struct sf_spot spot, uint64_t code)
{
    const struct sf_level *level = place.level;
    uint8_t *block = sf_bucket_keys(place);
    size_t end = sf_level_key_bits(level, sf_bucket_size(place));
    sf_gap_close(block, (struct sf_gap){spot.at, end, level->width, true, spot.mark});
    uint8_t *counts = place.bucket->counts;
    sf_store64(counts, sf_load64(counts) - sf_indexed_count_step(level, code));
}

SF_INLINE void sf_indexed_unpack(struct sf_place place, uint64_t *restrict codes)
{
    const uint8_t *block = sf_bucket_keys(place);
    const unsigned width = place.level->width, skipped = place.level->skipped;
    for (unsigned number = 0; number < SF_GROUPS; number++) {
        struct sf_group group = sf_indexed_group(place, number);
        uint64_t slot = sf_bucket_index(place) * SF_SLOTS + number * SF_GROUP_SLOTS;
        size_t at = sf_indexed_quotient_at(place.level, group, 0);
        unsigned length = SF_GROUP_SLOTS + group.size;
        for (unsigned done = 0; done < length; done += 64, slot += 64) {
            uint64_t marks = sf_bits_get(block, group.at + done, SF_MIN(length - done, 64));
            /* A key's slot is its mark's position, less the marks before it: hence slot--. */
            for (; marks != 0; marks &= marks - 1, slot--, at += width)
                *codes++ = ((slot + sf_lowest_bit(marks)) << width | sf_bits_get(block, at, width))
                           << (64 - skipped - width);
        }
    }
}

/* `codes` are in order, and `counts` and `block` are zeros. */
SF_INLINE void sf_indexed_pack(const struct sf_level *shared, const uint64_t *codes, unsigned size,
                               uint8_t *restrict counts, uint8_t *restrict block)
{
    const struct sf_level level = *shared; /* a copy that no store can alias stays in registers */
    for (unsigned i = 0; i < size; i++)
        counts[sf_indexed_slot(&level, codes[i]) / SF_GROUP_SLOTS] = (uint8_t)(i + 1);

    /* The quotients go in one pass, with zeros in place of the unary strings. */
    struct sf_writer writer = {.next = block};
    uint64_t marks[SF_GROUPS];
    for (unsigned number = 0, before = 0; number < SF_GROUPS; before = counts[number++]) {
        counts[number] = (uint8_t)SF_MAX(counts[number], before);
        unsigned keys = counts[number] - before;
        for (unsigned left = SF_GROUP_SLOTS + keys; left > 0; left -= SF_MIN(left, SF_WRITER_BITS))
            sf_writer_put(&writer, 0, SF_MIN(left, SF_WRITER_BITS));
        uint64_t own = 0;
        for (unsigned i = 0; i < keys; i++) {
            uint64_t code = codes[before + i];
            own |= UINT64_C(1) << (sf_indexed_slot(&level, code) % SF_GROUP_SLOTS + i) % 64;
            sf_writer_put_long(&writer, sf_level_quotient(&level, code), level.width);
        }
        marks[number] = own;
    }

    for (unsigned number = 0, before = 0; number < SF_GROUPS; before = counts[number++]) {
        if (SF_LIKELY(counts[number] - before <= SF_GROUP_IN_A_WORD))
            sf_bits_or(block, number * SF_GROUP_SLOTS + before * level.per_key, marks[number]);
        else
            for (unsigned i = before; i < counts[number]; i++)
                sf_bits_or(block, before * level.width + sf_indexed_slot(&level, codes[i]) + i, 1);
    }
}

#endif
