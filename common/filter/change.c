/* A change of keys, given as hashes. In a filter that has one layer and no puts, that is a change
 * of its tiers (apply.c). Otherwise a key may be in several places, and the result tells of all. */
#include "common/base/error.h"
#include "common/filter/internal.h"

/* ---- Terms ---- */

enum sf_status sf_terms_check(const struct sf_terms *terms, const struct sf_filter *filter,
                              struct sf_error *error)
{
    if (terms->ttl > 0 && filter->options.counted)
        return SF_FAIL(
            error, SF_INVALID,
            "counted and ttl cannot be combined: a count cannot expire one add at a time");
    if (terms->ttl > SF_TTL_MAX || (terms->ttl > 0 && terms->claim.effect != SF_BLOCKS))
        return SF_FAIL(error, SF_INVALID, "a ttl is at most 36500d, and not for an exception");
    if (terms->claim.until != 0)
        return SF_FAIL(error, SF_INVALID, "a claim ends by its ttl, and has no time of its own");
    return SF_OK;
}

enum sf_status sf_order_make(struct sf_order *order, struct sf_filter *filter,
                             enum sf_action action, const struct sf_terms *terms, bool may_be_first)
{
    static const struct sf_terms none;
    terms = terms != NULL ? terms : &none;
    *order = (struct sf_order){{action, 0}, 0, action == SF_ALLOW ? SF_FOREVER : 0};
    bool is_plain = terms->ttl == 0 && sf_claim_is_plain(&terms->claim);
    if (!sf_action_adds(action) ||
        (is_plain && (!sf_tiers_have_rules(filter) ||
                      sf_rules_at(sf_layer_rules(filter), 0) == &sf_rule_plain)))
        return SF_OK;

    struct sf_rules *rules = sf_filter_open_rules(filter);
    if (rules == NULL)
        return SF_NO_MEMORY;
    uint64_t ttl = terms->ttl > 0 ? terms->ttl : filter->options.ttl;
    if (terms->claim.effect != SF_BLOCKS) {
        order->section = SF_PASSING;
        order->deadline = SF_FOREVER;
    } else if (ttl > 0 || !sf_tiers_have_rules(filter)) {
        order->section = SF_PUTS;
        order->deadline =
            ttl > 0 ? SF_MIN((sf_filter_now(filter) + 999) / 1000 + ttl, SF_FOREVER) : SF_FOREVER;
    }
    enum sf_status status = sf_rules_number(
        rules, &terms->claim, may_be_first && order->section == 0 && sf_tiers_are_unused(filter),
        &order->deed.rule);
    if (status == SF_OK && order->section == 0 && order->deed.rule > 0)
        filter->scheme = SF_RULED;
    return status;
}

/* ---- Puts ---- */

/* Adds to `numbers` the claims of a put that have not ended, each to last until `least` at least,
 * as members of an entry that ends at `deadline`. */
static enum sf_status carry_claims(struct sf_filter *filter, uint64_t state, uint64_t least,
                                   uint64_t deadline, struct sf_buffer *numbers)
{
    struct sf_rules *rules = filter->extra->rules;
    const struct sf_rule *rule = sf_rules_at(rules, sf_state_rule(state));
    uint64_t now = sf_filter_now(filter) / 1000;
    for (size_t i = 0; i < rule->count; i++) {
        struct sf_claim claim = sf_rule_claim(sf_rule_member(rules, rule, i));
        uint64_t end = claim.until != 0 ? claim.until : sf_state_deadline(state);
        if (end <= now && end < deadline)
            continue;
        end = SF_MAX(end, least);
        claim.until = end < deadline ? end : 0;
        uint32_t number;
        enum sf_status status = sf_rules_number(rules, &claim, false, &number);
        if (status != SF_OK)
            return status;
        sf_rule_numbers_add(numbers, number);
    }
    return SF_OK;
}

enum sf_status sf_puts_join(struct sf_filter *filter, uint64_t earlier, uint64_t later,
                            bool extends, uint64_t *state)
{
    *state = SF_MAX(earlier, later);
    if (earlier == 0 || sf_state_rule(earlier) == sf_state_rule(later))
        return SF_OK;
    uint64_t deadline = sf_state_deadline(*state);
    struct sf_buffer numbers = {0};
    uint32_t rule = 0;
    enum sf_status status;
    if ((status = carry_claims(filter, earlier, extends ? sf_state_deadline(later) : 0, deadline,
                               &numbers)) == SF_OK &&
        (status = carry_claims(filter, later, 0, deadline, &numbers)) == SF_OK)
        status = numbers.len > 0 || numbers.failed
                     ? sf_rules_join_all(filter->extra->rules, &numbers, &rule)
                     : sf_rules_number(filter->extra->rules, &(struct sf_claim){0}, false, &rule);
    sf_buffer_free(&numbers);
    *state = sf_state_of_rule(rule, deadline);
    return status;
}

