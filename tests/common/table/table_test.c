/* The table against a sorted array, in every layout, policy, key width and instruction set. */
#include "common/base/simd.h"
#include "common/base/util.h"
#include "common/sepfilter.h"
#include "common/table/region.h"
#include "common/table/table.h"
#include "tests/support/suite.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { LAYOUTS = SF_LAYOUT_PLAIN + 1, BATCH = 100 };

/* A fixed set of distinct keys, in order, each of which is in the table or not. */
struct model {
    struct sf_table *table;
    uint64_t random;
    size_t size, count;
    size_t others_bytes; /* of the process's other tables */
    struct key {
        uint64_t key, value;
        bool present, seen;
    } * keys;
    unsigned value_bits;
};

static int by_key(const void *a, const void *b)
{
    uint64_t left = ((const struct key *)a)->key;
    uint64_t right = ((const struct key *)b)->key;
    return (left > right) - (left < right);
}

static void sort_keys(struct model *model, size_t size)
{
    qsort(model->keys, size, sizeof *model->keys, by_key);
    model->size = 0;
    for (size_t i = 0; i < size; i++)
        if (i == 0 || model->keys[i].key != model->keys[model->size - 1].key)
            model->keys[model->size++] = model->keys[i];
}

static struct model model_new(unsigned key_bits, unsigned value_bits, unsigned flags, size_t size)
{
    struct model model = {.random = key_bits * 1000 + flags, .value_bits = value_bits};
    model.others_bytes = sf_region_total();
    require(sf_table_new(&model.table, key_bits, value_bits, flags) == SF_OK);
    model.keys = calloc(size, sizeof *model.keys);
    require(model.keys != NULL);
    for (size_t i = 2; i < size; i++)
        model.keys[i].key = next_random(&model.random) >> (64 - key_bits);
    model.keys[1].key = sf_low_bits(key_bits);
    sort_keys(&model, size);
    return model;
}

/* Moves the model's keys together: a third stay, and the others make crowds at both ends of the
 * key space and in its middle, of which the closest are consecutive. */
static void crowd_keys(struct model *model, unsigned key_bits)
{
    for (size_t i = 0; i < model->size; i++) {
        uint64_t *key = &model->keys[i].key;
        if (i % 3 == 1)
            *key = i % 2 == 0 ? i / 6 : sf_low_bits(key_bits) - i / 6;
        else if (i % 3 == 2)
            *key = sf_low_bits(key_bits) / 3 + (*key >> (i % 2 == 0 ? 6 : 13));
    }
    sort_keys(model, model->size);
}

static void model_free(struct model *model)
{
    sf_table_free(model->table);
    free(model->keys);
    ck_assert_uint_eq(sf_region_total(), model->others_bytes);
}

static struct key *any_key(struct model *model)
{
    return &model->keys[next_random(&model->random) % model->size];
}

/* Mostly within the table's width, and now and then wider. */
static uint64_t any_value(struct model *model)
{
    if (model->value_bits == 0)
        return 0;
    uint64_t dice = next_random(&model->random);
    return next_random(&model->random) &
           sf_low_bits(dice % 512 == 0 ? dice / 512 % 65 : model->value_bits);
}

static void set(struct model *model, struct key *key, bool present, uint64_t value)
{
    model->count = model->count + present - key->present;
    key->present = present;
    key->value = present ? value : 0;
}

static void check_all(struct model *model)
{
    require(sf_table_count(model->table) == model->count);
    uint64_t keys[300];
    uint64_t values[300];
    size_t seen = 0;
    struct sf_cursor cursor = {0};
    for (size_t n; (n = sf_table_scan(model->table, &cursor, keys, values, 300)) > 0; seen += n) {
        for (size_t i = 0; i < n; i++) {
            struct key *key = bsearch(&(struct key){.key = keys[i]}, model->keys, model->size,
                                      sizeof *key, by_key);
            require(key != NULL && key->present && !key->seen && key->value == values[i]);
            key->seen = true;
        }
    }
    require(seen == model->count);
    for (size_t i = 0; i < model->size; i++) {
        require(sf_table_find(model->table, model->keys[i].key, NULL) == model->keys[i].present);
        model->keys[i].seen = false;
    }
}

