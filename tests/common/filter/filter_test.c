/* What each kind of filter promises: its error rate, its counts, its ttl. */
#include "common/base/system.h"
#include "common/filter/hash/hash.h"
#include "common/filter/internal.h"
#include "common/filter/report.h"
#include "tests/support/fed.h"

#include <stdio.h>
#include <stdlib.h>

static const char *const kinds[] = {
    "",
    "bits=16",
    "error=1e-3 capacity=500 hash=xxh3",
    "error=1e-3 capacity=500 counted=yes layout=single",
    "error=1e-3 capacity=500 ttl=1d layout=cht policy=half",
    "error=1e-3 capacity=500 ttl=1d",
};

TEST(bad_options_are_refused_by_name)
{
    static const char *const cases[][2] = {
        {"error=0", "error must be"},
        {"error=1", "error must be"},
        {"error=nan", "error must be"},
        {"bits=15", "bits must be"},
        {"bits=65", "bits must be"},
        {"error=.1 capacity=0", "capacity must be"},
        {"ttl=0s", "ttl must be"},
        {"hash=md5", "murmur3 or xxh3"},
        {"colour=red", "no filter option named \"colour\""},
        {"counted", "NAME=VALUE"},
        {"bits=20 error=.1", "bits and error"},
        {"bits=20 capacity=9", "means nothing with bits"},
        {"capacity=9", "without error"},
        {"capacity=auto", "without error"},
        {"bits=20 capacity=auto", "means nothing with bits"},
        {"error=5e-10 capacity=auto", "capacity=auto: the best rate on offer is 7e-10"},
        {"counted=yes ttl=1h", "counted and ttl"},
        {"error=1e-12", "best rate on offer is 2.34e-10"},
        {"error=1e-15 capacity=1e6", "best rate on offer is 5.45e-14"},
    };
    for (size_t i = 0; i < SF_COUNT(cases); i++) {
        struct sf_filter *filter;
        struct sf_error error;
        ck_assert_int_eq(sf_filter_new(&filter, cases[i][0], &error), SF_INVALID);
        ck_assert_msg(strstr(error.message, cases[i][1]) != NULL, "%s", error.message);
    }
    sf_filter_free(filter_with("error=2.34e-10"));
}

TEST_EACH(single_keywords_come_and_go, kinds)
{
    static char longest[SF_KEYWORD_MAX + 1];
    struct sf_filter *filter = filter_with(kinds[_i]);
    const struct sf_span keywords[] = {{"", 0}, {"a\0b", 3}, {"a", 1}, {longest, SF_KEYWORD_MAX}};
    for (size_t i = 0; i < SF_COUNT(keywords); i++) {
        const struct sf_span *k = &keywords[i];
        uint64_t count;
        bool changed;
        require(sf_filter_lookup(filter, k->ptr, k->len, &count) == SF_OK && count == 0);
        require(sf_filter_add(filter, k->ptr, k->len, &changed) == SF_OK && changed);
        require(sf_filter_lookup(filter, k->ptr, k->len, &count) == SF_OK && count == 1);
        require(sf_filter_remove(filter, k->ptr, k->len, &changed) == SF_OK && changed);
        require(sf_filter_remove(filter, k->ptr, k->len, &changed) == SF_OK && !changed);
        require(sf_filter_add(filter, k->ptr, k->len, NULL) == SF_OK);
    }
    ck_assert_int_eq(sf_filter_add(filter, longest, sizeof longest, NULL), SF_INVALID);
    ck_assert_uint_eq(sf_filter_keywords(filter), SF_COUNT(keywords));
    sf_filter_free(filter);
}

