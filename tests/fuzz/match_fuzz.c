/* A lookup tries first what would be stored, and every key is its own normal form. Under
 * match=address, a filter finds what it stores, by the one shape that it then has, and also by
 * the keyword's abridgement. What a list stores is found and labelled, and goes with a remove, even
 * once its filter has a broader match. */
#include "common/filter/remake/trim_merge.h"
#include "tests/support/keys.h"

#include <stdlib.h>

static void check_normal_form(enum sf_match match, struct sf_span text, const struct sf_span *key)
{
    static struct sf_match_scratch scratch;
    struct sf_span normal;
    if (sf_match_normalise(match, text, &scratch, &normal) != SF_OK || !sf_span_equal(normal, *key))
        abort();
}

static void ignore_entry(void *context, bool is_exception, struct sf_span entry)
{
    (void)context, (void)is_exception, (void)entry;
}

static bool finds_abridged(const struct sf_filter *filter, struct sf_span keyword)
{
    static char scratch[2 * SF_KEYWORD_MAX];
    struct sf_buffer lines = {0};
    uint64_t count = 0;
    sf_match_address.abridge(keyword, scratch, &lines);
    for (struct sf_span rest = sf_buffer_span(&lines), line;
         count == 0 && sf_span_cut(rest, '\n', &line, &rest);)
        sf_filter_lookup(filter, line.ptr, line.len, &count);
    sf_buffer_free(&lines);
    return count > 0;
}

static void check_address(struct sf_span keyword)
{
    static struct sf_match_scratch scratch;
    struct sf_filter *filter;
    struct sf_span normal;
    uint64_t count = 0;
    bool added = false, may_abridge = true;
    if (sf_filter_new(&filter, "match=address seed=1", NULL) != SF_OK)
        abort();
    if (sf_match_normalise(SF_MATCH_ADDRESS, keyword, &scratch, &normal) == SF_OK) {
        check_normal_form(SF_MATCH_ADDRESS, normal, &normal);
        /* An abridgement has a scheme, after which the name 0x7f is a number. */
        may_abridge = memmem(normal.ptr, normal.len, "0x", 2) == NULL;
    }
    sf_filter_add(filter, keyword.ptr, keyword.len, &added);
    sf_filter_lookup(filter, keyword.ptr, keyword.len, &count);
    if (added != (count > 0))
        abort();
    if (may_abridge && added && !finds_abridged(filter, keyword))
        abort();
    sf_shapes_join(filter, NULL);
    if (sf_filter_explain(filter, keyword, ignore_entry, NULL) != SF_OK)
        abort();
    sf_filter_free(filter);
}

static void count_label(void *count, const char *label, size_t length)
{
    *(size_t *)count += sf_span_is((struct sf_span){label, length}, "list");
}

static bool is_labelled(const struct sf_filter *filter, struct sf_span keyword)
{
    uint64_t count;
    size_t labels = 0;
    sf_filter_lookup(filter, keyword.ptr, keyword.len, &count);
    sf_filter_labels(filter, keyword.ptr, keyword.len, count_label, &labels, NULL);
    if (labels != count)
        abort();
    return count > 0;
}

static void check_literal(enum sf_match match, struct sf_span keyword)
{
    static struct sf_match_scratch scratches[2];
    struct sf_span literal, again;
    if (sf_match_literal(match, keyword, &scratches[0], &literal) != SF_OK)
        return;
    if (sf_match_literal(match, literal, &scratches[1], &again) != SF_OK ||
        !sf_span_equal(literal, again))
        abort();

    struct sf_terms terms = {{.list = 1, .label = sf_span_of("list")}, 0};
    struct sf_filter *own, *model, *broad;
    if (sf_filter_create(&own, &(struct sf_filter_options){.match = match}, 1, NULL) != SF_OK ||
        sf_filter_create(&model, &(struct sf_filter_options){.match = SF_MATCH_ADDRESS}, 1, NULL) !=
            SF_OK ||
        sf_filter_change_on(&terms, own, SF_ADD, &literal, 1, &(uint64_t){0}, NULL) != SF_OK ||
        sf_filter_union(&broad, model, &(struct sf_part){own, NULL}, 1, NULL, NULL) != SF_OK)
        abort();
    struct sf_filter *filters[] = {own, broad};
    for (size_t i = 0; i < SF_COUNT(filters); i++) {
        is_labelled(filters[i], keyword);
        if (!is_labelled(filters[i], sf_is_root(literal) ? sf_span_of("a.example") : literal))
            abort();
        sf_filter_remove(filters[i], literal.ptr, literal.len, NULL);
        if (!sf_filter_is_empty(filters[i]))
            abort();
        sf_filter_free(filters[i]);
    }
    sf_filter_free(model);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct sf_match_scratch scratch;
    struct sf_span keyword = {(const char *)data, size}, keys[KEYS_MAX];

    for (enum sf_match match = SF_MATCH_NOCASE; match <= SF_MATCH_DOMAIN; match++) {
        bool can_be_stored = sf_match_normalise(match, keyword, &scratch, keys) == SF_OK;
        size_t count = 0;
        bool valid = keys_of(match, SF_MATCH_LOOKUP, keyword, keys, &count) == SF_OK;
        if (valid ? count == 0 : can_be_stored)
            abort();
        if (can_be_stored)
            check_normal_form(match, keyword, &keys[0]);
        for (size_t i = 0; i < count; i++)
            check_normal_form(match, keys[i], &keys[i]);
    }
    check_address(keyword);
    check_literal(SF_MATCH_HOST, keyword);
    check_literal(SF_MATCH_DOMAIN, keyword);
    check_literal(SF_MATCH_ADDRESS, keyword);
    return 0;
}
