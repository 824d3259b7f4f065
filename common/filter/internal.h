/* What a filter is made of, for the files of this directory.
 *
 * A filter is a few tables, its sections: one for each tier (plan.h), and those named below. A
 * section holds codes, which are hashes with the bits below its width cleared, and for each code a
 * state (state.h). A section has no table until something is put in it.
 *
 * A filter may lie over another, its base, which never changes and has none of its own. Each of
 * the two is a layer. A keyword is looked up in both, and changed in the top one.
 *
 * A call that takes n hashes takes at most SF_CHUNK. One that takes a journal appends its changes
 * there, unless that is NULL; the caller has reserved the room. */
#ifndef SF_FILTER_INTERNAL_H
#define SF_FILTER_INTERNAL_H

#include "common/base/system.h"
#include "common/filter/journal.h"
#include "common/filter/plan.h"
#include "common/filter/state.h"

/* The sections after the tiers, in the order in which files have them. They keep whole hashes. */
enum {
    SF_EXCEPTIONS = SF_TIERS_MAX, /* those of clients */
    SF_PASSING,  /* the rules of claims that do not block: a collision would turn a YES into a NO */
    SF_PUTS,     /* the entries whose terms the tiers cannot keep */
    SF_REPEATS,  /* an entry's adds past the first, where those are counted and its state is a rule
                  */
    SF_REMOVALS, /* how many adds of a key in the base do not count */
    SF_UNALLOWED, /* the keys whose exceptions there do not */
    SF_PREFIXES,  /* after the keys that need them, since a filter gains more while it is saved */
    /* Read from the data directories of release 1, and never written: see upgrade.c. */
    SF_PREFIX_EDITS,
    SF_EXCEPTION_EDITS,
    SF_EDITS,
    SF_SECTIONS,
};

_Static_assert(SF_SCHEME_KINDS == 1 + SF_SECTIONS - SF_TIERS_MAX, "each has a kind of state");

enum { SF_CHUNK = 512 }; /* the most keywords that are hashed, and then served, as one batch */

enum { SF_LAYERS_MAX = 2 };

/* A pass over a filter's sections, a step at a time. */
struct sf_sweep {
    bool is_on;
    unsigned section;
    struct sf_cursor cursor;
};

/* Of the rules that no key has: see rules/collect.c. */
struct sf_collection {
    enum { SF_RESTING, SF_MARKING, SF_FREEING } phase;
    uint32_t freeing;
    struct sf_sweep marking;
    uint32_t count;      /* how often numbers have been freed */
    uint32_t rules_kept; /* by the last */
    size_t bytes_kept;   /* likewise */
    uint64_t most_keys;  /* since then */
};

/* The fields that a filter goes without while it has one section, no totals to keep, and the plan
 * that its options imply. */
struct sf_filter_extra {
    struct sf_table *sections[SF_SECTIONS - 1]; /* all but the first */
    uint64_t limits[SF_TIERS_MAX];
    uint64_t copies; /* the sum of a counted filter's counts */

    struct sf_filter *base;
    atomic_uint sharers; /* its holders, less one */

    struct sf_rules *rules;
    struct sf_collection collection;

    uint64_t now;            /* the latest time that it was told, in milliseconds since 1970 */
    uint64_t first_deadline; /* no put needs freeing before this second */
    struct sf_sweep expired, overdue; /* these free old epochs, and puts */
    uint64_t by_epoch[]; /* with a ttl: the tiers' codes, by the low bits of their epochs */
};

/* A daemon may hold a great many small filters, so every byte here counts. */
struct sf_filter {
    struct sf_filter_options options;
    uint64_t serial;
    struct sf_table *first; /* the table of tier 0 */
    uint64_t first_limit;
    struct sf_filter_extra *extra; /* NULL until it is needed */
    uint64_t *shapes;              /* NULL if its match has none */
    uint64_t epoch;                /* the present one; 0 without a ttl */
    uint8_t tiers, tier_bits[SF_TIERS_MAX];
    uint8_t scheme;     /* an enum sf_scheme */
    bool keeps_repeats; /* it is counted, or is to be the base of a filter that is */
};

static inline const struct sf_filter *sf_layer_below(const struct sf_filter *layer)
{
    return layer->extra != NULL ? layer->extra->base : NULL;
}

