/* Runs the commands that take a filter and keywords. They differ only in their sf_form. */
#ifndef SF_COMMAND_BUNDLE_H
#define SF_COMMAND_BUNDLE_H

#include "common/filter/journal.h"
#include "daemon/command/call.h"

/* sepfilter's verbs, BF.*, CF.* or Redis's sets: they differ on missing and counted filters. */
enum sf_family { SF_FAMILY_OWN, SF_FAMILY_BLOOM, SF_FAMILY_CUCKOO, SF_FAMILY_SET };

/* Of a reply. */
enum sf_shape {
    SF_SHAPE_ONE,    /* an answer */
    SF_SHAPE_MANY,   /* an array of answers */
    SF_SHAPE_NUMBER, /* the sum of the results */
    SF_SHAPE_ACTION, /* what Postfix is to do */
    SF_SHAPE_MATCHES /* those in a text; find.h serves these */
};

struct sf_form {
    enum sf_family family;
    enum sf_action action;
    enum sf_shape shape;
    const struct sf_vocabulary *answers; /* NULL for a number or an action */
};

extern const struct sf_vocabulary sf_answers_yes_no, sf_answers_yes_no_invalid, sf_answers_added,
    sf_answers_removed;
/* Redis's. In RESP3, `member` and `integer` are numbers and the others booleans. `found` and
 * `member` take an invalid keyword for absent, and `stored` is true of every valid one. */
extern const struct sf_vocabulary sf_answers_found, sf_answers_member, sf_answers_boolean,
    sf_answers_integer, sf_answers_stored;

/* What the earlier slices of one long request have changed (slices.h). Start with {0}. */
struct sf_partial {
    struct sf_series *series;  /* for a filter in the store */
    struct sf_journal journal; /* for a staged filter */
    bool created;              /* the first slice created the filter */
};

/* Requests of one form for one filter. */
struct sf_bundle {
    const struct sf_form *form;
    struct sf_reply reply;
    struct sf_span name;
    const struct sf_span *keywords;
    size_t count;
    const size_t *sizes; /* how many keywords each request has */
    size_t requests;
    const struct sf_filter_options *options; /* to create the filter; NULL: the family's */
    struct sf_partial *partial;              /* NULL unless it is a slice */
};

/* Runs all of at most SF_BATCH_MAX keywords, or none. On SF_DONE every request has its reply. */
enum sf_code sf_bundle_run(struct sf_call *call, const struct sf_bundle *bundle);

/* The match of the filter that this session means by a name; exact if there is none. */
enum sf_match sf_bundle_match(const struct sf_call *call, struct sf_span name);

/* ---- The parts of sf_bundle_run ---- */

/* Looks up or changes the keywords. *entry is NULL where Redis takes a missing key for empty. */
enum sf_code sf_bundle_apply(struct sf_call *call, const struct sf_bundle *bundle,
                             struct sf_entry **entry, uint64_t *results);
/* After a failure: drops the filter that the request made. */
void sf_bundle_uncreate(struct sf_call *call, struct sf_span name);
/* The first of n keywords from `first` on that makes their request's reply an error, or NULL. */
const struct sf_span *sf_bundle_invalid(const struct sf_bundle *bundle,
                                        const struct sf_entry *entry, size_t first, size_t n,
                                        const uint64_t *results);
/* Words the error for such a keyword. `alone`: the request has no other keyword. */
void sf_bundle_blame(const struct sf_entry *entry, struct sf_span keyword, bool alone,
                     struct sf_error *error);
/* SF_RESULT_INVALID counts as 0. */
uint64_t sf_results_sum(const uint64_t *results, size_t n);

/* ---- Families ---- */

/* The options of a filter that an add creates because it is missing. */
struct sf_filter_options sf_family_options(enum sf_family family);
/* Redis's WRONGTYPE for BF.* on a counted filter, or for CF.* on one that is not counted. */
enum sf_code sf_family_check(struct sf_call *call, enum sf_family family,
                             const struct sf_entry *entry);

#endif
