/* The keys of one keyword, gathered from sf_keys_walk. The fuzzers use it too. */
#ifndef SF_TESTS_KEYS_H
#define SF_TESTS_KEYS_H

#include "common/match/keys.h"

#include <stdlib.h>

enum { KEYS_MAX = 1024 };

struct gathered {
    struct sf_span *keys;
    size_t count, used;
    char bytes[2 * SF_KEYWORD_MAX];
};

static enum sf_status gather_keys(void *context, const struct sf_keys *run)
{
    struct gathered *all = context;
    for (const struct sf_span *key = run->at; key < run->at + run->count; key++) {
        if (all->count == KEYS_MAX || key->len > sizeof all->bytes - all->used)
            abort();
        all->keys[all->count++] =
            (struct sf_span){memcpy(all->bytes + all->used, key->ptr, key->len), key->len};
        all->used += key->len;
    }
    return SF_OK;
}

/* Fills KEYS_MAX keys at most, which are valid until the next call. */
static enum sf_status keys_of(enum sf_match match, enum sf_match_use use, struct sf_span keyword,
                              struct sf_span *keys, size_t *count)
{
    static struct gathered all;
    all.keys = keys;
    all.count = all.used = 0;
    uint64_t result = 0;
    enum sf_status status = sf_keys_walk(match, use, NULL, &keyword, 1, &result, gather_keys, &all);
    *count = all.count;
    all.keys = NULL;
    return result == SF_RESULT_INVALID ? SF_INVALID : status;
}

#endif
