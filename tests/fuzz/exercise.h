/* What a filter must bear, whatever bytes it was read from: it gives the same answers after a
 * save, a tidying and an undo, its log repeats its changes, and it can be merged and trimmed. */
#ifndef SF_FUZZ_EXERCISE_H
#define SF_FUZZ_EXERCISE_H

#include "common/base/system.h"
#include "common/filter/journal.h"
#include "common/filter/remake/trim_merge.h"
#include "common/filter/rules/labels.h"
#include "common/filter/sepf/sepf.h"

#include <stdio.h>
#include <stdlib.h>
#include <xxhash.h>

/* A fuzzer cannot guess a hash, so the seeds hold those of these keywords, under seed=1. */
static const char *const probes[] = {"word",      "a.example", "x.a.example",   "ok.a.example",
                                     "b.example", "192.0.2.7", "u+t@b.example", "to be"};

#define must(condition) ((condition) ? (void)0 : fail(__FILE__, __LINE__))

static inline void fail(const char *file, int line)
{
    printf("%s:%d: this does not hold\n", file, line);
    fflush(stdout);
    abort();
}

/* For sf_wall_clock: nothing expires between two looks at a filter, or in a seed. */
static inline uint64_t stopped_clock(void)
{
    return UINT64_C(1700000000000);
}

static inline struct sf_buffer encode(const struct sf_filter *filter)
{
    struct sf_buffer bytes = {0};
    for (struct sf_sepf_encoder encoder = {0}; !encoder.done;)
        must(sf_sepf_encode(&encoder, filter, &bytes) == SF_OK);
    return bytes;
}

static inline struct sf_filter *copy_of(const struct sf_filter *filter)
{
    struct sf_buffer file = encode(filter);
    struct sf_filter *copy;
    must(sf_sepf_read_bytes(&copy, sf_buffer_span(&file), NULL, SF_SEPF_WHOLE, NULL) == SF_OK);
    sf_buffer_free(&file);
    return copy;
}

static inline bool go_on(void *context, const struct sf_found *found)
{
    (void)context, (void)found;
    return true;
}

static inline void digest_label(void *digest, const char *label, size_t length)
{
    *(uint64_t *)digest = XXH3_64bits_withSeed(label, length, *(uint64_t *)digest);
}

/* A digest of the probes' counts and labels. With a ttl it leaves out what `find` gives: a forged
 * prefix may expire before its phrase, which is then found only until a sweep. */
static inline uint64_t answers_of(const struct sf_filter *filter)
{
    uint64_t digest = 0, unused = 0;
    uint64_t *of_finds = sf_filter_options(filter)->ttl > 0 ? &unused : &digest;
    for (size_t i = 0; i < SF_COUNT(probes); i++) {
        size_t length = strlen(probes[i]);
        uint64_t count;
        sf_filter_lookup(filter, probes[i], length, &count);
        digest = XXH3_64bits_withSeed(&count, sizeof count, digest);
        must(sf_filter_labels(filter, probes[i], length, digest_label, &digest, NULL) == SF_OK);
        must(sf_filter_find_labels(filter, probes[i], length, go_on, digest_label, of_finds) ==
             SF_OK);
    }
    return digest;
}

static inline void change_probes(struct sf_filter *filter, struct sf_journal *journal)
{
    static const enum sf_action actions[] = {SF_ADD, SF_REMOVE, SF_ADD_IF_ABSENT, SF_UNALLOW,
                                             SF_ALLOW};
    struct sf_terms terms = {{.label = sf_span_of("new")},
                             sf_filter_options(filter)->counted ? 0 : 60};
    for (size_t i = 0; i < 2 * SF_COUNT(probes); i++) {
        struct sf_span keyword = sf_span_of(probes[i % SF_COUNT(probes)]);
        enum sf_action action = actions[i % SF_COUNT(actions)];
        enum sf_status status = sf_filter_change_on(action == SF_ADD ? &terms : NULL, filter,
                                                    action, &keyword, 1, &(uint64_t){0}, journal);
        must(status == SF_OK || status == SF_CROWDED);
    }
}

static inline void remake(const struct sf_filter *filter, const struct sf_filter *other)
{
    const struct sf_stamp stamp = {.list = 1, .place = 1, .label = sf_span_of("list")};
    struct sf_filter *made[3];
    sf_filter_merged(&made[0], filter, other, NULL, NULL);
    sf_filter_trimmed(&made[1], filter, 0.01, NULL, NULL);
    sf_filter_union(&made[2], other, &(struct sf_part){filter, &stamp}, 1, NULL, NULL);
    for (size_t i = 0; i < SF_COUNT(made); i++) {
        struct sf_filter *copy = made[i] != NULL ? copy_of(made[i]) : NULL;
        must(copy == NULL || answers_of(copy) == answers_of(made[i]));
        sf_filter_free(copy);
        sf_filter_free(made[i]);
    }
}

/* It only reads the original. */
static inline void exercise(const struct sf_filter *original)
{
    struct sf_filter *filter = copy_of(original), *follower = copy_of(original);
    uint64_t answers = answers_of(original);
    must(sf_filter_keywords(filter) == sf_filter_keywords(original));
    sf_filter_advance(filter, sf_filter_time(original));
    sf_filter_advance(follower, sf_filter_time(original));
    must(answers_of(filter) == answers);

    struct sf_journal journal = {0};
    struct sf_buffer log = {0};
    change_probes(filter, &journal);
    sf_journal_encode(&journal, filter, &log);
    must(sf_journal_replay(follower, sf_buffer_span(&log), NULL) == SF_OK);
    must(answers_of(follower) == answers_of(filter));
    sf_journal_undo(&journal, filter);
    while (sf_filter_tidy(filter, true))
        continue;
    must(answers_of(filter) == answers);

    remake(original, follower);
    sf_buffer_free(&log);
    sf_journal_free(&journal);
    sf_filter_free(filter);
    sf_filter_free(follower);
}

#endif
