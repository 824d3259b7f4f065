/* Lookups, adds and removes of keywords: their keys are hashed a run at a time, and then served. */
#include "common/filter/hash/hash.h"
#include "common/filter/internal.h"
#include "common/filter/work.h"

_Static_assert((int)SF_KEYS_MAX <= SF_CHUNK, "a run of keys is served as one chunk");

struct operation {
    const struct sf_filter *filter;
    struct sf_filter *changed; /* the same filter, or NULL for a lookup */
    enum sf_action action;
    enum sf_match_use use;
    struct sf_journal *journal;
    struct sf_work *work;
    bool among_exceptions; /* a lookup that tries those, and not the entries */
    uint64_t *results;     /* by keyword */
};

/* Fails only for lack of memory. */
static bool keep_prefixes(const struct operation *operation, const struct sf_span *keys, size_t n)
{
    struct sf_journal *journal = operation->journal;
    uint64_t hashes[SF_PREFIX_HASHES];
    for (size_t count;
         (count = sf_prefixes_hash(&operation->filter->options, &keys, &n, hashes)) > 0;)
        if ((journal != NULL && !sf_journal_reserve(journal, 2 * count)) ||
            sf_prefixes_keep(operation->changed, operation->action, hashes, count, journal) !=
                SF_OK)
            return false;
    return true;
}

/* Gives a result for each of at most SF_CHUNK keys. */
static enum sf_status serve_keys(const struct operation *operation, const struct sf_span *keys,
                                 size_t n, bool padded, uint64_t *results)
{
    const struct sf_filter *filter = operation->filter;
    struct sf_journal *journal = operation->journal;
    enum sf_action action = operation->action;
    if (!sf_work_add_keys(operation->work, keys, n))
        return SF_OVERFLOW;
    uint64_t hashes[SF_CHUNK];
    sf_hash_many(&filter->options, keys, n, padded, hashes);
    if (operation->changed == NULL) {
        if (operation->among_exceptions)
            sf_section_get(filter, SF_EXCEPTIONS, hashes, n, results);
        else
            sf_filter_probe(filter, hashes, n, action == SF_LOOKUP_COUNT, results);
        return SF_OK;
    }
    if (!sf_action_takes_away(action) && !keep_prefixes(operation, keys, n))
        return SF_NO_MEMORY;
    /* A key changes each tier, the edits and the shapes at most once. */
    size_t most = filter->tiers + 1U + (filter->shapes != NULL);
    if (journal != NULL && !sf_journal_reserve(journal, n * most))
        return SF_NO_MEMORY;
    if (!sf_action_takes_away(action))
        sf_shapes_note(operation->changed, keys, n, journal);
    enum sf_status status =
        sf_filter_apply(operation->changed, action, hashes, n, results, journal);
    if (status != SF_OK || !filter->tracks_edits)
        return status;
    return sf_edits_note(operation->changed, action, hashes, n, results, journal);
}

/* A keyword's result is the first one among its keys that is not 0. */
static enum sf_status serve_run(void *context, const struct sf_keys *keys)
{
    const struct operation *operation = context;
    uint64_t by_key[SF_KEYS_MAX];
    enum sf_status status = serve_keys(operation, keys->at, keys->count, keys->padded, by_key);
    if (status != SF_OK)
        return status;
    uint16_t found[SF_KEYS_MAX];
    size_t count = 0, n = keys->count;
    /* Branch-free: each place is written, but `count` moves on only past a key with a result. */
#pragma GCC unroll 4
    for (size_t i = 0; i < n; i++) {
        found[count] = (uint16_t)i;
        count += by_key[i] != 0;
    }
    for (size_t i = 0; i < count; i++) {
        uint64_t *result = &operation->results[keys->owners[found[i]]];
        uint64_t unset = -(uint64_t)(*result == 0 || *result == SF_RESULT_INVALID);
        *result = (by_key[found[i]] & unset) | (*result & ~unset);
    }
    return SF_OK;
}

/* Is each keyword its own key? The OR of the lengths bounds the longest, without a branch. */
static bool are_own_keys(enum sf_match match, const struct sf_span *keywords, size_t n)
{
    size_t lengths = 0;
#pragma GCC unroll 8
    for (size_t i = 0; i < n; i++)
        lengths |= keywords[i].len;
    return match == SF_MATCH_EXACT && lengths <= SF_KEYWORD_MAX;
}

static enum sf_status serve_chunk(struct operation operation, const struct sf_span *keywords,
                                  size_t n, uint64_t *results)
{
    const struct sf_filter *filter = operation.filter;
    if (operation.among_exceptions && /* the keywords are being read once more */
        !sf_work_add_keywords(operation.work, filter->options.match, operation.action, keywords, n))
        return SF_OVERFLOW;
    if (are_own_keys(filter->options.match, keywords, n))
        return serve_keys(&operation, keywords, n, false, results);
    operation.results = results;
    return sf_keys_walk(filter->options.match, operation.use, filter->shapes, keywords, n, results,
                        serve_run, &operation);
}

/* "ads.example/?me@ok.example" is a URL or a mail address, and "/ok//../ad" is two paths. An
 * exception for one reading must not let another through. */
struct readings {
    struct operation operation;
    uint32_t tried, allowed; /* a bit for each */
    uint64_t results[32];
};

