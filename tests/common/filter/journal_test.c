/* Journals that are undone late, and logs that are replayed over a snapshot of any moment. */
#include "common/base/alloc.h"
#include "common/base/system.h"
#include "common/filter/internal.h"
#include "common/filter/sepf/sepf.h"
#include "tests/support/fed.h"

enum { ORDINARY = 30000, CROWD = 1500, WORDS = ORDINARY + 2 * CROWD, EPOCH_MS = 20000 };

static const char *const kinds[] = {
    "",
    "bits=17 layout=cht",
    "error=1e-6 capacity=2000",
    "counted=yes",
    "counted=yes error=1e-3 capacity=2000 layout=single",
    "ttl=100s",
    "ttl=100s error=1e-6 capacity=2000 layout=avx policy=half",
};

static uint64_t now = 1700000000000, dice;
static char texts[WORDS][24];
static struct sf_span words[WORDS];

static uint64_t read_now(void)
{
    return now;
}

static uint64_t below(uint64_t n)
{
    return next_random(&dice) % n;
}

/* Ordinary keywords, and then two crowds. */
static void begin(uint64_t seed)
{
    static uint64_t numbers[WORDS];
    crowding_words(numbers, ORDINARY, 0, 0, 0);
    crowding_words(numbers + ORDINARY, CROWD, 1000000, UINT64_MAX, 7);
    crowding_words(numbers + ORDINARY + CROWD, CROWD, 2000000, 0, 10);
    for (size_t i = 0; i < WORDS; i++)
        words[i] = numbered_word(texts[i], numbers[i]);
    sf_wall_clock = read_now;
    dice = seed;
}

/* Each kind alone, and then over a base that has some ordinary keywords and one crowd. */
static struct sf_filter *begin_with_filter(size_t run)
{
    static uint64_t results[CROWD];
    const char *options = kinds[run % SF_COUNT(kinds)];
    begin(run);
    if (run < SF_COUNT(kinds))
        return filter_with(options);
    struct sf_filter *base = base_with(options, 0, ORDINARY / 2);
    require(sf_filter_change(base, SF_ADD, words + ORDINARY, CROWD, results, NULL) == SF_OK);
    return filter_over(options, base);
}

/* Adds or removes a run of keywords, from a few to nearly all. */
static void change_some(struct sf_filter *filter, struct sf_journal *journal)
{
    static uint64_t results[WORDS];
    size_t from = below(2) == 0 ? below(ORDINARY / 8) : ORDINARY + below(2 * CROWD);
    size_t n = 1 + below(WORDS - from) / (below(3) == 0 ? 100 : 1);
    enum sf_action action = below(2) == 0 ? SF_ADD : SF_REMOVE;
    require(sf_filter_change(filter, action, words + from, n, results, journal) == SF_OK);
}

/* Mostly no time at all; now and then an epoch or two, most of the 16 kept, or all of them. */
static void idle(struct sf_filter *filter)
{
    static const uint64_t epochs[32] = {1, 1, 1, 1, 1, 2, 2, 3, 12, 20};
    now += epochs[below(32)] * EPOCH_MS;
    sf_filter_advance(filter, now);
    for (uint64_t steps = below(12); steps > 0 && sf_filter_tidy(filter, false);)
        steps--;
}

struct walk {
    const struct sf_filter *filter;
    unsigned section;
    struct sf_cursor cursor;
    size_t next, count;
    uint64_t codes[SF_CHUNK], states[SF_CHUNK];
};

/* Of the next entry that has not expired; 0 at the end. */
static uint64_t next_state(struct walk *walk, uint64_t *code)
{
    for (;;) {
        if (walk->next == walk->count) {
            walk->next = 0;
            walk->count = sf_section_scan(walk->filter, walk->section, &walk->cursor, walk->codes,
                                          walk->states, SF_CHUNK);
            if (walk->count == 0)
                return 0;
        }
        *code = walk->codes[walk->next];
        uint64_t state = walk->states[walk->next++];
        const struct sf_state_kind *kind = sf_section_kind(walk->filter, walk->section);
        if (!sf_state_is_in(sf_states_expired(kind, walk->filter->epoch), state))
            return state;
    }
}

/* The same answers, and the same live entries and removals, however far each has been swept. */
static void check_alike(struct sf_filter *a, struct sf_filter *b)
{
    static uint64_t counts[2][WORDS];
    sf_filter_advance(a, now);
    sf_filter_advance(b, now);
    require(sf_filter_query(a, SF_LOOKUP_COUNT, words, WORDS, counts[0]) == SF_OK);
    require(sf_filter_query(b, SF_LOOKUP_COUNT, words, WORDS, counts[1]) == SF_OK);
    require(memcmp(counts[0], counts[1], sizeof counts[0]) == 0);
    require(sf_filter_keywords(a) == sf_filter_keywords(b));
    require(sf_filter_copies(a) == sf_filter_copies(b));
    for (unsigned section = 0; section < SF_SECTIONS; section++) {
        struct walk left = {.filter = a, .section = section},
                    right = {.filter = b, .section = section};
        for (uint64_t state = 1, code = 0, other = 0; state > 0;) {
            state = next_state(&left, &code);
            require(state == next_state(&right, &other) && (state == 0 || code == other));
        }
    }
}

