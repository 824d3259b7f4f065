/* Reading a table's codes in ascending order. */
#include "common/table/internal.h"

#include <stdlib.h>

static void unpack_in_order(const struct sf_table *table, struct sf_place place, uint64_t *codes,
                            uint64_t *values)
{
    table->levels->kernels->unpack(place, codes, values);
    if (table->spec.layout == SF_LAYOUT_INDEXED)
        return;

    uint64_t pairs[SF_BUCKET_MAX][2]; /* a code, by which they sort, and its value */
    unsigned size = sf_bucket_size(place);
    for (unsigned i = 0; i < size; i++) {
        pairs[i][0] = codes[i];
        pairs[i][1] = values != NULL ? values[i] : 0;
    }
    qsort(pairs, size, sizeof *pairs, sf_compare_u64);
    for (unsigned i = 0; i < size; i++) {
        codes[i] = pairs[i][0];
        if (values != NULL)
            values[i] = pairs[i][1];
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
    uint64_t last = stretch->next - 1;
    const struct sf_node *node = sf_overflow_least(table, from, last);
    while (node != NULL) {
        if (n == SF_BUCKET_MAX) {
            stretch->next = node->code;
            break;
        }
        nodes[n++] = node;
        node = node->code < last ? sf_overflow_least(table, node->code + 1, last) : NULL;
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

/* Reads out the bucket that has the code `from`, or all of a small table. */
static void read_stretch(const struct sf_table *table, uint64_t from, bool valued,
                         struct stretch *stretch)
{
    if (table->has_levels) {
        struct sf_place place = sf_place_of(table, from);
        stretch->end = sf_bucket_size(place);
        stretch->next = sf_bucket_last(place) + 1;
        if (stretch->end > 0)
            unpack_in_order(table, place, stretch->codes, valued ? stretch->values : NULL);
    } else {
        stretch->end = sf_small_size(table);
        stretch->next = 0;
        for (unsigned i = 0; i < stretch->end; i++) {
            stretch->codes[i] = table->small[i];
            stretch->values[i] = sf_small_value(table, i);
        }
    }
    size_t first = 0;
    while (first < stretch->end && stretch->codes[first] < from)
        first++;
    stretch->first = first;
    if (table->overflow != NULL)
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
