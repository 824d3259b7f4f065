#include "common/table/internal.h"

enum { MERGE_MIN = 4 }; /* fewer codes are quicker to insert one by one */

void sf_codes_find(const struct sf_table *table, const uint64_t *codes, size_t n, bool *found,
                   uint64_t *values)
{
    if (table->sieve != NULL && table->sieve->filled.done)
        sf_sieve_find(table, codes, n, found, values);
    else
        table->calls->find(table, codes, n, found, values);
}

void sf_codes_may_have(const struct sf_table *table, const uint64_t *codes, size_t n, bool *found)
{
    if (table->sieve != NULL && table->sieve->filled.done)
        sf_sieve_ask(table->sieve, codes, n, found);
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
    enum sf_status status = change_anywhere(table, batch);
    if (table->motion != SF_SETTLED || table->count < table->halve_below)
        sf_resize_keep_pace(table, batch->done);
    if (table->sieve != NULL) {
        sf_sieve_note(table->sieve, batch->codes, table->count > before ? batch->done : 0);
        sf_sieve_keep_pace(table, SF_MAX(table->count, before) - SF_MIN(table->count, before));
    }
    return status;
}

void sf_codes_put_node(struct sf_table *table, struct sf_node *node)
{
    sf_codes_change(table, &(struct sf_table_batch){SF_ERASE, &node->code, .n = 1});
    sf_crowded_add(table, node);
    if (table->sieve != NULL)
        sf_sieve_note(table->sieve, &node->code, 1);
}

/* Rewrites an indexed bucket that has no values, with these ascending codes merged in. */
static enum sf_status merge_into_bucket(struct sf_table *table, struct sf_place place,
                                        const uint64_t *codes, size_t n)
{
    uint64_t old[SF_BUCKET_MAX], all[SF_BUCKET_MAX];
    unsigned size = sf_bucket_size(place);
    table->engine->unpack(place, old, NULL);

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

    if (!table->engine->pack(place, all, NULL, count))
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
    if (table->sieve != NULL)
        sf_sieve_note(table->sieve, codes, n);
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
        else if (table->engine->pack(place, batch.codes, batch.operands, (unsigned)batch.n))
            table->count += batch.n;
        else
            status = SF_NO_MEMORY;
        if (status != SF_OK)
            return status;
    }
    return SF_OK;
}
