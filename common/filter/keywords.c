/* Changes of keywords: their keys are hashed a run at a time, and then served. */
#include "common/filter/bulk.h"
#include "common/filter/hash/hash.h"
#include "common/filter/internal.h"

struct operation {
    struct sf_filter *filter;
    struct sf_order order;
    enum sf_match_use use;
    const uint64_t *shapes;
    struct sf_journal *journal;
    uint64_t *results; /* by keyword */
};

/* Fails only for lack of memory. */
static bool keep_prefixes(const struct operation *operation, const struct sf_span *keys, size_t n)
{
    struct sf_journal *journal = operation->journal;
    uint64_t hashes[SF_PREFIX_HASHES];
    for (size_t count;
         (count = sf_prefixes_hash(&operation->filter->options, &keys, &n, hashes)) > 0;)
        if ((journal != NULL && !sf_journal_reserve(journal, count)) ||
            sf_prefixes_keep(operation->filter, operation->order.deadline, hashes, count,
                             journal) != SF_OK)
            return false;
    return true;
}

/* Gives a result for each of at most SF_CHUNK keys. */
static enum sf_status change_keys(const struct operation *operation, const struct sf_span *keys,
                                  size_t n, bool padded, uint64_t *results)
{
    struct sf_filter *filter = operation->filter;
    struct sf_journal *journal = operation->journal;
    bool takes_away = sf_action_takes_away(operation->order.deed.action);
    uint64_t hashes[SF_CHUNK];
    sf_hash_many(&filter->options, keys, n, padded, hashes);
    if (!takes_away && !keep_prefixes(operation, keys, n))
        return SF_NO_MEMORY;
    size_t most = filter->tiers + (filter->shapes != NULL ? 1U : 0U) +
                  (filter->extra != NULL ? SF_ORDER_CHANGES : 0U);
    if (journal != NULL && !sf_journal_reserve(journal, n * most))
        return SF_NO_MEMORY;
    if (!takes_away)
        sf_shapes_note(filter, keys, n, journal);
    return sf_order_apply(&operation->order, filter, hashes, n, results, journal);
}

static enum sf_status change_run(void *context, const struct sf_keys *keys)
{
    const struct operation *operation = context;
    uint64_t by_key[SF_KEYS_MAX];
    enum sf_status status = change_keys(operation, keys->at, keys->count, keys->padded, by_key);
    if (status == SF_OK)
        sf_results_of_keys(keys, by_key, operation->results);
    return status;
}

static enum sf_status change_entries(void *context, const struct sf_span *keywords, size_t n,
                                     uint64_t *results)
{
    struct operation *operation = context;
    enum sf_match match = operation->filter->options.match;
    enum sf_status status = SF_OK;
    for (size_t take; n > 0 && status == SF_OK; n -= take, keywords += take, results += take) {
        take = SF_MIN(n, SF_CHUNK);
        operation->results = results;
        status = sf_are_own_keys(match, keywords, take)
                     ? change_keys(operation, keywords, take, false, results)
                     : sf_keys_walk(match, operation->use, operation->shapes, keywords, take,
                                    results, change_run, operation);
    }
    return status;
}

enum sf_status sf_filter_change_on(const struct sf_terms *terms, struct sf_filter *filter,
                                   enum sf_action action, const struct sf_span *keywords, size_t n,
                                   uint64_t *results, struct sf_journal *journal)
{
    uint64_t room[SF_SHAPE_WORDS_MAX];
    struct operation operation = {
        .filter = filter, .use = sf_action_use(action), .journal = journal};
    if (sf_action_takes_away(action))
        operation.shapes = sf_layers_shapes(filter, room);
    else if (terms != NULL && terms->claim.list != 0)
        operation.use = SF_MATCH_STORE_LITERAL;
    enum sf_status status = sf_order_make(&operation.order, filter, action, terms, true);
    if (status != SF_OK)
        return status;
    return sf_keywords_split(filter->options.match, operation.use, keywords, n, results,
                             change_entries, &operation);
}

enum sf_status sf_filter_change(struct sf_filter *filter, enum sf_action action,
                                const struct sf_span *keywords, size_t n, uint64_t *results,
                                struct sf_journal *journal)
{
    return sf_filter_change_on(NULL, filter, action, keywords, n, results, journal);
}