static enum sf_status grow_one(struct model *model, struct key *key, uint64_t value, unsigned how)
{
    enum sf_status status;
    if (how % 3 == 0) {
        bool added;
        status = sf_table_insert(model->table, key->key, value, &added);
        require(status != SF_OK || added == !key->present);
        value = key->present ? key->value : value;
    } else if (how % 3 == 1) {
        status = sf_table_put(model->table, key->key, value);
    } else {
        uint64_t total;
        status = sf_table_increment(model->table, key->key, value, &total);
        if (__builtin_add_overflow(key->value, value, &value)) {
            require(status == SF_OVERFLOW);
            return SF_OK;
        }
        require(status != SF_OK || total == value);
    }
    if (status == SF_OK)
        set(model, key, true, value);
    return status;
}

static void erase_one(struct model *model, struct key *key)
{
    require(sf_table_erase(model->table, key->key) == key->present);
    set(model, key, false, 0);
}

static void run_batch(struct model *model, bool growing)
{
    struct key *picked[BATCH];
    uint64_t keys[BATCH];
    uint64_t values[BATCH];
    bool flags[BATCH];
    size_t n = next_random(&model->random) % BATCH;
    for (size_t i = 0; i < n; i++) {
        picked[i] = any_key(model);
        keys[i] = picked[i]->key;
    }
    sf_table_find_many(model->table, keys, n, flags, n % 2 == 0 ? values : NULL);
    for (size_t i = 0; i < n; i++) {
        require(flags[i] == picked[i]->present && (n % 2 == 1 || values[i] == picked[i]->value));
        values[i] = any_value(model);
    }

    if (growing)
        require(sf_table_insert_many(model->table, keys, values, n, flags, NULL) == SF_OK);
    else
        sf_table_erase_many(model->table, keys, n, flags);
    for (size_t i = 0; i < n; i++) {
        require(flags[i] == (picked[i]->present != growing));
        if (flags[i])
            set(model, picked[i], growing, values[i]);
    }
}

/* Up through doublings, down through halvings, and up again. Frees the model. */
static void run_waves_on(struct model *model)
{
    for (int wave = 0; wave < 3; wave++) {
        for (size_t round = 0; round < model->size / 40 + 4; round++) {
            bool growing = (wave != 1) == (next_random(&model->random) % 16 > 0);
            run_batch(model, growing);
            for (unsigned i = 0; i < 10; i++)
                if (growing)
                    require(grow_one(model, any_key(model), any_value(model), i) == SF_OK);
                else
                    erase_one(model, any_key(model));
        }
        check_all(model);
    }
    model_free(model);
}

static void run_waves(unsigned key_bits, unsigned value_bits, unsigned flags, size_t size)
{
    struct model model = model_new(key_bits, value_bits, flags, size);
    run_waves_on(&model);
}

static unsigned flags_of(int i)
{
    return (unsigned)i % LAYOUTS | (i / LAYOUTS % 2 == 1 ? SF_POLICY_HALF : 0);
}

TEST_TIMES(every_key_width_matches_the_model, 2 * LAYOUTS)
{
    for (enum sf_simd level = 0; level < SF_SIMD_LEVELS && sf_simd_force(level); level++)
        for (unsigned bits = 1; bits <= 64; bits++)
            run_waves(bits, (bits + level) % 3 == 0 ? 0 : 1 + bits * 37 % 64,
                      flags_of(_i) | (bits % 2 == level % 2 ? SF_KEYS_UNIFORM : 0), 1000);
}

TEST_TIMES(large_tables_match_the_model, 2 * LAYOUTS)
{
    for (enum sf_simd level = 0; level < SF_SIMD_LEVELS && sf_simd_force(level); level++)
        if (_i == SF_LAYOUT_INDEXED || (unsigned)_i % SF_SIMD_LEVELS == level || level == 0)
            run_waves(24 + 4 * _i, (_i + level) % 2 * 9, flags_of(_i),
                      _i % 4 == 0 ? 360000 : 40000);
}

TEST_TIMES(a_failed_allocation_changes_nothing, 3 * LAYOUTS)
{
    /* Every allocation of every call fails once, in pages, in bump arenas, and in the overflow. */
    bool crowded = _i >= 2 * LAYOUTS;
    struct model model = model_new(40, _i % 2 * 5, flags_of(_i) | (crowded ? SF_KEYS_UNIFORM : 0),
                                   _i < 2 ? 330000 : 3000);
    if (crowded)
        crowd_keys(&model, 40);
    size_t failures = 0;
    for (size_t i = 0; i < 3 * model.size / 2; i++) {
        struct key *key = any_key(&model);
        uint64_t value = any_value(&model);
        enum sf_status status = SF_NO_MEMORY;
        for (long n = 0; status != SF_OK; n++) {
            fail_allocation_after(n);
            status = grow_one(&model, key, value, (unsigned)i);
            require(allocation_failed() ? status == SF_OK || status == SF_NO_MEMORY
                                        : status == SF_OK);
            failures += status != SF_OK;
            require(sf_table_find(model.table, key->key, NULL) == key->present);
        }
    }
    check_all(&model);
    for (size_t i = 0; i < 3 * model.size; i++) {
        fail_allocation_after((long)i % 3);
        erase_one(&model, any_key(&model));
        allocation_failed();
    }
    check_all(&model);
    ck_assert_uint_gt(failures, 10);
    model_free(&model);
}

