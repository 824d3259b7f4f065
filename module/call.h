/* A command being run. It writes its reply as the daemon would, and that is then relayed. */
#ifndef SF_MODULE_CALL_H
#define SF_MODULE_CALL_H

#include "common/base/error.h"
#include "common/command/redisbloom.h"
#include "common/filter/work.h"
#include "module/value.h"
#include "proto/verbs.h"

enum { SF_FEW_ARGUMENTS = 256 }; /* so many take no allocation */

struct sf_module_call;

/* Writes its reply and returns SF_OK, or returns an error's code. The number of arguments has
 * been checked, and the first is the key. */
typedef enum sf_status sf_module_handler(struct sf_module_call *call);

struct sf_module_command {
    const struct sf_verb *verb;
    sf_module_handler *run;
    enum sf_family family;
    const struct sf_form *form; /* if its arguments are a filter and keywords */
    bool changes;               /* it may change its key */
    const char *stand_in;       /* on Redis 7.0; see acl.h */
    char name[16];              /* as the server knows it */
};

struct sf_module_call {
    sf_context *context;
    const struct sf_module_command *command;
    sf_string **strings; /* the arguments, as the server has them */
    struct sf_request request;
    struct sf_work work;

    sf_key *key;
    struct sf_value *value; /* NULL if the key is missing or has another type */
    bool has_other_type;
    bool changed; /* WATCH, caches and subscribers are to be told */

    struct sf_reply reply;
    struct sf_error *error;
    bool verbatim; /* the error is in Redis's words, with no code of ours before it */
};

#define SF_DECLINE(call, code, ...) SF_FAIL((call)->error, SF_##code, __VA_ARGS__)
#define SF_DECLINE_VERBATIM(call, ...) \
    ((call)->verbatim = true, SF_DECLINE(call, INVALID, __VA_ARGS__))

/* Runs a command from its arguments to its reply. */
void sf_module_run(sf_context *context, const struct sf_module_command *command, sf_string **argv,
                   int argc);

/* Has the command run elsewhere already, so that it cannot be refused? */
bool sf_module_is_replayed(const struct sf_module_call *call);

/* sf_code_of, and for SF_NO_MEMORY its message; but SF_TOO_LONG for any failure once the call
 * has passed the limit of its work. In RedisBloom's commands, the message of SF_INVALID is sent as
 * it is. */
enum sf_status sf_module_status(struct sf_module_call *call, enum sf_status status);
enum sf_status sf_redisbloom_status(struct sf_module_call *call, enum sf_status status);
/* Replies OK if `code` is SF_OK, and returns it. */
enum sf_status sf_module_ok(struct sf_module_call *call, enum sf_status code);

/* The filter of an open key, with its clock advanced, or NULL for a missing key. An error for a key
 * of another type, or one with no whole filter. */
enum sf_status sf_module_filter_of(struct sf_module_call *call, sf_key *key, struct sf_span name,
                                   struct sf_filter **filter);
/* The same for the call's key, whose filter must also suit the command's family. */
enum sf_status sf_module_find(struct sf_module_call *call, struct sf_filter **filter);
/* Likewise, but a missing key is an error too. */
enum sf_status sf_module_require(struct sf_module_call *call, struct sf_filter **filter);

/* An empty filter, for sf_module_put. */
enum sf_status sf_module_make(struct sf_module_call *call, const struct sf_filter_options *options,
                              struct sf_filter **filter);
/* Gives the call's key a value, if it has none. False for lack of memory. */
bool sf_module_provide_value(struct sf_module_call *call);
/* Takes the filter, makes it the key's, and sends it whole to the replicas and the AOF. */
enum sf_status sf_module_put(struct sf_module_call *call, struct sf_filter *filter);
/* Sends them a piece of a .sepf file for the key. It is an sf_piece_sink. */
void sf_module_replicate_chunk(const struct sf_module_call *call, const char *iterator,
                               struct sf_span chunk);

#endif
