/* The module's side of a struct sf_call. A command writes its reply in RESP, as in the daemon, and
 * that is then relayed to the server. */
#ifndef SF_MODULE_CALL_H
#define SF_MODULE_CALL_H

#include "common/command/commands.h"
#include "module/value.h"

enum { SF_FEW_ARGUMENTS = 256 }; /* so many take no allocation */

struct sf_module_command {
    const struct sf_command *command;
    const char *stand_in; /* on Redis 7.0; see acl.h */
    char name[24];        /* as the server knows it */
};

struct sf_module_call {
    struct sf_call call;
    sf_context *context;
    sf_string **strings; /* the arguments, as the server has them */

    /* Of the first argument, if that names a filter. */
    sf_key *key;            /* NULL if it is missing, and only read */
    struct sf_value *value; /* NULL if the key is missing or has another type */
    bool changed;           /* WATCH, caches and subscribers are to be told */
};

static inline struct sf_module_call *sf_module_call_of(const struct sf_call *call)
{
    return SF_CONTAINER(call, struct sf_module_call, call);
}

static inline bool sf_command_changes(const struct sf_command *command)
{
    return command->verb->access == SF_ACCESS_WRITE &&
           (command->verb->traits & SF_CHANGES_NOTHING) == 0;
}

/* Has the command run elsewhere already, so that it cannot be refused? */
static inline bool sf_module_is_replayed(const struct sf_module_call *own)
{
    return (sf_host.GetContextFlags(own->context) &
            (SF_CONTEXT_FROM_PRIMARY | SF_CONTEXT_LOADING)) != 0;
}

/* call.c. Runs a command from its arguments to its reply. */
void sf_module_run(sf_context *context, const struct sf_module_command *command, sf_string **argv,
                   int argc);

/* keyspace.c */
extern const struct sf_keyspace sf_module_keyspace;

/* transfer.c */
sf_handler sf_module_load_chunk, sf_module_discard, sf_module_replay;
/* Takes the filter, makes it the key's, and sends it whole to the replicas and the AOF. */
enum sf_status sf_module_put(struct sf_module_call *own, struct sf_filter *filter);

#endif