static inline struct sf_rules *sf_layer_rules(const struct sf_filter *layer)
{
    return layer->extra != NULL ? layer->extra->rules : NULL;
}

/* Do its tiers' states stand for rules? If they are a set, that is rule 0. */
static inline bool sf_tiers_have_rules(const struct sf_filter *filter)
{
    return filter->scheme <= SF_RULED;
}

static inline bool sf_section_has_rules(const struct sf_filter *filter, unsigned section)
{
    return section < SF_TIERS_MAX ? sf_tiers_have_rules(filter)
                                  : section == SF_PASSING || section == SF_PUTS;
}

static inline bool sf_section_is_tier(unsigned section)
{
    return section < SF_TIERS_MAX;
}

/* All tiers have that of section 0. */
static inline const struct sf_state_kind *sf_section_kind(const struct sf_filter *filter,
                                                          unsigned section)
{
    return sf_state_schemes[filter->scheme]
                           [sf_section_is_tier(section) ? 0 : 1 + section - SF_TIERS_MAX];
}

static inline unsigned sf_section_bits(const struct sf_filter *filter, unsigned section)
{
    return sf_section_is_tier(section) ? filter->tier_bits[section] : 64;
}

/* The bits of a hash that are its code in this section. */
static inline uint64_t sf_section_mask(const struct sf_filter *filter, unsigned section)
{
    return UINT64_MAX << (64 - sf_section_bits(filter, section));
}

/* Where SF_REPEATS keeps those of an entry of a tier, or of a put. A keyword may be in two
 * tiers with the same code, so the width goes into it too. */
static inline uint64_t sf_repeats_key(const struct sf_filter *filter, unsigned section,
                                      uint64_t hash)
{
    uint64_t mark = (64 - sf_section_bits(filter, section)) * UINT64_C(0x9e3779b97f4a7c15);
    return section == SF_PUTS ? ~hash : (hash & sf_section_mask(filter, section)) ^ mark;
}

/* Its number in files and logs. */
static inline uint8_t sf_section_number(unsigned section)
{
    static const uint8_t numbers[SF_SECTIONS] = {
        [SF_PASSING] = 246,  [SF_PUTS] = 247,       [SF_REPEATS] = 248,
        [SF_REMOVALS] = 249, [SF_UNALLOWED] = 250,  [SF_PREFIX_EDITS] = 251,
        [SF_PREFIXES] = 252, [SF_EXCEPTIONS] = 253, [SF_EXCEPTION_EDITS] = 254,
        [SF_EDITS] = 255};
    return sf_section_is_tier(section) ? (uint8_t)section : numbers[section];
}

/* NULL if it has none. */
static inline struct sf_table *sf_section_table(const struct sf_filter *filter, unsigned section)
{
    if (section == 0)
        return filter->first;
    return filter->extra != NULL ? filter->extra->sections[section - 1] : NULL;
}

/* Its codes, with those that have expired and are not yet freed. */
static inline uint64_t sf_section_count(const struct sf_filter *filter, unsigned section)
{
    const struct sf_table *table = sf_section_table(filter, section);
    return table != NULL ? sf_table_count(table) : 0;
}

/* The same in all the layers from this one down. */
static inline uint64_t sf_layers_count(const struct sf_filter *layer, unsigned section)
{
    uint64_t count = 0;
    for (; layer != NULL; layer = sf_layer_below(layer))
        count += sf_section_count(layer, section);
    return count;
}

static inline bool sf_filter_has_exceptions(const struct sf_filter *filter)
{
    return sf_layers_count(filter, SF_EXCEPTIONS) + sf_layers_count(filter, SF_PASSING) > 0;
}

/* Exceptions aside, is a keyword found just if the tiers have one of its keys? */
static inline bool sf_tiers_tell_all(const struct sf_filter *filter)
{
    const struct sf_filter_extra *extra = filter->extra;
    return extra == NULL ||
           (extra->base == NULL && sf_section_count(filter, SF_PUTS) == 0 &&
            (extra->rules == NULL || !extra->rules->has_narrow_claim || filter->shapes == NULL));
}

/* In milliseconds since 1970, for a filter that has its extra fields. Puts end by the wall clock
 * even if nobody tells it the time. */
static inline uint64_t sf_filter_now(const struct sf_filter *filter)
{
    uint64_t wall = sf_wall_clock();
    return SF_MAX(wall, filter->extra->now);
}

