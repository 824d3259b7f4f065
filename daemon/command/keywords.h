/* The commands that take a filter and keywords. They differ only in their form. */
#ifndef SF_COMMAND_KEYWORDS_H
#define SF_COMMAND_KEYWORDS_H

#include "daemon/command/call.h"

/* Decides what a missing filter means, and which filters a change suits. */
enum sf_family { SF_FAMILY_OWN, SF_FAMILY_BLOOM, SF_FAMILY_CUCKOO, SF_FAMILY_SET };

enum sf_shape {
    SF_SHAPE_ONE,    /* an answer */
    SF_SHAPE_MANY,   /* an array of answers */
    SF_SHAPE_NUMBER, /* the sum of the results */
    SF_SHAPE_ACTION  /* what Postfix is to do */
};

struct sf_form {
    enum sf_family family;
    enum sf_action action;
    enum sf_shape shape;
    const struct sf_vocabulary *answers;
};

extern const struct sf_vocabulary sf_answers_yes_no, sf_answers_yes_no_invalid, sf_answers_added,
    sf_answers_removed;
/* Redis's. In RESP3, `member` and `integer` are numbers and the others booleans. `found` and
 * `member` take an invalid keyword for absent, and `stored` is true of every valid one. */
extern const struct sf_vocabulary sf_answers_found, sf_answers_member, sf_answers_boolean,
    sf_answers_integer, sf_answers_stored;

/* Requests of one form for one filter. */
struct sf_job {
    const struct sf_form *form;
    struct sf_reply reply;
    struct sf_span name;
    const struct sf_span *keywords;
    size_t count;
    const size_t *sizes; /* the keywords of each request */
    size_t requests;
    const struct sf_filter_options *options; /* of a filter that it creates; NULL: the family's */
};

/* Does all of it or none, and on SF_DONE has replied to every request. */
enum sf_code sf_job_run(struct sf_call *call, const struct sf_job *job);
/* The job of the call alone, whose keywords start at the argument `first`. */
enum sf_code sf_job_run_alone(struct sf_call *call, const struct sf_form *form, size_t first,
                              const struct sf_filter_options *options);

/* The options of the filters that a family creates unasked. */
struct sf_filter_options sf_family_options(enum sf_family family);
/* Redis's WRONGTYPE, unless the filter is counted for CF.* or is not for BF.*. */
enum sf_code sf_family_check(struct sf_call *call, enum sf_family family,
                             const struct sf_entry *entry);

/* What to look up for a socketmap request of two words. Postfix's key with an @ is a mail address
 * and never a URL, so a filter of hosts gets only its "@DOMAIN". */
struct sf_span sf_socketmap_keyword(const struct sf_call *call);

#endif
