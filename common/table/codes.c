/* The table's interface on codes: it picks the array or the levels, and keeps a resize and the
 * sieve in step with the changes. */
#include "common/base/simd.h"
#include "common/table/internal.h"

enum { TIDY_STEPS = 64 };

/* ---- The array or the levels ---- */

static const struct sf_kernels *best_kernels(void)
{
#ifdef __x86_64__
    if (sf_simd_level() >= SF_SIMD_AVX2)
        return sf_simd_level() == SF_SIMD_AVX512 ? &sf_kernels_avx512 : &sf_kernels_avx2;
#endif
    return &sf_kernels_scalar;
}

static void free_levels(struct sf_levels *levels)
{
    sf_level_free(levels->at[SF_COARSE]);
    sf_level_free(levels->at[SF_FINE]);
    if (levels->sieve != NULL)
        sf_region_free(&levels->sieve->words);
    sf_metered_free(levels->sieve, sizeof *levels->sieve);
    sf_metered_free(levels, sizeof *levels);
}

void sf_table_free(struct sf_table *table)
{
    if (table == NULL)
        return;
    while (table->overflow != NULL)
        sf_overflow_remove(table, table->overflow->code);
    if (table->has_levels)
        free_levels(table->levels);
    else
        sf_metered_free(table->small, sf_small_bytes(table));
    sf_metered_free(table, sizeof *table);
}

size_t sf_table_bytes(const struct sf_table *table)
{
    if (table == NULL)
        return 0;
    size_t bytes = sizeof *table + table->overflow_count * sizeof(struct sf_node);
    if (!table->has_levels)
        return bytes + sf_small_bytes(table);
    const struct sf_levels *levels = table->levels;
    return bytes + sizeof *levels + sf_level_bytes(levels->at[SF_COARSE]) +
           sf_level_bytes(levels->at[SF_FINE]) +
           (levels->sieve != NULL ? sizeof *levels->sieve + levels->sieve->words.size : 0);
}

bool sf_levels_prepare(struct sf_table *table, uint64_t codes)
{
    if (SF_LIKELY(table->has_levels) || codes <= SF_SMALL_MAX)
        return true;
    struct sf_levels *levels = sf_metered_alloc(sizeof *levels);
    if (levels == NULL)
        return false;
    levels->kernels = best_kernels();
    struct sf_level *level = levels->at[SF_COARSE] = sf_level_new(&table->spec, 0);
    if (level == NULL ||
        (table->sieve_bits > 0 &&
         (levels->sieve = sf_metered_alloc(sizeof *levels->sieve)) == NULL) ||
        !levels->kernels->pack(sf_level_place(level, 0), table->small, sf_small_values(table),
                               sf_small_size(table))) {
        free_levels(levels);
        return false;
    }
    sf_metered_free(table->small, sf_small_bytes(table));
    table->levels = levels;
    table->has_levels = true;
    if (table->overflow == NULL)
        table->calls = sf_own_calls(table);
    return true;
}

enum sf_status sf_table_expect(struct sf_table *table, uint64_t keys)
{
    if (!sf_levels_prepare(table, keys))
        return SF_NO_MEMORY;
    return table->has_levels ? sf_resize_expect(table, keys) : SF_OK;
}

bool sf_table_tidy(struct sf_table *table)
{
    if (!table->has_levels)
        return false;
    for (unsigned i = 0; i < TIDY_STEPS; i++)
        if (!sf_resize_step(table))
            return table->levels->sieve != NULL && sf_sieve_step(table);
    return true;
}

/* ---- Lookups and changes; sieve.c has the lookups of many codes ---- */

bool sf_codes_find_one(const struct sf_table *table, uint64_t code, uint64_t *value)
{
    return table->calls->find_one(table, code, value);
}

enum sf_status sf_change_anywhere(struct sf_table *table, struct sf_table_batch *batch)
{
    enum sf_status status = table->calls->change(table, batch);
    return SF_UNLIKELY(status == SF_CROWDED) ? sf_overflow_change(table, batch) : status;
}

enum sf_status sf_codes_change(struct sf_table *table, struct sf_table_batch *batch)
{
    uint64_t before = table->count;
    batch->done = 0;
    if (batch->operation != SF_ERASE && !sf_levels_prepare(table, before + batch->n))
        return SF_NO_MEMORY;
    enum sf_status status = sf_change_anywhere(table, batch);
    SF_ASSERT(status != SF_CROWDED && (status != SF_OK || batch->done == batch->n));
    if (!table->has_levels)
        return status;
    if (table->levels->phase != SF_SETTLED || table->count < table->levels->halve_below)
        sf_resize_keep_pace(table, batch->done);
    if (table->levels->sieve != NULL) {
        sf_sieve_note(table->levels->sieve, batch->codes, table->count > before ? batch->done : 0);
        sf_sieve_keep_pace(table, SF_MAX(table->count, before) - SF_MIN(table->count, before));
    }
    return status;
}

void sf_codes_put_node(struct sf_table *table, struct sf_node *node)
{
    sf_codes_change(table, &(struct sf_table_batch){SF_ERASE, &node->code, .n = 1});
    sf_overflow_add(table, node);
    if (sf_sieve_of(table) != NULL)
        sf_sieve_note(table->levels->sieve, &node->code, 1);
}
