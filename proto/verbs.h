/* sepfilter's own verbs, declared once for the daemon, the module and the client. */
#ifndef SF_PROTO_VERBS_H
#define SF_PROTO_VERBS_H

#include "common/base/error.h"
#include "common/filter/filter.h"
#include "proto/request.h"

enum {
    SF_NAME_MAX = 200,
    SF_REQUEST_MAX = 4 << 20, /* bytes, framing included */
};

enum sf_access { SF_ACCESS_NONE, SF_ACCESS_READ, SF_ACCESS_WRITE };

/* For `most`. SF_ANY: no limit. SF_REST: `least` arguments, the last being the rest of the line. */
enum { SF_ANY = -1, SF_REST = -2 };

/* What a server must know of a command, beside the right that it needs. */
enum sf_trait {
    SF_FAST = 1,            /* its time does not grow with the filter: an ACL's @fast */
    SF_FREES = 2,           /* it may run when memory is at its limit */
    SF_WHOLE = 4,           /* it discards, replaces or hands out a whole filter */
    SF_CHANGES_NOTHING = 8, /* though it needs the right to write */
    SF_DANGEROUS = 16,
    SF_NOT_QUEUED = 32, /* it runs at once, even after MULTI */
    SF_TERMS = 64 /* the words of terms.h follow its filter; `most` is of the other arguments */
};

/* A row is a verb's name, its least and most arguments, and the right that it needs. `arguments`
 * and `summary` are its line of help. `traits` has any of enum sf_trait. `filters` is how many of
 * the first arguments name filters. `served` says by what:
 *
 *   SHARED  the handler sf_run_NAME in common/command/, in the daemon and the module
 *   FORM    the form sf_form_NAME in common/command/keywords.c, in both
 *   TEXT    such a handler, and a form for the short texts that the daemon batches
 *   DAEMON  the handler sf_run_NAME in daemon/command/ */