/* The states in a section that count as 0, until they are freed. */
static inline struct sf_state_range sf_section_expired(const struct sf_filter *filter,
                                                       unsigned section)
{
    if (section != SF_PUTS || filter->extra == NULL)
        return sf_states_expired(sf_section_kind(filter, section), filter->epoch);
    return (struct sf_state_range){1, (sf_filter_now(filter) / 1000 + 1) << SF_RULE_BITS};
}

static inline size_t sf_filter_extra_bytes(const struct sf_filter *filter)
{
    unsigned bits = sf_section_kind(filter, 0)->epoch_bits;
    return sizeof(struct sf_filter_extra) + (bits > 0 ? sizeof(uint64_t) << bits : 0);
}

/* With a ttl: the fingerprints that were last added so many epochs ago. */
static inline uint64_t sf_filter_added_ago(const struct sf_filter *filter, uint64_t age)
{
    return filter->extra->by_epoch[(filter->epoch - age) % SF_EPOCHS_KEPT];
}

/* The fingerprints that have expired and are not yet freed. */
static inline uint64_t sf_expiry_backlog(const struct sf_filter *filter)
{
    const struct sf_state_kind *kind = sf_section_kind(filter, 0);
    uint64_t codes = 0;
    for (unsigned age = kind->lifetime; kind->epoch_bits > 0 && age < SF_EPOCHS_KEPT; age++)
        codes += sf_filter_added_ago(filter, age);
    return codes;
}

/* The keywords of one layer's tiers. */
static inline uint64_t sf_tiers_count(const struct sf_filter *filter)
{
    uint64_t count = 0;
    for (unsigned tier = 0; tier < filter->tiers; tier++)
        count += sf_section_count(filter, tier);
    return count - sf_expiry_backlog(filter);
}

static inline void sf_journal_add(struct sf_journal *journal, struct sf_change change)
{
    if (journal == NULL)
        return;
    SF_ASSERT(journal->count < journal->capacity && change.before != change.after);
    journal->changes[journal->count++] = change;
}

/* ---- filter.c: the whole filter ---- */

/* An empty filter. The options are taken as they are, seed and all. */
enum sf_status sf_filter_make(struct sf_filter **filter, const struct sf_filter_options *options,
                              const struct sf_plan *plan, uint64_t epoch);
/* Gives each filter what the other has. Neither may be shared. */
void sf_filter_exchange(struct sf_filter *a, struct sf_filter *b);
/* The tier that has the most fingerprints. */
unsigned sf_filter_main_tier(const struct sf_filter *filter);
/* The first option that keeps two filters' sections from being combined, or SF_OPTION_COUNT. */
enum sf_filter_option sf_filter_mismatch(const struct sf_filter *a, const struct sf_filter *b,
                                         bool match_may_differ);
/* Makes its dictionary, unless it has one. NULL for lack of memory. */
struct sf_rules *sf_filter_open_rules(struct sf_filter *filter);
/* Makes each entry a plain one, and drops the exceptions of lists, which mean nothing then. */
void sf_filter_forget_rules(struct sf_filter *filter);
/* May rule 0 still become any claim's? Only while the tiers have never had a key. */
bool sf_tiers_are_unused(const struct sf_filter *filter);

/* Ends a bulk load: drops each table's reservation so that it may shrink, and frees empty ones. */
void sf_filter_end_load(struct sf_filter *filter);

/* ---- section.c: one section ---- */

struct sf_plan sf_filter_plan(const struct sf_filter *filter);
/* Makes the extra fields, for a filter with this plan. False if memory is short. */
bool sf_filter_make_extra(struct sf_filter *filter, const struct sf_plan *plan);

/* The same with the plan that it has, unless it has them. */
bool sf_filter_need_extra(struct sf_filter *filter);
/* The reverse of sf_section_number: SF_SECTIONS if the filter has no such section. */
unsigned sf_section_numbered(const struct sf_filter *filter, uint8_t number);

/* Makes its table if need be, with buckets for so many codes in all, until sf_filter_end_load. */
enum sf_status sf_section_expect(struct sf_filter *filter, unsigned section, uint64_t codes);
/* Moves it to a new table with such a reservation, which is far quicker than doubling while it
 * holds few codes. Failure changes nothing. */
