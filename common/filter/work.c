#include "common/filter/work.h"

#include "common/base/masks.h"
#include "common/filter/internal.h"

enum { STEPS_A_PIECE = 40, PASSES_FOR_PREFIXES = 6 };

/* A step for eight bytes, and one more for each that needs Unicode's tables. */
static uint64_t steps_to_normalise(struct sf_span keyword)
{
    uint64_t steps = 0;
    for (size_t at = 0; at < keyword.len; at += 8)
        steps += 1 + (sf_running_bit_counts((uint64_t)(sf_eight_at(keyword, at, 0) & 0x80)) >> 56);
    return steps;
}

bool sf_work_add_keywords(struct sf_work *work, enum sf_match match, enum sf_action action,
                          const struct sf_span *keywords, size_t n)
{
    if (work == NULL || match == SF_MATCH_EXACT)
        return sf_work_add(work, 0);
    const struct sf_match_kind *kind = sf_match_kinds[match];
    uint64_t passes = kind->prefixes != NULL && !sf_action_reads(action) ? PASSES_FOR_PREFIXES : 1;
    for (size_t i = 0; i < n; i++) {
        struct sf_pieces pieces;
        size_t count = kind->split != NULL ? kind->split(keywords[i], &pieces) : 0;
        if (!sf_work_add(work, passes * steps_to_normalise(keywords[i]) + count * STEPS_A_PIECE))
            return false;
    }
    return true;
}

size_t sf_filter_heft(const struct sf_filter *filter)
{
    enum { LIGHT_CLAIMS = 64 };
    size_t claims = 0;
    for (; filter != NULL; filter = sf_layer_below(filter))
        claims += sf_layer_rules(filter) != NULL ? sf_layer_rules(filter)->most_claims : 0;
    return 1 + claims / LIGHT_CLAIMS;
}
