/* Filters out of several lists and .sepf files, and the library's calls on lists and labels. */
#include "common/base/error.h"
#include "common/base/system.h"
#include "common/list/build/build.h"
#include "tests/support/reading.h"
#include "tests/support/suite.h"
#include "tests/support/words.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { LISTS_MAX = 300 };

struct outcome {
    struct reading reading;
    struct sf_filter *filter;
    uint64_t loaded[LISTS_MAX];
};

static enum sf_status stop_at_2000(void *build, struct sf_error *error)
{
    return ((struct sf_build *)build)->keywords_read < 2000 ? SF_OK
                                                            : SF_FAIL(error, SF_IO, "stopped");
}

#define BUILD(options, ...) build(options, (const char *const[]){__VA_ARGS__, NULL})
#define ALLOW "allow "

/* A list may have options after its path, and ALLOW before it. */
static struct outcome build(const char *options, const char *const *lists)
{
    static struct sf_list_spec specs[LISTS_MAX];
    static struct sf_source sources[LISTS_MAX];
    struct outcome outcome = {0};
    struct sf_list_options defaults = {0};
    struct sf_build build = {.sources = sources,
                             .secret = 99,
                             .purpose = SF_FOR_FILE,
                             .listener = {collect_said, outcome.reading.said},
                             .watch = {stop_at_2000, &build}};
    parse_list_options(options, &defaults, &build.options);
    struct sf_error error;
    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && lists[i] != NULL; i++) {
        defaults.allows = strncmp(lists[i], ALLOW, strlen(ALLOW)) == 0;
        struct sf_span text = sf_span_of(lists[i] + (defaults.allows ? strlen(ALLOW) : 0));
        status = sf_list_spec_parse(&specs[i], text, sf_span_of(""), &defaults, &error);
        if (status == SF_OK)
            sources[build.count++] = sf_source_of(&specs[i]);
    }
    if (status == SF_OK)
        status = sf_build_filter(&build, &outcome.filter, &error);
    if (status != SF_OK)
        collect_said(outcome.reading.said, false, error.message);
    for (size_t i = 0; i < build.count; i++) {
        outcome.loaded[i] = sources[i].tally.entries + sources[i].tally.exceptions;
        sf_source_close(&sources[i]);
        sf_list_spec_free(&specs[i]);
    }
    outcome.reading.status = status;
    return outcome;
}

static struct sf_filter *filter_of(struct outcome outcome)
{
    ck_assert_msg(outcome.reading.status == SF_OK, "%s", outcome.reading.said);
    return outcome.filter;
}

static void append_label(void *text, const char *label, size_t length)
{
    sf_buffer_printf(text, "[%.*s]", (int)length, label);
}

/* `answers` is keywords that are found, parted by blanks. One that starts with ! is not found. One
 * that ends in [LABEL]... has just those labels, and one that ends in [] has none. */
#define expect_answers(filter, answers) check_answers(__LINE__, filter, answers)
static void check_answers(int line, const struct sf_filter *filter, const char *answers)
{
    for (struct sf_span rest = sf_span_of(answers), word; (word = sf_span_word(&rest)).len > 0;) {
        bool is_absent = sf_span_take(&word, word.ptr[0] == '!').len > 0, found = is_absent;
        struct sf_span keyword = sf_span_take(&word, sf_span_before(word, '[').len);
        struct sf_buffer labels = {0};
        uint64_t count = 0;
        require(sf_filter_lookup(filter, keyword.ptr, keyword.len, &count) == SF_OK);
        require(sf_filter_labels(filter, keyword.ptr, keyword.len, append_label, &labels, &found) ==
                SF_OK);
        ck_assert_msg(found != is_absent && found == (count > 0), "line %d: %s counts %d", line,
                      sf_quote(keyword).text, (int)count);
        require(found || labels.len == 0);
        sf_buffer_text(&labels, labels.len == 0 ? "[]" : "");
        ck_assert_msg(word.len == 0 || sf_span_equal(word, sf_buffer_span(&labels)),
                      "line %d: %s has %.*s", line, sf_quote(keyword).text, (int)labels.len,
                      labels.data);
        sf_buffer_free(&labels);
    }
}

