/* The configuration file. The manual has its syntax. */
#ifndef SF_CONFIG_CONFIG_FILE_H
#define SF_CONFIG_CONFIG_FILE_H

#include "daemon/config/settings.h"

/* Fills in settings that are new. An error's message starts with the path and the line number. */
enum sf_status sf_config_read(struct sf_settings *settings, const char *path,
                              struct sf_error *error);
/* The same, for text that has been read. */
enum sf_status sf_config_parse(struct sf_settings *settings, const char *path, struct sf_span text,
                               struct sf_error *error);

#endif
