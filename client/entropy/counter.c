/* H_k needs each context's successors side by side, and a hash table scatters them. A second table
 * of contexts, or a sort, would double the memory. Instead the key of a (k+1)-mer is
 *
 *     [ 8 bits: the successor, scrambled by the context | 8k bits: the context, mixed ]
 *
 * which is uniform, so the table takes it as it is and keeps it in order. The table is then 256
 * lanes, each sorted by context, and merging the lanes brings each context's successors together.
 * The contexts, with their totals, are in turn the counts for the order below. */
#include "client/entropy/counter.h"

#include "common/base/alloc.h"
#include "common/base/util.h"

#include <math.h>

enum { BATCH = 1024, LANES = 256, LANE_BUFFER = 64, FIRST_COUNT_BITS = 4 };

static const uint64_t MULTIPLIER = 0x9e3779b97f4a7c15;
static const uint64_t MULTIPLIER_INVERSE = 0xf1de83e19937733d;

/* A bijection on `bits` bits. With the multiplier's inverse it is its own inverse. */
SF_INLINE uint64_t mix(uint64_t x, unsigned bits, uint64_t multiplier)
{
    uint64_t mask = sf_low_bits(bits);
    x &= mask;
    x = (x ^ x >> bits / 2) * multiplier & mask;
    x = (x ^ x >> bits / 2) * multiplier & mask;
    return x ^ x >> bits / 2;
}

/* The key of the (order + 1)-mer in the low bytes of `text`. */
SF_INLINE uint64_t key_of(uint64_t text, unsigned order)
{
    uint64_t context = mix(text >> 8, 8 * order, MULTIPLIER);
    return ((text ^ context) & 0xff) << 8 * order | context;
}

static enum sf_status new_table(struct sf_table **table, unsigned order)
{
    return sf_table_new(table, 8 * (order + 1), FIRST_COUNT_BITS, SF_KEYS_UNIFORM);
}

enum sf_status sf_counter_start(struct sf_counter *counter, unsigned order)
{
    *counter = (struct sf_counter){.order = order};
    return order <= SF_ORDER_MAX ? new_table(&counter->table, order) : SF_INVALID;
}

void sf_counter_free(struct sf_counter *counter)
{
    sf_table_free(counter->table);
    counter->table = NULL;
}

static enum sf_status add_batch(struct sf_counter *counter, struct sf_span bytes)
{
    uint64_t keys[BATCH];
    uint64_t tail = counter->tail;
    unsigned order = counter->order;
    for (size_t i = 0; i < bytes.len; i++) {
        tail = tail << 8 | (unsigned char)bytes.ptr[i];
        keys[i] = key_of(tail, order);
    }
    /* The first bytes of the text have no whole context. */
    size_t skip = counter->length < order ? SF_MIN(order - counter->length, bytes.len) : 0;
    counter->tail = tail;
    counter->length += bytes.len;
    return sf_table_increment_many(counter->table, keys + skip, bytes.len - skip, NULL, NULL);
}

enum sf_status sf_counter_add_run(struct sf_counter *counter, unsigned char byte, uint64_t length)
{
    if (length > UINT64_MAX - counter->length)
        return SF_OVERFLOW;
    /* Once the run fills the tail, every further byte gives the same key. */
    char head[sizeof counter->tail];
    memset(head, byte, sizeof head);
    enum sf_status status = add_batch(counter, (struct sf_span){head, SF_MIN(length, sizeof head)});
    if (status != SF_OK || length <= sizeof head)
        return status;
    counter->length += length - sizeof head;
    return sf_table_increment(counter->table, key_of(counter->tail, counter->order),
                              length - sizeof head, NULL);
}

enum sf_status sf_counter_add(struct sf_counter *counter, struct sf_span bytes)
{
    enum sf_status status = SF_OK;
    while (status == SF_OK && bytes.len > 0) {
        struct sf_span batch = sf_span_take(&bytes, SF_MIN(bytes.len, BATCH));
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
    uint64_t keys[LANE_BUFFER], counts[LANE_BUFFER];
};

struct merge {
    struct sf_table *table;
    unsigned context_bits;
    /* A tournament of the lanes' heads, each as context << 8 | lane. The least is at 1. */
    uint64_t heads[2 * LANES];
    struct lane lanes[LANES];

