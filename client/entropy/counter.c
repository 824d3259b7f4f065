/* H_k needs each context's successors side by side, and a hash table scatters them. A second table
 * of contexts, or a sort, would double the memory. Instead the code of a (k+1)-mer is
 *
 *     [ 8 bits: the successor, scrambled by the context | 8k bits: the context, mixed ]
 *
 * which is uniform, so the table takes it as it is and keeps it in order. The table is then 256
 * lanes, each sorted by context, and merging the lanes brings each context's successors together.
 * The contexts, with their totals, are in turn the counts for the order below. */
#include "client/entropy/counter.h"

#include "common/base/alloc.h"
#include "common/table/transform.h"

#include <math.h>

enum { BATCH = 1024, LANES = 256, LANE_SHIFT = 56, LANE_BUFFER = 256 };

static struct sf_transform context_mixer(unsigned order)
{
    return sf_transform_of(8 * order, true, 0);
}

/* The code of the (order + 1)-mer in the low bytes of `text`. */
SF_INLINE uint64_t code_of(uint64_t text, unsigned order)
{
    if (order == 0)
        return text << LANE_SHIFT;
    struct sf_transform mixer = context_mixer(order);
    uint64_t context = sf_transform_apply(mixer, text >> 8 & mixer.mask);
    /* Top byte: the successor XOR the mixed context's low byte. Below it: the mixed context. */
    return (text ^ context >> mixer.unused) << LANE_SHIFT | context >> 8;
}

enum sf_status sf_counter_start(struct sf_counter *counter, unsigned order)
{
    *counter = (struct sf_counter){.order = order};
    return sf_counts_start(&counter->counts, 8 * (order + 1));
}

void sf_counter_free(struct sf_counter *counter)
{
    sf_counts_free(&counter->counts);
}

static enum sf_status add_batch(struct sf_counter *counter, struct sf_span bytes)
{
    uint64_t codes[BATCH];
    uint64_t tail = counter->tail;
    unsigned order = counter->order;
    for (size_t i = 0; i < bytes.len; i++) {
        tail = tail << 8 | (unsigned char)bytes.ptr[i];
        codes[i] = code_of(tail, order);
    }
    /* The first bytes of the text have no whole context. */
    size_t skip = counter->length < order ? SF_MIN(order - counter->length, bytes.len) : 0;
    counter->tail = tail;
    counter->length += bytes.len;
    return sf_counts_add(&counter->counts, codes + skip, NULL, bytes.len - skip);
}

enum sf_status sf_counter_add_run(struct sf_counter *counter, unsigned char byte, uint64_t length)
{
    if (length > UINT64_MAX - counter->length)
        return SF_OVERFLOW;
    /* Once the run fills the tail, every further byte gives the same code. */
    char head[sizeof counter->tail];
    memset(head, byte, sizeof head);
    enum sf_status status = add_batch(counter, (struct sf_span){head, SF_MIN(length, sizeof head)});
    if (status != SF_OK || length <= sizeof head)
        return status;
    uint64_t code = code_of(counter->tail, counter->order);
    uint64_t rest = length - sizeof head;
    counter->length += rest;
    return sf_counts_add(&counter->counts, &code, &rest, 1);
}

enum sf_status sf_counter_add(struct sf_counter *counter, struct sf_span bytes)
{
    enum sf_status status = SF_OK;
    while (status == SF_OK && bytes.len > 0) {
        struct sf_span batch = sf_span_take(&bytes, SF_MIN(bytes.len, BATCH));
        /* Bytes that equal themselves shifted by one are all the same. */
        bool is_run = memcmp(batch.ptr, batch.ptr + 1, batch.len - 1) == 0;
        status = is_run ? sf_counter_add_run(counter, (unsigned char)batch.ptr[0], batch.len)
                        : add_batch(counter, batch);
    }
    return status;
}

/* ---- Merging the lanes ---- */

struct lane {
    struct sf_cursor cursor;
    size_t at, count;
    uint64_t codes[LANE_BUFFER], counts[LANE_BUFFER];
};

struct merge {
    struct sf_table *table;
    unsigned order;
    /* A tournament tree of the lanes' heads, with the least at 1. Each is its mixed context with
     * the lane in the lowest byte, so that one comparison orders both. */
    uint64_t heads[2 * LANES];
    struct lane lanes[LANES];

    struct sf_counts *lower; /* receives the contexts, or NULL */
    size_t pending;
    uint64_t lower_codes[BATCH], lower_counts[BATCH];
};