static enum sf_status put_one(const struct sf_order *order, struct sf_filter *filter, uint64_t hash,
                              uint64_t *added, struct sf_journal *journal)
{
    uint64_t earlier = sf_section_get_one(filter, SF_PUTS, hash), state;
    enum sf_status status = sf_puts_join(
        filter, earlier, sf_state_of_rule(order->deed.rule, order->deadline), true, &state);
    *added &= earlier == 0;
    if (status == SF_OK && earlier > 0 && filter->keeps_repeats)
        status =
            sf_section_merge(filter, SF_REPEATS, sf_repeats_key(filter, SF_PUTS, hash), 1, journal);
    return status == SF_OK ? sf_section_set(filter, SF_PUTS, hash, state, journal) : status;
}

/* ---- Adds ---- */

static enum sf_status add_passes(const struct sf_order *order, struct sf_filter *filter,
                                 const uint64_t *hashes, size_t n, uint64_t *results,
                                 struct sf_journal *journal)
{
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < n; i++) {
        results[i] = sf_section_get_one(filter, SF_PASSING, hashes[i]) == 0;
        status = sf_section_join(filter, SF_PASSING, hashes[i], order->deed.rule, journal);
    }
    return status;
}

/* Tells which hashes the base holds. If `restores`, a removal of one is taken back. */
static enum sf_status find_below(struct sf_filter *filter, const uint64_t *hashes, size_t n,
                                 bool restores, uint64_t *held, struct sf_journal *journal)
{

    uint64_t removed[SF_CHUNK];
    sf_layer_has(sf_layer_below(filter), hashes, n, held);
    if (sf_section_count(filter, SF_REMOVALS) == 0)
        return SF_OK;
    sf_section_get(filter, SF_REMOVALS, hashes, n, removed);
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < n; i++) {
        if (removed[i] > 0)
            held[i] = sf_copies_below(filter, hashes[i]) > 0;
        if (removed[i] > 0 && restores)
            status = sf_section_set(filter, SF_REMOVALS, hashes[i], 0, journal);
    }
    return status;
}

static enum sf_status add_to_tiers(const struct sf_order *order, struct sf_filter *filter,
                                   const uint64_t *hashes, size_t n, const uint64_t *held,
                                   uint64_t *results, struct sf_journal *journal)
{
    enum sf_status status = SF_OK;
    if (order->deed.action == SF_ADD_IF_ABSENT && filter->options.counted) {
        for (size_t i = 0; status == SF_OK && i < n; i++)
            if (held[i] == 0)
                status = sf_filter_apply(filter, order->deed, &hashes[i], 1, &results[i], journal);
            else
                results[i] = 0;
        return status;
    }
    status = sf_filter_apply(filter, order->deed, hashes, n, results, journal);
    bool repeats = filter->keeps_repeats && sf_tiers_have_rules(filter);
    for (size_t i = 0; status == SF_OK && repeats && i < n; i++)
        if (results[i] == 0)
            status = sf_section_merge(filter, SF_REPEATS, sf_repeats_key(filter, 0, hashes[i]), 1,
                                      journal);
    for (size_t i = 0; status == SF_OK && i < n; i++)
        results[i] &= held[i] == 0;
    return status;
}

static enum sf_status add_entries(const struct sf_order *order, struct sf_filter *filter,
                                  const uint64_t *hashes, size_t n, uint64_t *results,
                                  struct sf_journal *journal)
{
    /* Where the tiers get it, is it among the puts? And the other way round. */
    uint64_t held[SF_CHUNK], below[SF_CHUNK];
    if (order->section == SF_PUTS)
        sf_filter_probe(filter, hashes, n, false, held);
    else
        sf_section_has(filter, SF_PUTS, hashes, n, held);

    enum sf_status status = SF_OK;
    if (sf_layer_below(filter) != NULL) {
        /* An add that is to end, or to be cancelled by a remove, must leave a removal as it was. */
        bool restores = order->section == 0 && sf_tiers_have_rules(filter);
        status = find_below(filter, hashes, n, restores, below, journal);
        for (size_t i = 0; i < n; i++)
            held[i] |= below[i];
    }
    if (status == SF_OK && order->section == 0)
        return add_to_tiers(order, filter, hashes, n, held, results, journal);
    for (size_t i = 0; status == SF_OK && i < n; i++) {
        results[i] = held[i] == 0;
        status = put_one(order, filter, hashes[i], &results[i], journal);
    }
    return status;
}

/* ---- Removes. In a counted filter, the first place that has the key gives up one add. ---- */

static enum sf_status remove_below(struct sf_filter *filter, uint64_t hash, uint64_t *removed,
                                   struct sf_journal *journal)
{
    /* An upgraded base with a ttl cannot tell whether a list has a key that was added too. */
    const struct sf_filter *base = sf_layer_below(filter);
    bool may_be_listed = *removed > 0 && base != NULL && base->scheme == SF_EXPIRING;
    if ((sf_copies_below(filter, hash) == 0 && !may_be_listed) || sf_layer_insists(base, hash))
        return SF_OK;
    *removed = 1;
    return sf_section_merge(filter, SF_REMOVALS, hash, 1, journal);
}

