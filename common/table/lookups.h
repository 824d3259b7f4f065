/* An engine's lookups. */
#ifndef SF_TABLE_LOOKUPS_H
#define SF_TABLE_LOOKUPS_H

#include "common/table/fetch.h"
#include "common/table/probe_avx512.h"
#include "common/table/scanned.h"

SF_INLINE struct sf_spot sf_seek(bool indexed, struct sf_place place, uint64_t code)
{
    return indexed ? sf_indexed_seek(place, code) : sf_scanned_seek(place, code);
}

SF_INLINE bool sf_find_one(bool indexed, const struct sf_table *table, uint64_t code,
                           uint64_t *value)
{
    if (indexed && value == NULL && table->motion == SF_SETTLED)
        return sf_indexed_has(sf_place_in(table, SF_COARSE, code), code);
    struct sf_place place = sf_place_of(table, code);
    struct sf_spot spot = sf_seek(indexed, place, code);
    if (value != NULL)
        *value = spot.found ? sf_bucket_value(place, spot.rank) : 0;
    return spot.found;
}

/* The lookup that matters most, in steps of eight codes that each fetch only the lines they read.
 * The last step overlaps the one before it, to be a whole one. */
SF_INLINE void sf_find_in_level(const struct sf_level *shared, const uint64_t *codes, size_t n,
                                bool *found)
{
    enum { AHEAD = 4 };
    struct sf_level level = *shared; /* a copy that no store can alias stays in registers */
    struct sf_probe probes[AHEAD];
    size_t steps = (n + SF_PROBE_LANES - 1) / SF_PROBE_LANES;
    size_t last = n - SF_PROBE_LANES;
    for (size_t step = 0; step < steps + 2 * AHEAD; step++) {
        if (step < steps) {
            const uint64_t *next = codes + SF_MIN(step * SF_PROBE_LANES, last);
#pragma GCC unroll 8
            for (size_t lane = 0; lane < SF_PROBE_LANES; lane++)
                __builtin_prefetch(sf_level_place(&level, next[lane]).bucket);
        }
        struct sf_probe *probe = &probes[step % AHEAD];
        size_t started = step - AHEAD;
        size_t finished = started - AHEAD;
        if (finished < steps) {
            size_t i = SF_MIN(finished * SF_PROBE_LANES, last);
            sf_probe_finish(&level, codes + i, probe, found + i);
        }
        if (started < steps)
            sf_probe_start(&level, codes + SF_MIN(started * SF_PROBE_LANES, last), probe);
    }
}

SF_INLINE void sf_find(bool indexed, const struct sf_table *table, const uint64_t *codes, size_t n,
                       bool *found, uint64_t *values)
{
    if (indexed && values == NULL && table->motion == SF_SETTLED && n >= SF_PROBE_LANES) {
        sf_find_in_level(&table->levels[SF_COARSE], codes, n, found);
        return;
    }
    const struct sf_mode mode = {indexed, .valued = values != NULL};
    if (n > 1)
        sf_fetch_first(mode, table, codes, n);
    for (size_t i = 0; i < n; i++) {
        sf_fetch_next(mode, table, codes, n, i);
        found[i] = sf_find_one(indexed, table, codes[i], values != NULL ? &values[i] : NULL);
    }
}

#endif