TEST(memory_is_given_back)
{
    struct model model = model_new(40, 0, SF_KEYS_UNIFORM, 400000);
    for (size_t i = 0; i < model.size; i++)
        require(sf_table_insert(model.table, model.keys[i * 7919 % model.size].key, 0, NULL) ==
                SF_OK);
    size_t full = sf_table_bytes(model.table);
    for (size_t i = 0; i < model.size; i++) {
        require(sf_table_erase(model.table, model.keys[i * 7919 % model.size].key));
        if (i == model.size * 3 / 4)
            ck_assert_uint_lt(sf_table_bytes(model.table), full * 2 / 5);
    }
    while (sf_table_tidy(model.table))
        continue;
    ck_assert_uint_lt(sf_table_bytes(model.table), 4096);
    model_free(&model);
}

TEST_TIMES(a_scan_survives_doubling_and_halving, 3)
{
    struct model model = model_new(32, 0, _i < 2 ? flags_of(_i) : SF_KEYS_UNIFORM, 40000);
    if (_i == 2)
        crowd_keys(&model, 32);
    enum { STEADY = 16 }; /* every sixteenth key stays throughout */
    for (size_t i = 0; i < model.size; i += STEADY)
        require(grow_one(&model, &model.keys[i], 0, 0) == SF_OK);

    struct sf_cursor cursor = {0};
    uint64_t found;
    for (size_t step = 0; sf_table_scan(model.table, &cursor, &found, NULL, 1) == 1; step++) {
        struct key *key =
            bsearch(&(struct key){.key = found}, model.keys, model.size, sizeof *key, by_key);
        require(key != NULL && key->present && !key->seen);
        key->seen = true;
        for (int i = 0; i < 40; i++) {
            key = any_key(&model);
            if (step / 2500 % 2 == 0)
                require(grow_one(&model, key, 0, 0) == SF_OK);
            else if ((key - model.keys) % STEADY != 0)
                erase_one(&model, key);
        }
    }
    for (size_t i = 0; i < model.size; i += STEADY)
        require(model.keys[i].seen);
    model_free(&model);
}

TEST_TIMES(uniform_keys_scan_in_order_from_any_key, LAYOUTS)
{
    struct model model = model_new(30, 0, flags_of(_i) | SF_KEYS_UNIFORM, 5000);
    require(sf_table_reserve(model.table, model.size) == SF_OK);
    for (size_t i = 0; i < model.size; i++)
        require(grow_one(&model, &model.keys[i], 0, 0) == SF_OK);
    uint64_t keys[5000];
    struct sf_cursor cursor = {.next = model.keys[999].key + 1};
    ck_assert_uint_eq(sf_table_scan(model.table, &cursor, keys, NULL, 5000), model.size - 1000);
    for (size_t i = 1000; i < model.size; i++)
        require(keys[i - 1000] == model.keys[i].key);
    model_free(&model);
}

TEST_TIMES(crowded_keys_match_the_model, 2 * LAYOUTS)
{
    for (enum sf_simd level = 0; level < SF_SIMD_LEVELS && sf_simd_force(level); level++) {
        for (unsigned bits = 28; bits <= 64; bits += 36) {
            struct model model =
                model_new(bits, (_i + level) % 2 * 7, flags_of(_i) | SF_KEYS_UNIFORM, bits * 300);
            crowd_keys(&model, bits);
            run_waves_on(&model);
        }
    }
}

