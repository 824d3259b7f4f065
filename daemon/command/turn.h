/* A request being run, and what every command needs to answer one. */
#ifndef SF_COMMAND_CALL_H
#define SF_COMMAND_CALL_H

#include "common/base/error.h"
#include "daemon/session/session.h"
#include "proto/reply.h"

/* A session's share of one turn of the loop, in units of about the time that one lookup takes. */
enum { SF_TURN_BUDGET = 16384, SF_COST_CHANGE = 10, SF_COST_BATCH = 16, SF_COST_COMMAND = 128 };

struct sf_call {
    struct sf_session *session;
    struct sf_service *service;
    const struct sf_command *command; /* NULL if the verb is unknown */
    struct sf_request request;
    struct sf_span bytes; /* the raw request; not set if it is batched */
    bool cut_short;       /* a last line, without its line end */
    bool quoted;          /* an inline Redis command with quotes */

    struct sf_reply reply;
    struct sf_error *error;
    bool verbatim; /* the error is in Redis's words, with no code of ours before it */
    bool staged;   /* it acted on a staged filter, so nothing was logged */

    long budget;         /* what is left of SF_TURN_BUDGET */
    uint64_t now, until; /* steady clock, in ms: the last reading, and the turn's deadline */
    bool yielded;        /* its SF_LATER came from sf_call_yield */
};

/* Writes its reply and returns SF_OK, or writes nothing and returns an error's code or SF_LATER.
 * The number of arguments and the session's rights have been checked. */
typedef enum sf_status sf_handler(struct sf_call *call);

/* Set the call's error and yield its code: `return SF_REFUSE(call, INVALID, "...");` */
#define SF_REFUSE(call, code, ...) SF_FAIL((call)->error, SF_##code, __VA_ARGS__)
#define SF_REFUSE_VERBATIM(call, ...) \
    ((call)->verbatim = true, SF_REFUSE(call, INVALID, __VA_ARGS__))

/* Returns SF_DENIED. In RESP the error starts with `redis_word`, such as NOAUTH. */
enum sf_status sf_call_deny(struct sf_call *call, const char *redis_word, const char *message);
/* An error unless the command exists, has its arguments, and is within the session's rights. */
enum sf_status sf_call_admit(struct sf_call *call);
/* The error for a wrong number of arguments. */
enum sf_status sf_call_misused(struct sf_call *call);
/* sf_code_of, for work on what the client sent: a damaged file is then the client's fault. The
 * message must be in the call's error already, unless the status is SF_NO_MEMORY. */
enum sf_status sf_call_status(struct sf_call *call, enum sf_status status);
/* SF_LATER, for a command that has used up the budget and can go on in the next turn. */
enum sf_status sf_call_yield(struct sf_call *call);
/* Updates call->now, and charges the time since the last reading to `command`, which may be NULL,
 * for the warning about slow turns. `first` is its first argument. */
void sf_call_clock(struct sf_call *call, const struct sf_command *command, struct sf_span first);

static inline bool sf_call_is_late(const struct sf_call *call)
{
    return call->now >= call->until;
}

/* Replies OK if `code` is SF_OK, and returns it. */
enum sf_status sf_call_ok(struct sf_call *call, enum sf_status code);
void sf_call_reply_error(struct sf_call *call, const struct sf_reply *reply, enum sf_status code);

/* Logs what the client did to a filter, if `code` is SF_OK. Returns `code`. */
enum sf_status sf_call_audit(const struct sf_call *call, enum sf_status code, enum sf_event event,
                             struct sf_span name);
/* As the store's functions of these names, but they check a new name, and log what they did. */
enum sf_status sf_call_create(struct sf_call *call, struct sf_span name,
                              const struct sf_filter_options *options);
enum sf_status sf_call_drop(struct sf_call *call, struct sf_entry *entry);
enum sf_status sf_call_rename(struct sf_call *call, struct sf_entry *entry, struct sf_span to);

/* The error for a filter that does not exist. */
enum sf_status sf_call_missing(struct sf_call *call, struct sf_span name);
/* The store's filter of this name, or an error. */
enum sf_status sf_call_find(struct sf_call *call, struct sf_span name, struct sf_entry **entry);
/* An error unless a filter may have this name. */
enum sf_status sf_call_check_name(struct sf_call *call, struct sf_span name);
/* An error unless the reply is in RESP. */
enum sf_status sf_call_require_resp(struct sf_call *call);

/* Visits each filter in name order, at `cost` from the budget each: SF_LATER until the last, then
 * SF_OK. The session's progress gathers the `text`, and counts the visits that return true. */
typedef bool sf_visitor(struct sf_call *call, struct sf_entry *entry, const struct sf_reply *text);
enum sf_status sf_call_walk(struct sf_call *call, sf_visitor *visit, long cost);
/* Replies with what a walk has gathered, as an array, if `code` is SF_OK. Returns `code`. */
enum sf_status sf_call_reply_walked(struct sf_call *call, enum sf_status code);

#endif
