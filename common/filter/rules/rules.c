#include "common/filter/rules/rules.h"

#include "common/base/varint.h"
#include "common/table/region.h"
#include "common/table/table.h"

#include <stdlib.h>
#include <xxhash.h>

enum { FIRST_CAPACITY = 4, FREEING_STEP = 512, POINTER_BYTES = sizeof(void *) };

const struct sf_rule sf_rule_plain = {
    .count = 1, .covers_name = true, .covers_below = true, .is_simple = true};

static struct sf_span words_of(const struct sf_rule *rule)
{
    return (struct sf_span){(const char *)rule->words, rule->length};
}

static uint64_t hash_words(const struct sf_rules *rules, struct sf_span words, size_t count)
{
    return XXH3_64bits_withSeed(words.ptr, words.len, rules->seed + count);
}

struct sf_claim sf_rule_claim(const struct sf_rule *rule)
{
    SF_ASSERT(rule->count == 1);
    struct sf_claim claim = {0};
    struct sf_span words = words_of(rule);
    if (words.len > 0)
        sf_claim_read(&words, &claim);
    return claim;
}

/* ---- Memory ---- */

static bool resize(struct sf_rules *rules, uint32_t capacity)
{
    struct sf_rule **at = sf_metered_alloc((size_t)capacity * POINTER_BYTES);
    if (at == NULL)
        return false;
    if (rules->end > 0)
        memcpy(at, rules->at, (size_t)rules->end * POINTER_BYTES);
    sf_metered_free(rules->at, (size_t)rules->capacity * POINTER_BYTES);
    rules->at = at;
    rules->capacity = capacity;
    return true;
}

struct sf_rules *sf_rules_new(uint64_t seed)
{
    struct sf_rules *rules = sf_metered_alloc(sizeof *rules);
    if (rules != NULL && resize(rules, FIRST_CAPACITY) &&
        sf_table_new(&rules->numbers, 64, 0, SF_KEYS_UNIFORM) == SF_OK) {
        rules->seed = seed;
        return rules;
    }
    sf_rules_free(rules);
    return NULL;
}

static void free_rule(struct sf_rules *rules, uint32_t number)
{
    struct sf_rule *rule = rules->at[number];
    if (rule == NULL)
        return;
    rules->at[number] = NULL;
    rules->count--;
    rules->bytes -= sizeof *rule + rule->length;
    rules->first_free = SF_MIN(rules->first_free, number);
    sf_metered_free(rule, sizeof *rule + rule->length);
}

void sf_rules_free(struct sf_rules *rules)
{
    if (rules == NULL)
        return;
    for (uint32_t number = 0; number < rules->end; number++)
        free_rule(rules, number);
    sf_metered_free(rules->at, (size_t)rules->capacity * POINTER_BYTES);
    sf_table_free(rules->numbers);
    sf_buffer_free(&rules->scratch);
    sf_metered_free(rules, sizeof *rules);
}

size_t sf_rules_bytes(const struct sf_rules *rules)
{
    if (rules == NULL)
        return 0;
    return sizeof *rules + (size_t)rules->capacity * POINTER_BYTES + rules->bytes +
           sf_table_bytes(rules->numbers);
}

/* ---- Adding ---- */

static enum sf_status reach(struct sf_rules *rules, uint32_t number)
{
    if (number >= SF_RULES_MAX)
        return SF_CROWDED;
    if (number == rules->capacity && !resize(rules, 2 * rules->capacity))
        return SF_NO_MEMORY;
    rules->end = SF_MAX(rules->end, number + 1);
    return SF_OK;
}

static enum sf_status place_rule(struct sf_rules *rules, uint32_t number, struct sf_span words,
                                 size_t count)
{
    enum sf_status status = reach(rules, number);
    if (status != SF_OK)
        return status;
    struct sf_rule *rule = rules->at[number] = sf_metered_alloc(sizeof *rule + words.len);
    if (rule == NULL)
        return SF_NO_MEMORY;
    rule->count = (uint16_t)count;
    rule->length = (uint16_t)words.len;
    memcpy(rule->words, words.ptr, words.len);
    rules->count++;
    rules->bytes += sizeof *rule + words.len;
    return SF_OK;
}

