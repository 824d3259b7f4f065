/* A filter's clock, which counts epochs. Lookups ignore an expired fingerprint, and a sweep frees
 * it before the low bits of its epoch, which are all that its tier keeps, come round again. */
#include "common/filter/internal.h"

enum { SWEEP_STEP = 2048 };

/* In milliseconds. */
static uint64_t epoch_length(const struct sf_filter_options *options)
{
    return options->ttl * 1000 / SF_TTL_EPOCHS;
}

uint64_t sf_epoch_at(const struct sf_filter_options *options, uint64_t milliseconds)
{
    /* Epochs start high enough that counting back from one never reaches 0, the absent state. */
    return options->ttl > 0 ? SF_EPOCHS_KEPT + milliseconds / epoch_length(options) : 0;
}

bool sf_epoch_is_valid(const struct sf_filter_options *options, uint64_t epoch)
{
    return options->ttl > 0 ? epoch >= SF_EPOCHS_KEPT && epoch <= SF_STATE_MAX : epoch == 0;
}

/* Frees the expired codes among the next, and has the kind account for all of them. */
static void sweep_section(struct sf_filter *filter, struct sf_sweep *sweep)
{
    uint64_t codes[SWEEP_STEP], states[SWEEP_STEP];
    size_t n = sf_section_scan(filter, sweep->section, &sweep->cursor, codes, states, SWEEP_STEP);
    const struct sf_state_kind *kind = sf_section_kind(filter, sweep->section);
    struct sf_state_range expired = sf_section_expired(filter, sweep->section);
    struct sf_table_batch batch = {.operation = SF_ERASE, .codes = codes};
    for (size_t i = 0; i < n; i++) {
        uint64_t after = sf_state_is_in(expired, states[i]) ? 0 : states[i];
        if (after == 0)
            codes[batch.n++] = codes[i];
        if (kind->account != NULL && (after == 0 || kind->has_deadline))
            kind->account(filter, &states[i], &after, 1);
    }
    if (batch.n > 0)
        sf_codes_change(sf_section_table(filter, sweep->section), &batch);
}

static bool sweep_epochs(struct sf_filter *filter)
{
    if (filter->scheme != SF_EXPIRING ||
        (!filter->extra->expired.is_on && sf_expiry_backlog(filter) == 0))
        return false;
    struct sf_sweep *sweep = &filter->extra->expired;
    sweep->is_on = true;
    if (sf_section_kind(filter, sweep->section)->lifetime > 0)
        sweep_section(filter, sweep);
    else
        sweep->cursor.done = true;
    if (sweep->cursor.done)
        *sweep = sweep->section < SF_PREFIXES ? (struct sf_sweep){true, sweep->section + 1, {0}}
                                              : (struct sf_sweep){0};
    return true;
}

/* A sweep finds the next deadline too. The more puts there are, the longer the rest after it. */
static bool sweep_puts(struct sf_filter *filter)
{
    enum { PUTS_A_SECOND = 1 << 18 };
    struct sf_filter_extra *extra = filter->extra;
    if (extra == NULL || (!extra->overdue.is_on && sf_section_count(filter, SF_PUTS) == 0))
        return false;
    uint64_t now = sf_filter_now(filter) / 1000;
    if (!extra->overdue.is_on) {
        if (now < extra->first_deadline)
            return false;
        extra->overdue = (struct sf_sweep){true, SF_PUTS, {0}};
        extra->first_deadline = SF_FOREVER;
    }
    sweep_section(filter, &extra->overdue);
    if (extra->overdue.cursor.done) {
        extra->overdue.is_on = false;
        extra->first_deadline =
            SF_MAX(extra->first_deadline, now + sf_section_count(filter, SF_PUTS) / PUTS_A_SECOND);
    }
    return true;
}

bool sf_expiry_sweep(struct sf_filter *filter)
{
    return sweep_epochs(filter) || sweep_puts(filter);
}

void sf_expiry_advance(struct sf_filter *filter, uint64_t epoch)
{
    if (epoch >= filter->epoch + SF_EPOCHS_KEPT) { /* all have expired */
        for (unsigned tier = 0; tier < filter->tiers; tier++)
            sf_table_free(sf_section_exchange(filter, tier, NULL));
        memset(filter->extra->by_epoch, 0, SF_EPOCHS_KEPT * sizeof *filter->extra->by_epoch);
        filter->epoch = epoch;
    }
    for (; filter->epoch < epoch; filter->epoch++)
        while (sf_filter_added_ago(filter, SF_EPOCHS_KEPT - 1) > 0)
            sweep_epochs(filter);
}

void sf_expiry_catch_up(struct sf_filter *filter, unsigned section, uint64_t state)
{
    if (sf_section_kind(filter, section)->epoch_bits > 0)
        sf_expiry_advance(filter, state);
}

bool sf_filter_is_timed(const struct sf_filter *filter)
{
    return filter->options.ttl > 0 || sf_layer_rules(filter) != NULL;
}

uint64_t sf_filter_time(const struct sf_filter *filter)
{
    return filter->extra != NULL ? filter->extra->now : 0;
}

void sf_filter_advance(struct sf_filter *filter, uint64_t now)
{
    if (filter->extra == NULL)
        return;
    filter->extra->now = SF_MAX(filter->extra->now, SF_MIN(now, (SF_FOREVER - 2) * 1000));
    if (filter->options.ttl > 0)
        sf_expiry_advance(filter, sf_epoch_at(&filter->options, now));
}

uint64_t sf_filter_next_expiry(const struct sf_filter *filter)
{
    uint64_t next = UINT64_MAX;
    if (filter->options.ttl > 0 && sf_tiers_count(filter) > 0)
        next = (filter->epoch + 1 - SF_EPOCHS_KEPT) * epoch_length(&filter->options);
    if (sf_section_count(filter, SF_PUTS) > 0 && filter->extra->first_deadline < SF_FOREVER)
        next = SF_MIN(next, filter->extra->first_deadline * 1000 + 1);
    return next != UINT64_MAX ? next : 0;
}

void sf_filter_set_time(struct sf_filter *filter, uint64_t now)
{
    (void)sf_filter_need_extra(filter); /* or a later put goes by the wall clock */
    sf_filter_advance(filter, now);
    while (sf_expiry_sweep(filter) || sf_collection_step(filter, true))
        continue;
}
