/* The table of kinds, and the walk over keys that dispatches on it. */
#include "common/match/keys.h"

#define KIND(id, name) &sf_match_##name,
#define NAME(id, name) #name,

const struct sf_match_kind *const sf_match_kinds[] = {SF_MATCH_KINDS(KIND)};
const char *const sf_match_names[] = {SF_MATCH_KINDS(NAME) NULL};

enum sf_status sf_keys_walk(enum sf_match match, enum sf_match_use use,
                            const struct sf_span *keywords, size_t n, uint64_t *results,
                            sf_keys_consumer *consume, void *context)
{
    const struct sf_match_kind *kind = sf_match_kinds[match];
    struct sf_match_scratch scratch;
    struct sf_keys keys; /* an initialiser would clear its arrays too */
    keys.consume = consume;
    keys.context = context;
    keys.status = SF_OK;
    keys.count = keys.used = 0;
    for (size_t i = 0; i < n && keys.status == SF_OK; i++) {
        uint64_t unwanted, *result = results != NULL ? &results[i] : &unwanted;
        *result = 0;
        keys.keyword = i;
        struct sf_span normal;
        enum sf_status status;
        if (use == SF_MATCH_LOOKUP && kind->list_keys != NULL && keywords[i].len <= SF_KEYWORD_MAX)
            status = kind->list_keys(keywords[i], scratch.bytes, &keys);
        else if ((status = sf_match_normalise(match, keywords[i], &scratch, &normal)) == SF_OK)
            sf_keys_add(&keys, normal);
        if (status != SF_OK && status != SF_INVALID)
            return status;
        if (status == SF_INVALID && *result == 0)
            *result = SF_RESULT_INVALID;
    }
    sf_keys_flush(&keys);
    return keys.status;
}