    struct sf_table *lower; /* receives the contexts, or NULL */
    size_t pending;
    uint64_t lower_keys[BATCH], lower_counts[BATCH];
};

static void refill(struct merge *merge, size_t index)
{
    struct lane *lane = &merge->lanes[index];
    lane->at = 0;
    lane->count = sf_table_scan(merge->table, &lane->cursor, lane->keys, lane->counts, LANE_BUFFER);
    while (lane->count > 0 && lane->keys[lane->count - 1] >> merge->context_bits != index)
        lane->count--;
    /* The lower table grows into the room that this one gives up. */
    if (merge->lower != NULL)
        sf_table_erase_many(merge->table, lane->keys, lane->count, NULL);
}

static void enter_head(struct merge *merge, size_t index)
{
    struct lane *lane = &merge->lanes[index];
    if (lane->at == lane->count)
        refill(merge, index);
    uint64_t head = UINT64_MAX;
    if (lane->count > 0)
        head = (lane->keys[lane->at] & sf_low_bits(merge->context_bits)) << 8 | index;
    for (size_t node = LANES + index; node > 0; node /= 2) {
        merge->heads[node] = head;
        head = SF_MIN(head, merge->heads[node ^ 1]);
    }
}

static enum sf_status flush_contexts(struct merge *merge)
{
    size_t count = merge->pending;
    merge->pending = 0;
    return sf_table_insert_many(merge->lower, merge->lower_keys, merge->lower_counts, count, NULL,
                                NULL);
}

static enum sf_status pass_down(struct merge *merge, uint64_t context, uint64_t total)
{
    uint64_t text = mix(context, merge->context_bits, MULTIPLIER_INVERSE);
    merge->lower_keys[merge->pending] = key_of(text, merge->context_bits / 8 - 1);
    merge->lower_counts[merge->pending] = total;
    return ++merge->pending < BATCH ? SF_OK : flush_contexts(merge);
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
        merge->lanes[index].cursor.next = (uint64_t)index << merge->context_bits;
        enter_head(merge, index);
    }

    enum sf_status status = SF_OK;
    *bits = 0;
    while (status == SF_OK && left > 0) {
        uint64_t context = merge->heads[1] >> 8;
        uint64_t counts[LANES];
        uint64_t total = 0;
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
            status = pass_down(merge, context, total);
    }
    return status == SF_OK && merge->pending > 0 ? flush_contexts(merge) : status;
}

/* Gives the entropy of the counter's order, and fills `lower`, if given, for the order below. */
static enum sf_status measure(struct sf_counter *counter, struct sf_table *lower, double *entropy)
{
    struct merge *merge = sf_calloc(1, sizeof *merge);
    if (merge == NULL)
        return SF_NO_MEMORY;
    merge->table = counter->table;
    merge->context_bits = 8 * counter->order;
    merge->lower = lower;
    double bits = 0;
    enum sf_status status = sum_contexts(merge, &bits);
    free(merge);
    *entropy = counter->length > 0 ? bits / (double)counter->length : 0;

    /* The text's last k-mer is the context of nothing, so it is still to be counted. */
    if (status == SF_OK && lower != NULL && counter->length >= counter->order)
        status = sf_table_increment(lower, key_of(counter->tail, counter->order - 1), 1, NULL);
    return status;
}

enum sf_status sf_counter_finish(struct sf_counter *counter, unsigned lowest, double *entropy)
{
    while (counter->order > lowest) {
        struct sf_table *lower = NULL;
        enum sf_status status = new_table(&lower, counter->order - 1);
        if (status != SF_OK)
            return status;
        status = measure(counter, lower, &entropy[counter->order]);
        sf_table_free(counter->table);
        counter->table = lower;
        counter->order--;
        if (status != SF_OK)
            return status;
    }
    return measure(counter, NULL, &entropy[counter->order]);
}
