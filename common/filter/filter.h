/* The filter as the programs use it: keywords in batches, and changes that can be logged and
 * undone. common/sepfilter.h has the rest. */
#ifndef SF_FILTER_FILTER_H
#define SF_FILTER_FILTER_H

#include "common/filter/options.h"
#include "common/filter/rules/claim.h"
#include "common/match/keys.h"

/* Checks the options. If they give no seed, the filter takes `secret`. */
enum sf_status sf_filter_create(struct sf_filter **filter, const struct sf_filter_options *options,
                                uint64_t secret, struct sf_error *error);
/* In the result, `seed` is the seed in use, whether or not it was given. */
const struct sf_filter_options *sf_filter_options(const struct sf_filter *filter);
/* No other filter of this process has it, not even one that takes this one's address later. */
uint64_t sf_filter_serial(const struct sf_filter *filter);

/* The adds that the filter holds: more than its keywords only if it is counted. */
uint64_t sf_filter_copies(const struct sf_filter *filter);
uint64_t sf_filter_exceptions(const struct sf_filter *filter);

static inline bool sf_filter_is_empty(const struct sf_filter *filter)
{
    return sf_filter_keywords(filter) + sf_filter_exceptions(filter) == 0;
}

enum sf_action {
    SF_LOOKUP,
    SF_LOOKUP_COUNT, /* a lookup that gives the count */
    SF_LOOKUP_MAIL,  /* a lookup as SF_MATCH_LOOKUP_MAIL */
    SF_ADD,
    SF_ADD_IF_ABSENT, /* differs from SF_ADD in a counted filter only */
    SF_ALLOW,
    SF_REMOVE,
    SF_UNALLOW
};

static inline bool sf_action_reads(enum sf_action action)
{
    return action < SF_ADD;
}

static inline bool sf_action_adds(enum sf_action action)
{
    return action == SF_ADD || action == SF_ADD_IF_ABSENT;
}

static inline bool sf_action_takes_away(enum sf_action action)
{
    return action >= SF_REMOVE;
}

static inline bool sf_action_is_on_exceptions(enum sf_action action)
{
    return action == SF_ALLOW || action == SF_UNALLOW;
}

static inline enum sf_match_use sf_action_use(enum sf_action action)
{
    if (action == SF_LOOKUP_MAIL)
        return SF_MATCH_LOOKUP_MAIL;
    if (sf_action_takes_away(action))
        return SF_MATCH_TAKE_AWAY;
    return sf_action_reads(action) ? SF_MATCH_LOOKUP : SF_MATCH_STORE;
}

struct sf_journal;

/* A result is a count, 1 for found, added or removed, 0 for the opposite, or SF_RESULT_INVALID. */

/* An action that only reads, on n keywords. Fails only for lack of memory. */
enum sf_status sf_filter_query(const struct sf_filter *filter, enum sf_action action,
                               const struct sf_span *keywords, size_t n, uint64_t *results);

/* One of the other actions on n keywords, in order. Every change is appended to the journal, if
 * there is one, so that it can be logged or undone; after a failure it holds those made so far. */
enum sf_status sf_filter_change(struct sf_filter *filter, enum sf_action action,
                                const struct sf_span *keywords, size_t n, uint64_t *results,
                                struct sf_journal *journal);

/* What an add says of its keywords, beyond that they are there. */
struct sf_terms {
    struct sf_claim claim;
    uint64_t ttl; /* in seconds; 0 for as long as the filter keeps any add */
};

/* Refuses terms that this filter cannot keep, and says why. */
enum sf_status sf_terms_check(const struct sf_terms *terms, const struct sf_filter *filter,
                              struct sf_error *error);
/* sf_filter_change, but an SF_ADD has these terms, which have passed that check; NULL for none.
 * It gives SF_CROWDED past the limits of rules.h. */
enum sf_status sf_filter_change_on(const struct sf_terms *terms, struct sf_filter *filter,
                                   enum sf_action action, const struct sf_span *keywords, size_t n,
                                   uint64_t *results, struct sf_journal *journal);

/* What a server counts of a lookup. Any of it may be NULL. */
struct sf_meter {
    struct sf_work *work;
    uint64_t *hits; /* of each list of the filter's base, by its place less 1 */
    size_t lists;   /* the length of that */
};

/* Tells of each entry and each exception that matches the keyword, once, most specific first. */
typedef void sf_explainer(void *context, bool is_exception, struct sf_span entry);
enum sf_status sf_filter_explain(const struct sf_filter *filter, struct sf_span keyword,
                                 sf_explainer *tell, void *context);

/* Adds shapes of the filter's match to those that its lookups try; for NULL, all there are. */
void sf_shapes_join(struct sf_filter *filter, const uint64_t *shapes);

/* An empty filter with the same options, seed and widths. */
enum sf_status sf_filter_create_like(struct sf_filter **filter, const struct sf_filter *model);

/* Does it need to be told the time? It has a ttl, or may have puts. */
bool sf_filter_is_timed(const struct sf_filter *filter);
/* The latest time that it was told, in milliseconds since 1970; or 0. */
uint64_t sf_filter_time(const struct sf_filter *filter);
/* sf_filter_set_time, but it leaves what has expired for sf_filter_tidy to free. */
void sf_filter_advance(struct sf_filter *filter, uint64_t now);
/* The next time at which a keyword may expire, in milliseconds since 1970; 0 if none ever will. */
uint64_t sf_filter_next_expiry(const struct sf_filter *filter);
/* Does some tens of microseconds of deferred sweeping or resizing. True if more may be left. Labels
 * are freed only if it `is_unshared`: no journal of it may yet be undone, and none is saving it. */
bool sf_filter_tidy(struct sf_filter *filter, bool is_unshared);

/* The bytes that all the filters and tables of this process hold. */
size_t sf_filter_total_bytes(void);

#endif