/* Works out what a rule covers, and lets its number be found. Its members have had this. */
static enum sf_status index_rule(struct sf_rules *rules, uint32_t number)
{
    struct sf_rule *rule = rules->at[number];
    if (rule->count == 1) {
        struct sf_claim claim = sf_rule_claim(rule);
        rule->place = claim.place;
        rule->covers_name = claim.reach != SF_REACH_BELOW;
        rule->covers_below = claim.reach != SF_REACH_NAME;
        rules->has_narrow_claim |= claim.effect == SF_BLOCKS && claim.reach != SF_REACH_ALL;
    }
    rules->most_claims = SF_MAX(rules->most_claims, rule->count);
    rule->is_simple = true;
    uint64_t places = 0; /* by their low bits: a false match only costs time */
    for (size_t i = 0; rule->count > 1 && i < rule->count; i++) {
        const struct sf_rule *member = sf_rule_member(rules, rule, i);
        rule->is_simple &= (places >> member->place % 64 & 1) == 0 &&
                           (i == 0 || (member->covers_name == rule->covers_name &&
                                       member->covers_below == rule->covers_below));
        places |= UINT64_C(1) << member->place % 64;
        rule->covers_name |= member->covers_name;
        rule->covers_below |= member->covers_below;
    }
    return sf_table_put(rules->numbers, hash_words(rules, words_of(rule), rule->count), number);
}

/* The rule whose words are in the scratch buffer. */
static enum sf_status find_or_add(struct sf_rules *rules, size_t count, bool may_be_first,
                                  uint32_t *number)
{
    struct sf_span words = sf_buffer_span(&rules->scratch);
    if (rules->scratch.failed) {
        sf_buffer_free(&rules->scratch);
        return SF_NO_MEMORY;
    }
    uint64_t known;
    if (sf_table_find(rules->numbers, hash_words(rules, words, count), &known) &&
        rules->at[known]->count == count && sf_span_equal(words_of(rules->at[known]), words)) {
        sf_rules_mark(rules, *number = (uint32_t)known);
        return SF_OK;
    }

    rules->first_free = SF_MAX(rules->first_free, 1);
    while (rules->first_free < rules->end && rules->at[rules->first_free] != NULL)
        rules->first_free++;
    *number = may_be_first && rules->at[0] == NULL ? 0 : rules->first_free;
    enum sf_status status = place_rule(rules, *number, words, count);
    if (status != SF_OK)
        return status;
    status = index_rule(rules, *number);
    if (status == SF_OK)
        sf_rules_mark(rules, *number);
    else
        free_rule(rules, *number);
    return status;
}

enum sf_status sf_rules_number(struct sf_rules *rules, const struct sf_claim *claim,
                               bool may_be_first, uint32_t *number)
{
    rules->scratch.len = 0;
    sf_claim_encode(claim, &rules->scratch);
    return find_or_add(rules, 1, may_be_first || sf_claim_is_plain(claim), number);
}

static int compare_numbers(const void *a, const void *b)
{
    uint32_t left = *(const uint32_t *)a, right = *(const uint32_t *)b;
    return (left > right) - (left < right);
}

