/* Lookups, adds and removes of keywords: each chunk is normalised, hashed, and then served. */
#include "common/filter/hash/hash.h"
#include "common/filter/internal.h"

enum { NAMES_MAX = SF_CHUNK + SF_KEYS_MAX };

/* The keys of some keywords, as sf_match_keys gives them. Only a lookup has more than SF_CHUNK. */
struct names {
    size_t count;
    uint64_t hashes[NAMES_MAX];
    uint16_t keyword[NAMES_MAX]; /* which one it came from */
};

static void hash_names(const struct sf_filter *filter, const struct sf_span *names, size_t n,
                       uint64_t *hashes)
{
    sf_hash_many(filter->options.hash, filter->options.seed, names, n, hashes);
}

/* Are these keywords their own names? */
static bool are_normal(const struct sf_filter *filter, const struct sf_span *keywords, size_t n)
{
    size_t lengths = 0;
    for (size_t i = 0; i < n; i++)
        lengths |= keywords[i].len;
    return filter->options.match == SF_MATCH_EXACT && lengths <= SF_KEYWORD_MAX;
}

/* Takes keywords while their names fit, and sets *n to how many. Their results start as 0, or as
 * SF_RESULT_INVALID. */
static enum sf_status normalise(const struct sf_filter *filter, enum sf_match_use use,
                                const struct sf_span *keywords, size_t *n, struct names *names,
                                uint64_t *results)
{
    struct sf_match_scratch scratch;
    struct sf_span spans[NAMES_MAX];
    size_t hashed = 0;
    size_t count = 0;
    size_t i = 0;
    for (; i < *n && count < SF_CHUNK; i++) {
        size_t keys = 0;
        enum sf_status status =
            sf_match_keys(filter->options.match, use, keywords[i], &scratch, spans + count, &keys);
        if (status != SF_OK && status != SF_INVALID)
            return status;
        results[i] = status == SF_INVALID ? SF_RESULT_INVALID : 0;
        if (keys == 0)
            continue;

        bool borrows_scratch = (uintptr_t)spans[count].ptr - (uintptr_t)&scratch <= sizeof scratch;
        while (keys-- > 0)
            names->keyword[count++] = (uint16_t)i;
        if (borrows_scratch) {
            hash_names(filter, spans + hashed, count - hashed, names->hashes + hashed);
            hashed = count;
        }
    }
    if (hashed < count)
        hash_names(filter, spans + hashed, count - hashed, names->hashes + hashed);
    names->count = count;
    *n = i;
    return SF_OK;
}

/* A keyword's result is that of its first name to have one. */
static void spread(const struct names *names, const uint64_t *by_name, uint64_t *results)
{
    for (size_t i = names->count; i-- > 0;)
        if (by_name[i] > 0)
            results[names->keyword[i]] = by_name[i];
}

enum sf_status sf_filter_query(const struct sf_filter *filter, enum sf_action action,
                               const struct sf_span *keywords, size_t n, uint64_t *results)
{
    for (size_t take; n > 0; n -= take, keywords += take, results += take) {
        take = SF_MIN(n, SF_CHUNK);
        struct names names;
        if (are_normal(filter, keywords, take)) {
            hash_names(filter, keywords, take, names.hashes);
            sf_filter_probe(filter, names.hashes, take, action == SF_TALLY, results);
            continue;
        }
        enum sf_status status =
            normalise(filter, SF_MATCH_LOOKUP, keywords, &take, &names, results);
        if (status != SF_OK)
            return status;
        uint64_t counts[NAMES_MAX];
        for (size_t at = 0; at < names.count; at += SF_CHUNK)
            sf_filter_probe(filter, names.hashes + at, SF_MIN(names.count - at, SF_CHUNK),
                            action == SF_TALLY, counts + at);
        spread(&names, counts, results);
    }
    return SF_OK;
}

static enum sf_status change_hashes(struct sf_filter *filter, enum sf_action action,
                                    const uint64_t *hashes, size_t n, uint64_t *results,
                                    struct sf_journal *journal)
{
    /* A hash changes each tier and the edits at most once. */
    if (journal != NULL && !sf_journal_reserve(journal, n * (filter->plan.count + 1)))
        return SF_NO_MEMORY;
    enum sf_status status = sf_filter_apply(filter, action, hashes, n, results, journal);
    if (status == SF_OK && filter->tracks_edits)
        status = sf_edits_note(filter, action, hashes, n, results, journal);
    return status;
}

enum sf_status sf_filter_change(struct sf_filter *filter, enum sf_action action,
                                const struct sf_span *keywords, size_t n, uint64_t *results,
                                struct sf_journal *journal)
{
    enum sf_status status = SF_OK;
    for (size_t take; n > 0 && status == SF_OK; n -= take, keywords += take, results += take) {
        take = SF_MIN(n, SF_CHUNK);
        struct names names;
        if (are_normal(filter, keywords, take)) {
            hash_names(filter, keywords, take, names.hashes);
            status = change_hashes(filter, action, names.hashes, take, results, journal);
            continue;
        }
        uint64_t changed[SF_CHUNK];
        status = normalise(filter, SF_MATCH_STORE, keywords, &take, &names, results);
        if (status == SF_OK)
            status = change_hashes(filter, action, names.hashes, names.count, changed, journal);
        if (status == SF_OK)
            spread(&names, changed, results);
    }
    return status;
}

/* ---- One keyword, for the library ---- */

static struct sf_span span_of(const void *keyword, size_t length)
{
    return (struct sf_span){length > 0 ? keyword : "", length};
}

enum sf_status sf_filter_lookup(const struct sf_filter *filter, const void *keyword, size_t length,
                                uint64_t *count)
{
    struct sf_span span = span_of(keyword, length);
    uint64_t result = 0;
    enum sf_status status = sf_filter_query(filter, SF_TALLY, &span, 1, &result);
    if (count != NULL)
        *count = result != SF_RESULT_INVALID ? result : 0;
    return result == SF_RESULT_INVALID ? SF_INVALID : status;
}

static enum sf_status change_one(struct sf_filter *filter, enum sf_action action,
                                 struct sf_span keyword, bool *changed)
{
    uint64_t result = 0;
    enum sf_status status = sf_filter_change(filter, action, &keyword, 1, &result, NULL);
    if (changed != NULL)
        *changed = status == SF_OK && result == 1;
    return result == SF_RESULT_INVALID ? SF_INVALID : status;
}

enum sf_status sf_filter_add(struct sf_filter *filter, const void *keyword, size_t length,
                             bool *added)
{
    return change_one(filter, SF_ADD, span_of(keyword, length), added);
}

enum sf_status sf_filter_remove(struct sf_filter *filter, const void *keyword, size_t length,
                                bool *removed)
{
    return change_one(filter, SF_REMOVE, span_of(keyword, length), removed);
}
