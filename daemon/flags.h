/* The command line. */
#ifndef SF_DAEMON_FLAGS_H
#define SF_DAEMON_FLAGS_H

#include "daemon/settings.h"

/* Reads the configuration file that the flags name, then the flags, and checks the whole. */
enum sf_status sf_flags_parse(struct sf_settings *settings, char *const *argv,
                              struct sf_error *error);
void sf_flags_help(struct sf_buffer *out);

#endif
