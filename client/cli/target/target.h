/* The FILTER of a command, wherever it is: in a server, in a .sepf file, or in partitions. */
#ifndef SF_CLI_TARGET_H
#define SF_CLI_TARGET_H

#include "client/cli/cli.h"
#include "client/cli/target/results.h"
#include "common/filter/bulk.h"

enum {
    SF_TARGET_BATCH = 16384, /* keywords in one call: enough to keep a daemon busy */
    SF_TARGET_WINDOW = 16    /* requests that may await their replies */
};

struct sf_target {
    struct sf_cli *cli;
    const char *name;
    bool exists;
    struct sf_filter_options options; /* those in force, as far as they are known */
    bool is_fed;                      /* a daemon loads it from lists */
    bool has_exceptions;              /* these two are as it was opened */
    uint64_t keywords;
    struct sf_totals totals;
    uint64_t in_doubt;       /* keywords sent to a daemon, and neither acknowledged nor refused */
    struct sf_error unknown; /* the reason for the last SF_RESULT_UNKNOWN */

    struct sf_filter *filter;    /* with --offline, or staged here */
    struct sf_bulk bulk;         /* what fills the latter */
    struct sf_partitions *parts; /* with --partitions */
    struct sf_sent_request {
        size_t keywords;
        uint64_t *results;
    } window[SF_TARGET_WINDOW];
    size_t sent, received;
};

enum sf_target_need { SF_TARGET_MUST_EXIST, SF_TARGET_MAY_BE_NEW };

/* Finds the filter that the first argument names. Close it even after a failure. */
enum sf_status sf_target_open(struct sf_target *target, struct sf_cli *cli,
                              enum sf_target_need need, struct sf_error *error);
void sf_target_close(struct sf_target *target);

/* Creates a missing filter with these options, or checks that the one there has them. */
enum sf_status sf_target_provide(struct sf_target *target, const struct sf_filter_options *options,
                                 struct sf_error *error);

/* After adds: fails if the filter has gone, or has been replaced by one with other options.
 * Warns if it holds fewer keywords than were added. */
enum sf_status sf_target_recheck(struct sf_target *target, struct sf_error *error);

/* After stage, sf_target_send and sf_target_finish go to an empty replacement, until commit swaps
 * that in; without --replace, only if there is no filter of that name. Its other options are the
 * old filter's. A failed commit says whether that is unchanged. */
enum sf_status sf_target_stage(struct sf_target *target, const struct sf_filter_options *options,
                               struct sf_error *error);
/* The same, but the replacement is made in this process, as for the module it always is. */
enum sf_status sf_target_stage_here(struct sf_target *target,
                                    const struct sf_filter_options *options,
                                    struct sf_error *error);
/* Ends a load, after sf_target_drain, with a trim to `rate` unless that is 0. */
enum sf_status sf_target_finish(struct sf_target *target, double rate, struct sf_error *error);
enum sf_status sf_target_commit(struct sf_target *target, struct sf_error *error);

/* Gives a result for each keyword. None may be longer than SF_KEYWORD_MAX. */
enum sf_status sf_target_run(struct sf_target *target, enum sf_action action,
                             const struct sf_span *keywords, size_t n, uint64_t *results,
                             struct sf_error *error);

/* As sf_filter_explain. Not for --partitions. */
enum sf_status sf_target_explain(struct sf_target *target, struct sf_span keyword,
                                 sf_explainer *tell, void *context, struct sf_error *error);

/* SF_ADD or SF_ALLOW, without waiting for the replies. The totals are complete after
 * sf_target_drain. */
enum sf_status sf_target_send(struct sf_target *target, enum sf_action action,
                              const struct sf_span *keywords, size_t n, struct sf_error *error);
enum sf_status sf_target_drain(struct sf_target *target, struct sf_error *error);

/* Adds to the message of a failed change how far it had come. */
void sf_target_explain_stop(const struct sf_target *target, enum sf_action action,
                            struct sf_error *error);

#endif
