/* A request being run, and all that its handler may ask of the server. A handler that uses nothing
 * else works in the daemon and in the module alike. */
#ifndef SF_COMMAND_CALL_H
#define SF_COMMAND_CALL_H

#include "common/filter/work.h"
#include "proto/reply.h"
#include "proto/verbs.h"

struct sf_call;
struct sf_batch;

/* Writes its reply and returns SF_OK, or writes nothing and returns why not. A failure needs no
 * message if its status says it all. The number of arguments and the client's rights have been
 * checked. SF_LATER, from the keyspace or from sf_call_yield, is passed on like a failure: the
 * handler is then run again in a later turn. */
typedef enum sf_status sf_handler(struct sf_call *call);

/* Whose command it is. The first four differ on missing and on counted filters. */
enum sf_family {
    SF_FAMILY_OWN,    /* sepfilter's verbs */
    SF_FAMILY_BLOOM,  /* BF.* */
    SF_FAMILY_CUCKOO, /* CF.* */
    SF_FAMILY_SET,    /* Redis's on sets */
    SF_FAMILY_REDIS   /* Redis's others, which the module's server has itself */
};

struct sf_command {
    const struct sf_verb *verb;
    enum sf_family family;
    unsigned variant; /* for a handler that serves several commands */
    sf_handler *run;
    const struct sf_form *form; /* if its arguments are a filter and keywords */
};

/* What a command has done so far. It starts as {0}, lasts over every SF_LATER, and is freed when
 * the command ends or its client goes. */
struct sf_continuation {
    struct sf_buffer text; /* of the reply's elements, or for any other use */
    size_t count;          /* of those elements */
    size_t cursor;         /* the handler's own */

    /* Set by sf_call_keep. */
    sf_handler *resume;
    void *state;
    size_t state_bytes;
    void (*release)(void *state);
};

struct sf_call {
    const struct sf_keyspace *keyspace;
    const struct sf_command *command;
    struct sf_request request; /* `args` holds `count` arguments, without the verb */
    struct sf_reply reply;
    struct sf_error *error;
    struct sf_continuation *continuation;

    /* The daemon shares its time out in turns: this is what is left of one, in lookups. */
    long budget;
    bool yielded;
    /* The module cannot, and limits a command's work instead. NULL in the daemon. */
    struct sf_work *work;
};

/* Sets the call's message and yields the status: `return SF_REFUSE(call, INVALID, "...");` */
#define SF_REFUSE(call, status, ...) SF_FAIL((call)->error, SF_##status, __VA_ARGS__)

#define SF_REDIS_WRONG_TYPE "WRONGTYPE Operation against a key holding the wrong kind of value"
#define SF_REDIS_WRONG_ARITY "ERR wrong number of arguments for '%s' command"
#define SF_REDISBLOOM_EXISTS "ERR item exists"

/* ---- The keyspace: a server's filters, by name ---- */

/* What a name stands for. It is valid until the handler returns, or creates, drops or remakes. */
struct sf_binding {
    struct sf_filter *filter; /* NULL if there is none. Only the keyspace may change it. */
    struct sf_usage *usage;
    uint64_t *hits; /* of each list that feeds it, as in a struct sf_meter; or NULL */
    size_t lists;
    bool has_other_type; /* the name is that of a Redis string, list or the like */
    bool is_staged;      /* only this connection sees the filter */
};

/* In the daemon a name may have a staged filter too, or await the first load of its lists. */
enum sf_view {
    SF_VIEW_KEYWORDS,  /* the filter that answers this connection: what most handlers want */
    SF_VIEW_COMMITTED, /* the filter that answers the others */
    SF_VIEW_REPORT     /* as the first, but it need not be fit to answer */
};

struct sf_remake {
    enum { SF_REMAKE_CLEAR, SF_REMAKE_TRIM, SF_REMAKE_MERGE } kind;
    double rate;           /* to trim to */
    struct sf_span source; /* the filter to merge in */
};

/* Every name is one of the call's first `verb->filters` arguments, and only the first's filter may
 * be changed. The server logs or replicates each change, and after a failure there was none. */
