/* The first line is a keyword, and all of the input a text. Under every match, a search gives the
 * same with either kernel and in any steps. Under match=text, a normal form is its own, and is
 * found in the keyword and in itself. */
#include "common/base/simd.h"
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

        sf_simd_force(SF_SIMD_SCALAR);
        char *in_steps = found_in_steps(filter, text, 1 + size % 7, 1 + size % 61, true);
        sf_simd_force(SF_SIMD_AVX2);
        char *at_once = found_in_steps(filter, text, SIZE_MAX, SIZE_MAX, true);
        if (strcmp(in_steps, at_once) != 0)
            abort();
        free(in_steps);
        free(at_once);
        if (size > 0 && size < 32 && data[0] % 8 == match)
            search_repeated(filter, text);
        sf_filter_free(filter);
    }
    return 0;
}
