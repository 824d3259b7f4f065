/* Filters out of several lists and .sepf files. */
#include "common/base/error.h"
#include "common/filter/filter.h"
#include "common/list/build/build.h"
#include "tests/support/reading.h"
#include "tests/support/suite.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

struct outcome {
    struct reading reading;
    struct sf_filter *filter;
    uint64_t loaded[4];
    double rate_when_amended;
};

static struct outcome *outcome_of(void *said)
{
    return SF_CONTAINER(said, struct outcome, reading.said);
}

static enum sf_status note_loaded(void *said, size_t index, struct sf_tally tally,
                                  struct sf_error *error)
{
    uint64_t keywords = outcome_of(said)->loaded[index] = tally.entries + tally.exceptions;
    return keywords > 0 ? SF_OK : SF_FAIL(error, SF_INVALID, "path %zu is empty", index);
}

static enum sf_status amend(void *said, struct sf_filter *filter, struct sf_error *error)
{
    outcome_of(said)->rate_when_amended = sf_filter_error_rate(filter);
    return sf_explain(error, sf_filter_add(filter, "amended", 7, NULL));
}

static enum sf_status stop_at_2000(void *said, uint64_t keywords, struct sf_error *error)
{
    (void)said;
    return keywords < 2000 ? SF_OK : SF_FAIL(error, SF_IO, "stopped");
}

#define BUILD(options, ...) build(options, (const char *const[]){__VA_ARGS__, NULL})

static struct outcome build(const char *options, const char *const *paths)
{
    struct outcome outcome = {0};
    struct sf_build build = {.paths = paths,
                             .secret = 99,
                             .listener = {collect_said, outcome.reading.said},
                             .progress = stop_at_2000,
                             .loaded = note_loaded};
    while (paths[build.path_count] != NULL)
        build.path_count++;
    parse_list_options(options, &build.list_options, &build.options);
    struct sf_error error;
    enum sf_status status = sf_build_filter(&build, &outcome.filter, &error);
    if (status == SF_OK)
        status = amend(outcome.reading.said, outcome.filter, &error);
    if (status == SF_OK)
        status = sf_build_fit(&build, &outcome.filter, &error);
    if (status != SF_OK) {
        collect_said(outcome.reading.said, false, error.message);
        sf_filter_free(outcome.filter);
        outcome.filter = NULL;
    }
    outcome.reading.status = status;
    return outcome;
}

/* Checks that the filter holds each of the blank-separated keywords, and `count` in all besides
 * the amendment. Frees it. */
static void expect_filter(struct outcome outcome, enum sf_match match, uint64_t count,
                          const char *keywords)
{
    ck_assert_msg(outcome.reading.status == SF_OK, "%s", outcome.reading.said);
    ck_assert_int_eq(sf_filter_options(outcome.filter)->match, match);
    ck_assert_uint_eq(sf_filter_keywords(outcome.filter), count + 1);
    struct sf_span rest = sf_span_of(keywords), word;
    while ((word = sf_span_word(&rest)).len > 0) {
        uint64_t found = 0;
        require(sf_filter_lookup(outcome.filter, word.ptr, word.len, &found) == SF_OK);
        ck_assert_msg(found > 0, "%s is missing", sf_quote(word).text);
    }
    sf_filter_free(outcome.filter);
}

static void expect_refusal(struct outcome outcome, const char *part)
{
    ck_assert(outcome.reading.status != SF_OK && outcome.filter == NULL);
    ck_assert_msg(strstr(outcome.reading.said, part) != NULL, "%s", outcome.reading.said);
}

static void write_numbered(const char *path, int count)
{
    FILE *file = fopen(path, "w");
    for (int i = 0; i < count; i++)
        fprintf(file, "w%d\n", i);
    require(fclose(file) == 0);
}

static void write_sepf(const char *path, const char *options, const char *keyword)
{
    struct sf_filter *filter = NULL;
    require(sf_filter_new(&filter, options, NULL) == SF_OK);
    require(sf_filter_add(filter, keyword, strlen(keyword), NULL) == SF_OK);
    require(sf_filter_save(filter, path, NULL) == SF_OK);
    sf_filter_free(filter);
}

TEST(lists_give_their_union)
{
    write_text("a", "one\ntwo\n");
    int ends[2];
    require(pipe(ends) == 0 && dup2(ends[0], STDIN_FILENO) == STDIN_FILENO);
    require(write(ends[1], "two\nsix\nten", 11) == 11 && close(ends[1]) == 0);

    struct outcome outcome = BUILD("", "a", "-");
    ck_assert(outcome.loaded[0] == 2 && outcome.loaded[1] == 3);
    ck_assert_ptr_nonnull(strstr(outcome.reading.said, "2 lines\nstandard input: format=lines"));
    expect_filter(outcome, SF_MATCH_EXACT, 4, "one two six ten amended");
    expect_refusal(BUILD("", "-", "-"), "standard input: it can be read only once");
}