TEST(a_crowd_takes_no_memory_from_other_keys)
{
    size_t bytes[2];
    for (uint64_t crowd = 0; crowd <= 300; crowd += 300) {
        struct model model = model_new(64, 0, SF_KEYS_UNIFORM, 200000);
        for (uint64_t key = 1; key <= crowd; key++)
            require(sf_table_insert(model.table, key, 0, NULL) == SF_OK);
        for (size_t i = 0; i < model.size; i++)
            require(grow_one(&model, &model.keys[i * 7919 % model.size], 0, 0) == SF_OK);
        while (sf_table_tidy(model.table))
            continue;
        bytes[crowd > 0] = sf_table_bytes(model.table);
        model_free(&model);
    }
    ck_assert_uint_lt(bytes[1], bytes[0] + bytes[0] / 10);
}

TEST_TIMES(keys_leave_the_overflow_as_the_table_grows, 2)
{
    struct model model = model_new(40, _i * 5, SF_KEYS_UNIFORM, 100000);
    for (size_t i = 0; i < model.size; i++)
        require(grow_one(&model, &model.keys[i], any_value(&model), 0) == SF_OK);
    while (sf_table_tidy(model.table))
        continue;
    check_all(&model);
    ck_assert_uint_lt(sf_table_bytes(model.table), 16 * model.size);
    model_free(&model);
}

/* A split has a fast way, which gives up on too many keys in half a group of slots, or in a whole
 * one. These lie on either side of both limits, and leave one successor empty. */
TEST(lopsided_buckets_split_alike)
{
    for (enum sf_simd level = 0; level < SF_SIMD_LEVELS && sf_simd_force(level); level++) {
        for (uint64_t shape = 0; shape < 16 * 2 * 50; shape++) {
            uint64_t size = 1 + shape / 32;
            uint64_t first = shape % 16 << 36;
            uint64_t step = ((1 + shape / 16 % 2) << 36) / size;
            size = SF_MIN(size, ((UINT64_C(1) << 40) - first) / step);
            struct sf_table *table;
            require(sf_table_new(&table, 40, 0, SF_KEYS_UNIFORM) == SF_OK);
            for (uint64_t i = 0; i < size; i++)
                require(sf_table_insert(table, first + i * step, i * (shape % 3), NULL) == SF_OK);
            require(sf_table_reserve(table, 300) == SF_OK);

            uint64_t keys[64];
            uint64_t values[64];
            require(sf_table_scan(table, &(struct sf_cursor){0}, keys, values, 64) == size);
            for (uint64_t i = 0; i < size; i++)
                require(keys[i] == first + i * step && values[i] == i * (shape % 3) &&
                        sf_table_find(table, keys[i], NULL));
            sf_table_free(table);
        }
    }
}

TEST_TIMES(consecutive_keys_fill_a_whole_key_space, LAYOUTS)
{
    struct sf_table *table;
    require(sf_table_new(&table, 16, 0, flags_of(_i)) == SF_OK);
    for (uint64_t key = 0; key < 1 << 16; key++)
        require(sf_table_increment(table, key, key, NULL) == SF_OK);
    for (uint64_t key = 0, value; key < 1 << 16; key++)
        require(sf_table_find(table, key, &value) && value == key);
    sf_table_free(table);
}

TEST(reserving_shortens_plain_keys)
{
    size_t bytes[2];
    for (int reserved = 0; reserved < 2; reserved++) {
        struct model model = model_new(40, 0, SF_LAYOUT_PLAIN, 100000);
        require(sf_table_reserve(model.table, reserved ? model.size : 0) == SF_OK);
        for (size_t i = 0; i < model.size; i++)
            require(grow_one(&model, &model.keys[i], 0, 0) == SF_OK);
        bytes[reserved] = sf_table_bytes(model.table);
        require(sf_table_reserve(model.table, 8 * model.size) == SF_OK);
        check_all(&model);
        model_free(&model);
    }
    ck_assert_uint_lt(bytes[1], bytes[0] * 2 / 3);
}

TEST(handles_reach_across_a_vast_reservation)
{
    struct sf_table *table;
    require(sf_table_new(&table, 64, 0, 0) == SF_OK);
    /* It takes addresses and next to no memory, but a system may refuse even those. */
    enum sf_status status = sf_table_reserve(table, 15000000000);
    for (uint64_t key = 0; key < 20 && status == SF_OK; key++) {
        uint64_t value;
        status = sf_table_put(table, key, ~key);
        require(status != SF_OK || (sf_table_find(table, key / 2, &value) && value == ~(key / 2)));
    }
    require(status == SF_OK || status == SF_NO_MEMORY);
    sf_table_free(table);
}

static size_t count_mappings(void)
{
    FILE *maps = fopen("/proc/self/maps", "r");
    require(maps != NULL);
    size_t lines = 0;
    for (int c; (c = getc(maps)) != EOF;)
        lines += c == '\n';
    fclose(maps);
    return lines;
}

