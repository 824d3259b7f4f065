/* A probe searches an indexed level for eight codes at once. These are the portable versions, whose
 * searches overlap because none has a branch to mispredict. probe_*.h have vector versions. */
#ifndef SF_TABLE_KERNELS_PROBE_H
#define SF_TABLE_KERNELS_PROBE_H

#include "common/table/kernels/indexed.h"

enum { SF_PROBE_LANES = 8 };

/* Each code's group: sf_probe_start finds them, and sf_probe_finish searches them. Between the two,
 * sf_probe_narrow may do a part of the search. */
struct sf_probe {
    _Alignas(64) uint64_t at[SF_PROBE_LANES]; /* in bits, from the start of the arena */
    uint64_t size[SF_PROBE_LANES];
    uint64_t first[SF_PROBE_LANES], last[SF_PROBE_LANES]; /* the arena's bytes to prefetch */
#if defined(__AVX512F__)
    uint64_t run_at[SF_PROBE_LANES], run_bits[SF_PROBE_LANES];
#elif defined(__AVX2__)
    uint64_t quotient[SF_PROBE_LANES], run_at[SF_PROBE_LANES];
    uint8_t run_size[SF_PROBE_LANES];
    unsigned doubts;
#endif
};

/* Each code's spot, which is valid for as long as its bucket's counts equal `counts`. */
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

SF_INLINE void sf_spots_set(struct sf_spots *spots, size_t lane, struct sf_spot spot)
{
    spots->found[lane] = spot.found;
    spots->rank[lane] = spot.rank;
    spots->at[lane] = spot.at;
    spots->mark[lane] = spot.mark;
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
        /* Where the slot's run would end if the group's keys were spread evenly. */
        unsigned likely = (slot % SF_GROUP_SLOTS + 1) * group.size / SF_GROUP_SLOTS;
        probe->first[lane] = group.at / 8;
        probe->last[lane] = sf_indexed_quotient_at(level, group, likely) / 8 + 12;
    }
}

#define sf_probe_narrow(level, codes, probe) ((void)(level), (void)(codes), (void)(probe))

SF_INLINE void sf_probe_finish(struct sf_level *level, const uint64_t *codes,
                               const struct sf_probe *probe, bool *found)
{
    for (size_t lane = 0; lane < SF_PROBE_LANES; lane++) {
        struct sf_group group = {probe->at[lane], .size = (unsigned)probe->size[lane]};
        found[lane] = sf_indexed_group_has(level, level->keys.base, group, codes[lane]);
    }
}

/* A search is three loads, each waiting for the one before. So all lanes take one step before any
 * takes the next, and bring what that will read into the first-level cache. */
SF_INLINE void sf_probe_seek_places(const struct sf_place *places, const uint64_t *codes,
                                    struct sf_spots *restrict spots)
{
    const uint8_t *blocks[SF_PROBE_LANES];
    struct sf_group groups[SF_PROBE_LANES];
    for (size_t lane = 0; lane < SF_PROBE_LANES; lane++) {
        unsigned slot = sf_indexed_slot(places[lane].level, codes[lane]);
        spots->counts[lane] = sf_load64(places[lane].bucket->counts);
        blocks[lane] = sf_bucket_keys(places[lane]);
        groups[lane] = sf_indexed_group(places[lane], slot / SF_GROUP_SLOTS);
        __builtin_prefetch(blocks[lane] + groups[lane].at / 8);
    }

    struct sf_spot starts[SF_PROBE_LANES];
    unsigned sizes[SF_PROBE_LANES];
    for (size_t lane = 0; lane < SF_PROBE_LANES; lane++) {
        starts[lane] = sf_indexed_run_start(places[lane].level, blocks[lane], groups[lane],
                                            codes[lane], &sizes[lane]);
        __builtin_prefetch(blocks[lane] + starts[lane].at / 8 + sizeof(uint64_t));
    }

    for (size_t lane = 0; lane < SF_PROBE_LANES; lane++)
        sf_spots_set(spots, lane,
                     sf_indexed_advance(places[lane].level, blocks[lane], starts[lane], sizes[lane],
                                        codes[lane]));
}

SF_INLINE void sf_probe_seek(struct sf_level *level, const uint64_t *codes,
                             struct sf_spots *restrict spots)
{
    struct sf_place places[SF_PROBE_LANES];
    for (size_t lane = 0; lane < SF_PROBE_LANES; lane++)
        places[lane] = sf_level_place(level, codes[lane]);
    sf_probe_seek_places(places, codes, spots);
}

#endif