struct sf_keyspace {
    /* A missing filter is no failure. Handlers call sf_call_find or sf_call_require instead. */
    enum sf_status (*find)(struct sf_call *call, struct sf_span name, enum sf_view view,
                           struct sf_binding *binding);
    /* Succeeds also if the filter exists, with these options. */
    enum sf_status (*create)(struct sf_call *call, struct sf_span name,
                             const struct sf_filter_options *options);
    enum sf_status (*drop)(struct sf_call *call, struct sf_span name);
    /* Replaces a filter with one made from it, and replies OK, perhaps in a later turn. */
    enum sf_status (*remake)(struct sf_call *call, struct sf_span name,
                             const struct sf_remake *remake);

    /* For keywords.c; a handler changes keywords through keywords.h. `serve` gives a batch
     * room for its results and runs it, whole or in slices. `change` applies one, and creates the
     * binding's filter if that is missing. */
    enum sf_status (*serve)(struct sf_call *call, struct sf_batch *batch);
    enum sf_status (*change)(struct sf_call *call, const struct sf_batch *batch,
                             struct sf_binding *binding);
    /* All of LOADCHUNK, since each server keeps a half-loaded filter in its own way. */
    sf_handler *load_chunk;

    /* These two may be NULL. Should a long command let others have their turn? */
    bool (*is_late)(struct sf_call *call);
    /* Adds the server's own fields to those of `info`. */
    void (*describe)(struct sf_call *call, const struct sf_binding *binding,
                     const struct sf_report *report);

    bool takes_any_name; /* and not only those of sf_name_is_valid */
};

static inline bool sf_family_is_redisbloom(enum sf_family family)
{
    return family == SF_FAMILY_BLOOM || family == SF_FAMILY_CUCKOO;
}

/* BF.* take no counted filter, and CF.* no other, except to look up. */
static inline bool sf_family_suits(enum sf_family family, const struct sf_filter *filter)
{
    return family != (sf_filter_options(filter)->counted ? SF_FAMILY_BLOOM : SF_FAMILY_CUCKOO);
}

/* ---- For handlers ---- */

/* The keyspace's `find`, but what does not suit the command's family is an error. */
enum sf_status sf_call_find(struct sf_call *call, struct sf_span name, enum sf_view view,
                            struct sf_binding *binding);
/* The same, and a missing filter is an error too. */
enum sf_status sf_call_require(struct sf_call *call, struct sf_span name, enum sf_view view,
                               struct sf_binding *binding);
/* What is to be counted of the call's lookups in that filter. */
static inline struct sf_meter sf_call_meter(const struct sf_call *call,
                                            const struct sf_binding *binding)
{
    return (struct sf_meter){call->work, binding->hits, binding->lists};
}
/* The error for a filter that does not exist. */
enum sf_status sf_call_missing(struct sf_call *call, struct sf_span name);
/* An error unless a filter may have this name. */
enum sf_status sf_call_check_name(struct sf_call *call, struct sf_span name);
/* The arguments after the first, as OPTION=VALUE. */
enum sf_status sf_call_options(struct sf_call *call, struct sf_filter_options *options);

/* Replies OK if `status` is SF_OK, and returns it. */
enum sf_status sf_call_ok(struct sf_call *call, enum sf_status status);

/* For a reply of any number of elements: counts one more, and tells where to write it. */
struct sf_reply sf_call_element(struct sf_call *call);
/* If `status` is SF_OK, replies with those elements: an array, or lines and END. */
enum sf_status sf_call_reply_elements(struct sf_call *call, enum sf_status status);

/* ---- For commands that take several turns ---- */

/* SF_LATER, for a command that could go on at once, but has had its share of the turn. */
enum sf_status sf_call_yield(struct sf_call *call);
/* Gives the continuation a new, uninitialised state in place of any that it had, or returns NULL.
 * `release` frees it. Later turns run `resume` in place of the handler, with the rights that the
 * command began with. */
void *sf_call_keep(struct sf_call *call, size_t bytes, sf_handler *resume,
                   void (*release)(void *state));
void sf_continuation_drop_state(struct sf_continuation *continuation);
void sf_continuation_free(struct sf_continuation *continuation);

#endif
