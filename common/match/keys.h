/* Turns keywords into keys, the strings that are hashed, for a filter and for --partitions. */
#ifndef SF_MATCH_KEYS_H
#define SF_MATCH_KEYS_H

#include "common/base/util.h"
#include "common/match/match.h"

/* The result for a keyword that the kind of match cannot take. */
#define SF_RESULT_INVALID UINT64_MAX

/* A keyword to store or remove has one key, its normal form. A lookup may have any number. */
enum sf_match_use { SF_MATCH_STORE, SF_MATCH_LOOKUP };

enum { SF_KEYS_MAX = 256, SF_KEYS_BYTES = 8 << 10 };

/* Takes a run of keys, which are valid until it returns. One keyword's keys may span runs. */
typedef enum sf_status sf_keys_consumer(void *context, const struct sf_keys *keys);

struct sf_keys {
    size_t count;
    struct sf_span at[SF_KEYS_MAX];
    size_t owners[SF_KEYS_MAX]; /* the index of the keyword that each key came from */

    /* Private to the walk. */
    sf_keys_consumer *consume;
    void *context;
    enum sf_status status;
    size_t keyword, used;
    char bytes[SF_KEYS_BYTES];
};

/* Hands the keys of n keywords to `consume`, in order. Each result is set to 0 before the consumer
 * sees the keyword's keys; if the keyword is invalid, a result that is still 0 afterwards becomes
 * SF_RESULT_INVALID. `results` may be NULL. Fails for lack of memory, or as the consumer does. */
enum sf_status sf_keys_walk(enum sf_match match, enum sf_match_use use,
                            const struct sf_span *keywords, size_t n, uint64_t *results,
                            sf_keys_consumer *consume, void *context);

/* Passes the keys gathered so far to the consumer, and starts a new run. */
static inline void sf_keys_flush(struct sf_keys *keys)
{
    if (keys->status == SF_OK && keys->count > 0)
        keys->status = keys->consume(keys->context, keys);
    keys->count = keys->used = 0;
}

/* For a kind's `list_keys`. The key is copied or consumed at once, so its bytes may be reused. */
SF_INLINE void sf_keys_add(struct sf_keys *keys, struct sf_span key)
{
    bool fits = key.len <= sizeof keys->bytes - keys->used;
    if (fits && key.len > 0) {
        key.ptr = memcpy(keys->bytes + keys->used, key.ptr, key.len);
        keys->used += key.len;
    }
    keys->at[keys->count] = key;
    keys->owners[keys->count++] = keys->keyword;
    if (SF_UNLIKELY(!fits || keys->count == SF_KEYS_MAX))
        sf_keys_flush(keys);
}

#endif
