/* The ttl. Lookups ignore an expired fingerprint; a sweep frees it before its stamp is reused. */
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
    return options->ttl > 0 ? SF_STAMPS + milliseconds / epoch_length(options) : 0;
}

uint64_t sf_filter_keywords(const struct sf_filter *filter)
{
    uint64_t count = 0;
    for (unsigned tier = 0; tier < filter->tiers; tier++)
        count += sf_part_count(filter, tier);
    return count - sf_expiry_backlog(filter);
}

static void sweep_part(struct sf_filter *filter, unsigned part)
{
    uint64_t codes[SWEEP_STEP], states[SWEEP_STEP];
    size_t n = sf_part_scan(filter, part, &filter->annex->sweep_cursor, codes, states, SWEEP_STEP);
    struct sf_table_batch expired = {.operation = SF_ERASE, .codes = codes};
    for (size_t i = 0; i < n; i++) {
        if (!sf_part_has_expired(filter, part, states[i]))
            continue;
        codes[expired.n++] = codes[i];
        filter->annex->stamped[states[i] % SF_STAMPS] -= sf_part_is_tier(part);
    }
    if (expired.n > 0)
        sf_codes_change(sf_part_table(filter, part), &expired);
}

bool sf_expiry_sweep(struct sf_filter *filter)
{
    struct sf_annex *annex = filter->annex;
    if (filter->options.ttl == 0 || (!annex->sweeping && sf_expiry_backlog(filter) == 0))
        return false;
    annex->sweeping = true;
    sweep_part(filter, annex->sweep_part);
    if (annex->sweep_cursor.done) {
        annex->sweep_cursor = (struct sf_cursor){0};
        annex->sweep_part = (annex->sweep_part + 1) % SF_PARTS;
        annex->sweeping = annex->sweep_part > 0;
    }
    return true;
}

static void forget_all(struct sf_filter *filter)
{
    for (unsigned tier = 0; tier < filter->tiers; tier++)
        sf_table_free(sf_part_exchange(filter, tier, NULL));
    memset(filter->annex->stamped, 0, SF_STAMPS * sizeof *filter->annex->stamped);
}

void sf_expiry_advance(struct sf_filter *filter, uint64_t epoch)
{
    if (epoch >= filter->epoch + SF_STAMPS) {
        forget_all(filter);
        filter->epoch = epoch;
    }
    for (; filter->epoch < epoch; filter->epoch++)
        while (sf_stamped_ago(filter, SF_STAMPS - 1) > 0)
            sf_expiry_sweep(filter);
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
    return (filter->epoch + 1 - SF_STAMPS) * epoch_length(&filter->options);
}

void sf_filter_set_time(struct sf_filter *filter, uint64_t now)
{
    sf_filter_advance(filter, now);
    while (sf_expiry_sweep(filter))
        continue;
}