/* Where SF_REPEATS has those that a remove takes first. */
static uint64_t first_repeats(const struct sf_filter *filter, uint64_t hash)
{
    uint64_t state;
    bool in_tier = filter->keeps_repeats && sf_tiers_have_rules(filter) &&
                   sf_section_get_one(filter, SF_PUTS, hash) == 0;
    return sf_repeats_key(filter, in_tier ? sf_filter_widest_tier(filter, hash, &state) : SF_PUTS,
                          hash);
}

static enum sf_status lower_count(struct sf_filter *filter, unsigned section, uint64_t key,
                                  uint64_t least, uint64_t *removes)
{
    uint64_t count = sf_section_get_one(filter, section, key);
    uint64_t taken = SF_MIN(*removes, count - SF_MIN(count, least));
    *removes -= taken;
    return taken > 0 ? sf_section_set(filter, section, key, count - taken, NULL) : SF_OK;
}

enum sf_status sf_remove_repeats(struct sf_filter *filter, uint64_t hash, uint64_t *removes)
{
    uint64_t state;
    enum sf_status status =
        lower_count(filter, SF_REPEATS, first_repeats(filter, hash), 0, removes);
    if (status != SF_OK || filter->scheme != SF_COUNTED)
        return status;
    return lower_count(filter, sf_filter_widest_tier(filter, hash, &state), hash, 1, removes);
}

static enum sf_status remove_one(struct sf_filter *filter, uint64_t hash, uint64_t *removed,
                                 struct sf_journal *journal)
{
    bool takes_all = !filter->keeps_repeats;
    uint64_t key = first_repeats(filter, hash);
    uint64_t repeats = sf_section_get_one(filter, SF_REPEATS, key);
    *removed = repeats > 0;
    enum sf_status status =
        repeats > 0
            ? sf_section_set(filter, SF_REPEATS, key, repeats - 1, journal)
            : sf_filter_apply(filter, (struct sf_deed){SF_REMOVE, 0}, &hash, 1, removed, journal);
    if (status == SF_OK && (takes_all || *removed == 0) &&
        sf_section_get_one(filter, SF_PUTS, hash) > 0) {
        *removed = 1;
        status = sf_section_set(filter, SF_PUTS, hash, 0, journal);
    }
    return status == SF_OK && (takes_all || *removed == 0)
               ? remove_below(filter, hash, removed, journal)
               : status;
}

/* ---- Exceptions ---- */

/* Do the layers from this one down have an exception for the key, that no client has taken away? */
static bool has_exception(const struct sf_filter *layer, uint64_t hash)
{
    for (; layer != NULL; layer = sf_layer_below(layer)) {
        if (sf_section_get_one(layer, SF_EXCEPTIONS, hash) > 0 ||
            sf_section_get_one(layer, SF_PASSING, hash) > 0)
            return true;
        if (sf_section_get_one(layer, SF_UNALLOWED, hash) > 0)
            break;
    }
    return false;
}

/* A client's own exception goes first, and those of the lists only if it had none. */
static enum sf_status change_exception(struct sf_deed deed, struct sf_filter *filter, uint64_t hash,
                                       uint64_t *changed, struct sf_journal *journal)
{
    bool had_one = has_exception(filter, hash);
    enum sf_status status = sf_filter_apply(filter, deed, &hash, 1, changed, journal);
    bool was_own = *changed == 1;
    *changed = had_one == (deed.action == SF_UNALLOW);
    if (status != SF_OK || deed.action == SF_ALLOW || was_own || !had_one)
        return status;
    status = sf_section_set(filter, SF_PASSING, hash, 0, journal);
    return status == SF_OK && has_exception(filter, hash)
               ? sf_section_set(filter, SF_UNALLOWED, hash, 1, journal)
               : status;
}

/* ---- Any change ---- */

static bool needs_only_apply(const struct sf_order *order, const struct sf_filter *filter)
{
    if (order->section != 0 || filter->extra == NULL)
        return order->section == 0 && !filter->keeps_repeats;
    if (sf_action_is_on_exceptions(order->deed.action))
        return sf_layers_count(filter, SF_PASSING) == 0 &&
               sf_layers_count(sf_layer_below(filter), SF_EXCEPTIONS) == 0;
    return sf_layer_below(filter) == NULL && sf_section_count(filter, SF_PUTS) == 0 &&
           !(filter->keeps_repeats && sf_tiers_have_rules(filter));
}

enum sf_status sf_order_apply(const struct sf_order *order, struct sf_filter *filter,
                              const uint64_t *hashes, size_t n, uint64_t *results,
                              struct sf_journal *journal)
{
    if (SF_LIKELY(needs_only_apply(order, filter)))
        return sf_filter_apply(filter, order->deed, hashes, n, results, journal);
    if (sf_action_adds(order->deed.action))
        return (order->section == SF_PASSING ? add_passes : add_entries)(order, filter, hashes, n,
                                                                         results, journal);
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < n; i++)
        status = order->deed.action == SF_REMOVE
                     ? remove_one(filter, hashes[i], &results[i], journal)
                     : change_exception(order->deed, filter, hashes[i], &results[i], journal);
    return status;
}
