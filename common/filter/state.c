/* The kinds of state, and which sections have which. docs/formats.md gives their numbers, which
 * files and logs hold. */
#include "common/filter/internal.h"

static uint64_t higher(uint64_t earlier, uint64_t later)
{
    return SF_MAX(earlier, later);
}

/* ---- Presence: 1 ---- */

static const struct sf_state_kind presence = {.max = 1, .added = 1, .merge = higher};

/* ---- A count: the adds, less the removes ---- */

static void account_copies(struct sf_filter *filter, const uint64_t *before, const uint64_t *after,
                           size_t n)
{
    uint64_t copies = filter->extra->copies;
    for (size_t i = 0; i < n; i++)
        copies += after[i] - before[i];
    filter->extra->copies = copies;
}

static const struct sf_state_kind count = {
    .max = SF_STATE_MAX,
    .added = 1,
    .merge = sf_count_sum,
    .add = SF_TALLY,
    .add_if_absent = SF_INSERT,
    .counts_adds = true,
    .account = account_copies,
};

/* ---- The epoch of the last add ---- */

static void account_epochs(struct sf_filter *filter, const uint64_t *before, const uint64_t *after,
                           size_t n)
{
    uint64_t *by_epoch = filter->extra->by_epoch;
    for (size_t i = 0; i < n; i++) {
        by_epoch[before[i] % SF_EPOCHS_KEPT] -= before[i] > 0;
        by_epoch[after[i] % SF_EPOCHS_KEPT] += after[i] > 0;
    }
}

static const struct sf_state_kind short_epoch = {
    .max = SF_STATE_MAX,
    .epoch_bits = SF_EPOCH_BITS,
    .merge = higher,
    .lifetime = SF_TTL_EPOCHS + 1,
    .add = SF_PUT,
    .add_if_absent = SF_PUT,
    .account = account_epochs,
};

/* Kept whole, so that `max` can stand for never. */
static const struct sf_state_kind epoch = {
    .max = SF_STATE_MAX,
    .merge = higher,
    .lifetime = SF_TTL_EPOCHS + 1,
};

/* ---- A rule, perhaps with a deadline ---- */

static const struct sf_state_kind rule = {.max = SF_RULES_MAX, .has_rule = true};

static void account_deadlines(struct sf_filter *filter, const uint64_t *before,
                              const uint64_t *after, size_t n)
{
    (void)before;
    uint64_t *first = &filter->extra->first_deadline;
    for (size_t i = 0; i < n; i++)
        *first = SF_MIN(*first, sf_state_deadline(after[i])); /* that of 0 is past SF_FOREVER */
}

static const struct sf_state_kind timed_rule = {
    .max = (SF_FOREVER + 1) << SF_RULE_BITS,
    .has_rule = true,
    .has_deadline = true,
    .account = account_deadlines,
};

/* ---- Any number ---- */

static const struct sf_state_kind number = {.max = SF_STATE_MAX, .merge = sf_count_sum};

/* ---- Which section has which ---- */

/* clang-format off */
/*                       exceptions passes puts         repeats removals unallowed */
#define IN_EVERY_SCHEME  &presence, &rule, &timed_rule, &count, &number, &presence
#define OLD_EDITS        &number, &number, &number

const struct sf_state_kind *const sf_state_schemes[][SF_SCHEME_KINDS] = {
    /*               tiers                          prefixes */
    [SF_PLAIN]    = {&presence,    IN_EVERY_SCHEME, &presence, OLD_EDITS},
    [SF_RULED]    = {&rule,        IN_EVERY_SCHEME, &presence, OLD_EDITS},
    [SF_COUNTED]  = {&count,       IN_EVERY_SCHEME, &presence, OLD_EDITS},
    [SF_EXPIRING] = {&short_epoch, IN_EVERY_SCHEME, &epoch,    OLD_EDITS},
};
/* clang-format on */
