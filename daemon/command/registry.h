/* Every command that the daemon has, in every dialect. */
#ifndef SF_COMMAND_REGISTRY_H
#define SF_COMMAND_REGISTRY_H

#include "common/command/call.h"

/* The one command that each socketmap, HTTP or telnet request runs. */
extern const struct sf_command sf_command_socketmap, sf_command_http, sf_command_telnet;

/* Ignores case. NULL if lines, or RESP, have no such command. */
const struct sf_command *sf_command_find(struct sf_span name, bool resp);

/* Is it one of Redis's that may come as a line too? It is then answered in RESP. */
static inline bool sf_command_is_inline(const struct sf_command *command)
{
    return command->family != SF_FAMILY_OWN && command->family != SF_FAMILY_REDIS;
}

#endif