TEST_TIMES(many_large_tables_share_their_mappings, getenv("SF_EMULATED") == NULL ? 1 : 0)
{
    enum { FIRST = 1500, MORE = 1000 };
    static struct sf_table *tables[FIRST + MORE];
    size_t before = 0;
    for (size_t i = 0; i < FIRST + MORE; i++) {
        before = i == FIRST ? count_mappings() : before;
        require(sf_table_new(&tables[i], 40, 0, SF_KEYS_UNIFORM) == SF_OK);
        require(sf_table_reserve(tables[i], 250000) == SF_OK);
        require(sf_table_put(tables[i], i, i) == SF_OK);
    }
    ck_assert_uint_lt(count_mappings(), before + MORE / 4);

    run_waves(40, 9, 0, 360000);
    for (uint64_t i = 0, value; i < FIRST + MORE; i++) {
        require(sf_table_find(tables[i], i, &value) && value == i);
        sf_table_free(tables[i]);
    }
    ck_assert_uint_eq(sf_region_total(), 0);
}

/* The sieve is remade many times on the way up and down, and lookups fall in every phase of that.
 */
TEST_TIMES(a_sieve_hides_no_key, 4)
{
    enum { KEYS = 12000, STEP = 37 };
    static uint64_t codes[KEYS], values[KEYS];
    static bool found[KEYS];
    unsigned bits = _i % 2 == 0 ? 64 : 26;
    size_t others_bytes = sf_region_total();
    struct sf_table *table;
    require(sf_table_new(&table, bits, 0, SF_KEYS_UNIFORM) == SF_OK);
    sf_table_add_sieve(table, 5);
    for (uint64_t i = 0; i < KEYS; i++)
        codes[i] = (i * 0x9e3779b97f4a7c15) << (64 - bits);

    for (size_t from = 0, to = 0, round = 0; from < KEYS; round++) {
        bool grows = to < KEYS;
        size_t *edge = grows ? &to : &from, n = SF_MIN(STEP, KEYS - *edge);
        struct sf_table_batch batch = {grows ? SF_PUT : SF_ERASE, codes + *edge, n, .operand = 7};
        if (_i >= 2 && round % 2 == 0)
            fail_allocation_after((long)(round % 3));
        sf_codes_change(table, &batch);
        allocation_failed();
        *edge += batch.done;
        if (round % 5 == 0)
            sf_table_tidy(table);
        sf_codes_find(table, codes, KEYS, found, round % 2 == 0 ? values : NULL);
        for (size_t i = 0; i < KEYS; i++)
            require(found[i] == (from <= i && i < to) &&
                    (round % 2 != 0 || values[i] == (found[i] ? 7 : 0)));
    }
    sf_table_free(table);
    ck_assert_uint_eq(sf_region_total(), others_bytes);
}

TEST(bad_arguments_are_refused)
{
    struct sf_table *table;
    ck_assert_int_eq(sf_table_new(&table, 0, 0, 0), SF_INVALID);
    ck_assert_int_eq(sf_table_new(&table, 65, 0, 0), SF_INVALID);
    ck_assert_int_eq(sf_table_new(&table, 8, 65, 0), SF_INVALID);
    ck_assert_int_eq(sf_table_new(&table, 8, 0, LAYOUTS), SF_INVALID);
    ck_assert_int_eq(sf_table_new(&table, 8, 0, 0x40), SF_INVALID);

    require(sf_table_new(&table, 8, 0, 0) == SF_OK);
    const uint64_t keys[] = {1, 1, 257, 2};
    uint64_t totals[4];
    bool flags[4];
    size_t done;
    ck_assert_int_eq(sf_table_increment_many(table, keys, 4, totals, &done), SF_INVALID);
    ck_assert(done == 2 && totals[0] == 1 && totals[1] == 2);
    require(sf_table_put(table, 2, UINT64_MAX) == SF_OK);
    ck_assert_int_eq(sf_table_increment(table, 2, 1, NULL), SF_OVERFLOW);
    sf_table_find_many(table, keys, 4, flags, totals);
    ck_assert(flags[0] && flags[1] && !flags[2] && flags[3] && totals[3] == UINT64_MAX);
    sf_table_erase_many(table, keys, 4, flags);
    ck_assert(flags[0] && !flags[1] && !flags[2] && flags[3]);
    sf_table_free(table);
}
