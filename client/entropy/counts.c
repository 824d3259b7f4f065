#include "client/entropy/counts.h"

#include "common/base/util.h"

enum { FIRST_COUNT_BITS = 4, BATCH = 1024, AHEAD = 16 };

/* The backlog doubles at every sweep up to the usual size, and from there keeps pace with the table
 * at two to four bytes a key. */
enum { FIRST_SLOT_BITS = 8, USUAL_SLOT_BITS = 20, KEYS_PER_SLOT = 8 };

/* The backlog is probed linearly from the code's top bits. A free slot has the count 0. */
struct slot {
    uint64_t code, count;
};

static enum sf_status make_backlog(struct sf_counts *counts, unsigned slot_bits)
{
    sf_region_free(&counts->backlog);
    counts->slot_bits = slot_bits;
    bool made = sf_region_array(&counts->backlog, sizeof(struct slot) << slot_bits);
    return made ? SF_OK : SF_NO_MEMORY;
}

enum sf_status sf_counts_start(struct sf_counts *counts, unsigned key_bits)
{
    *counts = (struct sf_counts){0};
    enum sf_status status =
        sf_table_new(&counts->table, key_bits, FIRST_COUNT_BITS, SF_KEYS_UNIFORM);
    return status == SF_OK ? make_backlog(counts, FIRST_SLOT_BITS) : status;
}

void sf_counts_free(struct sf_counts *counts)
{
    sf_table_free(counts->table);
    sf_region_free(&counts->backlog);
    *counts = (struct sf_counts){0};
}

static enum sf_status sweep(struct sf_counts *counts)
{
    /* Codes that come in order would crowd the buckets of a table that grew only as they came. */
    enum sf_status status =
        sf_table_expect(counts->table, sf_table_count(counts->table) + counts->waiting);

    struct slot *slot = (void *)counts->backlog.base;
    while (status == SF_OK && counts->waiting > 0) {
        uint64_t codes[BATCH], steps[BATCH];
        size_t n = 0;
        for (size_t wanted = SF_MIN(counts->waiting, BATCH); n < wanted; slot++) {
            codes[n] = slot->code;
            steps[n] = slot->count;
            n += slot->count > 0; /* branch-free: the next slot overwrites a free one's copy */
            slot->count = 0;
        }
        counts->waiting -= n;
        struct sf_table_batch batch = {SF_INCREMENT, codes, n, .operands = steps};
        status = sf_codes_change(counts->table, &batch);
    }
    return status;
}

/* Takes codes until the backlog is three quarters full, and returns how many. */
static size_t note(struct sf_counts *counts, const uint64_t *codes, const uint64_t *steps, size_t n)
{
    struct slot *slots = (void *)counts->backlog.base;
    unsigned shift = 64 - counts->slot_bits;
    size_t mask = sf_low_bits(counts->slot_bits);
    size_t waiting = counts->waiting;
    size_t i = 0;
    for (; i < n && waiting < mask / 4 * 3; i++) {
        if (i + AHEAD < n)
            sf_prefetch(&slots[codes[i + AHEAD] >> shift]);
        size_t at = codes[i] >> shift;
        /* The minimum is 0 if the slot has this code or is free: one hard branch instead of two. */
        while (SF_MIN(slots[at].code ^ codes[i], slots[at].count) != 0)
            at = (at + 1) & mask;
        waiting += slots[at].count == 0;
        slots[at].code = codes[i];
        slots[at].count += steps != NULL ? steps[i] : 1;
    }
    counts->waiting = waiting;
    return i;
}

enum sf_status sf_counts_add(struct sf_counts *counts, const uint64_t *codes, const uint64_t *steps,
                             size_t n)
{
    enum sf_status status = SF_OK;
    for (size_t done = 0; status == SF_OK;) {
        done += note(counts, codes + done, steps != NULL ? steps + done : NULL, n - done);
        if (done == n)
            break;
        status = sweep(counts);
        bool outgrown = sf_table_count(counts->table) >> counts->slot_bits > KEYS_PER_SLOT;
        if (status == SF_OK && (counts->slot_bits < USUAL_SLOT_BITS || outgrown))
            status = make_backlog(counts, counts->slot_bits + 1);
    }
    return status;
}

enum sf_status sf_counts_settle(struct sf_counts *counts)
{
    enum sf_status status = sweep(counts);
    sf_region_free(&counts->backlog);
    return status;
}
