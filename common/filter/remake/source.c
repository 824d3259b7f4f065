#include "common/filter/remake/source.h"

#include "common/base/alloc.h"
#include "common/base/bytes.h"

void sf_remake_source_free(struct sf_remake_source *source)
{
    free(source->numbers);
    sf_buffer_free(&source->lists);
    sf_buffer_free(&source->important_lists);
}

static void note_list(struct sf_buffer *lists, uint64_t list)
{
    if (lists->len == 0 || sf_load64(lists->data + lists->len - sizeof list) != list) {
        char bytes[sizeof list];
        sf_store64(bytes, list);
        sf_buffer_add(lists, bytes, sizeof bytes);
    }
}

static void keep_distinct(struct sf_buffer *lists)
{
    size_t total = lists->len;
    if (total > 0)
        qsort(lists->data, total / sizeof(uint64_t), sizeof(uint64_t), sf_compare_u64);
    lists->len = 0;
    for (size_t at = 0; at < total; at += sizeof(uint64_t))
        note_list(lists, sf_load64(lists->data + at));
}

static bool find_lists(struct sf_remake_source *source)
{
    if (source->lists.len == 0) {
        note_list(&source->lists, 0);
        for (const struct sf_filter *layer = source->whole; layer != NULL;
             layer = sf_layer_below(layer)) {
            const struct sf_rules *rules = sf_layer_rules(layer);
            for (uint32_t number = 0; rules != NULL && number < rules->end; number++) {
                if (sf_rules_at(rules, number)->count > 1)
                    continue;
                struct sf_claim claim = sf_rule_claim(sf_rules_at(rules, number));
                if (claim.effect == SF_BLOCKS)
                    note_list(claim.important ? &source->important_lists : &source->lists,
                              claim.list);
            }
        }
        keep_distinct(&source->lists);
        keep_distinct(&source->important_lists);
    }
    return !source->lists.failed && !source->important_lists.failed;
}

static enum sf_status add_claim(const struct sf_remake_source *source, struct sf_filter *into,
                                struct sf_claim claim, bool may_be_first, struct sf_buffer *members)
{
    if (source->stamp != NULL) {
        claim = sf_claim_stamped(claim, source->stamp);
        /* Its names must not take in those below them, only because the filter's do. */
        if (source->layer->options.match == SF_MATCH_HOST && !source->stamp->is_allowlist)
            claim.reach = SF_REACH_NAME;
    }
    uint32_t number;
    enum sf_status status = sf_rules_number(into->extra->rules, &claim, may_be_first, &number);
    if (status == SF_OK)
        sf_rule_numbers_add(members, number);
    return status;
}

static enum sf_status add_passes(const struct sf_remake_source *source, struct sf_filter *into,
                                 const struct sf_buffer *lists, uint8_t reach,
                                 struct sf_buffer *members)
{
    struct sf_claim pass = {.effect = SF_PASSES, .reach = reach, .rank = SF_RANK_MAX};
    enum sf_status status = SF_OK;
    for (size_t at = 0; status == SF_OK && at < lists->len; at += sizeof pass.list) {
        pass.list = sf_load64(lists->data + at);
        status = add_claim(source, into, pass, false, members);
    }
    return status;
}

static enum sf_status end_rule(struct sf_filter *into, enum sf_status status,
                               struct sf_buffer *members, uint32_t *translated)
{
    if (status == SF_OK)
        status = sf_rules_join_all(into->extra->rules, members, translated);
    sf_buffer_free(members);
    return status;
}

static enum sf_status translate(struct sf_remake_source *source, struct sf_filter *into,
                                uint32_t number, bool may_be_first, uint32_t *translated)
{
    const struct sf_rules *rules = sf_layer_rules(source->layer);
    const struct sf_rule *rule = sf_rules_at(rules, number);
    struct sf_buffer members = {0};
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < rule->count; i++) {
        struct sf_claim claim = sf_rule_claim(sf_rule_member(rules, rule, i));
        if (claim.effect != SF_ALLOWS || !sf_source_confines(source))
            status = add_claim(source, into, claim, may_be_first, &members);
        else if (find_lists(source))
            status = add_passes(source, into, &source->lists, claim.reach, &members);
        else
            status = SF_NO_MEMORY;
    }
    return end_rule(into, status, &members, translated);
}

enum sf_status sf_source_rule(struct sf_remake_source *source, struct sf_filter *into,
                              uint32_t number, bool may_be_first, uint32_t *translated)
{
    const struct sf_rules *rules = sf_layer_rules(source->layer);
    if (source->numbers == NULL) {
        source->count = (rules != NULL ? rules->end : 0) + 1; /* the last for any that it lacks */
        source->numbers = sf_calloc(source->count, sizeof *source->numbers);
    }
    if (source->numbers == NULL || sf_filter_open_rules(into) == NULL)
        return SF_NO_MEMORY;
    uint32_t *known = &source->numbers[SF_MIN(number, source->count - 1)];
    *translated = *known - 1;
    enum sf_status status =
        *known == 0 ? translate(source, into, number, may_be_first, translated) : SF_OK;
    *known = status == SF_OK ? *translated + 1 : 0;
    return status;
}

enum sf_status sf_source_exception_rule(struct sf_remake_source *source, struct sf_filter *into,
                                        uint32_t *translated)
{
    if (!find_lists(source) || sf_filter_open_rules(into) == NULL)
        return SF_NO_MEMORY;
    struct sf_buffer members = {0};
    enum sf_status status = add_passes(source, into, &source->lists, SF_REACH_ALL, &members);
    if (status == SF_OK)
        status = add_passes(source, into, &source->important_lists, SF_REACH_ALL, &members);
    return end_rule(into, status, &members, translated);
}
