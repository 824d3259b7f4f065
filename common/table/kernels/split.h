/* Splitting a coarse bucket into its two successors in the fine level. */
#ifndef SF_TABLE_KERNELS_SPLIT_H
#define SF_TABLE_KERNELS_SPLIT_H

#include "common/table/kernels/indexed.h"

/* Puts the codes below `middle` first, and counts them. Codes in order stay so. */
SF_INLINE unsigned sf_partition(uint64_t *codes, uint64_t *values, unsigned size, uint64_t middle)
{
    unsigned low = 0;
    for (unsigned high = size;;) {
        while (low < high && codes[low] < middle)
            low++;
        while (low < high && codes[high - 1] >= middle)
            high--;
        if (low == high)
            return low;
        SF_SWAP(uint64_t, codes[low], codes[high - 1]);
        if (values != NULL)
            SF_SWAP(uint64_t, values[low], values[high - 1]);
    }
}

#ifdef __BMI2__

/* An indexed bucket splits without being unpacked. Half a group becomes a whole one, each slot
 * becomes two, and the top bit of each quotient is taken off to choose between the two. */
enum { SF_HALF_SLOTS = SF_GROUP_SLOTS / 2, SF_HALF_KEYS = 32 - SF_HALF_SLOTS };

struct sf_half_group {
    uint32_t marks; /* its part of the unary string */
    unsigned size;
    size_t at; /* the bit where its quotients start */
};

/* Cuts each group after its eighth slot. False if the bucket must be unpacked instead, because a
 * unary string or a quotient does not suit the word-sized steps below. */
SF_INLINE bool sf_halve_groups(struct sf_place place, struct sf_half_group halves[2 * SF_GROUPS])
{
    const struct sf_level *level = place.level;
    if (level->width < 2 || level->width > SF_WRITER_BITS)
        return false;
    for (unsigned number = 0; number < SF_GROUPS; number++) {
        struct sf_group group = sf_indexed_group(place, number);
        if (group.size > SF_GROUP_IN_A_WORD)
            return false;
        uint64_t marks = sf_bits_get(sf_bucket_keys(place), group.at, SF_GROUP_SLOTS + group.size);
        unsigned cut = sf_bits_select(~marks, SF_HALF_SLOTS - 1) + 1;
        unsigned first = cut - SF_HALF_SLOTS;
        if (SF_MAX(first, group.size - first) > SF_HALF_KEYS)
            return false;
        *halves++ = (struct sf_half_group){(uint32_t)sf_bits_low(marks, cut), first,
                                           sf_indexed_quotient_at(level, group, 0)};
        *halves++ = (struct sf_half_group){(uint32_t)(marks >> cut), group.size - first,
                                           sf_indexed_quotient_at(level, group, first)};
    }
    return true;
}

/* Turns each slot of a unary string into two. Key i goes to the second if `tops` has bit i. */
SF_INLINE uint64_t sf_refine_marks(uint32_t marks, uint64_t tops)
{
    const uint64_t evens = 0x5555555555555555;
    /* pdep puts a 0 after every bit, and pext drops those that follow a 1: each 0 is doubled. */
    uint64_t spread = _pdep_u64(marks, evens);
    uint64_t doubled = _pext_u64(spread, ~(spread << 1));
    /* The keys that move are the last of their run. Adding their marks to themselves shifts them
     * up by one, past the first of the two zeros. */
    return doubled + _pdep_u64(tops, doubled);
}

/* Fills the bucket that eight half groups become. False if memory is short. */
SF_INLINE bool sf_refine(struct sf_place whole, const struct sf_half_group *halves,
                         const uint64_t *values, struct sf_place successor)
{
    const uint8_t *old = sf_bucket_keys(whole);
    const unsigned width = whole.level->width;
    const unsigned per_step = SF_WRITER_BITS / width;
    const uint64_t highs = whole.level->lanes.highs;

    uint8_t counts[SF_GROUPS];
    uint8_t block[SF_BLOCK_ROOM];
    struct sf_writer writer = {.next = block};
    uint64_t marks[SF_GROUPS];
    for (unsigned number = 0, total = 0; number < SF_GROUPS; number++) {
        struct sf_half_group half = halves[number];
        sf_writer_put(&writer, 0, SF_GROUP_SLOTS + half.size);
        uint64_t tops = 0;
        for (unsigned done = 0; done < half.size; done += per_step, half.at += per_step * width) {
            unsigned n = SF_MIN(half.size - done, per_step);
            uint64_t quotients =
                sf_bits_low(sf_load64(old + half.at / 8) >> half.at % 8, n * width);
            /* One pext collects the quotients' top bits, and the other packs what is left. */
            tops |= _pext_u64(quotients, highs) << done;
            sf_writer_put(&writer, _pext_u64(quotients, ~highs), n * (width - 1));
        }
        marks[number] = sf_refine_marks(half.marks, tops);
        counts[number] = (uint8_t)(total += half.size);
    }
    /* Fill in the unary strings. A key still takes `width` bits: one less, plus its mark. */
    for (unsigned number = 0, before = 0; number < SF_GROUPS; before = counts[number++])
        sf_bits_or(block, number * SF_GROUP_SLOTS + before * width, marks[number]);
    return counts[SF_GROUPS - 1] == 0 || sf_bucket_fill(successor, counts, block, values);
}

#endif
#endif
