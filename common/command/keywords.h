/* The commands that take a filter and keywords. They differ only in their form, so one handler
 * serves them all. */
#ifndef SF_COMMAND_KEYWORDS_H
#define SF_COMMAND_KEYWORDS_H

#include "common/command/call.h"

/* What a command does with its keywords, and how it answers. */
struct sf_form {
    enum sf_action action;
    enum { SF_ONE_ANSWER, SF_MANY_ANSWERS, SF_SUM_OF_RESULTS, SF_MATCHES_IN_TEXT } reply;
    const struct sf_vocabulary *answers;
    bool needs_filter; /* even to add */
    /* Answers all the requests of a batch, or fails and writes nothing. */
    enum sf_status (*run)(struct sf_call *call, const struct sf_batch *batch);
};

/* The keywords of one request, or of consecutive ones with the same command and filter: the table
 * overlaps their cache misses, and the log takes them in one record. The call may have moved on to
 * the next request, so a batch has its own command and reply. */
struct sf_batch {
    const struct sf_command *command;
    const struct sf_form *form;
    struct sf_reply reply;
    struct sf_span name;
    const struct sf_filter_options *options; /* to create the filter with; NULL: the family's */
    const struct sf_terms *terms;            /* of its adds, or NULL */
    const struct sf_span *keywords;
    uint64_t *results; /* room for one for each keyword */
    size_t count;
    const size_t *sizes; /* how many keywords each request has */
    size_t requests;
};

/* In a batch of `find`, the most bytes of a text, and between the starts of the first and last. */
enum { SF_BATCHED_TEXT_BYTES = 4 << 10 };

/* Serves the call's arguments from `first` on as keywords, and replies. The batch has its `form`,
 * and perhaps `options` or `terms`. */
enum sf_status sf_call_keywords(struct sf_call *call, size_t first, struct sf_batch batch);
/* An error if one is over SF_KEYWORD_MAX bytes. */
enum sf_status sf_keywords_check(const struct sf_span *keywords, size_t n, struct sf_error *error);

/* The options of a filter that an add creates because it is missing. */
struct sf_filter_options sf_family_options(enum sf_family family);

static inline struct sf_filter_options sf_batch_options(const struct sf_batch *batch)
{
    return batch->options != NULL ? *batch->options : sf_family_options(batch->command->family);
}

/* ---- For a handler that words its own reply ---- */

/* Looks up or changes the keywords, which must have passed sf_keywords_check, and fills in the
 * results as filter.h describes them. It needs no `reply`, `sizes` or `requests` in the batch, and
 * of the form only `action` and `needs_filter`. The binding has no filter where Redis takes a
 * missing key for an empty one.
 *
 * Each change is kept or undone by itself, and may return SF_LATER, which runs the handler again
 * from its start. So make one change that has an effect, or note in the continuation what is done.
 */
enum sf_status sf_batch_apply(struct sf_call *call, const struct sf_batch *batch,
                              struct sf_binding *binding);
/* An error if one of n keywords from `first` on was invalid, and that fails its request. `alone`:
 * they are all the keywords of that request. */
enum sf_status sf_batch_check_results(const struct sf_batch *batch, const struct sf_filter *filter,
                                      size_t first, size_t n, bool alone, struct sf_error *error);
/* SF_RESULT_INVALID counts as 0. */
uint64_t sf_results_sum(const uint64_t *results, size_t n);

#endif
