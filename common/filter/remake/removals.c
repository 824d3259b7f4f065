/* What a filter has removed from its base, done to a copy of that base. */
#include "common/filter/remake/rebuild.h"

/* Leaves a key, in one section, only its important claims. */
static enum sf_status keep_important(struct sf_filter *base, unsigned section, uint64_t hash)
{
    uint64_t state = sf_section_get_one(base, section, hash);
    if (state == 0)
        return SF_OK;
    struct sf_rules *rules = sf_layer_rules(base);
    const struct sf_rule *rule = sf_rules_at(rules, sf_state_rule(state));
    struct sf_buffer kept = {0};
    for (size_t i = 0; sf_section_has_rules(base, section) && i < rule->count; i++)
        if (sf_rule_claim(sf_rule_member(rules, rule, i)).important)
            sf_rule_numbers_add(&kept, rule->count > 1 ? rule->words[i] : sf_state_rule(state));
    uint32_t number = 0;
    bool has_any = kept.len > 0 || kept.failed;
    enum sf_status status = has_any ? sf_rules_join_all(rules, &kept, &number) : SF_OK;
    sf_buffer_free(&kept);
    state = has_any ? sf_state_of_rule(number, sf_state_deadline(state)) : 0;
    return status == SF_OK ? sf_section_set(base, section, hash, state, NULL) : status;
}

/* Takes the action so many times, or until it changes nothing. */
static enum sf_status repeat(struct sf_filter *base, enum sf_action action, uint64_t hash,
                             uint64_t times)
{
    const struct sf_order order = {.deed = {action, 0}};
    enum sf_status status = SF_OK;
    for (uint64_t changed = 1; status == SF_OK && changed > 0 && times-- > 0;) {
        status = sf_order_apply(&order, base, &hash, 1, &changed, NULL);
        if (status == SF_OK && action == SF_REMOVE)
            status = sf_remove_repeats(base, hash, &times);
    }
    return status;
}

/* A union may have left a key in several tiers, and a remove would take it from all at once. So the
 * narrowest gets the claims and the copies of the others. */
static enum sf_status fold_tiers(struct sf_filter *base, uint64_t hash)
{
    enum sf_status status = SF_OK;
    for (unsigned home = 0, tier = 1; status == SF_OK && tier < base->tiers; tier++) {
        uint64_t state = sf_section_get_one(base, tier, hash);
        home = sf_section_get_one(base, home, hash) > 0 ? home : tier;
        if (state == 0 || home == tier)
            continue;
        uint64_t key = sf_repeats_key(base, tier, hash);
        uint64_t copies = sf_count_sum(1, sf_section_get_one(base, SF_REPEATS, key));
        if ((status = sf_section_join(base, home, hash, sf_state_rule(state), NULL)) == SF_OK &&
            (status = sf_section_set(base, tier, hash, 0, NULL)) == SF_OK &&
            (status = sf_section_set(base, SF_REPEATS, key, 0, NULL)) == SF_OK)
            status =
                sf_section_merge(base, SF_REPEATS, sf_repeats_key(base, home, hash), copies, NULL);
    }
    return status;
}

static enum sf_status settle_removal(struct sf_filter *base, uint64_t hash, uint64_t times)
{
    uint64_t copies = sf_layer_copies(base, hash);
    if (base->keeps_repeats && sf_tiers_have_rules(base) && fold_tiers(base, hash) != SF_OK)
        return SF_NO_MEMORY;
    if (times < copies || !sf_layer_insists(base, hash))
        return repeat(base, SF_REMOVE, hash, times);
    enum sf_status status = keep_important(base, SF_PUTS, hash);
    for (unsigned tier = 0; status == SF_OK && tier < base->tiers; tier++)
        status = keep_important(base, tier, hash);
    return status == SF_OK && base->keeps_repeats
               ? repeat(base, SF_REMOVE, hash, sf_layer_copies(base, hash) - 1)
               : status;
}

/* Makes in the base the changes that one section of the layer above stands for. */
static enum sf_status take_away(struct sf_filter *base, const struct sf_filter *upper,
                                unsigned section)
{
    enum sf_status status = SF_OK;
    for (struct sf_cursor cursor = {0}; status == SF_OK && !cursor.done;) {
        uint64_t hashes[SF_CHUNK], times[SF_CHUNK];
        size_t n = sf_section_scan(upper, section, &cursor, hashes, times, SF_CHUNK);
        for (size_t i = 0; status == SF_OK && i < n; i++)
            status = section == SF_UNALLOWED
                         ? repeat(base, SF_UNALLOW, hashes[i], UINT64_MAX)
                         : settle_removal(base, hashes[i],
                                          upper->options.counted ? times[i] : UINT64_MAX);
    }
    return status;
}

enum sf_status sf_removals_carry_out(struct sf_filter *base, const struct sf_filter *upper)
{
    enum sf_status status = take_away(base, upper, SF_REMOVALS);
    return status == SF_OK ? take_away(base, upper, SF_UNALLOWED) : status;
}
