/* The batches that only the filter uses: tallies, inline values, and adds that are sorted. */
#include "common/base/simd.h"
#include "common/base/util.h"
#include "common/table/region.h"
#include "common/table/table.h"
#include "tests/support/suite.h"

#include <stdlib.h>

enum { MOST_CODES = 6000, BATCH = 512, EPOCH_BITS = 4, CEILING = 5 };

struct shadow {
    struct sf_table *table;
    uint64_t random;
    size_t size;
    uint64_t codes[MOST_CODES]; /* ascending */
    uint64_t values[MOST_CODES];
    bool present[MOST_CODES];
};

/* With `crowded`, half of the codes share their first 12 bits. */
static void shadow_start(struct shadow *shadow, unsigned bits, unsigned value_bits, size_t size,
                         bool crowded)
{
    *shadow = (struct shadow){.random = bits + size};
    require(sf_table_new(&shadow->table, bits, value_bits, SF_KEYS_UNIFORM) == SF_OK);
    for (size_t i = 0; i < size; i++)
        shadow->codes[i] = next_random(&shadow->random) >> (crowded && i % 2 == 0 ? 12 : 0) &
                           UINT64_MAX << (64 - bits);
    qsort(shadow->codes, size, sizeof *shadow->codes, sf_compare_u64);
    for (size_t i = 0; i < size; i++)
        if (i == 0 || shadow->codes[i] != shadow->codes[shadow->size - 1])
            shadow->codes[shadow->size++] = shadow->codes[i];
}

static void check_shadow(const struct shadow *shadow)
{
    static uint64_t codes[MOST_CODES], values[MOST_CODES];
    static bool found[MOST_CODES], found_alone[MOST_CODES];
    sf_codes_find(shadow->table, shadow->codes, shadow->size, found, values);
    sf_codes_find(shadow->table, shadow->codes, shadow->size, found_alone, NULL);
    for (size_t i = 0; i < shadow->size; i++)
        require(found[i] == shadow->present[i] && found_alone[i] == found[i] &&
                values[i] == shadow->values[i] &&
                sf_codes_find_one(shadow->table, shadow->codes[i], NULL) == found[i]);

    size_t n = sf_codes_scan(shadow->table, &(struct sf_cursor){0}, codes, values, MOST_CODES);
    size_t seen = 0;
    for (size_t i = 0; i < shadow->size; i++)
        if (shadow->present[i]) {
            require(seen < n && codes[seen] == shadow->codes[i]);
            require(values[seen++] == shadow->values[i]);
        }
    require(seen == n && n == sf_table_count(shadow->table));
}

/* Runs a random batch, in which codes repeat, and follows as much of it as was done. */
static void run_random_batch(struct shadow *shadow, enum sf_operation operation, uint64_t operand,
                             bool sorted)
{
    size_t picks[BATCH] = {0}, n = 1 + next_random(&shadow->random) % SF_MIN(BATCH, shadow->size);
    uint64_t codes[BATCH], values[BATCH], olds[BATCH];
    bool changed[BATCH];
    for (size_t i = 0; i < n; i++) {
        picks[i] = next_random(&shadow->random) % shadow->size;
        codes[i] = shadow->codes[picks[i]];
    }
    struct sf_table_batch batch = {operation, codes, n, .operand = operand, changed};
    batch.values = sorted ? NULL : values;
    batch.olds = sorted ? NULL : olds;
    enum sf_status status = (sorted ? sf_codes_add : sf_codes_change)(shadow->table, &batch);
    bool failed = allocation_failed();
    require(status == SF_OK ? batch.done == n : failed && status == SF_NO_MEMORY);

    for (size_t i = 0; i < batch.done; i++) {
        uint64_t *value = &shadow->values[picks[i]], old = *value;
        bool *present = &shadow->present[picks[i]], erases = operation == SF_ERASE;
        require(changed[i] == (*present == erases));
        *value = operation == SF_TALLY ? SF_MIN(old + *present, operand) : erases ? 0 : operand;
        require(sorted || erases || (values[i] == *value && olds[i] == old));
        *present = !erases;
    }
}

/* Up, down through halvings, and up again, with an allocation failing in every other batch. */
static void run_tides(unsigned bits, enum sf_operation operation, size_t size, bool crowded)
{
    static struct shadow shadow;
    shadow_start(&shadow, bits, operation == SF_PUT ? EPOCH_BITS : 0, size, crowded);
    if (operation == SF_PUT)
        sf_table_fix_values(shadow.table);
    for (int tide = 0; tide < 3; tide++) {
        for (size_t round = 0; round < size / 80 + 4; round++) {
            uint64_t epoch = next_random(&shadow.random) % (1 << EPOCH_BITS);
            if (round % 2 == 1)
                fail_allocation_after((long)(next_random(&shadow.random) % 6));
            if (tide == 1)
                run_random_batch(&shadow, SF_ERASE, 0, false);
            else if (operation == SF_INSERT)
                run_random_batch(&shadow, SF_INSERT, 0, true);
            else
                run_random_batch(&shadow, operation, operation == SF_PUT ? epoch : CEILING, false);
            if (round % 16 == 1)
                check_shadow(&shadow);
        }
        check_shadow(&shadow);
    }
    sf_table_free(shadow.table);
    require(sf_region_total() == 0);
}

static const enum sf_operation operations[] = {SF_INSERT, SF_PUT, SF_TALLY};

TEST_EACH(batches_match_their_shadow, operations)
{
    static const size_t sizes[] = {20, 70, 900, MOST_CODES};
    for (enum sf_simd level = 0; level < SF_SIMD_LEVELS && sf_simd_force(level); level++)
        for (unsigned bits = 16; bits <= 64; bits++)
            run_tides(bits, operations[_i], sizes[(bits + level) % SF_COUNT(sizes)], bits % 3 == 0);
}

/* 16 bits are all bucket and slot at this size, so a quotient is nothing but its value. */
TEST(inline_values_fill_a_whole_key_space)
{
    enum { BITS = 16 };
    struct sf_table *table;
    require(sf_table_new(&table, BITS, EPOCH_BITS, SF_KEYS_UNIFORM) == SF_OK);
    sf_table_fix_values(table);
    for (uint64_t i = 0; i < 1 << BITS; i++) {
        uint64_t key = i * 40503 % (1 << BITS);
        require(!sf_table_find(table, key, NULL) && sf_table_put(table, key, key % 13) == SF_OK);
    }
    for (uint64_t key = 0, value; key < 1 << BITS; key++)
        require(sf_table_find(table, key, &value) && value == key % 13);
    ck_assert_uint_lt(sf_table_bytes(table), (1 << BITS) * 10 / 8);
    sf_table_free(table);
}
