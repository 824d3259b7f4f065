/* The public table: integer keys, checked and turned into codes. */
#include "common/base/system.h"
#include "common/table/internal.h"

enum { LAYOUT_MASK = 0xf, CHUNK = 1024 };

enum sf_status sf_table_new(struct sf_table **table, unsigned key_bits, unsigned value_bits,
                            unsigned flags)
{
    *table = NULL;
    unsigned layout = flags & LAYOUT_MASK;
    if (key_bits < 1 || key_bits > 64 || value_bits > 64 || layout > SF_LAYOUT_PLAIN ||
        (flags & ~(unsigned)(LAYOUT_MASK | SF_POLICY_HALF | SF_KEYS_UNIFORM)) != 0)
        return SF_INVALID;
    bool mixes = (flags & SF_KEYS_UNIFORM) == 0;
    uint64_t secret = 0;
    if (mixes && !sf_random(&secret))
        return SF_IO;

    struct sf_table *made = sf_metered_alloc(sizeof *made);
    if (made == NULL)
        return SF_NO_MEMORY;
    *made = (struct sf_table){
        .calls = &sf_small_calls,
        .secret = secret,
        .spec = {(uint8_t)key_bits, (uint8_t)value_bits, (uint8_t)layout,
                 .half_policy = (flags & SF_POLICY_HALF) != 0},
        .mixes = mixes,
    };
    *table = made;
    return SF_OK;
}

void sf_table_fix_values(struct sf_table *table)
{
    struct sf_table_spec *spec = &table->spec;
    spec->inline_values = spec->layout == SF_LAYOUT_INDEXED && spec->value_bits <= 8 &&
                          spec->key_bits + spec->value_bits <= 64;
}

uint64_t sf_table_count(const struct sf_table *table)
{
    return table->count;
}

enum sf_status sf_table_reserve(struct sf_table *table, uint64_t keys)
{
    table->spec.plain_quotients = keys > 0;
    return sf_table_expect(table, keys);
}

/* ---- One key ---- */

SF_INLINE struct sf_transform transform_of(const struct sf_table *table)
{
    return sf_transform_of(table->spec.key_bits, table->mixes, table->secret);
}

static bool is_key(const struct sf_table *table, uint64_t key)
{
    return key <= transform_of(table).mask;
}

bool sf_table_find(const struct sf_table *table, uint64_t key, uint64_t *value)
{
    if (SF_UNLIKELY(!is_key(table, key))) {
        if (value != NULL)
            *value = 0;
        return false;
    }
    uint64_t code = sf_transform_apply(transform_of(table), key);
    return value == NULL ? table->calls->has(table, code)
                         : table->calls->find_one(table, code, value);
}

static enum sf_status change_key(struct sf_table *table, enum sf_operation operation, uint64_t key,
                                 uint64_t operand, bool *changed, uint64_t *value)
{
    if (!is_key(table, key))
        return SF_INVALID;
    uint64_t code = sf_transform_apply(transform_of(table), key);
    struct sf_table_batch batch = {operation, &code, 1, .operand = operand, changed, value};
    return sf_codes_change(table, &batch);
}

enum sf_status sf_table_insert(struct sf_table *table, uint64_t key, uint64_t value, bool *added)
{
    return change_key(table, SF_INSERT, key, value, added, NULL);
}

enum sf_status sf_table_put(struct sf_table *table, uint64_t key, uint64_t value)
{
    return change_key(table, SF_PUT, key, value, NULL, NULL);
}

enum sf_status sf_table_increment(struct sf_table *table, uint64_t key, uint64_t step,
                                  uint64_t *total)
{
    return change_key(table, SF_INCREMENT, key, step, NULL, total);
}

bool sf_table_erase(struct sf_table *table, uint64_t key)
{
    bool erased = false;
    change_key(table, SF_ERASE, key, 0, &erased, NULL);
    return erased;
}

/* ---- Many keys ---- */

/* Converts up to a chunk of keys, and stops before one that is too wide. */
static size_t encode_chunk(const struct sf_table *table, const uint64_t *keys, size_t n,
                           uint64_t *codes)
{
    const struct sf_kernels *kernels =
        table->has_levels ? table->levels->kernels : &sf_kernels_scalar;
    struct sf_transform transform = transform_of(table);
    return kernels->encode(&transform, keys, SF_MIN(n, CHUNK), codes);
}

void sf_table_find_many(const struct sf_table *table, const uint64_t *keys, size_t n, bool *found,
                        uint64_t *values)
{
    uint64_t codes[CHUNK];
    for (size_t i = 0, taken; i < n; i += SF_MAX(taken, 1)) {
        taken = encode_chunk(table, keys + i, n - i, codes);
        if (taken > 0)
            sf_codes_find(table, codes, taken, found + i, SF_FROM(values, i));
        else
            found[i] = sf_table_find(table, keys[i], SF_FROM(values, i));
    }
}

/* `all.codes` holds keys, which are encoded a chunk at a time. */
static enum sf_status change_keys(struct sf_table *table, struct sf_table_batch all, size_t *done)
{
    uint64_t codes[CHUNK];
    enum sf_status status = SF_OK;
    size_t i = 0;
    while (i < all.n && status == SF_OK) {
        struct sf_table_batch batch = {
            .operation = all.operation,
            .codes = codes,
            .n = encode_chunk(table, all.codes + i, all.n - i, codes),
            .operands = SF_FROM(all.operands, i),
            .operand = all.operand,
            .changed = SF_FROM(all.changed, i),
            .values = SF_FROM(all.values, i),
        };
        status = batch.n > 0 ? sf_codes_change(table, &batch) : SF_INVALID;
        i += batch.done;
    }
    if (done != NULL)
        *done = i;
    return status;
}

enum sf_status sf_table_insert_many(struct sf_table *table, const uint64_t *keys,
                                    const uint64_t *values, size_t n, bool *added, size_t *done)
{
    return change_keys(table, (struct sf_table_batch){SF_INSERT, keys, n, values, .changed = added},
                       done);
}

enum sf_status sf_table_increment_many(struct sf_table *table, const uint64_t *keys, size_t n,
                                       uint64_t *totals, size_t *done)
{
    return change_keys(
        table, (struct sf_table_batch){SF_INCREMENT, keys, n, .operand = 1, .values = totals},
        done);
}

void sf_table_erase_many(struct sf_table *table, const uint64_t *keys, size_t n, bool *erased)
{
    for (size_t i = 0, done; i < n; i += done + 1) {
        struct sf_table_batch rest = {SF_ERASE, keys + i, n - i, .changed = SF_FROM(erased, i)};
        if (change_keys(table, rest, &done) != SF_OK && erased != NULL)
            erased[i + done] = false;
    }
}

size_t sf_table_scan(const struct sf_table *table, struct sf_cursor *cursor, uint64_t *keys,
                     uint64_t *values, size_t max)
{
    cursor->done |= !is_key(table, cursor->next);
    cursor->next <<= transform_of(table).unused;
    size_t n = sf_codes_scan(table, cursor, keys, values, max);
    cursor->next >>= transform_of(table).unused;
    for (size_t i = 0; i < n; i++)
        keys[i] = sf_transform_undo(transform_of(table), keys[i]);
    return n;
}
