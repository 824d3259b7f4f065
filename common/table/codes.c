#include "common/table/parts.h"

#include <stdlib.h>

enum { BLEND_LEAST = 4 }; /* fewer codes are quicker to insert than to blend in */

void sf_codes_find(const struct sf_table *table, const uint64_t *codes, size_t n, bool *found,
                   uint64_t *values)
{
    table->engine->find(table, codes, n, found, values);
}

bool sf_codes_find_one(const struct sf_table *table, uint64_t code, uint64_t *value)
{
    return table->engine->find_one(table, code, value);
}

enum sf_status sf_codes_change(struct sf_table *table, struct sf_batch *batch)
{
    enum sf_status status = table->engine->change(table, batch);
    if (table->motion != SF_SETTLED || table->count < table->halve_below)
        sf_resize_keep_pace(table, batch->done);
    return status;
}

/* Writes a bucket of an indexed set anew, with ascending codes among its own. */
static enum sf_status blend(struct sf_table *table, struct sf_place place, const uint64_t *codes,
                            size_t n)
{
    uint64_t old[SF_BUCKET_MAX];
    uint64_t all[SF_BUCKET_MAX];
    unsigned size = sf_bucket_size(place);
    table->engine->unpack(place, old, NULL);

    unsigned count = 0;
    size_t i = 0;
    size_t j = 0;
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

enum sf_status sf_codes_load(struct sf_table *table, const uint64_t *codes, const uint64_t *values,
                             size_t n)
{
    for (size_t from = 0, to; from < n; from = to) {
        struct sf_place place = sf_place_of(table, codes[from]);
        uint64_t last = sf_level_start(place.level, sf_bucket_index(place) + 1) - 1;
        for (to = from + 1; to < n && codes[to] <= last;)
            to++;

        struct sf_batch batch = {
            .operation = SF_PUT,
            .codes = codes + from,
            .operands = values != NULL ? values + from : NULL,
            .n = to - from,
        };
        enum sf_status status = SF_OK;
        unsigned size = sf_bucket_size(place);
        if (size > 0 && batch.n >= BLEND_LEAST && size + batch.n <= SF_BUCKET_MAX &&
            table->shape.layout == SF_LAYOUT_INDEXED && values == NULL && !place.level->has_values)
            status = blend(table, place, batch.codes, batch.n);
        else if (size > 0 || batch.n > SF_BUCKET_MAX)
            status = table->engine->change(table, &batch);
        else if (table->engine->pack(place, batch.codes, batch.operands, (unsigned)batch.n))
            table->count += batch.n;
        else
            status = SF_NO_MEMORY;
        if (status != SF_OK)
            return status;
    }
    return SF_OK;
}

struct entry {
    uint64_t code, value;
};

static int by_code(const void *a, const void *b)
{
    uint64_t left = ((const struct entry *)a)->code;
    uint64_t right = ((const struct entry *)b)->code;
    return (left > right) - (left < right);
}

static void unpack_in_order(const struct sf_table *table, struct sf_place place, uint64_t *codes,
                            uint64_t *values)
{
    table->engine->unpack(place, codes, values);
    if (table->shape.layout == SF_LAYOUT_INDEXED)
        return;

    struct entry entries[SF_BUCKET_MAX];
    unsigned size = sf_bucket_size(place);
    for (unsigned i = 0; i < size; i++)
        entries[i] = (struct entry){codes[i], values != NULL ? values[i] : 0};
    qsort(entries, size, sizeof *entries, by_code);
    for (unsigned i = 0; i < size; i++) {
        codes[i] = entries[i].code;
        if (values != NULL)
            values[i] = entries[i].value;
    }
}

size_t sf_codes_scan(const struct sf_table *table, struct sf_cursor *cursor, uint64_t *codes,
                     uint64_t *values, size_t max)
{
    size_t given = 0;
    while (!cursor->done && given < max) {
        struct sf_place place = sf_place_of(table, cursor->next);
        uint64_t its_codes[SF_BUCKET_MAX];
        uint64_t its_values[SF_BUCKET_MAX];
        size_t size = sf_bucket_size(place);
        if (size > 0)
            unpack_in_order(table, place, its_codes, values != NULL ? its_values : NULL);

        size_t first = 0;
        while (first < size && its_codes[first] < cursor->next)
            first++;
        size_t n = SF_MIN(size - first, max - given);
        memcpy(codes + given, its_codes + first, n * sizeof *codes);
        if (values != NULL)
            memcpy(values + given, its_values + first, n * sizeof *values);
        given += n;

        if (first + n < size) {
            cursor->next = its_codes[first + n];
        } else {
            cursor->next = sf_level_start(place.level, sf_bucket_index(place) + 1);
            cursor->done = cursor->next == 0;
        }
    }
    return given;
}
