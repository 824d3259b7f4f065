#include "common/base/alloc.h"
#include "common/base/bytes.h"
#include "common/base/varint.h"
#include "common/filter/internal.h"

#include <stdlib.h>

/* In the place of a section's number. The next run's rule follows; or for one that has been given
 * already, the number of new ones since. */
enum { NEW_RULE = 129, EARLIER_RULE = 130 };

void sf_journal_free(struct sf_journal *journal)
{
    free(journal->changes);
    *journal = (struct sf_journal){0};
}

/* The capacity in which an undo can reuse n changes as table nodes, with their pool after them. */
static size_t capacity_to_undo(size_t n)
{
    size_t bytes = n * sizeof(struct sf_node) + sizeof(struct sf_node_pool);
    return bytes / sizeof(struct sf_change) + 1;
}

bool sf_journal_reserve(struct sf_journal *journal, size_t more)
{
    struct sf_change *changes = sf_grow(journal->changes, &journal->capacity,
                                        capacity_to_undo(journal->count + more), sizeof *changes);
    if (changes != NULL)
        journal->changes = changes;
    return changes != NULL;
}

static enum sf_status restore(struct sf_filter *filter, unsigned section, uint64_t code,
                              uint64_t state)
{
    if (section != SF_SHAPES)
        return sf_section_set(filter, section, code, state, NULL);
    return sf_shapes_set(filter, code, state > 0) ? SF_OK : SF_CORRUPT;
}

void sf_journal_undo(struct sf_journal *journal, struct sf_filter *filter)
{
    _Static_assert(sizeof(struct sf_node) >= sizeof(struct sf_change),
                   "node i must overwrite no change before change i");
    SF_ASSERT(journal->count == 0 || capacity_to_undo(journal->count) <= journal->capacity);
    struct sf_node *nodes = (void *)journal->changes;
    struct sf_node_pool *pool = NULL;
    if (journal->count > 0)
        sf_collection_restart(filter);
    while (journal->count > 0) {
        const struct sf_change change = journal->changes[--journal->count];
        if (restore(filter, change.section, change.code, change.before) == SF_OK)
            continue;
        SF_ASSERT(change.section != SF_SHAPES && change.before > 0); /* or it takes no memory */
        if (pool == NULL) {
            pool = (void *)&nodes[journal->count + 1];
            *pool = (struct sf_node_pool){.memory = nodes, .users = 1};
        }
        sf_section_set_in_node(filter, change.section, change.code, change.before,
                               &nodes[journal->count], pool);
    }
    if (pool != NULL) {
        *journal = (struct sf_journal){0};
        sf_node_pool_release(pool);
    }
}

static size_t code_bytes(const struct sf_filter *filter, unsigned section)
{
    return ((section == SF_SHAPES ? SF_SHAPE_BITS : sf_section_bits(filter, section)) + 7) / 8;
}

/* The rules that have been written out. A rule may be long, and runs of two may take turns. */
struct written_rules {
    uint64_t count;
    uint32_t first;
    struct sf_table
        *places; /* of the others, by their numbers; without memory, they are written again */
};

static void encode_rule(const struct sf_rules *rules, uint32_t number,
                        struct written_rules *written, struct sf_buffer *out)
{
    uint64_t place = 0;
    if (sf_rules_at(rules, number) == &sf_rule_plain)
        return;
    if (written->count > 0 &&
        (number == written->first ||
         (written->places != NULL && sf_table_find(written->places, number, &place)))) {
        sf_buffer_add(out, &(uint8_t){EARLIER_RULE}, 1);
        sf_varint_add(out, written->count - 1 - place);
        return;
    }
    if (written->count == 0)
        written->first = number;
    else if (written->places != NULL || sf_table_new(&written->places, SF_RULE_BITS, 0, 0) == SF_OK)
        sf_table_put(written->places, number, written->count);
    written->count++;
    sf_buffer_add(out, &(uint8_t){NEW_RULE}, 1);
    sf_rule_encode(rules, number, out);
}

