/* AVX2 versions of the searches in probe.h. AVX2 cannot count bits, so each code's run is found by
 * a pdep, and then a vector compares the run's first four quotients. The few codes that this does
 * not settle take the portable way. The macros at the end substitute these for the portable ones.
 */
#ifndef SF_TABLE_KERNELS_PROBE_AVX2_H
#define SF_TABLE_KERNELS_PROBE_AVX2_H

#include "common/table/kernels/probe_wide.h"

#if defined(__AVX2__) && !defined(__AVX512F__)

enum {
    SF_LOADED_BITS = 57, /* that one load of a word gives, wherever they start */
    /* A lane is loaded by whole bytes, twice over, and so has up to 14 bits before its quotient. */
    SF_QUAD_WIDTH_MAX = 50,
};

/* How to spread four consecutive quotients over a vector's lanes. Each half of the vector is loaded
 * from the byte where its first quotient would start, if the run started on a whole byte. */
struct sf_quad {
    size_t second_half;
    sf_vector picks, shifts, mask;
};

SF_INLINE struct sf_quad sf_quad_of(const struct sf_level *level)
{
    uint64_t width = level->width;
    sf_vector starts = sf_vector_times(SF_WORD_PLACES / 64, sf_vector_of(width));
    sf_vector bytes =
        starts / 8 - (sf_vector)_mm256_unpacklo_epi64((__m256i)(starts / 8), (__m256i)(starts / 8));
    const sf_vector first_bytes = {0, 8 * SF_EACH_BYTE, 0, 8 * SF_EACH_BYTE};
    return (struct sf_quad){
        .second_half = 2 * width / 8,
        .picks = SF_INTRINSIC(shuffle_epi8, bytes, first_bytes) + 0x0706050403020100,
        .shifts = starts % 8,
        .mask = sf_vector_of(sf_bits_low(~(uint64_t)level->value_mask, level->width)),
    };
}

SF_INLINE sf_vector sf_quad_load(struct sf_quad quad, const uint8_t *base, size_t at)
{
    __m256i halves = _mm256_loadu2_m128i((const void *)(base + quad.second_half + at / 8),
                                         (const void *)(base + at / 8));
    return sf_vector_shr(SF_INTRINSIC(shuffle_epi8, halves, quad.picks), quad.shifts + at % 8) &
           quad.mask;
}

/* A bit for each lane in which a comparison holds. */
#define sf_vector_truths(comparison) ((unsigned)_mm256_movemask_pd((__m256d)(comparison)))

/* Eight codes' runs. `doubts` has a bit for each whose group is too long for one load. */
struct sf_eight_runs {
    _Alignas(32) uint64_t slot[SF_PROBE_LANES], quotient[SF_PROBE_LANES];
    uint64_t origin[SF_PROBE_LANES]; /* a run that starts n bits into its unary string has its
                                      * quotients n widths after this */
    unsigned doubts;
};

SF_INLINE void sf_runs_prepare(const struct sf_level *level, const uint64_t *codes,
                               const uint64_t *at, const uint64_t *size,
                               struct sf_eight_runs *restrict runs)
{
    runs->doubts = 0;
#pragma GCC unroll 2
    for (size_t lane = 0; lane < SF_PROBE_LANES; lane += SF_VECTOR_LANES) {
        sf_vector code = sf_vector_load(codes + lane), sizes = sf_vector_load(size + lane);
        sf_vector slot = sf_wide_slots(level, code);
        sf_vector_store(runs->slot + lane, sf_vector_shl(sf_vector_of(1), slot));
        sf_vector_store(runs->quotient + lane, code << level->skipped >> (64 - level->stored));
        sf_vector_store(runs->origin + lane, sf_vector_load(at + lane) + SF_GROUP_SLOTS + sizes -
                                                 sf_vector_times(slot, sf_vector_of(level->width)));
        runs->doubts |= sf_vector_truths(SF_INTRINSIC(
                            cmpgt_epi64, sizes, sf_vector_of(SF_LOADED_BITS - SF_GROUP_SLOTS - 1)))
                        << lane;
    }
}

/* sf_indexed_run with one load; `first` counts bits of the unary string. For a group that is too
 * long, the run is wrong, but it starts within the group. */
SF_INLINE struct sf_run sf_run_at(const uint8_t *base, size_t at, uint64_t slot_bit)
{
    uint64_t ends = ~(sf_load64(base + at / 8) >> at % 8);
    unsigned start = (unsigned)_tzcnt_u64(_pdep_u64(slot_bit, ends << 1 | 1));
    return (struct sf_run){start, (unsigned)_tzcnt_u64(ends >> start % 64)};
}

