/* What a filter is made of, for the files of this directory. Its parts are tables: one for each
 * tier, and those for its exceptions, prefixes and edits. A code is a hash with the bits below the
 * part's width cleared. A part gives each code a state: 0 if absent, or else 1, its count, or the
 * epoch of its last add. */
#ifndef SF_FILTER_INTERNAL_H
#define SF_FILTER_INTERNAL_H

#include "common/filter/journal.h"
#include "common/filter/plan.h"
#include "common/table/overflow.h"
#include "common/table/table.h"

enum {
    /* The parts after the tiers keep whole hashes. */
    SF_EXCEPTIONS = SF_TIERS_MAX,
    SF_PREFIXES, /* files have them after the keys that need them, as a live filter gains more */
    SF_PREFIX_EDITS,
    SF_EXCEPTION_EDITS,
    SF_EDITS,
    SF_PARTS,
    /* Not a table, but journals take it for a part whose codes are the shapes. */
    SF_SHAPES = 128,
    SF_SHAPE_BITS = 16,

    SF_CHUNK = 512, /* the most keywords that are hashed, and then served, as one batch */

    /* An epoch is a fifth of the ttl. A keyword lives out the epoch of its add and five more: from
     * 1 to 1.2 times the ttl. Its table keeps only the epoch's low bits, the stamp. */
    SF_TTL_EPOCHS = 5,
    SF_STAMP_BITS = 4,
    SF_STAMPS = 1 << SF_STAMP_BITS,
};

/* Counts saturate here. Adds cannot reach it, but each merge can double a count. */
#define SF_COUNT_MAX ((uint64_t)INT64_MAX)

static inline uint64_t sf_count_sum(uint64_t a, uint64_t b)
{
    return SF_MIN(a + b, SF_COUNT_MAX);
}

/* What a filter needs beyond one plain tier, and the plan that its options imply. */
struct sf_annex {
    struct sf_table *parts[SF_PARTS - 1]; /* all but the first */
    uint64_t limits[SF_TIERS_MAX];
    uint64_t copies; /* the sum of a counted filter's counts */

    bool sweeping;
    unsigned sweep_part;
    struct sf_cursor sweep_cursor;
    uint64_t stamped[]; /* with a ttl: how many fingerprints have each stamp */
};

/* A daemon may hold a great many small filters, so every byte here counts. */
struct sf_filter {
    struct sf_filter_options options;
    uint64_t serial;
    struct sf_table *first; /* like every part, NULL until it is needed */
    uint64_t first_limit;
    struct sf_annex *annex; /* NULL until it is needed */
    uint64_t *shapes;       /* NULL if its match has none */
    uint64_t epoch;
    uint8_t tiers, tier_bits[SF_TIERS_MAX];
    bool tracks_edits;
};

/* An empty filter. The options are taken as they are, seed and all. */
enum sf_status sf_filter_make(struct sf_filter **filter, const struct sf_filter_options *options,
                              const struct sf_plan *plan, uint64_t epoch);
struct sf_plan sf_filter_plan(const struct sf_filter *filter);
/* The tier that has the most fingerprints. */
unsigned sf_filter_main_tier(const struct sf_filter *filter);
/* The first option that keeps two filters' parts from being combined, or SF_OPTION_COUNT. */
enum sf_filter_option sf_filter_mismatch(const struct sf_filter *a, const struct sf_filter *b);
/* sf_filter_change on at most SF_CHUNK hashes, leaving the edits alone. */
enum sf_status sf_filter_apply(struct sf_filter *filter, enum sf_action action,
                               const uint64_t *hashes, size_t n, uint64_t *results,
                               struct sf_journal *journal);
/* The widest tier that has the hash, and its state there; else the tier it would go to, and 0. */
unsigned sf_filter_widest_tier(const struct sf_filter *filter, uint64_t hash, uint64_t *state);
/* Ends a bulk load: drops each table's reservation so that it may shrink, and frees empty ones. */
void sf_filter_end_load(struct sf_filter *filter);
/* The count of each of at most SF_CHUNK hashes; without `counting`, any count is 1. */
void sf_filter_probe(const struct sf_filter *filter, const uint64_t *hashes, size_t n,
                     bool counting, uint64_t *counts);

/* Does an exception match the keyword, which is no range? */
enum sf_status sf_filter_allows(const struct sf_filter *filter, struct sf_span keyword,
                                bool *allowed);

static inline bool sf_part_is_tier(unsigned part)
{
    return part < SF_TIERS_MAX;
}

static inline unsigned sf_part_bits(const struct sf_filter *filter, unsigned part)
{
    if (sf_part_is_tier(part))
        return filter->tier_bits[part];
    return part == SF_SHAPES ? SF_SHAPE_BITS : 64;
}

