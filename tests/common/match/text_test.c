/* match=text in the library. Stored filters depend on the normal forms: a row of `forms` may be
 * added, but never changed. */
#include "common/base/simd.h"
#include "common/base/system.h"
#include "common/filter/internal.h"
#include "tests/support/fed.h"
#include "tests/support/finding.h"

#include <stdio.h>

#define EIGHT(text) text text text text text text text text

/* A NULL result: the keyword cannot be stored. */
static const struct {
    const char *keyword, *normal;
} forms[] = {
    {" HECK -_\tno- ", "heck no"},
    {"C++", "c++"},
    {"a $$", "a $$"},
    {"free ,money", "free ,money"},
    {"Stra\u00dfe", "strasse"},
    {"\uff28\uff45\u3000\uff0d\ufb01", "he fi"},
    {"A\u030ar", "\u00e5r"},
    {"\u0130I\u0307\u0131", "iii"},
    {"don\u2019t", "don't"},
    {"he\u00adc\u200bk\u2011no", "heck no"},
    {"\u574f \u4eba-x", "\u574f\u4eba x"},
    {"\uff76\uff9e \u30ab", "\u30ac\u30ab"},
    {"\u0643\u064e\u0640\u0644\u0652\u0628 \u0623", "\u0643\u0644\u0628 \u0623"},
    {"\u05e9\u05b8\u05c1\u05dc", "\u05e9\u05dc"},
    {"\u1100\u1161\u11a8 \uac00", "\uac01 \uac00"},
    {"Brand\u2122\u2026", "brandtm..."},
    {"\u2764\ufe0f", "\u2764"},
    {"=\u0338", "\u2260"},
    {EIGHT(EIGHT("a ")), EIGHT(EIGHT("a ")) /* less its last blank */},
    {EIGHT(EIGHT("a ")) "a", NULL},
    {"a\nb", NULL},
    {"a\xff", NULL},
    {" - ", NULL},
    {"\u200b", NULL},
    {"", NULL},
};

TEST_TIMES(each_spelling_has_its_normal_form, simd_levels(SF_SIMD_AVX512))
{
    static struct sf_match_scratch scratch;
    require(sf_simd_force((enum sf_simd)_i));
    for (size_t i = 0; i < SF_COUNT(forms); i++) {
        struct sf_span normal;
        enum sf_status status =
            sf_match_normalise(SF_MATCH_TEXT, sf_span_of(forms[i].keyword), &scratch, &normal);
        ck_assert_msg(forms[i].normal == NULL
                          ? status == SF_INVALID
                          : status == SF_OK &&
                                sf_span_equal(normal, sf_span_trim(sf_span_of(forms[i].normal))),
                      "row %zu: %s", i, forms[i].keyword);
    }
}

static const struct {
    const char *keywords, *text, *found;
} searches[] = {
    {"heck no|heck", "Oh HECK-no, said the checker. Heck\nno", "HECK-no=heck no|Heck=heck|"},
    {"a b|b c d|c", "a b c d", "a b|c|"},
    {"c++|$x", "c++11 c++, abc++ a$x $x", "c++|$x|"},
    {"a$$|free money", "a $ $ free, money a$$", "a$$|"},
    {"brand", "Brand\u2122 brand\u00b2 brands", "Brand=brand|brand|"},
    {"Brand\u2122 x", "Brand\u2122 X, brandTM x", "Brand\u2122 X=brandtm x|brandTM x=brandtm x|"},
    {"heck", "\u24d7\u24d4\u24d2\u24da", "\u24d7\u24d4\u24d2\u24da=heck|"},
    {".|wait...", "no\u2026 wait\u2026", "wait\u2026=wait...|"},
    {"\u574f\u4eba|sb", "\u4ed6\u662f\u574f \u4ebasb\u5417", "\u574f \u4eba=\u574f\u4eba|sb|"},
    {"\U0001f595", "you\U0001f595\U0001f3fdtoo", "\U0001f595|"},
    {"\u2764", "I\u2764\ufe0f\u200b", "\u2764\ufe0f=\u2764|"},
    {"ar", "\u00e5r a\u030ar ar\u0301 ar", "ar|"},
    {"heck no", "heck\xffno heck\x01no \xc3heck no\xe2\x80", "heck no|"},
    {"dick|~moby dick|~dick van|dick van dyke", "Moby Dick, dick van dyke, Dick van",
     "dick van dyke|"},
    {"a b|b c|~x a b", "x a b c", "b c|"},
};