SF_INLINE void sf_quad_narrow(const struct sf_level *level, const uint64_t *codes,
                              struct sf_probe *restrict probe)
{
    enum { QUAD_BYTES = 20 }; /* at the usual widths */
    struct sf_eight_runs runs;
    sf_runs_prepare(level, codes, probe->at, probe->size, &runs);
    memcpy(probe->quotient, runs.quotient, sizeof runs.quotient);
    probe->doubts = runs.doubts;
#pragma GCC unroll 8
    for (size_t lane = 0; lane < SF_PROBE_LANES; lane++) {
        struct sf_run run = sf_run_at(level->keys.base, probe->at[lane], runs.slot[lane]);
        probe->run_at[lane] = runs.origin[lane] + run.first * level->width;
        probe->run_size[lane] = (uint8_t)run.size;
        __builtin_prefetch(level->keys.base + probe->run_at[lane] / 8 + QUAD_BYTES);
    }
}

SF_INLINE void sf_quad_finish(struct sf_level *level, const uint64_t *codes,
                              const struct sf_probe *probe, bool *restrict found)
{
    if (SF_UNLIKELY(level->width > SF_QUAD_WIDTH_MAX)) {
        sf_probe_finish(level, codes, probe, found);
        return;
    }
    struct sf_quad quad = sf_quad_of(level);
    uint64_t equal = 0; /* from here on, each code has a byte */
#pragma GCC unroll 8
    for (size_t lane = 0; lane < SF_PROBE_LANES; lane++) {
        sf_vector quotients = sf_quad_load(quad, level->keys.base, probe->run_at[lane]);
        equal |= (uint64_t)sf_vector_truths(quotients == probe->quotient[lane]) << 8 * lane;
    }
    const __m128i four = _mm_set1_epi8(SF_VECTOR_LANES), low_bits = _mm_set_epi64x(0, 0x0f07030100);
    __m128i sizes = _mm_loadu_si64(probe->run_size);
    __m128i in_run = _mm_shuffle_epi8(low_bits, _mm_min_epu8(sizes, four));
    __m128i absent = _mm_cmpeq_epi8(in_run & _mm_loadu_si64(&equal), _mm_setzero_si128());
    _mm_storeu_si64(found, ~absent & _mm_set1_epi8(true));

    unsigned doubts =
        probe->doubts | (unsigned)_mm_movemask_epi8(absent & _mm_cmpgt_epi8(sizes, four));
    for (; SF_UNLIKELY(doubts != 0); doubts &= doubts - 1) {
        unsigned lane = sf_lowest_bit(doubts);
        struct sf_group group = {probe->at[lane], .size = (unsigned)probe->size[lane]};
        found[lane] = sf_indexed_group_has(level, level->keys.base, group, codes[lane]);
    }
}

SF_INLINE void sf_quad_seek(struct sf_level *level, const uint64_t *codes,
                            struct sf_spots *restrict spots)
{
    if (SF_UNLIKELY(level->width > SF_QUAD_WIDTH_MAX)) {
        sf_probe_seek(level, codes, spots);
        return;
    }
    _Alignas(32) uint64_t at[SF_PROBE_LANES], size[SF_PROBE_LANES], block[SF_PROBE_LANES];
#pragma GCC unroll 2
    for (size_t lane = 0; lane < SF_PROBE_LANES; lane += SF_VECTOR_LANES) {
        sf_vector code = sf_vector_load(codes + lane);
        struct sf_groups groups = sf_wide_groups(level, code);
        sf_vector_store(at + lane, groups.at);
        sf_vector_store(size + lane, groups.size);
        sf_vector_store(block + lane, groups.block);
        sf_vector_store(spots->counts + lane, groups.counts);
        sf_vector_store(spots->rank + lane, groups.before - sf_wide_slots(level, code));
    }
    struct sf_eight_runs runs;
    sf_runs_prepare(level, codes, at, size, &runs);
    struct sf_quad quad = sf_quad_of(level);
#pragma GCC unroll 8
    for (size_t lane = 0; lane < SF_PROBE_LANES; lane++) {
        struct sf_run run = sf_run_at(level->keys.base, at[lane], runs.slot[lane]);
        uint64_t run_at = runs.origin[lane] + run.first * level->width;
        sf_vector quotients = sf_quad_load(quad, level->keys.base, run_at);
        sf_vector wanted = sf_vector_of(runs.quotient[lane]);
        unsigned below = (unsigned)__builtin_popcount(
            _bzhi_u32(sf_vector_truths(SF_INTRINSIC(cmpgt_epi64, wanted, quotients)), run.size));
        spots->found[lane] = _bzhi_u32(sf_vector_truths(quotients == wanted), run.size) != 0;
        spots->rank[lane] += run.first + below;
        spots->at[lane] = run_at + below * level->width - block[lane];
        spots->mark[lane] = at[lane] + run.first + below - block[lane];
        runs.doubts |= below / SF_VECTOR_LANES << lane;
    }
    for (; SF_UNLIKELY(runs.doubts != 0); runs.doubts &= runs.doubts - 1) {
        unsigned lane = sf_lowest_bit(runs.doubts);
        sf_spots_set(spots, lane, sf_indexed_seek(sf_level_place(level, codes[lane]), codes[lane]));
    }
}

#undef sf_probe_narrow
#define sf_probe_narrow sf_quad_narrow
#define sf_probe_finish sf_quad_finish
#define sf_probe_seek sf_quad_seek

#endif
#endif