TEST(a_batch_finds_parents_and_marks_invalid_names)
{
    struct sf_filter *filter = filter_with("match=domain");
    require(sf_filter_add(filter, "ADS.example.", 12, NULL) == SF_OK);
    static const struct {
        const char *keyword;
        uint64_t result;
    } cases[] = {
        {"a.b.c.Tracker.ads.example", 1},   {"bads.example", 0},    {"no host", SF_RESULT_INVALID},
        {"someone@ads.example", 1},         {"a$b.ads.example", 1}, {"http://x..ads.example/p", 1},
        {"a$b.example", SF_RESULT_INVALID}, {"example", 0},         {"X.Y.EXAMPLE", 0},
    };
    struct sf_span keywords[2000];
    uint64_t results[2000];
    for (size_t i = 0; i < SF_COUNT(keywords); i++)
        keywords[i] = sf_span_of(cases[i % SF_COUNT(cases)].keyword);
    require(sf_filter_query(filter, SF_LOOKUP, keywords, SF_COUNT(keywords), results) == SF_OK);
    for (size_t i = 0; i < SF_COUNT(keywords); i++)
        require(results[i] == cases[i % SF_COUNT(cases)].result);
    sf_filter_free(filter);
}

static const char *const outgrown[] = {"error=1e-3 capacity=100",
                                       "error=1e-3 capacity=100000 hash=xxh3",
                                       "error=1e-3 capacity=5000 counted=yes"};

TEST_EACH(the_rate_holds_far_past_the_capacity, outgrown)
{
    struct sf_filter *filter = filter_with(outgrown[_i]);
    uint64_t added = add_words(filter, 0, 300000);
    ck_assert_uint_eq(sf_filter_keywords(filter), added);
    ck_assert_uint_eq(find_words(filter, 0, 300000), 300000);
    check_error_rate(filter, 1e-3);
    remove_words(filter, 0, 300000);
    ck_assert_uint_eq(sf_filter_keywords(filter), 0);
    sf_filter_free(filter);
}

TEST(a_keyword_repeated_across_the_capacity_is_added_once)
{
    struct sf_filter *filter = filter_with("error=1e-6 capacity=100");
    add_words(filter, 0, 98);
    const struct sf_span keywords[] = {{"a", 1}, {"a", 1}, {"b", 1}, {"c", 1}, {"b", 1}, {"c", 1}};
    uint64_t results[6];
    require(sf_filter_change(filter, SF_ADD, keywords, 6, results, NULL) == SF_OK);
    ck_assert(memcmp(results, (uint64_t[]){1, 0, 1, 1, 0, 0}, sizeof results) == 0);
    sf_filter_free(filter);
}

TEST_TIMES(counts_lose_nothing_among_collisions, 2)
{
    enum { WORDS = 60000 };
    static uint8_t counts[WORDS];
    struct sf_filter *filter =
        filter_with(_i == 0 ? "counted=yes bits=16" : "counted=yes error=0.5 capacity=20000");
    uint64_t random = 7;
    uint64_t total = 0;
    for (int step = 0; step < 400000; step++) {
        uint64_t i = next_random(&random) % WORDS;
        require(tally_words(filter, i, i + 1) >= counts[i]);
        bool adding = counts[i] == 0 || next_random(&random) % 5 < 2;
        if (adding)
            add_words(filter, i, i + 1);
        else
            require(remove_words(filter, i, i + 1) == 1);
        counts[i] += adding ? 1 : -1;
        total += adding ? 1 : -1;
    }
    ck_assert_uint_eq(sf_filter_copies(filter), total);
    for (uint64_t i = 0; i < WORDS; i++)
        for (; counts[i] > 0; counts[i]--)
            require(remove_words(filter, i, i + 1) == 1);
    ck_assert_uint_eq(sf_filter_keywords(filter), 0);
    sf_filter_free(filter);
}

TEST(a_high_count_costs_a_few_bytes)
{
    struct sf_filter *filter = filter_with("counted=yes");
    add_words(filter, 0, 1);
    add_words(filter, 0, 1);
    size_t bytes = sf_filter_bytes(filter);
    for (int i = 2; i < 300000; i++)
        require(add_words(filter, 0, 1) == 0);
    ck_assert_uint_eq(run_words(filter, SF_ADD_IF_ABSENT, 0, 2, NULL), 1);
    ck_assert_uint_eq(tally_words(filter, 0, 1), 300000);
    ck_assert_uint_le(sf_filter_bytes(filter), bytes + 64);
    sf_filter_free(filter);
}

static uint64_t now = 1700000000000;

