/* The overflow: codes whose bucket was full, in a digital search tree. At depth d, a code's bit d
 * from the top picks the child. So no choice or order of codes makes a path longer than 64, and a
 * search for a code that is far from the others ends within a few steps.
 *
 * Each code is in its bucket or in the overflow, never both. While the overflow has any, the
 * table's calls are those of this file, which try both places. */
#include "common/table/internal.h"

#include <stdlib.h>

/* ---- Reading ---- */

/* The link that leads to the code, or the empty one where it belongs. */
static struct sf_node **find_link(struct sf_node **link, uint64_t code)
{
    for (uint64_t path = code; *link != NULL && (*link)->code != code; path <<= 1)
        link = &(*link)->children[path >> 63];
    return link;
}

static struct sf_node *find_node(const struct sf_table *table, uint64_t code)
{
    struct sf_node *root = table->overflow;
    return *find_link(&root, code);
}

static size_t first_side(const struct sf_node *node)
{
    return node->children[0] == NULL;
}

const struct sf_node *sf_overflow_least(const struct sf_table *table, uint64_t first, uint64_t last)
{
    /* The answer is on the path of `first`, or on the left edge of the last subtree to its right.
     */
    const struct sf_node *least = NULL;
    const struct sf_node *right = NULL;
    uint64_t path = first;
    for (const struct sf_node *node = table->overflow; node != NULL; path <<= 1) {
        if (node->code >= first && (least == NULL || node->code < least->code))
            least = node;
        if (path >> 63 == 0 && node->children[1] != NULL)
            right = node->children[1];
        node = node->children[path >> 63];
    }
    for (; right != NULL; right = right->children[first_side(right)])
        if (least == NULL || right->code < least->code)
            least = right;
    return least != NULL && least->code <= last ? least : NULL;
}

static bool find_one(const struct sf_table *table, uint64_t code, uint64_t *value)
{
    if (sf_own_calls(table)->find_one(table, code, value))
        return true;
    const struct sf_node *node = find_node(table, code);
    if (node != NULL && value != NULL)
        *value = node->value;
    return node != NULL;
}

static bool has(const struct sf_table *table, uint64_t code)
{
    return find_one(table, code, NULL);
}

static void find(const struct sf_table *table, const uint64_t *codes, size_t n, bool *found,
                 uint64_t *values)
{
    sf_own_calls(table)->find(table, codes, n, found, values);
    for (size_t i = 0; i < n; i++) {
        const struct sf_node *node = found[i] ? NULL : find_node(table, codes[i]);
        if (node == NULL)
            continue;
        found[i] = true;
        if (values != NULL)
            values[i] = node->value;
    }
}

/* ---- Changing ---- */

void sf_overflow_add(struct sf_table *table, struct sf_node *node)
{
    static const struct sf_table_calls calls = {find_one, has, find, sf_overflow_change};
    struct sf_node **link = find_link(&table->overflow, node->code);
    SF_ASSERT(*link == NULL && node->children[0] == NULL && node->children[1] == NULL);
    *link = node;
    table->overflow_count++;
    table->count++;
    table->calls = &calls;
}

void sf_node_pool_release(struct sf_node_pool *pool)
{
    if (--pool->users == 0)
        free(pool->memory); /* NOLINT(clang-analyzer-unix.Malloc): it cannot follow the count */
}

void sf_overflow_remove(struct sf_table *table, uint64_t code)
{
    /* Any leaf below the node shares its path, and so can take its place. */
    struct sf_node **link = find_link(&table->overflow, code);
    struct sf_node *node = *link;
    SF_ASSERT(node != NULL);
    struct sf_node **lowest = link;
    while ((*lowest)->children[first_side(*lowest)] != NULL)
        lowest = &(*lowest)->children[first_side(*lowest)];
    struct sf_node *leaf = *lowest;
    *lowest = NULL;
    if (leaf != node) {
        leaf->children[0] = node->children[0];
        leaf->children[1] = node->children[1];
        *link = leaf;
    }
    table->count--;
    if (--table->overflow_count == 0)
        table->calls = sf_own_calls(table);

    if (node->pool != NULL)
        sf_node_pool_release(node->pool);
    else
        sf_metered_free(node, sizeof *node);
}

/* Serves the batch's next code, which is in the overflow or has to go there. */
static enum sf_status change_in_overflow(struct sf_table *table, struct sf_table_batch *batch)
{
    uint64_t code = batch->codes[batch->done], value = sf_operand_of(batch);
    struct sf_node *node = find_node(table, code);
    bool found = node != NULL;
    uint64_t old = found ? node->value : 0;
    if (batch->operation == SF_ERASE) {
        sf_overflow_remove(table, code);
    } else if (!sf_operate(batch->operation, found, old, &value)) {
        return SF_OVERFLOW;
    } else if (found) {
        node->value = value;
    } else {
        node = sf_metered_alloc(sizeof *node);
        if (node == NULL)
            return SF_NO_MEMORY;
        *node = (struct sf_node){.code = code, .value = value};
        sf_overflow_add(table, node);
    }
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
    while (run.n < most && find_node(table, run.codes[run.n]) == NULL)
        run.n++;
    if (run.n == 0)
        return SF_CROWDED;
    enum sf_status status = sf_own_calls(table)->change(table, &run);
    batch->done += run.done;
    return status;
}

enum sf_status sf_overflow_change(struct sf_table *table, struct sf_table_batch *batch)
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

void sf_overflow_refill(struct sf_table *table, uint64_t code)
{
    struct sf_place place = sf_place_of(table, code);
    while (sf_bucket_size(place) < SF_BUCKET_MAX) {
        const struct sf_node *node = sf_overflow_least(table, code, sf_bucket_last(place));
        if (node == NULL)
            return;
        struct sf_table_batch batch = {SF_PUT, &node->code, 1, .operand = node->value};
        if (sf_own_calls(table)->change(table, &batch) != SF_OK)
            return;
        sf_overflow_remove(table, node->code);
    }
}
