/* Runs the commands that take a filter and keywords (common/command/keywords.h). */
#ifndef SF_COMMAND_BUNDLE_H
#define SF_COMMAND_BUNDLE_H

#include "common/command/redisbloom.h"
#include "common/filter/journal.h"
#include "daemon/command/turn.h"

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

/* Runs all of at most SF_BATCH_MAX keywords, or none. On SF_OK every request has its reply. */
enum sf_status sf_bundle_run(struct sf_call *call, const struct sf_bundle *bundle);

/* The match of the filter that this session means by a name; exact if there is none. */
enum sf_match sf_bundle_match(const struct sf_call *call, struct sf_span name);

/* ---- The parts of sf_bundle_run ---- */

/* Looks up or changes the keywords. *entry is NULL where Redis takes a missing key for empty. */
enum sf_status sf_bundle_apply(struct sf_call *call, const struct sf_bundle *bundle,
                               struct sf_entry **entry, uint64_t *results);
/* After a failure: drops the filter that the request made. */
void sf_bundle_uncreate(struct sf_call *call, struct sf_span name);
/* Redis's WRONGTYPE, unless sf_family_suits. */
enum sf_status sf_family_check(struct sf_call *call, enum sf_family family,
                               const struct sf_entry *entry);

#endif
