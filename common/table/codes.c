#include "common/base/simd.h"
#include "common/table/few.h"

enum { MERGE_MIN = 4 }; /* fewer codes are quicker to insert one by one */

/* ---- From a few codes to levels ---- */

static const struct sf_engine *engine_for(unsigned layout)
{
    const struct sf_engines *engines = &sf_engines_scalar;
#ifdef __x86_64__
    if (sf_simd_level() >= SF_SIMD_AVX2)
        engines = sf_simd_level() == SF_SIMD_AVX512 ? &sf_engines_avx512 : &sf_engines_avx2;
#endif
    return layout == SF_LAYOUT_INDEXED ? &engines->indexed : &engines->scanned;
}

void sf_levels_free(struct sf_levels *levels)
{
    sf_level_free(levels->at[SF_COARSE]);
    sf_level_free(levels->at[SF_FINE]);
    sf_sieve_free(levels->sieve);
    sf_region_owner_free(levels, sizeof *levels);
}

/* Gives the table levels if it is to hold more than a few codes. Failure changes nothing. */
static bool prepare_for(struct sf_table *table, uint64_t codes)
{
    if (SF_LIKELY(table->has_levels) || codes <= SF_FEW_MAX)
        return true;
    struct sf_levels *levels = sf_region_owner_new(sizeof *levels);
    if (levels == NULL)
        return false;
    levels->engine = engine_for(table->shape.layout);
    struct sf_level *level = levels->at[SF_COARSE] = sf_level_new(&table->shape, 0);
    if (level == NULL ||
        (table->sieve_bits > 0 && (levels->sieve = sf_sieve_new(table->sieve_bits)) == NULL) ||
        !levels->engine->pack(sf_level_place(level, 0), table->few, sf_few_values(table),
                              sf_few_size(table))) {
        sf_levels_free(levels);
        return false;
    }
    sf_region_owner_free(table->few, sf_few_bytes(table));
    table->levels = levels;
    table->has_levels = true;
    if (table->overflow.count == 0)
        table->calls = &levels->engine->calls;
    return true;
}

enum sf_status sf_table_expect(struct sf_table *table, uint64_t keys)
{
    if (!prepare_for(table, keys))
        return SF_NO_MEMORY;
    return table->has_levels ? sf_resize_expect(table, keys) : SF_OK;
}

bool sf_table_tidy(struct sf_table *table)
{
    return table->has_levels &&
           (sf_resize_tidy(table) || (table->levels->sieve != NULL && sf_sieve_step(table)));
}

/* ---- Lookups and changes ---- */

static bool is_sifted(const struct sf_table *table)
{
    return sf_sieve_of(table) != NULL && sf_sieve_of(table)->filled.done;
}

void sf_codes_find(const struct sf_table *table, const uint64_t *codes, size_t n, bool *found,
                   uint64_t *values)
{
    if (is_sifted(table))
        sf_sieve_find(table, codes, n, found, values);
    else
        table->calls->find(table, codes, n, found, values);
}

void sf_codes_may_have(const struct sf_table *table, const uint64_t *codes, size_t n, bool *found)
{
    if (is_sifted(table))
        sf_sieve_ask(table->levels->sieve, codes, n, found);
    else
        table->calls->find(table, codes, n, found, NULL);
}

bool sf_codes_find_one(const struct sf_table *table, uint64_t code, uint64_t *value)
{
    return table->calls->find_one(table, code, value);
}

static enum sf_status change_anywhere(struct sf_table *table, struct sf_table_batch *batch)
{
    enum sf_status status = table->calls->change(table, batch);
    return SF_UNLIKELY(status == SF_CROWDED) ? sf_crowded_resume(table, batch) : status;
}

enum sf_status sf_codes_change(struct sf_table *table, struct sf_table_batch *batch)
{
    uint64_t before = table->count;
    batch->done = 0;
    if (batch->operation != SF_ERASE && !prepare_for(table, before + batch->n))
        return SF_NO_MEMORY;
    enum sf_status status = change_anywhere(table, batch);
    if (!table->has_levels)
        return status;
    if (table->levels->motion != SF_SETTLED || table->count < table->levels->halve_below)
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
    sf_crowded_add(table, node);
    if (sf_sieve_of(table) != NULL)
        sf_sieve_note(table->levels->sieve, &node->code, 1);
}

/* ---- Bulk loads ---- */

/* Rewrites an indexed bucket that has no values, with these ascending codes merged in. */
static enum sf_status merge_into_bucket(struct sf_table *table, struct sf_place place,
                                        const uint64_t *codes, size_t n)
{
    uint64_t old[SF_BUCKET_MAX], all[SF_BUCKET_MAX];
    unsigned size = sf_bucket_size(place);
    table->levels->engine->unpack(place, old, NULL);

    unsigned count = 0;
    size_t i = 0, j = 0;
    /* Branch-free: the side with the smaller code advances, and both do on a tie. */
    while (i < size && j < n) {
        uint64_t mine = old[i];
        uint64_t theirs = codes[j];
        all[count++] = SF_MIN(mine, theirs);
        i += mine <= theirs;
        j += theirs <= mine;
    }
    while (i < size)
        all[count++] = old[i++];
    while (j < n)
        all[count++] = codes[j++];

    if (!table->levels->engine->pack(place, all, NULL, count))
        return SF_NO_MEMORY;
    table->count += count - size;
    return SF_OK;
}

static bool overflow_has_any(const struct sf_table *table, uint64_t first, uint64_t last)
{
    const struct sf_node *node =
        table->overflow.count > 0 ? sf_overflow_from(&table->overflow, first) : NULL;
    return node != NULL && node->code <= last;
}

enum sf_status sf_codes_load(struct sf_table *table, const uint64_t *codes, const uint64_t *values,
                             size_t n)
{
    if (!prepare_for(table, table->count + n))
        return SF_NO_MEMORY;
    if (!table->has_levels)
        return change_anywhere(table,
                               &(struct sf_table_batch){SF_PUT, codes, n, .operands = values});
    if (table->levels->sieve != NULL)
        sf_sieve_note(table->levels->sieve, codes, n);
    for (size_t from = 0, to; from < n; from = to) {
        struct sf_place place = sf_place_of(table, codes[from]);
        uint64_t last = sf_bucket_last(place);
        for (to = from + 1; to < n && codes[to] <= last;)
            to++;

        struct sf_table_batch batch = {SF_PUT, codes + from, to - from,
                                       .operands = SF_FROM(values, from)};
        enum sf_status status = SF_OK;
        unsigned size = sf_bucket_size(place);
        bool fits = size + batch.n <= SF_BUCKET_MAX && !overflow_has_any(table, codes[from], last);
        if (fits && size > 0 && batch.n >= MERGE_MIN && table->shape.layout == SF_LAYOUT_INDEXED &&
            values == NULL && !place.level->has_values)
            status = merge_into_bucket(table, place, batch.codes, batch.n);
        else if (size > 0 || !fits)
            status = change_anywhere(table, &batch);
        else if (table->levels->engine->pack(place, batch.codes, batch.operands, (unsigned)batch.n))
            table->count += batch.n;
        else
            status = SF_NO_MEMORY;
        if (status != SF_OK)
            return status;
    }
    return SF_OK;
}