enum sf_status sf_rules_join(struct sf_rules *rules, const uint32_t *numbers, size_t n,
                             uint32_t *number)
{
    /* The tiers may have used rule 0 since before there was a dictionary. */
    uint32_t plain = 0;
    for (size_t i = 0; i < n; i++) {
        enum sf_status status = sf_rules_at(rules, numbers[i]) == &sf_rule_plain
                                    ? sf_rules_number(rules, &(struct sf_claim){0}, true, &plain)
                                    : SF_OK;
        if (status != SF_OK)
            return status;
    }

    struct sf_buffer *all = &rules->scratch;
    all->len = 0;
    for (size_t i = 0; i < n; i++) {
        const struct sf_rule *rule = sf_rules_at(rules, numbers[i]);
        if (rule->count > 1)
            sf_buffer_add(all, rule->words, rule->length);
        else
            sf_rule_numbers_add(all, rule != &sf_rule_plain ? numbers[i] : plain);
    }
    uint32_t *members = (uint32_t *)(void *)all->data;
    size_t total = all->failed ? 0 : all->len / sizeof *members, count = 0;
    if (total > 1)
        qsort(members, total, sizeof *members, compare_numbers);
    for (size_t i = 0; i < total; i++)
        if (count == 0 || members[i] != members[count - 1])
            members[count++] = members[i];
    all->len = count * sizeof *members;
    if (count != 1)
        return count <= SF_CLAIMS_MAX ? find_or_add(rules, count, false, number) : SF_CROWDED;
    sf_rules_mark(rules, *number = members[0]);
    return SF_OK;
}

enum sf_status sf_rules_join_all(struct sf_rules *rules, const struct sf_buffer *numbers,
                                 uint32_t *number)
{
    if (numbers->failed)
        return SF_NO_MEMORY;
    return sf_rules_join(rules, (const uint32_t *)(const void *)numbers->data,
                         numbers->len / sizeof *number, number);
}

/* ---- Logs ---- */

void sf_rule_encode(const struct sf_rules *rules, uint32_t number, struct sf_buffer *out)
{
    const struct sf_rule *rule = sf_rules_at(rules, number);
    sf_varint_add(out, rule->count);
    for (size_t i = 0; i < rule->count; i++) {
        struct sf_claim claim = sf_rule_claim(sf_rule_member(rules, rule, i));
        sf_claim_encode(&claim, out);
    }
}

enum sf_status sf_rule_decode(struct sf_rules *rules, struct sf_span *bytes, bool may_be_first,
                              uint32_t *number)
{
    uint64_t count;
    if (!sf_varint_take(bytes, &count) || count == 0 || count > SF_CLAIMS_MAX)
        return SF_CORRUPT;
    struct sf_buffer members = {0};
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < count; i++) {
        struct sf_claim claim;
        status = sf_claim_decode(bytes, &claim)
                     ? sf_rules_number(rules, &claim, may_be_first, number)
                     : SF_CORRUPT;
        if (status == SF_OK && count > 1)
            sf_rule_numbers_add(&members, *number);
    }
    if (status == SF_OK && count > 1)
        status = sf_rules_join_all(rules, &members, number);
    sf_buffer_free(&members);
    return status;
}

/* ---- Files ---- */

void sf_rules_save(const struct sf_rules *rules, uint32_t number, struct sf_buffer *out)
{
    const struct sf_rule *rule = sf_rules_at(rules, number);
    sf_varint_add(out, rule != &sf_rule_plain ? rule->count : 0);
    if (rule->count == 1)
        sf_buffer_add(out, rule->words, rule->length);
    for (size_t i = 0; rule->count > 1 && i < rule->count; i++)
        sf_varint_add(out, rule->words[i]);
}

static enum sf_status load_rule(struct sf_rules *rules, struct sf_span *bytes)
{
    uint64_t count, member;
    struct sf_claim claim;
    if (!sf_varint_take(bytes, &count) || count > SF_CLAIMS_MAX ||
        (count == 1 && !sf_claim_decode(bytes, &claim)))
        return SF_CORRUPT;
    if (count == 0)
        return reach(rules, rules->end);
    rules->scratch.len = 0;
    if (count == 1)
        sf_claim_encode(&claim, &rules->scratch);
    for (size_t i = 0; count > 1 && i < count; i++) {
        if (!sf_varint_take(bytes, &member) || member >= SF_RULES_MAX)
            return SF_CORRUPT;
        sf_rule_numbers_add(&rules->scratch, (uint32_t)member);
    }
    return rules->scratch.failed
               ? SF_NO_MEMORY
               : place_rule(rules, rules->end, sf_buffer_span(&rules->scratch), (size_t)count);
}

