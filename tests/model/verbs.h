/* Requests, and what the manual says that each does to the model.
 * To add a verb, give it a row in `verbs` and a function there. */
#ifndef SF_TESTS_MODEL_VERBS_H
#define SF_TESTS_MODEL_VERBS_H

#include "tests/model/world.h"

enum { REQUEST_GROUPS = GROUPS, DIGEST_MAX = 512 };

enum trait {
    CHANGES = 1 << 0,
    TASK = 1 << 1,      /* it can make an EXEC wait */
    PIECEMEAL = 1 << 2, /* it goes through all filters, one by one */
    ALONE = 1 << 3,     /* it is sent while no other request is under way */
    RESP_ONLY = 1 << 4,
    UNQUEUED = 1 << 5, /* it is kept out of transactions */
    CLOSES = 1 << 6,
    NEEDS_FILTER = 1 << 7, /* even to add */
};

/* What is kept of a reply's words, for comparing. Of an error, all are. */
enum digest {
    WORDS_ALL,
    BY_GROUP,    /* one for each group, if its keywords got the same */
    NAMES_ONLY,  /* the names of filters; as lines, it ends with END */
    FIELDS_ONLY, /* the values of `fields`; as lines, it ends with END */
    /* These keep none. They are asked for again until the reply is empty. */
    FILE_PIECES, /* the file is kept for %p */
    DIRECTORY_PIECES,
};

struct turn;

struct verb {
    /* In it, %f and %g are filters, %s is the one that the client stages, %k a keyword, %K some
     * groups, %o the options of a kind, %t some terms, and %p the file last exported. */
    const char *form;
    int weight; /* how often it is picked */
    void (*play)(struct turn *);
    unsigned traits;
    enum digest digest;
    const char *fields;
    const char *then;             /* the form of a verb that must come next */
    void (*begin)(struct turn *); /* a first step, after which others' requests may run */

    /* For verbs on keywords. */
    enum action { LOOKUP, TALLY, ADD, ADD_IF_ABSENT, REMOVE, ALLOW, UNALLOW } action;
    enum family { OWN, BF, CF, SET } family;
    const char *answers[2]; /* for no and yes; without them, the reply is a sum */
};

/* Ends with a row of zeros. */
extern const struct verb verbs[];
/* The first request after a start, which stands for what the start does. */
extern const struct verb first_ping;
const struct verb *verb_of_form(const char *form);

struct request {
    const struct verb *verb;
    int name, other, kind, terms;
    int group_count, groups[REQUEST_GROUPS];
    bool resp;

    /* Moments, by a counter that all clients share. `answered` is 0 if no reply came. */
    unsigned sent, answered;
    char reply[DIGEST_MAX];
};

/* One request being played on one world. */
struct turn {
    struct world *world;
    const struct request *request;
    int client, staged_name;
    bool may_fail;         /* as the disk is full, or the daemon stopping */
    bool is_long;          /* it may take several turns of the daemon's loop */
    unsigned choices;      /* where the manual allows two outcomes, the next bit picks one */
    struct hashing *noted; /* by the verb's `begin`, for its `play` */

    unsigned choices_made;
    bool staged;               /* it went to the client's staged filter */
    char expected[DIGEST_MAX]; /* a pattern for fnmatch */
};

/* In place of the verb's `play`, for a refusal whose grounds may have been undone. Only one of a
 * change to a staged filter has an effect. */
void play_unvouched_refusal(struct turn *turn);

/* The reply that stands for each error that `may_fail` allows. */
#define FAILED "ERR failed"
/* That of a reload which took place, but with the copy of a list that could not be read. */
#define STALE "ERR stale"

#endif
