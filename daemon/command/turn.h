/* One session's share of a pass of the event loop. It is the daemon's side of a struct sf_call. */
#ifndef SF_COMMAND_TURN_H
#define SF_COMMAND_TURN_H

#include "common/command/commands.h"
#include "daemon/session/session.h"

/* In the unit of the call's budget. */
enum { SF_TURN_BUDGET = 16384, SF_COST_COMMAND = 128 };

struct sf_turn {
    struct sf_call call; /* its command is NULL if the verb is unknown */
    struct sf_session *session;
    uint64_t now, until; /* steady clock, in ms: the last reading, and the turn's deadline */

    /* Of the present request. */
    struct sf_span bytes; /* as it came; not set if it is batched */
    bool cut_short;       /* a last line, without its line end */
    bool quoted;          /* an inline Redis command with quotes */
    bool is_unlogged;     /* it did nothing that a failed write of the log could undo */
};

extern const struct sf_keyspace sf_daemon_keyspace;

static inline struct sf_turn *sf_turn_of(const struct sf_call *call)
{
    return SF_CONTAINER(call, struct sf_turn, call);
}

static inline struct sf_session *sf_session_of(const struct sf_call *call)
{
    return sf_turn_of(call)->session;
}

static inline struct sf_service *sf_service_of(const struct sf_call *call)
{
    return sf_session_of(call)->service;
}

static inline struct sf_store *sf_store_of(const struct sf_call *call)
{
    return sf_service_of(call)->store;
}

static inline struct sf_catalog *sf_catalog_of(const struct sf_call *call)
{
    return &sf_store_of(call)->catalog;
}

static inline struct sf_persist *sf_persist_of(const struct sf_call *call)
{
    return sf_store_of(call)->persist;
}

struct sf_binding sf_binding_of(struct sf_named_filter *named);

/* The reverse, for a binding that has a filter, staged or stored. */
static inline struct sf_named_filter *sf_named_filter_of(const struct sf_binding *binding)
{
    return SF_CONTAINER(binding->usage, struct sf_named_filter, counts);
}

/* An error unless the command exists, has its arguments, and is within the session's rights. */
enum sf_status sf_turn_admit(struct sf_turn *turn);
/* Reads the clock, and charges the time since the last reading to `command`, which may be NULL, for
 * the warning about slow turns. `first` is its first argument. */
void sf_turn_clock(struct sf_turn *turn, const struct sf_command *command, struct sf_span first);

static inline bool sf_turn_is_late(const struct sf_turn *turn)
{
    return turn->now >= turn->until;
}

/* ---- For the daemon's own handlers ---- */

/* The error for a lack of rights. In RESP it starts with `redis_word`, such as NOAUTH. */
enum sf_status sf_call_deny(struct sf_call *call, const char *redis_word, const char *message);
/* An error unless the reply is in RESP. */
enum sf_status sf_call_require_resp(struct sf_call *call);
/* Is the call this subcommand, with from `least` to `most` arguments after it? And the error if it
 * is none of its command's. */
bool sf_call_is_subcommand(const struct sf_call *call, const char *word, size_t least, size_t most);
enum sf_status sf_call_refuse_subcommand(struct sf_call *call);

/* Logs what the client did to a filter, if `status` is SF_OK. Returns `status`. */
enum sf_status sf_call_audit(const struct sf_call *call, enum sf_status status, enum sf_event event,
                             struct sf_span name);
/* The store's filter of this name, fit to answer or not, or an error. */
enum sf_status sf_call_stored(struct sf_call *call, struct sf_span name,
                              struct sf_named_filter **named);
/* As sf_change_drop and sf_change_rename, but they check a new name, and log what they did. */
enum sf_status sf_call_drop(struct sf_call *call, struct sf_named_filter *named);
enum sf_status sf_call_rename(struct sf_call *call, struct sf_named_filter *named,
                              struct sf_span to);

/* Visits each filter in name order, at `cost` from the budget each. SF_LATER until the last: the
 * next call goes on from there. It takes the continuation's state for that. */
typedef void sf_visitor(struct sf_call *call, struct sf_named_filter *named);
enum sf_status sf_call_walk(struct sf_call *call, sf_visitor *visit, long cost);

#endif