static void refill(struct merge *merge, size_t index)
{
    struct lane *lane = &merge->lanes[index];
    lane->at = 0;
    lane->count =
        sf_codes_scan(merge->table, &lane->cursor, lane->codes, lane->counts, LANE_BUFFER);
    while (lane->count > 0 && lane->codes[lane->count - 1] >> LANE_SHIFT != index)
        lane->count--;
    /* The lower table grows into the room that this one gives up. Erasing cannot fail. */
    if (merge->lower != NULL)
        sf_codes_change(merge->table,
                        &(struct sf_table_batch){SF_ERASE, lane->codes, .n = lane->count});
}

static void enter_head(struct merge *merge, size_t index)
{
    struct lane *lane = &merge->lanes[index];
    if (lane->at == lane->count)
        refill(merge, index);
    uint64_t head = lane->count > 0 ? lane->codes[lane->at] << 8 | index : UINT64_MAX;
    for (size_t node = LANES + index; node > 0; node /= 2) {
        merge->heads[node] = head;
        head = SF_MIN(head, merge->heads[node ^ 1]); /* node ^ 1 is the sibling */
    }
}

static enum sf_status pass_down(struct merge *merge, uint64_t context, uint64_t total, bool last)
{
    uint64_t text = sf_transform_undo(context_mixer(merge->order), context << 8);
    merge->lower_codes[merge->pending] = code_of(text, merge->order - 1);
    merge->lower_counts[merge->pending++] = total;
    if (merge->pending < BATCH && !last)
        return SF_OK;
    size_t n = merge->pending;
    merge->pending = 0;
    return sf_counts_add(merge->lower, merge->lower_codes, merge->lower_counts, n);
}

static double n_lg_n(uint64_t n)
{
    return n > 1 ? (double)n * log2((double)n) : 0;
}

/* The sum of |T_S| H_0(T_S) over the contexts S. */
static enum sf_status sum_contexts(struct merge *merge, double *bits)
{
    uint64_t left = sf_table_count(merge->table);
    for (size_t index = 0; index < LANES; index++) {
        merge->lanes[index].cursor.next = (uint64_t)index << LANE_SHIFT;
        enter_head(merge, index);
    }

    enum sf_status status = SF_OK;
    *bits = 0;
    while (status == SF_OK && left > 0) {
        uint64_t context = merge->heads[1] >> 8;
        uint64_t counts[LANES], total = 0;
        size_t successors = 0;
        do {
            size_t index = merge->heads[1] % LANES;
            struct lane *lane = &merge->lanes[index];
            total += counts[successors++] = lane->counts[lane->at++];
            enter_head(merge, index);
        } while (--left > 0 && merge->heads[1] >> 8 == context);

        /* Most long contexts have one successor, which costs no bits. */
        if (successors > 1) {
            double cost = n_lg_n(total);
            for (size_t i = 0; i < successors; i++)
                cost -= n_lg_n(counts[i]);
            *bits += SF_MAX(cost, 0);
        }
        if (merge->lower != NULL)
            status = pass_down(merge, context, total, left == 0);
    }
    return status;
}

/* Gives the entropy of the counter's order, and fills `lower`, if given, for the order below. */
static enum sf_status measure_order(struct sf_counter *counter, struct sf_counts *lower,
                                    double *entropy)
{
    enum sf_status status = sf_counts_settle(&counter->counts);
    if (status != SF_OK)
        return status;
    struct merge *merge = sf_calloc(1, sizeof *merge);
    if (merge == NULL)
        return SF_NO_MEMORY;
    merge->table = counter->counts.table;
    merge->order = counter->order;
    merge->lower = lower;
    double bits = 0;
    status = sum_contexts(merge, &bits);
    free(merge);
    *entropy = counter->length > 0 ? bits / (double)counter->length : 0;

    /* The text's last k-mer is the context of nothing, so it is still to be counted. */
    if (status != SF_OK || lower == NULL || counter->length < counter->order)
        return status;
    uint64_t last = code_of(counter->tail, counter->order - 1);
    return sf_counts_add(lower, &last, NULL, 1);
}

enum sf_status sf_counter_finish(struct sf_counter *counter, unsigned lowest, double *entropy)
{
    for (; counter->order > lowest; counter->order--) {
        struct sf_counts lower;
        enum sf_status status = sf_counts_start(&lower, 8 * counter->order);
        if (status == SF_OK)
            status = measure_order(counter, &lower, &entropy[counter->order]);
        sf_counts_free(&counter->counts);
        counter->counts = lower;
        if (status != SF_OK)
            return status;
    }
    return measure_order(counter, NULL, &entropy[counter->order]);
}