TEST_EACH(a_text_holds_what_a_reader_would_see, searches)
{
    struct sf_filter *filter = filter_with("match=text");
    give(filter, searches[_i].keywords);
    expect_found(filter, searches[_i].text, searches[_i].found);
    sf_filter_free(filter);
}

/* ---- Beside a naive search, which follows docs/matching.md on texts made of known atoms ---- */

enum atom_class { LETTER, SIGN, EMOJI, HAN, GAP, INVISIBLE, BREAK };

static const struct atom {
    const char *written, *folded;
    enum atom_class class;
} atoms[] = {
    {"a", "a", LETTER},
    {"B", "b", LETTER},
    {" ", "", GAP},
    {" ", "", GAP},
    {"+", "+", SIGN},
    {"-", "", GAP},
    {"1", "1", LETTER},
    {"_\t", "", GAP},
    {"~", "~", SIGN},
    {"abababababababababab", "abababababababababab", LETTER},
    {"\n", "", BREAK},
    /* The rest are not ASCII. */
    {"\u00c9", "\u00e9", LETTER},
    {"e\u0301", "\u00e9", LETTER},
    {"\uff21", "a", LETTER},
    {"\u2460", "1", SIGN},
    {"\u2026", "...", SIGN},
    {"\u2122", "tm", EMOJI},
    {"\U0001f595", "\U0001f595", EMOJI},
    {"\u574f", "\u574f", HAN},
    {"\uff76\uff9e", "\u30ac", HAN},
    {"\u00a0", "", GAP},
    {"\u00ad", "", INVISIBLE},
    {"\xff", "", BREAK},
};

enum { ASCII_ATOMS = 11, ATOMS_MAX = 1500, ENTRIES = 24, LONGEST = 12 };

struct naive_text {
    struct sf_buffer written, spelled;
    size_t count;
    struct naive_token {
        size_t start, end, from, to;
        enum atom_class class;
        bool after_gap;
    } tokens[ATOMS_MAX];
};

static void add_atom(struct naive_text *text, const struct atom *atom, bool *in_gap)
{
    size_t start = text->written.len;
    sf_buffer_text(&text->written, atom->written);
    *in_gap |= atom->class == GAP;
    if (atom->class == GAP || atom->class == INVISIBLE)
        return;
    enum atom_class before = text->count > 0 ? text->tokens[text->count - 1].class : BREAK;
    if (*in_gap && !(before == HAN && atom->class == HAN))
        sf_buffer_text(&text->spelled, " ");
    if (*in_gap || before != LETTER || atom->class != LETTER)
        text->tokens[text->count++] = (struct naive_token){
            .start = start, .from = text->spelled.len, .class = atom->class, .after_gap = *in_gap};
    sf_buffer_text(&text->spelled, atom->class == BREAK ? "\n" : atom->folded);
    text->tokens[text->count - 1].end = text->written.len;
    text->tokens[text->count - 1].to = text->spelled.len;
    *in_gap = false;
}

static struct sf_span naive_phrase(const struct naive_text *text, size_t first, size_t last)
{
    size_t from = text->tokens[first].from;
    return (struct sf_span){text->spelled.data + from, text->tokens[last].to - from};
}

/* May a match that has the token `inside` stop short of its neighbour `outside`? */
static bool may_part(const struct naive_text *text, size_t inside, size_t outside)
{
    if (outside >= text->count || text->tokens[SF_MAX(inside, outside)].after_gap)
        return true;
    enum atom_class own = text->tokens[inside].class;
    return text->tokens[outside].class != LETTER || own == HAN || own == EMOJI;
}

/* One past the last token of the longest of the phrases that starts at `first`, or 0. */
static size_t naive_longest(const struct naive_text *text, size_t first,
                            const struct sf_span *phrases, size_t n)
{
    size_t longest = 0;
    for (size_t last = first; last < SF_MIN(text->count, first + 64); last++)
        for (size_t i = 0; i < n; i++)
            if (sf_span_equal(phrases[i], naive_phrase(text, first, last)) &&
                may_part(text, first, first - 1) && may_part(text, last, last + 1))
                longest = last + 1;
    return longest;
}