enum sf_status sf_section_remake(struct sf_filter *filter, unsigned section, uint64_t codes);
/* Gives it another table, or none, and returns the old one. It may get one only if it had one. */
struct sf_table *sf_section_exchange(struct sf_filter *filter, unsigned section,
                                     struct sf_table *table);

/* The hashes' states, in which an expired one is 0. */
void sf_section_get(const struct sf_filter *filter, unsigned section, const uint64_t *hashes,
                    size_t n, uint64_t *states);
uint64_t sf_section_get_one(const struct sf_filter *filter, unsigned section, uint64_t hash);
/* The same for a tier or a set, but any state above 0 is given as 1, which is quicker. */
void sf_section_has(const struct sf_filter *filter, unsigned section, const uint64_t *hashes,
                    size_t n, uint64_t *found);
/* The next codes in order, with their states, expired or not. */
size_t sf_section_scan(const struct sf_filter *filter, unsigned section, struct sf_cursor *cursor,
                       uint64_t *codes, uint64_t *states, size_t max);

/* Gives one hash a state: in place of the one it has, or merged with that. */
enum sf_status sf_section_set(struct sf_filter *filter, unsigned section, uint64_t hash,
                              uint64_t state, struct sf_journal *journal);
enum sf_status sf_section_merge(struct sf_filter *filter, unsigned section, uint64_t hash,
                                uint64_t state, struct sf_journal *journal);
/* sf_section_set for when memory has run out: the table keeps the code in `node`, of `pool`. */
void sf_section_set_in_node(struct sf_filter *filter, unsigned section, uint64_t code,
                            uint64_t state, struct sf_node *node, struct sf_node_pool *pool);
/* Adds or removes hashes in a section that is a set, and tells which of them `changed`. */
enum sf_status sf_section_set_many(struct sf_filter *filter, unsigned section,
                                   const uint64_t *hashes, size_t n, bool present, bool *changed,
                                   struct sf_journal *journal);
/* What is done to hashes. An add gives them the rule, if the tiers have rules. */
struct sf_deed {
    enum sf_action action;
    uint32_t rule;
};
/* Adds the claims of a rule to those of one hash. */
enum sf_status sf_section_join(struct sf_filter *filter, unsigned section, uint64_t hash,
                               uint32_t rule, struct sf_journal *journal);
/* Adds hashes to a tier, whatever the others have, and tells which were absent. */
enum sf_status sf_tier_add(struct sf_filter *filter, unsigned tier, struct sf_deed deed,
                           const uint64_t *hashes, size_t n, bool *added,
                           struct sf_journal *journal);
/* Appends any number of ascending codes, less the expired, to a section that has a table and only
 * lower codes. Overwrites both arrays. A set needs no `states`. */
enum sf_status sf_section_load(struct sf_filter *filter, unsigned section, uint64_t *codes,
                               uint64_t *states, size_t n);

/* ---- apply.c: hashes, across the tiers ---- */

/* The count of each hash; without `counting`, any count is 1. */
void sf_filter_probe(const struct sf_filter *filter, const uint64_t *hashes, size_t n,
                     bool counting, uint64_t *counts);
/* The widest tier that has the hash, and its state there; else the tier it would go to, and 0. */
unsigned sf_filter_widest_tier(const struct sf_filter *filter, uint64_t hash, uint64_t *state);
/* Changes the tiers, or the clients' exceptions, and no other section. */
enum sf_status sf_filter_apply(struct sf_filter *filter, struct sf_deed deed,
                               const uint64_t *hashes, size_t n, uint64_t *results,
                               struct sf_journal *journal);

/* ---- shapes.c ---- */

/* A journal has a new shape as a code of so many bits, in a section that is no table. */
enum { SF_SHAPES = 128, SF_SHAPE_BITS = 16 };

static inline size_t sf_shapes_bytes(const struct sf_filter *filter)
{
    return sf_match_kinds[filter->options.match]->shape_words * sizeof *filter->shapes;
}

/* Notes the shapes of n keys that are being added or allowed. */
void sf_shapes_note(struct sf_filter *filter, const struct sf_span *keys, size_t n,
                    struct sf_journal *journal);
/* Adds a layer's own to those of a match that serves its own. */
void sf_shapes_gather(const struct sf_filter *filter, uint64_t *shapes);
/* Adds those of another filter, whose match this one's serves. */
void sf_shapes_inherit(struct sf_filter *filter, const struct sf_filter *other);
/* Undoes or replays such a change. False if the filter's match has no such shape. */
bool sf_shapes_set(struct sf_filter *filter, uint64_t code, bool held);