void sf_journal_encode(const struct sf_journal *journal, const struct sf_filter *filter,
                       struct sf_buffer *out)
{
    const struct sf_change *changes = journal->changes;
    struct written_rules written = {0};
    for (size_t from = 0, to = 0; from < journal->count; from = to) {
        const struct sf_change *first = &changes[from];
        while (to < journal->count && changes[to].section == first->section &&
               changes[to].after == first->after)
            to++;

        uint64_t state = first->after;
        if (state > 0 && sf_layer_rules(filter) != NULL &&
            sf_section_has_rules(filter, first->section)) {
            state -= sf_state_rule(state);
            encode_rule(filter->extra->rules, sf_state_rule(first->after), &written, out);
        }
        size_t size = code_bytes(filter, first->section);
        char *at = sf_buffer_room(out, 1 + 2 * SF_VARINT_MAX + (to - from) * size + 8);
        if (at == NULL)
            break;
        *at++ = (char)(first->section == SF_SHAPES ? SF_SHAPES : sf_section_number(first->section));
        at = sf_varint_put(sf_varint_put(at, state), to - from);
        /* Each store writes 8 bytes, of which the next overwrites all but the code's `size`. */
        for (size_t i = from; i < to; i++, at += size)
            sf_store64(at, changes[i].code >> (64 - 8 * size));
        out->len = (size_t)(at - out->data);
    }
    sf_table_free(written.places);
}

/* Takes up to SF_CHUNK codes of `size` bytes. A load reads 8, and the shift drops the excess. */
static size_t take_codes(struct sf_span *run, size_t size, uint64_t *codes)
{
    size_t n = 0;
    for (; n < SF_CHUNK && run->len >= 8; n++)
        codes[n] = sf_load64(sf_span_take(run, size).ptr) << (64 - 8 * size);
    for (; n < SF_CHUNK && run->len > 0; n++) {
        uint8_t word[8] = {0};
        memcpy(word + 8 - size, sf_span_take(run, size).ptr, size);
        codes[n] = sf_load64(word);
    }
    return n;
}

static enum sf_status replay_in_set(struct sf_filter *filter, unsigned section, bool present,
                                    struct sf_span run, struct sf_bulk *bulk)
{
    enum sf_status status = !present && bulk != NULL ? sf_bulk_flush(bulk) : SF_OK;
    while (status == SF_OK && run.len > 0) {
        uint64_t codes[SF_CHUNK];
        bool changed[SF_CHUNK];
        size_t n = take_codes(&run, code_bytes(filter, section), codes);
        status = present && bulk != NULL
                     ? sf_bulk_put(bulk, filter, section, codes, n)
                     : sf_section_set_many(filter, section, codes, n, present, changed, NULL);
    }
    return status;
}

static enum sf_status replay_each(struct sf_filter *filter, unsigned section, uint64_t state,
                                  struct sf_span run)
{
    enum sf_status status = SF_OK;
    while (status == SF_OK && run.len > 0) {
        uint64_t codes[SF_CHUNK];
        size_t n = take_codes(&run, code_bytes(filter, section), codes);
        for (size_t i = 0; status == SF_OK && i < n; i++)
            status = restore(filter, section, codes[i], state);
    }
    return status;
}

/* The adds that wait in `bulk` have rule 0, if that is settled. */
static enum sf_status take_new_rule(struct sf_filter *filter, struct sf_span *bytes,
                                    struct sf_bulk *bulk, uint32_t *rule)
{
    struct sf_rules *rules = sf_filter_open_rules(filter);
    if (rules == NULL)
        return SF_NO_MEMORY;
    enum sf_status status =
        bulk != NULL && sf_rules_at(rules, 0) == &sf_rule_plain && bulk->filter == filter
            ? sf_bulk_flush(bulk)
            : SF_OK;
    /* Rule 0 is for the tiers, so it takes a look past the rule, at the section. */
    struct sf_span rest = *bytes;
    struct sf_claim claim;
    uint64_t count;
    bool is_for_tier = sf_varint_take(&rest, &count) && count == 1 &&
                       sf_claim_read(&rest, &claim) && rest.len > 0 &&
                       (uint8_t)rest.ptr[0] < SF_TIERS_MAX;
    if (status == SF_OK)
        status = sf_rule_decode(rules, bytes, is_for_tier && sf_tiers_are_unused(filter), rule);
    return status;
}

