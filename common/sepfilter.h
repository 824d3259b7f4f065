/* libsepfilter: a compact hash table for integers, and the keyword filter built on it.
 *
 * The library never prints or exits. Objects share no state, so each may belong to its own
 * thread, and any number of threads may call the functions that take an object as const. */
#ifndef SEPFILTER_H
#define SEPFILTER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SF_VERSION "2.0.0"

#ifdef __cplusplus
extern "C" {
#endif
#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif

enum sf_status {
    SF_OK = 0,
    SF_NO_MEMORY,
    SF_INVALID,  /* an argument, option, key or keyword that cannot be used */
    SF_CROWDED,  /* an entry would have over 10,000 labels, or a filter 2^24 labels and sets of them
                  */
    SF_OVERFLOW, /* a value would pass 2^64 - 1 */
    SF_IO,
    SF_CORRUPT, /* a file is cut short, altered, or not of the kind expected */
    SF_TOO_NEW, /* a file has the format of a later release */

    /* The outcomes of requests to a server. No call of the library returns these. */
    SF_UNKNOWN_COMMAND,
    SF_NO_SUCH_FILTER,
    SF_EXISTS,
    SF_TOO_LONG,
    SF_DENIED,
    SF_BAD_LIST,
    SF_BUSY,
    SF_UNWRITTEN,   /* a change could not be stored, and so was not made */
    SF_UNSYNCED,    /* a change was made, but may not outlast a power cut */
    SF_REDIS_ERROR, /* the message is all of an error as Redis or RedisBloom words it */
    SF_LATER        /* never sent: the request has not ended, and goes on in a later turn */
};

/* Receives the cause of a failure, as one line of text. A pointer to it may always be NULL. */
struct sf_error {
    char message[1024];
};

const char *sf_status_text(enum sf_status status);

/* ---- Table: integer keys of 1 to 64 bits, each with a value ---- */

struct sf_table;

/* Flags of sf_table_new: one layout, and any of the others. */
enum {
    SF_LAYOUT_INDEXED = 0,
    SF_LAYOUT_CHT = 1,
    SF_LAYOUT_SINGLE = 2,
    SF_LAYOUT_AVX = 3,
    SF_LAYOUT_PLAIN = 4,
    SF_POLICY_HALF = 0x10, /* grow a bucket by half, not by as little as will do */
    SF_KEYS_UNIFORM = 0x20 /* the keys are hashes: skip the transform, and scan in key order */
};

/* A place in a scan. Start with {0}; it stays valid however the table changes.
 * With SF_KEYS_UNIFORM, `next` is the least key still to come, and a scan may start at any. */
struct sf_cursor {
    uint64_t next;
    bool done;
};

/* Values start value_bits wide (0 to 64), and a bucket widens its own when one does not fit.
 * Values of 0 in a table with value_bits 0 take no room: that is a set. */
enum sf_status sf_table_new(struct sf_table **table, unsigned key_bits, unsigned value_bits,
                            unsigned flags);
void sf_table_free(struct sf_table *table);
uint64_t sf_table_count(const struct sf_table *table);
size_t sf_table_bytes(const struct sf_table *table);

/* Makes the buckets for `keys` keys now, and keeps that many until the next call. */
enum sf_status sf_table_reserve(struct sf_table *table, uint64_t keys);

/* In the calls below, any pointer for a result may be NULL. A call that fails changes nothing. */
bool sf_table_find(const struct sf_table *table, uint64_t key, uint64_t *value);
/* Insert leaves the value of a key that is present; put replaces it. */
enum sf_status sf_table_insert(struct sf_table *table, uint64_t key, uint64_t value, bool *added);
enum sf_status sf_table_put(struct sf_table *table, uint64_t key, uint64_t value);
/* A missing key counts from 0. */
enum sf_status sf_table_increment(struct sf_table *table, uint64_t key, uint64_t step,
                                  uint64_t *total);
bool sf_table_erase(struct sf_table *table, uint64_t key);

/* The same for n keys in order, several times faster in a large table. A failure stops at the key
 * that caused it, and *done tells how many went before. NULL `values` inserts zeros; increments
 * are by 1. Only `found` is required. */
void sf_table_find_many(const struct sf_table *table, const uint64_t *keys, size_t n, bool *found,
                        uint64_t *values);
enum sf_status sf_table_insert_many(struct sf_table *table, const uint64_t *keys,
                                    const uint64_t *values, size_t n, bool *added, size_t *done);
enum sf_status sf_table_increment_many(struct sf_table *table, const uint64_t *keys, size_t n,
                                       uint64_t *totals, size_t *done);
void sf_table_erase_many(struct sf_table *table, const uint64_t *keys, size_t n, bool *erased);

/* Gives the next keys, at most `max`, and returns how many: 0 at the end. A key that is present
 * from the first call to the last is given exactly once. `values` may be NULL. */
size_t sf_table_scan(const struct sf_table *table, struct sf_cursor *cursor, uint64_t *keys,
                     uint64_t *values, size_t max);

/* ---- Filter: a set of keywords, kept as fingerprints ---- */

struct sf_filter;

/* `options` is NULL, or words as the daemon takes them: "error=1e-6 match=domain". */
enum sf_status sf_filter_new(struct sf_filter **filter, const char *options,
                             struct sf_error *error);
void sf_filter_free(struct sf_filter *filter);
uint64_t sf_filter_keywords(const struct sf_filter *filter);
size_t sf_filter_bytes(const struct sf_filter *filter);
/* The chance that a keyword never added is found, at the filter's present size. */
double sf_filter_error_rate(const struct sf_filter *filter);

/* SF_INVALID: the filter's `match` cannot store the keyword, or it is over 64 KiB.
 * *count is 0 for a keyword that is absent, and above 1 only in a counted filter. */
enum sf_status sf_filter_lookup(const struct sf_filter *filter, const void *keyword, size_t length,
                                uint64_t *count);
enum sf_status sf_filter_add(struct sf_filter *filter, const void *keyword, size_t length,
                             bool *added);
enum sf_status sf_filter_remove(struct sf_filter *filter, const void *keyword, size_t length,
                                bool *removed);
/* An exception is matched like a keyword, and a lookup that it matches finds nothing. */
enum sf_status sf_filter_allow(struct sf_filter *filter, const void *keyword, size_t length,
                               bool *added);
enum sf_status sf_filter_unallow(struct sf_filter *filter, const void *keyword, size_t length,
                                 bool *removed);

/* An add that has a label, unless that is NULL, and ends after `ttl` seconds, unless that is 0. A
 * label is up to 255 bytes of text. SF_INVALID also for a ttl in a counted filter. */
enum sf_status sf_filter_put(struct sf_filter *filter, const void *keyword, size_t length,
                             const char *label, uint64_t ttl, bool *added);

/* A label has no NUL at its end, and is valid until the filter changes. */
typedef void sf_label_callback(void *context, const char *label, size_t length);
/* Tells of each label that makes a lookup find the keyword, in order. An entry may have none. */
enum sf_status sf_filter_labels(const struct sf_filter *filter, const void *keyword, size_t length,
                                sf_label_callback *callback, void *context, bool *found);

/* The same for n keywords in order, several times faster. An invalid keyword counts as absent and
 * is marked in `invalid`; the others are served, and the call then gives SF_INVALID. Any array for
 * a result may be NULL. After SF_NO_MEMORY, only some of the changes may have been made. */
enum sf_status sf_filter_lookup_many(const struct sf_filter *filter, const char *const *keywords,
                                     const size_t *lengths, size_t n, uint64_t *counts,
                                     bool *invalid);
enum sf_status sf_filter_add_many(struct sf_filter *filter, const char *const *keywords,
                                  const size_t *lengths, size_t n, bool *added, bool *invalid);
enum sf_status sf_filter_remove_many(struct sf_filter *filter, const char *const *keywords,
                                     const size_t *lengths, size_t n, bool *removed, bool *invalid);

/* A match in a text. `keyword` is the entry in its stored spelling, and has no NUL at its end. */
struct sf_found {
    size_t start, length; /* in bytes of the text */
    const char *keyword;
    size_t keyword_length;
};

/* Returns false to end the search. `found` is valid until then, and the filter must not change. */
typedef bool sf_find_callback(void *context, const struct sf_found *found);

/* Tells of each keyword in a text of any length and any bytes: leftmost first, then longest, and
 * with no overlap. Fails only for lack of memory. */
enum sf_status sf_filter_find(const struct sf_filter *filter, const void *text, size_t length,
                              sf_find_callback *callback, void *context);

/* The same, and after `callback` has been told of a match, `on_label` is told of its labels. */
enum sf_status sf_filter_find_labels(const struct sf_filter *filter, const void *text,
                                     size_t length, sf_find_callback *callback,
                                     sf_label_callback *on_label, void *context);

/* Tells a filter with a ttl or with puts the time, in milliseconds since 1970, and frees what has
 * expired. Until the first call it goes by the system's clock when it was made or opened. A time
 * earlier than one it has seen is ignored. */
void sf_filter_set_time(struct sf_filter *filter, uint64_t now);

/* Shortens the fingerprints to what the keywords now held need for the false-positive `rate`. */
enum sf_status sf_filter_trim(struct sf_filter *filter, double rate, struct sf_error *error);
/* Makes `target` the union of the two. */
enum sf_status sf_filter_merge(struct sf_filter *target, const struct sf_filter *source,
                               struct sf_error *error);

/* Adds a list, as `sepfilter-cli load` would: a path or a URL, and any list options after it, as in
 * "feeds/drop.json field=cidr label=drop". A filter that was given no `match` takes the one that
 * its lists need. It takes time for all that the filter holds, and a failure changes nothing. */
enum sf_status sf_filter_load(struct sf_filter *filter, const char *list, struct sf_error *error);
enum sf_status sf_filter_load_allowlist(struct sf_filter *filter, const char *list,
                                        struct sf_error *error);

/* A .sepf file. Saving replaces `path` atomically, and returns once the file is on disk. The file
 * holds the filter's seed, so only its owner can read it. */
enum sf_status sf_filter_save(const struct sf_filter *filter, const char *path,
                              struct sf_error *error);
enum sf_status sf_filter_open(struct sf_filter **filter, const char *path, struct sf_error *error);

#ifdef __GNUC__
#pragma GCC visibility pop
#endif
#ifdef __cplusplus
}
#endif
#endif