static uint64_t read_now(void)
{
    return now;
}

TEST_TIMES(a_keyword_lasts_from_ttl_to_a_quarter_more, 2)
{
    enum { TTL = 100, EACH = 20 }; /* seconds; and keywords added a second */
    sf_wall_clock = read_now;
    struct sf_filter *filter = filter_with("ttl=100s");
    size_t most = 0;
    for (uint64_t second = 0; second < 6 * TTL; second++, now += 1000) {
        /* With no tidying at all, epochs' low bits still must not come round again. */
        sf_filter_advance(filter, now);
        while (_i == 1 && sf_filter_tidy(filter, true))
            continue;
        require(add_words(filter, second * EACH, (second + 1) * EACH) == EACH);
        if (second >= 2 * TTL) {
            require(find_words(filter, (second - TTL) * EACH, (second - TTL + 1) * EACH) == EACH);
            require(find_words(filter, 0, (second - TTL * 5 / 4 + 1) * EACH) == 0);
            require(sf_filter_keywords(filter) == find_words(filter, 0, (second + 1) * EACH));
        }
        if (second < 3 * TTL)
            most = SF_MAX(most, sf_filter_bytes(filter));
        require(_i == 0 || sf_filter_bytes(filter) <= most + most / 8);
    }
    sf_filter_set_time(filter, now + TTL * 1250);
    while (sf_filter_tidy(filter, true))
        continue;
    ck_assert_uint_lt(sf_filter_bytes(filter), 4096);
    sf_filter_free(filter);
}

TEST(time_only_goes_forward)
{
    sf_wall_clock = read_now;
    struct sf_filter *filter = filter_with("ttl=100s");
    add_words(filter, 0, 100);
    sf_filter_set_time(filter, now + 90000);
    ck_assert_uint_eq(add_words(filter, 0, 10), 0);
    sf_filter_set_time(filter, now - 86400000);
    add_words(filter, 100, 110);
    sf_filter_set_time(filter, now + 190000);
    ck_assert_uint_eq(find_words(filter, 0, 110), 20);

    /* A gap of any length, whole rounds of 16 epochs too, brings nothing back. */
    for (uint64_t epochs = 6; epochs < 40; epochs++) {
        now += 1000000;
        sf_filter_set_time(filter, now);
        ck_assert_uint_eq(add_words(filter, 0, 100), 100);
        sf_filter_advance(filter, now + epochs * 20000);
        ck_assert_uint_eq(find_words(filter, 0, 110), 0);
    }
    sf_filter_free(filter);
}

static void churn(struct sf_filter *filter, struct sf_journal *journal)
{
    run_words(filter, SF_REMOVE, 100, 400, journal);
    run_words(filter, SF_ADD, 200, 3000, journal);
    run_words(filter, SF_REMOVE, 900, 1000, journal);
}

TEST_TIMES(a_journal_replays_twice_and_undoes, 2 * SF_COUNT(kinds))
{
    sf_wall_clock = read_now;
    struct sf_filter *filters[3];
    for (size_t i = 0; i < 3; i++)
        filters[i] = filter_holding(kinds[_i / 2], 300, _i % 2);
    struct sf_journal journal = {0};
    struct sf_buffer log = {0};
    churn(filters[0], &journal);
    sf_journal_encode(&journal, filters[0], &log);
    for (int round = 0; round < 2; round++) {
        ck_assert_int_eq(sf_journal_replay(filters[1], sf_buffer_span(&log), NULL), SF_OK);
        check_same_filter(filters[0], filters[1]);
    }
    log.len--;
    ck_assert_int_eq(sf_journal_replay(filters[1], sf_buffer_span(&log), NULL), SF_CORRUPT);

    sf_journal_undo(&journal, filters[0]);
    check_same_filter(filters[0], filters[2]);
    sf_journal_free(&journal);
    sf_buffer_free(&log);
    for (size_t i = 0; i < 3; i++)
        sf_filter_free(filters[i]);
}

static const char *const replayed[] = {"bits=24", "error=1e-6 capacity=300000", "layout=avx"};

