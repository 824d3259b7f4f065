/* A small table: one sorted array. A level costs hundreds of bytes before its first key, and most
 * small filters never need one. */
#include "common/table/internal.h"

/* How many of the codes are below this one. */
static unsigned rank_of(const struct sf_table *table, uint64_t code, bool *found)
{
    unsigned rank = 0, size = sf_small_size(table);
    for (unsigned step = SF_SMALL_MAX; step > 0; step /= 2)
        if (rank + step <= size)
            rank += step * (table->small[rank + step - 1] < code);
    *found = rank < size && table->small[rank] == code;
    return rank;
}

static bool small_find_one(const struct sf_table *table, uint64_t code, uint64_t *value)
{
    bool found;
    unsigned rank = rank_of(table, code, &found);
    if (value != NULL)
        *value = found ? sf_small_value(table, rank) : 0;
    return found;
}

static bool small_has(const struct sf_table *table, uint64_t code)
{
    return small_find_one(table, code, NULL);
}

static void small_find(const struct sf_table *table, const uint64_t *codes, size_t n, bool *found,
                       uint64_t *values)
{
    for (size_t i = 0; i < n; i++)
        found[i] = small_find_one(table, codes[i], SF_FROM(values, i));
}

static bool reallocate(struct sf_table *table, size_t room, bool valued)
{
    uint64_t *codes = sf_metered_alloc(room * sizeof *codes << valued);
    if (codes == NULL)
        return false;
    for (unsigned i = 0; i < sf_small_size(table); i++) {
        codes[i] = table->small[i];
        if (valued)
            codes[room + i] = sf_small_value(table, i);
    }
    sf_metered_free(table->small, sf_small_bytes(table));
    table->small = codes;
    table->small_room = (uint8_t)room;
    table->small_has_values = valued;
    return true;
}

/* Moves the codes from rank `from` on, and their values, to rank `to`. */
static void shift(struct sf_table *table, unsigned from, unsigned to)
{
    size_t bytes = (sf_small_size(table) - from) * sizeof *table->small;
    memmove(table->small + to, table->small + from, bytes);
    if (table->small_has_values)
        memmove(sf_small_values(table) + to, sf_small_values(table) + from, bytes);
}

/* `coming` is how many codes to make room for, if the array is full. */
static bool store(struct sf_table *table, unsigned rank, bool found, uint64_t code, uint64_t value,
                  size_t coming)
{
    bool is_full = !found && sf_small_size(table) == table->small_room;
    bool valued = table->small_has_values || value > 0;
    if ((is_full || valued != table->small_has_values) &&
        !reallocate(table, table->small_room + (is_full ? coming : 0), valued))
        return false;
    if (!found) {
        SF_ASSERT(sf_small_size(table) < SF_MIN(table->small_room, SF_SMALL_MAX));
        shift(table, rank, rank + 1);
        table->small[rank] = code;
        table->count++;
    }
    if (valued)
        sf_small_values(table)[rank] = value;
    return true;
}

static enum sf_status small_change(struct sf_table *table, struct sf_table_batch *batch)
{
    while (batch->done < batch->n) {
        bool found;
        uint64_t code = batch->codes[batch->done];
        unsigned rank = rank_of(table, code, &found);
        uint64_t old = found ? sf_small_value(table, rank) : 0, value = sf_operand_of(batch);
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

const struct sf_table_calls sf_small_calls = {small_find_one, small_has, small_find, small_change};