/* The bits of a hash that are its code in this part. */
static inline uint64_t sf_part_mask(const struct sf_filter *filter, unsigned part)
{
    return UINT64_MAX << (64 - sf_part_bits(filter, part));
}

/* NULL if the part is not open. */
static inline struct sf_table *sf_part_table(const struct sf_filter *filter, unsigned part)
{
    if (part == 0)
        return filter->first;
    return filter->annex != NULL ? filter->annex->parts[part - 1] : NULL;
}

/* Gives a part another table, or none, and returns the old one. Only a part that has been open may
 * get a table. */
static inline struct sf_table *sf_part_exchange(struct sf_filter *filter, unsigned part,
                                                struct sf_table *table)
{
    struct sf_table *old = sf_part_table(filter, part);
    if (table != old)
        *(part == 0 ? &filter->first : &filter->annex->parts[part - 1]) = table;
    return old;
}

static inline uint64_t sf_part_count(const struct sf_filter *filter, unsigned part)
{
    const struct sf_table *table = sf_part_table(filter, part);
    return table != NULL ? sf_table_count(table) : 0;
}

static inline bool sf_part_is_stamped(const struct sf_filter *filter, unsigned part)
{
    return filter->options.ttl > 0 && sf_part_is_tier(part);
}

static inline bool sf_part_is_of_prefixes(unsigned part)
{
    return part == SF_PREFIXES || part == SF_PREFIX_EDITS;
}

/* Are the part's states only 0 and 1, with no counts or epochs? */
static inline bool sf_part_is_plain(const struct sf_filter *filter, unsigned part)
{
    if (sf_part_is_tier(part))
        return filter->options.ttl == 0 && !filter->options.counted;
    return sf_part_is_of_prefixes(part) ? filter->options.ttl == 0 : part == SF_EXCEPTIONS;
}

/* The state for a table's value: value + 1, or for a stamp the latest epoch with those low bits. */
static inline uint64_t sf_part_state(const struct sf_filter *filter, unsigned part, uint64_t value)
{
    return sf_part_is_stamped(filter, part) ? filter->epoch - (filter->epoch - value) % SF_STAMPS
                                            : value + 1;
}

static inline bool sf_epoch_is_over(const struct sf_filter *filter, uint64_t epoch)
{
    return epoch < filter->epoch - SF_TTL_EPOCHS;
}

/* With a ttl: the fingerprints that were last added so many epochs ago. */
static inline uint64_t sf_stamped_ago(const struct sf_filter *filter, uint64_t age)
{
    return filter->annex->stamped[(filter->epoch - age) % SF_STAMPS];
}

/* The fingerprints that have expired and are not yet freed. */
static inline uint64_t sf_expiry_backlog(const struct sf_filter *filter)
{
    uint64_t count = 0;
    for (unsigned age = SF_TTL_EPOCHS + 1; filter->options.ttl > 0 && age < SF_STAMPS; age++)
        count += sf_stamped_ago(filter, age);
    return count;
}

/* The part's number in files, and back: false if the filter has no such table. */
static inline uint8_t sf_part_number(unsigned part)
{
    static const uint8_t numbers[SF_PARTS] = {[SF_PREFIX_EDITS] = 251,
                                              [SF_PREFIXES] = 252,
                                              [SF_EXCEPTIONS] = 253,
                                              [SF_EXCEPTION_EDITS] = 254,
                                              [SF_EDITS] = 255};
    return sf_part_is_tier(part) || part == SF_SHAPES ? (uint8_t)part : numbers[part];
}

static inline bool sf_part_from_number(const struct sf_filter *filter, uint8_t number,
                                       unsigned *part)
{
    for (*part = SF_EXCEPTIONS; *part < SF_PARTS; ++*part)
        if (sf_part_number(*part) == number)
            return true;
    *part = number;
    return number < filter->tiers;
}

/* Could a file give a code of this part that state? */
static inline bool sf_part_allows(const struct sf_filter *filter, unsigned part, uint64_t state)
{
    return state <= (sf_part_is_plain(filter, part) || part == SF_SHAPES ? 1 : SF_COUNT_MAX);
}

static inline size_t sf_annex_bytes(const struct sf_filter *filter)
{
    return sizeof(struct sf_annex) + (filter->options.ttl > 0 ? SF_STAMPS * sizeof(uint64_t) : 0);
}

/* Makes the annex, for a filter with this plan. False if memory is short. */
bool sf_annex_open(struct sf_filter *filter, const struct sf_plan *plan);
/* Makes the part's table if it has none. */
enum sf_status sf_part_open(struct sf_filter *filter, unsigned part);
/* Rebuilds the part in a table sized for `expected` codes, which is far quicker than doubling while
 * it holds few. Failure changes nothing. */
