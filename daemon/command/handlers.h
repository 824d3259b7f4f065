/* The code of each command in daemon/command/registry.c, by the file that holds it. */
#ifndef SF_COMMAND_HANDLERS_H
#define SF_COMMAND_HANDLERS_H

#include "daemon/command/bundle.h"

/* keywords.c */
sf_handler sf_run_keywords, sf_run_explain, sf_run_which;
/* sf_run_keywords for any form, with the keywords from the argument `first` on. A missing filter
 * is created with `options`, or with its family's if that is NULL. */
enum sf_status sf_serve_keywords(struct sf_call *call, const struct sf_form *form, size_t first,
                                 const struct sf_filter_options *options);

/* find.c */
sf_handler sf_run_find;

/* filters.c */
sf_handler sf_run_create, sf_run_drop, sf_run_clear, sf_run_rename;
sf_handler sf_run_merge, sf_run_trim, sf_run_reload, sf_run_revert, sf_run_save;

/* staging.c */
sf_handler sf_run_stage, sf_run_commit, sf_run_import, sf_run_export;

/* backup.c */
sf_handler sf_run_backup;

/* reports.c */
sf_handler sf_run_list, sf_run_info, sf_run_stats, sf_run_help, sf_run_redis_info;

/* redis/handshake.c */
sf_handler sf_run_auth, sf_run_ping, sf_run_quit, sf_run_hello, sf_run_echo, sf_run_select;
sf_handler sf_run_client, sf_run_command, sf_run_config, sf_run_module, sf_run_telnet;
sf_handler sf_run_time, sf_run_role, sf_run_read_mode;

/* redis/bloom.c */
sf_handler sf_run_reserve, sf_run_insert, sf_run_figures, sf_run_debug, sf_run_card, sf_run_compact;
sf_handler sf_run_scandump, sf_run_loadchunk;

/* redis/expire.c */
sf_handler sf_run_expire, sf_run_ttl, sf_run_persist;

/* redis/keyspace.c */
sf_handler sf_run_del, sf_run_exists, sf_run_type, sf_run_keys, sf_run_scan, sf_run_dbsize;
sf_handler sf_run_flushall, sf_run_renamenx, sf_run_memory, sf_refuse_members, sf_refuse_dump;

/* redis/transaction.c */
sf_handler sf_run_multi, sf_run_exec, sf_run_discard;

/* metrics.c */
sf_handler sf_run_http;

#endif
