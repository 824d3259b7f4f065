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

uint64_t sf_filter_keywords(const struct sf_filter *filter)
{
    uint64_t count = 0;
    for (unsigned tier = 0; tier < filter->tiers; tier++)
        count += sf_section_count(filter, tier);
    return count - sf_expiry_backlog(filter);
}

static void sweep_section(struct sf_filter *filter, unsigned section)
{
    uint64_t codes[SWEEP_STEP], states[SWEEP_STEP];
    size_t n =
        sf_section_scan(filter, section, &filter->extra->sweep_cursor, codes, states, SWEEP_STEP);
    const struct sf_state_kind *kind = sf_section_kind(filter, section);
    struct sf_state_range expired = sf_states_expired(kind, filter->epoch);
    struct sf_table_batch batch = {.operation = SF_ERASE, .codes = codes};
    for (size_t i = 0; i < n; i++) {
        if (!sf_state_is_in(expired, states[i]))
            continue;
        codes[batch.n++] = codes[i];
        if (kind->account != NULL)
            kind->account(filter, &states[i], &(uint64_t){0}, 1);
    }
    if (batch.n > 0)
        sf_codes_change(sf_section_table(filter, section), &batch);
}

bool sf_expiry_sweep(struct sf_filter *filter)
{
    struct sf_filter_extra *extra = filter->extra;
    if (sf_section_kind(filter, 0)->lifetime == 0 ||
        (!extra->sweeping && sf_expiry_backlog(filter) == 0))
        return false;
    extra->sweeping = true;
    sweep_section(filter, extra->sweep_section);
    if (extra->sweep_cursor.done) {
        extra->sweep_cursor = (struct sf_cursor){0};
        extra->sweep_section = (extra->sweep_section + 1) % SF_SECTIONS;
        extra->sweeping = extra->sweep_section > 0;
    }
    return true;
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
            sf_expiry_sweep(filter);
}

void sf_expiry_catch_up(struct sf_filter *filter, unsigned section, uint64_t state)
{
    if (sf_section_kind(filter, section)->epoch_bits > 0)
        sf_expiry_advance(filter, state);
}

void sf_filter_advance(struct sf_filter *filter, uint64_t now)
{
    if (filter->options.ttl > 0)
        sf_expiry_advance(filter, sf_epoch_at(&filter->options, now));
}

uint64_t sf_filter_next_expiry(const struct sf_filter *filter)
{
    if (filter->options.ttl == 0 || sf_filter_keywords(filter) == 0)
        return 0;
    return (filter->epoch + 1 - SF_EPOCHS_KEPT) * epoch_length(&filter->options);
}

void sf_filter_set_time(struct sf_filter *filter, uint64_t now)
{
    sf_filter_advance(filter, now);
    while (sf_expiry_sweep(filter))
        continue;
}