TEST_EACH(a_long_log_replays_in_bulk, replayed)
{
    struct sf_filter *filter = filter_with(replayed[_i]);
    struct sf_filter *copy = filter_with(replayed[_i]);
    struct sf_journal journal = {0};
    run_words(filter, SF_ADD, 0, 200000, &journal);
    run_words(filter, SF_REMOVE, 190000, 195000, &journal);
    run_words(filter, SF_ADD, 193000, 600000, &journal);
    struct sf_buffer log = {0};
    sf_journal_encode(&journal, filter, &log);

    for (int round = 0; round < 2; round++) {
        struct sf_bulk bulk = {0};
        ck_assert_int_eq(sf_journal_replay(copy, sf_buffer_span(&log), &bulk), SF_OK);
        ck_assert_uint_gt(bulk.piles.gathered, 0);
        ck_assert_int_eq(sf_bulk_flush(&bulk), SF_OK);
        check_same_filter(filter, copy);
    }
    sf_journal_free(&journal);
    sf_buffer_free(&log);
    sf_filter_free(filter);
    sf_filter_free(copy);
}

TEST_TIMES(adds_that_fail_for_memory_can_be_undone, 2 * SF_COUNT(kinds))
{
    sf_wall_clock = read_now;
    char texts[600][8];
    struct sf_span keywords[600];
    uint64_t results[600];
    for (size_t i = 0; i < 600; i++)
        keywords[i] = (struct sf_span){texts[i], (size_t)snprintf(texts[i], 8, "w%zu", i)};
    struct sf_filter *before = filter_holding(kinds[_i / 2], 100, _i % 2);
    remove_words(before, 0, 10);

    long n = 0;
    for (bool failed = true; failed; n++) {
        struct sf_filter *filter = filter_holding(kinds[_i / 2], 100, _i % 2);
        struct sf_journal journal = {0};
        remove_words(filter, 0, 10);
        fail_allocation_after(n);
        enum sf_status status = sf_filter_change(filter, SF_ADD, keywords, 600, results, &journal);
        failed = allocation_failed();
        require(status == SF_OK ? find_words(filter, 0, 600) == 600
                                : failed && status == SF_NO_MEMORY);
        sf_journal_undo(&journal, filter);
        check_same_filter(filter, before);
        sf_journal_free(&journal);
        sf_filter_free(filter);
    }
    ck_assert_int_gt(n, 10);
    sf_filter_free(before);
}

static const char *const old_and_fresh[][2] = {
    {"error=1e-6 capacity=1000", "bits=50"},
    {"counted=yes bits=40", "counted=yes error=1e-7 capacity=2000"},
    {"ttl=1d bits=40", "ttl=1d"},
};

TEST_EACH(changes_hold_over_a_base_of_another_width, old_and_fresh)
{
    struct sf_filter *filter = filter_holding(old_and_fresh[_i][0], 1000, true);
    remove_words(filter, 0, 100);
    add_words(filter, 900, 200000); /* the first hundred are in this list, and not in the next */
    remove_words(filter, 199900, 200100);
    uint64_t changes = sf_filter_own_codes(filter);

    struct sf_filter *fresh = base_with(old_and_fresh[_i][1], 0, 800);
    add_words(fresh, 200000, 200100);
    swap_base(filter, fresh);
    ck_assert_uint_eq(find_words(filter, 0, 100), 0);
    ck_assert_uint_eq(find_words(filter, 100, 900), 700);
    ck_assert_uint_eq(tally_words(filter, 900, 199900), 199000);
    ck_assert_uint_eq(find_words(filter, 199900, 200100), 100);
    ck_assert_uint_eq(sf_filter_own_codes(filter), changes);

    struct sf_filter *other = filter_with("hash=xxh3");
    struct sf_error error;
    ck_assert_int_eq(sf_filter_lay_over(filter, other, &error), SF_INVALID);
    ck_assert_ptr_nonnull(strstr(error.message, "hash"));
    sf_filter_free(filter);
    sf_filter_free(other);
}

