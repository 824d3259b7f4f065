/* sepfilterd's flags, and its --help. */
#ifndef SF_CONFIG_COMMAND_LINE_H
#define SF_CONFIG_COMMAND_LINE_H

#include "daemon/config/settings.h"

/* Reads the configuration file that the flags name, then the flags, and checks the whole. */
enum sf_status sf_command_line_parse(struct sf_settings *settings, char *const *argv,
                                     struct sf_error *error);
void sf_command_line_help(struct sf_buffer *out);

#endif