TEST(formats_agree_on_a_match)
{
    write_text("plain", "Plain.example # why\n");
    write_text("hosts", "0.0.0.0 hosts.example\n");
    write_text("rules", "||rules.example^\n");
    write_text("sums", "0123456789abcdef0123456789abcdef\n");

    expect_filter(BUILD("", "plain", "hosts"), SF_MATCH_HOST, 2, "plain.example hosts.example");
    expect_filter(BUILD("", "rules", "hosts"), SF_MATCH_DOMAIN, 2, "x.hosts.example");
    struct outcome widened = BUILD("", "hosts", "rules");
    ck_assert_ptr_nonnull(strstr(widened.reading.said, "warning: rules: its format implies"));
    expect_filter(widened, SF_MATCH_DOMAIN, 2, "x.rules.example");
    expect_refusal(BUILD("", "hosts", "sums"), "match=nocase, and that of hosts match=host");
    expect_filter(BUILD("match=exact", "hosts", "sums"), SF_MATCH_EXACT, 2, "hosts.example");
}

TEST(error_sizes_the_filter_after_the_amendment)
{
    write_numbered("a", 1000);
    struct outcome outcome = BUILD("error=1e-6", "a");
    ck_assert_double_lt(outcome.rate_when_amended, 1e-12);
    ck_assert_double_eq_tol(sf_filter_error_rate(outcome.filter), 0.6e-6, 0.4e-6);
    expect_filter(outcome, SF_MATCH_EXACT, 1000, "w0 w999 amended");

    outcome = BUILD("error=1e-13", "a");
    ck_assert_double_eq_tol(sf_filter_error_rate(outcome.filter), 0.6e-13, 0.4e-13);
    expect_filter(outcome, SF_MATCH_EXACT, 1000, "w0");
    expect_refusal(BUILD("error=1e-18", "a"), "cannot lower it");

    outcome = BUILD("error=1e-6 capacity=1000000", "a");
    ck_assert_double_lt(sf_filter_error_rate(outcome.filter), 1e-8);
    expect_filter(outcome, SF_MATCH_EXACT, 1000, "w0");
}

TEST(lists_follow_a_sepf_file)
{
    write_sepf("a.sepf", "match=nocase hash=xxh3 seed=5", "One");
    write_sepf("b.sepf", "match=nocase hash=xxh3 seed=5", "Two");
    write_text("c", "SIX\n");
    struct outcome outcome = BUILD("seed=5 layout=cht", "c", "a.sepf", "b.sepf");
    ck_assert(outcome.loaded[0] == 1 && outcome.loaded[1] == 1 && outcome.loaded[2] == 1);
    expect_filter(outcome, SF_MATCH_NOCASE, 3, "ONE two Six");

    outcome = BUILD("error=1e-4", "a.sepf");
    ck_assert_double_gt(sf_filter_error_rate(outcome.filter), 1e-6);
    expect_filter(outcome, SF_MATCH_NOCASE, 1, "one");
}

TEST(what_conflicts_with_a_sepf_file_is_refused)
{
    write_sepf("a.sepf", "seed=12345", "one");
    write_sepf("b.sepf", "seed=6", "two");
    expect_refusal(BUILD("match=host", "a.sepf"),
                   "a.sepf: it was made with match=exact, so it cannot serve as match=host");
    expect_refusal(BUILD("ttl=90s", "a.sepf"), "made without ttl");
    expect_refusal(BUILD("seed=7", "a.sepf"), "a.sepf: it was made with another seed; leave");
    expect_refusal(BUILD("", "a.sepf", "b.sepf"), "\nb.sepf: ");

    struct reading reading = read_list("a.sepf", "", 9);
    ck_assert_ptr_nonnull(strstr(reading.said, "holds fingerprints and no keywords"));

    size_t length = 0;
    char *bytes = read_file("a.sepf", &length);
    write_file("cut.sepf", bytes, length - 1);
    free(bytes);
    expect_refusal(BUILD("", "cut.sepf"), "cut.sepf: ");
}

TEST(one_bad_path_or_callback_stops_the_build)
{
    write_text("good", "one\n");
    write_text("empty", "");
    write_text("page", "<html>");
    write_numbered("long", 3000);
    expect_refusal(BUILD("", "good", "missing"), "missing: cannot open it");
    expect_refusal(BUILD("", "good", "page"), "page: it is an HTML page");
    expect_refusal(BUILD("", "good", "empty"), "path 1 is empty");
    expect_refusal(BUILD("", "long"), "stopped");
}

TEST(any_allocation_may_fail)
{
    write_sepf("a.sepf", "seed=5", "one");
    write_sepf("b.sepf", "seed=5", "two");
    write_numbered("c", 300);
    for (long n = 0;; n++) {
        fail_allocation_after(n);
        struct outcome outcome = BUILD("error=1e-9", "a.sepf", "c", "b.sepf");
        bool failed = allocation_failed();
        if (outcome.reading.status == SF_OK)
            expect_filter(outcome, SF_MATCH_EXACT, 302, "one two w0 w299");
        else
            ck_assert(failed && outcome.reading.status == SF_NO_MEMORY && outcome.filter == NULL);
        if (!failed)
            break;
    }
}
