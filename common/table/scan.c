/* Reading a table's codes in ascending order. */
#include "common/table/internal.h"

#include <stdlib.h>

struct pair {
    uint64_t code, value;
};

static int compare_pairs(const void *a, const void *b)
{
    uint64_t left = ((const struct pair *)a)->code;
    uint64_t right = ((const struct pair *)b)->code;
    return (left > right) - (left < right);
}

static void unpack_in_order(const struct sf_table *table, struct sf_place place, uint64_t *codes,
                            uint64_t *values)
{
    table->levels->kernels->unpack(place, codes, values);
    if (table->spec.layout == SF_LAYOUT_INDEXED)
        return;

    struct pair pairs[SF_BUCKET_MAX];
    unsigned size = sf_bucket_size(place);
    for (unsigned i = 0; i < size; i++)
        pairs[i] = (struct pair){codes[i], values != NULL ? values[i] : 0};
    qsort(pairs, size, sizeof *pairs, compare_pairs);
    for (unsigned i = 0; i < size; i++) {
        codes[i] = pairs[i].code;
        if (values != NULL)
            values[i] = pairs[i].value;
    }
}

/* A scan's next codes, in [first, end): part of a bucket, merged with its codes in the overflow. */
struct stretch {
    size_t first, end;
    uint64_t next; /* the code where the next stretch starts; 0 after the last */
    uint64_t codes[2 * SF_BUCKET_MAX], values[2 * SF_BUCKET_MAX];
};

/* Merges in the overflow's codes from `from` on. If there are too many, the stretch ends sooner. */
static void add_overflow(const struct sf_table *table, uint64_t from, bool valued,
                         struct stretch *stretch)
{
    const struct sf_node *nodes[SF_BUCKET_MAX];
    size_t n = 0;
    const struct sf_node *node = sf_overflow_from(&table->overflow, from);
    while (node != NULL && node->code <= stretch->next - 1) {
        if (n == SF_BUCKET_MAX) {
            stretch->next = node->code;
            break;
        }
        nodes[n++] = node;
        node = node->code < UINT64_MAX ? sf_overflow_from(&table->overflow, node->code + 1) : NULL;
    }

    size_t old = stretch->end;
    while (old > stretch->first && stretch->codes[old - 1] > stretch->next - 1)
        old--;
    for (size_t to = stretch->end = old + n; n > 0;) {
        bool is_old = old > stretch->first && stretch->codes[old - 1] > nodes[n - 1]->code;
        stretch->codes[--to] = is_old ? stretch->codes[--old] : nodes[--n]->code;
        if (valued)
            stretch->values[to] = is_old ? stretch->values[old] : nodes[n]->value;
    }
}

/* Reads out the bucket that has the code, or all of a small table, and returns its size. */
static size_t read_bucket(const struct sf_table *table, uint64_t code, bool valued,
                          struct stretch *stretch)
{
    if (!table->has_levels) {
        for (unsigned i = 0; i < sf_small_size(table); i++) {
            stretch->codes[i] = table->small[i];
            stretch->values[i] = sf_small_value(table, i);
        }
        stretch->next = 0;
        return sf_small_size(table);
    }
    struct sf_place place = sf_place_of(table, code);
    if (sf_bucket_size(place) > 0)
        unpack_in_order(table, place, stretch->codes, valued ? stretch->values : NULL);
    stretch->next = sf_bucket_last(place) + 1;
    return sf_bucket_size(place);
}

static void read_stretch(const struct sf_table *table, uint64_t from, bool valued,
                         struct stretch *stretch)
{
    size_t size = read_bucket(table, from, valued, stretch);
    size_t first = 0;
    while (first < size && stretch->codes[first] < from)
        first++;
    stretch->first = first;
    stretch->end = size;
    if (table->overflow.count > 0)
        add_overflow(table, from, valued, stretch);
}

size_t sf_codes_scan(const struct sf_table *table, struct sf_cursor *cursor, uint64_t *codes,
                     uint64_t *values, size_t max)
{
    size_t given = 0;
    while (!cursor->done && given < max) {
        struct stretch stretch;
        read_stretch(table, cursor->next, values != NULL, &stretch);
        size_t n = SF_MIN(stretch.end - stretch.first, max - given);
        memcpy(codes + given, stretch.codes + stretch.first, n * sizeof *codes);
        if (values != NULL)
            memcpy(values + given, stretch.values + stretch.first, n * sizeof *values);
        given += n;

        if (stretch.first + n < stretch.end) {
            cursor->next = stretch.codes[stretch.first + n];
        } else {
            cursor->next = stretch.next;
            cursor->done = cursor->next == 0;
        }
    }
    return given;
}