/* Takes the rule of the next run. `known` has the numbers of the new ones so far. */
static enum sf_status take_rule(struct sf_filter *filter, struct sf_span *bytes,
                                struct sf_bulk *bulk, struct sf_buffer *known, uint32_t *rule)
{
    uint64_t since;
    enum sf_status status = SF_OK;
    if ((uint8_t)*sf_span_take(bytes, 1).ptr == NEW_RULE) {
        status = take_new_rule(filter, bytes, bulk, rule);
        sf_rule_numbers_add(known, *rule);
    } else if (sf_varint_take(bytes, &since) && since < known->len / sizeof *rule) {
        memcpy(rule, known->data + known->len - (since + 1) * sizeof *rule, sizeof *rule);
    } else {
        return SF_CORRUPT;
    }
    return status != SF_OK   ? status
           : known->failed   ? SF_NO_MEMORY
           : bytes->len == 0 ? SF_CORRUPT
                             : SF_OK;
}

/* Gives a run's state its rule: `rule`, or if that is NULL a client's plain add. */
static enum sf_status complete_state(struct sf_filter *filter, unsigned section,
                                     const uint32_t *rule, struct sf_bulk *bulk, uint64_t *state)
{
    uint32_t number = rule != NULL ? *rule : 0;
    if (sf_state_rule(*state) != 0)
        return SF_CORRUPT;
    if (rule == NULL && (!sf_section_is_tier(section) ||
                         sf_rules_at(sf_layer_rules(filter), 0) != &sf_rule_plain)) {
        struct sf_rules *rules = sf_filter_open_rules(filter);
        enum sf_status status = rules != NULL
                                    ? sf_rules_number(rules, &(struct sf_claim){0}, false, &number)
                                    : SF_NO_MEMORY;
        if (status != SF_OK)
            return status;
    }
    *state += number;
    if (!sf_section_is_tier(section) || number == 0 || filter->scheme == SF_RULED)
        return SF_OK;
    enum sf_status status = bulk != NULL ? sf_bulk_flush(bulk) : SF_OK;
    filter->scheme = SF_RULED;
    return status;
}

/* A run is codes of one section that all came to one state. */
static enum sf_status replay_run(struct sf_filter *filter, struct sf_span *bytes,
                                 struct sf_bulk *bulk, struct sf_buffer *rules)
{
    uint32_t rule = 0;
    bool has_rule = (uint8_t)bytes->ptr[0] == NEW_RULE || (uint8_t)bytes->ptr[0] == EARLIER_RULE;
    enum sf_status status = has_rule ? take_rule(filter, bytes, bulk, rules, &rule) : SF_OK;
    if (status != SF_OK)
        return status;

    uint8_t number = (uint8_t)*sf_span_take(bytes, 1).ptr;
    unsigned section = number == SF_SHAPES ? SF_SHAPES : sf_section_numbered(filter, number);
    uint64_t state, count;
    if (section == SF_SECTIONS || !sf_varint_take(bytes, &state) ||
        !sf_varint_take(bytes, &count) || count > bytes->len / code_bytes(filter, section))
        return SF_CORRUPT;
    struct sf_span run = sf_span_take(bytes, count * code_bytes(filter, section));
    if (section == SF_SHAPES)
        return state <= 1 ? replay_each(filter, section, state, run) : SF_CORRUPT;
    if (state > sf_section_kind(filter, section)->max)
        return SF_CORRUPT;
    if (state > 0 && sf_section_has_rules(filter, section) &&
        (status = complete_state(filter, section, has_rule ? &rule : NULL, bulk, &state)) != SF_OK)
        return status;

    if (sf_state_is_set(sf_section_kind(filter, section)))
        return replay_in_set(filter, section, state > 0, run, bulk);
    sf_expiry_catch_up(filter, section, state);
    return replay_each(filter, section, state, run);
}

enum sf_status sf_journal_replay(struct sf_filter *filter, struct sf_span bytes,
                                 struct sf_bulk *bulk)
{
    struct sf_buffer rules = {0};
    enum sf_status status = SF_OK;
    while (status == SF_OK && bytes.len > 0)
        status = replay_run(filter, &bytes, bulk, &rules);
    sf_buffer_free(&rules);
    return status;
}