/* Checks the filter's match, the number of its keywords, and its answers. Frees it. */
#define expect_filter(...) check_filter(__LINE__, __VA_ARGS__)
static void check_filter(int line, struct outcome outcome, enum sf_match match, uint64_t count,
                         const char *answers)
{
    ck_assert_msg(outcome.reading.status == SF_OK, "line %d: %s", line, outcome.reading.said);
    enum sf_match own = sf_filter_options(outcome.filter)->match;
    uint64_t keywords = sf_filter_keywords(outcome.filter);
    ck_assert_msg(own == match && keywords == count, "line %d: match=%s, and %d keywords", line,
                  sf_match_names[own], (int)keywords);
    check_answers(line, outcome.filter, answers);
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

static void save_build(const char *path, struct outcome outcome)
{
    require(sf_filter_save(filter_of(outcome), path, NULL) == SF_OK);
    sf_filter_free(outcome.filter);
}

#define MD5 "0123456789abcdef0123456789abcdef"

static void write_lists(void)
{
    write_text("plain", "Plain.example # why\n");
    write_text("wild", "only.example\n*.wild.example\n");
    write_text("hosts", "0.0.0.0 hosts.example\n");
    write_text("rules", "||rules.example^\n");
    write_text("holed", "||shop.example^\n@@||ok.shop.example^\n@@||hosts.example^\n");
    write_text("shop", "0.0.0.0 ok.shop.example\n");
    write_text("nets", "192.0.2.0/24\n");
    write_text("urls", "http://files.example/a\nboss@mail.example\nname.example\n");
    write_text("sums", MD5 "\n");
    write_text("friends", "ok.rules.example\nhosts.example\n");
}

static uint64_t count_of(const struct sf_filter *filter, const char *keyword)
{
    uint64_t count;
    require(sf_filter_lookup(filter, keyword, strlen(keyword), &count) == SF_OK);
    return count;
}

static uint64_t now = 1700000000000;

static uint64_t read_now(void)
{
    return now;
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
    expect_filter(outcome, SF_MATCH_EXACT, 4, "one[a] two[a] six[] ten");
    expect_refusal(BUILD("", "-", "-"), "standard input: it can be read only once");
}

/* ---- The match ---- */

static const struct {
    const char *options, *lists[4];
    enum sf_match match;
    uint64_t count;
    const char *answers;
} mixes[] = {
    /* The broadest is the filter's, and each list keeps its own reach. */
    {"", {"hosts"}, SF_MATCH_HOST, 1, "hosts.example[hosts] !x.hosts.example"},
    {"",
     {"rules", "hosts"},
     SF_MATCH_DOMAIN,
     2,
     "x.rules.example[rules] hosts.example[hosts] !x.hosts.example"},
    {"",
     {"hosts", "rules", "nets"},
     SF_MATCH_ADDRESS,
     3,
     "x.rules.example hosts.example !x.hosts.example 192.0.2.9[nets]"},
    {"",
     {"hosts", "sums"},
     SF_MATCH_ADDRESS,
     2,
     "hosts.example !x.hosts.example 0123456789ABCDEF0123456789ABCDEF"},

    /* A plain list is read by its entries only beside such lists. */
    {"", {"wild"}, SF_MATCH_EXACT, 2, "*.wild.example !x.wild.example !ONLY.example"},
    {"", {"wild", "urls"}, SF_MATCH_EXACT, 5, "http://files.example/a !files.example/a"},
    {"", {"plain", "hosts"}, SF_MATCH_HOST, 2, "plain.example hosts.example !x.plain.example"},
    {"",
     {"wild", "hosts"},
     SF_MATCH_DOMAIN,
     3,
     "ONLY.example !x.only.example wild.example x.wild.example !x.hosts.example"},
    {"", {"wild", "nets"}, SF_MATCH_ADDRESS, 3, "only.example !x.only.example x.wild.example"},
    {"",
     {"urls", "hosts"},
     SF_MATCH_ADDRESS,
     4,
     "https://files.example/a/b !files.example Boss@mail.example name.example !x.hosts.example"},

    /* A given match is the reach of plain lists and hosts lines, and a ceiling for rules. */
    {"match=domain", {"wild", "hosts"}, SF_MATCH_DOMAIN, 3, "x.only.example x.hosts.example"},
    {"match=host", {"rules", "hosts"}, SF_MATCH_HOST, 2, "rules.example !x.rules.example"},
    {"match=exact", {"hosts", "sums"}, SF_MATCH_EXACT, 2, "hosts.example !HOSTS.example " MD5},
    {"", {"wild match=domain", "hosts"}, SF_MATCH_DOMAIN, 3, "x.only.example !x.hosts.example"},
    {"", {"rules match=host", "nets"}, SF_MATCH_ADDRESS, 2, "rules.example !x.rules.example"},
    {"match=domain",
     {"hosts match=host", "wild"},
     SF_MATCH_DOMAIN,
     3,
     "x.only.example hosts.example !x.hosts.example"},

    /* A list's exceptions hold for that list alone. */
    {"", {"holed", "hosts"}, SF_MATCH_DOMAIN, 2, "x.shop.example !ok.shop.example hosts.example"},
    {"", {"holed", "shop"}, SF_MATCH_DOMAIN, 2, "ok.shop.example[shop] !x.ok.shop.example"},
    {"counted=yes", {"holed", "shop"}, SF_MATCH_DOMAIN, 2, "ok.shop.example !x.ok.shop.example"},
    {"ttl=1h", {"holed", "shop"}, SF_MATCH_DOMAIN, 2, "ok.shop.example !x.ok.shop.example"},
    {"counted=yes",
     {"rules", "hosts"},
     SF_MATCH_DOMAIN,
     2,
     "x.rules.example[] hosts.example[] !x.hosts.example"},
    {"ttl=1h",
     {"rules", "hosts label=h"},
     SF_MATCH_DOMAIN,
     2,
     "x.rules.example[] hosts.example[h] !x.hosts.example"},
};

TEST_EACH(lists_mix_in_any_order, mixes)
{
    write_lists();
    const char *const *lists = mixes[_i].lists, *reversed[SF_COUNT(mixes->lists)] = {0};
    size_t n = 0;
    while (lists[n] != NULL)
        n++;
    for (size_t i = 0; i < n; i++)
        reversed[i] = lists[n - 1 - i];
    for (int order = 0; order < 2; order++)
        expect_filter(build(mixes[_i].options, order == 0 ? lists : reversed), mixes[_i].match,
                      mixes[_i].count, mixes[_i].answers);
}

TEST(only_a_given_match_narrows_a_rule_and_none_widens_it)
{
    write_lists();
    struct outcome mixed = BUILD("", "hosts", "rules"), narrowed = BUILD("match=host", "rules");
    ck_assert_ptr_null(strstr(mixed.reading.said, "warning"));
    ck_assert_ptr_nonnull(strstr(narrowed.reading.said, "warning: rules: "));
    ck_assert(sf_filter_options(filter_of(mixed))->match_is_implied);
    ck_assert(!sf_filter_options(filter_of(narrowed))->match_is_implied);
    sf_filter_free(mixed.filter);
    sf_filter_free(narrowed.filter);

    write_text("zone", "name.example CNAME .\n*.below.example CNAME .\n");
    expect_filter(BUILD("match=address", "zone format=rpz"), SF_MATCH_ADDRESS, 2,
                  "name.example !x.name.example !below.example x.below.example");
}

TEST(matches_that_do_not_mix_are_refused)
{
    write_lists();
    expect_refusal(BUILD("", "hosts match=host", "sums match=nocase"),
                   "sums has match=nocase, and hosts match=host, which do not mix");
    expect_refusal(BUILD("match=domain", "plain match=exact"),
                   "plain has match=exact, and the filter match=domain");
}

TEST(an_allowlist_takes_the_filters_match_and_yields_to_an_important_list)
{
    write_lists();
    expect_filter(BUILD("", "rules", "hosts", ALLOW "friends"), SF_MATCH_DOMAIN, 2,
                  "x.rules.example !ok.rules.example !x.ok.rules.example !hosts.example");
    expect_filter(BUILD("", "rules", "hosts important=yes", ALLOW "friends"), SF_MATCH_DOMAIN, 2,
                  "!ok.rules.example hosts.example[hosts]");
    expect_filter(BUILD("", "rules", ALLOW "friends match=host"), SF_MATCH_DOMAIN, 1,
                  "!ok.rules.example x.ok.rules.example");
    expect_filter(BUILD("", "hosts", ALLOW "rules"), SF_MATCH_HOST, 1, "hosts.example");
    expect_filter(BUILD("", ALLOW "rules", "hosts"), SF_MATCH_HOST, 1, "hosts.example");
    expect_filter(BUILD("", ALLOW "rules"), SF_MATCH_DOMAIN, 0, "!rules.example");
}

/* ---- The other options ---- */

TEST(counts_add_up_across_lists)
{
    write_text("a", "one\ntwo\ntwo\n");
    write_text("b", "two\nsix\n");
    const char *const seconds[] = {"b", "b label=given"};
    for (size_t i = 0; i < SF_COUNT(seconds); i++) {
        struct outcome outcome = BUILD("counted=yes", "a", seconds[i], seconds[i]);
        ck_assert_uint_eq(count_of(filter_of(outcome), "two"), 4);
        ck_assert_uint_eq(sf_filter_copies(outcome.filter), 7);
        expect_filter(outcome, SF_MATCH_EXACT, 3, i == 0 ? "one[] two[]" : "one[] two[given]");
    }
}

TEST(every_list_of_a_filter_with_a_ttl_expires)
{
    sf_wall_clock = read_now;
    write_lists();
    struct sf_filter *filter = filter_of(BUILD("ttl=100s", "rules", "hosts", "wild label=w"));
    sf_filter_set_time(filter, now + 99000);
    expect_answers(filter, "x.rules.example[] hosts.example[] only.example[w]");
    sf_filter_set_time(filter, now + 125000);
    expect_answers(filter, "!x.rules.example !hosts.example !only.example");
    ck_assert_uint_eq(sf_filter_keywords(filter), 0);
    sf_filter_free(filter);
}

TEST(error_sizes_the_filter_for_all_its_lists)
{
    write_numbered("a", 1000);
    write_numbered("few", 10);
    struct outcome outcome = BUILD("error=1e-6", "a");
    ck_assert_double_eq_tol(sf_filter_error_rate(filter_of(outcome)), 0.6e-6, 0.4e-6);
    expect_filter(outcome, SF_MATCH_EXACT, 1000, "w0 w999");

    outcome = BUILD("error=1e-6", "few", "a");
    ck_assert_double_eq_tol(sf_filter_error_rate(filter_of(outcome)), 0.6e-6, 0.4e-6);
    expect_filter(outcome, SF_MATCH_EXACT, 1000, "w0[a][few] w999[a]");

    outcome = BUILD("error=1e-13", "a");
    ck_assert_double_eq_tol(sf_filter_error_rate(outcome.filter), 0.6e-13, 0.4e-13);
    expect_filter(outcome, SF_MATCH_EXACT, 1000, "w0");
    expect_refusal(BUILD("error=1e-18", "a"), "cannot lower it");

    outcome = BUILD("error=1e-6 capacity=1000000", "a");
    ck_assert_double_lt(sf_filter_error_rate(outcome.filter), 1e-8);
    expect_filter(outcome, SF_MATCH_EXACT, 1000, "w0");
}

/* ---- .sepf files ---- */

TEST(lists_follow_a_sepf_file)
{
    write_sepf("a.sepf", "match=nocase hash=xxh3 seed=5", "One");
    write_sepf("b.sepf", "match=nocase hash=xxh3 seed=5", "Two");
    write_text("c", "SIX\n");
    struct outcome outcome = BUILD("seed=5 layout=cht", "c", "a.sepf", "b.sepf");
    ck_assert(outcome.loaded[0] == 1 && outcome.loaded[1] == 1 && outcome.loaded[2] == 1);
    expect_filter(outcome, SF_MATCH_NOCASE, 3, "ONE[a] two[b] Six[c]");

    outcome = BUILD("error=1e-4", "a.sepf");
    ck_assert_double_gt(sf_filter_error_rate(outcome.filter), 1e-6);
    expect_filter(outcome, SF_MATCH_NOCASE, 1, "one");
}

TEST(a_sepf_file_is_a_list_whose_exceptions_are_its_own)
{
    write_lists();
    save_build("holed.sepf", BUILD("seed=5", "holed"));
    expect_filter(BUILD("", "holed.sepf", "hosts", "shop"), SF_MATCH_DOMAIN, 3,
                  "x.shop.example[holed] ok.shop.example[shop] !x.ok.shop.example hosts.example");

    save_build("allowed.sepf", BUILD("seed=5", "rules", ALLOW "friends"));
    expect_filter(BUILD("", "allowed.sepf", "hosts"), SF_MATCH_DOMAIN, 2,
                  "x.rules.example[rules] !ok.rules.example hosts.example[hosts]");

    struct outcome by_hand = BUILD("seed=5", "rules");
    require(sf_filter_allow(filter_of(by_hand), "ok.rules.example", 16, NULL) == SF_OK);
    require(sf_filter_allow(by_hand.filter, "hosts.example", 13, NULL) == SF_OK);
    save_build("by-hand.sepf", by_hand);
    expect_filter(BUILD("", "by-hand.sepf label=mine", "hosts"), SF_MATCH_DOMAIN, 2,
                  "x.rules.example[mine] !ok.rules.example hosts.example[hosts]");
}

static const char *const value_options[] = {"", "counted=yes", "ttl=1h"};

TEST_EACH(a_sepf_file_keeps_its_reach_or_is_refused, value_options)
{
    write_lists();
    write_sepf("a.sepf", sf_sprintf("match=host %s", value_options[_i]).text, "a.example");
    struct outcome outcome = BUILD("", "a.sepf", "rules", "nets");
    if (_i == 0)
        expect_filter(outcome, SF_MATCH_ADDRESS, 3,
                      "a.example !x.a.example x.rules.example 192.0.2.1");
    else
        expect_refusal(outcome, "cannot take match=address");
    expect_refusal(BUILD("", "a.sepf match=domain"), "a.sepf: it was made with match=host");
}

TEST(sepf_files_of_hosts_mix_like_their_lists)
{
    write_lists();
    save_build("a.sepf", BUILD("seed=5", "hosts"));
    save_build("b.sepf", BUILD("seed=5", "rules"));
    expect_filter(BUILD("", "a.sepf", "b.sepf"), SF_MATCH_DOMAIN, 2,
                  "hosts.example[hosts] !x.hosts.example x.rules.example[rules]");
}

TEST(many_sepf_files_keep_their_labels)
{
    static struct sf_text paths[LISTS_MAX];
    const char *lists[LISTS_MAX + 1] = {0};
    for (int i = 0; i < LISTS_MAX; i++) {
        paths[i] = sf_sprintf("f%d.sepf", i);
        write_sepf(lists[i] = paths[i].text, "seed=5", sf_sprintf("w%d", i / 2).text);
    }
    expect_filter(build("", lists), SF_MATCH_EXACT, LISTS_MAX / 2,
                  "w0[f0][f1] w32[f64][f65] w149[f298][f299] !w150");
}

TEST(counted_sepf_files_add_up_and_take_no_label)
{
    write_sepf("a.sepf", "seed=5 counted=yes", "one");
    write_text("b", "one\ntwo\n");
    struct outcome outcome = BUILD("", "a.sepf", "b", "a.sepf");
    ck_assert_uint_eq(count_of(filter_of(outcome), "one"), 3);
    expect_filter(outcome, SF_MATCH_EXACT, 2, "one[] two[]");
    expect_refusal(BUILD("", "a.sepf label=x"), "a.sepf: label, important and reply cannot be");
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

TEST(one_bad_path_or_the_watch_stops_the_build)
{
    write_text("good", "one\n");
    write_text("empty", "");
    write_text("page", "<html>");
    write_numbered("long", 3000);
    expect_refusal(BUILD("", "good", "missing"), "missing: cannot open it");
    expect_refusal(BUILD("", "good", "page"), "page: it is an HTML page");
    expect_refusal(BUILD("", "long"), "stopped");

    /* It is for the caller to refuse an empty list. */
    struct outcome outcome = BUILD("", "good", "empty");
    ck_assert(outcome.loaded[0] == 1 && outcome.loaded[1] == 0);
    expect_filter(outcome, SF_MATCH_EXACT, 1, "one");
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

/* ---- The library ---- */

#define load(filter, list) expect_loaded(sf_filter_load, filter, list)
#define load_allowlist(filter, list) expect_loaded(sf_filter_load_allowlist, filter, list)
#define expect_loaded(call, filter, list)                                          \
    do {                                                                           \
        struct sf_error error_;                                                    \
        ck_assert_msg(call(filter, list, &error_) == SF_OK, "%s", error_.message); \
    } while (0)

static bool put(struct sf_filter *filter, const char *keyword, const char *label, uint64_t ttl)
{
    bool added;
    ck_assert_int_eq(sf_filter_put(filter, keyword, strlen(keyword), label, ttl, &added), SF_OK);
    return added;
}

static const char *const library_options[] = {"", "error=1e-9", "bits=40 hash=xxh3", "counted=yes",
                                              "ttl=1h"};

TEST_EACH(loads_widen_the_filter_and_no_entry, library_options)
{
    write_lists();
    struct sf_filter *filter;
    require(sf_filter_new(&filter, library_options[_i], NULL) == SF_OK);
    load(filter, "hosts label=h");
    ck_assert_int_eq(sf_filter_options(filter)->match, SF_MATCH_HOST);
    load(filter, "holed label=ads");
    require(sf_filter_add(filter, "added.example", 13, NULL) == SF_OK);
    load(filter, "wild");
    load(filter, "nets");
    ck_assert_int_eq(sf_filter_options(filter)->match, SF_MATCH_ADDRESS);
    expect_answers(filter, "hosts.example[h] !x.hosts.example added.example[] x.shop.example[ads] "
                           "!ok.shop.example only.example !x.only.example x.wild.example "
                           "192.0.2.9");
    expect_answers(filter, _i < 3 ? "only.example[wild]" : "only.example[]");
    ck_assert_uint_eq(sf_filter_keywords(filter), 6);
    sf_filter_free(filter);
}

TEST_EACH(a_load_that_would_widen_an_entry_is_refused, value_options)
{
    write_lists();
    struct sf_filter *filter = filter_with(value_options[_i]);
    load(filter, "hosts");
    ck_assert_int_eq(sf_filter_load(filter, "rules", NULL), _i == 0 ? SF_OK : SF_INVALID);
    expect_answers(filter, "hosts.example !x.hosts.example");
    sf_filter_free(filter);
}

TEST(a_load_keeps_to_a_match_that_is_given_or_in_use)
{
    write_lists();
    struct sf_filter *given = filter_with("match=domain"), *in_use = filter_with("");
    load(given, "hosts");
    expect_answers(given, "x.hosts.example");
    require(sf_filter_add(in_use, "Word", 4, NULL) == SF_OK);
    load(in_use, "hosts");
    ck_assert_int_eq(sf_filter_options(in_use)->match, SF_MATCH_EXACT);
    expect_answers(in_use, "Word[] !word hosts.example[hosts]");
    sf_filter_free(given);
    sf_filter_free(in_use);
}

TEST(a_loaded_allowlist_holds_for_earlier_and_later_lists)
{
    write_lists();
    struct sf_filter *filter = filter_with("");
    load(filter, "rules");
    load_allowlist(filter, "friends");
    load(filter, "hosts");
    expect_answers(filter, "x.rules.example !x.ok.rules.example !hosts.example");
    load(filter, "hosts important=yes label=must");
    expect_answers(filter, "hosts.example[must]");
    require(sf_filter_allow(filter, "hosts.example", 13, NULL) == SF_OK);
    expect_answers(filter, "!hosts.example");
    sf_filter_free(filter);
}

TEST(a_loaded_sepf_file_is_one_more_list)
{
    write_lists();
    save_build("a.sepf", BUILD("seed=1", "rules", ALLOW "friends"));
    const char *const orders[][2] = {{"a.sepf", "hosts"}, {"hosts", "a.sepf"}};
    for (size_t i = 0; i < SF_COUNT(orders); i++) {
        struct sf_filter *filter = filter_with("");
        load(filter, orders[i][0]);
        load(filter, orders[i][1]);
        expect_answers(filter, "x.rules.example[rules] !ok.rules.example hosts.example[hosts] "
                               "!x.hosts.example");
        sf_filter_free(filter);
    }
}

TEST(a_load_goes_by_the_filters_clock)
{
    sf_wall_clock = read_now;
    write_lists();
    struct sf_filter *filter = filter_with("ttl=100s");
    sf_filter_set_time(filter, now + 1000000);
    load(filter, "rules");
    load(filter, "hosts label=h");
    sf_filter_set_time(filter, now + 1099000);
    expect_answers(filter, "hosts.example[h] rules.example");
    sf_filter_set_time(filter, now + 1125000);
    expect_answers(filter, "!hosts.example !rules.example");
    sf_filter_free(filter);
}

TEST(a_refused_load_says_why_and_changes_nothing)
{
    static const char *const cases[][2] = {
        {"missing", "missing: cannot open it"},
        {"hosts colour=red", "colour"},
        {"page", "it is an HTML page"},
        {"sums match=nocase", "which do not mix"},
        {"other.sepf", "seed"},
    };
    write_lists();
    write_text("page", "<html>");
    write_sepf("other.sepf", "seed=2 match=domain", "a.example");
    struct sf_filter *filter = filter_with(""), *before = filter_with("");
    load(filter, "rules");
    load(before, "rules");
    for (size_t i = 0; i < SF_COUNT(cases); i++) {
        struct sf_error error;
        ck_assert_int_ne(sf_filter_load(filter, cases[i][0], &error), SF_OK);
        ck_assert_msg(strstr(error.message, cases[i][1]) != NULL, "%s", error.message);
        ck_assert_int_ne(sf_filter_load_allowlist(filter, cases[i][0], NULL), SF_OK);
        check_same_filter(filter, before);
    }
    sf_filter_free(filter);
    sf_filter_free(before);
}

TEST(puts_gather_labels_and_end_in_time)
{
    sf_wall_clock = read_now;
    struct sf_filter *filter = filter_with("match=domain");
    ck_assert(put(filter, "a.example", "spam", 0) && !put(filter, "A.example", "ads", 0));
    ck_assert(!put(filter, "a.example", "brief", 10) && put(filter, "x.a.example", "ads", 0));
    ck_assert(put(filter, "b.example", NULL, 10) && put(filter, "c.example", "one", 10));
    ck_assert(!put(filter, "c.example", "two", 60));
    expect_answers(filter, "y.x.a.example[ads][brief][spam] b.example[] c.example[one][two]");
    sf_filter_set_time(filter, now + 11000);
    expect_answers(filter, "a.example[ads][spam] !b.example c.example[one][two]");
    sf_filter_set_time(filter, now + 61000);
    expect_answers(filter, "a.example[ads][spam] !c.example");
    ck_assert_uint_eq(sf_filter_keywords(filter), 2);
    sf_filter_free(filter);
}

TEST(a_put_that_cannot_be_kept_is_refused)
{
    char longest[SF_LABEL_MAX + 2] = "";
    memset(longest, 'x', SF_LABEL_MAX + 1);
    const struct {
        const char *options, *keyword, *label;
        uint64_t ttl;
    } cases[] = {
        {"", "a", "", 0},
        {"", "a", "two\nlines", 0},
        {"", "a", "\xff", 0},
        {"", "a", longest, 0},
        {"", "a", NULL, SF_TTL_MAX + 1},
        {"counted=yes", "a", NULL, 1},
        {"match=domain", "no host", "label", 0},
        {"match=domain", ".", "label", 0},
    };
    for (size_t i = 0; i < SF_COUNT(cases); i++) {
        struct sf_filter *filter = filter_with(cases[i].options);
        bool added = true;
        ck_assert_int_eq(sf_filter_put(filter, cases[i].keyword, strlen(cases[i].keyword),
                                       cases[i].label, cases[i].ttl, &added),
                         SF_INVALID);
        ck_assert(!added && sf_filter_is_empty(filter));
        ck_assert(put(filter, "a", longest + 1, 0));
        sf_filter_free(filter);
    }
}

static bool append_match(void *text, const struct sf_found *found)
{
    sf_buffer_printf(text, " %.*s", (int)found->keyword_length, found->keyword);
    return found->keyword[0] != 'z';
}

static enum sf_status find_labels(const struct sf_filter *filter, const char *text,
                                  const char *expected)
{
    struct sf_buffer found = {0};
    enum sf_status status =
        sf_buffer_room(&found, 1000) == NULL
            ? SF_NO_MEMORY
            : sf_filter_find_labels(filter, text, strlen(text), append_match, append_label, &found);
    ck_assert_msg(status != SF_OK || sf_span_is(sf_buffer_span(&found), expected), "%.*s",
                  (int)found.len, found.data);
    sf_buffer_free(&found);
    return status;
}

TEST(each_match_in_a_text_has_its_own_labels)
{
    write_lists();
    struct sf_filter *filter = filter_with("");
    load(filter, "holed");
    load(filter, "nets");
    put(filter, "x.shop.example", "mine", 0);
    put(filter, "bare.example", NULL, 0);
    ck_assert_int_eq(find_labels(filter,
                                 "x.shop.example, ok.shop.example, bare.example or 192.0.2.9",
                                 " x.shop.example[holed][mine] bare.example 192.0.2.0/24[nets]"),
                     SF_OK);
    ck_assert_int_eq(find_labels(filter, "", ""), SF_OK);
    sf_filter_free(filter);

    filter = filter_with("match=text");
    put(filter, "free money", "spam", 0);
    put(filter, "zebra", "last", 60);
    ck_assert_int_eq(
        find_labels(filter, "FREE money, a zebra, and free money", " free money[spam] zebra[last]"),
        SF_OK);
    sf_filter_free(filter);
}

TEST_EACH(a_load_that_fails_for_memory_changes_nothing, library_options)
{
    static const char *const lists[] = {"holed", "nets label=n", "friends"};
    sf_wall_clock = read_now;
    write_lists();
    struct sf_filter *filter = filter_with(library_options[_i]);
    load(filter, "hosts label=h");
    for (size_t i = 0; i < SF_COUNT(lists); i++) {
        struct sf_buffer before = encoded(filter);
        for (long n = 0;; n++) {
            fail_allocation_after(n);
            enum sf_status status =
                (i < 2 ? sf_filter_load : sf_filter_load_allowlist)(filter, lists[i], NULL);
            bool failed = allocation_failed();
            if (status == SF_OK) {
                ck_assert_int_gt(n, 5);
                break;
            }
            struct sf_buffer after = encoded(filter);
            require(failed && status == SF_NO_MEMORY);
            require(sf_span_equal(sf_buffer_span(&before), sf_buffer_span(&after)));
            sf_buffer_free(&after);
        }
        sf_buffer_free(&before);
    }
    expect_answers(filter, "!hosts.example x.shop.example !ok.shop.example 192.0.2.9[n]");
    sf_filter_free(filter);
    ck_assert_uint_eq(sf_filter_total_bytes(), 0);
}

static void count_label(void *count, const char *label, size_t length)
{
    *(size_t *)count += length > 0 && label != NULL;
}

TEST_EACH(puts_and_labels_survive_any_failed_allocation, library_options)
{
    long n = 0;
    for (bool failed = true; failed; n++) {
        struct sf_filter *filter =
            filter_with(sf_sprintf("match=domain %s", library_options[_i]).text);
        put(filter, "a.example", "one", 0);
        size_t labels = 0;
        bool found = false;
        fail_allocation_after(n);
        enum sf_status status = sf_filter_put(filter, "a.example", 9, "two", 0, NULL);
        bool is_put = status == SF_OK;
        if (status == SF_OK)
            status = sf_filter_labels(filter, "x.a.example", 11, count_label, &labels, &found);
        require(found == (status == SF_OK) && labels == (found ? 2 : 0));
        if (status == SF_OK)
            status = find_labels(filter, "see a.example", " a.example[one][two]");
        failed = allocation_failed();
        require(status == SF_OK || (failed && status == SF_NO_MEMORY));
        expect_answers(filter, is_put ? "a.example[one][two]" : "a.example[one]");
        require(count_of(filter, "a.example") ==
                1U + (is_put && sf_filter_options(filter)->counted));
        sf_filter_free(filter);
    }
    ck_assert_int_gt(n, 4);
    ck_assert_uint_eq(sf_filter_total_bytes(), 0);
}