static char *naive_search(const struct naive_text *text, const struct sf_span *phrases,
                          size_t exceptions, size_t n)
{
    struct sf_buffer out = {0};
    for (size_t first = 0, taken = 0, allowed = 0; first < text->count; first++) {
        size_t exception = naive_longest(text, first, phrases, exceptions);
        size_t end = naive_longest(text, first, phrases + exceptions, n - exceptions);
        allowed = SF_MAX(allowed, exception);
        if (end <= allowed || first < taken)
            continue;
        struct sf_span keyword = naive_phrase(text, first, end - 1);
        size_t start = text->tokens[first].start;
        sf_buffer_printf(&out, "%zu+%zu=%.*s|", start, text->tokens[end - 1].end - start,
                         (int)keyword.len, keyword.ptr);
        taken = end;
    }
    sf_buffer_add(&out, "", 1);
    return out.data;
}

/* Gives the filter stretches of the text, as they are written, and returns how many. */
static size_t list_stretches(struct sf_filter *filter, const struct naive_text *text,
                             size_t exceptions, struct sf_span *phrases, uint64_t *seed)
{
    size_t n = 0;
    for (size_t i = 0; text->count > 0 && i < ENTRIES; i++) {
        size_t first = next_random(seed) % text->count, more = next_random(seed) % LONGEST;
        size_t last = SF_MIN(first + more / (1 + i % 4), text->count - 1);
        phrases[n] = naive_phrase(text, first, last);
        size_t start = text->tokens[first].start;
        enum sf_status status = (n < exceptions ? sf_filter_allow : sf_filter_add)(
            filter, text->written.data + start, text->tokens[last].end - start, NULL);
        require((status == SF_OK) == (memchr(phrases[n].ptr, '\n', phrases[n].len) == NULL));
        n += status == SF_OK;
    }
    return n;
}

TEST_TIMES(a_search_agrees_with_a_naive_one_wherever_it_is_cut, simd_levels(SF_SIMD_AVX512))
{
    static struct naive_text text;
    require(sf_simd_force((enum sf_simd)_i));
    size_t matches = 0;
    for (uint64_t round = 0, seed = 1; round < 120; round++) {
        bool is_long = round % 20 == 0, in_gap = false;
        size_t others = round % 3 == 0 ? 0 : round % 3 == 1 ? 40 : 2;
        text.written.len = text.spelled.len = text.count = 0;
        for (size_t i = is_long ? ATOMS_MAX : 1 + next_random(&seed) % 90; i > 0; i--) {
            bool any = others > 0 && next_random(&seed) % others == 0;
            add_atom(&text, &atoms[next_random(&seed) % (any ? SF_COUNT(atoms) : ASCII_ATOMS)],
                     &in_gap);
        }
        struct sf_filter *filter = filter_with("match=text");
        struct sf_span phrases[ENTRIES], written = sf_buffer_span(&text.written);
        size_t exceptions = round % 4,
               n = list_stretches(filter, &text, exceptions, phrases, &seed);
        char *expected = naive_search(&text, phrases, SF_MIN(exceptions, n), n);
        matches += strlen(expected) > 0;
        for (size_t cut = 1; cut <= (is_long ? 8 : written.len); cut++) {
            char *found = found_in_steps(filter, written, cut, cut <= 2 ? cut : SIZE_MAX, true);
            if (strcmp(found, expected) != 0)
                ck_abort_msg("round %d, cut %zu: %.500s, not %.500s", (int)round, cut, found,
                             expected);
            free(found);
        }
        free(expected);
        sf_filter_free(filter);
    }
    ck_assert_uint_gt(matches, 100);
}

/* ---- Limits ---- */

