#include "common/table/few.h"

/* How many of the codes are below this one. */
static unsigned rank_of(const struct sf_table *table, uint64_t code, bool *found)
{
    unsigned rank = 0, size = sf_few_size(table);
    for (unsigned step = SF_FEW_MAX; step > 0; step /= 2)
        if (rank + step <= size)
            rank += step * (table->few[rank + step - 1] < code);
    *found = rank < size && table->few[rank] == code;
    return rank;
}

static bool few_find_one(const struct sf_table *table, uint64_t code, uint64_t *value)
{
    bool found;
    unsigned rank = rank_of(table, code, &found);
    if (value != NULL)
        *value = found ? sf_few_value(table, rank) : 0;
    return found;
}

static bool few_has(const struct sf_table *table, uint64_t code)
{
    return few_find_one(table, code, NULL);
}

static void few_find(const struct sf_table *table, const uint64_t *codes, size_t n, bool *found,
                     uint64_t *values)
{
    for (size_t i = 0; i < n; i++)
        found[i] = few_find_one(table, codes[i], SF_FROM(values, i));
}

static bool reallocate(struct sf_table *table, size_t room, bool valued)
{
    uint64_t *few = sf_region_owner_new(room * sizeof *few << valued);
    if (few == NULL)
        return false;
    for (unsigned i = 0; i < sf_few_size(table); i++) {
        few[i] = table->few[i];
        if (valued)
            few[room + i] = sf_few_value(table, i);
    }
    sf_region_owner_free(table->few, sf_few_bytes(table));
    table->few = few;
    table->few_room = (uint8_t)room;
    table->few_have_values = valued;
    return true;
}

/* Moves the codes from rank `from` on, and their values, to rank `to`. */
static void shift(struct sf_table *table, unsigned from, unsigned to)
{
    size_t bytes = (sf_few_size(table) - from) * sizeof *table->few;
    memmove(table->few + to, table->few + from, bytes);
    if (table->few_have_values)
        memmove(sf_few_values(table) + to, sf_few_values(table) + from, bytes);
}

/* `coming` is how many codes to make room for, if the array is full. */
static bool store(struct sf_table *table, unsigned rank, bool found, uint64_t code, uint64_t value,
                  size_t coming)
{
    bool is_full = !found && sf_few_size(table) == table->few_room;
    bool valued = table->few_have_values || value > 0;
    if ((is_full || valued != table->few_have_values) &&
        !reallocate(table, table->few_room + (is_full ? coming : 0), valued))
        return false;
    if (!found) {
        shift(table, rank, rank + 1);
        table->few[rank] = code;
        table->count++;
    }
    if (valued)
        sf_few_values(table)[rank] = value;
    return true;
}

static enum sf_status few_change(struct sf_table *table, struct sf_table_batch *batch)
{
    for (batch->done = 0; batch->done < batch->n;) {
        bool found;
        uint64_t code = batch->codes[batch->done];
        unsigned rank = rank_of(table, code, &found);
        uint64_t old = found ? sf_few_value(table, rank) : 0, value = sf_operand_of(batch);
        if (batch->operation != SF_ERASE) {
            if (!sf_operate(batch->operation, found, old, &value))
                return SF_OVERFLOW;
            if (!store(table, rank, found, code, value, batch->n - batch->done))
                return SF_NO_MEMORY;
        } else if (found) {
            shift(table, rank + 1, rank);
            table->count--;
        }
        sf_note_outcome(batch, found, old, value);
    }
    return SF_OK;
}

const struct sf_table_calls sf_few_calls = {few_has, few_find_one, few_find, few_change};