/* clang-format off */
/*    name      least, most access filters served  traits               arguments                    summary */
#define SF_VERBS(X) \
    X(lookup,   2, SF_REST, READ,  1,     FORM,   SF_FAST,             "FILTER KEYWORD",            "is it in the filter? YES or NO") \
    X(add,      2, SF_REST, WRITE, 1,     FORM,   SF_FAST,             "FILTER KEYWORD",            "ADDED or EXISTS; creates a missing filter") \
    X(remove,   2, SF_REST, WRITE, 1,     FORM,   SF_FAST | SF_FREES,  "FILTER KEYWORD",            "REMOVED or ABSENT") \
    X(count,    2, SF_REST, READ,  1,     FORM,   SF_FAST,             "FILTER KEYWORD",            "how many adds of it a counted filter holds") \
    X(mlookup,  2, SF_ANY,  READ,  1,     FORM,   SF_FAST,             "FILTER KEYWORD...",         "lookup, with a word for each keyword") \
    X(madd,     2, SF_ANY,  WRITE, 1,     FORM,   SF_FAST,             "FILTER KEYWORD...",         "add, with a word for each keyword") \
    X(maddx,    2, SF_ANY,  WRITE, 1,     FORM,   SF_FAST,             "FILTER KEYWORD...",         "madd, but the filter must exist") \
    X(mremove,  2, SF_ANY,  WRITE, 1,     FORM,   SF_FAST | SF_FREES,  "FILTER KEYWORD...",         "remove, with a word for each keyword") \
    X(put,      2, SF_REST, WRITE, 1,     SHARED, SF_FAST | SF_TERMS,  "FILTER [ttl=DURATION] [label=L] -- KEYWORD", "add for a time, or with a label; the filter must exist") \
    X(mput,     2, SF_ANY,  WRITE, 1,     SHARED, SF_FAST | SF_TERMS,  "FILTER [ttl=DURATION] [label=L] -- KEYWORD...", "put, with a word for each keyword") \
    X(allow,    2, SF_REST, WRITE, 1,     FORM,   SF_FAST,             "FILTER KEYWORD",            "make an exception, which wins over every entry") \
    X(unallow,  2, SF_REST, WRITE, 1,     FORM,   SF_FAST | SF_FREES,  "FILTER KEYWORD",            "take an exception away") \
    X(mallow,   2, SF_ANY,  WRITE, 1,     FORM,   SF_FAST,             "FILTER KEYWORD...",         "allow, with a word for each keyword") \
    X(munallow, 2, SF_ANY,  WRITE, 1,     FORM,   SF_FAST | SF_FREES,  "FILTER KEYWORD...",         "unallow, with a word for each keyword") \
    X(explain,  2, SF_REST, READ,  1,     SHARED, 0,                   "FILTER KEYWORD",            "the entries and exceptions that match it") \
    X(find,     2, SF_REST, READ,  1,     TEXT,   0,                   "FILTER TEXT",               "the keywords in it: found START LENGTH KEYWORD") \
    X(labels,   2, SF_REST, READ,  1,     SHARED, SF_FAST,             "FILTER KEYWORD",            "the labels of the lists and adds that make it YES") \
    X(findlabels, 2, SF_REST, READ, 1,    SHARED, 0,                   "FILTER TEXT",               "find, with the labels of each keyword") \
    X(which,    1, SF_REST, READ,  0,     DAEMON, 0,                   "KEYWORD",                   "the filters that hold it") \
    X(create,   1, SF_ANY,  WRITE, 1,     SHARED, SF_FAST,             "FILTER [OPTION=VALUE ...]", "make an empty filter") \
    X(drop,     1, 1,       WRITE, 1,     SHARED, SF_WHOLE | SF_FREES, "FILTER",                    "delete a filter") \
    X(clear,    1, 1,       WRITE, 1,     SHARED, SF_WHOLE | SF_FREES, "FILTER",                    "empty a filter") \
    X(rename,   2, 2,       WRITE, 2,     DAEMON, 0,                   "FROM TO",                   "rename a filter, replacing TO") \
    X(merge,    2, 2,       WRITE, 2,     SHARED, 0,                   "TARGET SOURCE",             "make TARGET the union of the two") \
    X(trim,     2, 2,       WRITE, 1,     SHARED, SF_FREES,            "FILTER error=E",            "shorten the fingerprints to what today's size needs") \
    X(stage,    1, SF_ANY,  WRITE, 1,     DAEMON, 0,                   "FILTER [OPTION=VALUE ...]", "start a replacement that only this connection sees") \
    X(commit,   1, 2,       WRITE, 1,     DAEMON, 0,                   "FILTER [new]",              "swap in what was staged or imported") \
    X(export,   1, 1,       WRITE, 1,     DAEMON, 0,                   "FILTER",                    "the next piece of its .sepf file (RESP only)") \
    X(import,   2, 2,       WRITE, 1,     DAEMON, 0,                   "FILTER PIECE",              "stage the next piece of a .sepf file (RESP only)") \
    X(reload,   0, 2,       WRITE, 1,     DAEMON, 0,                   "[FILTER [force]]",          "read the lists again; with no FILTER, the configuration too") \
    X(revert,   1, 1,       WRITE, 1,     DAEMON, 0,                   "FILTER",                    "reload, discarding adds and removes made at run time") \
    X(save,     0, 0,       WRITE, 0,     DAEMON, 0,                   "",                          "write snapshots and cut the log") \
    X(backup,   0, 0,       WRITE, 0,     DAEMON, 0,                   "",                          "the next piece of a copy of the data directory (RESP only)") \
    X(list,     0, 0,       READ,  0,     DAEMON, 0,                   "",                          "every filter, with its size") \
    X(info,     1, 1,       READ,  1,     SHARED, SF_FAST,             "FILTER",                    "a filter's size, options and counts") \
    X(stats,    0, 0,       READ,  0,     DAEMON, 0,                   "",                          "the daemon's state") \
    X(auth,     1, SF_REST, NONE,  0,     DAEMON, 0,                   "TOKEN",                     "gain the rights of a token") \
    X(ping,     0, 0,       NONE,  0,     DAEMON, 0,                   "",                          "PONG") \
    X(help,     0, 0,       NONE,  0,     DAEMON, 0,                   "",                          "this text") \
    X(quit,     0, 0,       NONE,  0,     DAEMON, SF_NOT_QUEUED,       "",                          "close the connection")

enum sf_verb_id {
#define SF_VERB_ID(name, ...) SF_VERB_##name,
    SF_VERBS(SF_VERB_ID)
#undef SF_VERB_ID
    SF_VERB_COUNT
};
/* clang-format on */

struct sf_verb {
    const char *name;
    int least;
    int most;
    enum sf_access access;
    unsigned filters;
    unsigned traits;
    const char *arguments, *summary; /* NULL in Redis's commands */
};

extern const struct sf_verb sf_verbs[SF_VERB_COUNT];

/* A number of arguments, or SF_ANY. */
static inline int sf_verb_most(const struct sf_verb *verb)
{
    if (SF_UNLIKELY((verb->traits & SF_TERMS) != 0))
        return SF_ANY;
    return verb->most == SF_REST ? verb->least : verb->most;
}

static inline bool sf_verb_takes(const struct sf_verb *verb, size_t arguments)
{
    int most = sf_verb_most(verb);
    return arguments >= (size_t)verb->least && (most == SF_ANY || arguments <= (size_t)most);
}

/* Ignores case. NULL if there is no such verb. */
const struct sf_verb *sf_verb_find(struct sf_span name);

/* `create` of a filter that exists: SF_EXISTS, unless it has these options. */
enum sf_status sf_create_again(struct sf_span name, const struct sf_filter *filter,
                               const struct sf_filter_options *options, struct sf_error *error);

#define SF_NO_FILTER_NAMED "there is no filter named %s"
#define SF_NAME_RULE "a filter's name is 1 to 200 bytes with no blank or control character"
bool sf_name_is_valid(struct sf_span name);

#endif