static enum sf_status note_reading(void *context, const struct sf_keys *keys)
{
    struct readings *readings = context;
    struct operation operation = readings->operation;
    uint64_t allowed = 0;
    operation.among_exceptions = false;
    operation.results = &readings->results[keys->reading];
    enum sf_status status = serve_run(&operation, keys);
    operation.among_exceptions = true;
    operation.results = &allowed;
    if (status == SF_OK && !keys->loose)
        status = serve_run(&operation, keys);
    readings->tried |= UINT32_C(1) << keys->reading;
    readings->allowed |= (uint32_t)(allowed == 1) << keys->reading;
    return status;
}

/* For a keyword that has an exception among its keys. *result is what its other readings give. */
static enum sf_status judge_readings_apart(struct operation operation, struct sf_span keyword,
                                           uint64_t *result, bool *all_allowed)
{
    const struct sf_filter *filter = operation.filter;
    *result = 0;
    *all_allowed = true;
    bool has_at = sf_span_before(keyword, '@').len < keyword.len;
    if (has_at ? operation.use == SF_MATCH_LOOKUP_MAIL : filter->options.match != SF_MATCH_ADDRESS)
        return SF_OK; /* it has one reading, and no loose keys */
    struct readings readings = {.operation = operation};
    enum sf_status status =
        sf_keys_walk(filter->options.match, SF_MATCH_LOOKUP_APART, filter->shapes, &keyword, 1,
                     NULL, note_reading, &readings);
    uint32_t left = readings.tried & ~readings.allowed;
    for (*all_allowed = left == 0; left != 0 && *result == 0; left &= left - 1)
        *result = readings.results[sf_lowest_bit(left)];
    return status;
}

/* Only the keywords that were found are looked up again, so a miss pays nothing for exceptions. */
static SF_NOINLINE enum sf_status let_exceptions_through(struct operation operation,
                                                         const struct sf_span *keywords, size_t n,
                                                         uint64_t *results)
{
    struct sf_span found[SF_CHUNK];
    uint64_t *answers[SF_CHUNK], allowed[SF_CHUNK];
    size_t count = 0;
    for (size_t i = 0; i < n; i++) {
        found[count] = keywords[i];
        answers[count] = &results[i];
        count += results[i] != 0 && results[i] != SF_RESULT_INVALID;
    }
    operation.among_exceptions = true;
    enum sf_status status = count > 0 ? serve_chunk(operation, found, count, allowed) : SF_OK;
    for (size_t i = 0; status == SF_OK && i < count; i++) {
        bool all_allowed;
        if (allowed[i] == 1)
            status = judge_readings_apart(operation, found[i], answers[i], &all_allowed);
    }
    return status;
}

static enum sf_status serve_entries(void *context, const struct sf_span *keywords, size_t n,
                                    uint64_t *results)
{
    const struct operation *operation = context;
    bool excepts = operation->changed == NULL && sf_filter_exceptions(operation->filter) > 0;
    enum sf_status status = SF_OK;
    for (size_t take; n > 0 && status == SF_OK; n -= take, keywords += take, results += take) {
        take = SF_MIN(n, SF_CHUNK);
        status = serve_chunk(*operation, keywords, take, results);
        if (status == SF_OK && excepts)
            status = let_exceptions_through(*operation, keywords, take, results);
    }
    return status;
}

static enum sf_status serve_keywords(struct operation operation, const struct sf_span *keywords,
                                     size_t n, uint64_t *results)
{
    operation.use = sf_action_use(operation.action);
    return sf_keywords_split(operation.filter->options.match, operation.use, keywords, n, results,
                             serve_entries, &operation);
}

enum sf_status sf_filter_query_within(struct sf_work *work, const struct sf_filter *filter,
                                      enum sf_action action, const struct sf_span *keywords,
                                      size_t n, uint64_t *results)
{
    if (!sf_work_add_keywords(work, filter->options.match, action, keywords, n))
        return SF_OVERFLOW;
    return serve_keywords((struct operation){.filter = filter, .action = action, .work = work},
                          keywords, n, results);
}

enum sf_status sf_filter_query(const struct sf_filter *filter, enum sf_action action,
                               const struct sf_span *keywords, size_t n, uint64_t *results)
{
    return serve_keywords((struct operation){.filter = filter, .action = action}, keywords, n,
                          results);
}

enum sf_status sf_filter_change(struct sf_filter *filter, enum sf_action action,
                                const struct sf_span *keywords, size_t n, uint64_t *results,
                                struct sf_journal *journal)
{
    struct operation operation = {
        .filter = filter, .changed = filter, .action = action, .journal = journal};
    return serve_keywords(operation, keywords, n, results);
}

enum sf_status sf_filter_allows(const struct sf_filter *filter, struct sf_span keyword,
                                bool *allowed)
{
    struct operation operation = {
        .filter = filter, .action = SF_LOOKUP, .use = SF_MATCH_LOOKUP, .among_exceptions = true};
    uint64_t result = 0;
    enum sf_status status = serve_chunk(operation, &keyword, 1, &result);
    *allowed = false;
    return status == SF_OK && result == 1
               ? judge_readings_apart(operation, keyword, &result, allowed)
               : status;
}