enum sf_status sf_part_remake(struct sf_filter *filter, unsigned part, uint64_t expected);
/* The states of at most SF_CHUNK hashes. In a tier, an expired one has the state 0. */
void sf_part_get(const struct sf_filter *filter, unsigned part, const uint64_t *hashes, size_t n,
                 uint64_t *states);
/* The same, but any state above 0 is given as 1, which is quicker. */
void sf_part_has(const struct sf_filter *filter, unsigned part, const uint64_t *hashes, size_t n,
                 uint64_t *found);
uint64_t sf_part_get_one(const struct sf_filter *filter, unsigned part, uint64_t hash);
/* `state` must be above 0. */
bool sf_part_has_expired(const struct sf_filter *filter, unsigned part, uint64_t state);
/* Gives one hash a state, and notes a change in the journal, which must have room or be NULL. */
enum sf_status sf_part_set(struct sf_filter *filter, unsigned part, uint64_t hash, uint64_t state,
                           struct sf_journal *journal);
/* sf_part_set for when memory has run out: the table keeps the code in `room`, a node of `pool`. */
void sf_part_set_in_node(struct sf_filter *filter, unsigned part, uint64_t code, uint64_t state,
                         struct sf_node *room, struct sf_node_pool *pool);
/* Adds or removes at most SF_CHUNK hashes in a plain part, and tells which of them `changed`. */
enum sf_status sf_part_set_many(struct sf_filter *filter, unsigned part, const uint64_t *hashes,
                                size_t n, bool present, bool *changed, struct sf_journal *journal);
/* Adds at most SF_CHUNK hashes to a tier that has counts or epochs, and tells which were absent. */
enum sf_status sf_tier_add_many(struct sf_filter *filter, unsigned tier, enum sf_action action,
                                const uint64_t *hashes, size_t n, bool *added,
                                struct sf_journal *journal);
/* The next codes in order, with their states, expired or not. */
size_t sf_part_scan(const struct sf_filter *filter, unsigned part, struct sf_cursor *cursor,
                    uint64_t *codes, uint64_t *states, size_t max);
/* Appends ascending codes above all in an open part, less the expired. Overwrites both arrays. */
enum sf_status sf_part_load(struct sf_filter *filter, unsigned part, uint64_t *codes,
                            uint64_t *states, size_t n);

/* ---- shapes.c ---- */

static inline size_t sf_shapes_bytes(const struct sf_filter *filter)
{
    return sf_match_kinds[filter->options.match]->shape_words * sizeof *filter->shapes;
}

/* Notes the shapes of n keys, and any new one in the journal, which must have room or be NULL. */
void sf_shapes_note(struct sf_filter *filter, const struct sf_span *keys, size_t n,
                    struct sf_journal *journal);
/* Undoes or replays such a change. False if the filter's match has no such shape. */
bool sf_shapes_set(struct sf_filter *filter, uint64_t code, bool held);
/* The most keys that a lookup of one host tries. */
unsigned sf_shapes_most_keys(const struct sf_filter *filter);

/* ---- prefixes.c ---- */

/* Keeps at most SF_CHUNK prefixes of keys that are being added or allowed. The journal must be
 * NULL, or have room for two changes for each. */
enum sf_status sf_prefixes_keep(struct sf_filter *filter, enum sf_action action,
                                const uint64_t *hashes, size_t n, struct sf_journal *journal);
/* Gives a prefix the `state`, unless it has a later one. The same holds for the journal. */
enum sf_status sf_prefix_prolong(struct sf_filter *filter, uint64_t hash, uint64_t state,
                                 struct sf_journal *journal);

/* ---- edits.c and expiry.c ---- */

/* Records as edits what a call of sf_filter_apply did. */
enum sf_status sf_edits_note(struct sf_filter *filter, enum sf_action action,
                             const uint64_t *hashes, size_t n, const uint64_t *results,
                             struct sf_journal *journal);

/* In a counted filter an edit's state is its adds less its removes, zigzag-coded (the sign is the
 * lowest bit). In others, and for an exception, it is SF_EDIT_REMOVED, or one more than the state
 * that the add gave. */
enum { SF_EDIT_REMOVED = 1 };

static inline bool sf_edit_has_expired(const struct sf_filter *filter, uint64_t state)
{
    return filter->options.ttl > 0 && state != SF_EDIT_REMOVED &&
           sf_epoch_is_over(filter, state - 1);
}

uint64_t sf_epoch_at(const struct sf_filter_options *options, uint64_t milliseconds);
void sf_expiry_advance(struct sf_filter *filter, uint64_t epoch);
/* Takes one step of the sweep that frees them. False if there was nothing to do. */
bool sf_expiry_sweep(struct sf_filter *filter);

#endif
