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

/* ---- The last edit: SF_EDIT_REMOVED, or one more than the state that its add gave ---- */

static uint64_t latest(uint64_t earlier, uint64_t later)
{
    (void)earlier;
    return later;
}

static int64_t effect_of_last(uint64_t state)
{
    return state == SF_EDIT_REMOVED ? -1 : (int64_t)state - 1;
}

/* An add that found its keyword counts, since the next list may lack it. So does a remove of a
 * keyword that was lost to a collision, or a reload would apply its earlier add again. */
static bool is_last_anyway(enum sf_action action, uint64_t earlier)
{
    return action != SF_REMOVE || earlier > SF_EDIT_REMOVED;
}

static const struct sf_state_kind last_edit = {
    .max = SF_STATE_MAX,
    .added = 2,
    .merge = latest,
    .effect = effect_of_last,
    .is_edit_anyway = is_last_anyway,
};

static const struct sf_state_kind expiring_edit = {
    .max = SF_STATE_MAX,
    .added = 1,
    .merge = latest,
    .lifetime = SF_TTL_EPOCHS + 1,
    .effect = effect_of_last,
    .is_edit_anyway = is_last_anyway,
};

/* ---- A sum of edits: the adds less the removes, zigzag-coded (the sign is the lowest bit) ---- */

static int64_t effect_of_sum(uint64_t state)
{
    return state % 2 == 1 ? -(int64_t)(state / 2) - 1 : (int64_t)(state / 2);
}

uint64_t sf_edit_of_sum(int64_t sum)
{
    return sum < 0 ? 2 * (uint64_t)-sum - 1 : 2 * (uint64_t)sum;
}

static uint64_t add_sums(uint64_t earlier, uint64_t later)
{
    return sf_edit_of_sum(effect_of_sum(earlier) + effect_of_sum(later));
}

static bool is_summed_anyway(enum sf_action action, uint64_t earlier)
{
    (void)earlier;
    return action == SF_ADD;
}

static const struct sf_state_kind edit_sum = {
    .max = SF_STATE_MAX,
    .added = 2,
    .merge = add_sums,
    .effect = effect_of_sum,
    .is_edit_anyway = is_summed_anyway,
};

/* ---- Which section has which ---- */

enum { PLAIN, COUNTED, EXPIRING };

/* clang-format off */
const struct sf_state_kind *const sf_state_schemes[][SF_SCHEME_KINDS] = {
    /*                                                 the edits of
     *            tiers         exceptions prefixes   prefixes   exceptions  keywords */
    [PLAIN]    = {&presence,    &presence, &presence, &presence, &last_edit, &last_edit},
    [COUNTED]  = {&count,       &presence, &presence, &presence, &last_edit, &edit_sum},
    [EXPIRING] = {&short_epoch, &presence, &epoch,    &epoch,    &last_edit, &expiring_edit},
};
/* clang-format on */

uint8_t sf_state_scheme_for(const struct sf_filter_options *options)
{
    return options->ttl > 0 ? EXPIRING : options->counted ? COUNTED : PLAIN;
}
