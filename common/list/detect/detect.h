/* What the start of a list tells of it: whether it is a list at all, its comments, its format, and
 * the match that it wants. */
#ifndef SF_LIST_DETECT_H
#define SF_LIST_DETECT_H

#include "common/list/format.h"

/* Refuses a sample that is a web page, an archive or binary data. `raw`: format=raw was given. */
enum sf_status sf_list_refuse_non_list(const struct sf_sample *sample, bool raw,
                                       struct sf_error *error);
/* Chooses a format for a file called `name`, or fails with a request to give one. *doubt receives a
 * warning, if there is one. */
enum sf_status sf_list_detect(const struct sf_sample *sample, const char *name,
                              enum sf_list_format *format, struct sf_error *doubt,
                              struct sf_error *error);

/* ---- Comments ---- */

/* Beside a format's own: those that the option `comment` names, or that are detected. {0} is none.
 */
struct sf_comments {
    size_t count;
    const char *marks[3];
    enum { SF_AFTER_BLANK, SF_ANYWHERE, SF_AT_LINE_START } place;
};

/* Which of #, ; and // start comments here. Elsewhere than among names and addresses, they may as
 * well belong to a password. */
struct sf_comments sf_comments_detect(const struct sf_sample *sample);

/* Cuts the comment off a line. False if it has none. */
bool sf_comments_cut(const struct sf_comments *comments, struct sf_span *line);
/* The sample without its comments, line for line, perhaps in `room`. Check that for failure. */
struct sf_sample sf_comments_strip(const struct sf_comments *comments,
                                   const struct sf_sample *sample, struct sf_buffer *room);

/* ---- Advice ---- */

/* The match that the entries want, and a syntax that was not understood. Left unsaid, either would
 * have every lookup answer NO. */
struct sf_advice {
    enum sf_match implied; /* the match that the list takes if none is given */
    enum sf_match beside;  /* these two are as in struct sf_list_facts */
    bool has_rules;
    double addresses;         /* the share of its entries that are names or addresses */
    struct sf_error on_match; /* for if it is read as exact all the same; or empty */
    struct sf_error on_lines; /* for if its lines are taken as they stand; or empty */
    bool is_empty;            /* known to have no entry */
};

/* Reads the sample with a parser of its own. Fails only for lack of memory. */
enum sf_status sf_advise_on_match(const struct sf_format *format, const struct sf_sample *sample,
                                  const struct sf_list_options *options, struct sf_advice *advice);
/* For a list that no format claimed, or that is read `as_table` of one column. */
void sf_advise_on_lines(const struct sf_sample *sample, bool as_table, struct sf_advice *advice);

#endif
