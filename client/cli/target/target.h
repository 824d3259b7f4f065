/* The FILTER of a command, wherever it is. Each kind of place is one row of operations, so a
 * command works with any of them and never asks which it has. */
#ifndef SF_CLI_TARGET_H
#define SF_CLI_TARGET_H

#include "client/cli/link.h"
#include "common/filter/bulk.h"
#include "common/filter/rules/labels.h"
#include "common/list/spec.h"

/* A result beside those of sf_filter_query: the keyword's server or partition gave no answer. */
#define SF_RESULT_UNKNOWN (SF_RESULT_INVALID - 1)

/* Was the keyword found, added or removed? */
static inline bool sf_result_is_hit(uint64_t result)
{
    return result != 0 && result < SF_RESULT_UNKNOWN;
}

enum { SF_TARGET_WINDOW = 16 }; /* requests that may await their replies */

/* Start with the first four fields. Close it whatever the outcome. */
struct sf_target {
    const struct sf_target_kind *kind;
    const struct sf_cli *cli;
    struct sf_link *link;
    const char *name;

    /* As it was opened. */
    bool exists;
    struct sf_filter_options options; /* as far as they are known */
    uint64_t keywords;                /* likewise */
    bool has_exceptions;
    bool is_fed; /* a daemon loads it from lists */

    const struct sf_terms *terms; /* of the adds that are sent next; NULL for plain ones */

    /* What has become of the keywords that were sent. */
    struct sf_totals {
        uint64_t acknowledged, hits;
        uint64_t in_doubt; /* neither acknowledged nor refused */
    } totals;
    struct sf_error why_unknown; /* the reason for the last SF_RESULT_UNKNOWN */

    /* Only if it is in this process: the filter, and what fills it. */
    struct sf_filter *filter;
    struct sf_bulk bulk;
    struct sf_text label; /* of an entry that has none */
    /* Only in a server: a ring of the requests under way. */
    struct sf_sent_request {
        size_t keywords;
        uint64_t *results;
    } window[SF_TARGET_WINDOW];
    size_t sent, received;
    struct sf_buffer spelt_terms;
    /* Only in partitions. */
    struct sf_partitions *partitions;
};

/* An operation is NULL in a kind that has nothing to do for it, or whose flag no command that needs
 * it takes. */
struct sf_target_kind {
    /* Refuses a command line that this kind cannot serve, before the command runs. */
    enum sf_status (*admit)(const struct sf_target *target, struct sf_error *error);
    /* Gives the fields of `info`. The target is not yet open. */
    enum sf_status (*describe)(struct sf_target *target, const struct sf_report *report,
                               struct sf_error *error);
    /* Finds the filter. A missing one is a failure, unless the command creates it. */
    enum sf_status (*open)(struct sf_target *target, struct sf_error *error);
    void (*close)(struct sf_target *target);
    /* Creates a missing filter with these options, or checks that the one there has them. */
    enum sf_status (*provide)(struct sf_target *target, const struct sf_filter_options *options,
                              struct sf_error *error);

    /* Hands over n keywords, of at most SF_KEYWORD_MAX bytes. For SF_ADD, `results`
     * may be NULL. Then it need not wait, and the totals are complete only after `drain`. */
    enum sf_status (*send)(struct sf_target *target, enum sf_action action,
                           const struct sf_span *keywords, size_t n, uint64_t *results,
                           struct sf_error *error);
    enum sf_status (*drain)(struct sf_target *target, struct sf_error *error);
    /* As sf_filter_explain, sf_filter_label and sf_filter_find. Labels are valid until the next
     * call; `find` gives those of each match before it tells of it, unless `labels` is NULL. */
    enum sf_status (*explain)(struct sf_target *target, struct sf_span keyword, sf_explainer *tell,
                              void *context, struct sf_error *error);
    enum sf_status (*label)(struct sf_target *target, struct sf_span keyword,
                            struct sf_labels *labels, struct sf_error *error);
    enum sf_status (*find)(const struct sf_target *target, struct sf_span text,
                           struct sf_labels *labels, sf_find_callback *tell, void *context,
                           struct sf_error *error);

    /* These fail if it cannot hold what a list's options say, or what its text says of n keywords
     * under this match. */
    enum sf_status (*check_list)(const struct sf_list_spec *spec, struct sf_error *error);
    enum sf_status (*check_claim)(const struct sf_claim *claim, enum sf_match match,
                                  const struct sf_span *keywords, size_t n, struct sf_error *error);
    /* Before a load into the filter that is there: fails if some of it could not take keywords. */
    enum sf_status (*check_whole)(const struct sf_target *target, struct sf_error *error);
    /* After many adds to that filter: fails if it has gone, or has other options now. */
    enum sf_status (*end_adds)(struct sf_target *target, struct sf_error *error);
    /* After any load: trims the filter to `rate`, unless that is 0. */
    enum sf_status (*finish_load)(struct sf_target *target, double rate, struct sf_error *error);

    const struct sf_transfer *transfer; /* for transfer.h; NULL if whole filters cannot travel */
    bool can_stage;                     /* it has `stage`, and swaps nothing in before `commit` */
    size_t most_ranges;                 /* of addresses, in one request; 0 for no limit */
};

/* In file.c, server.c and partitions.c. */
extern const struct sf_target_kind sf_target_file, sf_target_daemon, sf_target_module,
    sf_target_partitions;

/* Makes it the open target of this filter, which closing frees. Many threads may `find` in it. */
void sf_target_adopt(struct sf_target *target, struct sf_filter *filter);
/* Leaves it as it started, so it can be opened again. */
void sf_target_close(struct sf_target *target);

/* Sends keywords of any length. One over SF_KEYWORD_MAX is looked up by what its match abridges it
 * to, and is otherwise SF_RESULT_INVALID. Even after a failure, each has a result. */
enum sf_status sf_target_run(struct sf_target *target, enum sf_action action,
                             const struct sf_span *keywords, size_t n, uint64_t *results,
                             struct sf_error *error);
/* Adds to the message of a failed change how far it had come. */
void sf_target_tell_progress(const struct sf_target *target, enum sf_action action,
                             struct sf_error *error);

/* For the kinds: appends a label. False for lack of memory. */
bool sf_target_add_label(struct sf_labels *labels, struct sf_span label);

/* Fails unless a server would take the target's name. */
enum sf_status sf_target_check_name(const struct sf_target *target, struct sf_error *error);
/* Fails, naming the option, if one of the set `among` differs between `asked` and the target. */
enum sf_status sf_target_check_options(const struct sf_target *target,
                                       const struct sf_filter_options *asked, unsigned among,
                                       struct sf_error *error);

#endif
