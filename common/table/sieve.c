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
static void start_anew(struct sf_sieve *sieve, uint64_t codes)
{
    uint64_t words = codes / sieve->codes_a_word + 1;
    sf_region_free(&sieve->words);
    *sieve = (struct sf_sieve){.codes_a_word = sieve->codes_a_word,
                               .changes_max = SF_MAX(codes / 2, CHANGES_MIN)};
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
        start_anew(sieve, table->count);
    for (sieve->changes += changes; sieve->changes >= STEP_CHANGES && sf_sieve_step(table);)
        sieve->changes -= STEP_CHANGES;
}

struct sf_sieve *sf_sieve_new(unsigned bits)
{
    struct sf_sieve *sieve = sf_metered_alloc(sizeof *sieve);
    if (sieve != NULL)
        sieve->codes_a_word = (64 + bits / 2) / bits;
    return sieve;
}

void sf_table_add_sieve(struct sf_table *table, unsigned bits)
{
    table->sieve_bits = (uint8_t)bits;
}

void sf_table_renew_sieve(struct sf_table *table)
{
    if (sf_sieve_of(table) == NULL)
        return;
    start_anew(table->levels->sieve, table->count);
    while (sf_sieve_step(table))
        continue;
}

SF_INLINE bool lets_through(const struct sf_sieve *sieve, uint64_t code)
{
    struct marks marks = marks_of(sieve, code);
    return (*marks.word >> marks.first & *marks.word >> marks.second & 1) != 0;
}

void sf_sieve_ask(const struct sf_sieve *sieve, const uint64_t *codes, size_t n, bool *passed)
{
    const struct sf_sieve own = *sieve; /* a copy that no store can alias stays in registers */
    for (size_t i = 0; i < n; i++)
        passed[i] = lets_through(&own, codes[i]);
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
            size_t i = from + (size_t)__builtin_ctzll(passing);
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

void sf_sieve_find(const struct sf_table *table, const uint64_t *codes, size_t n, bool *found,
                   uint64_t *values)
{
    memset(found, 0, n);
    if (values != NULL)
        memset(values, 0, n * sizeof *values);
    for (size_t i = 0; i < n; i += CHUNK)
        sift_chunk(table, codes + i, SF_MIN(n - i, CHUNK), found + i, SF_FROM(values, i));
}

void sf_sieve_free(struct sf_sieve *sieve)
{
    if (sieve != NULL)
        sf_region_free(&sieve->words);
    sf_metered_free(sieve, sizeof *sieve);
}
