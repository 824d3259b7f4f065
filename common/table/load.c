/* Adding many codes at once, by writing each of their buckets once. */
#include "common/table/internal.h"

enum {
    MERGE_MIN = 4, /* fewer sorted codes for a bucket are quicker to insert one by one */
    SORT_MIN = 32, /* and it takes this many for each bucket to pay for a sort */
    SORT_BITS = 9,
    SORT_MAX = 1 << SORT_BITS,
};

/* Rewrites an indexed bucket that has no values, with these ascending codes merged in. */
static enum sf_status merge_into_bucket(struct sf_table *table, struct sf_place place,
                                        const uint64_t *codes, size_t n)
{
    uint64_t old[SF_BUCKET_MAX], all[SF_BUCKET_MAX];
    unsigned size = sf_bucket_size(place);
    table->levels->kernels->unpack(place, old, NULL);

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

    if (!table->levels->kernels->pack(place, all, NULL, count))
        return SF_NO_MEMORY;
    table->count += count - size;
    return SF_OK;
}

enum sf_status sf_codes_load(struct sf_table *table, const uint64_t *codes, const uint64_t *values,
                             size_t n)
{
    if (!sf_levels_prepare(table, table->count + n))
        return SF_NO_MEMORY;
    if (!table->has_levels)
        return sf_change_anywhere(table,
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
        bool fits =
            size + batch.n <= SF_BUCKET_MAX &&
            (table->overflow == NULL || sf_overflow_least(table, codes[from], last) == NULL);
        if (fits && size > 0 && batch.n >= MERGE_MIN && table->spec.layout == SF_LAYOUT_INDEXED &&
            values == NULL && !place.level->has_values && !table->spec.inline_values)
            status = merge_into_bucket(table, place, batch.codes, batch.n);
        else if (size > 0 || !fits)
            status = sf_change_anywhere(table, &batch);
        else if (table->levels->kernels->pack(place, batch.codes, batch.operands,
                                              (unsigned)batch.n))
            table->count += batch.n;
        else
            status = SF_NO_MEMORY;
        if (status != SF_OK)
            return status;
    }
    return SF_OK;
}

/* ---- A batch that is long beside its table ---- */

/* Puts the places of the wanted codes in the order of those, equal ones as they came. A counting
 * sort leaves an insertion sort little to do. Returns how many there are. */
static size_t sort_places(const uint64_t *codes, const bool *unwanted, size_t n, uint16_t *places)
{
    uint16_t starts[SORT_MAX + 1] = {0};
    for (size_t i = 0; i < n; i++)
        starts[1 + (codes[i] >> (64 - SORT_BITS))] += !unwanted[i];
    for (size_t top = 0; top < SORT_MAX; top++)
        starts[top + 1] += starts[top];
    for (size_t i = 0; i < n; i++)
        if (!unwanted[i])
            places[starts[codes[i] >> (64 - SORT_BITS)]++] = (uint16_t)i;

    for (size_t sorted = 1; sorted < starts[SORT_MAX]; sorted++)
        for (size_t i = sorted; i > 0 && codes[places[i - 1]] > codes[places[i]]; i--)
            SF_SWAP(uint16_t, places[i - 1], places[i]);
    return starts[SORT_MAX];
}

static bool is_worth_sorting(const struct sf_table *table, size_t n)
{
    unsigned depth = table->has_levels ? table->levels->at[SF_COARSE]->depth : 0;
    return n <= SORT_MAX && n >> depth >= SORT_MIN && table->spec.layout == SF_LAYOUT_INDEXED &&
           table->sieve_bits == 0;
}

enum sf_status sf_codes_add(struct sf_table *table, struct sf_table_batch *batch)
{
    if (!is_worth_sorting(table, batch->n))
        return sf_codes_change(table, batch);

    bool found[SORT_MAX];
    uint16_t places[SORT_MAX];
    sf_codes_find(table, batch->codes, batch->n, found, NULL);
    size_t absent = sort_places(batch->codes, found, batch->n, places), count = 0;
    uint64_t fresh[SORT_MAX];
    memset(batch->changed, 0, batch->n);
    for (size_t i = 0; i < absent; i++) {
        fresh[count] = batch->codes[places[i]];
        count += batch->changed[places[i]] = count == 0 || fresh[count] != fresh[count - 1];
    }

    bool loaded = sf_levels_prepare(table, table->count + count) &&
                  (!table->has_levels || sf_resize_to_hold(table, table->count + count)) &&
                  sf_codes_load(table, fresh, NULL, count) == SF_OK;
    if (!loaded) /* those that went in are no start of the batch */
        sf_codes_change(table, &(struct sf_table_batch){SF_ERASE, fresh, .n = count});
    batch->done = loaded ? batch->n : 0;
    return loaded ? SF_OK : SF_NO_MEMORY;
}
