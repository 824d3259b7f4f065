/* Turns keywords into keys, the strings that are hashed, for a filter and for --partitions. */
#ifndef SF_MATCH_KEYS_H
#define SF_MATCH_KEYS_H

#include "common/match/match.h"

/* The result for a keyword that the kind of match cannot take. */
#define SF_RESULT_INVALID UINT64_MAX

enum sf_match_use {
    SF_MATCH_STORE,         /* one key, from the normal form */
    SF_MATCH_STORE_LITERAL, /* likewise, by sf_match_literal */
    SF_MATCH_TAKE_AWAY,     /* that of the normal form, and its aliases */
    SF_MATCH_LOOKUP,        /* a key for each entry that could cover the keyword */
    SF_MATCH_LOOKUP_MAIL,   /* likewise, but a keyword that has an @ is never read as a URL */
    /* Slower forms of those two, whose runs each have one `reading`, `loose` and `above`. */
    SF_MATCH_LOOKUP_APART,
    SF_MATCH_LOOKUP_MAIL_APART
};

static inline bool sf_use_looks_up(enum sf_match_use use)
{
    return use >= SF_MATCH_LOOKUP;
}

static inline bool sf_use_is_apart(enum sf_match_use use)
{
    return use >= SF_MATCH_LOOKUP_APART;
}

static inline bool sf_use_is_mail(enum sf_match_use use)
{
    return use == SF_MATCH_LOOKUP_MAIL || use == SF_MATCH_LOOKUP_MAIL_APART;
}

enum { SF_KEYS_MAX = 512, SF_KEYS_BYTES = 8 << 10 };

/* Takes a run of keys, which are valid until it returns. One keyword's keys may span runs. */
typedef enum sf_status sf_keys_consumer(void *context, const struct sf_keys *keys);

struct sf_keys {
    size_t count;
    struct sf_span at[SF_KEYS_MAX];
    size_t owners[SF_KEYS_MAX]; /* the index of the keyword that each key came from */
    bool padded;                /* each key is followed by SF_KEY_PADDING readable bytes */

    /* A keyword may have several readings: a.example/b@c.example is a URL, and a mail address. An
     * exception holds only for a reading that it matches. */
    unsigned reading; /* under 32 for the first keyword */
    /* The keys are for other spellings of the URL, with other escapes or a shorter query. Those
     * find entries, and never exceptions. */
    bool loose;
    bool above; /* the keys are names that the host lies below */

    /* For the kind of match. */
    const uint64_t *shapes; /* NULL for all */
    enum sf_match_use use;

    /* Private to the walk. */
    sf_keys_consumer *consume;
    void *context;
    enum sf_status status;
    size_t keyword; /* the index of the current one */
    size_t used;    /* of `bytes` */
    char bytes[SF_KEYS_BYTES + SF_KEY_PADDING];
};

/* Hands the keys of n keywords to `consume`, in order. Each result is set to 0 before the consumer
 * sees the keyword's keys; if the keyword is invalid, a result that is still 0 afterwards becomes
 * SF_RESULT_INVALID. `results` may be NULL, and so may `shapes`, to try them all. Fails for lack of
 * memory, or as the consumer does. */
enum sf_status sf_keys_walk(enum sf_match match, enum sf_match_use use, const uint64_t *shapes,
                            const struct sf_span *keywords, size_t n, uint64_t *results,
                            sf_keys_consumer *consume, void *context);

/* For a consumer: a keyword's result is the first one among its keys that is not 0. */
static inline void sf_results_of_keys(const struct sf_keys *keys, const uint64_t *by_key,
                                      uint64_t *results)
{
    uint16_t found[SF_KEYS_MAX];
    size_t count = 0, n = keys->count;
    /* Branch-free: each place is written, but `count` moves on only past a key with a result. */
#pragma GCC unroll 4
    for (size_t i = 0; i < n; i++) {
        found[count] = (uint16_t)i;
        count += by_key[i] != 0;
    }
    for (size_t i = 0; i < count; i++) {
        uint64_t *result = &results[keys->owners[found[i]]];
        uint64_t unset = -(uint64_t)(*result == 0 || *result == SF_RESULT_INVALID);
        *result = (by_key[found[i]] & unset) | (*result & ~unset);
    }
}

