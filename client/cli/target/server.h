/* What the daemon and the module do alike. daemon.c and module.c build their rows from these. */
#ifndef SF_CLI_SERVER_H
#define SF_CLI_SERVER_H

#include "client/cli/target/target.h"

/* `VERB NAME OPTION=VALUE ...`, with the options that are given. */
enum sf_status sf_server_call_with_options(struct sf_link *link, const char *verb, const char *name,
                                           const struct sf_filter_options *options,
                                           struct sf_error *error);
/* Leaves the fields of `info NAME` in link->reply, or fails with SF_NO_SUCH_FILTER. */
enum sf_status sf_server_info(struct sf_link *link, const char *name, struct sf_error *error);
/* A value in that reply; empty if it has no such field. */
struct sf_span sf_server_field(const struct sf_link *link, const char *field);

/* Fails unless a server would take the target's name. */
enum sf_status sf_server_check_name(const struct sf_target *target, struct sf_error *error);
/* Fails, naming the option, if one that `asked` gives differs from the target's. */
enum sf_status sf_server_check_options(const struct sf_target *target,
                                       const struct sf_filter_options *asked,
                                       struct sf_error *error);

/* ---- The operations of struct sf_target_kind ---- */

enum sf_status sf_server_call(struct sf_cli *cli, struct sf_error *error);
enum sf_status sf_server_describe(struct sf_cli *cli, sf_field_visitor *visit, void *context,
                                  struct sf_error *error);
enum sf_status sf_server_open(struct sf_target *target, enum sf_target_need need,
                              struct sf_error *error);
enum sf_status sf_server_provide(struct sf_target *target, const struct sf_filter_options *options,
                                 struct sf_error *error);
enum sf_status sf_server_send(struct sf_target *target, enum sf_action action,
                              const struct sf_span *keywords, size_t n, uint64_t *results,
                              struct sf_error *error);
enum sf_status sf_server_drain(struct sf_target *target, struct sf_error *error);
enum sf_status sf_server_explain(struct sf_target *target, struct sf_span keyword,
                                 sf_explainer *tell, void *context, struct sf_error *error);
enum sf_status sf_server_find(const struct sf_target *target, struct sf_span text,
                              sf_find_callback *tell, void *context, struct sf_error *error);
enum sf_status sf_server_end_adds(struct sf_target *target, struct sf_error *error);
enum sf_status sf_server_finish_load(struct sf_target *target, double rate, struct sf_error *error);

#endif
