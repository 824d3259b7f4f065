/* The commands that take a filter and keywords, for any server that has them. They differ only in
 * their form. */
#ifndef SF_PROTO_FORMS_H
#define SF_PROTO_FORMS_H

#include "common/filter/filter.h"
#include "common/filter/report.h"
#include "proto/reply.h"

/* sepfilter's verbs, BF.*, CF.* or Redis's sets: they differ on missing and counted filters. */
enum sf_family { SF_FAMILY_OWN, SF_FAMILY_BLOOM, SF_FAMILY_CUCKOO, SF_FAMILY_SET };

/* Of a reply. */
enum sf_shape {
    SF_SHAPE_ONE,    /* an answer */
    SF_SHAPE_MANY,   /* an array of answers */
    SF_SHAPE_NUMBER, /* the sum of the results */
    SF_SHAPE_ACTION, /* what Postfix is to do */
    SF_SHAPE_MATCHES /* those in a text */
};

struct sf_form {
    enum sf_family family;
    enum sf_action action;
    enum sf_shape shape;
    const struct sf_vocabulary *answers; /* NULL for a number or an action */
    bool needs_filter;                   /* even to add */
};

#define SF_FORM(family, action, shape, ...)                                     \
    (&(const struct sf_form){SF_FAMILY_##family, SF_##action, SF_SHAPE_##shape, \
                             .answers = __VA_ARGS__})

extern const struct sf_vocabulary sf_answers_yes_no, sf_answers_yes_no_invalid, sf_answers_added,
    sf_answers_removed;
/* Redis's. In RESP3, `member` and `integer` are numbers and the others booleans. `found` and
 * `member` take an invalid keyword for absent, and `stored` is true of every valid one. */
extern const struct sf_vocabulary sf_answers_found, sf_answers_member, sf_answers_boolean,
    sf_answers_integer, sf_answers_stored;

/* clang-format off */
/*    verb      family action       shape   answers */
#define SF_OWN_FORMS(X) \
    X(lookup,   OWN,   LOOKUP,       ONE,    &sf_answers_yes_no) \
    X(add,      OWN,   ADD,          ONE,    &sf_answers_added) \
    X(remove,   OWN,   REMOVE,       ONE,    &sf_answers_removed) \
    X(count,    OWN,   LOOKUP_COUNT, NUMBER, NULL) \
    X(mlookup,  OWN,   LOOKUP,       MANY,   &sf_answers_yes_no_invalid) \
    X(madd,     OWN,   ADD,          MANY,   &sf_answers_added) \
    X(maddx,    OWN,   ADD,          MANY,   &sf_answers_added, .needs_filter = true) \
    X(mremove,  OWN,   REMOVE,       MANY,   &sf_answers_removed) \
    X(allow,    OWN,   ALLOW,        ONE,    &sf_answers_added) \
    X(unallow,  OWN,   UNALLOW,      ONE,    &sf_answers_removed) \
    X(mallow,   OWN,   ALLOW,        MANY,   &sf_answers_added) \
    X(munallow, OWN,   UNALLOW,      MANY,   &sf_answers_removed)

/*    name          most    access family  action         shape   answers */
#define SF_REDIS_FORMS(X) \
    X("bf.add",     2,      WRITE, BLOOM,  ADD,           ONE,    &sf_answers_boolean) \
    X("bf.madd",    SF_ANY, WRITE, BLOOM,  ADD,           MANY,   &sf_answers_boolean) \
    X("bf.exists",  2,      READ,  BLOOM,  LOOKUP,        ONE,    &sf_answers_found) \
    X("bf.mexists", SF_ANY, READ,  BLOOM,  LOOKUP,        MANY,   &sf_answers_found) \
    X("cf.add",     2,      WRITE, CUCKOO, ADD,           ONE,    &sf_answers_stored) \
    X("cf.addnx",   2,      WRITE, CUCKOO, ADD_IF_ABSENT, ONE,    &sf_answers_boolean) \
    X("cf.exists",  2,      READ,  CUCKOO, LOOKUP,        ONE,    &sf_answers_found) \
    X("cf.mexists", SF_ANY, READ,  CUCKOO, LOOKUP,        MANY,   &sf_answers_found) \
    X("cf.del",     2,      WRITE, CUCKOO, REMOVE,        ONE,    &sf_answers_found) \
    X("cf.count",   2,      READ,  CUCKOO, LOOKUP_COUNT,  NUMBER, NULL) \
    X("sadd",       SF_ANY, WRITE, SET,    ADD_IF_ABSENT, NUMBER, NULL) \
    X("srem",       SF_ANY, WRITE, SET,    REMOVE,        NUMBER, NULL) \
    X("sismember",  2,      READ,  SET,    LOOKUP,        ONE,    &sf_answers_member) \
    X("smismember", SF_ANY, READ,  SET,    LOOKUP,        MANY,   &sf_answers_member)
/* clang-format on */

/* Counts of keywords, since the server started. */
struct sf_usage {
    uint64_t lookups, hits, adds, removes;
};

void sf_usage_note(struct sf_usage *usage, enum sf_action action, const uint64_t *results,
                   size_t n);
/* The fields of `info`: the filter's, and then its usage. */
void sf_usage_report(const struct sf_usage *usage, const struct sf_filter *filter,
                     const struct sf_report *report);

/* False, with a message, if one is over SF_KEYWORD_MAX bytes. */
bool sf_keywords_fit(const struct sf_span *keywords, size_t n, struct sf_error *error);

/* Does it create a filter that is missing? */
static inline bool sf_form_creates(const struct sf_form *form)
{
    return sf_action_adds(form->action) && !form->needs_filter;
}

/* Does an invalid keyword fail the request? Only an array can report it in its own place. */
static inline bool sf_form_is_strict(const struct sf_form *form)
{
    return form->shape != SF_SHAPE_MANY &&
           (form->family == SF_FAMILY_OWN ? !sf_action_reads(form->action)
                                          : sf_action_adds(form->action));
}

/* False, with a message, if a result is SF_RESULT_INVALID. `alone`: these are all the keywords of
 * their request. */
bool sf_results_are_valid(const struct sf_filter *filter, const struct sf_span *keywords,
                          const uint64_t *results, size_t n, bool alone, struct sf_error *error);
/* SF_RESULT_INVALID counts as 0. */
uint64_t sf_results_sum(const uint64_t *results, size_t n);

/* The reply to one request, whose shape is answers or a number. */
static inline void sf_form_reply(const struct sf_form *form, const struct sf_reply *reply,
                                 const uint64_t *results, size_t n)
{
    if (form->shape == SF_SHAPE_MANY)
        sf_reply_array(reply, n);
    if (form->answers != NULL)
        sf_reply_answers(reply, form->answers, results, n);
    else
        sf_reply_number(reply, sf_results_sum(results, n));
}

/* One element of the reply to `find`, and of that to `explain`. */
void sf_reply_found(const struct sf_reply *reply, const struct sf_found *found);
void sf_reply_explained(const struct sf_reply *reply, bool is_exception, struct sf_span entry);

#endif
