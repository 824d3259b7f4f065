/* Which entries and exceptions match a keyword. The filter holds no text, so each is spelled from
 * the keyword, and a false positive names one that was never added. */
#include "common/filter/hash/hash.h"
#include "common/filter/internal.h"
#include "common/filter/rules/judge.h"

struct explanation {
    struct sf_judge judge;
    sf_explainer *tell;
    void *context;
    struct sf_table *told; /* a keyword's readings, and a range's networks, may share keys */
};

static enum sf_status tell_once(const struct explanation *explanation, bool is_exception,
                                struct sf_span key, uint64_t mark)
{
    bool is_new = false;
    char room[SF_UNPACKED_MAX];
    enum sf_status status = sf_table_insert(explanation->told, mark, 0, &is_new);
    if (is_new)
        explanation->tell(explanation->context, is_exception,
                          sf_key_unpack(explanation->judge.filter->options.match, key, room));
    return status;
}

static enum sf_status explain_keys(void *context, const struct sf_keys *keys)
{
    struct explanation *explanation = context;
    uint64_t hashes[SF_KEYS_MAX];
    sf_hash_many(&explanation->judge.filter->options, keys->at, keys->count, keys->padded, hashes);

    enum sf_status status = SF_OK;
    for (size_t i = 0; status == SF_OK && i < keys->count; i++) {
        bool listed, allowed;
        status = sf_judge_matches(&explanation->judge, keys, hashes[i], &listed, &allowed);
        if (status == SF_OK && listed)
            status = tell_once(explanation, false, keys->at[i], hashes[i]);
        if (status == SF_OK && allowed)
            status = tell_once(explanation, true, keys->at[i], ~hashes[i]);
    }
    return status;
}

static enum sf_status explain_keywords(void *context, const struct sf_span *keywords, size_t n,
                                       uint64_t *results)
{
    const struct sf_filter *filter = ((const struct explanation *)context)->judge.filter;
    uint64_t room[SF_SHAPE_WORDS_MAX];
    return sf_keys_walk(filter->options.match, SF_MATCH_LOOKUP_APART,
                        sf_layers_shapes(filter, room), keywords, n, results, explain_keys,
                        context);
}

enum sf_status sf_filter_explain(const struct sf_filter *filter, struct sf_span keyword,
                                 sf_explainer *tell, void *context)
{
    struct explanation explanation = {{.filter = filter}, tell, context, NULL};
    enum sf_status status = sf_table_new(&explanation.told, 64, 0, SF_KEYS_UNIFORM);
    if (status != SF_OK)
        return status;
    status = sf_keywords_split(filter->options.match, SF_MATCH_LOOKUP, &keyword, 1, NULL,
                               explain_keywords, &explanation);
    sf_table_free(explanation.told);
    sf_judge_free(&explanation.judge);
    return status;
}