/* Frees the file. */
static struct sf_filter *decoded(struct sf_buffer *file)
{
    struct sf_sepf_decoder *decoder;
    struct sf_filter *filter;
    require(sf_sepf_decoder_new(&decoder, NULL) == SF_OK);
    require(sf_sepf_decode(decoder, sf_buffer_span(file), NULL) == SF_OK);
    require(sf_sepf_finish(decoder, &filter, NULL) == SF_OK);
    sf_sepf_decoder_free(decoder);
    sf_buffer_free(file);
    return filter;
}

static bool never(void)
{
    return false;
}

static bool sometimes(void)
{
    return below(4) == 0;
}

TEST_TIMES(journals_are_undone_late_and_without_memory, 2 * SF_COUNT(kinds))
{
    struct sf_filter *filter = begin_with_filter(_i);
    size_t loans = 0;
    for (int round = 0; round < 9; round++) {
        change_some(filter, NULL);
        struct sf_buffer file = encoded(filter);
        struct sf_filter *before = decoded(&file);

        struct sf_journal journals[4] = {0};
        for (size_t i = 0; i < 2 * SF_COUNT(journals); i++) {
            change_some(filter, &journals[i / 2]);
            idle(filter);
        }
        bool (*const gates[])(void) = {NULL, never, sometimes};
        sf_alloc_gate = gates[round % 3];
        for (size_t i = SF_COUNT(journals); i-- > 0;) {
            sf_journal_undo(&journals[i], filter);
            loans += journals[i].changes == NULL;
            sf_journal_free(&journals[i]);
            idle(filter);
        }
        sf_alloc_gate = NULL;
        check_alike(filter, before);
        sf_filter_free(before);
    }
    ck_assert_uint_gt(loans, 0);
    sf_filter_free(filter);
    ck_assert_uint_eq(sf_filter_total_bytes(), 0);
}

static void change_and_log(struct sf_filter *filter, struct sf_buffer *log)
{
    struct sf_journal journal = {0};
    change_some(filter, &journal);
    sf_journal_encode(&journal, filter, log);
    sf_journal_free(&journal);
    idle(filter);
}

TEST_TIMES(a_snapshot_and_its_log_give_back_whatever_was_accepted, 2 * SF_COUNT(kinds))
{
    struct sf_filter *filter = begin_with_filter(_i);
    for (int crash = 0; crash < 10; crash++) {
        struct sf_buffer file = {0}, log = {0};
        for (struct sf_sepf_encoder encoder = {0}; !encoder.done;) {
            require(sf_sepf_encode(&encoder, filter, &file) == SF_OK);
            change_and_log(filter, &log);
        }
        for (uint64_t more = below(5); more > 0; more--)
            change_and_log(filter, &log);

        struct sf_filter *restarted = decoded(&file);
        struct sf_bulk bulk = {0};
        require(sf_journal_replay(restarted, sf_buffer_span(&log), crash % 2 ? &bulk : NULL) ==
                SF_OK);
        require(sf_bulk_flush(&bulk) == SF_OK);
        check_alike(filter, restarted);
        sf_buffer_free(&log);
        sf_filter_free(filter);
        filter = restarted;
    }
    sf_filter_free(filter);
}

TEST(a_long_crowd_is_replayed_in_bulk)
{
    enum { CODES = 300000 };
    struct sf_filter *filter = filter_with(""), *copy = filter_with("");
    struct sf_journal journal = {0};
    require(sf_journal_reserve(&journal, CODES));
    for (uint64_t code = CODES; code > 0; code--)
        require(sf_section_set(filter, 0, code, 1, &journal) == SF_OK);
    struct sf_buffer log = {0};
    sf_journal_encode(&journal, filter, &log);
    struct sf_bulk bulk = {0};
    ck_assert_int_eq(sf_journal_replay(copy, sf_buffer_span(&log), &bulk), SF_OK);
    ck_assert_int_eq(sf_bulk_flush(&bulk), SF_OK);
    check_same_filter(filter, copy);
    sf_buffer_free(&log);
    sf_journal_free(&journal);
    sf_filter_free(filter);
    sf_filter_free(copy);
}

TEST(rules_that_take_turns_are_logged_once)
{
    enum { KEYS = 3000, KINDS = 3 };
    static uint64_t results[KEYS];
    begin(1);
    struct sf_filter *filter = filter_with(""), *copy = filter_with("");
    struct sf_journal journal = {0};
    char labels[KINDS][SF_LABEL_MAX];
    for (size_t i = 0; i < KEYS; i++) {
        memset(labels[i % KINDS], 'a' + (int)(i % KINDS), SF_LABEL_MAX);
        struct sf_terms terms = {.claim.label = {labels[i % KINDS], SF_LABEL_MAX}};
        require(sf_filter_change_on(&terms, filter, SF_ADD, words + i, 1, results, &journal) ==
                SF_OK);
    }
    struct sf_buffer log = {0};
    sf_journal_encode(&journal, filter, &log);
    ck_assert_uint_lt(log.len, 16 * KEYS);
    ck_assert_int_eq(sf_journal_replay(copy, sf_buffer_span(&log), NULL), SF_OK);
    check_same_filter(filter, copy);
    ck_assert_int_eq(sf_journal_replay(copy, (struct sf_span){"\x82\0\0\1\0", 5}, NULL),
                     SF_CORRUPT);
    sf_buffer_free(&log);
    sf_journal_free(&journal);
    sf_filter_free(filter);
    sf_filter_free(copy);
}