enum sf_status sf_rules_load(struct sf_rules *rules, struct sf_span bytes)
{
    enum sf_status status = SF_OK;
    while (status == SF_OK && bytes.len > 0)
        status = load_rule(rules, &bytes);
    return status == SF_CROWDED ? SF_CORRUPT : status;
}

static bool has_its_members(const struct sf_rules *rules, const struct sf_rule *rule)
{
    for (size_t i = 0; i < rule->count; i++) {
        const struct sf_rule *member = sf_rules_at(rules, rule->words[i]);
        if (member == &sf_rule_plain || member->count > 1)
            return false;
    }
    return true;
}

/* A rule that was made while a live filter was being saved may lack a member. No key in that file
 * has it. */
enum sf_status sf_rules_end_load(struct sf_rules *rules)
{
    for (uint32_t number = 0; number < rules->end; number++)
        if (sf_rules_at(rules, number)->count > 1 && !has_its_members(rules, rules->at[number]))
            free_rule(rules, number);
    enum sf_status status = SF_OK;
    for (int of_several = 0; of_several < 2; of_several++)
        for (uint32_t number = 0; status == SF_OK && number < rules->end; number++)
            if (rules->at[number] != NULL && (rules->at[number]->count > 1) == of_several)
                status = index_rule(rules, number);
    return status;
}

/* ---- Collecting ---- */

void sf_rules_begin_marking(struct sf_rules *rules)
{
    rules->mark = (uint8_t)(rules->mark % UINT8_MAX + 1); /* never 0, which a new rule has */
    sf_rules_mark(rules, 0);
}

void sf_rules_mark(struct sf_rules *rules, uint32_t number)
{
    struct sf_rule *rule = number < rules->end ? rules->at[number] : NULL;
    if (rule == NULL || rule->mark == rules->mark)
        return;
    rule->mark = rules->mark;
    for (size_t i = 0; rule->count > 1 && i < rule->count; i++)
        rules->at[rule->words[i]]->mark = rules->mark;
}

static void forget_rule(struct sf_rules *rules, uint32_t number)
{
    const struct sf_rule *rule = rules->at[number];
    uint64_t hash = hash_words(rules, words_of(rule), rule->count), known;
    if (sf_table_find(rules->numbers, hash, &known) && known == number)
        sf_table_erase(rules->numbers, hash);
    free_rule(rules, number);
}

static void shrink(struct sf_rules *rules)
{
    while (rules->end > 0 && rules->at[rules->end - 1] == NULL)
        rules->end--;
    if (rules->capacity > 4 * SF_MAX(rules->end, FIRST_CAPACITY))
        resize(rules, 2 * SF_MAX(rules->end, FIRST_CAPACITY)); /* or the large one serves */
    sf_buffer_free(&rules->scratch);
}

/* Two passes, so that no rule outlasts a member: the cursor's second round is for single claims. */
bool sf_rules_free_unmarked(struct sf_rules *rules, uint32_t *cursor)
{
    bool of_several = *cursor <= SF_RULES_MAX;
    uint32_t number = of_several ? *cursor : *cursor - SF_RULES_MAX - 1;
    for (uint32_t end = SF_MIN(number + FREEING_STEP, rules->end); number < end; number++) {
        const struct sf_rule *rule = rules->at[number];
        if (rule != NULL && rule->mark != rules->mark && (rule->count > 1) == of_several)
            forget_rule(rules, number);
    }
    if (number < rules->end || of_several) {
        *cursor = of_several && number < rules->end ? number
                                                    : SF_RULES_MAX + 1 + (of_several ? 0 : number);
        return true;
    }
    if (sf_table_tidy(rules->numbers))
        return true;
    shrink(rules);
    return false;
}
