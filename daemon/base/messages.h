/* The daemon's messages, a line each on standard error, from any thread.
 * Text from a client goes through sf_quote first. */
#ifndef SF_BASE_MESSAGES_H
#define SF_BASE_MESSAGES_H

#include "common/base/util.h"

void sf_say(const char *format, ...) SF_PRINTF(1, 2);
void sf_warn(const char *format, ...) SF_PRINTF(1, 2);

/* Between these two calls a background thread, if one can be had, writes the messages, so that a
 * slow stderr blocks no one. Once 256 KiB are queued, more are dropped and counted. */
void sf_say_start(void);
void sf_say_stop(void);

#endif