TEST(the_longest_keywords_are_found_among_longer_words)
{
    struct sf_filter *filter = filter_with("match=text");
    struct sf_buffer text = {0};
    repeat(&text, "\u00e9", 3 * SF_KEYWORD_MAX);
    repeat(&text, " ", 100000);
    size_t word = text.len;
    repeat(&text, "\u00e9", SF_KEYWORD_MAX / 2);
    require(sf_filter_add(filter, text.data + word, SF_KEYWORD_MAX, NULL) == SF_OK);
    sf_buffer_text(&text, " ");
    size_t phrase = text.len;
    for (int token = 0; token < 64; token++) {
        repeat(&text, "x", 63);
        sf_buffer_text(&text, " ");
    }
    require(sf_filter_add(filter, text.data + phrase, text.len - phrase, NULL) == SF_OK);
    require(sf_filter_add(filter, text.data + phrase - 5, 5 + 63 * 64, NULL) == SF_OK &&
            sf_filter_remove(filter, text.data + phrase - 5, 5 + 63 * 64, NULL) == SF_OK);
    require(sf_filter_add(filter, text.data + phrase - 81, 81 + 63 * 64, NULL) == SF_INVALID);
    sf_buffer_text(&text, "a");
    repeat(&text, "\u0301", 100000);

    char *found = found_in_steps(filter, sf_buffer_span(&text), 1000, 1000, true), place[32];
    snprintf(place, sizeof place, "%zu+65536=", word);
    ck_assert_ptr_eq(strstr(found, place), found);
    snprintf(place, sizeof place, "|%zu+4095=", phrase);
    ck_assert_ptr_nonnull(strstr(found, place));
    ck_assert_uint_lt(strlen(found), SF_KEYWORD_MAX + SF_PHRASE_BYTES + 40);
    free(found);
    sf_buffer_free(&text);
    sf_filter_free(filter);
}

static bool refuse_any(void *context, const struct sf_found *found)
{
    (void)context;
    ck_abort_msg("a match at %zu", found->start);
    return false;
}

static uint64_t keys_tried(const struct sf_filter *filter, struct sf_span text)
{
    static struct sf_search search;
    for (sf_search_start(&search); !search.done;)
        require(sf_search_step(&search, filter, text, SF_SEARCH_STEP, refuse_any, NULL) == SF_OK);
    return search.keys;
}

/* The bounds that docs/matching.md states. */
TEST(a_text_that_almost_matches_everywhere_costs_a_bounded_number_of_keys)
{
    enum { TOKENS = 20000 };
    struct sf_filter *filter = filter_with("match=text");
    struct sf_buffer text = {0};
    repeat(&text, "a ", TOKENS);
    sf_buffer_text(&text, "b");
    struct sf_span almost = {text.data, text.len - 1};
    require(sf_filter_add(filter, text.data + text.len - 127, 127, NULL) == SF_OK);
    ck_assert_uint_gt(keys_tried(filter, almost), 6 * TOKENS);
    ck_assert_uint_lt(keys_tried(filter, almost), 8 * TOKENS);
    for (size_t length = 1; length < 127; length += 2)
        require(sf_filter_add(filter, text.data + text.len - length, length, NULL) == SF_OK);
    ck_assert_uint_lt(keys_tried(filter, almost), 70 * TOKENS);

    fail_allocation_after(0);
    ck_assert_int_eq(sf_filter_find(filter, almost.ptr, almost.len, refuse_any, NULL), SF_OK);
    ck_assert(!allocation_failed());
    sf_buffer_free(&text);
    sf_filter_free(filter);
}

/* ---- Phrases go wherever keywords do ---- */

#define PHRASES "to be or not to be|to be or|~to be or else"
#define HAMLET "To be or else; to be or not to be; to be or what"
#define FOUND "to be or not to be|to be or|"

static const char *const kinds[] = {"match=text", "match=text counted=yes", "match=text ttl=1d",
                                    "match=text error=1e-9 capacity=99 hash=xxh3"};

