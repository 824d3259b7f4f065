/* Searching an indexed level for eight codes at a time. These are the portable forms, whose eight
 * searches overlap because none has a branch to mispredict; probe_avx512.h has their twins. */
#ifndef SF_TABLE_PROBE_H
#define SF_TABLE_PROBE_H

#include "common/table/indexed.h"

enum { SF_PROBE_LANES = 8 };

/* The groups of the codes. */
struct sf_probe {
    _Alignas(64) uint64_t at[SF_PROBE_LANES]; /* in bits, from the start of the arena */
    uint64_t size[SF_PROBE_LANES];
    uint64_t first[SF_PROBE_LANES],
        last[SF_PROBE_LANES]; /* bytes that the search will likely read */
};

/* The spots of the codes. Each is right for as long as its bucket has the same counts. */
struct sf_spots {
    _Alignas(64) uint64_t counts[SF_PROBE_LANES];
    uint64_t rank[SF_PROBE_LANES], at[SF_PROBE_LANES], mark[SF_PROBE_LANES];
    bool found[SF_PROBE_LANES];
};

SF_INLINE struct sf_spot sf_spots_get(const struct sf_spots *spots, size_t lane)
{
    return (struct sf_spot){spots->found[lane], (unsigned)spots->rank[lane], spots->at[lane],
                            spots->mark[lane]};
}

SF_INLINE void sf_probe_start(struct sf_level *level, const uint64_t *codes, struct sf_probe *probe)
{
    for (size_t lane = 0; lane < SF_PROBE_LANES; lane++) {
        struct sf_place place = sf_level_place(level, codes[lane]);
        unsigned slot = sf_indexed_slot(level, codes[lane]);
        struct sf_group group = sf_indexed_group(place, slot / SF_GROUP_SLOTS);
        group.at += (size_t)place.bucket->handle << level->keys.unit_shift << 3;
        probe->at[lane] = group.at;
        probe->size[lane] = group.size;
        unsigned likely = (slot % SF_GROUP_SLOTS + 1) * group.size / SF_GROUP_SLOTS;
        probe->first[lane] = group.at / 8;
        probe->last[lane] = sf_indexed_quotient_at(level, group, likely) / 8 + 12;
    }
}

SF_INLINE void sf_probe_finish(struct sf_level *level, const uint64_t *codes,
                               const struct sf_probe *probe, bool *found)
{
    for (size_t lane = 0; lane < SF_PROBE_LANES; lane++) {
        struct sf_group group = {probe->at[lane], .size = (unsigned)probe->size[lane]};
        found[lane] = sf_indexed_group_has(level, level->keys.base, group, codes[lane]);
    }
}

SF_INLINE void sf_probe_seek(struct sf_level *level, const uint64_t *codes,
                             struct sf_spots *restrict spots)
{
    for (size_t lane = 0; lane < SF_PROBE_LANES; lane++) {
        struct sf_place place = sf_level_place(level, codes[lane]);
        struct sf_spot spot = sf_indexed_seek(place, codes[lane]);
        spots->counts[lane] = sf_load64(place.bucket->counts);
        spots->found[lane] = spot.found;
        spots->rank[lane] = spot.rank;
        spots->at[lane] = spot.at;
        spots->mark[lane] = spot.mark;
    }
}

#endif
