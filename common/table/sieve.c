/* A sieve is a Bloom filter in front of a table where most lookups miss. With five bits a code,
 * it turns away seven absent codes in eight at a fraction of a probe's cost. It is never stored: it
 * is made from the table's codes, and made anew, in steps, once half as many have come or gone. */
#include "common/table/internal.h"

enum {
    CHANGES_MIN = 16,
    STEP_CODES = 1024,
    STEP_CHANGES = 64, /* that pay for a step */
    CHUNK = 512
};

/* A code's word, and its two bits there. */
struct marks {
    uint64_t *word;
    unsigned first, second;
};

/* The code is scaled to the words, so ascending codes fill them in order. The fraction that is left
 * over picks the bits. */
SF_INLINE struct marks marks_of(const struct sf_sieve *sieve, uint64_t code)
{
    __extension__ unsigned __int128 scaled = (unsigned __int128)code * sieve->word_count;
    uint64_t fraction = (uint64_t)scaled;
    return (struct marks){(uint64_t *)(void *)sieve->words.base + (size_t)(scaled >> 64),
                          (unsigned)(fraction >> 58), fraction >> 52 & 63};
}

void sf_sieve_note(struct sf_sieve *sieve, const uint64_t *codes, size_t n)
{
    for (size_t i = 0; sieve->word_count > 0 && i < n; i++) {
        struct marks marks = marks_of(sieve, codes[i]);
        *marks.word |= UINT64_C(1) << marks.first | UINT64_C(1) << marks.second;
    }
}

/* Without the memory for it, the table goes without until the next time. */
static void start_anew(struct sf_table *table)
{
    struct sf_sieve *sieve = table->levels->sieve;
    unsigned codes_a_word = (64U + table->sieve_bits / 2) / table->sieve_bits;
    uint64_t words = table->count / codes_a_word + 1;
    sf_region_free(&sieve->words);
    *sieve = (struct sf_sieve){.changes_max = SF_MAX(table->count / 2, CHANGES_MIN)};
    if (sf_region_array(&sieve->words, words * sizeof(uint64_t)))
        sieve->word_count = words;
}

static bool is_filling(const struct sf_sieve *sieve)
{
    return sieve->word_count > 0 && !sieve->filled.done;
}

bool sf_sieve_step(struct sf_table *table)
{
    struct sf_sieve *sieve = table->levels->sieve;
    if (!is_filling(sieve))
        return false;
    uint64_t codes[STEP_CODES];
    sf_sieve_note(sieve, codes, sf_codes_scan(table, &sieve->filled, codes, NULL, STEP_CODES));
    return true;
}

void sf_sieve_keep_pace(struct sf_table *table, uint64_t changes)
{
    struct sf_sieve *sieve = table->levels->sieve;
    if (!is_filling(sieve) && sieve->changes + changes > sieve->changes_max)
        start_anew(table);
    for (sieve->changes += changes; sieve->changes >= STEP_CHANGES && sf_sieve_step(table);)
        sieve->changes -= STEP_CHANGES;
}

void sf_table_add_sieve(struct sf_table *table, unsigned bits)
{
    table->sieve_bits = (uint8_t)bits;
}

void sf_table_renew_sieve(struct sf_table *table)
{
    if (sf_sieve_of(table) == NULL)
        return;
    start_anew(table);
    while (sf_sieve_step(table))
        continue;
}

/* ---- Lookups, which go through a table's sieve once that is filled ---- */

static bool is_filled(const struct sf_table *table)
{
    return sf_sieve_of(table) != NULL && sf_sieve_of(table)->filled.done;
}

SF_INLINE bool lets_through(const struct sf_sieve *sieve, uint64_t code)
{
    struct marks marks = marks_of(sieve, code);
    return (*marks.word >> marks.first & *marks.word >> marks.second & 1) != 0;
}

void sf_codes_may_have(const struct sf_table *table, const uint64_t *codes, size_t n, bool *found)
{
    if (!is_filled(table)) {
        table->calls->find(table, codes, n, found, NULL);
        return;
    }
    /* A copy that no store can alias stays in registers. */
    const struct sf_sieve own = *table->levels->sieve;
    for (size_t i = 0; i < n; i++)
        found[i] = lets_through(&own, codes[i]);
}

/* A bit for each of up to 64 codes, set if the code may be there. */
static uint64_t sift(const struct sf_sieve *sieve, const uint64_t *codes, size_t n)
{
    uint64_t passing = 0;
    while (n-- > 0)
        passing = 2 * passing + lets_through(sieve, codes[n]);
    return passing;
}

static void sift_chunk(const struct sf_table *table, const uint64_t *codes, size_t n, bool *found,
                       uint64_t *values)
{
    uint64_t passed[CHUNK], passed_values[CHUNK];
    uint16_t origins[CHUNK];
    size_t count = 0;
    for (size_t from = 0; from < n; from += 64) {
        uint64_t passing = sift(table->levels->sieve, codes + from, SF_MIN(n - from, 64));
        for (; passing != 0; passing &= passing - 1) {
            size_t i = from + sf_lowest_bit(passing);
            passed[count] = codes[i];
            origins[count++] = (uint16_t)i;
        }
    }
    bool passed_found[CHUNK];
    if (count > 0)
        table->calls->find(table, passed, count, passed_found,
                           values != NULL ? passed_values : NULL);
    for (size_t i = 0; i < count; i++)
        found[origins[i]] = passed_found[i];
    for (size_t i = 0; values != NULL && i < count; i++)
        values[origins[i]] = passed_values[i];
}

static SF_NOINLINE void find_sifted(const struct sf_table *table, const uint64_t *codes, size_t n,
                                    bool *found, uint64_t *values)
{
    memset(found, 0, n);
    if (values != NULL)
        memset(values, 0, n * sizeof *values);
    for (size_t i = 0; i < n; i += CHUNK)
        sift_chunk(table, codes + i, SF_MIN(n - i, CHUNK), found + i, SF_FROM(values, i));
}

void sf_codes_find(const struct sf_table *table, const uint64_t *codes, size_t n, bool *found,
                   uint64_t *values)
{
    (is_filled(table) ? find_sifted : table->calls->find)(table, codes, n, found, values);
}
