/* The daemon's messages, a line each on standard error, from any thread.
 * Text from a client goes through sf_quote first. */
#ifndef SF_BASE_MESSAGES_H
#define SF_BASE_MESSAGES_H

#include "common/base/util.h"

void sf_say(const char *format, ...) SF_PRINTF(1, 2);
void sf_warn(const char *format, ...) SF_PRINTF(1, 2);

/* Between these two a thread writes the messages, if the system gives one, so that a slow disk or
 * reader holds up no one. Past 256 KiB that wait, messages are dropped and counted. */
void sf_say_start(void);
void sf_say_stop(void);

#endif
