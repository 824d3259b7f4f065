/* Frees the rules that no key has any more, so that labels go with their entries. It marks the rule
 * of every key, and then frees the others, each a step at a time while the filter changes. */
#include "common/filter/internal.h"

enum { FEW_RULES = 64, KEYS_A_SUSPECT = 256, BYTES_A_SUSPECT = 256, MARKING_STEP = 2048 };

static uint64_t keys_with_rules(const struct sf_filter *filter)
{
    return (filter->scheme == SF_RULED ? sf_tiers_count(filter) : 0) +
           sf_section_count(filter, SF_PASSING) + sf_section_count(filter, SF_PUTS);
}

/* A rule is suspect if it is new, the more so if it is large, and so is one for each key that has
 * gone. There must be enough to pay for a pass over the rules and the keys. */
static bool is_due(const struct sf_filter *filter, struct sf_collection *collection)
{
    uint64_t keys = keys_with_rules(filter), rules = filter->extra->rules->count;
    collection->most_keys = SF_MAX(collection->most_keys, keys);
    uint64_t suspects = rules - collection->rules_kept + collection->most_keys - keys +
                        (filter->extra->rules->bytes - collection->bytes_kept) / BYTES_A_SUSPECT;
    return rules > FEW_RULES && suspects >= SF_MAX(rules / 2, keys / KEYS_A_SUSPECT);
}

static void mark_some(struct sf_filter *filter, struct sf_sweep *sweep)
{
    uint64_t codes[MARKING_STEP], states[MARKING_STEP];
    if (sf_section_kind(filter, sweep->section)->has_rule) {
        size_t n =
            sf_section_scan(filter, sweep->section, &sweep->cursor, codes, states, MARKING_STEP);
        for (size_t i = 0; i < n; i++)
            sf_rules_mark(filter->extra->rules, sf_state_rule(states[i]));
        if (!sweep->cursor.done)
            return;
    }
    *sweep = (struct sf_sweep){sweep->section < SF_PUTS, sweep->section + 1, {0}};
}

bool sf_collection_step(struct sf_filter *filter, bool is_unshared)
{
    struct sf_rules *rules = sf_layer_rules(filter);
    if (rules == NULL)
        return false;
    struct sf_collection *collection = &filter->extra->collection;
    switch (collection->phase) {
    case SF_RESTING:
        if (!is_due(filter, collection))
            return false;
        sf_rules_begin_marking(rules);
        collection->marking = (struct sf_sweep){.is_on = true};
        collection->phase = SF_MARKING;
        return true;
    case SF_MARKING:
        if (collection->marking.is_on) {
            mark_some(filter, &collection->marking);
            return true;
        }
        if (!is_unshared)
            return false;
        collection->count++;
        collection->freeing = 0;
        collection->phase = SF_FREEING;
        return true;
    case SF_FREEING:
        if (!sf_rules_free_unmarked(rules, &collection->freeing))
            *collection = (struct sf_collection){.count = collection->count,
                                                 .rules_kept = rules->count,
                                                 .bytes_kept = rules->bytes,
                                                 .most_keys = keys_with_rules(filter)};
        return true;
    }
    return false;
}

/* It keeps its mark: only a round that ends clears away the rules that have an earlier one. */
void sf_collection_restart(struct sf_filter *filter)
{
    if (filter->extra != NULL && filter->extra->collection.phase == SF_MARKING)
        filter->extra->collection.marking = (struct sf_sweep){.is_on = true};
}
