/* What the daemon's commands export beside the handlers of SF_VERBS, by the file that has it. */
#ifndef SF_COMMAND_HANDLERS_H
#define SF_COMMAND_HANDLERS_H

#include "daemon/command/turn.h"

/* registry.c has every command, in every dialect. Each socketmap, HTTP or telnet request runs one
 * of these three. */
extern const struct sf_command sf_command_socketmap, sf_command_http, sf_command_telnet;

/* Ignores case. NULL if lines, or RESP, have no such command. */
const struct sf_command *sf_command_find(struct sf_span name, bool resp);

/* Is it one of Redis's that may come as a line too? It is then answered in RESP. */
static inline bool sf_command_is_inline(const struct sf_command *command)
{
    return command->family != SF_FAMILY_OWN && command->family != SF_FAMILY_REDIS;
}

/* slices.c. The first two are the keyspace's `serve` and `change`. */
enum sf_status sf_slices_serve(struct sf_call *call, struct sf_batch *batch);
enum sf_status sf_slices_change(struct sf_call *call, const struct sf_batch *batch,
                                struct sf_binding *binding);
/* What decides how much of a filter's work is done at a time. */
struct sf_portion {
    enum sf_match match;
    size_t keywords, text_bytes; /* the most in a batch */
};
/* For the filter that the session means by a name, or for a new one. */
struct sf_portion sf_session_portion(struct sf_session *session, struct sf_span name);
/* A request in slices is parsed only once. If the session has one, this takes it off *in, and
 * gives the call its command and no arguments. */
bool sf_slices_skip_request(struct sf_call *call, struct sf_span *in);

/* lookups.c */
extern const struct sf_form sf_form_socketmap;

/* reports.c */
sf_handler sf_run_redis_info;
void sf_describe_filter(struct sf_call *call, const struct sf_binding *binding,
                        const struct sf_report *report);

/* transfers.c. Ends the export and the backup of a session that closes. */
void sf_transfers_end(struct sf_session *session);

/* metrics.c */
sf_handler sf_run_http;

/* redis/handshake.c */
sf_handler sf_run_hello, sf_run_echo, sf_run_select, sf_run_client, sf_run_config, sf_run_module;
sf_handler sf_run_time, sf_run_role, sf_run_read_mode, sf_run_telnet;

/* redis/expire.c. The first two have a variant of these bits: else they count seconds from now. */
sf_handler sf_run_expire, sf_run_ttl, sf_run_persist;
enum { SF_IN_MILLISECONDS = 1, SF_SINCE_1970 = 2 };

/* redis/keys.c */
sf_handler sf_run_del, sf_run_exists, sf_run_type, sf_run_keys, sf_run_scan, sf_run_dbsize;
sf_handler sf_run_flushall, sf_run_renamenx, sf_run_memory, sf_refuse_members, sf_refuse_dump;

/* redis/transaction.c. `admission` is what sf_turn_admit returned for the call. */
sf_handler sf_run_multi, sf_run_exec, sf_run_discard;
/* Is the call to be queued in an open MULTI, rather than run? */
bool sf_transaction_captures(const struct sf_call *call, enum sf_status admission);
/* Queues the call's bytes. After an error, EXEC aborts the transaction. */
enum sf_status sf_transaction_queue(struct sf_call *call, enum sf_status admission);
void sf_transaction_end(struct sf_transaction *transaction);

#endif
