/* Lookups and changes for a crowded table: one whose overflow is not empty. Each code is in its
 * bucket or in the overflow, never both. Other tables make their own calls directly. */
#include "common/table/internal.h"

static bool crowded_find_one(const struct sf_table *table, uint64_t code, uint64_t *value)
{
    if (sf_own_calls(table)->find_one(table, code, value))
        return true;
    const struct sf_node *node = sf_overflow_find(&table->overflow, code);
    if (node != NULL && value != NULL)
        *value = node->value;
    return node != NULL;
}

static bool crowded_has(const struct sf_table *table, uint64_t code)
{
    return crowded_find_one(table, code, NULL);
}

static void crowded_find(const struct sf_table *table, const uint64_t *codes, size_t n, bool *found,
                         uint64_t *values)
{
    sf_own_calls(table)->find(table, codes, n, found, values);
    for (size_t i = 0; i < n; i++) {
        const struct sf_node *node = found[i] ? NULL : sf_overflow_find(&table->overflow, codes[i]);
        if (node == NULL)
            continue;
        found[i] = true;
        if (values != NULL)
            values[i] = node->value;
    }
}

static enum sf_status crowded_change(struct sf_table *table, struct sf_table_batch *batch)
{
    batch->done = 0;
    return sf_crowded_resume(table, batch);
}

static const struct sf_table_calls crowded_calls = {crowded_has, crowded_find_one, crowded_find,
                                                    crowded_change};

void sf_crowded_add(struct sf_table *table, struct sf_node *node)
{
    sf_overflow_add(&table->overflow, node);
    table->count++;
    table->calls = &crowded_calls;
}

static void erase_node(struct sf_table *table, uint64_t code)
{
    sf_overflow_remove(&table->overflow, code);
    table->count--;
    if (table->overflow.count == 0)
        table->calls = sf_own_calls(table);
}

/* Serves the batch's next code, which is in the overflow or has to go there. */
static enum sf_status change_in_overflow(struct sf_table *table, struct sf_table_batch *batch)
{
    uint64_t code = batch->codes[batch->done], value = sf_operand_of(batch);
    struct sf_node *node = sf_overflow_find(&table->overflow, code);
    bool found = node != NULL;
    uint64_t old = found ? node->value : 0;
    if (batch->operation == SF_ERASE)
        erase_node(table, code);
    else if (!sf_operate(batch->operation, found, old, &value))
        return SF_OVERFLOW;
    else if (found)
        node->value = value;
    else if ((node = sf_node_new(code, value)) != NULL)
        sf_crowded_add(table, node);
    else
        return SF_NO_MEMORY;
    sf_note_outcome(batch, found, old, value);
    return SF_OK;
}

/* Gives the buckets up to `most` codes, stopping before any that is in the overflow. SF_CROWDED if
 * the batch's next code is in the overflow, or must go there. */
static enum sf_status change_in_buckets(struct sf_table *table, struct sf_table_batch *batch,
                                        size_t most)
{
    struct sf_table_batch run = {
        .operation = batch->operation,
        .codes = batch->codes + batch->done,
        .operands = SF_FROM(batch->operands, batch->done),
        .operand = batch->operand,
        .changed = SF_FROM(batch->changed, batch->done),
        .values = SF_FROM(batch->values, batch->done),
        .olds = SF_FROM(batch->olds, batch->done),
    };
    while (run.n < most && sf_overflow_find(&table->overflow, run.codes[run.n]) == NULL)
        run.n++;
    if (run.n == 0)
        return SF_CROWDED;
    enum sf_status status = sf_own_calls(table)->change(table, &run);
    batch->done += run.done;
    return status;
}

enum sf_status sf_crowded_resume(struct sf_table *table, struct sf_table_batch *batch)
{
    /* When a run stops at a full bucket, the overflow was searched in vain for the rest of it.
     * Starting again with short runs that double keeps the batch's cost linear in its length. */
    enum sf_status status = SF_OK;
    for (size_t most = batch->n; status == SF_OK && batch->done < batch->n; most *= 2) {
        most = SF_MIN(most, batch->n - batch->done);
        status = change_in_buckets(table, batch, most);
        if (status == SF_CROWDED) {
            status = change_in_overflow(table, batch);
            most = 1;
        }
    }
    return status;
}

void sf_crowded_refill(struct sf_table *table, uint64_t code)
{
    struct sf_place place = sf_place_of(table, code);
    while (sf_bucket_size(place) < SF_BUCKET_MAX) {
        const struct sf_node *node = sf_overflow_from(&table->overflow, code);
        if (node == NULL || node->code > sf_bucket_last(place))
            return;
        struct sf_table_batch batch = {SF_PUT, &node->code, 1, .operand = node->value};
        if (sf_own_calls(table)->change(table, &batch) != SF_OK)
            return;
        erase_node(table, node->code);
    }
}
