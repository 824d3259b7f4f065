/* How settings are filled in: the tables behind sepfilterd's flags, the keys of its configuration
 * file and its --help; and the reader of that file. */
#ifndef SF_CONFIG_OPTIONS_H
#define SF_CONFIG_OPTIONS_H

#include "daemon/config/settings.h"

/* ---- options.c ---- */

/* The flags that are also the keys of [daemon]; and those that only the command line takes. The
 * target of both is a struct sf_settings. */
extern const struct sf_option sf_daemon_options[], sf_program_options[];

/* Gives the filter of this name, and declares it if it is new. */
enum sf_status sf_settings_declare(struct sf_settings *settings, struct sf_span name,
                                   struct sf_declaration **declaration, struct sf_error *error);
/* A declared filter takes the options of filters, those of lists, and a few of its own. Finds one,
 * and its target within the declaration; NULL if there is none of that name. */
const struct sf_option *sf_declaration_option(struct sf_declaration *declaration,
                                              struct sf_span name, void **target);
/* Appends a line for each of those. */
void sf_declaration_help(struct sf_buffer *out);

/* These refuse options that are wrong together. */
enum sf_status sf_declaration_check(const struct sf_declaration *declaration,
                                    struct sf_error *error);
enum sf_status sf_settings_check(const struct sf_settings *settings, struct sf_error *error);

/* ---- config_file.c ---- */

/* Fills in settings that are new. An error's message starts with the path and the line number. */
enum sf_status sf_config_parse(struct sf_settings *settings, const char *path, struct sf_span text,
                               struct sf_error *error);

#endif