/* Gives the filter a base that has keyword i `listed[i]` times. */
static void reload(struct sf_filter *filter, const char *options, const uint8_t *listed, size_t n)
{
    struct sf_filter *fresh = base_with(options, 0, 0);
    for (size_t i = 0; i < n; i++)
        for (unsigned copy = 0; copy < listed[i]; copy++)
            add_words(fresh, i, i + 1);
    swap_base(filter, fresh);
}

static const char *const reloaded[] = {"", "ttl=1d", "counted=yes",
                                       "counted=yes error=1e-9 capacity=20"};

TEST_EACH(a_reload_of_the_same_list_changes_no_count, reloaded)
{
    enum { WORDS = 200 };
    uint8_t listed[WORDS] = {0};
    uint64_t random = 1;
    struct sf_filter *filter = filter_holding(reloaded[_i], 0, true);
    for (int round = 0; round < 50; round++) {
        for (int i = 0; i < WORDS / 2; i++)
            listed[next_random(&random) % WORDS] = next_random(&random) % 3;
        reload(filter, reloaded[_i], listed, WORDS);
        for (int i = 0; i < 2 * WORDS; i++) {
            static const enum sf_action actions[] = {SF_ADD, SF_ADD_IF_ABSENT, SF_REMOVE, SF_REMOVE,
                                                     SF_REMOVE};
            uint64_t word = next_random(&random) % WORDS;
            run_words(filter, actions[next_random(&random) % 5], word, word + 1, NULL);
        }
        uint64_t counts[WORDS];
        for (size_t i = 0; i < WORDS; i++)
            counts[i] = tally_words(filter, i, i + 1);
        reload(filter, reloaded[_i], listed, WORDS);
        for (size_t i = 0; i < WORDS; i++)
            require(tally_words(filter, i, i + 1) == counts[i]);
    }
    sf_filter_free(filter);
}

TEST_TIMES(a_keyword_that_collides_is_removed_alone_and_for_good, 2)
{
    uint64_t listed = _i == 0 ? 2000 : 0;
    struct sf_filter *filter = filter_holding("bits=16", listed, true);
    ck_assert_uint_lt(sf_filter_keywords(filter), 2000);
    add_words(filter, listed, 2000);
    ck_assert_uint_eq(remove_words(filter, 0, 1000), 1000);
    ck_assert_uint_eq(find_words(filter, 0, 2000), 1000);
    ck_assert_uint_eq(remove_words(filter, 1000, 2000), 1000);
    swap_base(filter, base_with("bits=16", 0, listed));
    ck_assert_uint_eq(find_words(filter, 0, 2000), 0);
    sf_filter_free(filter);
}

TEST(changes_that_overflow_a_tier_leave_it_even)
{
    const char *options = "error=1e-6 capacity=1500";
    struct sf_filter *fed = filter_holding(options, 1000, true), *merged = filter_with(options);
    add_words(fed, 1000, 400000);
    ck_assert_int_eq(sf_filter_merge(merged, fed, NULL), SF_OK);
    struct sf_filter *filters[] = {fed, merged};
    for (size_t i = 0; i < SF_COUNT(filters); i++) {
        ck_assert_int_eq(sf_filter_save(filters[i], "f.sepf", NULL), SF_OK);
        sf_filter_free(filters[i]);
        ck_assert_int_eq(sf_filter_open(&filters[i], "f.sepf", NULL), SF_OK);
        ck_assert_int_eq(sf_filter_trim(filters[i], 1e-6, NULL), SF_OK);
        ck_assert_uint_eq(find_words(filters[i], 0, 400000), 400000);
        sf_filter_free(filters[i]);
    }
}

TEST(a_filter_can_be_trimmed_while_its_changes_are_swept)
{
    sf_wall_clock = read_now;
    struct sf_filter *filter = filter_holding("ttl=100s", 100, true);
    add_words(filter, 0, 400000);
    sf_filter_advance(filter, now + 200000);
    while (sf_section_count(filter, 0) > 2500)
        require(sf_filter_tidy(filter, true));
    ck_assert_int_eq(sf_filter_trim(filter, 1e-6, NULL), SF_OK);
    ck_assert_uint_eq(sf_section_count(filter, 0), 0);
    ck_assert_uint_eq(find_words(filter, 0, 1000), 100);
    sf_filter_free(filter);
}

