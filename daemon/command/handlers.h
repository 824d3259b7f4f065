/* What the daemon's commands export beside the handlers of SF_VERBS, by the file that has it. */
#ifndef SF_COMMAND_HANDLERS_H
#define SF_COMMAND_HANDLERS_H

#include "daemon/command/turn.h"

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

/* redis/transaction.c */
sf_handler sf_run_multi, sf_run_exec, sf_run_discard;

#endif
