/* A table's first codes: one ascending array, followed by their values once any is above 0. A level
 * costs hundreds of bytes before its first key, and most small filters never need one. */
#ifndef SF_TABLE_FEW_H
#define SF_TABLE_FEW_H

#include "common/table/internal.h"

enum { SF_FEW_MAX = 64 };

/* Its `change` takes no more new codes than SF_FEW_MAX leaves room for. */
extern const struct sf_table_calls sf_few_calls;

static inline unsigned sf_few_size(const struct sf_table *table)
{
    return (unsigned)(table->count - table->overflow.count);
}

/* NULL while they are all 0. */
static inline uint64_t *sf_few_values(const struct sf_table *table)
{
    return table->few_have_values ? table->few + table->few_room : NULL;
}

static inline uint64_t sf_few_value(const struct sf_table *table, unsigned rank)
{
    return table->few_have_values ? sf_few_values(table)[rank] : 0;
}

static inline size_t sf_few_bytes(const struct sf_table *table)
{
    return table->few_room * sizeof *table->few << table->few_have_values;
}

/* The calls that ignore the overflow, of a table with or without levels. */
static inline const struct sf_table_calls *sf_own_calls(const struct sf_table *table)
{
    return table->has_levels ? &table->levels->engine->calls : &sf_few_calls;
}

#endif
