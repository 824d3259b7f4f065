/* The first line is a keyword, and all of the input a text. Under every match, a search gives the
 * same with either kernel and in any steps. Under match=text, a normal form is its own, and is
 * found in the keyword and in itself. Asking for labels changes no match, in one layer or two. */
#include "common/base/simd.h"
#include "common/filter/layers.h"
#include "tests/support/found.h"

static void check_finds_itself(const struct sf_filter *filter, struct sf_span keyword)
{
    static struct sf_match_scratch scratches[2];
    struct sf_span spellings[3] = {keyword};
    for (size_t i = 0; i < 2; i++)
        if (sf_match_normalise(SF_MATCH_TEXT, spellings[i], &scratches[i], &spellings[i + 1]) !=
            SF_OK)
            abort();
    if (!sf_span_equal(spellings[1], spellings[2]))
        abort();
    for (size_t i = 0; i < 2; i++) {
        char *found = found_in_steps(filter, spellings[i], SIZE_MAX, SIZE_MAX, true);
        if (found[0] == '\0')
            abort();
        free(found);
    }
}

/* Only a long text fills a window or is unescaped in parts, and a fuzzer seldom makes one. */
static void search_repeated(const struct sf_filter *filter, struct sf_span piece)
{
    struct sf_buffer text = {0};
    while (text.len < 30000)
        sf_buffer_add(&text, piece.ptr, piece.len);
    free(found_in_steps(filter, sf_buffer_span(&text), SIZE_MAX, SIZE_MAX, true));
    sf_buffer_free(&text);
}

/* Frees the base. It gets a list's claims: one on the keyword, of a kind that `choice` picks, and
 * a rule with a hole. Above it are a client's put and removal. */
static struct sf_filter *over_a_list(struct sf_filter *base, struct sf_span keyword, size_t choice)
{
    const struct {
        struct sf_span key;
        struct sf_claim claim;
    } claims[] = {
        {keyword, {.effect = choice % 3, .reach = choice / 3 % 3, .important = choice / 9 % 2}},
        {sf_span_of("c.d"), {.reach = SF_REACH_BELOW, .label = sf_span_of("list")}},
        {sf_span_of("ok.c.d"), {.effect = SF_PASSES, .reach = SF_REACH_NAME}},
    };
    for (size_t i = 0; i < SF_COUNT(claims); i++) {
        struct sf_terms terms = {claims[i].claim, 0};
        terms.claim.list = terms.claim.place = 1;
        if (sf_filter_change_on(&terms, base, SF_ADD, &claims[i].key, 1, &(uint64_t){0}, NULL) !=
            SF_OK)
            abort();
    }
    struct sf_filter *filter;
    if (sf_filter_create_over(&filter, sf_filter_options(base)) != SF_OK ||
        sf_filter_lay_over(filter, base, NULL) != SF_OK)
        abort();
    sf_filter_free(base);
    sf_filter_put(filter, "e.f", 3, "put", 0, NULL);
    sf_filter_remove(filter, "a.b", 3, NULL);
    return filter;
}

static void check_label(void *context, const char *label, size_t length)
{
    (void)context;
    struct sf_span text = {label, length};
    if (!sf_span_is(text, "list") && !sf_span_is(text, "put"))
        abort();
}

static void search_every_way(const struct sf_filter *filter, struct sf_span text)
{
    sf_simd_force(SF_SIMD_SCALAR);
    char *in_steps = found_in_steps(filter, text, 1 + text.len % 7, 1 + text.len % 61, true);
    sf_simd_force(SF_SIMD_AVX2);
    char *at_once = found_in_steps(filter, text, SIZE_MAX, SIZE_MAX, true);
    struct listing labelled = {.text = text, .by_offset = true};
    enum sf_status status =
        sf_filter_find_labels(filter, text.ptr, text.len, list_found, check_label, &labelled);
    sf_buffer_add(&labelled.out, "", 1);
    if (status != SF_OK || strcmp(in_steps, at_once) != 0 ||
        strcmp(labelled.out.data, at_once) != 0)
        abort();
    free(in_steps);
    free(at_once);
    sf_buffer_free(&labelled.out);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct sf_span text = {(const char *)data, size}, keyword = sf_span_before(text, '\n');
    for (enum sf_match match = 0; match < SF_MATCH_COUNT; match++) {
        struct sf_filter *filter;
        if (sf_filter_create(&filter, &(struct sf_filter_options){.match = match}, 1, NULL) !=
            SF_OK)
            abort();
        if (sf_filter_add(filter, keyword.ptr, keyword.len, NULL) == SF_OK &&
            match == SF_MATCH_TEXT)
            check_finds_itself(filter, keyword);
        sf_filter_allow(filter, "ok.a.b", 6, NULL);
        sf_filter_add(filter, "a.b", 3, NULL);

        search_every_way(filter, text);
        if (size > 0 && size < 32 && data[0] % 8 == match)
            search_repeated(filter, text);
        filter = over_a_list(filter, keyword, size);
        search_every_way(filter, text);
        sf_filter_free(filter);
    }
    return 0;
}
