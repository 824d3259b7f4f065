/* Lookups, adds and removes of keywords: their keys are hashed a run at a time, and then served. */
#include "common/filter/hash/hash.h"
#include "common/filter/internal.h"

_Static_assert((int)SF_KEYS_MAX <= SF_CHUNK, "a run of keys is served as one chunk");

struct operation {
    const struct sf_filter *filter;
    struct sf_filter *changed; /* the same filter, or NULL for a lookup */
    enum sf_action action;
    struct sf_journal *journal;
    uint64_t *results; /* by keyword */
};

/* Gives a result for each of at most SF_CHUNK keys. */
static enum sf_status serve_keys(const struct operation *operation, const struct sf_span *keys,
                                 size_t n, uint64_t *results)
{
    const struct sf_filter *filter = operation->filter;
    struct sf_journal *journal = operation->journal;
    enum sf_action action = operation->action;
    uint64_t hashes[SF_CHUNK];
    sf_hash_many(filter->options.hash, filter->options.seed, keys, n, hashes);
    if (operation->changed == NULL) {
        sf_filter_probe(filter, hashes, n, action == SF_LOOKUP_COUNT, results);
        return SF_OK;
    }
    /* A hash changes each tier and the edits at most once. */
    if (journal != NULL && !sf_journal_reserve(journal, n * (filter->plan.count + 1)))
        return SF_NO_MEMORY;
    enum sf_status status =
        sf_filter_apply(operation->changed, action, hashes, n, results, journal);
    if (status == SF_OK && filter->tracks_edits)
        status = sf_edits_note(operation->changed, action, hashes, n, results, journal);
    return status;
}

/* A keyword's result is the first one among its keys that is not 0. */
static enum sf_status serve_run(void *context, const struct sf_keys *keys)
{
    const struct operation *operation = context;
    uint64_t by_key[SF_KEYS_MAX];
    enum sf_status status = serve_keys(operation, keys->at, keys->count, by_key);
    for (size_t i = 0; status == SF_OK && i < keys->count; i++) {
        uint64_t *result = &operation->results[keys->owners[i]];
        if (by_key[i] > 0 && (*result == 0 || *result == SF_RESULT_INVALID))
            *result = by_key[i];
    }
    return status;
}

/* Is each keyword its own key? The OR of the lengths bounds the longest, without a branch. */
static bool are_own_keys(enum sf_match match, const struct sf_span *keywords, size_t n)
{
    size_t lengths = 0;
    for (size_t i = 0; i < n; i++)
        lengths |= keywords[i].len;
    return match == SF_MATCH_EXACT && lengths <= SF_KEYWORD_MAX;
}

static enum sf_status serve_keywords(struct operation operation, const struct sf_span *keywords,
                                     size_t n)
{
    enum sf_match match = operation.filter->options.match;
    enum sf_match_use use = operation.changed != NULL ? SF_MATCH_STORE : SF_MATCH_LOOKUP;
    enum sf_status status = SF_OK;
    for (size_t take; n > 0 && status == SF_OK; n -= take, keywords += take) {
        take = SF_MIN(n, SF_CHUNK);
        if (are_own_keys(match, keywords, take))
            status = serve_keys(&operation, keywords, take, operation.results);
        else
            status =
                sf_keys_walk(match, use, keywords, take, operation.results, serve_run, &operation);
        operation.results += take;
    }
    return status;
}

enum sf_status sf_filter_query(const struct sf_filter *filter, enum sf_action action,
                               const struct sf_span *keywords, size_t n, uint64_t *results)
{
    return serve_keywords((struct operation){filter, NULL, action, NULL, results}, keywords, n);
}

enum sf_status sf_filter_change(struct sf_filter *filter, enum sf_action action,
                                const struct sf_span *keywords, size_t n, uint64_t *results,
                                struct sf_journal *journal)
{
    return serve_keywords((struct operation){filter, filter, action, journal, results}, keywords,
                          n);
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
    enum sf_status status = sf_filter_query(filter, SF_LOOKUP_COUNT, &span, 1, &result);
    if (count != NULL)
        *count = result != SF_RESULT_INVALID ? result : 0;
    return result == SF_RESULT_INVALID ? SF_INVALID : status;
}

static enum sf_status change_keyword(struct sf_filter *filter, enum sf_action action,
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
    return change_keyword(filter, SF_ADD, span_of(keyword, length), added);
}

enum sf_status sf_filter_remove(struct sf_filter *filter, const void *keyword, size_t length,
                                bool *removed)
{
    return change_keyword(filter, SF_REMOVE, span_of(keyword, length), removed);
}
