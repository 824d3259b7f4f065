/* The daemon's messages, a line each on standard error, from any thread.
 * Text from a client goes through sf_quote first. */
#ifndef SF_DAEMON_SAY_H
#define SF_DAEMON_SAY_H

#include "common/base/util.h"

void sf_say(const char *format, ...) SF_PRINTF(1, 2);
void sf_warn(const char *format, ...) SF_PRINTF(1, 2);

#endif