static void record_edits(struct sf_filter *filter, unsigned section, uint64_t from, uint64_t to,
                         uint64_t edit)
{
    for (uint64_t hash; from < to; from++) {
        char text[24];
        struct sf_span keyword = numbered_word(text, from);
        sf_hash_many(sf_filter_options(filter), &keyword, 1, false, &hash);
        require(sf_section_set(filter, section, hash, edit, NULL) == SF_OK);
    }
}

/* Its list is [0, 1000). Clients have removed [0, 100), added [900, 1100), and allowed [500, 510).
 * docs/formats.md gives the edits' numbers. */
static struct sf_filter *fed_by_release_1(const char *options)
{
    struct sf_filter *filter = filter_holding(options, 1000, false);
    remove_words(filter, 0, 100);
    record_edits(filter, SF_EDITS, 0, 100, 1);
    add_words(filter, 900, 1100);
    record_edits(filter, SF_EDITS, 900, 1100,
                 1 + sf_state_added(sf_section_kind(filter, 0), filter->epoch));
    run_words(filter, SF_ALLOW, 500, 510, NULL);
    record_edits(filter, SF_EXCEPTION_EDITS, 500, 510, 2);
    return filter;
}

TEST_EACH(the_edits_of_release_1_become_the_upper_layer, old_and_fresh)
{
    sf_wall_clock = read_now;
    struct sf_filter *filter = fed_by_release_1(old_and_fresh[_i][0]);
    uint64_t tally = tally_words(filter, 0, 1200);
    ck_assert_int_eq(sf_filter_upgrade(filter), SF_OK);
    ck_assert_uint_eq(tally_words(filter, 0, 1200), tally);
    ck_assert_uint_eq(sf_filter_keywords(filter), 1000);
    ck_assert_uint_eq(sf_filter_own_codes(filter), 100 + 200 + 10);

    swap_base(filter, base_with(old_and_fresh[_i][1], 0, 800));
    ck_assert_uint_eq(find_words(filter, 0, 100), 0);
    ck_assert_uint_eq(find_words(filter, 500, 510), 0);
    ck_assert_uint_eq(find_words(filter, 100, 900), 690);
    ck_assert_uint_eq(tally_words(filter, 900, 1200), 200);
    sf_filter_free(filter);
}

TEST_EACH(an_upgrade_that_fails_for_memory_leaks_nothing, old_and_fresh)
{
    long n = 0;
    for (bool failed = true; failed; n++) {
        struct sf_filter *filter = fed_by_release_1(old_and_fresh[_i][0]);
        fail_allocation_after(n);
        enum sf_status status = sf_filter_upgrade(filter);
        failed = allocation_failed();
        require(status == SF_OK ? find_words(filter, 0, 1200) == 990
                                : failed && status == SF_NO_MEMORY);
        sf_filter_free(filter);
        require(sf_filter_total_bytes() == 0);
    }
    ck_assert_int_gt(n, 5);
}

static void append_field(void *context, const char *name, const char *value)
{
    sf_buffer_printf(context, "%s=%s ", name, value);
}

TEST(a_report_gives_the_options_but_never_the_seed)
{
    struct sf_filter *filter = filter_with("seed=987654321 error=0.00001 capacity=1e3 ttl=120m");
    add_words(filter, 0, 1000);
    struct sf_buffer text = {0};
    sf_filter_report(filter, &(struct sf_report){append_field, &text});
    sf_buffer_add(&text, "", 1);
    ck_assert_ptr_nonnull(strstr(text.data, "keywords=1000 "));
    ck_assert_ptr_nonnull(strstr(text.data, "fingerprint_bits=27 error_rate=7.451e-06 error=1e-05 "
                                            "capacity=1000 hash=murmur3 match=exact counted=no "
                                            "ttl=2h layout=indexed policy=incremental "));
    ck_assert_ptr_null(strstr(text.data, "seed"));
    sf_buffer_free(&text);
    sf_filter_free(filter);
}