/* ---- prefixes.c ---- */

/* Keeps the prefixes of keys that are being added or allowed, with a change for each at most. They
 * last as long as an add made now, and at least until `deadline`. */
enum sf_status sf_prefixes_keep(struct sf_filter *filter, uint64_t deadline, const uint64_t *hashes,
                                size_t n, struct sf_journal *journal);

/* ---- change.c: a change of keys, in whichever sections it concerns ---- */

/* A change whose terms have been put in the filter's own numbers. */
struct sf_order {
    struct sf_deed deed;
    unsigned section;  /* that an add goes to: SF_PASSING, SF_PUTS, or 0 for the tiers */
    uint64_t deadline; /* of its prefixes, and of a put; 0 for that of any add */
};

/* With `may_be_first`, no key of the tiers is known to have rule 0 but those in their tables. */
enum sf_status sf_order_make(struct sf_order *order, struct sf_filter *filter,
                             enum sf_action action, const struct sf_terms *terms,
                             bool may_be_first);
/* It makes up to so many changes for each hash, beside those to the tiers. */
enum { SF_ORDER_CHANGES = 3 };
enum sf_status sf_order_apply(const struct sf_order *order, struct sf_filter *filter,
                              const uint64_t *hashes, size_t n, uint64_t *results,
                              struct sf_journal *journal);
/* Of so many removes of a key, makes at once the next that only lower a count, and takes them off.
 */
enum sf_status sf_remove_repeats(struct sf_filter *filter, uint64_t hash, uint64_t *removes);
/* The state of a put that has two. If `later` is a new put, it extends the other. */
enum sf_status sf_puts_join(struct sf_filter *filter, uint64_t earlier, uint64_t later,
                            bool extends, uint64_t *state);

/* ---- layers.c ---- */

/* The adds of a key in one layer. */
uint64_t sf_layer_copies(const struct sf_filter *layer, uint64_t hash);
/* Tells which hashes a layer has an entry for, by 1 or 0. */
void sf_layer_has(const struct sf_filter *layer, const uint64_t *hashes, size_t n, uint64_t *found);
/* Has its entry for the key an important claim? */
bool sf_layer_insists(const struct sf_filter *layer, uint64_t hash);
/* The adds of a key in its base, if it has one, less those that have been removed. An important
 * entry keeps one, even if it was removed before a list made it so. */
uint64_t sf_copies_below(const struct sf_filter *layer, uint64_t hash);
/* The shapes of all the layers, which may be in `room`. */
const uint64_t *sf_layers_shapes(const struct sf_filter *filter, uint64_t room[SF_SHAPE_WORDS_MAX]);

/* ---- lookup.c ---- */

/* The layer whose tiers tell all, and which has one rule if it is a base; or NULL. Most filters
 * have no base, and most bases have one list and nothing over them. */
const struct sf_filter *sf_sole_layer(const struct sf_filter *filter);
/* Counts hits for the lists of such a base. */
void sf_credit_sole_layer(const struct sf_meter *meter, const struct sf_filter *base,
                          uint64_t hits);

/* ---- rules/collect.c ---- */

/* Takes a step towards freeing the rules that no key has. False if there was nothing to do. */
bool sf_collection_step(struct sf_filter *filter, bool is_unshared);
/* An undo may bring back a rule that a collection has passed over. */
void sf_collection_restart(struct sf_filter *filter);

/* ---- expiry.c: a filter's clock. Without a ttl, it stands at the epoch 0. ---- */

uint64_t sf_epoch_at(const struct sf_filter_options *options, uint64_t milliseconds);
/* Could sf_epoch_at have given it? */
bool sf_epoch_is_valid(const struct sf_filter_options *options, uint64_t epoch);
/* Moves the clock on to `epoch`, unless it is there already. */
void sf_expiry_advance(struct sf_filter *filter, uint64_t epoch);
/* Moves it as far as it must be before the section can take this state from a file or a log. */
void sf_expiry_catch_up(struct sf_filter *filter, unsigned section, uint64_t state);
/* Takes one step of a sweep that frees expired codes. False if there was nothing to do. */
bool sf_expiry_sweep(struct sf_filter *filter);

#endif
