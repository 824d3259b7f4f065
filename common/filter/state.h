/* What a filter holds for a fingerprint is a number, its state, which is 0 if it is absent. What
 * the other numbers mean depends on the filter's options and on the section (internal.h). state.c
 * has a row for each meaning, and other files ask the row, once for a batch. An `epoch` here is the
 * filter's present one (expiry.c). */
#ifndef SF_FILTER_STATE_H
#define SF_FILTER_STATE_H

#include "common/filter/filter.h"
#include "common/filter/rules/rules.h"
#include "common/table/table.h"

/* Counts saturate here. Adds cannot reach it, but each merge can double a count. */
#define SF_STATE_MAX ((uint64_t)INT64_MAX)

enum {
    /* An epoch is a fifth of the ttl. A keyword lives out the epoch of its add and five more: from
     * 1 to 1.2 times the ttl. A tier keeps only an epoch's low bits, and so tells 16 apart. */
    SF_TTL_EPOCHS = 5,
    SF_EPOCH_BITS = 4,
    SF_EPOCHS_KEPT = 1 << SF_EPOCH_BITS,

};

/* The states from `first` on, and below `first + count`. */
struct sf_state_range {
    uint64_t first, count;
};

struct sf_state_kind {
    /* The highest state, and so what a file may hold. With 1 the table is a set, and quicker. */
    uint64_t max;
    /* Above 0, a state is an epoch, and the table keeps only so many of its low bits. With 0 it
     * keeps the whole state, in as many bits as the largest in its bucket needs. */
    unsigned epoch_bits;
    /* Above 0, a state expires so many epochs after its add, and counts as 0 until it is freed. */
    unsigned lifetime;
    /* The state that an add gives a code that had none; with a lifetime, plus the present epoch. */
    uint64_t added;
    /* The low bits of a state, less 1, are the number of a rule (rules/rules.h)... */
    bool has_rule;
    /* ...and the others the second since 1970 at which it expires. */
    bool has_deadline;

    /* Without a rule: the state of a code that has `earlier`, which may be 0, and gets `later`. */
    uint64_t (*merge)(uint64_t earlier, uint64_t later);

    /* ---- For a tier ---- */

    /* How the table does SF_ADD and SF_ADD_IF_ABSENT in one pass, as `added` and `merge` would. */
    enum sf_operation add, add_if_absent;
    /* The state is a number of adds. So a lookup can tell it, a remove takes one away, and the
     * filter reports their sum. Otherwise a lookup tells 1, and a remove takes all. */
    bool counts_adds;
    /* Keeps the filter's totals as the states of n codes change. NULL if it has none. */
    void (*account)(struct sf_filter *filter, const uint64_t *before, const uint64_t *after,
                    size_t n);
};

/* What a filter's tiers hold. One that is SF_PLAIN becomes SF_RULED when they get a second rule. */
enum sf_scheme { SF_PLAIN, SF_RULED, SF_COUNTED, SF_EXPIRING };

/* The kinds of state of one filter: that of its tiers, and then one for each other section. */
enum { SF_SCHEME_KINDS = 11 };
extern const struct sf_state_kind *const sf_state_schemes[][SF_SCHEME_KINDS];

static inline enum sf_scheme sf_scheme_for(const struct sf_filter_options *options)
{
    return options->ttl > 0 ? SF_EXPIRING : options->counted ? SF_COUNTED : SF_PLAIN;
}

/* The deadline of what never expires. */
#define SF_FOREVER (UINT64_C(1) << 38)

static inline uint64_t sf_state_of_rule(uint32_t rule, uint64_t deadline)
{
    return (deadline << SF_RULE_BITS) + rule + 1;
}

static inline uint32_t sf_state_rule(uint64_t state)
{
    return (uint32_t)((state - 1) % SF_RULES_MAX);
}

static inline uint64_t sf_state_deadline(uint64_t state)
{
    return (state - 1) >> SF_RULE_BITS;
}

static inline uint64_t sf_count_sum(uint64_t a, uint64_t b)
{
    return SF_MIN(a + b, SF_STATE_MAX);
}

/* Is a section of this kind a set, which holds nothing for a code but that it is there? */
static inline bool sf_state_is_set(const struct sf_state_kind *kind)
{
    return kind->max == 1;
}

static inline uint64_t sf_state_added(const struct sf_state_kind *kind, uint64_t epoch)
{
    return kind->added + (kind->lifetime > 0 ? epoch : 0);
}

static inline struct sf_state_range sf_states_expired(const struct sf_state_kind *kind,
                                                      uint64_t epoch)
{
    return (struct sf_state_range){kind->added + 1,
                                   kind->lifetime > 0 ? epoch - kind->lifetime : 0};
}

static inline bool sf_state_is_in(struct sf_state_range range, uint64_t state)
{
    return state - range.first < range.count;
}

#endif
