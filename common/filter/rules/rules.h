/* A filter's dictionary of rules. A rule is the set of the claims on a key, and keys that have the
 * same ones share it, so a table needs only its number beside each. A rule of one claim holds that
 * claim's bytes; any other holds the numbers of such rules.
 *
 * Rule 0 takes no room in a table, so it is kept for the first claim that the tiers get. A number
 * that has no rule, as in a filter with no dictionary, stands for a client's plain add. */
#ifndef SF_RULES_RULES_H
#define SF_RULES_RULES_H

#include "common/filter/rules/claim.h"

enum { SF_RULE_BITS = 24, SF_RULES_MAX = 1 << SF_RULE_BITS, SF_CLAIMS_MAX = 10000 /* of a rule */ };

struct sf_rule {
    uint32_t place;                 /* of its claim, if it has one */
    uint16_t count;                 /* of claims */
    uint16_t length;                /* of `words`, in bytes */
    bool covers_name, covers_below; /* does a claim reach there? */
    bool is_simple;                 /* its claims reach alike, and no two have one place */
    uint8_t mark;                   /* the collection that last saw it in use */
    uint32_t words[];
};

struct sf_rules {
    struct sf_rule **at; /* by number; NULL where there is none */
    uint32_t end;        /* past the highest number */
    uint32_t count;
    size_t bytes;
    uint16_t most_claims;  /* that a rule has had */
    bool has_narrow_claim; /* one that blocks has had another reach than SF_REACH_ALL */

    /* Private. */
    uint32_t capacity, first_free;
    uint8_t mark;
    uint64_t seed;
    struct sf_table *numbers; /* by a hash of the rule's words */
    struct sf_buffer scratch;
};

/* NULL for lack of memory. The seed keeps clients from choosing labels that collide. */
struct sf_rules *sf_rules_new(uint64_t seed);
/* These four take NULL too. */
void sf_rules_free(struct sf_rules *rules);
size_t sf_rules_bytes(const struct sf_rules *rules);

extern const struct sf_rule sf_rule_plain;

static inline const struct sf_rule *sf_rules_at(const struct sf_rules *rules, uint32_t number)
{
    const struct sf_rule *rule = rules != NULL && number < rules->end ? rules->at[number] : NULL;
    return rule != NULL ? rule : &sf_rule_plain;
}

/* The rule of one of a rule's claims. */
static inline const struct sf_rule *sf_rule_member(const struct sf_rules *rules,
                                                   const struct sf_rule *rule, size_t index)
{
    return rule->count == 1 ? rule : rules->at[rule->words[index]];
}

/* For a rule of one claim, from which the result borrows. */
struct sf_claim sf_rule_claim(const struct sf_rule *rule);

/* ---- Finding a rule's number. These add it if it is new, and give SF_CROWDED past a limit. ----
 */

/* With `may_be_first`, it becomes rule 0 if that is free. */
enum sf_status sf_rules_number(struct sf_rules *rules, const struct sf_claim *claim,
                               bool may_be_first, uint32_t *number);
/* The rule that has all the claims of n others, which is at least one. */
enum sf_status sf_rules_join(struct sf_rules *rules, const uint32_t *numbers, size_t n,
                             uint32_t *number);

/* A list of such numbers. Start with {0}, and free its buffer. */
static inline void sf_rule_numbers_add(struct sf_buffer *numbers, uint32_t number)
{
    sf_buffer_add(numbers, &number, sizeof number);
}
enum sf_status sf_rules_join_all(struct sf_rules *rules, const struct sf_buffer *numbers,
                                 uint32_t *number);

/* ---- In a log, a rule is its claims, so that any filter can number it for itself ---- */

void sf_rule_encode(const struct sf_rules *rules, uint32_t number, struct sf_buffer *out);
/* Takes such bytes off the span. SF_CORRUPT if they are none. */
enum sf_status sf_rule_decode(struct sf_rules *rules, struct sf_span *bytes, bool may_be_first,
                              uint32_t *number);

/* ---- In a file, the dictionary is each number's rule in turn ---- */

enum { SF_RULE_SAVED_MAX = 4 * SF_CLAIMS_MAX + 8 };
void sf_rules_save(const struct sf_rules *rules, uint32_t number, struct sf_buffer *out);
/* Takes the rules that come next, until the bytes end. */
enum sf_status sf_rules_load(struct sf_rules *rules, struct sf_span bytes);
/* After the last of them, and before any other use. */
enum sf_status sf_rules_end_load(struct sf_rules *rules);

/* ---- Collecting those that no key has: begin, mark all that are in use, and then free the others.
 * A rule whose number is given out meanwhile counts as in use. ---- */

void sf_rules_begin_marking(struct sf_rules *rules);
void sf_rules_mark(struct sf_rules *rules, uint32_t number);
/* Takes a step. *cursor starts as 0. False once it is done. */
bool sf_rules_free_unmarked(struct sf_rules *rules, uint32_t *cursor);

#endif