/* Is each keyword its own key, so that they need no walk? The OR of the lengths bounds the longest,
 * without a branch. */
static inline bool sf_are_own_keys(enum sf_match match, const struct sf_span *keywords, size_t n)
{
    size_t lengths = 0;
#pragma GCC unroll 8
    for (size_t i = 0; i < n; i++)
        lengths |= keywords[i].len;
    return match == SF_MATCH_EXACT && lengths <= SF_KEYWORD_MAX;
}

/* Gives each keyword a result, unless `results` is NULL. One above INT64_MAX is a failure. */
typedef enum sf_status sf_keywords_server(void *context, const struct sf_span *keywords, size_t n,
                                          uint64_t *results);

/* Has `serve` serve the keywords in order, but a range of IP addresses as its networks. A range is
 * found as often as the least of them, and is changed if any is. */
enum sf_status sf_keywords_split(enum sf_match match, enum sf_match_use use,
                                 const struct sf_span *keywords, size_t n, uint64_t *results,
                                 sf_keywords_server *serve, void *context);
/* The index of the first keyword that is a range, or n. A range costs as much as thousands. */
size_t sf_keywords_find_range(enum sf_match match, const struct sf_span *keywords, size_t n);

/* Passes the keys gathered so far to the consumer, and starts a new run. */
static inline void sf_keys_flush(struct sf_keys *keys)
{
    if (keys->status == SF_OK && keys->count > 0)
        keys->status = keys->consume(keys->context, keys);
    keys->count = keys->used = 0;
    keys->padded = true;
}

/* ---- For a kind's `list_keys` ---- */

/* Does the filter have keys of this shape? */
static inline bool sf_keys_want(const struct sf_keys *keys, unsigned shape)
{
    return keys->shapes == NULL || sf_shapes_have(keys->shapes, shape);
}

/* The same for a shape that few filters have, and none that keeps no shapes. */
static inline bool sf_keys_want_rare(const struct sf_keys *keys, unsigned shape)
{
    return SF_UNLIKELY(keys->shapes != NULL && sf_shapes_have(keys->shapes, shape));
}

static inline void sf_keys_set_above(struct sf_keys *keys, bool above)
{
    if (sf_use_is_apart(keys->use) && above != keys->above)
        sf_keys_flush(keys);
    keys->above = above;
}

static inline void sf_keys_set_loose(struct sf_keys *keys, bool loose)
{
    if (sf_use_is_apart(keys->use))
        sf_keys_flush(keys);
    keys->loose = loose;
}

static inline void sf_keys_next_reading(struct sf_keys *keys)
{
    sf_keys_set_loose(keys, false);
    keys->reading++;
}

/* The key is copied, or else the run is consumed at once, so its bytes may be reused. */
SF_INLINE void sf_keys_add(struct sf_keys *keys, struct sf_span key)
{
    bool fits = key.len <= SF_KEYS_BYTES - keys->used;
    if (fits) {
        if (key.len > 0)
            memcpy(keys->bytes + keys->used, key.ptr, key.len);
        key.ptr = keys->bytes + keys->used;
        keys->used += key.len;
    }
    keys->at[keys->count] = key;
    keys->owners[keys->count++] = keys->keyword;
    keys->padded &= fits;
    if (SF_UNLIKELY(!fits || keys->count == SF_KEYS_MAX))
        sf_keys_flush(keys);
}

/* Makes sure that the run can take n more keys, and returns room for `bytes` to write them in. */
SF_INLINE char *sf_keys_reserve(struct sf_keys *keys, size_t n, size_t bytes)
{
    if (SF_UNLIKELY(keys->count + n >= SF_KEYS_MAX || bytes > SF_KEYS_BYTES - keys->used))
        sf_keys_flush(keys);
    return keys->bytes + keys->used;
}

/* To spare the copies of short keys: claims the next n, and `bytes` at `*room` to write them in. */
SF_INLINE struct sf_span *sf_keys_claim(struct sf_keys *keys, size_t n, size_t bytes, char **room)
{
    *room = sf_keys_reserve(keys, n, bytes);
    size_t first = keys->count, owner = keys->keyword;
    for (size_t i = 0; i < n; i++)
        keys->owners[first + i] = owner;
    keys->count += n;
    keys->used += bytes;
    return keys->at + first;
}

#endif