TEST_EACH(phrases_last_through_files_trims_merges_and_logs, kinds)
{
    struct sf_filter *filter = filter_with(kinds[_i]), *opened, *merged = filter_with(kinds[_i]);
    give(filter, PHRASES);
    expect_found(filter, HAMLET, FOUND);
    require(sf_filter_save(filter, "f.sepf", NULL) == SF_OK);
    require(sf_filter_open(&opened, "f.sepf", NULL) == SF_OK);
    expect_found(opened, HAMLET, FOUND);
    require(sf_filter_trim(opened, 1e-7, NULL) == SF_OK);
    expect_found(opened, HAMLET, FOUND);
    give(merged, "or what else");
    require(sf_filter_merge(merged, filter, NULL) == SF_OK);
    expect_found(merged, HAMLET ", or what else", FOUND "or what else|");

    struct sf_journal journal = {0};
    struct sf_buffer log = {0};
    struct sf_span phrase = sf_span_of("$ a b c");
    uint64_t result;
    sf_filter_free(opened);
    require(sf_filter_open(&opened, "f.sepf", NULL) == SF_OK);
    require(sf_filter_change(filter, SF_ADD, &phrase, 1, &result, &journal) == SF_OK);
    sf_journal_encode(&journal, filter, &log);
    require(sf_journal_replay(opened, sf_buffer_span(&log), NULL) == SF_OK);
    expect_found(opened, "a $ a b c d", "$ a b c|");

    bool removed;
    require(sf_filter_remove(filter, "TO BE OR", 8, &removed) == SF_OK && removed);
    expect_found(filter, HAMLET, "to be or not to be|");
    sf_journal_free(&journal);
    sf_buffer_free(&log);
    sf_filter_free(filter);
    sf_filter_free(opened);
    sf_filter_free(merged);
}

TEST_EACH(a_reload_keeps_the_prefixes_of_changes_and_no_others, kinds)
{
    struct sf_filter *base = base_with(kinds[_i], 0, 0);
    give(base, "to be|left behind by the list");
    struct sf_filter *filter = filter_over(kinds[_i], base);
    give(filter, PHRASES);
    expect_found(filter, "left behind by the list", "left behind by the list|");
    for (int reload = 0; reload < 2; reload++) {
        swap_base(filter, base_with(kinds[_i], 0, 0));
        expect_found(filter, HAMLET ", left behind by the list", FOUND);
        ck_assert_uint_eq(sf_layers_count(filter, SF_PREFIXES), 3);
    }
    sf_filter_free(filter);
}

TEST(prefixes_expire_with_the_last_of_their_phrases)
{
    enum { HOUR = 3600 * 1000 };
    struct sf_filter *filter = filter_with("match=text ttl=10h");
    uint64_t now = sf_wall_clock();
    give(filter, "a b c d e|x y z|~p q r");
    sf_filter_set_time(filter, now + 7 * HOUR);
    give(filter, "a b c|r");
    sf_filter_set_time(filter, now + 14 * HOUR);
    expect_found(filter, "a b c d e x y z p q r r", "a b c|r|");
    ck_assert_uint_eq(sf_section_count(filter, SF_PREFIXES), 4);
    sf_filter_set_time(filter, now + 21 * HOUR);
    ck_assert_uint_eq(sf_section_count(filter, SF_PREFIXES), 2);
    sf_filter_free(filter);
}

TEST(a_filter_that_may_have_lost_prefixes_tries_every_length)
{
    struct sf_filter *filter = filter_with("match=text");
    give(filter, PHRASES);
    sf_table_free(sf_section_exchange(filter, SF_PREFIXES, NULL));
    expect_found(filter, HAMLET, "");
    sf_shapes_join(filter, NULL);
    expect_found(filter, HAMLET, FOUND);
    sf_filter_free(filter);
}

TEST_TIMES(a_failed_add_is_undone_with_its_prefixes, 2 * SF_COUNT(kinds))
{
    struct sf_filter *filter = filter_holding(kinds[_i / 2], 0, _i % 2);
    struct sf_filter *empty = filter_holding(kinds[_i / 2], 0, _i % 2);
    struct sf_span phrase = sf_span_of("to be or not to be");
    for (long allowed = 0, failed = true; failed; allowed++) {
        struct sf_journal journal = {0};
        uint64_t result;
        fail_allocation_after(allowed);
        enum sf_status status = sf_filter_change(filter, SF_ADD, &phrase, 1, &result, &journal);
        failed = allocation_failed();
        require(status == SF_OK || (failed && status == SF_NO_MEMORY));
        if (status == SF_OK)
            expect_found(filter, HAMLET, "to be or not to be|");
        sf_journal_undo(&journal, filter);
        sf_journal_free(&journal);
        check_same_filter(filter, empty);
    }
    sf_filter_free(filter);
    sf_filter_free(empty);
}
