/* The commands that the daemon and the module both have, and their handlers. */
#ifndef SF_COMMAND_COMMANDS_H
#define SF_COMMAND_COMMANDS_H

#include "common/command/keywords.h"

/* The releases whose commands and replies are imitated, as reported to clients. */
#define SF_REDIS_VERSION "7.0.0"
enum { SF_REDISBLOOM_VERSION = 20820 };

/* Ends with a row whose verb is NULL. */
extern const struct sf_command sf_shared_commands[];

/* For a row whose verb is not one of SF_VERBS. */
#define SF_OTHER_VERB(name, least, most, access, filters, traits, summary) \
    (&(const struct sf_verb){name, least, most, SF_ACCESS_##access, filters, traits, NULL, summary})

/* Every verb's handler and form is declared, whichever of them it has. */
#define SF_DECLARE(name, ...) \
    sf_handler sf_run_##name; \
    extern const struct sf_form sf_form_##name;
SF_VERBS(SF_DECLARE)
#undef SF_DECLARE

/* keywords.c */
sf_handler sf_run_form;
extern const struct sf_form sf_form_bf_add, sf_form_bf_madd, sf_form_bf_exists, sf_form_bf_mexists,
    sf_form_cf_add, sf_form_cf_addnx, sf_form_cf_insert, sf_form_cf_insertnx, sf_form_cf_del,
    sf_form_sadd, sf_form_srem, sf_form_sismember, sf_form_smismember;

/* redisbloom.c */
sf_handler sf_run_reserve, sf_run_bf_insert, sf_run_cf_insert, sf_run_cf_insertnx;
sf_handler sf_run_redisbloom_info, sf_run_debug, sf_run_card, sf_run_compact;

/* dump.c */
sf_handler sf_run_scandump, sf_run_loadchunk;

#endif
